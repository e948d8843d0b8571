"""Range checks for single values and arrays, made before anything is compiled."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxbandit.core import limits
from jaxbandit.core.machine import host_memory
from jaxbandit.errors import InputError, shown, size_text


@dataclass(frozen=True)
class Range:
    """The finite numbers from `low` to `high`; `low` itself is left out if `strict`."""

    low: float = -math.inf
    high: float = math.inf
    strict: bool = False
    whole: bool = False
    limit: limits.Limit | None = None  # on the magnitude, and if `strict`, on its inverse too

    def __call__(self, name: str, value: Any) -> Any:
        """`value` as a plain Python number, or an error that names the argument."""
        if getattr(value, "shape", None) == ():
            value = value.item()
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (real and _is_finite(value) and self._holds(float(value))):
            raise InputError(f"{name} must be {self}; got {shown(value)}.")
        if self.limit is not None:
            self.limit.check(name if value >= 0 else f"-{name}", abs(value))
            if self.strict:
                self.limit.check(f"1/{name}", 1 / float(value))
        return int(value) if self.whole else float(value)

    def _holds(self, value: float) -> bool:
        above = value > self.low if self.strict else value >= self.low
        inside = above and value <= self.high
        return inside and (not self.whole or value.is_integer())

    def __str__(self) -> str:
        kind = "a whole number" if self.whole else "a finite number"
        if self.high < math.inf:
            return f"{kind} in {'(' if self.strict else '['}{self.low:.10g}, {self.high:.10g}]"
        if self.low > -math.inf:
            return f"{kind} {'>' if self.strict else '>='} {self.low:.10g}"
        return kind


def _is_finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:  # a whole number can be too large for a float
        return False


FINITE = Range()
POSITIVE = Range(0, strict=True)
NON_NEGATIVE = Range(0)
FRACTION = Range(0, 1)
COUNT = Range(1, whole=True)
SIZE = Range(1, whole=True, limit=limits.SIZE)
HORIZON = Range(1, limits.ROUNDS.most, whole=True)
SEED = Range(0, 2**63, whole=True)
# Lengths, variances and noise levels. Their squares and products must fit in a float64.
SCALE = Range(0, strict=True, limit=limits.SCALE)
SCALE_OR_ZERO = Range(0, limit=limits.SCALE)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, without quotes; got {value!r}.")
    return value


def length(values: Any) -> int:
    if isinstance(values, range):  # `len` fails on a very long one
        return max(-((values.start - values.stop) // values.step), 0)
    return len(values)


def check_room(name: str, value: Any) -> int:
    """How many numbers `value` stands for, if they fit in memory. It looks at first entries only.

    A range, a broadcast array or a list of one row many times is far smaller than its array.
    """
    count = 1
    for _ in range(64):  # NumPy's most axes; a list can hold itself
        if not (isinstance(value, list | tuple | range) and value):
            break
        if isinstance(value, range):
            limits.LISTED.check(f"The length of the range in {name}", length(value))
        count, value = count * len(value), value[0]
    count *= math.prod(getattr(value, "shape", ()))
    if count > 10**7 and 16 * count > host_memory():
        raise InputError(
            f"{name} has {count:,} numbers, whose two copies take {size_text(16 * count)}, and "
            f"there is {size_text(host_memory())} of memory. Use a smaller problem."
        )
    return count


def finite_array(name: str, value: Any, *axes: str) -> np.ndarray:
    """A read-only float64 copy of `value`, which must be finite and have the named axes."""
    check_room(name, value)
    try:
        array = np.array(value, dtype=np.float64)
        if np.ma.is_masked(value):
            array[np.ma.getmaskarray(value)] = np.nan
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.ndim != len(axes) or array.size == 0:
        raise InputError(
            f"{name} must have shape ({', '.join(axes)}), none of them 0; got {array.shape}."
        )
    if not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(
            f"{name}{list(place)} is {array[place]} (the axes are {', '.join(axes)}). "
            "Replace it with a finite number."
        )
    limits.SCALE.check(f"The largest number in {name}", max(array.max(), -array.min()))
    array.flags.writeable = False
    return array
