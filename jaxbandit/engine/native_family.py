"""The runs of a job that the native loop plays.

If more than the regret is recorded, JAX then goes through the same rounds with the arms that the
loop has chosen. So a metric does not change a run.
"""

from functools import partial
from typing import Any

import jax
import numpy as np

from jaxbandit.engine.chunk import Chunk, Run, first_tally
from jaxbandit.engine.family import Family
from jaxbandit.engine.job import Job
from jaxbandit.engine.native_loop import NativeLoop
from jaxbandit.engine.programs import Program
from jaxbandit.engine.round import Learner
from jaxbandit.engine.tile import Lanes, Readings, Slots, measure_tile, packed, unpacked
from jaxbandit.engine.tiling import Widths

_WORK = 1 << 31  # multiplications in one call, which Ctrl-C waits for


class NativeFamily(Family):
    """Its slots are NumPy arrays, in the layout of any other family's."""

    def __init__(self, job: Job, rows: list[int], leaders: list[int], device: Any) -> None:
        super().__init__(job, rows, leaders, device)
        self._loop = NativeLoop(job, [job.entries[row] for row in rows])
        self._reads, self._measures = job.entries[rows[0]].code.reads, len(job.metrics) > 1
        self.slots = self.leaders.size  # nothing is compiled for their number
        if not self._measures:  # only a pack need fit in the cache, so a tile can be wide
            work = job.tiling.rounds * (job.spec.num_arms + job.spec.dim) * job.spec.group_dim
            most = min(4 * job.tiling.lanes, max(1, _WORK // work))
            self.widths = Widths(1, (most + -most % 16,))

    def prepare(self, chunk: Chunk, stored: np.ndarray) -> list[Program]:
        def copies(count: int) -> Any:
            one = packed(self._like, np)
            return {kind: np.broadcast_to(x, (count, x.shape[1])) for kind, x in one.items()}

        (count,), self._like = self.widths.counts, self._first(np.zeros(1, int))
        self._shapes, self.programs = copies(self.slots), {}
        if self._measures:
            lanes = self._lanes(np.zeros(count, int), np.zeros((count, 1), int))
            arms = np.zeros((count, len(chunk.stored)), np.int32)
            looks = self._reads.model or self._reads.policy
            measure = partial(measure_tile, self.layout, self.tiler, looks)
            given = copies(count), arms, lanes, chunk, stored
            self.programs[count] = Program(measure, self._key, self.source, given, self.device)
        return list(self.programs.values())

    def _placed(self, slots: Any) -> Any:
        return jax.tree.map(np.array, slots)

    def _play_tile(self, lanes: Lanes, chunk: Chunk, stored: np.ndarray) -> Readings:
        real = np.asarray(lanes.target) >= 0  # those that only pad come last
        replication, source, target = (np.asarray(x)[real] for x in lanes[1:])
        settings = target % len(self.indices)

        def before() -> Slots:
            if not chunk.start:
                return packed(self._first(settings), np)
            return {kind: rows[source] for kind, rows in self._before.items()}

        run = unpacked(before(), self._like, np)  # which the loop overwrites
        run, regret, arms = self._loop.play(run, settings, replication, chunk, stored)
        tally, values = run.tally, {}
        if self._measures:
            padded = jax.tree.map(lambda x: x[real.cumsum() - 1], (before(), arms))
            measured = self.programs[len(real)].executable()(*padded, lanes, chunk, stored)
            sums, finals, values = jax.tree.map(lambda x: np.asarray(x)[real], measured)
            tally = tally._replace(sums=sums | {"regret": tally.sums["regret"]}, finals=finals)
        for kind, rows in packed(run._replace(tally=tally), np).items():
            self._after[kind][target] = rows
        posterior = run.learner.acting.posterior
        sound = np.isfinite(posterior.mean).all((1, 2)) & np.isfinite(posterior.information)
        never: Any = np.zeros_like(sound)
        values |= tally.finals | {"regret": regret}
        return Readings(values, tally.low, tally.high, sound, never, never, never)

    def _first(self, settings: np.ndarray) -> Run:
        """`start_run` for each of these settings."""
        tally = jax.tree.map(lambda x: x[None].repeat(len(settings), 0), first_tally(self.layout))
        return Run(Learner(self._loop.first_states(settings)), tally)
