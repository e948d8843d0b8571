"""Importing the user's code that a file or a flag names as `module:object`."""

import contextlib
import importlib
import importlib.machinery
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxbandit.core.machine import is_users
from jaxbandit.errors import InputError, shown, suggest

# The user's modules that were imported here, each with its text at the time. Python imports a
# module once, so it would go on running the old code of a file that has since been edited.
_imported: dict[str, tuple[Path, bytes | None]] = {}


def import_object(reference: str, folder: Path) -> Any:
    """The object that `reference` names, from `folder`, the working folder, or a package."""
    name, _, attribute = reference.partition(":")
    if not all(part.isidentifier() for part in (*name.split("."), attribute)):
        raise InputError(
            f"{shown(reference)} is not of the form module:object, as in my_rules:bonus."
        )
    places = list(dict.fromkeys(str(place.absolute()) for place in (folder, Path.cwd())))
    # They stay on the path: the module may import its neighbours later, and so may a worker.
    sys.path[:] = [*places, *(entry for entry in sys.path if entry not in places)]
    importlib.invalidate_caches()
    _forget_outdated(name.partition(".")[0], places)
    try:
        with _noting_imports():
            module = importlib.import_module(name)
    except (ImportError, SyntaxError) as error:
        raise InputError(
            f"cannot import {name!r} ({error}). It is looked for in {folder}, in the "
            "working folder, and among the installed packages."
        ) from None
    if not hasattr(module, attribute):
        public = [each for each in vars(module) if not each.startswith("_")]
        raise InputError(f"{name} has no {attribute!r}. {suggest(attribute, public)}")
    return getattr(module, attribute)


def _forget_outdated(wanted: str, places: list[str]) -> None:
    """Drop the user's modules if one was edited, or if `places` have another of the same name."""

    def shadowed(name: str) -> bool:
        loaded = _users_file(sys.modules.get(name))
        found = importlib.machinery.PathFinder.find_spec(name, places) if loaded else None
        return bool(loaded and found and found.origin and Path(found.origin).resolve() != loaded)

    others = [name for name in {wanted, *_imported} if "." not in name and shadowed(name)]
    if others or any(_text(path) != text for path, text in _imported.values()):
        for name in (*others, *_imported):
            sys.modules.pop(name, None)
        _imported.clear()


@contextlib.contextmanager
def _noting_imports() -> Iterator[None]:
    # Python takes cached bytecode to be current if the file has the same size and second.
    before, writing = set(sys.modules), sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = writing
        for name in sys.modules.keys() - before:
            if path := _users_file(sys.modules[name]):
                _imported[name] = path, _text(path)


def _users_file(module: ModuleType | None) -> Path | None:
    file = getattr(module, "__file__", None) or ""
    own = file.endswith(".py") and is_users(file) and module is not sys.modules["__main__"]
    return Path(file).resolve() if own else None


def _text(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None
