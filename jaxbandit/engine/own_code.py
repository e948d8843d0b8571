"""Remembering what our own code traces to, until any of it is replaced.

A notebook can reload a module, or set one of its constants, between two calls.
"""

import functools
import sys
import types
from collections.abc import Callable, Hashable, Iterator
from operator import attrgetter, is_
from typing import Any, TypeVar

_Made = TypeVar("_Made")

_TRACED = (
    "actions",
    "base",
    "engine",
    "envs",
    "gpu",
    "metrics",
    "models",
    "native",
    "policies",
    "random",
)
_PREFIXES = tuple(f"jaxbandit.{name}" for name in _TRACED)
_CODE, _DEFAULTS = attrgetter("__code__"), attrgetter("__defaults__")
_latest: list["_Snapshot"] = []


def remembered(key: Hashable, make: Callable[[], _Made]) -> _Made:
    """`make()`, or what it gave for this `key` with the same code."""
    if not (_latest and _latest[0].is_current()):
        _latest[:] = [_Snapshot()]
    place = _latest[0].place(key)
    if not place:
        place.append(make())
    return place[0]


class _Snapshot:
    """Our own code at one moment, with a `place` for what each key has traced to."""

    def __init__(self) -> None:
        modules = [x for name, x in list(sys.modules.items()) if name.startswith(_PREFIXES)]
        self._scopes = [x for module in modules for x in _scopes(module.__name__, vars(module))]
        values = (x for scope in self._scopes for x in list(scope.values()))
        self._functions = [x for x in values if type(x) is types.FunctionType]
        self._parts = self._look()
        self.place: Any = functools.lru_cache(maxsize=256)(lambda key: [])

    def is_current(self) -> bool:
        parts = self._look()
        return len(parts) == len(self._parts) and all(map(is_, parts, self._parts))

    def _look(self) -> list[Any]:
        """All that can be replaced. Every call looks, so this has no loop over the parts."""
        parts = [*map(sys.modules.get, _PREFIXES)]  # a package has its loaded modules as names
        parts += *map(_CODE, self._functions), *map(_DEFAULTS, self._functions)
        for scope in self._scopes:
            parts += scope.values()
        return parts


def _scopes(module: str, names: Any) -> Iterator[Any]:
    """The mapping `names`, and those of the dicts and of the classes that `module` defines."""
    yield names
    for name, value in list(names.items()):
        if type(value) is dict and not str(name).startswith("__"):
            yield from _scopes(module, value)
        elif isinstance(value, type) and value.__module__ == module:
            yield from _scopes(module, vars(value))
