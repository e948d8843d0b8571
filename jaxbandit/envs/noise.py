"""The kinds of noise. One draw a round serves every arm, as only one is played."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxbandit import random
from jaxbandit.core.component import Scalar
from jaxbandit.errors import InputError, suggest

BERNOULLI, LOGISTIC = "bernoulli", "logistic"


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


def check_link(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in (links := ["identity", LOGISTIC]):
        raise InputError(f"Unknown {name} {value!r}. {suggest(value, links)}")
    return value


def noise_scale(kind: str, sd: Scalar) -> Scalar:
    """The least σ at which the noise is sub-Gaussian."""
    return {"heavy-tailed": math.inf, BERNOULLI: 0.5}.get(kind, sd)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Noise:
    """One round's draw, which turns any arm's mean into its reward."""

    draw: jax.Array  # (): ε, or for Bernoulli rewards a uniform number
    bernoulli: bool = field(metadata={"static": True})

    @classmethod
    def drawn(cls, kind: str, sd: Scalar, key: jax.Array, stream: int) -> Self:
        if kind == BERNOULLI:
            return cls(random.uniform(key, (), stream), True)
        return cls(sd * _ADDITIVE[kind](key, stream), False)

    def rewards(self, means: jax.Array) -> jax.Array:
        """What arms with these `means` would pay. That is their expectation."""
        return (self.draw < means).astype(means.dtype) if self.bernoulli else means + self.draw
