"""Frozen pytrees whose numbers are leaves, and whose lists of values are sweeps."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping
from types import NoneType
from typing import Any, Self, TypeAlias, TypeVar, dataclass_transform

import jax
import numpy as np

from jaxbandit.core import limits
from jaxbandit.core.checks import FINITE, Range, length
from jaxbandit.core.subclasses import as_dataclass
from jaxbandit.errors import InputError, shown

# One number: a plain one on the host, and a traced one inside a compiled program.
Scalar: TypeAlias = float | jax.Array
# The number of rounds. It is traced, unless a policy needs it to size an array.
Horizon: TypeAlias = int | jax.Array
# A component's field. Users may give it a list to sweep; whoever computes with it has a `Scalar`.
Param: TypeAlias = Any
_Kind = TypeVar("_Kind", bound="Component")
Check: TypeAlias = Callable[[str, Any], Any]


class Sweep(tuple[Any, ...]):
    """The values of one swept parameter."""


def param(
    default: Any = dataclasses.MISSING,
    *,
    check: Check = FINITE,
    kw_only: bool = False,
    optional: bool = False,
) -> Any:
    """A field that takes one checked value or a list of them. Whole numbers are static.

    While an `optional` one is None, it leaves its name free for a nested parameter.
    """
    metadata = {"check": check, "optional": optional}
    return dataclasses.field(default=default, kw_only=kw_only, metadata=metadata)


def data(default: Any = dataclasses.MISSING, *, kw_only: bool = False) -> Any:
    """A field that holds an array, so that a list given for it is no sweep."""
    return dataclasses.field(default=default, kw_only=kw_only, repr=False, metadata={"data": True})


def derived(default: Any) -> Any:
    """A field that follows from others, and so is no part of any id."""
    metadata = {"data": True, "derived": True}
    return dataclasses.field(default=default, kw_only=True, repr=False, metadata=metadata)


def added(
    kind: type = NoneType, *, default: None, kw_only: bool, check: Check | None = None
) -> Any:
    """A field that an old subclass does not know of: a component of this `kind`, or a `param`.

    One that has its own use for the name keeps it, with its own place among the arguments.
    """
    metadata = {"kind": kind, "optional": True} | ({"check": check} if check else {})
    return dataclasses.field(default=default, kw_only=kw_only, metadata=metadata)


def added_value(component: Any, name: str) -> Any:
    """The value of a field that was `added`; None if a subclass has its own use for the name."""
    ours = any(x.name == name and "kind" in x.metadata for x in fields(component))
    return getattr(component, name) if ours else None


def checked(name: str, value: Any, check: Check = FINITE) -> Any:
    """One checked value, or a `Sweep` of them."""
    if isinstance(value, jax.core.Tracer):
        return value
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1:
        limits.SETTINGS.check(f"The number of values of {name}", length(value))
        values = [check(name, item) for item in value]
        if any(isinstance(item, Component) for item in values):
            raise InputError(
                f"{name} is a list with a schedule, and only numbers can be swept. Sweep the "
                "numbers of one jb.Schedule, or give a dict with a policy for each."
            )
        if not values:
            raise InputError(f"{name} is an empty list. Give at least one value.")
        return Sweep(dict.fromkeys(values))
    return check(name, value)


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field, param, data, added))
class Component:
    """Subclasses become frozen dataclasses and pytrees.

    Text, flags, functions and fields annotated `int` are static: a new value compiles again.
    Every other field is a leaf.
    """

    def __init_subclass__(cls) -> None:
        as_dataclass(cls)
        jax.tree_util.register_pytree_with_keys(cls, _with_keys, cls._unflatten, cls._flatten)

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if "data" in field.metadata or (value is None and field.default is None):
                continue
            if isinstance(value, list) and any(map(_is_code, value)):
                raise InputError(
                    f"{field.name} is a list of functions or optimisers, and only numbers can be "
                    "swept. Give a dict with a policy for each, or sweep a float field."
                )
            if "check" in field.metadata:
                assign(self, **{field.name: checked(field.name, value, field.metadata["check"])})
            elif field.type in (float, "float", int, "int"):
                check = Range(whole=field.type in (int, "int"))
                assign(self, **{field.name: checked(field.name, value, check)})

    def _flatten(self) -> tuple[list[Any], Any]:
        leaves, static = {}, []
        for field in fields(self):
            value, check = held(self, field.name), field.metadata.get("check")
            whole = field.type in (int, "int") or getattr(check, "whole", False)
            if whole or isinstance(value, (str, bool, Sweep)) or _is_code(value):
                static.append((field.name, value))
            else:
                leaves[field.name] = value
        return list(leaves.values()), (tuple(leaves), tuple(static))

    @classmethod
    def _unflatten(cls, layout: Any, leaves: Any) -> Self:
        # JAX passes placeholders and batches through here, so the checks must not run.
        component = object.__new__(cls)
        assign(component, **dict(zip(layout[0], leaves, strict=True)), **dict(layout[1]))
        return component


def _with_keys(component: Component) -> tuple[list[tuple[Any, Any]], Any]:
    leaves, layout = component._flatten()  # noqa: SLF001
    return list(zip(map(jax.tree_util.GetAttrKey, layout[0]), leaves, strict=True)), layout


def _is_code(value: Any) -> bool:
    """Whether it is a function, or a tuple of them as an optax optimiser is."""
    return callable(value) or (isinstance(value, tuple) and any(map(callable, value)))


# An attribute as it was given. `getattr` wraps a rule's `worth`.
held: Callable[[Any, str], Any] = object.__getattribute__


def assign(component: Component, /, **values: Any) -> None:
    """Write frozen fields; only for an object that nobody else holds yet."""
    vars(component).update(values)


def altered(component: _Kind, /, **values: Any) -> _Kind:
    """A copy with other values, unchecked: they may be traced."""
    changed = object.__new__(type(component))
    assign(changed, **vars(component) | values)
    return changed


def fields(component: Any) -> tuple[dataclasses.Field[Any], ...]:
    """The fields of a component or of its class: its own first, then the keyword-only ones."""
    kind: Any = component if isinstance(component, type) else type(component)
    return _fields(kind, id(kind.__dataclass_fields__))  # a decorator can make them anew


@functools.lru_cache(maxsize=1024)
def _fields(kind: Any, version: int) -> tuple[dataclasses.Field[Any], ...]:
    return tuple(sorted(dataclasses.fields(kind), key=lambda field: bool(field.kw_only)))


def count(value: Any) -> int:
    """How many combinations `expand` would give, without making them."""
    if isinstance(value, Component):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, dict):
        return math.prod(map(count, value.values()))
    return len(value) if isinstance(value, Sweep) else 1


def expand(value: Any) -> list[Any]:
    """Every combination of the sweeps inside `value`; the last parameter varies fastest."""
    limits.SETTINGS.check("The number of settings that the lists multiply to", count(value))
    return _expand(value)


def single(name: str, value: Any, kind: type) -> Any:
    """`value`, if it is one `kind` with one value for each parameter."""
    if not isinstance(value, kind) or count(value) > 1:
        raise InputError(
            f"{name} must be one {kind.__name__}, with one value for each parameter; got "
            f"{shown(value)}. Only simulate and run expand lists."
        )
    return expand(value)[0]


def _expand(value: Any) -> list[Any]:
    if isinstance(value, Sweep):
        return list(value)
    if isinstance(value, Component):
        own = {field.name: held(value, field.name) for field in fields(value)}
        return [altered(value, **choice) for choice in _expand(own)]
    if isinstance(value, dict):
        combinations = itertools.product(*map(_expand, value.values()))
        return [dict(zip(value, choice, strict=True)) for choice in combinations]
    return [value]


def parameter_paths(component: Component) -> dict[str, tuple[str, ...]]:
    """Where each parameter lives, by the name that its column has in the results.

    A nested parameter keeps its own name unless that is taken: `inflation`, but `inner_radius`.
    """
    paths: dict[str, tuple[str, ...]] = {}
    nested: list[tuple[str, Mapping[str, tuple[str, ...]]]] = []
    for field in fields(component):
        value = held(component, field.name)
        unset = value is None and field.metadata.get("optional")
        if "data" in field.metadata or callable(value) or unset:
            continue
        if isinstance(value, Component):
            nested.append((field.name, parameter_paths(value)))
        elif isinstance(value, dict):
            nested.append((field.name, {key: (key,) for key in value}))
        elif value is None or isinstance(value, (float, str, Sweep)) or np.isscalar(value):
            paths[field.name] = (field.name,)
    for parent, children in nested:
        for name, path in children.items():
            taken = name in paths or (parent, name) == ("model", "alpha")  # not the sieving rate
            paths[f"{parent}_{name}" if taken else name] = (parent, *path)
    return paths


def parameters(component: Component) -> dict[str, Any]:
    """The parameters that have a value, by column name."""
    values = {}
    for name, path in parameter_paths(component).items():
        value: Any = component
        for step in path:
            value = value[step] if isinstance(value, dict) else held(value, step)
        if value is not None:
            values[name] = value
    return values
