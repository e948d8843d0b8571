"""A bound on any sieve's regret at any radius, on average over θ. See docs/studies/bounds.md."""

import math
import warnings

from jaxbandit.core.checks import FRACTION
from jaxbandit.core.spec import Spec
from jaxbandit.policies.radii import Radius
from jaxbandit.theory import confidence
from jaxbandit.theory.confidence import check_problem, radius_value


def bayesian_sieved_bound(spec: Spec, horizon: int, alpha: float, radius: Radius = "rho") -> float:
    """Regret ≤ (2/α − 1) ρ √(TK) + T a√λ · n (φ(ρ) − ρΦ(−ρ)), averaged over the prior.

    K = σ²d · x/log(1 + x) · log(1 + Tx/d), with x = λa²/σ². It holds for any rule inside the sieve,
    and at α = 1 for OFUL. θ and the noise must be normal, with the policy's λ and σ. If `spec`
    shows that they are not, the bound is infinite, with a warning.

    Example:
        >>> import jaxbandit as jb
        >>> spec = jb.envs.SharedContext().spec
        >>> round(jb.theory.bayesian_sieved_bound(spec, 10_000, alpha=0.75, radius=3.0))
        42134
    """
    check_problem(spec, horizon)
    rate, rho = FRACTION("alpha", alpha), radius_value(radius, spec, horizon)
    if reason := confidence.obstacle(spec, bayesian=True):
        warnings.warn(f"The bound is infinite, as {reason}.", stacklevel=2)
        return math.inf
    if not rate:
        return math.inf
    widest = float(spec.norm) * math.sqrt(spec.prior_var)
    ratio = (widest / spec.noise_sd) ** 2
    information = spec.dim * math.log1p(horizon * ratio / spec.dim)
    squares = widest**2 * information / math.log1p(ratio) if ratio else 0.0
    exploring = (2 / rate - 1) * rho * math.sqrt(horizon * squares)
    return exploring + horizon * widest * _overshoot(spec, rho)


def _overshoot(spec: Spec, rho: float) -> float:
    """A bound on how far the best arm's reward exceeds max U on average, in the largest width."""
    from scipy.special import chdtrc, poch

    # E(χ − ρ)₊, for the length χ of `dim` normals. With one, half of it is on each side.
    dim, count = (spec.dim, 1.0) if spec.continuous else (1, spec.num_arms / 2)
    mean = math.sqrt(2) * poch(dim / 2, 0.5)
    return count * max(float(mean * chdtrc(dim + 1, rho * rho) - rho * chdtrc(dim, rho * rho)), 0)
