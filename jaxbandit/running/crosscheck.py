"""Checking an accelerator against the CPU, on the paper's experiment."""

import dataclasses
import time

import numpy as np
import pandas as pd

from jaxbandit.engine import devices
from jaxbandit.experiments.design import Design
from jaxbandit.experiments.experiment import DTYPES, Experiment
from jaxbandit.results.statistics import moments
from jaxbandit.running.presets import paper
from jaxbandit.running.simulate import in_memory

_ROUNDING = {"float32": 1e-4, "float64": 1e-9}


def crosscheck(device: str, horizon: int, replications: int) -> pd.DataFrame:
    """A row for each scenario and dtype: whether `device` agrees with the CPU, and their speeds.

    In float64, every run must end at the same regret. In float32, rounding can send a run down
    another path, so each setting's mean must be within 4 standard errors of the CPU's.
    """
    name = devices.find(device)[0].name
    rows = []
    for scenario in (1, 2):
        for dtype in DTYPES:
            experiment = paper(scenario, "rho", horizon, replications, seed=0)
            experiment = dataclasses.replace(experiment, dtype=dtype)
            (cpu, cpu_rate), (other, rate) = (_timed(experiment, kind) for kind in ("cpu", device))
            same = np.isclose(other, cpu, rtol=_ROUNDING[dtype], atol=0)
            close = abs(moments(other - cpu).mean) <= 4 * moments(cpu).se
            rows.append(
                {
                    "device": name,
                    "env": f"scenario-{scenario}",
                    "precision": dtype,
                    "same_runs": same.mean(),
                    "agrees": bool(same.all() or (dtype == "float32" and close.all())),
                    "cpu_decisions_per_s": round(cpu_rate),
                    "device_decisions_per_s": round(rate),
                    "speed_up": rate / cpu_rate,
                }
            )
    return pd.DataFrame(rows)


def _timed(experiment: Experiment, device: str) -> tuple[np.ndarray, float]:
    """The final regrets (replication, setting), and the decisions a second once compiled."""
    in_memory(Design(experiment), device, None)
    started = time.perf_counter()
    final = in_memory(Design(experiment), device, None).data["regret"].values[:, :, -1].T
    return final, final.size * experiment.horizon / (time.perf_counter() - started)
