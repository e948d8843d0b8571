"""The flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Env = Annotated[
    str,
    Option(
        metavar="NAME",
        help="The problem: a name such as scenario-1, scenario-2 or k-armed; your own class as "
        "module:object; or a table or log, such as data.csv.",
    ),
]
File = Annotated[
    Path | None,
    Argument(metavar="[EXPERIMENT.toml]", help="An experiment file, in place of --env."),
]
OptionalEnv = Annotated[str | None, Env.__metadata__[0]]  # type: ignore[attr-defined]
Out = Annotated[Path, Option(metavar="DIR", help="The results folder. Running again resumes.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="A results folder.")]
Radius = Annotated[
    str,
    Option(
        metavar="R",
        help="How wide the confidence intervals are, in posterior standard deviations. A number, "
        "or a formula's name: rho (the paper's), rho_prime, rho_double_prime, eta, eta_prime, "
        "logdet, logdet_tail, mixture or logdet:DELTA. A list, such as 1,2,rho, runs each.",
    ),
]
Model = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="What the policies learn with: ridge (the default), mixture, logistic, lasso, kernel "
        "or module:object. Arguments follow inside quotes, as in 'lasso penalty=0.1,0.4'.",
    ),
]
Horizon = Annotated[
    int | None,
    Option(metavar="T", help="Rounds in a run. Default: 10000, or one pass over the data."),
]
Replications = Annotated[
    int, Option(metavar="N", help="How many times each policy is run, on fresh random draws.")
]
Seed = Annotated[
    int, Option(metavar="S", help="The random seed. The same seed gives the same draws.")
]
Dtype = Annotated[
    str | None,
    Option(metavar="D", help="float32 or float64. Default: float32 if it is accurate enough."),
]
Device = Annotated[str, Option(metavar="KIND", help="cpu, gpu, or auto for JAX's default.")]
Band = Annotated[
    str,
    Option(
        metavar="KIND",
        help="The band around each curve over time: se (2 standard errors), sd (2 standard "
        "deviations), ci (95% confidence) or quantile (10% to 90% of the runs).",
    ),
]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
DryRun = Annotated[bool, Option("--dry-run", help="Print the plan, and run nothing.")]
Card = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="With --dry-run: compile for an a100 or an h100, and count its kernels. Needs no GPU.",
    ),
]
CheckpointSeconds = Annotated[
    float, Option(metavar="S", help="Seconds between saves of unfinished work.")
]

Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="Any argument of the environment, such as noise_sd=0.5. A list, such as dim=10,40, "
        "sweeps it. Can be repeated.",
    ),
]
Delay = Annotated[
    str | None, Option(metavar="N", help="Rounds until a reward arrives. A list sweeps it.")
]
Batch = Annotated[
    str | None, Option(metavar="N", help="Rounds between a policy's updates. A list sweeps it.")
]

Label = Annotated[
    str | None, Option(metavar="COLUMN", help="For a table: the column with each row's right arm.")
]
Rewards = Annotated[
    str | None, Option(metavar="COLUMNS", help="For a table: a reward column for each arm, a,b,c.")
]
Arm = Annotated[
    str | None, Option(metavar="COLUMN", help="For a log: the column with the arm that was chosen.")
]
Reward = Annotated[
    str | None,
    Option(metavar="COLUMN", help="For a log: the column with the reward that it earned."),
]
Propensity = Annotated[
    str | None,
    Option(metavar="COLUMN", help="For a log: the column with the probability of that choice."),
]
Costs = Annotated[
    str | None, Option(metavar="COLUMNS", help="In place of --rewards, if less is better.")
]
Cost = Annotated[
    str | None, Option(metavar="COLUMN", help="In place of --reward, if less is better.")
]
Estimator = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="For a log: how to estimate the reward. One of rejection (the default), "
        "weighted and doubly-robust.",
    ),
]
Clip = Annotated[
    float | None, Option(metavar="P", help="For a log: raise smaller propensities to P.")
]
Event = Annotated[
    str | None,
    Option(metavar="COLUMN", help="If each row is one candidate: the column that names its round."),
]
Items = Annotated[str | None, Option(metavar="FILE", help="A table with each item's features.")]
Interactions = Annotated[
    bool, Option(help="With --items: multiply each item feature by each feature of the context.")
]
Unavailable = Annotated[
    bool | None,
    Option(
        help="Treat a missing reward as an arm that cannot be played, or else leave its row out. "
        "Default: the first, if every row lacks some reward."
    ),
]
Bands = Annotated[
    str | None,
    Option(metavar="N", help="Cut a label of numbers into N bands, or at edges such as 18,65."),
]
Features = Annotated[
    list[str] | None,
    Option(metavar="COLUMNS", help="Use only these columns as features, as in 'age,blood_*'."),
]
Drop = Annotated[list[str] | None, Option(metavar="COLUMNS", help="Columns to leave out.")]
Categorical = Annotated[
    list[str] | None,
    Option(metavar="COLUMNS", help="Columns to treat as categories, even if they hold numbers."),
]
Missing = Annotated[
    list[str] | None,
    Option(
        metavar="TEXT", help="Text that stands for a missing value, such as -999. Can be repeated."
    ),
]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The file's encoding, such as gbk.")]
Delimiter = Annotated[
    str | None,
    Option(metavar="CHAR", help="What separates the file's cells, such as ';', tab or space."),
]
Decimal = Annotated[str | None, Option(metavar=".|,", help="The file's decimal mark.")]
Header = Annotated[
    int | None, Option(metavar="ROW", help="The row of column names, from 1; 0 if there is none.")
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet to read from an xlsx file.")]

Shard = Annotated[
    str | None,
    Option(metavar="I/N", help="Split the work into N parts, and compute only part I (from 0)."),
]
Slurm = Annotated[bool, Option("--slurm", help="Run on a Slurm cluster, as a job array.")]
Tasks = Annotated[int, Option(metavar="N", help="With --slurm: jobs in the array.")]
Partition = Annotated[str | None, Option(metavar="NAME", help="With --slurm: the partition.")]
Gpus = Annotated[int, Option(metavar="N", help="With --slurm: GPUs for each job.")]
Cpus = Annotated[int | None, Option(metavar="N", help="With --slurm: cores for each job.")]
Minutes = Annotated[
    int, Option(metavar="N", help="With --slurm: the time limit, after which a job requeues.")
]
Sbatch = Annotated[
    list[str] | None,
    Option(metavar="KEY=VALUE", help="With --slurm: any other sbatch option. Can be repeated."),
]
Wait = Annotated[bool, Option(help="With --slurm: wait for the array, then report.")]


_SWEEPABLE = ("delay", "batch", "estimator", "bands")


def _flags(
    assigned: Set = None,
    delay: Delay = None,
    batch: Batch = None,
    label: Label = None,
    rewards: Rewards = None,
    arm: Arm = None,
    reward: Reward = None,
    propensity: Propensity = None,
    costs: Costs = None,
    cost: Cost = None,
    estimator: Estimator = None,
    clip: Clip = None,
    event: Event = None,
    items: Items = None,
    interactions: Interactions = True,
    unavailable: Unavailable = None,
    bands: Bands = None,
    features: Features = None,
    drop: Drop = None,
    categorical: Categorical = None,
    missing: Missing = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    header: Header = None,
    sheet: Sheet = None,
) -> None:
    """Only its signature is used."""


def with_env_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Put the flags in place of the parameter `env_flags`, which gets those that were given."""
    flags, signature = inspect.signature(_flags).parameters, inspect.signature(command)

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        values = {name: given.pop(name) for name in flags}
        changed = {k: x for k, x in values.items() if x not in (flags[k].default, (), [])}
        command(**given, env_flags=changed)

    parameters = [
        flag.replace(kind=flag.KEYWORD_ONLY)
        for own in signature.parameters.values()
        for flag in (flags.values() if own.name == "env_flags" else [own])
    ]
    vars(gathering)["__signature__"] = signature.replace(parameters=parameters)
    return gathering


def env_arguments(env_flags: dict[str, Any]) -> dict[str, Any]:
    """The environment's arguments, with numbers and lists read from their text."""
    from jaxbandit.experiments.values import from_text, with_assignments

    arguments = {k: from_text(k, x) if k in _SWEEPABLE else x for k, x in env_flags.items()}
    assigned = arguments.pop("assigned", ())
    return with_assignments(arguments, assigned)
