"""Random draws that are the same, up to rounding, in float32 and float64.

`jax.random` draws other numbers when the precision changes. Environments and worth functions that
use these two functions instead can be compared across dtypes, and are faster on a CPU.
"""

import math

import jax
import jax.numpy as jnp

from jaxbandit.core.arrays import for_gpu, kernel_width
from jaxbandit.core.threefry import bits
from jaxbandit.native.kernels import normal_rows

__all__ = ["normal", "uniform"]
_REGISTER = 16


def uniform(key: jax.Array, shape: tuple[int, ...] = (), stream: int = 0) -> jax.Array:
    """Uniform draws on (0, 1), never 0 or 1. Use another `stream` for each use of one key."""
    return _settled(_to_unit(bits(key, _count(shape), stream)[0]), shape)


def normal(key: jax.Array, shape: tuple[int, ...] = (), stream: int = 0) -> jax.Array:
    """Standard normal draws by Box–Muller. Use another `stream` for each use of one key."""
    if kernel_width() and (count := math.prod(shape)):
        return normal_rows(key, stream, count, 1).reshape(shape)
    first, second = bits(key, _count(shape), stream)
    angle = (_to_unit(second) - 0.5) * math.pi
    return _settled(jnp.sqrt(-2 * jnp.log(_to_unit(first))) * _sine(angle), shape)


def _count(shape: tuple[int, ...]) -> int:
    """Draws to make: whole vector registers, as a loop's remainder is scalar code."""
    count = math.prod(shape)
    return count if count < _REGISTER // 2 or for_gpu() else count + -count % _REGISTER


def _settled(draws: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    # Without the barrier, XLA hashes again inside every sum that reads a draw.
    return jax.lax.optimization_barrier(draws)[: math.prod(shape)].reshape(shape)


def _to_unit(words: jax.Array) -> jax.Array:
    # 23 bits and a half step are exact in float32.
    return ((words >> 9).astype(jnp.int32).astype(float) + 0.5) * 2.0**-23


def _sine(angle: jax.Array) -> jax.Array:
    """The sine on [-π/2, π/2], to 1e-9. XLA's own is not vectorised on the CPU."""
    square = angle * angle
    series = jnp.zeros_like(angle)
    for power in range(13, 0, -2):
        series = 1 / math.factorial(power) - series * square
    return series * angle
