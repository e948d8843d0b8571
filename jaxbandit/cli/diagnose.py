"""The command that checks the paper's assumptions against a simulation."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxbandit as jb
from jaxbandit.cli import options
from jaxbandit.cli.env_flags import env_arguments, with_env_flags
from jaxbandit.errors import InputError
from jaxbandit.experiments.process import configure


@with_env_flags
def diagnose(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the table and the figures.")
    ],
    file: options.File = None,
    env: options.OptionalEnv = None,
    *,
    env_flags: dict[str, Any],
    radius: Annotated[
        str,
        typer.Option(
            metavar="R",
            help="The confidence radius for checking a rule that has none, such as greedy. With "
            "--env, sg and oful use it too. A number, or a name such as rho or eta.",
        ),
    ] = "rho",
    delta: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="The paper's delta: a gap between the two best arms is small if it is below this. "
            "Default: half the first quartile of the gaps.",
        ),
    ] = None,
    omega: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="The paper's omega, in Definition 10 (optimism in probability). "
            "Default: a sieve's alpha, or 1.",
        ),
    ] = None,
    horizon: options.Horizon = None,
    replications: Annotated[
        int | None,
        typer.Option(metavar="N", help="Runs of each policy. Default: the file's, or 20."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="S", help="The random seed. Default: the file's, or 0.")
    ] = None,
    dtype: options.Dtype = None,
    device: options.Device = "auto",
    quiet: options.Quiet = False,
) -> None:
    """Check the paper's assumptions and bounds in simulation.

    With --env, the policies are greedy, sg, oful and ts.
    """
    from jaxbandit.experiments.names import ENVS
    from jaxbandit.experiments.presets import env_table
    from jaxbandit.experiments.settings import problems
    from jaxbandit.experiments.toml import build, read_experiment
    from jaxbandit.experiments.values import from_text

    flags = {"horizon": horizon, "replications": replications, "seed": seed, "dtype": dtype}
    given: dict[str, Any] = {name: x for name, x in flags.items() if x is not None}
    for name in env_flags if env is None else ():
        raise InputError(f"--{name} needs --env. In an experiment file, it is a key under [envs].")
    if file is not None and env is None:
        experiment = read_experiment(file)
        envs = experiment.envs
        given = {name: getattr(experiment, name) for name in ("policies", *flags)} | given
    elif env is not None and file is None:
        tables = env_table(env, **env_arguments(env_flags)).items()
        envs = {name: build(name, x, ENVS, jb.envs.Environment, Path()) for name, x in tables}
    else:
        raise InputError("Give either an experiment file or --env, such as --env scenario-1.")
    given |= {"radius": from_text("radius", radius), "delta": delta, "omega": omega}
    configure(device)
    found = problems(envs)
    for number, problem in enumerate(found, 1):
        diagnosis = jb.diagnose(problem.env, device=device, progress=not quiet, **given)
        folder = out
        if len(found) > 1:
            folder = out / f"{number}-{re.sub(r'[^A-Za-z0-9_.=-]+', '_', problem.label)[:80]}"
            print(problem.label if number == 1 else f"\n{problem.label}")
        print(diagnosis, flush=True)
        names = ", ".join(path.name for path in diagnosis.save(folder))
        print(f"Wrote {names} in {folder}.", file=sys.stderr)
