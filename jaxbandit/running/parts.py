"""Dealing an experiment's runs out to several processes or machines."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxbandit.base import limits
from jaxbandit.errors import InputError, shown
from jaxbandit.experiments.design import Design

_BLOCK_SETTINGS, _BLOCK_BYTES = 1024, 128 << 20


@dataclass(frozen=True)
class Part:
    """Part `index` of `count`, as `--shard` gives it. Its runs depend on the experiment alone."""

    index: int = 0
    count: int = 1

    @classmethod
    def parse(cls, given: str | tuple[int, int] | None) -> "Part":
        try:
            index, count = map(int, given.split("/") if isinstance(given, str) else given or (0, 1))
        except (TypeError, ValueError, OverflowError):
            index = count = 0
        if not 0 <= index < count:
            raise InputError(f"shard must be I/N with 0 <= I < N, such as 0/4; got {shown(given)}.")
        limits.PARTS.check("N in the shard I/N", count)
        return cls(index, count)

    def blocks(self, design: Design) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The part's runs, as blocks of (rows of the settings, replications)."""
        replications, dealt = design.experiment.replications, 0
        for rows in design.alike:
            state = design.footprint(design.settings[rows[0]]).state
            blocks = max(
                math.ceil(len(rows) / min(_BLOCK_SETTINGS, max(1, _BLOCK_BYTES // state))),
                math.ceil(self.count / (replications * len(design.alike))),
            )
            for block in np.array_split(rows, min(blocks, len(rows))):
                first = (self.index - dealt) % self.count
                dealt += replications
                if first < replications:
                    yield block, np.arange(first, replications, self.count, dtype=np.int32)

    def replications(self, design: Design) -> np.ndarray | None:
        """The replications in which the part has a run. None stands for all."""
        if self.count == 1:
            return None
        return np.unique(np.concatenate([[-1], *(own for _, own in self.blocks(design))]))[1:]

    def missing(self, design: Design, done: np.ndarray) -> int:
        """How many of its runs are not `done` (setting, replication)."""
        return sum(int((~done[np.ix_(*block)]).sum()) for block in self.blocks(design))


WHOLE = Part()
