"""Noticing changes that a trace alone would not show: to what a user's code names, and to ours.

A notebook can reload a module, or set one of its constants, between two calls.
"""

import functools
import gc
import inspect
import itertools
import pickle
import random
import sys
import time
import types
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator
from operator import attrgetter, is_
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend import core

from jaxbandit.core.machine import is_users
from jaxbandit.models.protocol import State

_Value = TypeVar("_Value")
_MOST_PARTS, _MOST_OBJECTS = 1000, 10_000  # of one object, and in all
_GENERATORS = np.random.Generator | np.random.RandomState | random.Random


def named_by(value: object) -> list[object]:
    """`value`, its parts, and the variables that a user's functions among them name."""
    found, seen = [value], {id(value)}
    for item in found:  # the nearest first
        for part in itertools.islice(_inside(item), _MOST_PARTS):
            if not (id(part) in seen or isinstance(part, str | int | float)):
                seen.add(id(part))
                found.append(part)
        if len(found) > _MOST_OBJECTS:
            break
    return found


def _inside(item: object) -> Iterable[object]:
    """What `item` refers to, short of modules and of what libraries define."""
    if isinstance(item, types.FunctionType):
        own = [item.__closure__, item.__defaults__, item.__kwdefaults__, vars(item)]
        if not is_users(item.__code__.co_filename):
            return own
        names, scopes = _names(item.__code__), [item.__globals__]
        for scope in scopes:
            modules = (x for k in names if inspect.ismodule(x := scope.get(k)))
            users = [vars(x) for x in modules if is_users(vars(x).get("__file__") or "<frozen")]
            scopes += (x for x in users if not any(x is seen for seen in scopes))
        return own + [scope[name] for scope in scopes for name in names & scope.keys()]
    if isinstance(item, type):
        file = getattr(sys.modules.get(item.__module__), "__file__", None) or ""
        users_class = is_users(file) and item.__module__ != "builtins"
        return [*vars(item).values(), *item.__bases__] if users_class else []
    if isinstance(item, types.ModuleType | types.FrameType | types.CodeType):
        return []
    if isinstance(item, np.ndarray) and item.dtype == object:
        return item.flat
    return [type(item), *gc.get_referents(item)]


def _names(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(x) for x in code.co_consts if inspect.iscode(x)))


def watching_draws(call: Callable[[], _Value], named: list[object]) -> tuple[_Value, bool]:
    """`call()`, and whether it has drawn from a global generator or one of those `named`."""
    generators = [np.random.get_bit_generator(), *filter(_is_generator, named)]  # type: ignore

    def states() -> np.ndarray:
        return np.array([hash(pickle.dumps(x)) for x in (random.getstate(), *generators)])

    before, started = states(), time.monotonic()
    value, after = call(), states()
    if (after == before).all():
        return value, False
    time.sleep(time.monotonic() - started)  # if it was another thread, that goes on drawing
    return value, bool(((after != before) & (states() == after)).any())


def makes_generators(named: list[object]) -> bool:
    """Whether a function among `named` may make a generator of its own, which none can watch."""
    codes = (x.__code__ for x in named if inspect.isfunction(x))
    makers = {"default_rng", "Generator", "RandomState", "Random"}
    return any(is_users(code.co_filename) and makers & _names(code) for code in codes)


def _is_generator(item: object) -> bool:
    return isinstance(item, _GENERATORS) and not isinstance(item, random.SystemRandom)


def with_current_arrays(
    function: Callable[..., _Value], named: list[object]
) -> Callable[..., _Value]:
    """`function`, reading the `named` NumPy arrays as they are now.

    JAX reuses its float32 copy of an array for as long as any trace holds it, as that of a user's
    jitted helper does. After `array[:] = 50`, even a new trace would read the old numbers.
    """
    current = {}
    for array in (x for x in named if type(x) is np.ndarray and x.dtype.kind in "fiu"):
        if weakref.getweakrefcount(array):  # which is how JAX knows it
            traced: Any = jax.make_jaxpr(lambda array=array: array)()
            copy = (traced.consts or [traced.jaxpr.outvars[0].val])[0]
            with np.errstate(all="ignore"):
                fresh = array.astype(copy.dtype)
            if not np.array_equal(copy, fresh, equal_nan=True):
                current[id(copy)] = fresh, copy  # kept, so that its id stays its own

    def renewed(part: State) -> Any:
        if id(part) in current:
            return current[id(part)][0]
        if isinstance(part, core.Literal) and id(part.val) in current:
            return core.Literal(renewed(part.val), part.aval)
        if type(part) in (list, tuple):
            return type(part)(map(renewed, part))
        if not isinstance(part, core.ClosedJaxpr):
            return part
        equations = [
            x.replace(invars=renewed(x.invars), params={k: renewed(y) for k, y in x.params.items()})
            for x in part.jaxpr.eqns
        ]
        jaxpr = part.jaxpr.replace(eqns=equations, outvars=renewed(part.jaxpr.outvars))
        return core.ClosedJaxpr(jaxpr, renewed(part.consts))

    def rewritten(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = core.jaxpr_as_fun(renewed(traced))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return rewritten if current else function


_TRACED = "core", "engine", "envs", "metrics", "models", "native", "policies", "random"
_PREFIXES = tuple(f"jaxbandit.{name}" for name in _TRACED)
_CODE, _DEFAULTS = attrgetter("__code__"), attrgetter("__defaults__")
_latest: list["_Snapshot"] = []
_place: Any = functools.lru_cache(maxsize=256)(lambda key: [])  # for what each key has traced to


def remembered(key: Hashable, make: Callable[[], _Value]) -> _Value:
    """`make()`, or what it gave for this `key` with the same code."""
    if not (_latest and _latest[0].is_current()):
        _place.cache_clear()
    if not (place := _place(key)):
        place.append(make())
        _latest[:] = [_Snapshot()]  # only now, as tracing can import a module or add to a class
    return place[0]


class _Snapshot:
    """Our own code at one moment."""

    def __init__(self) -> None:
        modules = [x for name, x in list(sys.modules.items()) if name.startswith(_PREFIXES)]
        self._scopes = [x for module in modules for x in _scopes(module.__name__, vars(module))]
        values = (x for scope in self._scopes for x in list(scope.values()))
        self._functions = [x for x in values if type(x) is types.FunctionType]
        self._parts = self._look()

    def is_current(self) -> bool:
        parts = self._look()
        return len(parts) == len(self._parts) and all(map(is_, parts, self._parts))

    def _look(self) -> list[object]:
        """All that can be replaced. Every call looks, so this has no loop over the parts."""
        # A package has its loaded modules as names.
        parts: list[object] = [*map(sys.modules.get, _PREFIXES)]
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
