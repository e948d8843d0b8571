"""The chance that a rule gave each arm, before its own draws."""

import copy
from typing import Any

import jax
import jax.numpy as jnp

from jaxbandit.core.jaxprs import inputs_read
from jaxbandit.models.protocol import SAMPLE_STREAM
from jaxbandit.policies.choice import Ranking, Ties, evenly, leaders, pick
from jaxbandit.policies.rule import Choice, Rule, ranking, with_own_radius
from jaxbandit.policies.schedule import RATE, in_round
from jaxbandit.policies.sieve import Sieved, inner_of
from jaxbandit.policies.view import View

_DRAWS = 256
_LABEL = SAMPLE_STREAM + 1  # of the keys for them, which no choice uses


def probabilities(rule: Rule, choice: Choice) -> jax.Array:
    """(n,). It is exact for a rule that draws nothing, or that defines `_jb_probabilities`.

    For any other it is each arm's share of many choices. The real one is among them, so the played
    arm's share is never 0.
    """
    assert choice.view
    assert choice.ranking
    view = choice.view
    among, worth = choice.ranking.candidates(view.available), choice.ranking.worth
    if (known := _known(rule, view, among)) is not None:
        return known

    def ranked(key: jax.Array) -> tuple[jax.Array | None, jax.Array]:
        other = copy.copy(view)
        other.key = key
        return ranking(rule, other)[:2]

    if not any(inputs_read(jax.make_jaxpr(ranked)(view.key))):
        return evenly(leaders(view, worth, among))

    def chosen(key: jax.Array) -> jax.Array:
        tier, worth = ranked(key)
        return pick(Ranking(tier, worth, None), Ties(key), view)

    others = jax.vmap(chosen)(jax.random.split(jax.random.fold_in(view.key, _LABEL), _DRAWS - 1))
    return jax.nn.one_hot(jnp.append(others, choice.arm), len(worth), dtype=float).mean(0)


def _known(rule: Any, view: View, among: jax.Array) -> jax.Array | None:
    # A subclass with its own `worth` does not inherit what was worked out for another.
    owner = vars(next(kind for kind in type(rule).__mro__ if "worth" in vars(kind)))
    if "_jb_probabilities" in owner:
        return owner["_jb_probabilities"](rule, with_own_radius(rule, view), among)
    if isinstance(rule, Sieved) and owner["worth"] is Sieved.worth:
        inner = _known(inner_of(rule), view, among)
        # At α = 1 the inner rule has no say, even among ties.
        as_oful = evenly(leaders(view, view.upper, among))
        alpha = in_round(rule.alpha, view.round, RATE)
        return None if inner is None else jnp.where(alpha >= 1, as_oful, inner)
    return None
