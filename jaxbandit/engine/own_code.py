"""Remembering what our own code traces to, until any of it is replaced.

A notebook can reload a module, or set one of its constants, between two calls.
"""

import functools
import sys
import types
from collections.abc import Callable, Hashable, Iterable, Iterator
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
    "policies",
    "posterior",
    "random",
)
_PREFIXES = tuple(f"jaxbandit.{name}" for name in _TRACED)


def remembered(key: Hashable, make: Callable[[], _Value]) -> _Value:
    """`make()`, or what it gave for this `key` with the package as it is now."""
    parts: list[Any] = []
    for name, module in list(sys.modules.items()):
        if name.startswith(_PREFIXES):
            parts += _parts(name, vars(module))
    place = _place(key, hash(tuple(map(id, parts))))
    if not place:
        place += make(), parts  # which keeps their ids from being used again
    return place[0]


@functools.lru_cache(maxsize=256)
def _place(*key: Hashable) -> list[Any]:
    return []


def _parts(module: str, names: Any) -> Iterator[Any]:
    """The values of `names`, and what can be replaced inside those that `module` defines."""
    for name, value in list(names.items()):
        if isinstance(name, str) and name.startswith("__") and not callable(value):
            continue
        yield value
        inside: Iterable[Any] = ()
        if type(value) is dict:
            inside = _parts(module, value)
        elif type(value) is types.FunctionType:
            inside = value.__code__, value.__defaults__
        elif isinstance(value, type) and value.__module__ == module:
            inside = _parts(module, vars(value))
        yield from inside
