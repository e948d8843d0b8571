"""What a run asks of Slurm, and the submitit executor that asks for it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxbandit.core import limits
from jaxbandit.core.checks import COUNT, Range
from jaxbandit.core.machine import environment
from jaxbandit.errors import InputError, import_extra

_LOG_LEVEL = "SUBMITIT_LOG_LEVEL"
_OURS = ("array", "output", "error", "signal", "time")
# With these, sbatch would not hand a job's id straight back.
_NO_ID = ("parsable", "quiet", "test-only", "wait", "wrap")
# A job is one process. More would each compute the same runs.
_ONE_PROCESS = ("nodes", "ntasks", "ntasks-per-node", "ntasks-per-gpu")
_GPUS = ("gpus", "gpus-per-node", "gpus-per-socket", "gpus-per-task")
# Each group has several ways to ask for one thing.
_RIVALS = (
    _GPUS,
    ("mem", "mem-per-cpu", "mem-per-gpu"),
    ("cpus-per-task", "cpus-per-gpu"),
    ("requeue", "no-requeue"),
)
# sbatch reads --some-option from SBATCH_SOME_OPTION, except for these.
_VARIABLES = {
    "array": "SBATCH_ARRAY_INX",
    "bb": "SBATCH_BURST_BUFFER",
    "clusters": "SLURM_CLUSTERS",
    "cpu-freq": "SBATCH_CPU_FREQ_REQ",
    "hint": "SLURM_HINT",
    "mem": "SBATCH_MEM_PER_NODE",
    "switches": "SBATCH_REQ_SWITCH",
    "time": "SBATCH_TIMELIMIT",
}
_NAMES = {
    *(*_OURS, *_NO_ID, *_ONE_PROCESS, *_VARIABLES, *(x for group in _RIVALS for x in group)),
    *("account", "constraint", "export", "gres", "job-name", "partition", "qos", "reservation"),
}
# What Slurm tells a job of itself. The srun of another job would take it for its own options.
_OF_A_JOB = ("SLURM_", "SLURMD_", "SRUN_", "SBATCH_MEM_BIND", "PMI_", "PMIX_", "CUDA_VISIBLE_")
_OF_THE_SITE = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT")


@dataclass(frozen=True, kw_only=True)
class Slurm:
    """What each job of the array asks for. Where the cluster allows it, a stopped job requeues.

    Args:
        partition: defaults to the cluster's.
        gpus: GPUs for each job. With any, a job that finds none fails.
        cpus: cores for each job. Defaults to the cluster's.
        minutes: the time limit of one attempt.
        options: any other sbatch options, such as {"mem": "8G", "exclusive": True}. False leaves
            one out, and {"requeue": False} is no-requeue.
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
        _asked(self)


def _asked(slurm: Slurm) -> dict[str, Any]:
    """The sbatch options that the user has given, in either way, under their full names."""
    asked: dict[str, Any] = {}
    for given, value in slurm.options.items():
        name = _checked(given, value)
        if value is False:  # sbatch has no such value
            if name != "requeue":
                continue
            name, value = "no-requeue", True
        if str(asked.setdefault(name, value)) != str(value):
            raise InputError(f"The sbatch option {name!r} has two values. Give one of them.")
    if "requeue" in asked and "no-requeue" in asked:
        raise InputError("The sbatch options requeue and no-requeue clash. Give one of them.")
    for argument, name, value in (
        ("partition", "partition", slurm.partition),
        ("cpus", "cpus-per-task", slurm.cpus),
        ("gpus", "gpus-per-node", slurm.gpus),
    ):
        if not value:
            continue
        own = str(asked.setdefault(_checked(name, value), value))
        # The option may add the kind of GPU, as in a100:2.
        if (own.rpartition(":")[2] if argument == "gpus" else own) != str(value):
            raise InputError(f"{argument} and the sbatch option {name} differ. Give one of them.")
    cores = asked.get("cpus-per-task", 1)
    COUNT("cpus-per-task", int(cores) if str(cores).isdecimal() else cores)
    return asked


def _checked(given: str, value: Any) -> str:
    """The option's full name, if it may be set. sbatch also takes the start of a name."""
    name = given.replace("_", "-")
    if not (name.replace("-", "").isalnum() and name.isascii() and str(value).isprintable()):
        raise InputError(
            f"An sbatch option needs a plain name and a value on one line; got "
            f"{given!r} = {value!r}."
        )
    longer = [x for x in _NAMES if x.startswith(name)]
    name = longer[0] if len(longer) == 1 else name
    if name in _OURS:
        hint = " Give the time limit in minutes instead." if name == "time" else ""
        raise InputError(f"jaxbandit sets the sbatch option {name!r} itself.{hint}")
    if name in _NO_ID:
        raise InputError(
            f"With the sbatch option {name!r}, jaxbandit cannot follow its jobs. Leave it out."
        )
    if name in _ONE_PROCESS and str(value) != "1":
        raise InputError(
            f"Each job is one process, so the sbatch option {name!r} can only be 1. For "
            "more jobs, use tasks (--tasks); for more cores in each, cpus (--cpus)."
        )
    return name


def clusters_of(slurm: Slurm) -> str:
    """The other clusters that the array may go to, or "" for this one."""
    preset = os.environ.get("SLURM_CLUSTERS") or os.environ.get("SBATCH_CLUSTERS", "")
    return str(_asked(slurm).get("clusters", preset))


def hidden_from_sbatch(slurm: Slurm, device: str) -> list[str]:
    """The environment variables that must not reach sbatch, nor through it the jobs."""
    asked = _asked(slurm)
    # A variable overrides a line of the script, which is where submitit puts every option.
    names = {*asked, *_OURS, *_NO_ID, "clusters"}
    names.update(*(group for group in _RIVALS if asked.keys() & group))
    hidden = [f"SBATCH_{name.upper().replace('-', '_')}" for name in names]
    hidden += [_VARIABLES[name] for name in names & _VARIABLES.keys()]
    if "SLURM_JOB_ID" in os.environ:
        hidden += [x for x in os.environ if x.startswith(_OF_A_JOB) and x not in _OF_THE_SITE]
    on_gpu = device == "gpu" or asked.keys() & _GPUS or "gpu" in str(asked.get("gres"))
    if on_gpu:  # these keep JAX off the login node's cards
        hidden += [x for x in ("JAX_PLATFORMS", "JAX_PLATFORM_NAME") if os.environ.get(x) == "cpu"]
        if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
            hidden.append("CUDA_VISIBLE_DEVICES")
    return hidden


def _import_submitit() -> Any:
    """Left to itself, the import reconfigures logging, which closes all the user's handlers."""
    with environment({_LOG_LEVEL: os.environ.get(_LOG_LEVEL) or "NOCONFIG"}):
        return import_extra("submitit", "slurm")


def make_executor(slurm: Slurm, folder: Path) -> Any:
    """A submitit executor that logs to `folder`/slurm. Nothing is written or submitted yet."""
    submitit = _import_submitit()
    logs = str(folder.absolute() / "slurm")
    if not logs.isprintable() or set(logs) & set("%\\"):
        raise InputError(f"Slurm reads '%' and '\\' in a path as patterns. Rename {folder}.")
    try:
        executor = submitit.SlurmExecutor(logs, max_num_timeout=10_000)
    except RuntimeError:
        raise InputError(
            "Slurm's commands are not on this machine. Submit from a login node, or start the "
            "shards I/N with another scheduler."
        ) from None
    options = _asked(slurm)
    if "no-requeue" not in options:
        options["requeue"] = True
    if clusters := clusters_of(slurm):
        options["clusters"] = clusters
    # srun inherits sbatch's --export, which would drop what submitit's script has set. Since
    # Slurm 22.05, it does not inherit --cpus-per-task.
    step = {"export": "ALL", "cpus-per-task": options.get("cpus-per-task")}
    executor.update_parameters(
        job_name=options.pop("job-name", "jaxbandit"),
        srun_args=[f"--{name}={value}" for name, value in step.items() if value],
        array_parallelism=int(limits.PARTS.most),  # or submitit lets only 256 run at once
        wckey=None,  # some clusters refuse submitit's
        time=slurm.minutes,
        signal_delay_s=min(90, 15 * slurm.minutes),
        additional_parameters=options,
    )
    return executor
