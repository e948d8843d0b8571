"""SquareCB: inverse gap weighting."""

import jax
import jax.numpy as jnp

from jaxbandit import random
from jaxbandit.core.checks import NON_NEGATIVE
from jaxbandit.core.component import Param, param
from jaxbandit.policies.choice import favourite
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.view import View


class SquareCB(Rule):
    """Plays an arm with probability 1/(n + γ·gap), and the greedy arm with the rest.

    The rule of Foster and Rakhlin (arXiv:2002.04926) as Vowpal Wabbit's `--squarecb` has it, with
    its defaults and without elimination. The gaps are those of the posterior mean, and n counts
    the available arms. After s rewards, γ = gamma_scale · s^gamma_exponent.

    Args:
        gamma_scale: higher is greedier.
        gamma_exponent: how fast γ grows.
    """

    gamma_scale: Param = param(default=10.0, check=NON_NEGATIVE)
    gamma_exponent: Param = param(default=0.5, check=NON_NEGATIVE)

    def worth(self, view: View) -> jax.Array:
        # A race of exponential clocks: among any subset of arms, each wins in proportion to its
        # chance, so a sieve renormalises over the survivors.
        return _chances(self, view) / -jnp.log(random.uniform(view.key, view.mean.shape))

    def _jb_probabilities(self, view: View, among: jax.Array) -> jax.Array:
        return jax.nn.softmax(jnp.log(_chances(self, view)), where=among)


def _chances(rule: SquareCB, view: View) -> jax.Array:
    mean = view.mean
    leads = favourite(view, mean)
    growth = (view.round - 1).astype(float) ** rule.gamma_exponent
    gap = rule.gamma_scale * (view.best(mean) - mean)
    weighted = jnp.where(gap <= 0, 0, growth * gap)  # γ can overflow, and ∞ · 0 is NaN
    others = jnp.where(view.available & ~leads, 1 / (view.available.sum(dtype=float) + weighted), 0)
    return jnp.where(leads, 1 - others.sum(), others)
