"""Computing what a results folder lacks, on this machine."""

import contextlib
import dataclasses
import signal
import threading
from collections.abc import Iterator, Sequence

from tqdm import tqdm

from jaxbandit.engine import devices
from jaxbandit.engine.job import Arrays, Doubts, Job
from jaxbandit.engine.simulation import Sink, run_jobs
from jaxbandit.experiments.prepared import software_hash
from jaxbandit.experiments.progress import progress_bar, say
from jaxbandit.store.folder import Store
from jaxbandit.store.manifest import Manifest, software
from jaxbandit.store.shards import Cells


class Terminated(SystemExit):
    """SIGTERM arrived. Every job under way has a checkpoint."""


def compute(
    jobs: Sequence[Job],
    store: Store,
    manifest: Manifest,
    device: str,
    progress: bool | None,
    checkpoint_seconds: float,
) -> None:
    """Run `jobs` into `store`, which has been claimed for `manifest`."""
    if not jobs:
        return
    hardware, workers = devices.find(device)
    where = described(hardware)
    manifest = dataclasses.replace(manifest, device=where, software=software())
    runs = sum(job.runs for job in jobs)
    precisions = " and ".join(sorted({job.dtype for job in jobs}))
    say(f"Computing {runs:,} runs on {where}, in {precisions}.", progress)
    with progress_bar(runs * jobs[0].horizon, progress) as bar, _sigterm_raises():
        run_jobs(jobs, hardware, workers, _StoreSink(store, manifest, bar, checkpoint_seconds))


def described(hardware: devices.Hardware) -> str:
    """Where runs compute, and on a CPU, whether with the kernels."""
    return f"{hardware.name} {hardware.kernels}" if hardware.is_cpu else hardware.name


class _StoreSink(Sink):
    def __init__(self, store: Store, manifest: Manifest, bar: tqdm, seconds: float) -> None:
        self.store, self.manifest, self.bar = store, manifest, bar
        self.checkpoint_seconds = seconds
        self.stored = {entry["label"]: entry for entry in manifest.settings}

    def progress(self, decisions: int) -> None:
        self.bar.update(decisions)

    def finish(self, job: Job, arrays: Arrays, doubts: Doubts) -> None:
        labels = [entry.label for entry in job.settings]
        cells = self._cells(job)._replace(doubts=[doubts[label] for label in labels])
        self.store.add(cells, labels, self.manifest, arrays)

    def checkpoint(self, job: Job, arrays: Arrays) -> None:
        self.store.checkpoints.save(self._cells(job), _maker(job), arrays)

    def restore(self, job: Job) -> Arrays | None:
        return self.store.checkpoints.load(self._cells(job), _maker(job))

    def _cells(self, job: Job) -> Cells:
        own = [self.stored[entry.label] for entry in job.settings]
        return Cells([x["id"] for x in own], [x["marks"][-1] for x in own], job.replications)


def _maker(job: Job) -> str:
    """A checkpoint is raw engine state. It serves only the same software and plan, at any width.

    A fast path leaves the plain state after each chunk, so it does not matter which one made it.
    """
    shape = job.shape._replace(replications=0, width=0, memory=0, slots=0, host=0)
    return repr([software_hash(), shape, job.setting_groups, [x.batcher for x in job.settings]])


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
