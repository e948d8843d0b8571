"""For rules that treat their favourite arm unlike the others."""

import jax
import jax.numpy as jnp

from jaxbandit.policies.choice import pick, tie_breakers
from jaxbandit.policies.view import View


def favourite(view: View, values: jax.Array) -> jax.Array:
    """(n,) booleans, true for one arm: the available one with the highest of `values` (n,)."""
    ties = tie_breakers(view.key, len(values))
    arm = pick(jnp.zeros_like(values), values, ties, view.available)
    return jnp.arange(len(values), dtype=jnp.int32) == arm
