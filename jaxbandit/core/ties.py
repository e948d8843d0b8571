"""Which values are equal but for rounding.

Symmetric arms have equal means and widths, but each way to compute them rounds differently. So in
float64, a value that is just below the highest ties with it, and the seed chooses among them. In
float32, real differences are as small as rounding, so only equal values tie. Rounding to a
grid would not do, as two equal values can straddle one of its edges.
"""

import jax
import jax.numpy as jnp

from jaxbandit.core.arrays import highest

# 16,000 times the rounding of one sum. OFUL keeps the best arms' bounds close together, so a much
# wider one would change runs that have no tie.
TOLERANCE = 2.0**-38


def magnitude(values: jax.Array, among: jax.Array | None = None) -> jax.Array:
    """The largest absolute value of those `among` that are finite."""
    return highest(jnp.where(jnp.isfinite(values), abs(values), 0), among)


def lowest_tied(top: jax.Array, scale: jax.Array) -> jax.Array:
    """The least value that ties with `top`. Near 0, it goes by the `scale` of its terms."""
    if top.dtype != jnp.float64:
        return top
    return jnp.where(jnp.isfinite(top), top - TOLERANCE * jnp.maximum(abs(top), scale), top)


def levelled(values: jax.Array, among: jax.Array | None, scale: jax.Array) -> jax.Array:
    """`values` (n,), in which all that tie with the highest of those `among` are equal to it."""
    if values.dtype != jnp.float64:
        return values
    top = highest(values, among)
    # Both ends have room, as XLA may compute a value twice and round it in two ways.
    close = (values >= lowest_tied(top, scale)) & (lowest_tied(values, scale) <= top)
    return jnp.where(close, top, values)
