"""The command that tunes a policy."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxbandit as jb
from jaxbandit.cli import options
from jaxbandit.cli.options import env_arguments, with_env_flags
from jaxbandit.errors import InputError
from jaxbandit.experiments.process import configure


@with_env_flags
def tune(
    env: options.Env,
    policy: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="The policy to tune: a name such as sg, oful or ts, or module:object.",
        ),
    ] = "sg",
    over: Annotated[
        str,
        typer.Option(
            metavar="NAMES",
            help="The parameters to tune, each with a range or without, as in alpha,radius=1:60.",
        ),
    ] = "alpha,radius",
    model: options.Model = None,
    metric: Annotated[
        str | None, typer.Option(metavar="NAME", help="What to improve in place of regret.")
    ] = None,
    horizon: options.Horizon = None,
    replications: Annotated[
        int, typer.Option(metavar="N", help="Fresh runs on which the tuned policy is scored.")
    ] = 200,
    seed: options.Seed = 0,
    steps: Annotated[int, typer.Option(metavar="N", help="Steps of the optimiser.")] = 40,
    step_replications: Annotated[
        int, typer.Option(metavar="N", help="Runs of each candidate in one step.")
    ] = 32,
    dtype: options.Dtype = None,
    *,
    env_flags: dict[str, Any],
    device: options.Device = "auto",
    quiet: options.Quiet = False,
) -> None:
    """Search for the parameters with the least regret.

    Prints the policy before and after, on replications that the search never saw.
    """
    from jaxbandit.experiments.presets import env_table
    from jaxbandit.experiments.settings import problems
    from jaxbandit.experiments.toml import from_table
    from jaxbandit.experiments.values import model_table
    from jaxbandit.results.summary import as_text, notes

    ranges = dict(_parameter(text) for text in over.split(",") if text.strip())
    envs = env_table(env, **env_arguments(env_flags))
    policies = {policy: {"type": policy} | model_table(model)}
    table = {"envs": envs, "policies": policies, "horizon": horizon}
    experiment = from_table(table, Path())
    if len(problems(experiment.envs)) > 1:
        raise InputError("tune takes one environment. Give each of its arguments one value.")
    configure(device)
    tuned = jb.tune(
        experiment.envs[next(iter(envs))],
        experiment.policies[policy],
        ranges,
        horizon,
        replications,
        seed,
        metric=metric,
        steps=steps,
        step_replications=step_replications,
        dtype=dtype,
        device=device,
        progress=not quiet,
    )
    summary = tuned.results.summary()
    print(as_text(summary.drop(columns=["env", "alpha_low", "alpha_high"], errors="ignore")))
    if replications > 1:
        change = tuned.results.compare("tuned", "start", metric=metric)
        print(
            f"tuned - start: {change.difference:.4g} (95% interval {change.low:.4g} to "
            f"{change.high:.4g}), on {change.replications:,} held-out replications"
        )
    for note in notes(summary):
        print(f"\n{note}")


def _parameter(text: str) -> tuple[str, Any]:
    """The name and the range in `NAME` or `NAME=LOW:HIGH`."""
    name, equals, ends = text.partition("=")
    if not equals:
        return name.strip(), None
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise InputError(
            f"--over takes NAME or NAME=LOW:HIGH, as in alpha,radius=1:60; got {text!r}."
        ) from None
    return name.strip(), (low, high)
