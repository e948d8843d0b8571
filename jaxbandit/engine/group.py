"""The runs of a job that one compiled program plays, and their state between chunks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxbandit.engine import sharing
from jaxbandit.engine.batch import HELD, Lanes, Readings, first_slot, play_batch
from jaxbandit.engine.chunk import Chunk, PlayLayout
from jaxbandit.engine.faults import check_runs
from jaxbandit.engine.job import Arrays, Job
from jaxbandit.engine.job_shape import Widths
from jaxbandit.engine.programs import Program, as_arrays
from jaxbandit.engine.round import Feedback
from jaxbandit.native.kernels import narrowed

# What the host keeps between chunks. Each is (replication, setting).
_OF_EACH_RUN = "leaders", "low", "high", "stopped", "doubtful", "blind"


class SettingGroup:
    """S settings of one pytree structure, in R replications. Run (r, s) has the slot r·S + s."""

    def __init__(self, job: Job, rows: list[int], leaders: list[int], device: Any) -> None:
        self.job, self.device, self.indices = job, device, np.array(rows)
        first, *_ = entries = [job.entries[row] for row in rows]
        self.alphas = np.array([sharing.rate_of(entry) for entry in entries], job.dtype)
        stacked = jax.tree.map(lambda *x: np.stack(x), *(entry.policy for entry in entries))
        self.policies = as_arrays(stacked, job.dtype)
        self.leaders = np.tile(np.array(leaders, np.int32), (len(job.replications), 1))
        self.slots = job.shape.slots or job.shape.replications * len(rows)
        self.batcher, code = first.batcher, first.code
        self.source = code.source(self.batcher.platform, job.kernels)
        self.widths = self.batcher.widths(job.shape, len(rows))
        if first.fast_path and first.fast_path.in_lanes:  # a pack costs the same if lanes are idle
            (width,), item = self.widths.counts, np.dtype(job.dtype).itemsize
            pack = narrowed(job.kernels, max(width, job.shape.replications), job.dtype) // item
            self.widths = Widths(1, (width + -width % pack,))
        feedback = Feedback.of(job.env, first.policy, job.horizon)
        lengths = tuple(x if isinstance(x, int) else 1 for x in (0, *code.lengths))
        told = code.horizon, job.draw_shapes.fixed, code.stops, code.users, first.one_ridge
        self.layout = PlayLayout(job.metrics, feedback, first.fast_path, lengths, *told)
        # The source covers what the metrics compute, so their functions need not be the same.
        self._key = tuple((x.name, x.kind) for x in job.metrics), *self.layout[1:], self.batcher
        self.low, self.high = np.zeros((2, *self.leaders.shape), job.dtype)
        self.stopped, self.doubtful, self.blind = np.zeros((3, *self.leaders.shape), bool)
        self.simulated = self.lanes = 0  # runs, and lanes with their padding, summed over chunks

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
            lanes = self._lanes(np.zeros(count, int), np.zeros((count, size), int))
            arguments = slots, slots, lanes, chunk, stored
            self.programs[count] = Program(play, key, self.source, arguments, self.device, (1,))
        return list(self.programs.values())

    def load(self, saved: Arrays | None) -> None:
        """Make the slots: empty, or as `save` left them."""
        shapes, tree = jax.tree.flatten(self._shapes)
        if saved is not None:
            vars(self).update({name: saved[name] for name in _OF_EACH_RUN})

        def slots(number: int, like: Any) -> jax.Array:
            if saved is None or not self._leading().any():
                return self._placed(np.zeros(like.shape, like.dtype))
            # Spread out on the device, so that the host holds the state only once.
            rows = np.zeros(self.slots, np.int32)
            rows[np.flatnonzero(self._leading())] = range(self._leading().sum())
            return self._placed(saved[str(number)])[rows]

        self._before = jax.tree.unflatten(tree, [slots(*x) for x in enumerate(shapes)])
        self._after = self._placed(self._before)

    def _placed(self, slots: Any) -> Any:
        """A copy on the device."""
        return jax.device_put(slots, self.device, may_alias=False)

    def save(self) -> Arrays:
        """The leaders' states, at the end of the last whole chunk."""
        live = np.flatnonzero(self._leading())
        leaves = jax.tree.leaves(self._before)
        if self.batcher.platform == "cpu":  # there this copies nothing; a GPU sends only `live`
            leaves = [np.asarray(slots) for slots in leaves]
        arrays = {str(number): np.asarray(slots[live]) for number, slots in enumerate(leaves)}
        return arrays | {x: getattr(self, x) for x in _OF_EACH_RUN}

    def play(self, chunk: Chunk, stored: np.ndarray, poll: Callable[[], None]) -> Arrays:
        """Play a chunk, and return (setting, replication, stored row) values.

        The leaders run first. A rate whose choices diverged in this chunk is then rerun from the
        state that it shared at the chunk's start. Nothing is kept until `commit`. A run that has
        `stopped` is not played, and "/stopped" marks those that stop now.
        """
        found: Arrays = {}
        leaders = self.leaders
        self._run(self._leading(), found, chunk, stored, poll)
        diverged = sharing.diverged(leaders, self.alphas, found["/high"]) & ~self.stopped
        if diverged.any():
            self._run(diverged, found, chunk, stored, poll)
            leaders = sharing.regroup(leaders, diverged, self.alphas, found["/high"])
        rows = np.arange(len(leaders))[:, None]
        found = {name: values[rows, leaders] for name, values in found.items()}
        stopped, regret = self.stopped | found["/stopped"], found["regret"]
        doubts = (
            np.where(self.stopped, vars(self)[x], found.pop(f"/{x}")) for x in _OF_EACH_RUN[4:]
        )
        self._next = leaders, found.pop("/low"), found.pop("/high"), stopped, *doubts
        if self.layout.stops:  # no later chunk would show a fault after the last stored row
            last = min(self.job.shape.rounds, self.job.horizon - int(chunk.start)) - 1
            stored, regret = np.append(stored, last), np.dstack([regret, found[HELD + "regret"]])
        sound = found.pop("/sound") | self.stopped
        check_runs(self.job, self.indices, chunk, stored, sound, regret)
        return {name: values.swapaxes(0, 1) for name, values in found.items()}

    def commit(self) -> None:
        """Make the chunk that was just played the one to go on from."""
        vars(self).update(zip(_OF_EACH_RUN, self._next, strict=True))
        self._before, self._after = self._after, self._before

    def _leading(self) -> np.ndarray:
        return (self.leaders == np.arange(len(self.indices))) & ~self.stopped

    def _run(
        self,
        runs: np.ndarray,
        found: Arrays,
        chunk: Chunk,
        stored: np.ndarray,
        poll: Callable[[], None],
    ) -> None:
        rows, settings = self.batcher.bundles(runs, self.widths.bundle)
        self.simulated += int(runs.sum())
        for count in self.widths.cover(len(rows)):
            poll()
            # Padding repeats the batch's last bundle, and is marked as such.
            place = np.minimum(np.arange(count), len(rows) - 1)
            own = np.where((np.arange(count) < len(rows))[:, None], settings[place], -1)
            report = self._play_batch(self._lanes(rows[place], own), chunk, stored)
            real = own.ravel() >= 0
            where = np.repeat(rows[place], own.shape[1])[real], own.ravel()[real]
            extras = {f"/{name}": getattr(report, name) for name in report._fields[1:]}
            for name, values in {**report.values, **extras}.items():
                if name not in found:
                    found[name] = np.zeros(runs.shape + values.shape[1:], values.dtype)
                found[name][where] = np.asarray(values)[np.flatnonzero(real)]
            rows, settings = rows[count:], settings[count:]
            self.lanes += own.size

    def _play_batch(self, lanes: Lanes, chunk: Chunk, stored: np.ndarray) -> Readings:
        play = self.programs[len(lanes.replication)].executable()
        self._after, report = play(self._before, self._after, lanes, chunk, stored)
        return jax.block_until_ready(report)

    def _lanes(self, rows: np.ndarray, settings: np.ndarray) -> Lanes:
        """The lanes for bundles with these replications (B,) and settings (B, L); −1 pads."""
        count, row = len(self.indices), np.repeat(rows, settings.shape[1])
        real, setting = settings.ravel() >= 0, np.maximum(settings.ravel(), 0)
        source = row * count + self.leaders[row, setting]
        target = np.where(real, row * count + setting, -1)
        policies = jax.tree.map(lambda x: x[setting], self.policies)
        indices: Any = (np.asarray(x, np.int32) for x in (rows, source, target))
        return Lanes(policies, *indices)
