"""Policies and environments as plain data, by which a store tells one experiment from another."""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import json
from typing import Any

import numpy as np

from jaxbandit.core.component import Component, fields, held
from jaxbandit.core.text import without_addresses
from jaxbandit.metrics.protocol import Metric
from jaxbandit.policies.schedule import Schedule


def describe(value: Any) -> Any:
    """`value` as JSON data. An array is its fingerprint; a user's code, its name and fingerprint.

    This says what was asked for, and must come out the same in every release. So parameters at
    their defaults are left out, or a new one would make old results look like another experiment's.
    What the code then does, defaults included, is covered by `Prepared.with_code_hashes`.
    """
    if isinstance(value, Component):
        described = {"type": _code(type(value))}
        for field in fields(value):
            given = held(value, field.name)
            asked = field.init and "derived" not in field.metadata
            if asked and (field.name == "alpha" or not _is_default(field, given)):
                described[field.name] = _of_field(value, given)
        return described
    if isinstance(value, Metric):
        return {"name": value.name, "kind": value.kind, "measure": describe(value.measure)}
    if isinstance(value, dict):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, functools.partial):
        return describe({"function": value.func, "args": value.args, "keywords": value.keywords})
    if inspect.ismodule(value):  # its `repr` has its path
        return f"<module {value.__name__!r}>"
    if callable(value):
        return _code(value) + _captured(value)
    array = np.ascontiguousarray(value)
    if array.dtype == object:
        return without_addresses(value)
    if np.ndim(value) == 0:
        return array.item()
    return f"{array.dtype}{list(array.shape)} sha256:{hashlib.sha256(array.data).hexdigest()[:16]}"


def _of_field(component: Component, given: Any) -> Any:
    if isinstance(given, tuple) and _is_optax(type(given)):
        return f"optax:optimiser values:{fingerprint(_closed_over(given))}"
    if isinstance(component, Schedule) and inspect.isfunction(given) and _is_optax(given):
        return f"optax:schedule values:{fingerprint(_closed_over(given))}"
    return describe(given)


def defaults(component: Component) -> dict[str, Any]:
    """The numbers and words that `describe` leaves out."""
    own = (field for field in fields(component) if "derived" not in field.metadata)
    return {x.name: x.default for x in own if isinstance(x.default, str | int | float)}


def fingerprint(described: Any) -> str:
    """16 hexadecimal digits that stand for JSON data."""
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:16]


def _is_optax(code: Any) -> bool:
    return (code.__module__ or "").startswith("optax.")


def _closed_over(value: Any, inside: tuple[Any, ...] = ()) -> Any:
    """An optimiser's steps, numbers and schedules. Its source changes with optax's version."""
    if inspect.isfunction(value) and _is_optax(value):
        held = {} if value in inside else inspect.getclosurevars(value).nonlocals
        return [value.__qualname__, _closed_over(held, (*inside, value))]
    if isinstance(value, dict | tuple | list):
        pairs = value.items() if isinstance(value, dict) else enumerate(value)
        return {str(key): _closed_over(item, inside) for key, item in pairs}
    return describe(value)


def _is_default(field: dataclasses.Field[Any], value: Any) -> bool:
    if isinstance(value, dict):
        return not value
    return (value is None or isinstance(value, str | int | float)) and value == field.default


def _code(code: Any) -> str:
    named: Any = code if hasattr(code, "__qualname__") else type(code)
    if (named.__module__ or "").partition(".")[0] == "jaxbandit":
        return named.__qualname__
    return f"{named.__module__}:{named.__qualname__}{_source_hash(named)}"


@functools.lru_cache(maxsize=256)
def _source_hash(code: Any) -> str:
    """Changes when the user edits the text of the function or class itself."""
    with contextlib.suppress(OSError, TypeError, SyntaxError):
        return f" source:{fingerprint(inspect.getsource(code).split())}"
    compiled = getattr(code, "__code__", None)  # typed at a prompt, and so without source
    if compiled is None:
        return ""
    constants = [repr(x) for x in compiled.co_consts if not inspect.iscode(x)]
    return f" code:{fingerprint([compiled.co_code.hex(), constants, compiled.co_names])}"


def _captured(function: Any) -> str:
    """A mark of the numbers and arrays that a function takes from the scopes around it."""
    if not inspect.isfunction(function):
        return ""
    try:
        scopes = inspect.getclosurevars(function)
    except ValueError:  # it names a variable that has no value yet, which tracing will report
        return ""
    outside = {**scopes.globals, **scopes.nonlocals, "": function.__defaults__}
    kinds = str | int | float | tuple
    values = {k: x for k, x in outside.items() if isinstance(x, kinds) or hasattr(x, "dtype")}
    values = {name: x for name, x in values.items() if not callable(x)}
    # `np` has a `dtype` too. Releases 1 and 2 took it for a value, path and all; see `respelt`.
    numbers = {name: x for name, x in values.items() if not inspect.ismodule(x)}
    mark = f" values:{fingerprint(describe(numbers))}" if numbers else ""
    return mark + " modules" * (len(numbers) < len(values))
