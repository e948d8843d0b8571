"""The model that learns λ and σ."""

import math
from typing import Any

import jax

from jaxbandit.base.component import altered
from jaxbandit.base.spec import Spec
from jaxbandit.models.ridge import Ridge
from jaxbandit.posterior import mixture
from jaxbandit.posterior.protocol import FastPath, Usage


class Mixture(Ridge):
    """Five ridges, each for another signal-to-noise ratio, weighted by how well they predict.

    It is the model of `Auto`. It learns the size of θ and of the noise from the rewards, so its
    rule takes neither `prior_var` nor `noise_sd`. Rules see the mixture's mean and covariance.

    Args:
        discount: as for `Ridge`. It also ages what the rewards have said of the five.
    """

    def init(self, spec: Spec, horizon: Any, key: jax.Array) -> mixture.Mixture:
        spec, ridge = unit_free(spec), Ridge(self.discount)

        def part(prior_var: jax.Array) -> Any:
            return ridge.init(altered(spec, prior_var=prior_var), horizon, key)

        return mixture.Mixture.prior(part, spec, self.discount)

    def _jb_fast_path(self, spec: Spec, usage: Usage) -> FastPath | None:
        # A late reward's surprise is worked out from the root, which the kernels keep otherwise.
        usage = usage._replace(kernels=usage.kernels and usage.at_once, window_dim=math.inf)
        return mixture.EachPart(path) if (path := super()._jb_fast_path(spec, usage)) else None


def unit_free(spec: Spec) -> Spec:
    """`spec` with the λ of the widest of the five, in units of σ."""
    length = spec.norm if spec.typical_norm is None else spec.typical_norm
    prior_var = mixture.HIGHEST / (length**2 + 1e-30)  # all actions may be 0
    scales = {"prior_var": prior_var, "theta_bound": (spec.dim * prior_var) ** 0.5}
    return altered(spec, noise_sd=1.0, truth=None, **scales)
