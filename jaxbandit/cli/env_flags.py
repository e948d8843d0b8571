"""The flags that are arguments of the environment."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

_TEXTS = list[str]  # of a flag that can be repeated
# For each flag: its type, what its help calls the value, and that help.
_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "set": (
        _TEXTS,
        "NAME=VALUE",
        "Any argument of the environment, such as noise_sd=0.5. A list, such as dim=10,40, "
        "sweeps it. Can be repeated.",
    ),
    "delay": (str, "N", "Rounds until a reward arrives. A list sweeps it."),
    "batch": (str, "N", "Rounds between a policy's updates. A list sweeps it."),
    "label": (str, "COLUMN", "For a table: the column with each row's right arm."),
    "rewards": (str, "COLUMNS", "For a table: a reward column for each arm, a,b,c."),
    "arm": (str, "COLUMN", "For a log: the column with the arm that was chosen."),
    "reward": (str, "COLUMN", "For a log: the column with the reward that it earned."),
    "propensity": (str, "COLUMN", "For a log: the column with the probability of that choice."),
    "costs": (str, "COLUMNS", "In place of --rewards, if less is better."),
    "cost": (str, "COLUMN", "In place of --reward, if less is better."),
    "estimator": (
        str,
        "NAME",
        "For a log: how to estimate the reward. One of rejection (the default), "
        "weighted and doubly-robust.",
    ),
    "clip": (float, "P", "For a log: raise smaller propensities to P."),
    "event": (str, "COLUMN", "If each row is one candidate: the column that names its round."),
    "items": (str, "FILE", "A table with each item's features."),
    "interactions": (
        bool,
        None,
        "With --items: multiply each item feature by each feature of the context.",
    ),
    "unavailable": (
        bool,
        None,
        "Treat a missing reward as an arm that cannot be played, or else leave its row out. "
        "Default: the first, if every row lacks some reward.",
    ),
    "bands": (str, "N", "Cut a label of numbers into N bands, or at edges such as 18,65."),
    "features": (_TEXTS, "COLUMNS", "Use only these columns as features, as in 'age,blood_*'."),
    "drop": (_TEXTS, "COLUMNS", "Columns to leave out."),
    "categorical": (
        _TEXTS,
        "COLUMNS",
        "Columns to treat as categories, even if they hold numbers.",
    ),
    "missing": (
        _TEXTS,
        "TEXT",
        "Text that stands for a missing value, such as -999. Can be repeated.",
    ),
    "encoding": (str, "NAME", "The file's encoding, such as gbk."),
    "delimiter": (str, "CHAR", "What separates the file's cells, such as ';', tab or space."),
    "decimal": (str, ".|,", "The file's decimal mark."),
    "header": (int, "ROW", "The row of column names, from 1; 0 if there is none."),
    "sheet": (str, "NAME", "The sheet to read from an xlsx file."),
}
_DEFAULTS = dict.fromkeys(_FLAGS) | {"interactions": True}
_SWEEPABLE = ("delay", "batch", "estimator", "bands")


def with_env_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Put the flags in place of the parameter `env_flags`, which gets those that were given."""

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        values = {name: given.pop(name) for name in _FLAGS}
        changed = {k: x for k, x in values.items() if x not in (_DEFAULTS[k], (), [])}
        command(**given, env_flags=changed)

    signature = inspect.signature(command)
    parameters = [
        each
        for own in signature.parameters.values()
        for each in (map(_parameter, _FLAGS) if own.name == "env_flags" else [own])
    ]
    vars(gathering)["__signature__"] = signature.replace(parameters=parameters)
    return gathering


def _parameter(name: str) -> inspect.Parameter:
    kind, metavar, text = _FLAGS[name]
    flag = Annotated[kind | None, Option(metavar=metavar, help=text)]  # type: ignore[valid-type]
    place = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, place, default=_DEFAULTS[name], annotation=flag)


def env_arguments(env_flags: dict[str, Any]) -> dict[str, Any]:
    """The environment's arguments, with numbers and lists read from their text."""
    from jaxbandit.experiments.values import from_text, with_assignments

    arguments = {k: from_text(k, x) if k in _SWEEPABLE else x for k, x in env_flags.items()}
    assigned = arguments.pop("set", ())
    return with_assignments(arguments, assigned)
