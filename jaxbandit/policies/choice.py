"""Picking the best arm, with ties broken at random."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.base.arrays import FEW_ARMS, cpu_barrier, for_gpu, highest, kernel_width, rarely
from jaxbandit.base.indexing import take
from jaxbandit.base.threefry import bits, source
from jaxbandit.native.calls import call
from jaxbandit.policies.view import TIE_STREAM

NO_ARM = -1
_WRITTEN_OUT = 16  # arms
_EXACT_IN_FLOAT32 = 1 << 23


class Ranking(NamedTuple):
    """How a rule orders the arms: by tier, then by worth. Both are (n,)."""

    tier: jax.Array | None  # None: all arms are in one
    worth: jax.Array
    # For a sieve: the highest rate that each arm survives, and the inner rule's worths.
    sieve: tuple[jax.Array, jax.Array] | None


class Ties(NamedTuple):
    """A random rank for each arm. Among equals the highest wins.

    Ranks, rather than one draw among the tied, keep the winner when other arms are sieved out.
    """

    key: jax.Array  # the round's
    drawn: jax.Array | None = None  # `ranks`, if they have been drawn for all policies

    def ranks(self, num_arms: int) -> jax.Array:
        """(n,) uint32."""
        return bits(self.key, num_arms, TIE_STREAM)[0] if self.drawn is None else self.drawn


def pick(tier: jax.Array | None, worth: jax.Array, ties: Ties, available: jax.Array) -> jax.Array:
    """The available arm with the highest tier, then worth, then rank; all are (n,).

    `NO_ARM` if none is available or one of them has a NaN.
    """

    def carefully() -> jax.Array:
        tiers = jnp.zeros_like(worth) if tier is None else tier
        return _tournament(tiers, worth, ties.ranks(len(worth)), available)

    if not _ranks_later(worth):
        return carefully()
    top = available if tier is None else available & (tier >= highest(tier, available))
    score = jnp.where(top | (available & jnp.isnan(worth)), worth, -jnp.inf)
    arm, clear = _winner(score, ties) if kernel_width() else _clear_winner(score)
    return rarely(~clear, carefully, lambda: arm)


def same_choice(
    rates: jax.Array, worth: jax.Array, ties: Ties, arm: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The sieving rates (low, high] at which `arm` survives, and no arm that is preferred to it."""
    own = take(worth, arm)

    def carefully() -> jax.Array:
        ranks = ties.ranks(len(worth))
        return highest(rates, (worth > own) | ((worth == own) & (ranks > take(ranks, arm))))

    if not _ranks_later(worth):
        return carefully(), take(rates, arm)
    tied = (worth == own).sum(dtype=jnp.int32) > 1
    return rarely(tied, carefully, lambda: highest(rates, worth > own)), take(rates, arm)


def tied(values: jax.Array, among: jax.Array) -> jax.Array:
    """(n,): equal shares of 1 for the arms `among` that have the highest of `values` (n,)."""
    values = jax.lax.optimization_barrier(values)  # or XLA may round its two uses differently
    top = among & (values == highest(values, among))
    return jnp.where(top, 1 / top.sum(dtype=float), 0)


def _ranks_later(worth: jax.Array) -> bool:
    """Whether to rank the arms only once there is a tie."""
    return FEW_ARMS < len(worth) <= _EXACT_IN_FLOAT32 and not for_gpu()


def _winner(score: jax.Array, ties: Ties) -> tuple[jax.Array, jax.Array]:
    """The arm with the highest `score` (n,), then rank, and whether that score is above −∞."""
    place = call("argmax", [()], score, *source(ties.key, TIE_STREAM))[0]
    return place.astype(jnp.int32), place >= 0


def _clear_winner(score: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The arm with the highest `score` (n,), and whether there is exactly one. This vectorises."""
    count, score = len(score), cpu_barrier(score)
    top = score.max()
    # Arm i adds n + i, so only a lone winner gives a total from n to 2n − 1.
    total = jnp.where(score == top, jnp.arange(count, 2 * count, dtype=score.dtype), 0).sum()
    clear = (total >= count) & (total < 2 * count) & (top > -jnp.inf)
    return (total - count).astype(jnp.int32), clear


def _tournament(
    tier: jax.Array, worth: jax.Array, ranks: jax.Array, available: jax.Array
) -> jax.Array:
    """`pick` as one reduction.

    Finding the maximum first and comparing with it later can miss, as XLA may round the two
    differently.
    """
    # XLA would pull whatever computes the inputs into the reduction, as scalar code.
    tier, worth, ranks = cpu_barrier((tier, worth, ranks))
    broken = available & (jnp.isnan(tier) | jnp.isnan(worth))
    arms = jnp.where(available & ~broken, jnp.arange(len(worth), dtype=jnp.int32), NO_ARM)
    tier = jnp.where(broken, jnp.inf, jnp.where(available, tier, -jnp.inf))

    def better(a: tuple[jax.Array, ...], b: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        wins = a[3] < b[3]
        for left, right in zip(a[2::-1], b[2::-1], strict=True):
            wins = (left > right) | ((left == right) & wins)
        return tuple(jax.lax.select(wins, left, right) for left, right in zip(a, b, strict=True))

    if len(worth) <= _WRITTEN_OUT and not for_gpu():  # this form vectorises over a tile's runs
        entrants = zip(*map(jnp.unstack, (tier, worth, ranks, arms)), strict=True)
        return cpu_barrier(functools.reduce(better, entrants)[3])
    lowest = np.array(-np.inf, worth.dtype)
    start = (lowest, lowest, np.uint32(0), np.int32(NO_ARM))
    return jax.lax.reduce((tier, worth, ranks, arms), start, better, (0,))[3]
