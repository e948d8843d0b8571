"""What a run asks of Slurm, and the submitit executor that asks for it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxbandit.base.checks import COUNT, Range
from jaxbandit.errors import InputError, import_extra

_LOG_LEVEL = "SUBMITIT_LOG_LEVEL"
_OURS = ("array", "output", "error", "signal", "time")
# A job is one process. More would each compute the same runs.
_ONE_PROCESS = ("nodes", "ntasks", "ntasks-per-node", "ntasks-per-gpu")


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
            if name.replace("_", "-") in _ONE_PROCESS and str(value) != "1":
                raise InputError(
                    f"Each job is one process, so the sbatch option {name!r} can only be 1. For "
                    "more jobs, use tasks (--tasks); for more cores in each, cpus (--cpus)."
                )
        _cores(self)


def _cores(slurm: Slurm) -> int | None:
    """The cores of a job, whether they are given as `cpus` or as sbatch's own option."""
    given = [x for name, x in slurm.options.items() if name.replace("_", "-") == "cpus-per-task"]
    numbers = (int(x) if str(x).isdecimal() else x for x in given)
    found = {COUNT("cpus-per-task", x) for x in numbers} | ({slurm.cpus} - {None})
    if len(found) > 1:
        raise InputError("cpus and the sbatch option cpus-per-task differ. Give one of them.")
    return next(iter(found), None)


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
    cores = _cores(slurm)
    executor.update_parameters(
        job_name="jaxbandit",
        partition=slurm.partition,
        gpus_per_node=slurm.gpus or None,
        cpus_per_task=cores,
        # Since Slurm 22.05, srun does not inherit this from sbatch.
        srun_args=[f"--cpus-per-task={cores}"] if cores else None,
        wckey=None,  # some clusters refuse submitit's
        time=slurm.minutes,
        signal_delay_s=min(90, 15 * slurm.minutes),
        additional_parameters={"requeue": True, **slurm.options},
    )
    return executor
