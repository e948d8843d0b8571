"""A GPU's batches. They are made of bundles: runs of one replication, which read its draws once."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import jax
import numpy as np

from jaxbandit.core.arrays import take
from jaxbandit.engine.batch import Batch, Batcher, OneRun, Slots
from jaxbandit.engine.chunk import Chunk
from jaxbandit.engine.job_shape import BUNDLE, JobShape, Widths, even
from jaxbandit.policies.protocol import Policy

_Result = TypeVar("_Result")
_FEWEST_RUNS = 512


@dataclass(frozen=True)
class Bundled(Batcher):
    """With `small`, a job has one batch of one width."""

    small: bool
    most: int = BUNDLE  # runs in a bundle of a large job
    platform = "gpu"

    def widths(self, shape: JobShape, settings: int) -> Widths:
        size = even(settings, min(shape.width, settings if self.small else self.most))
        most = even(shape.replications * math.ceil(settings / size), shape.width // size)
        # A batch costs the same when part of it is idle, and sharing leaves few runs to play.
        smaller = (math.ceil(most / 4**step) for step in (1, 2, 3))
        useful = () if self.small else (x for x in smaller if x * size >= _FEWEST_RUNS)
        return Widths(size, (most, *useful))

    def bundles(self, runs: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        counts = -(-runs.sum(1) // size)
        rows, columns = np.nonzero(runs)
        settings = np.full(counts.sum() * size, -1)  # which pads a replication's last bundle
        places = (counts.cumsum() - counts)[rows] * size + runs.cumsum(1)[rows, columns] - 1
        settings[places] = columns
        return np.repeat(np.arange(len(runs)), counts), settings.reshape(-1, size)

    def over(self, one_run: OneRun[_Result], chunk: Chunk, batch: Batch, slots: Slots) -> _Result:
        def bundle(replication: jax.Array, policies: Policy, slots: Slots) -> _Result:
            draws = jax.tree.map(
                lambda x: x[0] if len(x) == 1 else take(x, replication), chunk.draws
            )
            return jax.vmap(partial(one_run, chunk._replace(draws=draws), None))(policies, slots)

        count = len(batch.replication)
        runs = jax.tree.map(lambda x: x.reshape(count, -1, *x.shape[1:]), (batch.policies, slots))
        played = jax.vmap(bundle)(batch.replication, *runs)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), played)
