"""For rules that treat their favourite arm unlike the others."""

import jax
import jax.numpy as jnp

from jaxbandit.policies.choice import Ties, pick
from jaxbandit.policies.view import View


def favourite(view: View, values: jax.Array) -> jax.Array:
    """(n,) booleans, true for one arm: the available one with the highest of `values` (n,)."""
    arm = pick(None, values, Ties(view.key), view.available)
    return jnp.arange(len(values), dtype=jnp.int32) == arm
