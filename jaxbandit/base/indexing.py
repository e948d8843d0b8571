"""Reading and writing one row of an array, in the form that compiles best under `vmap`.

`vmap` turns an index into a gather with several index columns, and on a GPU those take a kernel of
their own to build. The GPU's form puts all runs' rows in one array, so that one column will do.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from jaxbandit.base.arrays import for_gpu

_IN_RANGE: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def take(array: jax.Array, index: jax.Array) -> jax.Array:
    """`array[index]`. An index out of range gives the nearest row."""
    if for_gpu():
        return _take(array, jnp.clip(index, 0, len(array) - 1))
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def put(array: jax.Array, index: jax.Array, row: jax.Array) -> jax.Array:
    """`array` with `row` at `index`, which must be in range."""
    return array.at[index].set(row, **_IN_RANGE)


def _shared(size: int, batched: bool, array: jax.Array) -> jax.Array:
    return array if batched else jnp.broadcast_to(array, (size, *array.shape))


def _flat(array: jax.Array, index: jax.Array) -> tuple[jax.Array, jax.Array]:
    """(runs, rows, ...) as (runs · rows, ...), and each run's `index` into that."""
    runs, rows = array.shape[:2]
    first = jax.lax.broadcasted_iota(index.dtype, index.shape, 0) * rows
    return array.reshape(runs * rows, *array.shape[2:]), first + index


@custom_vmap
def _take(array: jax.Array, index: jax.Array) -> jax.Array:
    return array.at[index].get(**_IN_RANGE)


@_take.def_vmap
def _take_many(size: int, batched: list[bool], array: jax.Array, index: jax.Array) -> Any:
    index = _shared(size, batched[1], index)
    return _take(*(_flat(array, index) if batched[0] else (array, index))), True
