"""Uncertainty complexities K: bounds on the expected sum of the chosen arms' uncertainties."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from jaxbandit.core.checks import COUNT, NON_NEGATIVE, SCALE_OR_ZERO, Range, finite_array
from jaxbandit.core.component import altered
from jaxbandit.core.spec import Spec
from jaxbandit.errors import InputError
from jaxbandit.theory.confidence import check_problem

_BLOCK_NUMBERS = 1 << 20


def unstructured_complexity(spec: Spec, horizon: int, *, capped: bool = True) -> float:
    """K = 2σ²d log(1 + Ta²λ/(dσ²)), for V(A) = min(σ², ‖A‖²_Σ) (Example 1).

    It holds in every run of every policy that gets its rewards without delay. If `spec` has a delay
    or batches, the result is the bound that always holds: T times the largest V.

    Args:
        capped: False gives the K for V(A) = ‖A‖²_Σ, which regret bounds need. With x = λa²/σ², it
            is larger by max(1, x/(2 log(1 + x))).
    """
    check_problem(spec, horizon)
    largest, noise = spec.norm**2 * spec.prior_var, spec.noise_sd**2
    if spec.lag:
        return float(horizon * (min(largest, noise) if capped else largest))
    ratio = largest / noise
    # v/log(1 + v) grows with v, so no round adds more to the sum than this times its information.
    factor = 1.0 if capped or ratio < 1 else max(1.0, ratio / (2 * math.log1p(ratio)))
    return float(factor * 2 * noise * spec.dim * math.log1p(horizon * ratio / spec.dim))


def as_printed(spec: Spec, horizon: int) -> float:
    """Example 1's formula, whatever the problem."""
    check_problem(spec, horizon)
    return unstructured_complexity(altered(spec, truth=None, lag=0), horizon)


def finite_complexity(
    entropy: float,
    noise_sd: float = 1.0,
    *,
    prior_var: float | None = None,
    norm: float | None = None,
    printed: bool = False,
) -> float:
    """K = 2(σ² + λa²)H(A*), for V(A) = ‖A‖²_Γ on a fixed finite action set (Example 2).

    Args:
        entropy: H(A*) under the prior, in nats. `optimal_arm` estimates it; log n bounds it.
        prior_var: λ, of a normal prior. Without it or `norm`, 1 is assumed, with a warning.
        norm: a, a bound on an action's length.
        printed: True gives the paper's 2σ²H(A*), which is no bound. Its proof needs the whole
            reward to be sub-Gaussian given the history, and σ covers only the noise.
    """
    variance = SCALE_OR_ZERO("noise_sd", noise_sd) ** 2
    if not printed:
        if prior_var is None or norm is None:
            warnings.warn(
                "This bound depends on prior_var and norm. Give both; one that is left out is "
                "taken to be 1, and the result is too low if it is more.",
                stacklevel=2,
            )
        length = SCALE_OR_ZERO("norm", 1 if norm is None else norm)
        variance += SCALE_OR_ZERO("prior_var", 1 if prior_var is None else prior_var) * length**2
    return float(2 * variance * NON_NEGATIVE("entropy", entropy))


def normal_complexity(spec: Spec, horizon: int, *, printed: bool = False) -> float:
    """K for V(A) = ‖A‖²_Γ, with a normal prior and noise (Example 3).

    Since Γ ≼ Σ, it is `unstructured_complexity(spec, horizon, capped=False)`.

    Args:
        printed: True gives the paper's K, that of the capped sum. It is no bound if λa² > 2.5σ².
    """
    if printed:
        return as_printed(spec, horizon)
    return unstructured_complexity(spec, horizon, capped=False)


class OptimalArm(NamedTuple):
    """What a distribution of θ says of the best arm A*."""

    probabilities: np.ndarray  # (n,): P(A* = A_j)
    entropy: float  # H(A*), in nats
    entropy_se: float
    gamma: np.ndarray  # (d, d): Γ


def optimal_arm(
    actions: Any, mean: Any, covariance: Any, *, samples: int = 100_000, seed: int = 0
) -> OptimalArm:
    """H(A*) and Γ = Σ_j P(A* = A_j)(μ_j − μ)(μ_j − μ)ᵀ, by Monte Carlo, for a normal θ (Example 2).

    μ is the mean of θ, and μ_j its mean given that arm j is best. The prior gives the H(A*) of
    `finite_complexity`; the posterior before round t gives Γ_t. Equal arms count as the first.

    Args:
        actions: (n, d).
        mean: (d,).
        covariance: (d, d).

    Returns:
        A named tuple of `probabilities` (n,), `entropy`, `entropy_se` and `gamma` (d, d).
    """
    actions = finite_array("actions", actions, "arm", "coordinate")
    arms, dim = actions.shape
    mean = finite_array("mean", mean, "coordinate")
    covariance = finite_array("covariance", covariance, "coordinate", "coordinate")
    if mean.shape != (dim,) or covariance.shape != (dim, dim):
        raise InputError(
            f"Actions of {dim} numbers need a mean of shape ({dim},) and a covariance of shape "
            f"({dim}, {dim}); got {mean.shape} and {covariance.shape}."
        )
    root, samples = _root(covariance), COUNT("samples", samples)
    generator = np.random.default_rng(Range(0, whole=True)("seed", seed))
    # A matrix product can round equal rows differently, which would split an arm in two.
    distinct, places = np.unique(actions, axis=0, return_index=True)
    counts, sums = np.zeros(arms), np.zeros((arms, dim))
    step = max(1, _BLOCK_NUMBERS // max(arms, dim))
    for done in range(0, samples, step):
        deviations = generator.standard_normal((min(step, samples - done), dim)) @ root.T
        best = places[((mean + deviations) @ distinct.T).argmax(1)]
        np.add.at(counts, best, 1)
        np.add.at(sums, best, deviations)
    seen = counts > 0
    shares = counts[seen] / samples
    shifts = sums[seen] / counts[seen, None] - sums.sum(0) / samples
    surprises = np.log(1 / shares)
    entropy = float(shares @ surprises)
    se = math.sqrt(shares @ (surprises - entropy) ** 2 / samples)
    return OptimalArm(counts / samples, entropy, se, (shares[:, None] * shifts).T @ shifts)


def _root(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    slack = 1e-6 * np.abs(values).max()
    if values[0] < -slack or np.abs(covariance - covariance.T).max() > slack:
        raise InputError("covariance must be symmetric, with no negative eigenvalue.")
    return vectors * np.sqrt(np.maximum(values, 0))
