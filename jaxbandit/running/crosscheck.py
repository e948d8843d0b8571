"""Checking an accelerator against the CPU, on the paper's experiment."""

import dataclasses
import itertools
import time
from typing import Any

import numpy as np
import pandas as pd

from jaxbandit.engine import devices
from jaxbandit.engine.compiling import uses_defaults, xla_defaults
from jaxbandit.experiments.design import Design
from jaxbandit.experiments.experiment import DTYPES, Experiment
from jaxbandit.gpu.cards import CARDS
from jaxbandit.gpu.prediction import Cost, costs, seconds
from jaxbandit.policies.sieve import SievedGreedy
from jaxbandit.results.statistics import moments
from jaxbandit.running.plan import plan
from jaxbandit.running.presets import paper
from jaxbandit.running.simulate import in_memory
from jaxbandit.store.manifest import software

_ROUNDING = {"float32": 1e-4, "float64": 1e-9}


def machine(device: str) -> str:
    """What a report must say of the machine and the software."""
    hardware, (first, *_) = devices.find(device)
    versions = ", ".join(f"{name} {version}" for name, version in software().items())
    driver = " ".join(first.client.platform_version.split())
    return f"{hardware.name} ({driver}) against {devices.find('cpu')[0].name}; {versions}"


def crosscheck(device: str, horizon: int, replications: int) -> pd.DataFrame:
    """Whether `device` agrees with the CPU, and how long each takes beside the prediction.

    There is a row for each piece of work and dtype, with our XLA options and on a GPU also with
    XLA's defaults. In float64, every run must end at the same regret. In float32, rounding can send
    a run down another path, so each setting's mean must be within 4 standard errors of the CPU's.
    """
    hardware, workers = devices.find(device)
    work = {f"scenario-{n}": paper(n, "rho", horizon, replications, seed=0) for n in (1, 2)}
    tried = [uses_defaults()]
    if not hardware.is_cpu:  # there, a sweep takes other paths than the paper's few settings
        rates = {"sg": SievedGreedy(np.linspace(0, 1, 101))}
        work["101 rates"] = dataclasses.replace(work["scenario-1"], policies=rates)
        tried = [True] if uses_defaults() else [False, True]
    rows = []
    for (name, asked), dtype in itertools.product(work.items(), DTYPES):
        experiment = dataclasses.replace(asked, dtype=dtype)
        cpu, cpu_seconds = _timed(experiment, "cpu")
        for defaults in tried:
            with xla_defaults(defaults):
                other, measured = _timed(experiment, device)
                jobs = [] if hardware.is_cpu else plan(Design(experiment), hardware)
                found = costs(jobs, workers[0])
            failed = any(cost.program.executable().fell_back for cost in found)
            same = np.isclose(other, cpu, rtol=_ROUNDING[dtype], atol=0)
            close = abs(moments(other - cpu).mean) <= 4 * moments(cpu).se
            row = {
                "env": name,
                "precision": dtype,
                "options": "ours failed" if failed else "XLA's" if defaults else "ours",
                "same_runs": same.mean(),
                "agrees": bool(same.all() or (dtype == "float32" and close.all())),
                "cpu_s": cpu_seconds,
                "device_s": measured,
                "speed_up": cpu_seconds / measured,
            }
            rows.append(row | (_predicted(found, hardware, len(jobs)) if found else {}))
    return pd.DataFrame(rows)


def _timed(experiment: Experiment, device: str) -> tuple[np.ndarray, float]:
    """The final regrets (replication, setting), and the seconds that they take once compiled."""
    design = Design(experiment)
    in_memory(design, device, None)
    started = time.perf_counter()
    final = in_memory(design, device, None).data["regret"].values[:, :, -1].T
    return final, time.perf_counter() - started


def _predicted(found: list[Cost], hardware: devices.Hardware, jobs: int) -> dict[str, Any]:
    """The compiler's counts, and the time that they predict for this card, or else an A100."""
    card = next((x for x in CARDS.values() if x.name in hardware.name), CARDS["a100"])
    low, high = (x / min(hardware.workers, jobs) for x in seconds(found, card.bandwidth))
    kernels = sum(cost.kernels_a_round for cost in found if cost.lanes)
    return {"kernels_a_round": kernels, "predicted_s": f"{low:.2g} to {high:.2g} ({card.name})"}
