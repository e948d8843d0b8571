"""The parameters that a search moves, on axes where a step of 1 is large but not absurd."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxbandit.core.checks import FINITE, NON_NEGATIVE, Range
from jaxbandit.core.component import altered, fields, parameter_paths, parameters
from jaxbandit.errors import InputError, suggest
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.radii import check_radius

# The parameters to tune: their names, or a (low, high) for each name. None is the default range.
Over = str | Sequence[str] | Mapping[str, Sequence[float] | None]

_REACH = math.log(1000)  # how far an axis goes each way, unless a range is given
_EDGE = 0.02  # the logit is flat beyond this fraction of a range, so no search starts there


@dataclass(frozen=True)
class Axis:
    """One parameter, kept in [low, high].

    Its position is a logit if `legal` has two ends, a logarithm if it has one, and otherwise the
    value in units of `unit`.
    """

    name: str
    path: tuple[str, ...]
    legal: Range
    unit: float
    low: float = -math.inf
    high: float = math.inf

    def position(self, value: float) -> float:
        if self.legal.low == -math.inf:
            return value / self.unit
        above, below = value - self.legal.low, self.legal.high - value
        if self.legal.high == math.inf:
            return math.log(above) if above else math.log(self.high - self.legal.low) - 2 * _REACH
        odds = above / below if below else math.inf
        return math.log(min(max(odds, 1e-9), 1e9))

    def value(self, position: float) -> float:
        if self.legal.low == -math.inf:
            value = position * self.unit
        elif self.legal.high == math.inf:
            value = self.legal.low + math.exp(position)
        else:
            value = self.legal.low + (self.legal.high - self.legal.low) / (1 + math.exp(-position))
        return min(max(value, self.low), self.high)


def axes(policy: Policy, over: Over) -> tuple[list[Axis], np.ndarray]:
    """The k axes that `over` names, and where the search starts on them: (k,).

    `policy` has numbers for λ, σ and its named radii.
    """
    names = [over] if isinstance(over, str) else over
    ranges = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names)
    values, paths = parameters(policy), parameter_paths(policy)
    legal = {name: x for name in values if (x := _legal(policy, paths[name])) is not None}
    if not ranges:
        raise InputError(f"Name at least one parameter to tune. {suggest('', legal)}")
    made = []
    for name, given in ranges.items():
        if name in ("prior_var", "noise_sd") and getattr(policy, name, 0) is None:  # if resolved
            raise InputError(f"Auto learns {name} from its rewards, so it cannot be tuned.")
        if name not in legal and getattr(policy, name, 0) is None:
            raise InputError(
                f"{name} is not set, so a search cannot start from it. Give the policy a number "
                f"for {name}."
            )
        if name not in legal:
            raise InputError(
                f"{type(policy).__name__} has no continuous parameter {name!r}. "
                + suggest(name, legal)
            )
        if isinstance(values[name], str):
            raise InputError(
                f"{name}={values[name]!r} is not one number, so a search cannot start from it. "
                f"Give the policy a number for {name}."
            )
        made.append(_axis(name, paths[name], legal[name], float(values[name]), given))
    return [axis for axis, _ in made], np.array([start for _, start in made])


def with_value(holder: Any, path: Sequence[str], value: Any) -> Any:
    """A copy of a component, or of a dict inside one, with `value` at `path`."""
    if not path:
        return value
    if isinstance(holder, dict):
        return holder | {path[0]: with_value(holder[path[0]], path[1:], value)}
    return altered(holder, **{path[0]: with_value(getattr(holder, path[0]), path[1:], value)})


def _legal(holder: Any, path: tuple[str, ...]) -> Range | None:
    """The values that the parameter at `path` may take; None unless they are an interval."""
    if isinstance(holder, dict):
        return FINITE
    if len(path) > 1:
        return _legal(getattr(holder, path[0]), path[1:])
    field = next(field for field in fields(holder) if field.name == path[0])
    check = field.metadata.get("check", FINITE if field.type in (float, "float") else None)
    check = NON_NEGATIVE if check is check_radius else check
    return check if isinstance(check, Range) and not check.whole else None


def _axis(
    name: str, path: tuple[str, ...], legal: Range, value: float, given: Sequence[float] | None
) -> tuple[Axis, float]:
    bounded = math.isfinite(legal.high - legal.low)
    if bounded:
        margin = _EDGE * (legal.high - legal.low)
        value = {legal.low: legal.low + margin, legal.high: legal.high - margin}.get(value, value)
    if given is not None:
        low, high = _ends(name, legal, given)
        unit = (high - low) / 4
    elif value == legal.low:
        raise InputError(
            f"{name} is searched on a log scale, which cannot start at {value:g}. Start it "
            "higher, or give it a range."
        )
    else:
        unit = max(abs(value), 1.0) / 2
        free = Axis(name, path, legal, unit, high=legal.high)
        middle = free.position(value)
        low, high = free.value(middle - _REACH), free.value(middle + _REACH)
    axis = Axis(name, path, legal, unit, low, high)
    inside = low <= value <= high and value != legal.low
    return axis, axis.position(value if inside else (low + high) / 2)


def _ends(name: str, legal: Range, given: Any) -> tuple[float, float]:
    if np.shape(given) == (2,):
        low, high = (legal(f"Each end of the range of {name}", end) for end in given)
        if low < high:
            return low, high
    raise InputError(f"The range of {name} must be (low, high), with low < high; got {given!r}.")
