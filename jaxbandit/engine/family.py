"""The runs of a job that one compiled program plays, and their state between chunks."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxbandit.engine import sharing
from jaxbandit.engine.arrays import as_arrays
from jaxbandit.engine.faults import check_runs
from jaxbandit.engine.feedback import Feedback
from jaxbandit.engine.job import Arrays, Job
from jaxbandit.engine.programs import Program, traced_as
from jaxbandit.engine.rounds import Chunk, PlayLayout
from jaxbandit.engine.tile import Lanes, first_slot, play_tile
from jaxbandit.engine.tiling import even_width


class Family:
    """S settings of one pytree structure, in R replications. Run (r, s) has the slot r·S + s."""

    def __init__(self, job: Job, members: Sequence[sharing.Member], device: Any) -> None:
        self.job, self.device = job, device
        self.indices = np.array([member.row for member in members])
        self.alphas = np.array([member.alpha for member in members], job.dtype)
        stacked = jax.tree.map(lambda *x: np.stack(x), *(member.entry.policy for member in members))
        self.policies = as_arrays(stacked, job.dtype)
        self.leaders = sharing.first_leaders(members, len(job.replications))
        self.slots = job.tiling.replications * len(members)
        self.width = even_width(self.slots, job.tiling.lanes)
        first = members[0].entry
        self.source = first.code.source
        self.layout = PlayLayout(job.metrics, Feedback(job.env.delay, job.env.batch), first.method)
        self.low, self.high = np.zeros((2, *self.leaders.shape), job.dtype)
        self.simulated = 0  # runs played, summed over chunks

    def arguments(self, chunk: Chunk, stored: np.ndarray) -> tuple[Any, ...]:
        """The shapes that `play_tile` is called with."""
        policy = jax.tree.map(lambda x: x[0], self.policies)
        with traced_as(self.source):
            start = partial(first_slot, self.layout)
            run = jax.eval_shape(start, policy, chunk.spec, chunk.horizon)
        slots = jax.tree.map(lambda x: jax.ShapeDtypeStruct((self.slots, *x.shape), x.dtype), run)
        return slots, slots, self._lanes(np.zeros((1, 2), np.int32)), chunk, stored

    def prepare(self, chunk: Chunk, stored: np.ndarray) -> Program:
        """The program for chunks of this shape."""
        arguments = self.arguments(chunk, stored)
        self._shapes = arguments[0]
        # The source covers what the metrics compute, so their functions need not be the same.
        key: Any = tuple((x.name, x.kind) for x in self.layout.metrics), *self.layout[1:]
        play = partial(play_tile, self.layout)
        self.program = Program(play, key, self.source, arguments, self.device, donate=(1,))
        return self.program

    def load(self, saved: Arrays | None) -> None:
        """Make the slots: empty, or as `save` left them."""
        shapes, tree = jax.tree.flatten(self._shapes)
        before, after = ([np.zeros(x.shape, x.dtype) for x in shapes] for _ in range(2))
        if saved is not None:
            self.leaders, self.low, self.high = saved["leaders"], saved["low"], saved["high"]
            for number, slots in enumerate(before):
                slots[np.flatnonzero(self._leading())] = saved[str(number)]
        pair = jax.tree.unflatten(tree, before), jax.tree.unflatten(tree, after)
        self._before, self._after = jax.device_put(pair, self.device)

    def save(self) -> Arrays:
        """The leaders' states, at the end of the last whole chunk."""
        live = np.flatnonzero(self._leading())
        leaves = jax.tree.leaves(self._before)
        arrays = {str(number): np.asarray(slots)[live] for number, slots in enumerate(leaves)}
        return {"leaders": self.leaders, "low": self.low, "high": self.high, **arrays}

    def play(self, chunk: Chunk, stored: np.ndarray, poll: Callable[[], None]) -> Arrays:
        """Play a chunk, and return (setting, replication, stored row) values.

        The leaders run first. A rate whose choices diverged in this chunk is then rerun from the
        state that it shared at the chunk's start. Nothing is kept until `commit`.
        """
        found: Arrays = {}
        leaders = self.leaders
        self._run(self._leading(), found, chunk, stored, poll)
        diverged = sharing.diverged(leaders, self.alphas, found["/high"])
        if diverged.any():
            self._run(diverged, found, chunk, stored, poll)
            leaders = sharing.regroup(leaders, diverged, self.alphas, found["/high"])
        rows = np.arange(len(leaders))[:, None]
        found = {name: values[rows, leaders] for name, values in found.items()}
        self._next = leaders, found.pop("/low"), found.pop("/high")
        check_runs(self.job, self.indices, chunk, stored, found.pop("/sound"), found["regret"])
        return {name: values.swapaxes(0, 1) for name, values in found.items()}

    def commit(self) -> None:
        """Make the chunk that was just played the one to go on from."""
        self.leaders, self.low, self.high = self._next
        self._before, self._after = self._after, self._before

    def _leading(self) -> np.ndarray:
        return self.leaders == np.arange(len(self.indices))

    def _run(
        self,
        runs: np.ndarray,
        found: Arrays,
        chunk: Chunk,
        stored: np.ndarray,
        poll: Callable[[], None],
    ) -> None:
        places = np.argwhere(runs).astype(np.int32)
        play = self.program.executable()
        self.simulated += len(places)
        for first in range(0, len(places), self.width):
            poll()
            tile = places[first : first + self.width]
            self._after, report = play(self._before, self._after, self._lanes(tile), chunk, stored)
            jax.block_until_ready(report)
            extras = {"/low": report.low, "/high": report.high, "/sound": report.sound}
            for name, values in {**report.values, **extras}.items():
                if name not in found:
                    found[name] = np.zeros(runs.shape + values.shape[1:], values.dtype)
                found[name][tile[:, 0], tile[:, 1]] = np.asarray(values)[: len(tile)]

    def _lanes(self, tile: np.ndarray) -> Lanes:
        """The lanes for the (replication, setting) pairs of `tile`, padded with its last."""
        lane, count = np.arange(self.width), len(self.indices)
        rows, settings = tile[np.minimum(lane, len(tile) - 1)].T
        source = rows * count + self.leaders[rows, settings]
        target = np.where(lane < len(tile), rows * count + settings, self.slots)
        policies = jax.tree.map(lambda x: x[settings], self.policies)
        indices: Any = (np.asarray(x, np.int32) for x in (rows, source, target))
        return Lanes(policies, *indices)
