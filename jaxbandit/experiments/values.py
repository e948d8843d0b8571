"""Lists of values written as text: `START:STOP:COUNT`, or separated by commas."""

import re
import tomllib
from collections.abc import Iterable
from typing import Any

from jaxbandit.core import limits
from jaxbandit.errors import InputError, shown

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}:{_NUMBER}")
_MOST = limits.SETTINGS.most
_SET = "--set takes NAME=VALUE for an argument of the environment, such as dim=10,40"


def from_range(name: str, value: Any) -> Any:
    """The list that a range stands for, both ends included. Any other value passes through."""
    match = _RANGE.fullmatch(value) if isinstance(value, str) else None
    if match is None:
        return value
    start, stop, count = map(float, match.groups())
    if not (count.is_integer() and 1 <= count <= _MOST) or (count == 1 and start != stop):
        raise InputError(
            f"{name} is START:STOP:COUNT, with a whole COUNT from 2 to {_MOST:,}, such as 0:1:101; "
            f"got {shown(value)}."
        )
    step = (stop - start) / max(count - 1, 1)
    # Rounded, so that 0.3 is the same setting in 0:1:11, in 0:1:101 and in a list.
    return [float(f"{start + step * index:.12g}") for index in range(int(count))]


def in_ranges(value: Any) -> float:
    """How many values the ranges in a file's tables stand for, without making them."""
    if isinstance(value, dict):
        return sum(map(in_ranges, value.values()))
    match = _RANGE.fullmatch(value) if isinstance(value, str) else None
    return min(max(float(match[3]), 0), _MOST) if match else 0


def from_text(name: str, text: str) -> Any:
    """A flag's value: one number or name, a range, or a list of them with commas."""
    values: list[Any] = []
    for item in (part.strip() for part in text.split(",")):
        value = float(item) if re.fullmatch(_NUMBER, item) else from_range(name, item)
        if isinstance(value, str) and not value[:1].isalpha():
            raise InputError(
                f"{name} takes a number, START:STOP:COUNT, or a list such as 0.2,0.5; "
                f"got {shown(text)}."
            )
        values += value if isinstance(value, list) else [value]
        limits.SETTINGS.check(f"The number of values of {name}", len(values))
    return values[0] if len(values) == 1 else values


def model_table(text: str | None) -> dict[str, Any]:
    """What --model, such as "lasso penalty=0.1,0.4", adds to a policy's table."""
    if text is None:
        return {}
    name, *assignments = text.split() or [""]
    usage = '--model takes a name and then NAME=VALUE, as in "lasso penalty=0.1,0.4"'
    return {"model": with_assignments({"type": name}, assignments, usage)}


def with_assignments(
    arguments: dict[str, Any], assignments: Iterable[str], usage: str = _SET
) -> dict[str, Any]:
    """`arguments`, and those that a flag gives as NAME=VALUE."""
    arguments = dict(arguments)
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        name = name.replace("-", "_")
        if not (name and equals and text) or name in ("type", "data"):
            raise InputError(f"{usage}; got {shown(assignment)}.")
        if name in arguments:
            flag = "--set " if usage is _SET else ""
            raise InputError(
                f"{name} is given twice. To sweep it, write {flag}{name}=FIRST,SECOND."
            )
        arguments[name] = _assigned(name, text)
    return arguments


def _assigned(name: str, text: str) -> Any:
    """As a flag's value; or as an experiment file has it, for true, false, arrays and tables."""
    items = [item.strip().lower() for item in text.split(",")]
    if set(items) <= {"true", "false"}:
        return [item == "true" for item in items] if items[1:] else items == ["true"]
    if text[0] not in "[{\"'":
        return (
            from_text(name, text)
            if text[0].isalnum() or text[0] in "+-" or text[1:2].isdigit()
            else text
        )
    try:
        return tomllib.loads(f"x = {text}")["x"]
    except (ValueError, RecursionError):
        raise InputError(
            f"The value of {name} is not valid TOML: {shown(text)}. An array is written [1, 2]."
        ) from None
