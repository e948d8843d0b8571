"""Picking the best arm, with ties broken at random. `core/ties.py` says what ties."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxbandit.core.arrays import FEW_ARMS, cpu_barrier, for_gpu, highest, rarely, take
from jaxbandit.core.threefry import bits
from jaxbandit.core.ties import levelled, lowest_tied
from jaxbandit.policies.view import TIE_STREAM, View, prediction_of, scale_of

NO_ARM = -1
_WRITTEN_OUT = 16  # arms
_EXACT_IN_FLOAT32 = 1 << 23


class Ranking(NamedTuple):
    """How a rule orders the arms: by tier, then by worth. Both are (n,)."""

    tier: jax.Array | None  # None: all arms are in one
    worth: jax.Array
    # For a sieve: the highest rate that each arm survives, and the inner rule's worths.
    sieve: tuple[jax.Array, jax.Array] | None

    def candidates(self, available: jax.Array) -> jax.Array:
        """(n,) booleans: the available arms of the highest tier."""
        if self.tier is None:
            return available
        tier = lax.optimization_barrier(self.tier)  # or XLA may round its two uses differently
        return available & (tier >= highest(tier, available))


class Ties(NamedTuple):
    """A random rank for each arm. Among equals the highest wins.

    Ranks, rather than one draw among the tied, keep the winner when other arms are sieved out.
    """

    key: jax.Array  # the round's
    drawn: jax.Array | None = None  # `ranks`, if they have been drawn for all policies

    def ranks(self, num_arms: int) -> jax.Array:
        """(n,) uint32."""
        return bits(self.key, num_arms, TIE_STREAM)[0] if self.drawn is None else self.drawn


def pick(ranking: Ranking, ties: Ties, view: View) -> jax.Array:
    """The available arm with the highest tier, then worth, then rank.

    `NO_ARM` if none is available or one of them has a NaN.
    """
    tier, available, top = ranking.tier, view.available, ranking.candidates(view.available)
    worth = ranking.worth

    def carefully() -> jax.Array:
        tiers = jnp.zeros_like(worth) if tier is None else tier
        level = levelled(worth, top, scale_of(view, worth))
        return _tournament(tiers, level, ties.ranks(len(worth)), available)

    if not _ranks_later(worth):
        return carefully()
    score = jnp.where(top | (available & jnp.isnan(worth)), worth, -jnp.inf)
    arm, clear = _clear_winner(score, prediction_of(view).size())  # which no scale exceeds
    return rarely(~clear, carefully, lambda: arm)


def same_choice(
    ranking: Ranking, ties: Ties, view: View, arm: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The sieving rates (low, high] at which `arm` survives, and no arm that is preferred to it."""
    assert ranking.sieve is not None
    assert ranking.tier is not None
    rates, worth = ranking.sieve
    own, scale = take(worth, arm), scale_of(view, worth)
    better, no_worse = lowest_tied(worth, scale) > own, worth >= lowest_tied(own, scale)

    def carefully() -> jax.Array:
        ranks = ties.ranks(len(worth))
        return highest(rates, better | (no_worse & (ranks > take(ranks, arm))))

    if _ranks_later(worth):
        any_tie = (no_worse & ~better).sum(dtype=jnp.int32) > 1
        low = rarely(any_tie, carefully, lambda: highest(rates, better))
    else:
        low = carefully()
    if worth.dtype != jnp.float64:
        return low, take(rates, arm)
    # An arm can tie with the winner and not with the best survivor. It may then win at a higher
    # rate, once that survivor is gone, so the choice is known to hold at this rate alone.
    alpha = take(ranking.tier, arm)
    return low, jnp.where(low >= alpha, alpha, take(rates, arm))


def leaders(view: View, values: jax.Array, among: jax.Array | None = None) -> jax.Array:
    """(n,) booleans: the arms that tie for the highest of `values` (n,), by default of all."""
    among = view.available if among is None else among
    values = lax.optimization_barrier(values)  # or XLA may round its two uses differently
    return among & (values >= lowest_tied(highest(values, among), scale_of(view, values)))


def favourite(view: View, values: jax.Array) -> jax.Array:
    """(n,) booleans, true for the one of the `leaders` that the seed picks."""
    arm = pick(Ranking(None, values, None), Ties(view.key), view)
    return jnp.arange(len(values), dtype=jnp.int32) == arm


def evenly(among: jax.Array) -> jax.Array:
    """(n,): equal shares of 1 for the arms `among`."""
    return jnp.where(among, 1 / among.sum(dtype=float), 0)


def _ranks_later(worth: jax.Array) -> bool:
    """Whether to rank the arms only once there is a tie, as many ranks cost more than the round.

    The generator is counter-based, so they are the same ranks.
    """
    return FEW_ARMS < len(worth) <= _EXACT_IN_FLOAT32 and not for_gpu()


def _clear_winner(score: jax.Array, scale: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The arm with the highest `score` (n,), and whether none ties with it. This vectorises."""
    count, score = len(score), cpu_barrier(score)
    top = score.max()
    # Arm i adds n + i, so only a lone winner gives a total from n to 2n − 1.
    numbers = jnp.arange(count, 2 * count, dtype=score.dtype)
    total = jnp.where(score >= lowest_tied(top, scale), numbers, 0).sum()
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
        wins = lax.lt(a[3], b[3])  # operators would take four times as long to trace
        for left, right in zip(a[2::-1], b[2::-1], strict=True):
            tied = lax.bitwise_and(lax.eq(left, right), wins)
            wins = lax.bitwise_or(lax.gt(left, right), tied)
        return tuple(lax.select(wins, left, right) for left, right in zip(a, b, strict=True))

    if len(worth) <= _WRITTEN_OUT and not for_gpu():  # this form vectorises over a batch's runs
        entrants = zip(*map(jnp.unstack, (tier, worth, ranks, arms)), strict=True)
        return cpu_barrier(functools.reduce(better, entrants)[3])
    lowest = np.array(-np.inf, worth.dtype)
    start = (lowest, lowest, np.uint32(0), np.int32(NO_ARM))
    return lax.reduce((tier, worth, ranks, arms), start, better, (0,))[3]
