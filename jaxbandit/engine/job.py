"""A job: some settings of one environment, on some replications."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxbandit.core.spec import Spec
from jaxbandit.engine.draws import Outline
from jaxbandit.engine.fast_path import FastPath
from jaxbandit.engine.tile import Tiler
from jaxbandit.engine.tiling import Tiling
from jaxbandit.engine.tracing import Code
from jaxbandit.envs.protocol import Environment
from jaxbandit.metrics.protocol import Metric
from jaxbandit.policies.protocol import Policy

# Variables by name: (setting, replication), then the stored round, a vector's axis, or both.
Arrays = dict[str, np.ndarray]
Doubts = dict[str, list[str]]  # the warnings about each setting, by its label


class Entry(NamedTuple):
    """One setting."""

    label: str
    name: str  # the policy's
    rate: float | None  # α, if it is a sieve
    policy: Policy  # with one value for each parameter, or another that plays the same arms
    code: Code  # of the policy and the metrics
    fast_path: FastPath | None = None
    tiler: Tiler = Tiler()
    native: bool = False  # whether the C++ loop plays it
    one_ridge: bool = False  # whether the test of `Stopped` reads its rule's ridge


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs to compute one block of results."""

    problem: str  # its label
    env: Environment
    code: Code  # of the environment
    outline: Outline  # of its draws
    spec: Spec
    entries: tuple[Entry, ...]
    replications: np.ndarray
    horizon: int
    seed: int
    dtype: str
    metrics: tuple[Metric, ...]  # "regret" among them
    lengths: dict[str, int]  # of each vector metric; a setting's shorter one is padded with NaN
    rounds: np.ndarray  # the rounds to store, counted from 1
    tiling: Tiling
    families: list[tuple[list[int], list[int]]]  # from `sharing.families`
    kernels: int = 0  # the width of the C++ kernels that it calls

    @property
    def runs(self) -> int:
        return len(self.entries) * len(self.replications)
