"""Picking the best arm, with ties broken at random."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.base.arrays import cpu_barrier
from jaxbandit.base.indexing import take
from jaxbandit.base.threefry import bits
from jaxbandit.policies.view import TIE_STREAM

NO_ARM = -1


class Ranking(NamedTuple):
    """How a rule orders the arms: by tier, then by worth. Both are (n,)."""

    tier: jax.Array
    worth: jax.Array
    # For a sieve: the highest rate that each arm survives, and the inner rule's worths.
    sieve: tuple[jax.Array, jax.Array] | None


def tie_breakers(key: jax.Array, num_arms: int) -> jax.Array:
    """A random rank for each arm, (n,) uint32. Among equals the highest wins.

    Ranks, rather than one draw among the tied, keep the winner when other arms are sieved out.
    """
    return bits(key, num_arms, TIE_STREAM)[0]


def pick(tier: jax.Array, worth: jax.Array, ties: jax.Array, available: jax.Array) -> jax.Array:
    """The available arm with the highest tier, then worth, then tie-breaker; all are (n,).

    `NO_ARM` if none is available or one of them has a NaN. One reduction does all of it: finding
    the maximum first and comparing with it later can miss, as XLA may round the two differently.
    """
    # The reduction below is scalar code, and XLA would pull whatever computes its inputs into it.
    tier, worth = cpu_barrier((tier, worth))
    broken = available & (jnp.isnan(tier) | jnp.isnan(worth))
    arms = jnp.where(available & ~broken, jnp.arange(len(worth), dtype=jnp.int32), NO_ARM)
    tier = jnp.where(broken, jnp.inf, jnp.where(available, tier, -jnp.inf))

    def better(a: tuple[jax.Array, ...], b: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        wins = a[3] < b[3]
        for left, right in zip(a[2::-1], b[2::-1], strict=True):
            wins = (left > right) | ((left == right) & wins)
        return tuple(jax.lax.select(wins, left, right) for left, right in zip(a, b, strict=True))

    lowest = np.array(-np.inf, worth.dtype)
    start = (lowest, lowest, np.uint32(0), np.int32(NO_ARM))
    return jax.lax.reduce((tier, worth, ties, arms), start, better, (0,))[3]


def same_choice(
    rates: jax.Array, worth: jax.Array, ties: jax.Array, arm: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The sieving rates (low, high] at which `arm` survives, and no arm that is preferred to it."""
    own = take(worth, arm)
    preferred = (worth > own) | ((worth == own) & (ties > take(ties, arm)))
    return jnp.where(preferred, rates, -jnp.inf).max(), take(rates, arm)
