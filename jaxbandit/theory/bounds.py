"""The general regret theorem, and its corollary for ROFUL."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxbandit.core.checks import COUNT, FRACTION, NON_NEGATIVE, POSITIVE
from jaxbandit.errors import InputError


class BestDelta(NamedTuple):
    """The gap level at which a gap-dependent bound is lowest."""

    delta: float
    gap_probability: float
    regret: float


@dataclass(frozen=True)
class Bound:
    """A bound on the expected regret of T rounds, in its two forms (Theorem 1 and Remark 5).

    Attributes:
        horizon: T.
        log_scale: log(K/G + D), for the complexity K, the gain rate G and the deviation D. It is a
            logarithm because the G of Thompson sampling can be below the smallest float.
        printed: whether this is the paper's formula as printed, which a run can exceed.
    """

    horizon: int
    log_scale: float
    printed: bool = False

    def gap_independent(self) -> float:
        """2√((K/G + D)T)."""
        return 2 * exp((self.log_scale + math.log(self.horizon)) / 2)

    def gap_dependent(self, delta: float, gap_probability: float) -> float:
        """K/(δG) + D/δ + Tδq, where q = `gap_probability` bounds P(Δ_t ≤ δ) in every round.

        The gap Δ_t must be one that the policy cannot fall into. A sieve can play points inside
        the actions' convex hull, so for it, take the gap over all arms.
        """
        delta, share = POSITIVE("delta", delta), FRACTION("gap_probability", gap_probability)
        return float(exp(self.log_scale - math.log(delta)) + self.horizon * delta * share)

    def best_delta(self, gaps: Any) -> BestDelta:
        """The δ that minimises `gap_dependent`, for the distribution of a sample of gaps.

        q is the share of gaps strictly below δ. That is all the proof needs, and with it the
        minimum is attained: a constant gap Δ gives δ = Δ and q = 0 once T is large.

        Args:
            gaps: any array of positive numbers, such as `survey(env).gaps`. It may hold infinity.

        Returns:
            A named tuple of `delta`, `gap_probability` and `regret`.
        """
        levels = np.unique(_gaps(gaps), return_counts=True)
        # On each interval (low, high] q is constant, so the bound is least at √(scale/(Tq)).
        low, high = np.append(0, levels[0]), np.append(levels[0], np.inf)
        shares = np.append(0, np.cumsum(levels[1])) / levels[1].sum()
        if self.log_scale == math.inf:
            return BestDelta(math.inf, 1.0, math.inf)
        if self.log_scale == -math.inf or high[0] == math.inf:
            return BestDelta(float(high[0]), 0.0, 0.0)
        low, high, shares = (x[low < np.inf] for x in (low, high, shares))
        with np.errstate(divide="ignore", over="ignore"):
            log_weights = np.log(self.horizon * shares)
            deltas = np.clip(np.exp((self.log_scale - log_weights) / 2), low, high)
            regrets = np.exp(self.log_scale - np.log(deltas)) + self.horizon * shares * deltas
        best = regrets.argmin()
        return BestDelta(float(deltas[best]), float(shares[best]), float(regrets[best]))


def general_bound(complexity: float, gain_rate: float, horizon: int, *, deviation: float) -> Bound:
    """Regret ≤ K/(δG) + D/δ + Tδq_δ, and so ≤ 2√((K/G + D)T), for any policy (Theorem 1).

    Args:
        complexity: K, a bound on the expected sum of the chosen arms' uncertainties V.
        gain_rate: G. With D, it must satisfy E[regret_t²] ≤ E[V_t]/G + D/(2t²) in every round.
            If it does so only for regrets of at least δ, only `gap_dependent` at that δ holds.
        deviation: D.
    """
    return from_logs(complexity, log(NON_NEGATIVE("gain_rate", gain_rate)), horizon, deviation)


def roful_bound(complexity: float, optimism: float, horizon: int, *, deviation: float) -> Bound:
    """Regret ≤ 2K/(δp) + D/δ + Tδq_δ, and so ≤ 2√((2K/p + D)T) (Corollary 1).

    It holds for a reasonable worth function that is optimistic in expectation, whose gain rate is
    then p/2 (Theorem 2). It is infinite at p = 0.

    Args:
        complexity: K for V = (U − L)². With a radius ρ, it is 4ρ² times that for ‖A‖²_Σ, which
            is `unstructured_complexity(..., capped=False)`.
        optimism: p, in [0, 1].
        deviation: D of Assumption 1: 16a²θ² if actions are at most a long, and ‖θ*‖ ≤ θ.
    """
    return from_logs(complexity, log(FRACTION("optimism", optimism) / 2), horizon, deviation)


def from_logs(complexity: float, log_gain_rate: float, horizon: int, deviation: float) -> Bound:
    """Theorem 1, for a gain rate that only its logarithm can hold."""
    size = math.inf if complexity == math.inf else NON_NEGATIVE("complexity", complexity)
    spread = NON_NEGATIVE("deviation", deviation)
    ratio = math.inf if log_gain_rate == -math.inf else log(size) - log_gain_rate
    return Bound(COUNT("horizon", horizon), float(np.logaddexp(ratio, log(spread))))


def log(value: float) -> float:
    """The logarithm, with −∞ at 0."""
    return math.log(value) if value else -math.inf


def exp(value: float) -> float:
    """The exponential, with ∞ in place of an overflow."""
    try:
        return math.exp(value)
    except OverflowError:
        return math.inf


def _gaps(gaps: Any) -> np.ndarray:
    try:
        array = np.asarray(gaps, np.float64).ravel()
    except (TypeError, ValueError):
        array = np.zeros(0)
    if not array.size or not (array > 0).all():
        raise InputError(
            "gaps must be an array of numbers > 0, such as survey(env).gaps. The gap is taken over "
            "distinct rewards, so it is never 0."
        )
    return array
