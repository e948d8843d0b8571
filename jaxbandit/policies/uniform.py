"""Uniform: no exploitation."""

import jax
import jax.numpy as jnp

from jaxbandit.policies.rule import Rule
from jaxbandit.policies.view import View


class Uniform(Rule):
    """Plays each available arm with the same probability."""

    def worth(self, view: View) -> jax.Array:
        return jnp.zeros(view.available.shape)  # all tie, and ties are broken at random
