"""Making a user's subclass a frozen dataclass, with the fields that they would expect."""

import copy
import dataclasses
import functools
import inspect
from typing import Any

from jaxbandit.errors import InputError

_FIELDS = "__dataclass_fields__"
_LATER_METHODS = {"probabilities"}  # an older subclass can have a field of such a name


def as_dataclass(cls: Any) -> None:
    """Make `cls` one, in place. A name that it used before its parent did stays its own."""
    parents = [vars(x).get(_FIELDS, {}) for x in reversed(cls.__mro__[1:])]
    taken = {k for own in parents for k, x in own.items() if _is_taken(cls, x)}
    for name, field in {k: x for own in parents for k, x in own.items()}.items():
        if name not in taken and "ClassVar" not in str(field.type):
            _redeclare(cls, field)
    for name in _LATER_METHODS & inspect.get_annotations(cls).keys() - vars(cls).keys():
        if inspect.isfunction(getattr(cls, name, None)):  # which would become the field's default
            setattr(cls, name, dataclasses.field())
    dataclasses.dataclass(frozen=True, eq=False, init=not taken)(cls)
    if not taken:
        return
    # The fields as they were before the parent had those names.
    found, order = vars(cls)[_FIELDS], list[str]()
    for base in (x for x in reversed(cls.__mro__) if _FIELDS in vars(x)):
        own = inspect.get_annotations(base)
        order += [k for k in own if k in found and not (k in taken and _is_added(base, k))]
    kept = [(k, found[k].type, copy.copy(found[k])) for k in dict.fromkeys(order)]
    hook = {"__post_init__": cls.__post_init__}
    rebuilt = dataclasses.make_dataclass(cls.__name__, kept, namespace=hook, frozen=True)
    for name in (_FIELDS, "__init__", "__match_args__", "__repr__"):
        if name != "__init__" or name not in vars(cls):
            setattr(cls, name, vars(rebuilt)[name])


def _is_added(base: type, name: str) -> bool:
    return "kind" in vars(base)[_FIELDS][name].metadata


def _owner(cls: type, name: str) -> type:
    return next(x for x in cls.__mro__ if name in {*vars(x), *inspect.get_annotations(x)})


def _is_taken(cls: type, field: Any) -> bool:
    """Whether `cls` has another use for the name of a field that was `added`."""
    if (kind := field.metadata.get("kind")) is None:
        return False
    owner = _owner(cls, field.name)
    if declared := vars(owner).get(_FIELDS, {}).get(field.name):
        return "kind" not in declared.metadata
    note, value = inspect.get_annotations(owner).get(field.name), vars(owner).get(field.name)
    if note in (kind, kind | None) or (inspect.isclass(note) and issubclass(note, kind)):
        return False
    return not (isinstance(value, kind) or str(note).startswith(f"jb.{kind.__name__}"))


def _redeclare(cls: Any, field: Any) -> None:
    """Make `radius = 0.5` in a subclass or a mixin the default of the field that it inherits.

    `dataclasses` sees only annotated names, so the parent's default would hide it.
    """
    name, owner = field.name, _owner(cls, field.name)
    declared = vars(owner).get(_FIELDS, {}).get(name)
    if declared is field or (name in inspect.get_annotations(cls) and "kind" not in field.metadata):
        return
    value = declared or vars(owner).get(name, dataclasses.MISSING)
    if inspect.isdatadescriptor(value) or isinstance(value, functools.cached_property):
        raise InputError(
            f"{cls.__name__} makes {name} a property, but it is a field, which holds a value. "
            f"Give it one, as in {name} = ..., or set it in the call."
        )
    if inspect.isfunction(value) and "self" in inspect.signature(value).parameters:
        raise InputError(
            f"{cls.__name__} makes {name} a method, but it is a field. Give it a plain function, "
            "or subclass a class in which it is a method, such as jb.Rule."
        )
    own = copy.copy(value if isinstance(value, dataclasses.Field) else field)
    if not isinstance(value, dataclasses.Field):
        own.default, own.default_factory = value, dataclasses.MISSING
        if type(value).__hash__ is None:  # a list or an array
            own.default, own.default_factory = dataclasses.MISSING, lambda: value
    own.metadata = field.metadata if "kind" in field.metadata else own.metadata
    setattr(cls, name, own)
    cls.__annotations__ = inspect.get_annotations(cls) | {name: own.type or field.type}
