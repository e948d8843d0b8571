"""Checking an accelerator against the CPU, with every policy, model and fast path."""

import contextlib
import importlib.metadata
import itertools
import os
import platform
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxbandit import envs, models
from jaxbandit.engine import devices
from jaxbandit.engine.gpu.bundles import Bundled
from jaxbandit.engine.gpu.costs import costs
from jaxbandit.engine.gpu.merged import Merged
from jaxbandit.engine.job import Job
from jaxbandit.engine.planner import planned_as
from jaxbandit.engine.programs import precision, uses_defaults, xla_defaults
from jaxbandit.engine.simulation import Simulation
from jaxbandit.errors import InputError, suggest
from jaxbandit.experiments.experiment import Experiment
from jaxbandit.experiments.names import POLICIES
from jaxbandit.experiments.plan import plan
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.experiments.presets import paper
from jaxbandit.experiments.simulate import in_memory
from jaxbandit.policies.auto import Auto
from jaxbandit.policies.oful import OFUL
from jaxbandit.policies.roful import Roful
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.sieve import Sieved, SievedGreedy
from jaxbandit.policies.stopped import Stopped
from jaxbandit.policies.thompson import ThompsonSampling
from jaxbandit.results.statistics import moments
from jaxbandit.store.manifest import software

# Every named policy is run with its defaults, unless it is here.
_NEED_ARGUMENTS = {
    "sieved": Sieved(ThompsonSampling()),
    "roful": Roful(lambda view: view.sample() + view.width),
    "stopped": Stopped(ThompsonSampling(4.0)),
}


class Case(NamedTuple):
    """One comparison of a device with the CPU."""

    env: Any
    policies: Any
    large: bool = False  # planned as a large job is, whatever its size; if not, as a small one
    horizon: int | None = 600  # the most; None takes what is asked, and so its replications
    rounding: float = 1e-9  # how far two final regrets may differ in float64, as a share
    resumed: bool = False  # whether to run it from checkpoints too
    record: tuple[str, ...] = ()

    def experiments(self, horizon: int, replications: int) -> dict[str, Experiment]:
        """In float64, and in float32 if any setting is by default."""
        if self.horizon is not None:
            horizon, replications = min(horizon, self.horizon), min(replications, 32)
        asked = partial(
            Experiment, self.env, self.policies, horizon, replications, record=self.record
        )
        coarse = any(setting.dtype == "float32" for setting in Prepared(asked()).settings)
        return ({"float32": asked()} if coarse else {}) | {"float64": asked(dtype="float64")}


def of_the_paper() -> dict[str, Case]:
    asked = {f"scenario-{n}": paper(n, "rho", 1, 1, seed=0) for n in (1, 2)}
    return {name: Case(x.envs, x.policies, horizon=None) for name, x in asked.items()}


def all_cases() -> dict[str, Case]:
    """The cases by name, the plainest first. A new model or path needs a line here."""
    rates = SievedGreedy(np.linspace(0, 1, 101))
    named = {name: _NEED_ARGUMENTS.get(name) or make() for name, make in POLICIES.items()}
    grouped, fixed = envs.SharedContext(5, 4), envs.Sphere(40, 6, redraw=False)
    few = envs.Sphere(8, 3, 1.0, redraw=False, noise_sd=0.3)
    clicks, sparse = envs.Sphere(10, 8, 2.0, link="logistic"), envs.Sphere(10, 16, sparsity=3)
    # On a ball, rounding grows into another path, so only the first rounds can agree.
    short: Any = {"horizon": 12, "rounding": 1e-4}
    return of_the_paper() | {
        "101 rates": Case(envs.SharedContext(), rates, large=True, horizon=None, resumed=True),
        "dense": Case(envs.Sphere(10, 48), _rules(), large=True),
        "fixed arms": Case(fixed, _rules(), large=True),
        "late rewards": Case(envs.Grouped(3, 2, 2, delay=2, batch=5, availability=0.7), _rules()),
        "discount": Case(grouped, _rules(discount=0.99)),
        "every rule": Case(grouped, {k: x for k, x in named.items() if isinstance(x, Rule)}),
        "best arm": Case(
            few,
            {k: x for k, x in named.items() if not isinstance(x, Rule)},
            record=("stopping_time",),
        ),
        "rescale": Case(grouped, Auto(rescale=True)),
        "logistic": Case(clicks, _rules(model=models.Logistic())),
        "exact logistic": Case(clicks, _rules(model=models.Logistic(exact=True)), horizon=200),
        "lasso": Case(sparse, _rules(model=models.Lasso(threshold=1.0)), horizon=200),
        "kernel": Case(grouped, _rules(model=models.Kernel(4.0)), horizon=200),
        "kernel on fixed arms": Case(fixed, _rules(model=models.Kernel(4.0))),
        "ball": Case(envs.Ball(3, axes=[1, 1.5, 2]), _rules(), **short),
        "large ball": Case(envs.Ball(24, axes=np.linspace(1, 2, 24)), OFUL(2.0), **short),
    }


def cases_named(names: Sequence[str]) -> dict[str, Case]:
    """By default, the paper's experiment."""
    if not names:
        return of_the_paper()
    known = all_cases()
    for name in names:
        if name not in (*known, "all"):
            raise InputError(f"Unknown case {name!r}. {suggest(name, ['all', *known])}")
    return known if "all" in names else {name: known[name] for name in names}


def _rules(**learning: Any) -> dict[str, Any]:
    """One rule that reads a model's widths, and one that reads its draws."""
    return {"sg": SievedGreedy([0.5, 1.0], 2.0, **learning), "ts": ThompsonSampling(**learning)}


_FLOAT32_ROUNDING = 1e-4
_SETTINGS = ("XLA_FLAGS", "XLA_PYTHON_", "JAX_PLATFORM", "JAXBANDIT_XLA", "CUDA_VISIBLE_DEVICES")
Row = dict[str, Any]


def machine(device: str) -> str:
    """What a report must say of the machine and the software."""
    hardware, (first, *_) = devices.find(device)
    versions = ", ".join(f"{name} {version}" for name, version in software().items())
    driver = " ".join(first.client.platform_version.split())
    return f"{hardware.name} ({driver}) against {devices.find('cpu')[0].name}; {versions}"


def details(device: str) -> dict[str, Any]:
    """What else could explain a failure."""
    packages = {x.metadata["Name"] or "": x.version for x in importlib.metadata.distributions()}
    found = {
        "system": platform.platform(),
        "memory": devices.find(device)[0].memory,
        "packages": {k: x for k, x in sorted(packages.items()) if k.startswith(("jax", "nvidia"))},
        "variables": {k: x for k, x in os.environ.items() if k.startswith(_SETTINGS)},
    }
    with contextlib.suppress(OSError):
        found["driver"] = Path("/proc/driver/nvidia/version").read_text().partition("\n")[0]
    return found


def crosscheck(
    device: str,
    horizon: int,
    replications: int,
    cases: dict[str, Case],
    so_far: Callable[[list[Row], str | None], None],
) -> pd.DataFrame:
    """Whether `device` agrees with the CPU, and how long each takes.

    `so_far` is given the rows before each new one, with the name of the case under way.
    """
    rows: list[Row] = []
    for name, case in cases.items():
        so_far(rows, name)
        for row in _rows(case, device, horizon, replications):
            rows.append({"case": name} | row)
            so_far(rows, name)
    so_far(rows, None)
    return pd.DataFrame(rows)


def _rows(case: Case, device: str, horizon: int, replications: int) -> Iterator[Row]:
    """A row for each dtype, with our XLA options and on a GPU also with XLA's defaults.

    In float64, every run must end at the same regret. In float32, rounding can send a run down
    another path, so each setting's mean must be within 4 standard errors of the CPU's.
    """
    once = uses_defaults() or devices.find(device)[0].is_cpu
    tried, references = [uses_defaults()] if once else [False, True], {}
    experiments = case.experiments(horizon, replications).items()
    for (dtype, experiment), defaults in itertools.product(experiments, tried):
        row: Row = {"precision": dtype, "options": "XLA's" if defaults else "ours"}
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", UserWarning)
            try:
                if dtype not in references:
                    references[dtype] = _timed(experiment, "cpu")
                with xla_defaults(defaults), planned_as(large=case.large):
                    row |= _compared(case, experiment, device, *references[dtype])
            except Exception:  # the other cases still tell us something
                row |= {"agrees": False, "error": traceback.format_exc()}
        yield row | {"warnings": sorted({str(x.message) for x in said})}


def _compared(
    case: Case, experiment: Experiment, device: str, cpu: np.ndarray, cpu_seconds: float
) -> Row:
    hardware, workers = devices.find(device)
    other, measured = _timed(experiment, device)
    exact = experiment.dtype == "float64"
    same = np.isclose(other, cpu, rtol=case.rounding if exact else _FLOAT32_ROUNDING, atol=0)
    close = same.all(0) | (abs(moments(other - cpu).mean) <= 4 * moments(cpu).se)
    row: Row = {
        "same_runs": float(same.mean()),
        "agrees": bool(same.all() if exact else close.all()),
        "cpu_s": cpu_seconds,
        "device_s": measured,
        "speed_up": cpu_seconds / measured,
        "largest_difference": float(abs(other - cpu).max()),
    }
    if hardware.is_cpu:
        return row
    prepared = Prepared(experiment)
    jobs, labels = plan(prepared, hardware), [setting.label for setting in prepared.settings]
    if case.resumed:
        columns = np.array([labels.index(entry.label) for entry in jobs[0].settings])
        whole = other[np.ix_(jobs[0].replications, columns)]
        row["resumes"] = bool(np.array_equal(_resumed(jobs[0], workers[0]), whole))
        row["agrees"] &= row["resumes"]
    found = costs(jobs, workers[0])
    if any(cost.program.executable().fell_back for cost in found):
        row["options"] = "ours failed"
    kernels = sum(cost.kernels_a_round for cost in found if cost.runs)
    return row | {"kernels_a_round": kernels, "paths": paths(jobs)}


def paths(jobs: list[Job]) -> list[str]:
    """The names of what the planner has picked for them."""
    settings = [setting for job in jobs for setting in job.settings]
    found = {type(x.fast_path).__name__ for x in settings if x.fast_path}
    found |= {"Merged" for x in settings if isinstance(x.policy, Merged)}
    found |= {"Bundled" for x in settings if x.batcher == Bundled(small=False)}
    return sorted(found)


def _timed(experiment: Experiment, device: str) -> tuple[np.ndarray, float]:
    """The final regrets (replication, setting), and the seconds that they take once compiled."""
    prepared = Prepared(experiment)
    in_memory(prepared, device, None)
    started = time.perf_counter()
    final = in_memory(prepared, device, None).data["regret"].values[:, :, -1].T
    return final, time.perf_counter() - started


def _resumed(job: Job, device: Any) -> np.ndarray:
    """The job's final regrets, with each chunk played from the last one's checkpoint."""
    saved = None
    with precision(job.dtype):
        while True:
            simulation = Simulation(job, device)
            simulation.compile()
            simulation.load(saved)
            simulation.advance(lambda: None)
            if simulation.played == job.horizon:
                return simulation.result()["regret"][:, :, -1].T
            saved = simulation.save()
