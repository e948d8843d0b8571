"""ε-greedy."""

import jax
import jax.numpy as jnp

from jaxbandit import random
from jaxbandit.core.checks import NON_NEGATIVE
from jaxbandit.core.component import Param, param
from jaxbandit.policies.choice import evenly, leaders
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.schedule import RATE, in_round
from jaxbandit.policies.view import View


class EpsilonGreedy(Rule):
    """Plays a uniformly random arm with probability ε/t^decay, and otherwise the greedy one.

    Args:
        epsilon: ε, in [0, 1], or a `Schedule`. The random arm can be the greedy one.
        decay: the power of t, the number of rewards seen plus one. 0 keeps the probability fixed.
    """

    epsilon: Param = param(default=0.05, check=RATE)
    decay: Param = param(default=0.0, check=NON_NEGATIVE)

    def worth(self, view: View) -> jax.Array:
        chance = _chance(self, view)  # NaN if a schedule is out of range, which must show
        return jnp.where(random.uniform(view.key) < chance, 0, view.mean) + 0 * chance

    def _jb_probabilities(self, view: View, among: jax.Array) -> jax.Array:
        chance = _chance(self, view)
        return chance * evenly(among) + (1 - chance) * evenly(leaders(view, view.mean, among))


def _chance(rule: EpsilonGreedy, view: View) -> jax.Array:
    return in_round(rule.epsilon, view.round, RATE) * view.round.astype(float) ** -rule.decay
