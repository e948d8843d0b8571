"""Random bits from Threefry-2x32 with 20 rounds (Salmon et al., 2011), the generator of JAX.

JAX runs the rounds as a loop on the CPU, with a pass over memory for each. Written out, they fuse
with whatever consumes the bits. A test holds the two equal bit for bit.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

GENERATOR = "threefry2x32"
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
# `jax.random.split` and `fold_in` count from a high word of 0, so streams start far from it.
FIRST_STREAM = 1 << 31


def bits(key: jax.Array, count: int, stream: int) -> tuple[jax.Array, jax.Array]:
    """Two independent uint32 arrays of shape (count,). Streams of one key are independent."""
    words, high = source(key, stream)
    return _hash(words, jnp.full(count, high), jnp.arange(count, dtype=jnp.uint32))


def source(key: jax.Array, stream: int) -> tuple[jax.Array, jax.Array]:
    """The words of the key, (2,), and the high word of the stream's counters."""
    return jax.random.key_data(key)[:2], jnp.full((), FIRST_STREAM + stream, jnp.uint32)


def fold_in(words: jax.Array, labels: jax.Array) -> jax.Array:
    """`jax.random.fold_in` on raw keys: `words` (2,) and `labels` (n,) give (n, 2)."""
    labels = labels.astype(jnp.uint32)
    return jax.lax.optimization_barrier(jnp.stack(_hash(words, jnp.zeros_like(labels), labels), -1))


def _hash(words: jax.Array, left: jax.Array, right: jax.Array) -> tuple[jax.Array, jax.Array]:
    first, second = _primitive.bind(words[0], words[1], left, right)
    return first, second


def _rounds(key0: jax.Array, key1: jax.Array, left: jax.Array, right: jax.Array) -> Any:
    """The keys have the axes of the counters, but for the last. An axis of length 1 serves all."""
    schedule = [x[..., None] for x in (key0, key1, key0 ^ key1 ^ _PARITY)]
    left, right = jnp.broadcast_arrays(left + schedule[0], right + schedule[1])
    # Plain lax calls: each jnp operator is a nested jit, and these 130 would be slow to trace.
    add, xor = jax.lax.add, jax.lax.bitwise_xor
    for stage in range(1, 6):
        for shift in _ROTATIONS[(stage - 1) % 2]:
            left = add(left, right)
            high = jax.lax.shift_left(right, np.uint32(shift))
            low = jax.lax.shift_right_logical(right, np.uint32(32 - shift))
            right = xor(jax.lax.bitwise_or(high, low), left)
        left = add(left, schedule[stage % 3])
        right = add(right, add(schedule[(stage + 1) % 3], np.uint32(stage)))
    return left, right


def _shapes(*arguments: Any) -> list[Any]:
    keys, counters = ((*x.shape, 1) for x in arguments[:2]), (x.shape for x in arguments[2:])
    return [jax.core.ShapedArray(np.broadcast_shapes(*keys, *counters), np.uint32)] * 2


def _batched(arguments: Any, axes: Any) -> Any:
    pairs = zip(arguments, axes, strict=True)
    moved = (x[None] if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in pairs)
    return _primitive.bind(*moved), (0, 0)


# To JAX the rounds are one operation, or each `vmap` and each digest would walk through all 130.
_primitive = Primitive("jaxbandit_threefry")
_primitive.multiple_results = True
_primitive.def_impl(jax.jit(_rounds))
_primitive.def_abstract_eval(_shapes)
batching.primitive_batchers[_primitive] = _batched
mlir.register_lowering(_primitive, mlir.lower_fun(_rounds, multiple_results=True))


def wrap(words: jax.Array) -> jax.Array:
    """A key of that generator, from its two words, whatever JAX's default is."""
    return jax.random.wrap_key_data(words, impl=GENERATOR)
