"""Parameters that change with the round."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxbandit.core.arrays import or_nan
from jaxbandit.core.checks import Range
from jaxbandit.core.component import Component, Param, assign, checked
from jaxbandit.errors import InputError, shown

_ROUNDING = 1e-6  # by which a schedule that ends on a limit can pass it


class Schedule(Component):
    """A function of the round t, whose own numbers can be swept and tuned by their names.

    It serves as `alpha`, `radius`, `inflation` or `epsilon`. So does a plain function of t, such as
    an optax schedule. t is `view.round`, as a float: the number of rewards seen, plus one.

    Example:
        >>> import jaxbandit as jb
        >>> falling = jb.Schedule(lambda t, power: t**-power, power=[0.1, 0.2])
        >>> results = jb.simulate(jb.envs.Sphere(3, 2), jb.SievedGreedy(falling), horizon=20)
        >>> results.summary()["power"].tolist()
        [0.1, 0.2]
    """

    function: Callable[..., Any]
    params: dict[str, Param] = dataclasses.field(default_factory=dict)

    def __init__(self, function: Callable[..., Any], /, **params: Param) -> None:
        if not callable(function):
            raise InputError(f"A Schedule takes a function of the round; got {shown(function)}.")
        assign(self, function=function, params={k: checked(k, x) for k, x in params.items()})


class Scheduled(Range):
    """A range, for a parameter that can also be a schedule."""

    def __call__(self, name: str, value: object) -> Any:
        if isinstance(value, Schedule):
            return value
        return Schedule(value) if callable(value) else super().__call__(name, value)


RATE, RADIUS = Scheduled(0, 1), Scheduled(0)


def in_round(value: Param, t: jax.Array, legal: Range) -> Param:
    """`value`, or that of a schedule in round `t`. Out of range, it is NaN or an error."""
    if not isinstance(value, Schedule):
        return value
    number = one_number("A schedule", value.function, t.astype(float), **value.params)
    message = f"A schedule gives {number} in round {t}, and it must be {legal}."
    return or_nan(is_within(number, legal), jnp.clip(number, legal.low, legal.high), message)


def one_number(name: str, function: Callable[..., Any], /, *args: Any, **params: Any) -> jax.Array:
    try:
        return jnp.asarray(function(*args, **params), float).reshape(())
    except jax.errors.JAXTypeError:
        raise  # the engine explains a mistake in tracing
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must return one number, computed in JAX: {error}") from error


def is_within(number: jax.Array, legal: Range) -> jax.Array:
    inside = (number >= legal.low - _ROUNDING) & (number <= legal.high + _ROUNDING)
    return inside & jnp.isfinite(number)
