"""The runs of a job that one compiled program plays, and their state between chunks."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from jaxbandit.engine import sharing
from jaxbandit.engine.arrays import as_arrays
from jaxbandit.engine.batch import Batch, Readings, Slots, first_slot, play_batch
from jaxbandit.engine.chunk import Chunk, PlayLayout
from jaxbandit.engine.devices import Device
from jaxbandit.engine.faults import check_runs
from jaxbandit.engine.job import Arrays, Job
from jaxbandit.engine.job_shape import Widths
from jaxbandit.engine.programs import Program
from jaxbandit.engine.round import Feedback
from jaxbandit.native.kernels import build_for


class Known(NamedTuple):
    """What the host knows of each run between two chunks. All are (replication, setting)."""

    leaders: np.ndarray  # the setting whose run this one copies; itself, if it is simulated
    # The rest are as in `Readings`.
    low: np.ndarray
    high: np.ndarray
    stopped: np.ndarray
    doubtful: np.ndarray
    blind: np.ndarray


class SettingGroup:
    """S settings of one pytree structure, in R replications. Run (r, s) has the slot r·S + s."""

    def __init__(self, job: Job, rows: list[int], leaders: list[int], device: Device) -> None:
        """`rows` are its places in `job.settings`, and `leaders` each one's first leader."""
        self.job, self.device, self.rows = job, device, np.array(rows)
        settings = [job.settings[row] for row in rows]
        first, code = settings[0], settings[0].code
        # A list of α is here one policy, whose `alpha` is an array (S,).
        stacked = jax.tree.map(lambda *x: np.stack(x), *(each.policy for each in settings))
        self.policies = as_arrays(stacked, job.dtype)
        self.alphas = np.array([sharing.rate_of(each) for each in settings], job.dtype)

        runs = len(job.replications), len(rows)
        self.known = Known(
            np.tile(np.array(leaders, np.int32), (len(job.replications), 1)),
            *np.zeros((2, *runs), job.dtype),
            *np.zeros((3, *runs), bool),
        )
        self.slots = job.shape.slots or job.shape.replications * len(rows)
        self.batcher = first.batcher
        self.widths = self.batcher.widths(job.shape, len(rows))
        if first.fast_path and (each := first.fast_path.lanes_per_run):
            self.widths = Widths(1, (_in_whole_packs(job, self.widths.counts[0], len(rows), each),))

        self.layout = PlayLayout(
            metrics=job.metrics,
            feedback=Feedback.of(job.env, first.policy, job.horizon),
            fast_path=first.fast_path,
            lengths=tuple(x if isinstance(x, int) else 1 for x in (0, *code.lengths)),
            horizon=code.horizon,
            fixed=job.draw_shapes.fixed,
            stops=code.stops,
            users=code.users,
            one_ridge=first.one_ridge,
        )
        self.source = code.source(self.batcher.platform, job.kernels)
        # The source covers what the metrics compute, so their functions need not be the same.
        self._key = tuple((x.name, x.kind) for x in job.metrics), *self.layout[1:], self.batcher
        self.simulated = self.padded = 0  # runs, without and with padding, summed over chunks

    def prepare(self, chunk: Chunk, stored: np.ndarray) -> list[Program]:
        """The programs for chunks of this shape, the widest first."""
        policy = jax.tree.map(lambda x: x[0], self.policies)
        key, start = self._key, partial(first_slot, self.layout)
        given = policy, chunk.spec, chunk.horizon, self.job.draw_shapes.shapes
        run = Program(start, key, self.source, given, self.device).shapes()
        slots = jax.tree.map(lambda x: jax.ShapeDtypeStruct((self.slots, *x.shape), x.dtype), run)
        play, size = partial(play_batch, self.layout, self.batcher), self.widths.bundle
        self._shapes, self.programs = slots, {}
        for count in self.widths.counts:
            batch = self._batch(np.zeros(count, int), np.zeros((count, size), int))
            arguments = slots, slots, batch, chunk, stored
            self.programs[count] = Program(play, key, self.source, arguments, self.device, (1,))
        return list(self.programs.values())

    def load(self, saved: Arrays | None) -> None:
        """Make the slots: empty, or as `save` left them."""
        if saved is not None:
            self.known = Known(*(saved[name] for name in Known._fields))
        live = np.flatnonzero(self._leading())
        if saved is None or not len(live):
            empty = {kind: np.zeros(x.shape, x.dtype) for kind, x in self._shapes.items()}
            self._before = self._placed(empty)
        else:
            # Spread out on the device, so that the host holds the state only once.
            rows = np.zeros(self.slots, np.int32)
            rows[live] = range(len(live))
            states = self._placed({kind: saved[f"slots {kind}"] for kind in self._shapes})
            self._before = {kind: own[rows] for kind, own in states.items()}
        self._after = self._placed(self._before)

    def _placed(self, slots: Slots | Arrays) -> Slots:
        """A copy on the device."""
        return jax.device_put(slots, self.device, may_alias=False)

    def save(self) -> Arrays:
        """The leaders' states, at the end of the last whole chunk."""
        live, slots = np.flatnonzero(self._leading()), self._before
        if self.batcher.platform == "cpu":  # there this copies nothing; a GPU sends only `live`
            slots = jax.tree.map(np.asarray, slots)
        states = {f"slots {kind}": np.asarray(own[live]) for kind, own in slots.items()}
        return states | self.known._asdict()

    def play(
        self, chunk: Chunk, stored: np.ndarray, poll: Callable[[], None]
    ) -> Readings[np.ndarray]:
        """Play a chunk. Every array of the result starts with the axes (replication, setting).

        The leaders run first. A rate whose choices diverged in this chunk is then rerun from the
        state that it shared at the chunk's start. Nothing is kept until `commit`. A run that has
        stopped is not played, so the result's `stopped` has those that stop now.
        """
        known, leaders = self.known, self.known.leaders
        found = self._run(self._leading(), None, chunk, stored, poll)
        diverged = sharing.diverged(leaders, self.alphas, found.high) & ~known.stopped
        if diverged.any():
            found = self._run(diverged, found, chunk, stored, poll)
            leaders = sharing.regroup(leaders, diverged, self.alphas, found.high)
        # Each follower copies its leader.
        found = jax.tree.map(lambda x: x[np.arange(len(leaders))[:, None], leaders], found)
        self._next = Known(
            leaders,
            found.low,
            found.high,
            known.stopped | found.stopped,
            np.where(known.stopped, known.doubtful, found.doubtful),
            np.where(known.stopped, known.blind, found.blind),
        )
        regret = found.values["regret"]
        if self.layout.stops:  # no later chunk would show a fault after the last stored row
            last = min(self.job.shape.rounds, self.job.horizon - int(chunk.start)) - 1
            stored, regret = np.append(stored, last), np.dstack([regret, found.held["regret"]])
        check_runs(self.job, self.rows, chunk, stored, found.sound | known.stopped, regret)
        return found

    def commit(self) -> None:
        """Make the chunk that was just played the one to go on from."""
        self.known = self._next
        self._before, self._after = self._after, self._before

    def _leading(self) -> np.ndarray:
        return (self.known.leaders == np.arange(len(self.rows))) & ~self.known.stopped

    def _run(
        self,
        runs: np.ndarray,
        found: Readings[np.ndarray] | None,
        chunk: Chunk,
        stored: np.ndarray,
        poll: Callable[[], None],
    ) -> Readings[np.ndarray]:
        """Play the `runs`, which are a mask, in batches, and add their readings to `found`."""
        replications, settings = self.batcher.bundles(runs, self.widths.bundle)
        self.simulated += int(runs.sum())
        for count in self.widths.cover(len(replications)):
            poll()
            # Padding repeats the batch's last bundle, and has the setting −1.
            place = np.minimum(np.arange(count), len(replications) - 1)
            own = np.where((np.arange(count) < len(replications))[:, None], settings[place], -1)
            new = self._play_batch(self._batch(replications[place], own), chunk, stored)
            if found is None:
                found = jax.tree.map(lambda x: np.zeros(runs.shape + x.shape[1:], x.dtype), new)
            real = np.flatnonzero(own >= 0)
            where = np.repeat(replications[place], own.shape[1])[real], own.ravel()[real]
            for whole, part in zip(jax.tree.leaves(found), jax.tree.leaves(new), strict=True):
                whole[where] = np.asarray(part)[real]
            replications, settings = replications[count:], settings[count:]
            self.padded += own.size
        assert found is not None
        return found

    def _play_batch(self, batch: Batch, chunk: Chunk, stored: np.ndarray) -> Readings:
        play = self.programs[len(batch.replication)].executable()
        started = time.time()
        self._after, readings = play(self._before, self._after, batch, chunk, stored)
        jax.block_until_ready(readings)
        jax.monitoring.record_event_time_span("/jaxbandit/batch", started, time.time())
        return readings

    def _batch(self, replications: np.ndarray, settings: np.ndarray) -> Batch:
        """For bundles with these replications (B,) and settings (B, L); −1 pads."""
        count, row = len(self.rows), np.repeat(replications, settings.shape[1])
        real, setting = settings.ravel() >= 0, np.maximum(settings.ravel(), 0)
        source = row * count + self.known.leaders[row, setting]
        target = np.where(real, row * count + setting, -1)
        policies = jax.tree.map(lambda x: x[setting], self.policies)  # each run gets its own α
        return Batch(
            policies, *jax.tree.map(lambda x: x.astype(np.int32), [replications, source, target])
        )


def _in_whole_packs(job: Job, width: int, settings: int, lanes_per_run: int) -> int:
    """`width` runs, and more to fill the last pack, as idle lanes cost as much as the others."""
    runs = job.shape.replications
    pack_bytes = build_for(job.kernels, max(width, runs), job.dtype).vector_bytes
    lanes = pack_bytes // np.dtype(job.dtype).itemsize
    packs_for_all = math.ceil(max(width, runs * settings) * lanes_per_run / lanes)
    return min(lanes * math.ceil(width / lanes), packs_for_all * lanes // lanes_per_run)
