"""RandUCB: optimism with a random radius."""

import math

import jax
import jax.numpy as jnp

from jaxbandit import random
from jaxbandit.core.checks import POSITIVE
from jaxbandit.core.component import Param, param
from jaxbandit.policies.choice import evenly, leaders
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.view import View

_LEVELS = 20
_TOP_WEIGHT = 1e-6


class RandUCB(Rule):
    """Plays the highest ⟨θ̂, a⟩ + Zρ‖a‖_Σ, for one Z a round (Vaswani et al., 2020).

    This is the coupled, optimistic variant, as in `Lin-Bandit.py` of the authors' code
    (github.com/vaswanis/randucb). Z is one of 20 evenly spaced levels from 0 to 1. Their weights
    are the density of N(0, spread²), except that the top level has the weight 10⁻⁶.

    Args:
        radius: ρ: a number, or the name of a formula.
        spread: the standard deviation in the weights.
    """

    radius: Param = "rho"
    spread: Param = param(default=0.125, check=POSITIVE)

    def worth(self, view: View) -> jax.Array:
        tails = jnp.cumsum(_levels(self.spread)[1][::-1])
        # The top level is rarer than one step of a uniform draw, so a second draw fills the steps.
        coarse, fine = random.uniform(view.key, (2,))
        lot = coarse + (fine - 0.5) * 2.0**-23
        level = (lot * tails[-1] < tails[:-1]).sum(dtype=float) / (_LEVELS - 1)
        return view.mean + level * view.radius * view.width

    def _jb_probabilities(self, view: View, among: jax.Array) -> jax.Array:
        levels, weights = _levels(self.spread)

        def at(level: jax.Array) -> jax.Array:
            return evenly(leaders(view, view.mean + level * view.radius * view.width, among))

        each = jax.vmap(at)(levels)
        return (weights[:, None] * each).sum(0) / weights.sum()


def _levels(spread: Param) -> tuple[jax.Array, jax.Array]:
    """The values of Z, and their weights."""
    levels = jnp.arange(_LEVELS, dtype=float) / (_LEVELS - 1)
    density = jnp.exp(-0.5 * (levels / spread) ** 2) / (spread * math.sqrt(math.tau))
    return levels, density.at[-1].set(_TOP_WEIGHT)
