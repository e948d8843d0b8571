"""The command that tunes a policy."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxbandit as jb
from jaxbandit.cli import options
from jaxbandit.cli.env_flags import env_arguments, with_env_flags
from jaxbandit.errors import InputError, suggest
from jaxbandit.experiments.process import configure


@with_env_flags
def tune(
    context: typer.Context,
    file: options.File = None,
    env: options.OptionalEnv = None,
    policy: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="The policy to tune: a name such as sg, oful or ts, or module:object. With a file "
            "that has several, its name there.",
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
    from jaxbandit.experiments.toml import from_table, read_experiment
    from jaxbandit.experiments.values import model_table
    from jaxbandit.results.caveats import notes
    from jaxbandit.results.results import judged
    from jaxbandit.results.summary import as_text

    ranges = dict(_parameter(text) for text in over.split(",") if text.strip())
    sizes: dict[str, Any] = {
        "horizon": horizon,
        "replications": replications,
        "seed": seed,
        "dtype": dtype,
    }
    if env is not None and file is None:
        policies = {policy: {"type": policy} | model_table(model)}
        table = {"envs": env_table(env, **env_arguments(env_flags)), "policies": policies}
        experiment = from_table(table | {"horizon": horizon}, Path())
    elif file is not None and env is None and not (env_flags or model):
        experiment = read_experiment(file)
        sources = {name: context.get_parameter_source(name) for name in context.params}
        typed = {name for name, x in sources.items() if x and x.name == "COMMANDLINE"}
        sizes |= {name: getattr(experiment, name) for name in sizes.keys() - typed}
        if "policy" not in typed and len(experiment.policies) == 1:
            (policy,) = experiment.policies
    else:
        raise InputError(
            "Give either an experiment file, which has its own problem and model, or --env, such "
            "as --env scenario-1."
        )
    if len(problems(experiment.envs)) > 1:
        raise InputError("tune takes one environment. Give each of its arguments one value.")
    if policy not in experiment.policies:
        raise InputError(f"Name a policy with --policy. {suggest(policy, experiment.policies)}")
    configure(device)
    tuned = jb.tune(
        next(iter(experiment.envs.values())),
        experiment.policies[policy],
        ranges,
        metric=metric,
        steps=steps,
        step_replications=step_replications,
        device=device,
        progress=not quiet,
        **sizes,
    )
    summary = tuned.results.summary()
    print(as_text(summary.drop(columns=["env", "alpha_low", "alpha_high"], errors="ignore")))
    if sizes["replications"] > 1:
        change = tuned.results.compare("tuned", "start", metric=metric)
        print(
            f"tuned - start: {change.difference:.4g} (95% interval {change.low:.4g} to "
            f"{change.high:.4g}), on {change.replications:,} held-out replications"
        )
    for note in notes(judged(tuned.results)):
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
