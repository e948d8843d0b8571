"""The kinds of noise. One draw a round serves every arm, as only one is played."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from jaxbandit import random
from jaxbandit.base.component import Scalar
from jaxbandit.errors import InputError, suggest

BERNOULLI = "bernoulli"


def _gaussian(key: jax.Array, stream: int) -> jax.Array:
    return random.normal(key, (), stream)


def _bounded(key: jax.Array, stream: int) -> jax.Array:
    """Uniform on (−√3, √3)."""
    return math.sqrt(12) * (random.uniform(key, (), stream) - 0.5)


def _heavy_tailed(key: jax.Array, stream: int) -> jax.Array:
    """Student's t with 3 degrees of freedom, over √3."""
    normals = random.normal(key, (4,), stream)
    return normals[0] / jnp.sqrt((normals[1:] ** 2).sum())


# Each has mean 0 and variance 1.
_ADDITIVE = {"gaussian": _gaussian, "bounded": _bounded, "heavy-tailed": _heavy_tailed}


def check_noise(name: str, value: Any) -> str:
    kinds = [*_ADDITIVE, BERNOULLI]
    if not isinstance(value, str) or value not in kinds:
        raise InputError(
            f"{name} is a kind of noise, and noise_sd its size; got {value!r}. "
            + suggest(value, kinds)
        )
    return value


def noise_scale(kind: str, sd: Scalar) -> Scalar:
    """The least σ at which the noise is sub-Gaussian."""
    return {"heavy-tailed": math.inf, BERNOULLI: 0.5}.get(kind, sd)


def rewards_of(kind: str, means: jax.Array, sd: Scalar, key: jax.Array, stream: int) -> jax.Array:
    """What each arm would pay, (n,). Its expectation is `means`."""
    if kind == BERNOULLI:
        return (random.uniform(key, (), stream) < means).astype(means.dtype)
    return means + sd * _ADDITIVE[kind](key, stream)
