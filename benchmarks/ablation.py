"""What each fast path buys: the time without it over the time with it, on one core."""

import contextlib
import json
import os
import sys
import time
import warnings
from typing import Any
from unittest import mock

from benchmarks.measure import measure, print_table, spread


def run(repeats: int) -> None:
    output = measure([sys.executable, "-m", "benchmarks.ablation", repeats], cores=1).output
    rows = [[*names, spread(ratios)] for *names, ratios in json.loads(output)]
    print_table("What each fast path buys", ["without", "problem", "times as long"], rows)


def _cases() -> list[tuple[str, str, Any, tuple[Any, ...]]]:
    """The fast path, the problem, what turns the path off, and the arguments of `simulate`."""
    import numpy as np

    import jaxbandit as jb
    from benchmarks.shapes import catalogue
    from jaxbandit.engine import native_loop, planner

    def setting(**variables: str) -> Any:
        return mock.patch.dict(os.environ, variables)

    def patched(module: Any, name: str, value: Any) -> Any:
        return mock.patch.object(module, name, value)

    class Own(jb.Rule):
        def worth(self, view: Any) -> Any:
            return view.mean + view.width / view.round**0.1

    sphere, context, oful, ts = (
        jb.envs.Sphere,
        jb.envs.SharedContext(),
        jb.OFUL(1.0),
        jb.ThompsonSampling(),
    )
    rates, grouped = jb.SievedGreedy(np.linspace(0, 1, 101)), planner.setting_groups
    in_jax = patched(native_loop, "has_rule", lambda _: False)
    few, many = (jb.envs.FixedActions(catalogue(*x)) for x in [(100, 10), (10_000, 32)])
    kernels = setting(JAXBANDIT_KERNELS="0")
    windows = mock.patch.dict(planner._WINDOW_DIM, cpu=np.inf)  # noqa: SLF001
    unshared = patched(planner, "setting_groups", lambda entries, _: grouped(entries, False))
    with_kernels = {
        "Scenario I, 101 rates": (context, rates, 3000, 5),
        "Scenario II, OFUL": (sphere(), oful, 3000, 16),
        "Scenario II, TS": (sphere(), ts, 3000, 16),
        "Scenario II, `Auto`": (sphere(), jb.Auto(), 1000, 8),
        "20 arms, d = 16, a user's rule": (sphere(20, 16), Own(), 10_000, 32),
        "10 arms, d = 48, a user's rule": (sphere(10, 48), Own(), 10_000, 16),
        "10 arms, d = 48, TS": (sphere(10, 48), ts, 10_000, 16),
        "Scenario II, a user's rule": (sphere(), Own(), 3000, 16),
        "50 arms, d = 200, a user's rule": (sphere(50, 200), Own(), 1000, 8),
        "the same with 16 runs": (sphere(50, 200), Own(), 1000, 16),
        "10 arms, d = 256, TS": (sphere(10, 256), ts, 2000, 8),
        "100 fixed arms, d = 10": (few, oful, 10_000, 128),
    }
    large, fixed = (sphere(10, 1200), oful, 160, 4), (many, oful, 500, 16)
    second = with_kernels["Scenario II, OFUL"]
    return [
        *(("the kernels", name, kernels, asked) for name, asked in with_kernels.items()),
        ("the native loop", "Scenario I, 101 rates", in_jax, (context, rates, 3000, 5)),
        ("the native loop", "Scenario II, OFUL", in_jax, second),
        (
            "a variance kept for each arm",
            "10,000 fixed arms, d = 32",
            patched(native_loop, "VERY_FEW_ARMS", np.inf),
            fixed,
        ),
        ("windows", "10 arms, d = 1,200, OFUL", windows, large),
        ("shared runs", "Scenario I, 101 rates", unshared, (context, rates, 3000, 5)),
        ("shared runs", "Scenario II, 101 rates", unshared, (sphere(), rates, 2000, 2)),
        (
            "our XLA options",
            "Scenario I, a user's rule",
            setting(JAXBANDIT_XLA_DEFAULTS="1"),
            (context, Own(), 3000, 128),
        ),
    ]


def _ratios(off: Any, asked: tuple[Any, ...], repeats: int) -> list[float]:
    """The two take turns. The first turn compiles."""
    import jaxbandit as jb

    def seconds(change: Any) -> float:
        with change:
            started = time.perf_counter()
            jb.simulate(*asked, dtype="float32", device="cpu")
            return time.perf_counter() - started

    return [seconds(off) / seconds(contextlib.nullcontext()) for _ in range(repeats + 1)][1:]


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # that float32 is too coarse for some of these
    print(json.dumps([[*x[:2], _ratios(*x[2:], int(sys.argv[1]))] for x in _cases()]))
