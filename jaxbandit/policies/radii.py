"""Confidence radii: the multiple of ‖a‖_Σ that lies between an estimate and its bounds.

The paper prints ρ and η without λ inside the logarithm, though its complexity bound has it there.
These formulas keep it. The two agree at λ = 1.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.core.checks import Range
from jaxbandit.core.component import Scalar
from jaxbandit.core.spec import Spec
from jaxbandit.errors import InputError, suggest
from jaxbandit.policies.schedule import RADIUS, Schedule

# A number, the name of a formula, or a schedule.
Radius: TypeAlias = Scalar | str | Schedule
LOGDET, LOGDET_TAIL, MIXTURE = _FROM_DATA = "logdet", "logdet_tail", "mixture"
# The radii that also cover the draws of Thompson sampling.
PRIMED = {"rho": "rho_prime", "eta": "eta_prime"}


def _numpy_for(*values: object) -> ModuleType:
    """NumPy for plain numbers, so that naming a radius starts no JAX back end."""
    return jnp if any(isinstance(x, jax.Array) for x in jax.tree.leaves(values)) else np


def _ellipsoid(spec: Spec, horizon: Scalar, blocks: int) -> Scalar:
    xp, size = _numpy_for(spec, horizon), spec.dim // blocks
    growth = horizon * spec.norm**2 * spec.prior_var / (size * spec.noise_sd**2)
    tail = 7 * xp.log(blocks * horizon)
    prior = (spec.theta_bound + xp.sqrt(tail)) / xp.sqrt(spec.prior_var)
    return xp.sqrt(size * xp.log1p(growth) + tail) + prior


def _covering_draws(radius: Scalar, spec: Spec, horizon: Scalar, inflation: Scalar) -> Scalar:
    xp = _numpy_for(spec, horizon, inflation)
    reach = 2 * spec.dim + 12 * xp.log(horizon)
    if not spec.continuous:
        reach = xp.minimum(reach, rho_double_prime(spec, horizon) ** 2)
    return xp.maximum(radius, inflation * xp.sqrt(reach))


def theta_tail(spec: Spec) -> Scalar:
    """s, with P(‖θ‖ ≥ θ_bound + sξ) ≤ exp(−ξ²/2). The paper assumes s = 1."""
    if spec.truth is not None:
        return spec.truth.theta_sd
    # θ may be normal, with θ_bound as its typical length.
    return _numpy_for(spec).maximum(1.0, spec.theta_bound / spec.dim**0.5)


def rho(spec: Spec, horizon: Scalar) -> Scalar:
    """ρ = √(d log(1 + Ta²λ/(dσ²)) + 7 log T) + (θ_bound + √(7 log T))/√λ."""
    return _ellipsoid(spec, horizon, 1)


def rho_prime(spec: Spec, horizon: Scalar, inflation: Scalar = 1.0) -> Scalar:
    """ρ′ = max(ρ, ι √min(2d + 12 log T, 6 log 2nT)), for TS inflated by ι."""
    return _covering_draws(rho(spec, horizon), spec, horizon, inflation)


def rho_double_prime(spec: Spec, horizon: Scalar) -> Scalar:
    """ρ″ = √(6 log 2nT), for n arms when the prior and the noise are Gaussian."""
    if spec.continuous:
        raise InputError(
            "The radius rho_double_prime, and the bound that uses it, need a finite set of arms. "
            "Use rho."
        )
    xp = _numpy_for(horizon)
    return xp.sqrt(6 * xp.log(2.0 * spec.num_arms * horizon))


def eta(spec: Spec, horizon: Scalar) -> Scalar:
    """η = √(p log(1 + Ta²λ/(pσ²)) + 7 log kT) + (θ_bound + √(7 log kT))/√λ, for k groups of p."""
    return _ellipsoid(spec, horizon, spec.groups)


def eta_prime(spec: Spec, horizon: Scalar, inflation: Scalar = 1.0) -> Scalar:
    """η′ = max(η, ι √min(2kp + 12 log T, 6 log 2nT)), for TS inflated by ι."""
    return _covering_draws(eta(spec, horizon), spec, horizon, inflation)


_FORMULAS: dict[str, Callable[..., Scalar]] = {
    formula.__name__: formula for formula in (rho, rho_prime, rho_double_prime, eta, eta_prime)
}


def check_radius(name: str, value: object) -> Any:
    """A number, a schedule, or the name of a formula, which some take with ":DELTA"."""
    if not isinstance(value, str):
        return RADIUS(name, value)
    if value.startswith(tuple(f"{each}:" for each in _FROM_DATA)):
        _failure_probability(value)
    elif value not in (*_FORMULAS, *_FROM_DATA):
        raise InputError(
            f"{name} must be a number >= 0 or the name of a formula; got {value!r}. "
            + suggest(value, [*_FORMULAS, LOGDET, f"{LOGDET}:DELTA", LOGDET_TAIL, MIXTURE])
        )
    return value


def evaluate(radius: Radius, spec: Spec, horizon: Scalar, inflation: Scalar = 1.0) -> Any:
    """The number that a name stands for. Numbers, and the data-dependent radius, pass through."""
    if not isinstance(radius, str) or radius.startswith(_FROM_DATA):
        return radius
    formula = _FORMULAS[radius]
    inflated = formula in (rho_prime, eta_prime)
    return formula(spec, horizon, inflation) if inflated else formula(spec, horizon)


def current(
    radius: Radius, spec: Spec, horizon: Scalar, information: Callable[[], jax.Array]
) -> Any:
    """This round's radius, given `information()` = log det Σ₀ − log det Σ.

    "logdet" is Theorem 2 of Abbasi-Yadkori, Pál and Szepesvári (2011) in the units of Σ:
    √(information + 2 log(1/δ)) + θ_bound/√λ, with δ = 1/T unless the name gives it. That takes
    θ_bound as certain. "logdet_tail" also holds for a drawn θ: it spends δ/2 on θ's tail.
    "mixture" has the bound on θ inside the root, and adds its tail only if θ is drawn.
    """
    number = evaluate(radius, spec, horizon)
    if not isinstance(number, str):
        return number
    name, delta = parsed(number, horizon)
    return from_data(name, spec, delta, information)


def parsed(radius: str, horizon: Scalar) -> tuple[str, Scalar]:
    """The name of one of those three, and its δ."""
    name, _, given = radius.partition(":")
    return name, _failure_probability(radius) if given else 1 / horizon


def from_data(
    name: str, spec: Spec, delta: Scalar, information: Callable[[], jax.Array]
) -> jax.Array:
    """One of those three, which fails in some round with a chance of at most `delta`."""
    inside, outside = terms(name, delta, spec)
    return jnp.sqrt(information() + inside) + outside


def terms(name: str, delta: Scalar, spec: Spec) -> tuple[Scalar, Scalar]:
    """That radius is √(information + b) + c. These are b and c."""
    xp, longest = _numpy_for(spec, delta), spec.theta_bound
    if name != LOGDET:
        tail = theta_tail(spec)
        delta = delta / 2 if name == LOGDET_TAIL else xp.where(tail > 0, delta / 2, delta)
        longest = longest + tail * xp.sqrt(-2 * xp.log(delta))
    if name == MIXTURE:
        return longest**2 / spec.prior_var - 2 * xp.log(delta), 0
    return -2 * xp.log(delta), longest / xp.sqrt(spec.prior_var)


def _failure_probability(radius: str) -> float:
    name, _, text = radius.partition(":")
    try:
        delta: float | str = float(text)
    except ValueError:
        delta = text
    return Range(0, 1, strict=True)(f"DELTA in {name}:DELTA", delta)
