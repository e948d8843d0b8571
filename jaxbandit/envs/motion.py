"""A θ that moves: a random walk, and switches at given rounds."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit import random
from jaxbandit.core import limits
from jaxbandit.core.checks import Range, check_room, finite_array
from jaxbandit.errors import InputError, shown

_LEVELS = 31  # a round's number has at most this many bits
_ROUND = Range(2, limits.ROUNDS.most, whole=True)


def checked_switches(given: Any) -> np.ndarray | dict[int, np.ndarray]:
    """The sorted rounds as an array, or a dict of θ by round."""
    if not isinstance(given, Mapping | list | tuple | range | np.ndarray | int | np.integer):
        raise InputError(
            "theta_switches takes a list of rounds, or a dict of θ by round such as "
            f"{{1000: [0, 1]}}; got {shown(given)}."
        )
    count = len(given) if isinstance(given, Mapping) else check_room("theta_switches", given)
    limits.SWITCHES.check("The number of theta_switches", count)
    listed = list(given) if isinstance(given, Mapping) else np.array(given, object).ravel()
    # The keys of an experiment file are text.
    numbers = (
        int(x) if isinstance(x, str) and x.isdecimal() and len(x) < 20 else x for x in listed
    )
    rounds = [_ROUND("A round in theta_switches", x) for x in numbers]
    if not rounds or len(set(rounds)) < len(rounds):
        raise InputError(
            f"theta_switches must name one or more rounds, each once; got {shown(rounds)}."
        )
    if not isinstance(given, Mapping):
        return np.array(sorted(rounds), np.int32)
    pairs = sorted(zip(rounds, given.values(), strict=True))
    return {at: finite_array(f"theta_switches[{at}]", theta, "d") for at, theta in pairs}


def stretch(switches: Any, t: jax.Array) -> tuple[jax.Array, jax.Array]:
    """How many switches there have been by round `t`, from 0, and the rounds since the last."""
    if switches is None:
        return jnp.int32(0), t
    starts = jnp.asarray(list(switches) if isinstance(switches, dict) else switches, jnp.int32) - 1
    past = starts <= t
    return past.sum(dtype=jnp.int32), t - jnp.where(past, starts, 0).max()


def walk(key: jax.Array, steps: jax.Array, dim: int) -> jax.Array:
    """The sum of `steps` independent standard normal steps: (dim,).

    Rounds are drawn in any order, so this is Lévy's construction: a tent of random height on each
    interval of 2, 4, 8, ... steps. Those that start at 0 and are still rising add up to one slope.
    """
    levels = jnp.arange(1, _LEVELS + 2, dtype=jnp.int32)
    used = 32 - jax.lax.clz(steps)

    def height(level: jax.Array, place: jax.Array) -> jax.Array:
        own = jax.random.fold_in(jax.random.fold_in(key, level), place)
        # The level after the last stands for all that are longer still.
        return random.normal(own, (dim,)) * 2 ** (-jnp.minimum(level, _LEVELS).astype(float) / 2)

    def add_tent(level: jax.Array, total: jax.Array) -> jax.Array:
        place = steps >> level
        inside = (steps - (place << level)).astype(float)
        return total + height(level, place) * jnp.minimum(inside, 2 ** level.astype(float) - inside)

    slopes = jax.vmap(height)(levels, jnp.zeros_like(levels))[::-1].cumsum(0)[::-1]
    return jax.lax.fori_loop(jnp.int32(1), used + 1, add_tent, steps.astype(float) * slopes[used])
