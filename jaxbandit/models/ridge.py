"""The paper's model: a ridge regression, which is a Gaussian posterior of θ."""

from typing import Any

import jax

from jaxbandit.base.checks import Range
from jaxbandit.base.component import Param, param
from jaxbandit.base.spec import Spec
from jaxbandit.models.gaussian import GaussianModel
from jaxbandit.posterior.discounted import Discounted
from jaxbandit.posterior.gaussian import Gaussian

DISCOUNT = Range(0, 1, strict=True)


class Ridge(GaussianModel):
    """The posterior N(θ̂, Σ) for the prior N(0, λI) and noise σ. It is every rule's default.

        Σ⁻¹ = I/λ + sum(aaᵀ)/σ²        θ̂ = Σ · sum(a · reward)/σ²

    An arm's mean is ⟨θ̂, a⟩, and its width ‖a‖_Σ. λ and σ are the rule's. In a grouped problem it
    keeps a block of Σ for each group, so an action must lie in one.

    Args:
        discount: γ, in (0, 1]. A reward that s others have followed has the weight γˢ in both sums.
    """

    discount: Param = param(default=None, check=DISCOUNT, optional=True)

    def init(self, spec: Spec, horizon: Any, key: jax.Array) -> Any:
        prior = Gaussian.prior(spec.groups, spec.group_dim, spec.prior_var, spec.noise_sd)
        return (
            prior if self.discount is None else Discounted.of(prior, spec.prior_var, self.discount)
        )
