"""Running tasks as a Slurm array, and waiting for it."""

import contextlib
import dataclasses
import re
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxbandit.base.machine import environment
from jaxbandit.errors import InputError, SimulationError, import_extra
from jaxbandit.experiments.identity import fingerprint
from jaxbandit.running.endings import explained
from jaxbandit.running.executors import Task
from jaxbandit.running.local import Terminated
from jaxbandit.running.process import configure
from jaxbandit.running.progress import progress_bar, say
from jaxbandit.running.slurm import Slurm, clusters_of, hidden_from_sbatch, make_executor
from jaxbandit.running.squeue import Array
from jaxbandit.store.folder import Store
from jaxbandit.store.manifest import Manifest
from jaxbandit.store.writing import write_whole

# Ours: the experiment with its data, and the id of the array that runs it.
_OURS = re.compile(r"experiment-[0-9a-f]{16}\.(pkl|job)")
# What submitit writes before it calls sbatch.
_UNSENT = re.compile(r"[0-9a-f]{32}\.pkl|\.submission_file_[0-9a-f]{32}\.sh")
# Reasons to wait that lie in the request itself, and so do not pass.
_NEVER_STARTS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|Max\w*PerJob|BadConstraints|Invalid|NeverSatisfied"
)


@dataclass(frozen=True)
class _Requeued:
    """A task as submitit wants it. The store has the checkpoints, so it restarts unchanged."""

    task: Task

    def __call__(self) -> None:
        configure(self.task.device)
        while True:
            try:
                return self.task.run(progress=True)
            except Terminated:
                # Slurm sends SIGTERM ahead of a pre-emption. To exit now would count as a
                # failure, and the job would not be requeued.
                continue

    def checkpoint(self) -> Any:
        return import_extra("submitit.helpers", "slurm").DelayedSubmission(self)


def run_array(
    slurm: Slurm, tasks: list[Task], store: Store, manifest: Manifest, progress: bool | None
) -> None:
    """Submit `tasks` unless an array is running them already, and wait if `slurm.wait`."""
    logs = store.folder.absolute() / "slurm"
    asked = fingerprint([manifest.replications, [entry["id"] for entry in manifest.settings]])
    record = logs / f"experiment-{asked}.job"
    if (array := Array.read(record)) and array.works_in(logs):
        news = f"Slurm job {array.id} is running this already, so nothing is submitted"
    else:
        array = Array(_submit(slurm, tasks, record.with_suffix(".pkl")), clusters_of(slurm))
        write_whole(record, array.record())
        news = f"Submitted Slurm job {array.id} with {len(tasks)} task(s)"
    say(
        f"{news}; logs are in {logs}. It goes on without this process; `{array.scancel}` stops it.",
        progress,
    )
    if not slurm.wait:
        return
    started, told = time.monotonic(), {"None"}
    with progress_bar(manifest.runs, progress, "runs") as bar:
        while True:
            queued = array.reasons()
            for reason in sorted(queued - told):
                say(f"Slurm job {array.id} is waiting: {reason}.", progress)
            told |= queued
            if queued and all(map(_NEVER_STARTS.search, queued)):
                raise InputError(
                    f"Slurm will never start job {array.id}: {min(queued)}. Stop it with "
                    f"`{array.scancel}`. Then ask for fewer minutes, cores or GPUs, or elsewhere."
                )
            missing = manifest.runs - int(store.done(manifest).sum())
            bar.update(manifest.runs - missing - bar.n)
            if not (missing and queued):
                break
            time.sleep(min(30, 1 + (time.monotonic() - started) / 30))
    if missing:
        raise SimulationError(
            f"Slurm job {array.id} has ended with {missing:,} runs missing. What is "
            f"finished is kept. {explained(array.endings(logs), logs, array.id)}"
        )


def tidy_arrays(folder: Path) -> None:
    """Once every run is stored, remove the copies of the experiment. The logs stay."""
    for path in (folder / "slurm").glob("experiment-*"):
        if _OURS.fullmatch(path.name):
            with contextlib.suppress(OSError):
                path.unlink()


def _submit(slurm: Slurm, tasks: list[Task], shared: Path) -> str:
    """The array's id. All its tasks read one copy of the experiment, written to `shared`."""
    logs, payload = shared.parent, tasks[0].payload
    assert isinstance(payload, bytes)
    before = set(logs.glob("*"))
    write_whole(shared, payload)
    calls = [_Requeued(dataclasses.replace(task, payload=shared)) for task in tasks]
    executor = make_executor(slurm, logs.parent)
    try:
        # submitit hands sbatch this process's environment, and takes no other.
        with environment(dict.fromkeys(hidden_from_sbatch(slurm, tasks[0].device))):
            return executor.submit_array(calls)[0].job_id.partition("_")[0]
    except import_extra("submitit.core.utils", "slurm").FailedJobError as error:
        for path in set(logs.glob("*")) - before:
            if path == shared or _UNSENT.fullmatch(path.name):
                path.unlink()
        raise InputError(f"sbatch refused the job: {str(error).strip()}") from None
