"""A job: some settings of one environment, on some replications."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxbandit.core.spec import Spec
from jaxbandit.engine.batch import Batcher
from jaxbandit.engine.draws import DrawShapes
from jaxbandit.engine.fast_path import FastPath
from jaxbandit.engine.job_shape import JobShape
from jaxbandit.engine.tracing import Code
from jaxbandit.envs.protocol import Environment
from jaxbandit.metrics.protocol import Metric
from jaxbandit.policies.protocol import Policy

# Variables by name: (setting, replication), then the stored round, a vector's axis, or both.
Arrays = dict[str, np.ndarray]
# For each group of settings that one program plays: their rows, and each one's first leader.
Groups = list[tuple[list[int], list[int]]]
Doubts = dict[str, list[str]]  # the warnings about each setting, by its label


class PlannedSetting(NamedTuple):
    """One setting, with the way to play it that the planner has picked."""

    label: str
    name: str  # the policy's
    rate: float | None  # α, if it is a sieve
    policy: Policy  # with one value for each parameter, or another that plays the same arms
    code: Code  # of the policy and the metrics
    fast_path: FastPath | None = None
    batcher: Batcher = Batcher()
    native: bool = False  # whether the C++ loop plays it
    one_ridge: bool = False  # whether the test of `Stopped` reads its rule's ridge


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs to compute one block of results."""

    problem: str  # its label
    env: Environment
    code: Code  # of the environment
    draw_shapes: DrawShapes
    spec: Spec
    settings: tuple[PlannedSetting, ...]
    replications: np.ndarray
    horizon: int
    seed: int
    dtype: str
    metrics: tuple[Metric, ...]  # "regret" among them
    lengths: dict[str, int]  # of each vector metric; a setting's shorter one is padded with NaN
    rounds: np.ndarray  # the rounds to store, counted from 1
    shape: JobShape
    setting_groups: Groups
    kernels: int = 0  # the width of the C++ kernels that it calls

    @property
    def runs(self) -> int:
        return len(self.settings) * len(self.replications)
