"""The two experiments that have commands of their own: the paper's, and a sweep over α."""

import contextlib
import inspect
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxbandit.core.component import expand, parameters
from jaxbandit.data.words import tidy
from jaxbandit.envs.protocol import Environment
from jaxbandit.errors import InputError, shown, suggest
from jaxbandit.experiments.experiment import Experiment
from jaxbandit.experiments.names import ENVS, POLICIES
from jaxbandit.experiments.run import Launch, Work, run
from jaxbandit.experiments.toml import PATH_KEYS, from_table
from jaxbandit.experiments.values import from_text
from jaxbandit.models.protocol import Model
from jaxbandit.results.report import report
from jaxbandit.results.results import load
from jaxbandit.store.folder import Folder
from jaxbandit.store.outputs import Outputs
from jaxbandit.store.writing import ReadOnlyError

PAPER_RATES = (0.2, 0.5, 0.8)
_LOG_KEYS = {"arm", "reward", "cost", "propensity", "estimator", "clip"}
_TABLE_SUFFIX = re.compile(r"(\.(csv|tsv|tab|txt|parquet|pq|xls.?|gz|bz2|xz|zst|zip))+$", re.I)


def paper(
    scenario: int | None, radius: Any, horizon: int, replications: int, seed: int
) -> Experiment:
    """The experiment of the paper's Section 7, in one scenario or both."""
    if scenario not in (None, 1, 2):
        raise InputError(f"scenario must be 1 or 2, or left out for both; got {scenario!r}.")
    table = {
        "envs": {f"scenario-{number}": {} for number in (1, 2) if scenario in (None, number)},
        "policies": {
            "greedy": {},
            "sg": {"alpha": list(PAPER_RATES), "radius": radius},
            "oful": {"radius": radius},
            "ts": {},
        },
    }
    return from_table(
        {**table, "horizon": horizon, "replications": replications, "seed": seed}, Path()
    )


def env_table(name: Any, **arguments: Any) -> dict[str, dict[str, Any]]:
    """The `envs` table for what `--env` names: an environment, or data as a path or in memory."""
    kind = "replay" if _LOG_KEYS & arguments.keys() else "table"
    if not isinstance(name, str | os.PathLike):
        return {kind: {"data": name, **arguments}}
    if isinstance(name, str) and name in ENVS:
        return {name: arguments}
    path = Path(name).expanduser()
    if os.path.isfile(path) or _TABLE_SUFFIX.search(path.name) or not isinstance(name, str):  # noqa: PTH113
        stem = tidy(_TABLE_SUFFIX.sub("", path.name))
        own = stem if stem and stem.isprintable() else kind
        return {own: {"type": kind, "data": str(path), **arguments}}
    if ":" not in name:
        choices = suggest(name, [*ENVS, "module:object", "TABLE.csv"])
        raise InputError(f"Unknown environment {shown(name)}, and no file has that name. {choices}")
    return {name.rpartition(":")[2]: {"type": name, **arguments}}


def sweep_policies(
    alpha: Any, radius: Any, baselines: Sequence[str], **model: Any
) -> dict[str, dict[str, Any]]:
    """The `policies` table of a sweep. OFUL has the sieve's radius, and most rules its model."""
    values = {"alpha": alpha, "radius": radius}
    values = {k: from_text(k, x) if isinstance(x, str) else x for k, x in values.items()}
    values = {k: x.tolist() if hasattr(x, "tolist") else x for k, x in values.items()}
    table = {"sg": values}
    in_files = "sg", "sieved", "roful", "stopped", "lingape"
    choices = [name for name in POLICIES if name not in in_files]
    if isinstance(baselines, str):
        baselines = baselines.replace(",", " ").split()
    for name in baselines:
        if name in in_files:
            raise InputError(f"{name!r} cannot be a baseline. Put it in an experiment file.")
        if name not in choices:
            raise InputError(f"Unknown baseline {name!r}. {suggest(name, choices)}")
        table[name] = {"radius": values["radius"]} if name == "oful" else {}
    plain = "auto", "phased-elimination", "static-design"
    return {name: own if name in plain else own | model for name, own in table.items()}


class RateSweep(NamedTuple):
    """Sieved Greedy at many rates, as an experiment and as the file that describes it."""

    experiment: Experiment
    table: dict[str, Any]

    @classmethod
    def of(
        cls, env: Any, arguments: dict[str, Any], policies: dict[str, Any], **sizes: Any
    ) -> "RateSweep":
        """`env` is an environment or several, a name, or data; `arguments` make it if needed."""
        members = env.values() if isinstance(env, Mapping) else [env]
        if not any(isinstance(member, Environment) for member in members):
            envs = env_table(env, **arguments)
        elif arguments:
            key = next(iter(arguments))
            raise InputError(
                f"{key!r} is no option of sweep, and the environment is made already. "
                + suggest(key, list(inspect.signature(run).parameters)[2:])
            )
        else:
            envs = dict(env) if isinstance(env, Mapping) else {type(env).__name__: env}
        table = {name: x for name, x in sizes.items() if x is not None}
        table |= {"envs": envs, "policies": policies}
        return cls(from_table(table, Path()), table)

    def save(self, work: Work) -> None:
        """Write experiment.toml, with all the rates that the folder holds."""
        import tomli_w

        folder, table = work.store.folder, self.table
        rates = expand(parameters(work.prepared.experiment.policies["sg"])["alpha"])
        policies = table["policies"] | {"sg": table["policies"]["sg"] | {"alpha": rates}}
        try:
            envs = {
                name: entry | {k: _seen_from(folder, entry[k]) for k in PATH_KEYS if k in entry}
                for name, entry in table["envs"].items()
            }
            content = tomli_w.dumps(table | {"envs": envs, "policies": policies})
        except TypeError:  # no file can describe an environment or data that are in memory
            return
        with contextlib.suppress(ReadOnlyError):  # then there was nothing to compute either
            Outputs(folder).write("experiment.toml", content.encode())


def _seen_from(folder: Path, given: str) -> str:
    """The path `given` as a file in `folder` must write it. An absolute one stays as it is."""
    path = Path(given)
    if not path.is_absolute():
        # Links are resolved, as ".." in a linked folder does not lead back.
        path = path.parent.resolve() / path.name
        with contextlib.suppress(ValueError):  # another drive
            path = Path(os.path.relpath(path, folder.resolve()))
    return path.as_posix()


def sweep(
    env: Any,
    alpha: Any,
    out: Folder,
    *,
    radius: Any = "rho",
    baselines: Sequence[str] = (),
    horizon: int | None = None,
    replications: int = 50,
    seed: int = 0,
    dtype: Any = None,
    **options: Any,
) -> Any:
    """Run Sieved Greedy at each rate into the folder `out`, and return its `Results`.

    As the command does, it also writes the report. If `env` is a name or a path, it saves the
    experiment as `experiment.toml`.

    Args:
        env: an environment, a name such as "scenario-1", or data: a path, a DataFrame or an array.
        alpha: a list of rates, or "START:STOP:COUNT".
        radius: one radius, or a list of them.
        baselines: names of policies to run beside it, such as "greedy", "oful" and "ts".
        options: those of `run` are passed on to it, and a `model` to every policy but "auto". The
            others make the environment, such as `label` for a `Table`, `arm` and `reward` for a
            `Replay`, or `delay`.
    """
    # A user's environment can have an argument of that name too.
    model = {"model": options.pop("model")} if isinstance(options.get("model"), Model) else {}
    accepted = inspect.signature(run).parameters
    arguments = {name: options.pop(name) for name in list(options) if name not in accepted}
    sizes = {"horizon": horizon, "replications": replications, "seed": seed, "dtype": dtype}
    asked = RateSweep.of(env, arguments, sweep_policies(alpha, radius, baselines, **model), **sizes)
    wanted, launch = options.pop("load", True), Launch(**options)
    work = launch.prepare(asked.experiment, out, to_load=wanted)
    if launch.compute(work, asked.save):
        report(out)
    return load(out) if wanted else None
