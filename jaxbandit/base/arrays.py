"""Small array operations, written in the form that XLA compiles best."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp

_platform = ContextVar("platform", default="cpu")


@contextlib.contextmanager
def written_for(platform: str) -> Iterator[None]:
    """Trace the form that suits "cpu" or "gpu". Either form runs on any device."""
    token = _platform.set(platform)
    try:
        yield
    finally:
        _platform.reset(token)


def for_gpu() -> bool:
    return _platform.get() == "gpu"


def cpu_barrier(values: Any) -> Any:
    """Keep XLA from fusing across `values`, on a CPU. On a GPU that would cost one more kernel."""
    return values if for_gpu() else jax.lax.optimization_barrier(values)


def matmul(left: jax.Array, right: jax.Array) -> jax.Array:
    """A product at full precision. NVIDIA GPUs would otherwise round float32 to 10 bits."""
    return jnp.matmul(left, right, precision="highest")


def times(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    """(..., m, p) times (..., p), as a sum that XLA can fuse."""
    return (matrix * vector[..., None, :]).sum(-1)


def where(condition: jax.Array, chosen: Any, otherwise: Any) -> Any:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
