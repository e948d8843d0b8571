"""The commands that simulate into a folder."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxbandit as jb
from jaxbandit.cli import options
from jaxbandit.cli.env_flags import env_arguments, with_env_flags
from jaxbandit.cli.reporter import start_reporter
from jaxbandit.errors import InputError
from jaxbandit.experiments import process

if TYPE_CHECKING:
    from jaxbandit.experiments.experiment import Experiment
    from jaxbandit.experiments.run import Work

_SLURM_FLAGS = ("tasks", "partition", "gpus", "cpus", "minutes", "sbatch", "wait")


def reproduce(
    context: typer.Context,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Default: results/reproduce, with a suffix for each flag that you change.",
        ),
    ] = None,
    scenario: Annotated[
        int | None, typer.Option(metavar="1|2", help="Run only one of the paper's two scenarios.")
    ] = None,
    radius: options.Radius = "rho",
    horizon: Annotated[int, typer.Option(metavar="T", help="Rounds in a run.")] = 10_000,
    replications: options.Replications = 50,
    seed: options.Seed = 0,
    band: options.Band = "se",
    device: options.Device = "auto",
    dry_run: options.DryRun = False,
    card: options.Card = None,
    quiet: options.Quiet = False,
) -> None:
    """Run the paper's experiment, and draw its figure."""
    report = _start(context, brief=True)
    from jaxbandit.experiments.presets import paper
    from jaxbandit.experiments.values import from_text
    from jaxbandit.results.statistics import check_band

    check_band(band)
    experiment = paper(scenario, from_text("radius", radius), horizon, replications, seed)
    if out is None:
        changed = _changed(context, ("scenario", "radius", "horizon", "replications", "seed"))
        name = "".join(f"-{flag}-{value}" for flag, value in changed.items())
        out = Path("results", "reproduce" + name.replace(":", "_").replace(" ", ""))
    _launch(experiment, out, context, report)


@with_env_flags
def sweep(
    context: typer.Context,
    env: options.Env,
    out: options.Out,
    alpha: Annotated[
        str,
        typer.Option(
            metavar="RATES",
            help="The sieving rates, from 0 (greedy) to 1 (OFUL). A list such as 0.2,0.5, or "
            "START:STOP:COUNT for evenly spaced rates with both ends included.",
        ),
    ] = "0:1:11",
    radius: options.Radius = "rho",
    baselines: Annotated[
        str,
        typer.Option(metavar="NAMES", help="Other policies to compare with, as in greedy,oful,ts."),
    ] = "",
    model: options.Model = None,
    horizon: options.Horizon = None,
    replications: options.Replications = 50,
    seed: options.Seed = 0,
    dtype: options.Dtype = None,
    *,
    env_flags: dict[str, Any],
    device: options.Device = "auto",
    checkpoint_seconds: options.CheckpointSeconds = 60,
    dry_run: options.DryRun = False,
    card: options.Card = None,
    quiet: options.Quiet = False,
    shard: options.Shard = None,
    slurm: options.Slurm = False,
    tasks: options.Tasks = 8,
    partition: options.Partition = None,
    gpus: options.Gpus = 0,
    cpus: options.Cpus = None,
    minutes: options.Minutes = 60,
    sbatch: options.Sbatch = None,
    wait: options.Wait = True,
) -> None:
    """Run Sieved Greedy at many sieving rates.

    A sieve drops the arms whose upper confidence bound is too low. The higher the rate, the more
    the policy explores. The flags are saved as DIR/experiment.toml, for `jaxbandit run`.
    """
    report = _start(context)
    from jaxbandit.experiments.presets import RateSweep, sweep_policies
    from jaxbandit.experiments.values import model_table

    sizes = {"horizon": horizon, "replications": replications, "seed": seed, "dtype": dtype}
    arguments = env_arguments(env_flags)
    policies = sweep_policies(alpha, radius, baselines, **model_table(model))
    asked = RateSweep.of(env, arguments, policies, **sizes)
    _launch(asked.experiment, out, context, report, asked.save)


def run(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="EXPERIMENT.toml", help="The experiment file.")],
    out: options.Out,
    device: options.Device = "auto",
    checkpoint_seconds: options.CheckpointSeconds = 60,
    dry_run: options.DryRun = False,
    card: options.Card = None,
    quiet: options.Quiet = False,
    shard: options.Shard = None,
    slurm: options.Slurm = False,
    tasks: options.Tasks = 8,
    partition: options.Partition = None,
    gpus: options.Gpus = 0,
    cpus: options.Cpus = None,
    minutes: options.Minutes = 60,
    sbatch: options.Sbatch = None,
    wait: options.Wait = True,
) -> None:
    """Run an experiment file."""
    report = _start(context)
    from jaxbandit.experiments.toml import read_experiment

    _launch(read_experiment(file), out, context, report)


def _start(context: typer.Context, brief: bool = False) -> Callable[[Path, str], None]:
    """What comes before the user's code is imported, which may start JAX. Returns the reporter."""
    flags, report = context.params, start_reporter(context, brief)
    if flags["card"] is not None and not flags["dry_run"]:
        raise InputError("--card needs --dry-run. A real run uses the GPUs that it finds.")
    if flags.get("shard") is not None:
        process.share_the_gpus()
    if flags["card"] is not None or flags.get("slurm") or flags["device"] == "cpu":
        process.stay_off_gpus()
    if not flags["dry_run"]:
        process.configure(flags["device"])
    return report


def _launch(
    experiment: "Experiment",
    out: Path,
    context: typer.Context,
    report: Callable[[Path, str], None],
    claimed: "Callable[[Work], None]" = lambda _: None,
) -> None:
    """Run `experiment` as the flags that `reproduce`, `sweep` and `run` share say."""
    from jaxbandit.experiments.run import Launch

    flags = context.params
    slurm = _slurm(context) if "slurm" in flags else None
    same = flags.keys() & {"device", "shard", "tasks", "checkpoint_seconds"}
    launch = Launch(slurm=slurm, progress=not flags["quiet"], **{k: flags[k] for k in same})
    if flags["dry_run"]:
        from jaxbandit.engine.gpu.cards import card_named
        from jaxbandit.experiments.dry_run import dry_run

        card = None if flags["card"] is None else card_named(flags["card"])
        if card:
            process.cache_nothing()
        with _without_xlas_log() if card else contextlib.nullcontext():
            for line in dry_run(experiment, out, launch, card):
                print(line, flush=True)
    elif launch.compute(launch.prepare(experiment, out), claimed):
        report(out, flags.get("band", "se"))
    elif slurm:
        status = jb.status(out)
        print(f"{status.runs_done:,} of {status.runs:,} runs are stored in {out}.", file=sys.stderr)
    else:
        print(f"Part {flags['shard']} is stored in {out}; others are missing.", file=sys.stderr)


@contextlib.contextmanager
def _without_xlas_log() -> Iterator[None]:
    """The GPU compiler says many times, below Python, that there is no driver. The rest passes."""
    with tempfile.TemporaryFile() as log:
        original = os.dup(2)
        os.dup2(log.fileno(), 2)
        try:
            yield
        finally:
            sys.stderr.flush()
            os.dup2(original, 2)
            os.close(original)
            log.seek(0)
            noise = (b"cuda drivers", b"absl::InitializeLog")
            os.write(2, b"".join(line for line in log if not any(x in line for x in noise)))


def _slurm(context: typer.Context) -> Any:
    flags = context.params
    if not flags["slurm"]:
        for name in _changed(context, _SLURM_FLAGS):
            raise InputError(f"--{'no-wait' if name == 'wait' else name} needs --slurm.")
        return None
    pairs = (option.lstrip("-").partition("=") for option in flags["sbatch"] or ())
    extra = {key: value if equals else True for key, equals, value in pairs}
    same = ("partition", "gpus", "cpus", "minutes", "wait")
    return jb.Slurm(options=extra, **{name: flags[name] for name in same})


def _changed(context: typer.Context, names: tuple[str, ...]) -> dict[str, Any]:
    """Those of the flags `names` that are not at their defaults."""
    defaults = {parameter.name: parameter.default for parameter in context.command.params}
    values = {name: context.params[name] for name in names}
    return {name: x for name, x in values.items() if x != defaults[name] and x not in ((), [])}
