"""Running jobs a chunk at a time, with a thread for each core or accelerator.

Progress, interrupts and checkpoints happen between chunks, since a callback from compiled code
would switch off JAX's compilation cache.

XLA runs a compiled scan on one core, and releases the interpreter's lock while it does.
"""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxbandit.engine.arrays import Placed, as_arrays, as_shapes
from jaxbandit.engine.chunk import Chunk
from jaxbandit.engine.devices import Device, Hardware
from jaxbandit.engine.draws import DrawLayout, Draws, draw_into, seed_words
from jaxbandit.engine.faults import doubts_about
from jaxbandit.engine.group import SettingGroup
from jaxbandit.engine.job import Arrays, Doubts, Job
from jaxbandit.engine.job_shape import jobs_on_each_gpu
from jaxbandit.engine.native_loop import NativeGroup
from jaxbandit.engine.programs import Program, precision
from jaxbandit.metrics.protocol import Metric


class Simulation:
    """A job in progress on one device. Use it inside `programs.precision(job.dtype)`."""

    def __init__(self, job: Job, device: Device, placed: Placed | None = None) -> None:
        self.job, self.device = job, device
        self.played = 0
        self.values: Arrays = {}
        self._spec = as_arrays(job.spec, job.dtype)
        spec, shape = job.spec, job.shape
        theta = any(setting.code.reads.theta for setting in job.settings)
        ranks = job.draw_shapes.shapes.ties is not None
        self.layout = DrawLayout.of(spec, shape.rounds, theta)._replace(ranks=ranks)
        # A short job is padded to the common shape, so that it needs no program of its own.
        rows = shape.rows or max(shape.replications, min(shape.fewest, 2))
        padded = np.resize(np.array(job.replications, np.uint32), rows)
        self._draws = job.draw_shapes.chunk(len(padded), shape.rounds)  # shapes, until `load`
        self._placed, self._keys = placed or Placed(), (seed_words(job.seed), padded)
        in_chunks = np.bincount((job.rounds - 1) // shape.rounds)
        self._most_stored = shape.rounds if shape.rows else in_chunks.max()
        self.setting_groups: list[SettingGroup] = []
        for members, leaders in job.setting_groups:
            kind = NativeGroup if job.settings[members[0]].native else SettingGroup
            self.setting_groups.append(kind(job, members, leaders, device))

    def prepare(self) -> tuple[Program, list[list[Program]]]:
        """The program that draws a chunk, and those of each group. None is compiled yet."""
        job, zero = self.job, np.int32(0)
        arguments = as_shapes(job.env, job.dtype), *self._keys, zero, zero, self._draws
        function = partial(draw_into, self.layout)
        source = job.code.source(job.shape.platform, job.kernels)
        draw = Program(function, self.layout, source, arguments, self.device, (5,))
        shapes = self.chunk(self._draws)[:2]
        return draw, [group.prepare(*shapes) for group in self.setting_groups]

    def compile(self) -> None:
        """Compile the job's programs. Workers that need the same ones each take another."""
        draw, plays = self.prepare()
        # Of several widths, only those that the run turns out to need are compiled, when it does.
        programs = [draw, *(own[0] for own in plays if len(own) == 1)]
        for waiting in (False, True):
            for each in programs:
                each.executable(wait=waiting)
        self._draw = draw.executable()

    def load(self, saved: Arrays | None = None) -> None:
        """Start from the first round, or from what `save` returned."""
        for number, group in enumerate(self.setting_groups):
            group.load(None if saved is None else _section(saved, f"group{number}"))
        empty = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), self._draws)
        self._draws = jax.device_put(empty, self.device)
        if saved is not None:
            self.played, self.values = int(saved["played"]), _section(saved, "values")

    def save(self) -> Arrays:
        """All that is needed to go on from the last whole chunk."""
        sections = {f"group{n}": group.save() for n, group in enumerate(self.setting_groups)}
        sections["values"] = self.values
        arrays = {f"{part}.{k}": x for part, named in sections.items() for k, x in named.items()}
        return {"played": np.array(self.played), **arrays}

    def advance(self, poll: Callable[[], None]) -> None:
        """Play the next chunk. If `poll` raises, the simulation stays as it was before it."""
        job = self.job
        env = self._placed.get(job.env, job.dtype, self.device)
        numbers = np.int32(self.played), np.int32(len(job.replications))
        self._draws = self._draw(env, *self._keys, *numbers, self._draws)
        chunk, stored, columns = self.chunk(self._draws)
        playing = [group for group in self.setting_groups if not group.known.stopped.all()]
        for group in playing:
            found, live = group.play(chunk, stored, poll), ~group.known.stopped
            for metric in job.metrics:
                values = found.values[metric.name]
                if metric.final:
                    self._keep(group, metric, live, values)
                    continue
                self._keep(
                    group, metric, live, values[:, :, : columns.stop - columns.start], columns
                )
                if found.stopped.any():  # filled in here, so it does not depend on the chunks
                    held, later = found.held[metric.name][:, :, None], slice(columns.stop, None)
                    self._keep(group, metric, found.stopped, held, later)
        for group in playing:
            group.commit()
        over = all(group.known.stopped.all() for group in playing)
        self.played = job.horizon if over else min(self.played + job.shape.rounds, job.horizon)

    def _keep(
        self,
        group: SettingGroup,
        metric: Metric,
        runs: np.ndarray,
        values: np.ndarray,
        *columns: slice,
    ) -> None:
        """Store `values` (replication, setting, ...) for the group's `runs`, which are a mask."""
        job, name = self.job, metric.name
        if name not in self.values:
            shape = [len(job.settings), len(job.replications), *[len(job.rounds)] * len(columns)]
            shape += metric.shape(job.lengths.get(name, 0))
            self.values[name] = np.full(shape, -1 if metric.integer else np.nan, values.dtype)
        vector = [slice(0, length) for length in metric.shape(values.shape[-1])]
        replications, settings = np.nonzero(runs)
        place: tuple[np.ndarray | slice, ...] = group.rows[settings], replications
        self.values[name][place + columns + tuple(vector)] = values[runs]

    def result(self) -> Arrays:
        """The stored variables; with a sieve, also the rates over which each run is unchanged."""
        sieved = np.array([setting.rate is not None for setting in self.job.settings])
        low, high = np.zeros((2, len(sieved), len(self.job.replications)), self.job.dtype)
        for group in self.setting_groups:
            low[group.rows] = np.minimum(group.known.low, group.alphas).T
            high[group.rows] = np.maximum(group.known.high, group.alphas).T
        low[~sieved] = high[~sieved] = np.nan
        return (
            {**self.values, "alpha_low": low, "alpha_high": high} if sieved.any() else self.values
        )

    def doubts(self) -> Doubts:
        found = {}
        for group in self.setting_groups:
            for place, setting in enumerate(self.job.settings[row] for row in group.rows):
                runs = group.known.doubtful[:, place], group.known.blind[:, place]
                found[setting.label] = doubts_about(setting, *runs)
        return found

    def chunk(self, draws: Draws) -> tuple[Chunk, np.ndarray, slice]:
        """The next chunk, its rows to store (padded to a fixed number), and where they belong."""
        job, length = self.job, self.job.shape.rounds
        columns = slice(*np.searchsorted(job.rounds - 1, [self.played, self.played + length]))
        rows = job.rounds[columns] - 1 - self.played
        stored = np.pad(rows, (0, int(self._most_stored) - len(rows))).astype(np.int32)
        wanted = np.zeros(length, bool)
        wanted[rows] = True
        numbers: Any = (np.int32(self.played), np.int32(job.horizon), wanted)
        return Chunk(draws, self._spec, *numbers), stored, columns


def _section(arrays: Arrays, part: str) -> Arrays:
    prefix = f"{part}."
    return {k.removeprefix(prefix): x for k, x in arrays.items() if k.startswith(prefix)}


_MOST_HELPERS = 3  # a job seldom has more programs to compile


class Sink:
    """Where a job's results and checkpoints go. The workers call all but `meanwhile`."""

    checkpoint_seconds: float | None = None  # None: keep no checkpoints

    def finish(self, job: Job, arrays: Arrays, doubts: Doubts) -> None:
        raise NotImplementedError

    def progress(self, decisions: int) -> None:
        """`decisions` more are made."""

    def meanwhile(self) -> None:
        """Called once, from the thread that waits, while the first programs compile."""

    def restore(self, job: Job) -> Arrays | None:
        """The job's last checkpoint, if it has one."""
        return None

    def checkpoint(self, job: Job, arrays: Arrays) -> None:
        """Keep `arrays` for `restore`."""


class _StoppedError(Exception):
    """Another thread has failed, or the user has interrupted."""


def run_jobs(
    jobs: Sequence[Job], hardware: Hardware, devices: Sequence[Device], sink: Sink
) -> None:
    """Run `jobs`, with a thread for each of `devices`.

    On an error or an interrupt, every thread stops after its current batch and checkpoints.
    """
    waiting: queue.SimpleQueue[Job] = queue.SimpleQueue()
    for job in jobs:
        waiting.put(job)
    if hardware.is_cpu:  # large jobs leave cores idle rather than run out of memory
        devices = devices[: max(1, hardware.memory // max(job.shape.memory for job in jobs))]
    else:
        devices = [*devices] * jobs_on_each_gpu([job.shape for job in jobs], hardware)
    stop, placed = threading.Event(), Placed()

    def poll() -> None:
        if stop.is_set():
            raise _StoppedError

    def work(device: Device) -> None:
        while not stop.is_set():
            try:
                job = waiting.get_nowait()
            except queue.Empty:
                return
            with precision(job.dtype):
                _run(Simulation(job, device, placed), sink, poll)

    def only_compile(device: Device) -> None:
        with precision(jobs[0].dtype):
            Simulation(jobs[0], device).compile()

    with ThreadPoolExecutor(len(devices), thread_name_prefix="jaxbandit") as pool:
        try:
            pending = {pool.submit(work, device) for device in devices[: len(jobs)]}
            spare = devices[len(jobs) :][:_MOST_HELPERS] if hardware.is_cpu else ()
            pending |= {pool.submit(only_compile, device) for device in spare}
            sink.meanwhile()
            while pending:
                # The timeout lets signal handlers run on every platform.
                done, pending = wait(pending, timeout=0.2, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
        finally:
            stop.set()


def _run(simulation: Simulation, sink: Sink, poll: Callable[[], None]) -> None:
    job = simulation.job
    simulation.compile()
    simulation.load(sink.restore(job))
    saved, saved_at = simulation.played, time.monotonic()
    sink.progress(job.runs * saved)
    interval = sink.checkpoint_seconds
    try:
        while (before := simulation.played) < job.horizon:
            if interval is not None and before > saved and time.monotonic() >= saved_at + interval:
                sink.checkpoint(job, simulation.save())
                saved, saved_at = before, time.monotonic()
            simulation.advance(poll)
            sink.progress(job.runs * (simulation.played - before))
    except _StoppedError:
        if interval is not None and simulation.played > saved:
            sink.checkpoint(job, simulation.save())
        return
    sink.finish(job, simulation.result(), simulation.doubts())
