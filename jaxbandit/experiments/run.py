"""Running an experiment into a folder: here, as one part, on an executor, or on Slurm."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxbandit.core import limits
from jaxbandit.core.checks import COUNT, NON_NEGATIVE
from jaxbandit.engine import devices
from jaxbandit.engine.devices import check_plugins
from jaxbandit.engine.job import Job
from jaxbandit.errors import InputError, StoreError, shown
from jaxbandit.experiments import local
from jaxbandit.experiments.executors import make_tasks, run_on
from jaxbandit.experiments.experiment import Experiment, with_stored_rates
from jaxbandit.experiments.plan import Part, check_fits, plan
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.experiments.progress import say
from jaxbandit.experiments.recheck import recheck
from jaxbandit.experiments.slurm import Slurm, clusters_of, make_executor
from jaxbandit.experiments.slurm_array import check_array_size, run_array, tidy_arrays
from jaxbandit.experiments.toml import read_experiment
from jaxbandit.results import results
from jaxbandit.store.folder import Folder, Proof, Store
from jaxbandit.store.manifest import Manifest, check_disk, check_memory, check_runs
from jaxbandit.store.requests import grown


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
    environments extend the folder; a different experiment, or edited code, is refused.

    Args:
        experiment: an `Experiment`, or the path of an experiment file.
        device: "cpu", "gpu", or "auto" for JAX's default. A GPU that is not there is an error.
        shard: "I/N" or (I, N), to compute only part I of N, counted from 0.
        executor: any `concurrent.futures` executor whose workers can see `out`.
        slurm: a `Slurm`, to submit an array.
        tasks: how many parts an executor or Slurm is given.
        checkpoint_seconds: how often a job under way is saved.
        progress: whether to show a progress bar. By default, in a terminal or a notebook.
        load: False returns None, for results that are too large for memory.
    """
    launch = Launch(device, shard, executor, slurm, tasks, checkpoint_seconds, progress)
    launch.compute(launch.prepare(experiment, out, to_load=load))
    return results.load(out) if load else None


class Work(NamedTuple):
    """A request that has passed every check, and what its folder lacks."""

    prepared: Prepared
    store: Store
    manifest: Manifest
    prove: Proof
    done: np.ndarray  # (setting, replication)
    jobs: list[Job]  # none if other processes are to plan their own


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
        Part.parse(self.shard)
        COUNT("tasks", self.tasks)
        NON_NEGATIVE("checkpoint_seconds", self.checkpoint_seconds)
        if sum(way is not None for way in (self.shard, self.executor, self.slurm)) > 1:
            raise InputError(
                "shard, executor and slurm are three ways to split the work. Give one."
            )

    def prepare(
        self,
        given: Experiment | Folder,
        out: Folder,
        *,
        to_load: bool = False,
        pretend: devices.Hardware | None = None,
    ) -> Work:
        """Check the request against the folder and the machine, and plan it. Nothing is written.

        With `pretend`, it is only planned, for that hardware, and no stored run is checked.
        """
        store, part = Store(out), Part.parse(self.shard)
        experiment = read_experiment(given) if isinstance(given, str | os.PathLike) else given
        if not isinstance(experiment, Experiment):
            raise InputError(f"run takes an Experiment, or the path of a file; got {shown(given)}.")
        if self.slurm is not None:
            make_executor(self.slurm, store.folder)
            if self._device == "gpu":  # the jobs run this same Python
                check_plugins()
        # A process that only submits must not start a back end: it would take a GPU.
        hardware = pretend or (devices.find(self.device)[0] if self._here else None)
        old = store.manifest() if store.exists else None
        prepared = Prepared(experiment if old is None else with_stored_rates(experiment, old))
        manifest = prepared.manifest(
            hardware.name if hardware else f"{self._device} (see each shard)"
        )
        runs = manifest.runs
        if old is not None:
            grown(old, manifest, store.folder)
        check_disk(manifest, (runs - (old.runs if old else 0)) // part.count, store.folder)
        if to_load:
            check_memory(manifest, "Pass load=False, and use jb.report")
        check_runs(manifest)
        if hardware:
            check_fits(prepared, hardware)
        else:
            limits.PARTS.check("tasks", min(self.tasks, runs))
        if self.slurm is not None:
            check_array_size(min(self.tasks, runs), clusters_of(self.slurm))

        # Many parts start at once, and each need not read what all the others have stored.
        store.only = part.replications(prepared)
        checker = self.device if hardware else "cpu"
        prove = (
            (lambda *_: None)
            if pretend
            else partial(recheck, prepared, store, checker, self.progress)
        )
        manifest, _ = store.admit(prepared.with_code_hashes(manifest), prove)
        done = store.done(manifest)
        check_disk(manifest, part.missing(prepared, done), store.folder)
        jobs = plan(prepared, hardware, part, done) if hardware else []
        return Work(prepared, store, manifest, prove, done, jobs)

    def compute(self, work: Work, claimed: Callable[[Work], None] = lambda _: None) -> bool:
        """Compute what the folder lacks, and say whether it is complete.

        `claimed` is called once the folder is known to be the experiment's.
        """
        prepared, store, done = work.prepared, work.store, work.done
        part, progress, seconds = Part.parse(self.shard), self.progress, self.checkpoint_seconds
        try:
            manifest = store.claim(work.manifest, work.prove)
        except InputError as error:  # `prepare` had no objection
            raise InputError(
                f"Another process has just changed the folder. If it has added sieving rates, run "
                f"the same command again. {error}"
            ) from None
        claimed(work)
        for path in store.set_damaged_aside():
            say(f"A damaged shard is now {path}; its runs are computed again.", progress)
        if done.any() and self.shard is None:
            say(f"{store.folder} has {done.sum():,} of {done.size:,} runs already.", progress)
        if self._here:
            local.compute(work.jobs, store, manifest, self.device, progress, seconds)
        elif todo := make_tasks(prepared, store, manifest, done, self.tasks, self._device, seconds):
            if self.slurm is not None:
                run_array(self.slurm, todo, store, manifest, progress)
            elif self.executor is not None:
                run_on(self.executor, todo, prepared, store, manifest, progress)
        if self.slurm is not None and not self.slurm.wait and not done.all():
            return False
        if missing := part.missing(prepared, store.done(manifest)):
            raise StoreError(
                f"{missing:,} runs are missing from {store.folder} at the end: a shard was damaged "
                "or removed meanwhile. Check the disk, and run the same command again."
            )
        if self.shard is None:
            if store.manifest().runs == manifest.runs:  # or a larger request is still at work here
                store.tidy()
                tidy_arrays(store.folder)
            return True
        store.only = None
        return store.could_be_complete(manifest) and bool(store.done(manifest).all())

    @property
    def _here(self) -> bool:
        return self.executor is None and self.slurm is None

    @property
    def _device(self) -> str:
        return "gpu" if self.slurm and self.slurm.gpus and self.device == "auto" else self.device
