"""Lists of values written as text: `START:STOP:COUNT`, or separated by commas."""

import re
from typing import Any

from jaxbandit.base import limits
from jaxbandit.errors import InputError, shown

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}:{_NUMBER}")
_MOST = limits.SETTINGS.most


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
