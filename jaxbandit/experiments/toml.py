"""Experiment files. The keys of a table are the arguments of the class that it names."""

import contextlib
import importlib
import inspect
import sys
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxbandit.base.text import decode
from jaxbandit.envs.protocol import Environment
from jaxbandit.envs.rows import Rows
from jaxbandit.errors import InputError, suggest
from jaxbandit.experiments.experiment import Experiment
from jaxbandit.experiments.names import ENVS, POLICIES
from jaxbandit.experiments.values import from_range
from jaxbandit.policies.protocol import Policy
from jaxbandit.store.folder import Folder


def read_experiment(path: Folder) -> Experiment:
    """The experiment in a TOML file. Modules and paths in it are looked up beside the file."""
    file = Path(path).expanduser()
    try:
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the experiment file {file}: {error.strerror}.") from None
    with _at(str(file)):
        try:
            table = tomllib.loads(decode(content).replace("\r\n", "\n").replace("\r", "\n"))
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"not valid TOML: {error}. Text needs straight quotes, and numbers a decimal "
                "point. A path needs / in place of each backslash."
            ) from None
        return from_table(table, file.absolute().parent)


def from_table(table: Mapping[str, Any], folder: Path) -> Experiment:
    """The experiment that a file's content describes."""
    _check_keys(table, Experiment)
    built = dict(table)
    for section, names, kind in (("envs", ENVS, Environment), ("policies", POLICIES, Policy)):
        if not isinstance(table[section], dict):
            raise InputError(
                f"{section} must be made of tables, such as [{section}.{next(iter(names))}]."
            )
        built[section] = {}
        for name, entry in table[section].items():
            with _at(f"{section}.{name}"):
                built[section][name] = build(name, entry, names, kind, folder)
    if not isinstance(table.get("record", []), list | str):
        raise InputError(f'record must be a list, such as ["arm"]; got {table["record"]!r}.')
    return Experiment(**built)


def build(
    name: str, entry: Any, names: Mapping[str, Callable[..., Any]], kind: type, folder: Path
) -> Any:
    """The policy or environment of one table. Its `type` is its own `name` unless given."""
    if isinstance(entry, str):
        entry = {"type": entry}
    if not isinstance(entry, dict):
        raise InputError(f"must be a table of arguments; got {entry!r}.")
    arguments = dict(entry)
    what = str(arguments.pop("type", name))
    if what not in names and ":" not in what:
        hint = "" if "type" in entry else " A table with a name of its own needs a `type`."
        raise InputError(f"unknown type {what!r}. {suggest(what, [*names, 'module:object'])}{hint}")
    maker = names[what] if what in names else _import(what, folder)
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
    if inspect.isclass(maker) and issubclass(maker, Rows) and isinstance(entry.get("data"), str):
        arguments["data"] = folder / Path(entry["data"]).expanduser()
    made = maker(**arguments)
    if not isinstance(made, kind):
        raise InputError(f"{what} gives a {type(made).__name__}, not a {kind.__name__}.")
    return made


def _argument(key: str, value: Any, folder: Path) -> Any:
    if key == "inner":
        with _at(key):
            return build("", value, POLICIES, Policy, folder)
    if key == "worth" and isinstance(value, str):
        return _import(value, folder)
    if key == "params":
        if not isinstance(value, dict):
            raise InputError(f"params must be a table, such as {{scale = 2}}; got {value!r}.")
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


def _import(reference: str, folder: Path) -> Any:
    """The object that `module:object` names, from `folder`, the working folder, or a package."""
    module_name, _, attribute = reference.partition(":")
    if not all(part.isidentifier() for part in (*module_name.split("."), attribute)):
        raise InputError(f"{reference!r} is not of the form module:object, as in my_rules:bonus.")
    # They stay on the path: the module may import its neighbours later, and so may a worker.
    sys.path[:0] = [str(place) for place in (folder, Path.cwd()) if str(place) not in sys.path]
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except (ImportError, SyntaxError) as error:
        raise InputError(
            f"cannot import {module_name!r} ({error}). It is looked for in {folder}, in the "
            "working folder, and among the installed packages."
        ) from None
    if not hasattr(module, attribute):
        public = [name for name in vars(module) if not name.startswith("_")]
        raise InputError(f"{module_name} has no {attribute!r}. {suggest(attribute, public)}")
    return getattr(module, attribute)


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
