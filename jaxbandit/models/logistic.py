"""The model for rewards that are 0 or 1."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from jaxbandit.base.checks import check_flag
from jaxbandit.base.component import param
from jaxbandit.base.spec import Spec
from jaxbandit.errors import doubt
from jaxbandit.models.gaussian import GaussianModel
from jaxbandit.posterior.gaussian import Gaussian
from jaxbandit.posterior.logistic import Laplace, Online


class Logistic(GaussianModel):
    """A logistic regression: an arm pays 1 with the chance sigmoid(⟨θ, a⟩), and θ ~ N(0, λI).

    Its posterior is approximated as N(θ̂, Σ). An arm's mean ⟨θ̂, a⟩ and its width ‖a‖_Σ are in
    log-odds. λ is the rule's, and σ is not used. Rewards must lie in [0, 1].

    If hardly any rewards are 1, or hardly any 0, the online fit lags far behind the mode unless λ
    is wide enough for such log-odds: use λ = 10, or `exact`.

    Args:
        exact: if False, each reward is learnt once, at O(d²). If True, θ̂ is the mode for the whole
            history and Σ⁻¹ the curvature there, at O(td²) after t rewards, of which it takes T.

    Example:
        >>> import jaxbandit as jb
        >>> env = jb.envs.KArmed(3, theta=[-3, 0, 3], link="logistic")
        >>> int(jb.rollout(env, jb.OFUL(1.0, model=jb.models.Logistic()), 100).arm[-1])
        2
    """

    exact: bool = param(default=False, check=check_flag)
    _jb_needs = (
        "Logistic needs every reward to lie in [0, 1], as with link='logistic'. Costs count as "
        "negative rewards, so give 1 − cost as the reward instead."
    )

    def init(self, spec: Spec, horizon: Any, key: jax.Array) -> Online | Laplace:
        prior = Gaussian.prior(spec.groups, spec.group_dim, spec.prior_var, jnp.ones(()))
        return Laplace.of(prior, spec.prior_var, horizon) if self.exact else Online(prior)

    def _jb_predictable(self, means: jax.Array) -> jax.Array:
        return jax.scipy.special.logit(means)


def check_click_rate(rate: float | None, prior_var: float) -> None:
    """Doubt the online fit if the data's log-odds lie over two prior SDs from 0."""
    rare = min(rate, 1 - rate) if rate else 0
    if 0 < rare < 0.02 and math.log(rare) ** 2 > 4 * prior_var:
        doubt(
            f"At a mean reward of {rate:.3g}, Logistic's online fit lags far behind the data. Give "
            f"the rule prior_var={math.log(rare) ** 2 / 2:.0f}, or use Logistic(exact=True)."
        )
