"""Experiment files. The keys of a table are the arguments of the class that it names."""

import contextlib
import inspect
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxbandit.core import limits
from jaxbandit.core.text import decode
from jaxbandit.envs.protocol import Environment
from jaxbandit.envs.rows import Rows
from jaxbandit.errors import InputError, shown, suggest
from jaxbandit.experiments.experiment import Experiment
from jaxbandit.experiments.modules import import_object
from jaxbandit.experiments.names import ENVS, MODELS, POLICIES
from jaxbandit.experiments.values import from_range, in_ranges
from jaxbandit.models.protocol import Model
from jaxbandit.policies.protocol import Policy
from jaxbandit.store.folder import Folder

PATH_KEYS = ("data", "items")  # of a table or a log; they are relative to the file
_MAY_BE_CODE = ("alpha", "radius", "inflation", "epsilon", "threshold")
_CODE = re.compile(r"[^\W\d][\w.]*:[^\W\d]\w*")  # module:object, and not logdet:0.01
_KEY = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY}[ \t]*+){{1000}}")


def read_experiment(path: Folder) -> Experiment:
    """The experiment in a TOML file. Modules and paths in it are looked up beside the file."""
    file = Path(path).expanduser()
    try:
        limits.FILE_BYTES.check(f"The size of {file} in bytes", file.stat().st_size)
        with file.open("rb") as stream:  # a pipe or a device has no size
            content = stream.read(int(limits.FILE_BYTES.most) + 1)
    except OSError as error:
        raise InputError(f"Cannot read the experiment file {file}: {error.strerror}.") from None
    with _at(str(file)):
        limits.FILE_BYTES.check("Its size in bytes", len(content))
        return from_table(_parse(decode(content)), file.absolute().parent)


def _parse(text: str) -> dict[str, Any]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        if _LONG_KEY.search(text):  # the parser's work grows with the square of a key's depth
            raise RecursionError
        table = tomllib.loads(text)
        depth = _depth(table)
    except RecursionError:
        raise InputError(
            f"it nests lists or tables deeper than the limit of {limits.NESTING.most}. "
            f"{limits.NESTING.remedy}."
        ) from None
    except ValueError as error:  # also for a number with thousands of digits
        odd = re.search(r"[^\S \t\n]|[\u200b\ufeff]", text)
        raise InputError(
            f"not valid TOML: {error}. Text needs straight quotes, and numbers a decimal "
            "point. A path needs / in place of each backslash."
            + (f" The file has the invisible {odd[0]!r}; type a plain space there." if odd else "")
        ) from None
    limits.NESTING.check("The depth of its lists and tables", depth)
    return table


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


def from_table(table: Mapping[str, Any], folder: Path) -> Experiment:
    """The experiment that a file's content describes."""
    _check_keys(table, Experiment)
    built = dict(table)
    limits.RANGES.check("The number of values in its ranges", in_ranges(built))
    for section, names, kind in (("envs", ENVS, Environment), ("policies", POLICIES, Policy)):
        if not isinstance(table[section], dict):
            raise InputError(
                f"{section} must be made of tables, such as [{section}.{next(iter(names))}]."
            )
        built[section] = {}
        for name, entry in table[section].items():
            with _at(f"{section}.{name}"):
                built[section][name] = build(name, entry, names, kind, folder)
    record = table.get("record", [])
    if not isinstance(record, list | str):
        raise InputError(f'record must be a list, such as ["arm"]; got {shown(record)}.')
    with _at("record"):
        built["record"] = [
            import_object(item, folder) if isinstance(item, str) and ":" in item else item
            for item in ([record] if isinstance(record, str) else record)
        ]
    return Experiment(**built)


def build(
    name: str, entry: Any, names: Mapping[str, Callable[..., Any]], kind: type, folder: Path
) -> Any:
    """The policy or environment of one table. Its `type` is its own `name` unless given."""
    if isinstance(entry, kind):
        return entry
    if isinstance(entry, str):
        entry = {"type": entry}
    if not isinstance(entry, dict):
        raise InputError(f"must be a table of arguments; got {shown(entry)}.")
    arguments = dict(entry)
    what = str(arguments.pop("type", name))
    if what not in names and ":" not in what:
        hint = "" if "type" in entry else " A table with a name of its own needs a `type`."
        raise InputError(f"unknown type {what!r}. {suggest(what, [*names, 'module:object'])}{hint}")
    maker = names[what] if what in names else import_object(what, folder)
    if isinstance(maker, kind):
        if arguments:
            raise InputError(f"{what} is made already, and takes no {next(iter(arguments))!r}.")
        return maker
    try:
        _check_keys(arguments, maker)
    except InputError as error:
        worth = kind is Policy and what not in names and inspect.isfunction(maker)
        hint = f' For a worth function, write type = "roful" and worth = "{what}".' if worth else ""
        raise InputError(f"{error}{hint}") from None
    arguments = {key: _argument(key, value, folder) for key, value in arguments.items()}
    own = getattr(maker, "__dataclass_fields__", {}).get("model")
    if "model" in arguments and (what in POLICIES or (own and own.metadata.get("kind") is Model)):
        with _at("model"):
            arguments["model"] = build("", arguments["model"], MODELS, Model, folder)
    if inspect.isclass(maker) and issubclass(maker, Rows):
        paths = (key for key in PATH_KEYS if isinstance(entry.get(key), str))
        arguments |= {key: folder / Path(entry[key]).expanduser() for key in paths}
    made = maker(**arguments)
    if not isinstance(made, kind):
        raise InputError(f"{what} gives a {type(made).__name__}, not a {kind.__name__}.")
    return made


def _argument(key: str, value: Any, folder: Path) -> Any:
    if key == "inner":
        with _at(key):
            return build("", value, POLICIES, Policy, folder)
    names_code = key == "worth" or (key in _MAY_BE_CODE and _CODE.fullmatch(str(value)))
    if isinstance(value, str) and names_code:
        return import_object(value, folder)
    if key == "params":
        if not isinstance(value, dict):
            raise InputError(f"params must be a table, such as {{scale = 2}}; got {shown(value)}.")
        return {name: from_range(name, item) for name, item in value.items()}
    return from_range(key, value)


def _check_keys(table: Mapping[str, Any], maker: Any) -> None:
    if not callable(maker):
        raise InputError(f"{maker!r} is neither a class nor a function.")
    accepted = inspect.signature(maker).parameters.values()
    named = [x for x in accepted if x.kind not in (x.VAR_KEYWORD, x.VAR_POSITIONAL)]
    if not any(x.kind is x.VAR_KEYWORD for x in accepted):
        for key in table:
            if key not in (valid := [x.name for x in named]):
                raise InputError(f"unknown key {key!r}. {suggest(key, valid)}")
    for needed in named:
        if needed.default is needed.empty and needed.name not in table:
            raise InputError(f"the key {needed.name!r} is missing.")


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
