"""The polylogarithmic bound, under the margin and diversity conditions (Section 8.2)."""

import math
from typing import NamedTuple

from jaxbandit.core.checks import FRACTION, NON_NEGATIVE, POSITIVE, Range
from jaxbandit.core.spec import Spec
from jaxbandit.errors import InputError
from jaxbandit.policies.radii import Radius
from jaxbandit.theory import confidence
from jaxbandit.theory.bounds import Bound, exp
from jaxbandit.theory.complexity import unstructured_complexity
from jaxbandit.theory.confidence import check_problem, radius_value

_UP_TO_ONE = Range(0, 1, strict=True)


class Expansion(NamedTuple):
    """From round t₀ on, t‖Σ_t‖ < c₂ on the near-optimal space, but for a chance of c₁/(2t²)."""

    t0: float
    c1: float
    c2: float


def expansion_constants(
    spec: Spec,
    horizon: int,
    *,
    delta: float,
    upsilon: float,
    psi: float,
    optimism: float = 1.0,
    omega: float = 1.0,
    radius: Radius = "rho",
    printed: bool = False,
) -> Expansion:
    """The constants (t₀, c₁, c₂) of linear expansion, for k groups of d numbers (Lemma 3).

        c₁ = 6,   c₂ = 4σ²/(pυ),   t₀ = max(k, d, t′, 3t″ log t″)
        t′ = 32a²ρ²K/(pυω²δ²),   t″ = 256a²/(pυ)

    K is the uncapped `unstructured_complexity`. If the confidence bounds may fail at this radius,
    or the paper's model does not hold, nothing is claimed: t₀ is above T.

    Args:
        upsilon: υ of the diversity condition at the gap level `delta`.
        psi: its ψ, which only the printed form uses.
        optimism: p of optimism in probability.
        omega: its ω. A sieve has ω = α and p = α².
        printed: True gives the constants that the paper's proof ends with, which assume σ = 1:
            c₂ = 4/(pυ), t′ = 16a²ρ²kd log(λ + Ta²/d)/(pυω²δ²), t″ = (32ψ² + 16υa²/3)/(pυ²).

    Returns:
        A named tuple of `t0`, `c1` and `c2`.
    """
    check_problem(spec, horizon)
    delta, upsilon = POSITIVE("delta", delta), POSITIVE("upsilon", upsilon)
    rate = _UP_TO_ONE("optimism", optimism) * upsilon
    rho, psi = radius_value(radius, spec, horizon), NON_NEGATIVE("psi", psi)
    reach = spec.norm * rho / (_UP_TO_ONE("omega", omega) * delta)
    if printed:
        growth = math.log(spec.prior_var + horizon * spec.norm**2 / spec.group_dim)
        first = 16 * reach**2 * spec.dim * growth / rate
        second = (32 * psi**2 + 16 * upsilon * spec.norm**2 / 3) / rate / upsilon
    else:
        first = 32 * reach**2 * unstructured_complexity(spec, horizon, capped=False) / rate
        second = 256 * spec.norm**2 / rate
        if not _is_covered(spec, horizon, rho):
            first = max(first, horizon + 1)
    start = max(spec.groups, spec.group_dim, first, 3 * second * math.log(max(second, 1)))
    return Expansion(float(start), 6.0, 4 * (1 if printed else spec.noise_sd**2) / rate)


def _is_covered(spec: Spec, horizon: int, radius: float) -> bool:
    """Whether the confidence bounds hold as often as Definition 4 asks."""
    rarely = confidence.miss_chance(spec, horizon, radius) <= float(horizon) ** -3
    return rarely and confidence.obstacle(spec) is None


def polylog_bound(
    spec: Spec,
    bound: Bound,
    expansion: tuple[float, float, float],
    *,
    delta: float,
    gap_probability: float,
    margin: float,
    radius: Radius = "rho",
) -> float:
    """Regret ≤ K/(δG) + D/δ + δ(t₀q_δ + c₁ + 1) + 16a²ρ²c₂c₀ log T (Lemma 2).

    With `expansion_constants` this is Corollary 2, whose printed form loses c₀ and a 1/δ.

    Args:
        bound: the policy's bound, such as `oful_bound(spec, horizon)`. It has K, G, D and T.
        expansion: (t₀, c₁, c₂).
        margin: c₀, with P(Δ_t ≤ z) ≤ c₀z for all z up to δ.
        radius: the ρ that `bound` and `expansion` were made with.
    """
    if not isinstance(bound, Bound):
        raise InputError(f"bound must be a Bound, such as oful_bound(spec, T); got {bound!r}.")
    if not isinstance(expansion, tuple | list) or len(expansion) != 3:
        raise InputError(f"expansion must be the three numbers (t0, c1, c2); got {expansion!r}.")
    check_problem(spec, bound.horizon)
    t0, c1, c2 = map(NON_NEGATIVE, Expansion._fields, expansion)
    rho = radius_value(radius, spec, bound.horizon)
    large = bound.gap_dependent(delta, 0.0)
    if not (bound.printed or _is_covered(spec, bound.horizon, rho)):
        t0 = max(t0, bound.horizon)  # the last term needs the confidence bounds
    early = delta * (t0 * FRACTION("gap_probability", gap_probability) + c1 + 1)
    reach = 4 * spec.norm * rho
    late = reach**2 * c2 * NON_NEGATIVE("margin", margin) * math.log(bound.horizon)
    return float(large + early + late)


def margin_rate(spec: Spec, horizon: int, exponent: float, *, radius: Radius = "rho") -> float:
    """(aρ)^(τ+1) (1 + ∫₁ᵀ t^(−(τ+1)/2) dt), where P(Δ_t ≤ z) ≤ c₀z^τ (Remark 11).

    It is the order of the term that replaces the last one of `polylog_bound`, with no constant:
    T^((1−τ)/2) for τ < 1, log T at τ = 1, and bounded for τ > 1, apart from ρ.

    Args:
        exponent: τ.
    """
    check_problem(spec, horizon)
    power, span = (1 - POSITIVE("exponent", exponent)) / 2, math.log(horizon)
    integral = math.expm1(power * span) / power if power else span
    reach = spec.norm * radius_value(radius, spec, horizon)
    return exp((exponent + 1) * math.log(reach)) * (1 + integral) if reach else 0.0
