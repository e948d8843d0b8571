"""The shapes of problem that users bring, each beside NumPy on one core."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks import numpy_loops
from benchmarks.measure import contend, print_table, spread

LARGE = {"kind": "catalogue", "arms": 10_000, "dim": 32, "replications": 16, "horizon": 1000}
SMALL = {"kind": "catalogue", "arms": 100, "dim": 10, "replications": 64, "horizon": 2000}
FRESH = {"kind": "fresh", "arms": 500, "dim": 20, "replications": 16, "horizon": 1000}
ALONE = {"kind": "independent", "arms": 1000, "dim": 1, "replications": 16, "horizon": 3000}
DIGITS = {"kind": "table", "arms": 10, "dim": 65, "replications": 16, "horizon": 1797}
BALL = {"kind": "ball", "arms": 10, "dim": 10, "replications": 64, "horizon": 5000}
LONG = {"kind": "fresh", "arms": 10, "dim": 10, "replications": 1, "horizon": 200_000}
# Each has the precision that jaxbandit picks for it by default.
SHAPES: dict[str, dict[str, Any]] = {
    "10,000 fixed arms, d = 32": LARGE,
    "100 fixed arms, d = 10": SMALL,
    "500 fresh arms, d = 20": FRESH,
    "1000 independent arms": ALONE,
    "scikit-learn's digits": DIGITS | {"dtype": "float64"},
    "the unit ball, d = 10": BALL | {"dtype": "float64"},
    "one long run, 10 fresh arms, d = 10": LONG,
}


def run() -> None:
    rows = []

    def compare(title: str, sizes: dict[str, Any], theirs: dict[str, float], **own: str) -> None:
        ours = contend("shapes.jaxbandit", **sizes, **own)
        costs = (f"{1e6 / found['rate']:.3g}" for found in (ours, theirs))
        ratio = f"{ours['rate'] / theirs['rate']:.3g}×"
        size = f"{sizes['replications']} × {sizes['horizon']:,}"
        rows.append([title, size, *costs, ratio, f"{ours['regret']:.0f}, {theirs['regret']:.0f}"])

    for title, sizes in SHAPES.items():
        compare(title, sizes, contend("shapes.numpy", **sizes))
    textbook = contend("shapes.numpy", **LARGE | {"kind": "plain", "replications": 2})
    compare("10,000 fixed arms, against a plain loop", LARGE, textbook)
    compare("the same, with TS in place of our OFUL", LARGE, textbook, policy="ts")
    header = ["problem", "runs × rounds", "jaxbandit, µs", "NumPy, µs", "jaxbandit is", "regrets"]
    print_table("A decision of OFUL on one core, for other shapes", header, rows)


def auto(repeats: int) -> None:
    """Each policy gets its default precision, which can be float64 for `Auto` alone."""
    paper = {"arms": 10, "dim": 120, "horizon": 10_000}
    problems = {
        "Scenario I": paper | {"kind": "shared", "replications": 100},
        "Scenario II": paper | {"kind": "sphere", "replications": 8},
        "10 independent arms": ALONE | {"arms": 10, "replications": 256},
        "10,000 fixed arms, d = 32": LARGE,
        "500 fresh arms, d = 20": FRESH,
        "scikit-learn's digits": DIGITS,
    }

    rows = [[title, _over("oful", "auto", x, repeats)] for title, x in problems.items()]
    print_table("The time of Auto over that of OFUL, on one core", ["problem", "ratio"], rows)


def elimination(repeats: int) -> None:
    problems = {
        "100 fixed arms, d = 10": SMALL | {"horizon": 20_000},
        "10 independent arms": ALONE | {"arms": 10, "replications": 256, "horizon": 20_000},
        "1000 fixed arms, d = 32": LARGE | {"arms": 1000, "horizon": 20_000},
    }
    rows = [[title, _over("oful", "phased", x, repeats)] for title, x in problems.items()]
    print_table("The time of phased elimination over that of OFUL", ["problem", "ratio"], rows)


def stopped(repeats: int) -> None:
    """In float64, which `Stopped` takes by default. No run stops within these rounds."""
    rows = []
    for dim, rule in itertools.product((10, 32), ("oful", "sg", "ts")):
        sizes = LARGE | {"arms": 1000, "dim": dim, "horizon": 3000, "dtype": "float64"}
        rows.append([dim, rule, _over(rule, f"stopped {rule}", sizes, repeats)])
    print_table("Stopped over its rule, on 1000 fixed arms", ["d", "rule", "ratio"], rows)


def _over(other: str, policy: str, sizes: dict[str, Any], repeats: int) -> str:
    def rate(policy: str) -> float:
        return contend("shapes.jaxbandit", **{"dtype": None} | sizes, policy=policy)["rate"]

    return spread([rate(other) / rate(policy) for _ in range(repeats)])


def jaxbandit(
    kind: str,
    arms: int,
    dim: int,
    replications: int,
    horizon: int,
    dtype: str | None = "float32",
    policy: str = "oful",
) -> Callable[[], float]:
    import jaxbandit as jb

    env = {
        "catalogue": lambda: jb.envs.FixedActions(catalogue(arms, dim)),
        "fresh": lambda: jb.envs.Sphere(arms, dim, 1.0),
        "independent": lambda: jb.envs.KArmed(arms),
        "ball": lambda: jb.envs.Ball(dim),
        "table": _digits,
        "shared": lambda: jb.envs.SharedContext(arms, dim // arms),
        "sphere": lambda: jb.envs.Sphere(arms, dim),
    }[kind]()
    rule = {
        "oful": jb.OFUL(numpy_loops.RADIUS),
        "ts": jb.ThompsonSampling(),
        "auto": jb.Auto(),
        "phased": jb.PhasedElimination(),
        "sg": jb.SievedGreedy(0.5, numpy_loops.RADIUS),
    }[policy.removeprefix("stopped ")]
    rule = jb.Stopped(rule) if policy.startswith("stopped ") else rule
    simulate = partial(jb.simulate, env, rule, horizon, replications, dtype=dtype, device="cpu")
    return lambda: float(simulate().data["regret"].values[..., -1].mean())


def numpy(
    kind: str, arms: int, dim: int, replications: int, horizon: int, dtype: str = "float32"
) -> Callable[[], float]:
    if kind in ("catalogue", "plain"):
        fixed = catalogue(arms, dim).astype(dtype)
        return partial(getattr(numpy_loops, kind), fixed, horizon, replications)
    if kind == "independent":
        return partial(numpy_loops.independent, arms, dtype, horizon, replications)
    if kind == "ball":
        return partial(numpy_loops.ball, dim, horizon, replications)
    if kind == "table":
        env = _digits()
        rows = env.contexts.astype(dtype), env.labels
        return partial(numpy_loops.table, *rows, env.noise_sd, replications)
    if replications == 1:
        return partial(numpy_loops.one_run, arms, dim, dtype, horizon)
    return partial(numpy_loops.fresh, arms, dim, dtype, horizon, replications)


def catalogue(arms: int, dim: int) -> np.ndarray:
    normals = np.random.default_rng(0).normal(size=(arms, dim))
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _digits() -> Any:
    from sklearn.datasets import load_digits

    import jaxbandit as jb

    return jb.envs.Table(load_digits(as_frame=True).frame, "target", quiet=True)
