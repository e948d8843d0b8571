"""ε-greedy."""

import jax
import jax.numpy as jnp

from jaxbandit import random
from jaxbandit.core.checks import FRACTION, NON_NEGATIVE
from jaxbandit.core.component import Param, param
from jaxbandit.policies.choice import evenly, leaders
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.view import View


class EpsilonGreedy(Rule):
    """Plays a uniformly random arm with probability ε/t^decay, and otherwise the greedy one.

    Args:
        epsilon: ε, in [0, 1]. The random arm can be the greedy one.
        decay: the power of t, the number of rewards seen plus one. 0 keeps the probability fixed.
    """

    epsilon: Param = param(default=0.05, check=FRACTION)
    decay: Param = param(default=0.0, check=NON_NEGATIVE)

    def worth(self, view: View) -> jax.Array:
        return jnp.where(random.uniform(view.key) < _chance(self, view), 0, view.mean)

    def _jb_probabilities(self, view: View, among: jax.Array) -> jax.Array:
        chance = _chance(self, view)
        return chance * evenly(among) + (1 - chance) * evenly(leaders(view, view.mean, among))


def _chance(rule: EpsilonGreedy, view: View) -> jax.Array:
    return rule.epsilon * view.round.astype(float) ** -rule.decay
