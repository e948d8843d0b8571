"""The model that learns λ and σ."""

from typing import Any

import jax

from jaxbandit.base.checks import check_flag
from jaxbandit.base.component import Param, added, altered
from jaxbandit.base.spec import Spec
from jaxbandit.errors import InputError
from jaxbandit.models.precision import float32_holds_rewards
from jaxbandit.models.ridge import Ridge
from jaxbandit.posterior import mixture
from jaxbandit.posterior.unitless import Rescaled, Unitless


class Mixture(Ridge):
    """Five ridges, each for another signal-to-noise ratio, weighted by how well they predict.

    It is the model of `Auto`. It learns the size of θ and of the noise from the rewards, so its
    rule takes neither `prior_var` nor `noise_sd`. Rules see the mixture's mean and covariance.

    Args:
        discount: as for `Ridge`. It also ages what the rewards have said of the five.
        rescale: if True, it also learns a mean that all arms share, and each feature's size.
    """

    rescale: Param = added(default=None, check=check_flag, kw_only=True)
    _jb_doubt = (
        "The widest of Auto's priors has taken all the weight, so it may take signal for noise, "
        "and explore far too much. If the rewards lie far from 0, or the features differ in size, "
        "use Auto(rescale=True)."
    )

    def init(self, spec: Spec, horizon: Any, key: jax.Array) -> mixture.Mixture:
        if self.rescale and self.discount is not None:
            raise InputError(
                "With rescale=True, a model cannot forget. Leave out the discount, or else "
                "rescale, and standardise the rewards and the features yourself."
            )
        spec, ridge = unit_free(spec), Ridge(self.discount)

        def part(prior_var: jax.Array) -> Any:
            if self.rescale:
                return Unitless.prior(spec, mixture.HIGHEST * prior_var / spec.prior_var)
            return ridge.init(altered(spec, prior_var=prior_var), horizon, key)

        return (Rescaled if self.rescale else mixture.Mixture).prior(part, spec, self.discount)

    def _jb_doubts(self, state: Any) -> Any:
        return not self.rescale and state.evidence.weights[-1] > 0.999

    def _jb_suits_float32(self, spec: Spec) -> bool:
        return not self.rescale and float32_holds_rewards(spec)


def unit_free(spec: Spec) -> Spec:
    """`spec` with the λ of the widest of the five, in units of σ."""
    length = spec.norm if spec.typical_norm is None else spec.typical_norm
    prior_var = mixture.HIGHEST / (length**2 + 1e-30)  # all actions may be 0
    scales = {"prior_var": prior_var, "theta_bound": (spec.dim * prior_var) ** 0.5}
    return altered(spec, noise_sd=1.0, truth=None, **scales)
