"""Checking an accelerator against the CPU, on the paper's experiment."""

import dataclasses
import time
from typing import Any

import numpy as np
import pandas as pd

from jaxbandit.engine import devices
from jaxbandit.engine.cards import CARDS
from jaxbandit.engine.compiling import xla_defaults
from jaxbandit.experiments.design import Design
from jaxbandit.experiments.experiment import DTYPES, Experiment
from jaxbandit.results.statistics import moments
from jaxbandit.running.plan import plan
from jaxbandit.running.prediction import costs, seconds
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

    There is a row for each scenario and dtype, with our XLA options and on a GPU also with XLA's
    defaults. In float64, every run must end at the same regret. In float32, rounding can send a run
    down another path, so each setting's mean must be within 4 standard errors of the CPU's.
    """
    hardware, workers = devices.find(device)
    rows = []
    for scenario in (1, 2):
        for dtype in DTYPES:
            experiment = paper(scenario, "rho", horizon, replications, seed=0)
            experiment = dataclasses.replace(experiment, dtype=dtype)
            cpu, cpu_seconds = _timed(experiment, "cpu")
            for defaults in (False,) if hardware.is_cpu else (False, True):
                with xla_defaults(defaults):
                    other, measured = _timed(experiment, device)
                    predicted = (
                        {} if hardware.is_cpu else _predicted(experiment, hardware, workers[0])
                    )
                same = np.isclose(other, cpu, rtol=_ROUNDING[dtype], atol=0)
                close = abs(moments(other - cpu).mean) <= 4 * moments(cpu).se
                row = {
                    "env": f"scenario-{scenario}",
                    "precision": dtype,
                    "options": "XLA's" if defaults else "ours",
                    "same_runs": same.mean(),
                    "agrees": bool(same.all() or (dtype == "float32" and close.all())),
                    "cpu_s": cpu_seconds,
                    "device_s": measured,
                    "speed_up": cpu_seconds / measured,
                }
                rows.append(row | predicted)
    return pd.DataFrame(rows)


def _timed(experiment: Experiment, device: str) -> tuple[np.ndarray, float]:
    """The final regrets (replication, setting), and the seconds that they take once compiled."""
    design = Design(experiment)
    in_memory(design, device, None)
    started = time.perf_counter()
    final = in_memory(design, device, None).data["regret"].values[:, :, -1].T
    return final, time.perf_counter() - started


def _predicted(experiment: Experiment, hardware: devices.Hardware, device: Any) -> dict[str, Any]:
    """The compiler's counts, and the time that they predict for this card, or else an A100."""
    card = next((x for x in CARDS.values() if x.name in hardware.name), CARDS["a100"])
    jobs = plan(Design(experiment), hardware)
    found = costs(jobs, device)
    low, high = (x / min(hardware.workers, len(jobs)) for x in seconds(found, card.bandwidth))
    kernels = sum(cost.kernels_a_round for cost in found if cost.lanes)
    return {"kernels_a_round": kernels, "predicted_s": f"{low:.2g} to {high:.2g} ({card.name})"}
