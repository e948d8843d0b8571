"""Corollary 1 for OFUL, Thompson sampling and the sieve (Sections 6 and 8.1).

In the formulas, K is `unstructured_complexity(spec, T, capped=False)`. Each gives the
gap-independent form, 2√(ST); the gap-dependent one is S/δ + Tδq_δ.
"""

import math
import warnings

from jaxbandit.core.checks import FRACTION, NON_NEGATIVE
from jaxbandit.core.spec import Spec
from jaxbandit.errors import InputError
from jaxbandit.policies import radii
from jaxbandit.policies.radii import PRIMED, Radius
from jaxbandit.theory import confidence
from jaxbandit.theory.bounds import Bound, from_logs, log
from jaxbandit.theory.complexity import as_printed, unstructured_complexity
from jaxbandit.theory.confidence import check_problem, radius_value


def oful_bound(
    spec: Spec,
    horizon: int,
    *,
    radius: Radius = "rho",
    deviation: float | None = None,
    printed: bool = False,
) -> Bound:
    """Regret ≤ 2√((8ρ²K + D)T): p = 1 (Section 6.1).

    If `spec` shows that the paper's model does not hold, the bound is infinite, with a warning.

    Args:
        spec: the problem, with the policy's λ and σ.
        radius: the policy's ρ. "eta" gives the grouped bound (Section 8.1). If it is too small for
            the confidence bounds to hold, D gains what their failures can cost.
        deviation: D. Defaults to 16a²(θ_bound + s√(2 + 4 log T))², which satisfies Assumption 1.
            s is 1, or the SD of a coordinate of θ if that is more. For a `Spec` of your own, that
            SD is taken to be θ_bound/√d.
        printed: True gives the paper's formula, with the K of the capped sum and none of the
            corrections above. A run can exceed it.

    Example:
        >>> import jaxbandit as jb
        >>> spec = jb.envs.SharedContext().spec
        >>> round(jb.theory.oful_bound(spec, 10_000).gap_independent())
        2388508
        >>> round(jb.theory.oful_bound(spec, 10_000, printed=True).gap_independent())
        1220853
    """
    return instance(spec, horizon, radius, 0.0, deviation, printed)


def bayesian_ts_bound(
    spec: Spec,
    horizon: int,
    *,
    radius: Radius = "rho",
    deviation: float | None = None,
    printed: bool = False,
) -> Bound:
    """Regret ≤ 2√((8ρ²K + D)T), averaged over the prior (Section 6.2).

    It is for Thompson sampling from the true posterior, where p = 1. The arguments are those of
    `oful_bound`; the radius belongs to the analysis alone, and "eta" gives the grouped bound.
    """
    return instance(spec, horizon, radius, 0.0, deviation, printed, bayesian=True)


def finite_ts_bound(
    spec: Spec, horizon: int, *, deviation: float | None = None, printed: bool = False
) -> Bound:
    """Regret ≤ 2√((8ρ″²K + D)T), with ρ″² = 6 log 2nT (Section 6.4).

    It is for Thompson sampling with n arms a round, a normal prior and normal noise.
    """
    return instance(spec, horizon, "rho_double_prime", 0.0, deviation, printed, bayesian=True)


def inflated_ts_bound(
    spec: Spec,
    horizon: int,
    inflation: Radius,
    *,
    radius: str = "rho",
    deviation: float | None = None,
    printed: bool = False,
) -> Bound:
    """Regret ≤ 2√((16ρ′²K/Φ(−ρ/ι) + D)T), for any fixed θ: p = Φ(−ρ/ι)/2 (Section 6.3).

    Args:
        inflation: ι, a number or the name of a radius.
        radius: "rho", or "eta" for the grouped bound, which has η and η′ for ρ and ρ′.
    """
    if not isinstance(radius, str) or radius not in PRIMED:
        raise InputError(f"radius must be 'rho' or 'eta' here; got {radius!r}.")
    check_problem(spec, horizon)
    iota = radius_value(inflation, spec, horizon, "inflation")
    narrow = radius_value(radius, spec, horizon)
    wide = float(radii.evaluate(PRIMED[radius], spec, float(horizon), iota))
    log_optimism = inflated_log_optimism(narrow, iota)
    return instance(spec, horizon, wide, log_optimism, deviation, printed, covering=narrow)


def sieved_bound(
    spec: Spec,
    horizon: int,
    alpha: float,
    *,
    radius: Radius = "rho",
    deviation: float | None = None,
    printed: bool = False,
) -> Bound:
    """Regret ≤ 2√((8ρ²K/α² + D)T): p = α² (Section 6.5).

    It is for Sieved Greedy and any other sieved rule, and is infinite at α = 0. The radius is the
    sieve's, and "eta" gives the grouped bound.
    """
    return instance(spec, horizon, radius, 2 * log(FRACTION("alpha", alpha)), deviation, printed)


def instance(
    spec: Spec,
    horizon: int,
    radius: Radius,
    log_optimism: float,
    deviation: float | None = None,
    printed: bool = False,
    *,
    bayesian: bool = False,
    covering: float | None = None,
) -> Bound:
    """Corollary 1, for V = (U − L)² = 4ρ²‖A‖²_Σ.

    Args:
        bayesian: whether the proof needs the posterior to be the true one.
        covering: the radius within which the proof needs θ, if that is less than `radius`.
    """
    check_problem(spec, horizon)
    rho, log_gain = radius_value(radius, spec, horizon), log_optimism - math.log(2)
    if deviation is None:
        deviation = default_deviation(spec, horizon, printed)
    deviation = NON_NEGATIVE("deviation", deviation)
    if printed:
        scale = from_logs(4 * rho * rho * as_printed(spec, horizon), log_gain, horizon, deviation)
        return Bound(scale.horizon, scale.log_scale, printed=True)
    if reason := confidence.obstacle(spec, bayesian):
        warnings.warn(f"The bound is infinite, as {reason}.", stacklevel=3)
        return Bound(int(horizon), math.inf)
    chance = confidence.miss_chance(spec, horizon, covering or rho, bayesian)
    if (
        chance > float(horizon) ** -3
    ):  # more than D pays for; the worth can miss as well as the mean
        tail = float(radii.theta_tail(spec))
        deviation += 2 * horizon * chance * confidence.squared_range(spec, chance, tail)
    complexity = 4 * rho * rho * unstructured_complexity(spec, horizon, capped=False)
    return from_logs(complexity, log_gain, horizon, deviation)


def inflated_log_optimism(radius: float, inflation: float) -> float:
    """log(Φ(−ρ/ι)/2)."""
    from scipy.special import log_ndtr

    return float(log_ndtr(-radius / inflation)) - math.log(2) if inflation else -math.inf


def default_deviation(spec: Spec, horizon: int, printed: bool = False) -> float:
    """A D for Assumption 1: four times the mean squared range on an event of chance 1/T²."""
    tail = 1.0 if printed else max(1.0, float(radii.theta_tail(spec)))
    return 4 * confidence.squared_range(spec, float(horizon) ** -2, tail)
