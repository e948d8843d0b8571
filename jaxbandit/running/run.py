"""Running an experiment into a folder: here, as one shard, on an executor, or on Slurm."""

import os
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from jaxbandit.base.checks import COUNT, NON_NEGATIVE
from jaxbandit.engine import devices
from jaxbandit.errors import InputError, size_text
from jaxbandit.experiments.experiment import Experiment
from jaxbandit.experiments.toml import read_experiment
from jaxbandit.results import results
from jaxbandit.results.grid import stored_bytes
from jaxbandit.running import local
from jaxbandit.running.executors import make_tasks, run_on
from jaxbandit.running.plan import Shard, plan
from jaxbandit.running.progress import say
from jaxbandit.running.slurm import Slurm, make_executor, run_array
from jaxbandit.store.folder import Folder, Store
from jaxbandit.store.manifest import Manifest, check_grows
from jaxbandit.store.resources import check_disk, check_memory


def run(
    experiment: Experiment | Folder,
    out: Folder,
    *,
    device: str = "auto",
    shard: str | tuple[int, int] | None = None,
    executor: Executor | None = None,
    slurm: Slurm | None = None,
    tasks: int = 8,
    checkpoint_seconds: float = 60.0,
    progress: bool | None = None,
    load: bool = True,
) -> Any:
    """Compute the runs that the folder `out` lacks, and return its `Results`.

    The same call resumes after any interruption. More replications, values, policies or
    environments extend the folder; a different experiment is refused.

    Args:
        experiment: an `Experiment`, or the path of an experiment file.
        device: "cpu", "gpu", or "auto" for JAX's default. A GPU that is not there is an error.
        shard: "I/N" or (I, N), to compute only part I of N, counted from 0.
        executor: any `concurrent.futures` executor whose workers can see `out`.
        slurm: a `Slurm`, to submit an array.
        tasks: how many parts an executor or Slurm is given.
        checkpoint_seconds: how often a job under way is saved.
        progress: whether to show a progress bar. Left out: in a terminal or a notebook.
        load: False returns None, for results that are too large for memory.
    """
    launch = Launch(device, shard, executor, slurm, tasks, checkpoint_seconds, progress)
    launch.compute(launch.claim(experiment, out, to_load=load), out)
    return results.load(out) if load else None


@dataclass(frozen=True)
class Launch:
    """Where and how to run; the fields are the arguments of `run`."""

    device: str = "auto"
    shard: str | tuple[int, int] | None = None
    executor: Executor | None = None
    slurm: Slurm | None = None
    tasks: int = 8
    checkpoint_seconds: float = 60.0
    progress: bool | None = None

    def __post_init__(self) -> None:
        devices.check_device(self.device)
        Shard.parse(self.shard)
        COUNT("tasks", self.tasks)
        NON_NEGATIVE("checkpoint_seconds", self.checkpoint_seconds)
        if sum(way is not None for way in (self.shard, self.executor, self.slurm)) > 1:
            raise InputError(
                "shard, executor and slurm are three ways to split the work. Give one."
            )

    def claim(
        self, given: Experiment | Folder, out: Folder, *, to_load: bool = False
    ) -> Experiment:
        """Make `out` the folder of the experiment. Whatever is refused is refused before that."""
        store, shard = Store(out), Shard.parse(self.shard)
        if self.slurm is not None:
            make_executor(self.slurm, store.folder)
        # A process that only submits must not start a back end: it would take a GPU.
        hardware = devices.find(self.device)[0] if self._here else None
        where = hardware.name if hardware else f"{self._device} (see each shard)"
        experiment, manifest = _admit(given, store, where, shard)
        if to_load:
            check_memory(manifest, "Pass load=False, and use jb.report")
        if hardware:
            plan(experiment, hardware, shard)  # refuses a job that cannot fit
        store.claim(manifest)
        return experiment

    def compute(self, experiment: Experiment, out: Folder) -> None:
        """Compute what the claimed folder lacks."""
        store, progress, seconds = Store(out), self.progress, self.checkpoint_seconds
        # Many shards start at once, and each need not read what all the others have stored.
        done = store.done(experiment._manifest(""), verify=self.shard is None)
        for path in store.set_damaged_aside():
            say(f"A damaged shard is now {path}; its runs are computed again.", progress)
        if done.any():
            say(f"{store.folder} has {done.sum():,} of {done.size:,} runs already.", progress)
        if self._here:
            local.compute(
                experiment, store, Shard.parse(self.shard), self.device, progress, seconds
            )
        elif todo := make_tasks(experiment, store, done, self.tasks, self._device, seconds):
            if self.slurm is not None:
                run_array(self.slurm, todo, experiment, store, progress)
            elif self.executor is not None:
                run_on(self.executor, todo, experiment, store, progress)
        if self.shard is None and (self.slurm is None or self.slurm.wait):
            store.tidy()

    @property
    def _here(self) -> bool:
        return self.executor is None and self.slurm is None

    @property
    def _device(self) -> str:
        return "gpu" if self.slurm and self.slurm.gpus and self.device == "auto" else self.device


def dry_run(experiment: Experiment, out: Folder, device: str, shard: str | None) -> str:
    """What `run` would do on this machine. Nothing is written."""
    store, part = Store(out), Shard.parse(shard)
    hardware, _ = devices.find(device)
    experiment, manifest = _admit(experiment, store, hardware.name, part)
    done = store.done(manifest)
    jobs = plan(experiment, hardware, part, done)
    runs = sum(job.runs for job in jobs)
    lines = [
        f"Experiment: {len(done):,} settings × {manifest.replications:,} replications × "
        f"{experiment.horizon:,} rounds",
        f"Stored:     {done.sum():,} of {done.size:,} runs, in {store.folder}",
        f"To compute: {runs:,} runs, {runs * experiment.horizon:,} decisions, {len(jobs):,} jobs",
        f"Devices:    {hardware.name}",
        f"Disk:       {size_text(runs * stored_bytes(manifest))} more",
    ]
    for job in {(job.tiling, job.dtype, len(job.entries)): job for job in jobs}.values():
        shape = job.tiling
        lines.append(
            f"Job:        {len(job.entries):,} settings × {shape.replications:,} replications in "
            f"{job.dtype}; tiles of up to {shape.lanes:,} runs × {shape.rounds} rounds; about "
            f"{size_text(shape.memory)} of memory"
        )
    return "\n".join(lines)


def _admit(
    given: Experiment | Folder, store: Store, device: str, shard: Shard
) -> tuple[Experiment, Manifest]:
    """The experiment that the folder is to hold, unless it conflicts with it or cannot fit."""
    experiment = read_experiment(given) if isinstance(given, str | os.PathLike) else given
    if not isinstance(experiment, Experiment):
        raise InputError(f"run takes an Experiment, or the path of a file; got {given!r}.")
    old = store.manifest() if store.exists else None
    if old is not None:
        experiment = experiment._with_rates_of(old)
    manifest = experiment._manifest(device)
    runs = len(manifest.settings) * manifest.replications
    if old is not None:
        check_grows(old, manifest, store.folder)
        runs -= int(store.done(old).sum())
    check_disk(manifest, runs // shard.count, store.folder)
    return experiment, manifest
