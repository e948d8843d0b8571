"""What the bounds assume: their arguments' ranges, the paper's model, and confidence that holds."""

import math

from jaxbandit.core import limits
from jaxbandit.core.checks import SCALE, Range
from jaxbandit.core.component import count
from jaxbandit.core.spec import Spec, misfit
from jaxbandit.errors import InputError
from jaxbandit.policies import radii
from jaxbandit.policies.radii import theta_tail
from jaxbandit.policies.schedule import Schedule

LATE = "rewards are delayed or batched"
NOT_BAYESIAN = "the policy's posterior is not the true one"


def obstacle(spec: Spec, bayesian: bool = False) -> str | None:
    """Why no regret bound applies, if `spec` shows a reason. Its λ and σ are the policy's.

    With `bayesian`, the bound also needs the posterior to be the true one.
    """
    untrue = bayesian and spec.truth is not None and not is_bayesian(spec)
    return misfit(spec) or (LATE if spec.lag else NOT_BAYESIAN if untrue else None)


def is_bayesian(spec: Spec) -> bool:
    """Whether the normal posterior with `spec`'s λ and σ is known to be the true one."""
    truth = spec.truth
    return bool(
        truth is not None
        and truth.centred_normal
        and not truth.moving
        and math.isclose(truth.theta_sd**2, spec.prior_var)
        and truth.noise_scale == spec.noise_sd
    )


def miss_chance(spec: Spec, horizon: int, radius: float, bayesian: bool = False) -> float:
    """A bound on the chance that, in a given round, some arm's mean lies outside [L, U].

    With `bayesian`, the posterior is taken to be the true one even if `spec` does not say so.
    """
    from scipy.special import chdtrc, ndtr

    chances = [1.0, *(_in_any_run(spec, horizon, radius, k) for k in {1, spec.groups})]
    if bayesian or is_bayesian(spec):
        chances.append(chdtrc(spec.dim, radius * radius))
        chances += [] if spec.continuous else [2 * spec.num_arms * ndtr(-radius)]
    return float(min(chances))


def _in_any_run(spec: Spec, horizon: int, radius: float, blocks: int) -> float:
    """The bound of Abbasi-Yadkori et al. (2011) for each block of θ, with θ's tail.

    With ℓ = p log(1 + Ta²λ/(pσ²)), the radius √(ℓ + u²) + (θ_bound + su)/√λ fails with a chance of
    exp(−u²/2) for each block's noise, and once more for the length of θ.
    """
    from scipy.optimize import brentq

    size, root = spec.dim // blocks, math.sqrt(spec.prior_var)
    growth = size * math.log1p(horizon * (spec.norm * root / spec.noise_sd) ** 2 / size)
    tail = float(theta_tail(spec))

    def excess(u: float) -> float:
        return math.sqrt(growth + u * u) + (spec.theta_bound + tail * u) / root - radius

    if excess(0) >= 0:
        return 1.0
    reach = 40.0 if excess(40) <= 0 else brentq(excess, 0, 40)  # exp(−800) is 0 already
    return (blocks + 1) * math.exp(-reach * reach / 2)


def squared_range(spec: Spec, chance: float, tail: float) -> float:
    """A bound on the mean squared range of a round's rewards, on any event of that chance.

    The range is at most 2a(θ_bound + tail · ξ), where ξ²/2 has an exponential tail. On such an
    event, the mean of ξ² is therefore at most 2 + 2 log(1/chance).
    """
    return 4 * (spec.norm * (spec.theta_bound + tail * math.sqrt(2 - 2 * math.log(chance)))) ** 2


def check_problem(spec: Spec, horizon: int) -> None:
    """Refuse anything but one noisy problem and a whole number of rounds."""
    if not isinstance(spec, Spec) or count(spec) > 1:
        raise InputError(f"spec must be the Spec of one problem, such as env.spec; got {spec!r}.")
    if not spec.noise_sd:
        raise InputError(
            "The bounds need noise_sd > 0. Give a Spec with the σ that the policy assumes."
        )
    SCALE("noise_sd", spec.noise_sd)
    Range(1, whole=True, limit=limits.SCALE)("horizon", horizon)


def radius_value(radius: radii.Radius, spec: Spec, horizon: int, name: str = "radius") -> float:
    """The number that a radius stands for; it may not depend on the data."""
    value = radii.evaluate(radii.check_radius(name, radius), spec, float(horizon))
    if isinstance(value, str | Schedule):
        raise InputError(
            f"{name}={radius!r} changes during a run, and the paper's bounds need a constant. "
            "Give a number, or a name such as 'rho'."
        )
    return float(value)
