"""Running jobs on every core or accelerator, from Python threads.

XLA runs a compiled scan on one core, and releases the interpreter's lock while it does.
"""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

from jaxbandit.engine.arrays import Placed
from jaxbandit.engine.devices import Hardware
from jaxbandit.engine.job import Arrays, Doubts, Job
from jaxbandit.engine.programs import precision
from jaxbandit.engine.simulation import Simulation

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


def run_jobs(jobs: Sequence[Job], hardware: Hardware, devices: Sequence[Any], sink: Sink) -> None:
    """Run `jobs`, with a thread for each entry of `devices`.

    On an error or an interrupt, every thread stops after its current tile and checkpoints.
    """
    waiting: queue.SimpleQueue[Job] = queue.SimpleQueue()
    for job in jobs:
        waiting.put(job)
    if hardware.is_cpu:  # large jobs leave cores idle rather than run out of memory
        devices = devices[: max(1, hardware.memory // max(job.tiling.memory for job in jobs))]
    stop, placed = threading.Event(), Placed()

    def poll() -> None:
        if stop.is_set():
            raise _StoppedError

    def work(device: Any) -> None:
        while not stop.is_set():
            try:
                job = waiting.get_nowait()
            except queue.Empty:
                return
            with precision(job.dtype):
                _run(Simulation(job, device, placed), sink, poll)

    def only_compile(device: Any) -> None:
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
