"""Running tasks as a Slurm array, through submitit."""

import os
import subprocess
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxbandit.base.checks import COUNT, Range
from jaxbandit.errors import InputError, SimulationError, import_extra
from jaxbandit.running.executors import Task
from jaxbandit.running.local import Terminated
from jaxbandit.running.progress import Progress, say
from jaxbandit.store.folder import Store
from jaxbandit.store.manifest import Manifest

_LOG_LEVEL = "SUBMITIT_LOG_LEVEL"
_OURS = ("array", "output", "error", "signal", "time")


@dataclass(frozen=True, kw_only=True)
class Slurm:
    """What each job of the array asks for. Jobs requeue on pre-emption and on time-out.

    Args:
        partition: defaults to the cluster's.
        gpus: GPUs for each job. With any, a job that finds none fails.
        cpus: cores for each job. Defaults to the cluster's.
        minutes: the time limit of one attempt.
        options: any other sbatch options, such as {"mem": "8G", "exclusive": True}.
        wait: whether to wait until the array has ended.
    """

    partition: str | None = None
    gpus: int = 0
    cpus: int | None = None
    minutes: int = 60
    options: Mapping[str, Any] = field(default_factory=dict)
    wait: bool = True

    def __post_init__(self) -> None:
        Range(0, whole=True)("gpus", self.gpus)
        COUNT("minutes", self.minutes)
        COUNT("cpus", 1 if self.cpus is None else self.cpus)
        for name, value in {"partition": self.partition or "", **self.options}.items():
            word = name.replace("-", "").replace("_", "")
            if not (word.isalnum() and word.isascii() and str(value).isprintable()):
                raise InputError(
                    f"An sbatch option needs a plain name and a value on one line; got "
                    f"{name!r} = {value!r}."
                )
            if name in _OURS:
                hint = " Give the time limit in minutes instead." if name == "time" else ""
                raise InputError(f"jaxbandit sets the sbatch option {name!r} itself.{hint}")


@dataclass(frozen=True)
class _Requeued:
    """A task as submitit wants it. The store has the checkpoints, so it restarts unchanged."""

    task: Task

    def __call__(self) -> None:
        while True:
            try:
                return self.task(progress=True)
            except Terminated:
                # Slurm sends SIGTERM ahead of a pre-emption. To exit now would count as a
                # failure, and the job would not be requeued.
                continue

    def checkpoint(self) -> Any:
        return import_extra("submitit.helpers", "slurm").DelayedSubmission(self)


def _import_submitit() -> Any:
    """Left to itself, the import reconfigures logging, which closes all the user's handlers."""
    before = os.environ.get(_LOG_LEVEL)
    os.environ[_LOG_LEVEL] = before or "NOCONFIG"
    try:
        return import_extra("submitit", "slurm")
    finally:
        if before is None:  # the jobs inherit this environment, and should keep their logs
            del os.environ[_LOG_LEVEL]


def make_executor(slurm: Slurm, folder: Path) -> Any:
    """A submitit executor that logs to `folder`/slurm. Nothing is written or submitted yet."""
    submitit = _import_submitit()
    logs = str(folder.absolute() / "slurm")
    if not logs.isprintable() or set(logs) & set("%\\"):
        raise InputError(f"Slurm reads '%' and '\\' in a path as patterns. Rename {folder}.")
    try:
        executor = submitit.SlurmExecutor(logs, max_num_timeout=10_000, max_pickle_size_gb=1e3)
    except RuntimeError:
        raise InputError(
            "Slurm's commands are not on this machine. Submit from a login node, or start the "
            "shards I/N with another scheduler."
        ) from None
    executor.update_parameters(
        job_name="jaxbandit",
        partition=slurm.partition,
        gpus_per_node=slurm.gpus or None,
        cpus_per_task=slurm.cpus,
        # Since Slurm 22.05, srun does not inherit this from sbatch.
        srun_args=[f"--cpus-per-task={slurm.cpus}"] if slurm.cpus else None,
        time=slurm.minutes,
        signal_delay_s=min(90, 15 * slurm.minutes),
        additional_parameters={"requeue": True, **slurm.options},
    )
    return executor


def run_array(
    slurm: Slurm, tasks: list[Task], store: Store, manifest: Manifest, progress: bool | None
) -> None:
    """Submit `tasks`, and wait for their runs if `slurm.wait`."""
    executor = make_executor(slurm, store.folder)
    try:
        jobs = executor.submit_array([_Requeued(task) for task in tasks])
    except import_extra("submitit.core.utils", "slurm").FailedJobError as error:
        raise InputError(f"sbatch refused the job: {str(error).strip()}") from None
    array = jobs[0].job_id.partition("_")[0]
    say(
        f"Submitted Slurm job {array} with {len(jobs)} task(s); logs are in {executor.folder}. "
        f"It goes on without this process; `scancel {array}` stops it.",
        progress,
    )
    if not slurm.wait:
        return
    started = time.monotonic()
    with Progress(manifest.runs, progress, "runs") as bar:
        while True:
            queued = _is_queued(array)
            bar.count = int(store.done(manifest).sum())
            bar.draw()
            if bar.count == bar.total or not queued:
                break
            time.sleep(min(30, 1 + (time.monotonic() - started) / 30))
    if bar.count < bar.total:
        raise SimulationError(
            f"Slurm job {array} has ended with {bar.total - bar.count:,} runs missing. What is "
            f"finished is kept; submit again to go on.\n{_last_words(jobs)}"
        )
    for job in jobs:
        job.paths.submitted_pickle.unlink(missing_ok=True)  # each holds a copy of the data


def _is_queued(array: str) -> bool:
    """Asks squeue, as submitit's own sacct needs accounting, which some clusters lack."""
    command = ["squeue", "--noheader", "--format=%i", f"--jobs={array}"]
    answer = subprocess.run(command, capture_output=True, text=True, check=False)
    if answer.returncode:  # a job that Slurm has forgotten, or a controller that is busy
        return "Invalid job id" not in answer.stderr
    return bool(answer.stdout.strip())


def _last_words(jobs: list[Any]) -> str:
    logs = [(job.paths.stderr, job.stderr() or "") for job in jobs]
    path, text = max(logs, key=lambda log: ("Traceback" in log[1], "error" in log[1].lower()))
    return f"{path} ends:\n" + "\n".join(text.strip().splitlines()[-8:])
