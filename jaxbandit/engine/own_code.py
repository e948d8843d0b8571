"""Remembering what our own code traces to, until any of it is replaced.

A notebook can reload a module, or set one of its constants, between two calls.
"""

import functools
import sys
import types
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_Value = TypeVar("_Value")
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
    "posterior",
    "random",
)
_PREFIXES = tuple(f"jaxbandit.{name}" for name in _TRACED)


class Package:
    """Our own code as it is now. One call looks once, as that takes milliseconds."""

    def __init__(self) -> None:
        self._parts: list[Any] = []
        for name, module in list(sys.modules.items()):
            if name.startswith(_PREFIXES):
                _collect(self._parts, name, vars(module))
        self._version = hash(tuple(map(id, self._parts)))

    def remembered(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        """`make()`, or what it gave for this `key` with the same code."""
        place = _place(key, self._version)
        if not place:
            place += make(), self._parts  # which keeps their ids from being used again
        return place[0]


@functools.lru_cache(maxsize=256)
def _place(*key: Hashable) -> list[Any]:
    return []


def _collect(parts: list[Any], module: str, names: Any) -> None:
    """Add the values of `names`, and what can be replaced inside those that `module` defines."""
    for name, value in list(names.items()):
        if (kind := type(value)) is types.FunctionType:
            parts += value, value.__code__, value.__defaults__
        elif callable(value) or type(name) is not str or name[:2] != "__":
            parts.append(value)
            if kind is dict:
                _collect(parts, module, value)
            elif isinstance(value, type) and value.__module__ == module:
                _collect(parts, module, vars(value))
