"""A job: some settings of one environment, on some replications."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxbandit.base.spec import Spec
from jaxbandit.engine.tiling import Tiling
from jaxbandit.envs.protocol import Environment
from jaxbandit.metrics.basic import Probe
from jaxbandit.policies.protocol import Policy

# Variables by name: (setting, replication, stored round), or (setting, replication).
Arrays = dict[str, np.ndarray]


class Entry(NamedTuple):
    """One setting."""

    id: str
    label: str
    policy: Policy  # with one value for each parameter, and numbers for its named radii


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs to compute one block of results."""

    env: Environment
    spec: Spec
    entries: tuple[Entry, ...]
    replications: tuple[int, ...]
    horizon: int
    seed: int
    dtype: str
    probes: tuple[tuple[str, Probe], ...]  # "regret" among them
    rounds: np.ndarray  # the rounds to store, counted from 1
    tiling: Tiling
    share: bool = True  # whether rates that decide alike are simulated once

    @property
    def runs(self) -> int:
        return len(self.entries) * len(self.replications)
