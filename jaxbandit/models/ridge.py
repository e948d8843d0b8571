"""The paper's model: a ridge regression, which is a Gaussian posterior of θ."""

from typing import Any

import jax

from jaxbandit.base.checks import Range
from jaxbandit.base.component import Param, param
from jaxbandit.base.spec import Spec
from jaxbandit.models.gaussian import GaussianModel
from jaxbandit.models.precision import window_suffices
from jaxbandit.posterior.catalogue import Catalogue
from jaxbandit.posterior.discounted import Discounted
from jaxbandit.posterior.gaussian import Gaussian
from jaxbandit.posterior.lanes import Lanes
from jaxbandit.posterior.protocol import FastPath, Usage
from jaxbandit.posterior.window import Windowed

DISCOUNT = Range(0, 1, strict=True)
FEW_ARMS = 16  # more fixed arms keep a mean and a variance each
# With larger blocks, the kernels wait for memory, and a window is quicker.
_LARGEST_BLOCK = 512
_SMALLEST_BLOCK = 8  # for a rule in JAX: below it, XLA's own code is quicker
_MOST_ENTRIES = 1 << 20  # of a run's root. A pack has 16 roots, however few runs there are.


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

    def _jb_fast_path(self, spec: Spec, usage: Usage) -> FastPath | None:
        if self.discount is not None or spec.continuous:
            return None
        dense = spec.groups == 1
        if dense and usage.fixed and spec.num_arms > FEW_ARMS:
            return Catalogue()
        # A window multiplies every arm by the root, as widths need anyway.
        pays = spec.dim >= usage.window_dim and (usage.widths or spec.num_arms <= FEW_ARMS)
        fits = dense and usage.at_once and Windowed().rounds <= usage.most_rounds
        if suits_kernels(spec, usage) and spec.group_dim >= _SMALLEST_BLOCK:
            return Lanes(triangular=not usage.draws, widths=usage.widths)
        return Windowed() if pays and fits and window_suffices(spec, usage.dtype) else None


def suits_kernels(spec: Spec, usage: Usage) -> bool:
    small = spec.group_dim <= _LARGEST_BLOCK and spec.dim * spec.group_dim <= _MOST_ENTRIES
    return usage.kernels and small and not spec.continuous
