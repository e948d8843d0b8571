"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated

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
