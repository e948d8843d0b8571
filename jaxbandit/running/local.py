"""Computing what a results folder lacks, on this machine."""

import contextlib
import signal
import threading
from collections.abc import Iterator

import numpy as np

from jaxbandit.engine import devices
from jaxbandit.engine.job import Arrays, Job
from jaxbandit.engine.workers import Sink, run_jobs
from jaxbandit.experiments.experiment import Experiment
from jaxbandit.experiments.identity import fingerprint
from jaxbandit.running.plan import Shard, plan
from jaxbandit.running.progress import Progress, say
from jaxbandit.store.folder import Store
from jaxbandit.store.manifest import Manifest
from jaxbandit.store.shards import Cells


class Terminated(SystemExit):
    """SIGTERM arrived. Every job under way has a checkpoint."""


def compute(
    experiment: Experiment,
    store: Store,
    shard: Shard,
    device: str,
    progress: bool | None,
    checkpoint_seconds: float,
) -> None:
    """Run the shard's missing runs into `store`, whose manifest covers `experiment` already."""
    hardware, workers = devices.find(device)
    manifest = experiment._manifest(hardware.name)
    jobs = plan(experiment, hardware, shard, store.done(manifest))
    if not jobs:
        return
    runs = sum(job.runs for job in jobs)
    precisions = " and ".join(sorted({job.dtype for job in jobs}))
    say(f"Computing {runs:,} runs on {hardware.name}, in {precisions}.", progress)
    with Progress(runs * experiment.horizon, progress) as bar, _sigterm_raises():
        run_jobs(jobs, hardware, workers, _StoreSink(store, manifest, bar, checkpoint_seconds))


class _StoreSink(Sink):
    def __init__(self, store: Store, manifest: Manifest, bar: Progress, seconds: float) -> None:
        self.store, self.manifest, self.bar = store, manifest, bar
        self.checkpoint_seconds = seconds

    def progress(self, decisions: int) -> None:
        self.bar.add(decisions)

    def tick(self) -> None:
        self.bar.draw()

    def finish(self, job: Job, arrays: Arrays) -> None:
        self.store.add(_cells(job), [entry.label for entry in job.entries], self.manifest, arrays)

    def checkpoint(self, job: Job, arrays: Arrays) -> None:
        self.store.save_checkpoint(_cells(job), {"maker": self._maker(job), **arrays})

    def restore(self, job: Job) -> Arrays | None:
        saved = self.store.load_checkpoint(_cells(job))
        return saved if saved is not None and saved.get("maker") == self._maker(job) else None

    def _maker(self, job: Job) -> np.ndarray:
        """A checkpoint is raw engine state: it serves only the same software and chunks."""
        return np.array(fingerprint([self.manifest.software, job.tiling.rounds, job.tiling.window]))


def _cells(job: Job) -> Cells:
    return Cells([entry.id for entry in job.entries], job.replications)


@contextlib.contextmanager
def _sigterm_raises() -> Iterator[None]:
    """Let SIGTERM unwind as Ctrl-C does, so that the workers checkpoint."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def handler(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_IGN)  # schedulers repeat it
        raise Terminated(128 + number)

    previous = signal.signal(signal.SIGTERM, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL if previous is None else previous)
