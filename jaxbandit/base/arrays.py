"""Small array operations, written in the form that XLA compiles best."""

from typing import Any

import jax
import jax.numpy as jnp


def take(array: jax.Array, index: jax.Array) -> jax.Array:
    """`array[index]`, without the cost of wrapping a negative index."""
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def matmul(left: jax.Array, right: jax.Array) -> jax.Array:
    """A product at full precision. NVIDIA GPUs would otherwise round float32 to 10 bits."""
    return jnp.matmul(left, right, precision="highest")


def times(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    """(..., m, p) times (..., p), as a sum that XLA can fuse."""
    return (matrix * vector[..., None, :]).sum(-1)


def where(condition: jax.Array, chosen: Any, otherwise: Any) -> Any:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
