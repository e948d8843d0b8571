"""Every point of an ellipsoid around the origin."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from jaxbandit.actions.listed import Listed


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Ellipsoid(Listed):
    """The actions uᵀ`array` for all ‖u‖ ≤ 1. Its d listed arms are the ends of its axes.

    Whatever is linear in the action, such as a mean, is then u times its values on those arms.
    """

    def best(self, means: jax.Array, available: jax.Array | None) -> jax.Array:
        return jnp.linalg.norm(means)

    def only(self, weights: jax.Array) -> Listed:
        """The action with u = `weights` (d,), as a round's one arm."""
        return Listed((weights[:, None] * self.array).sum(0, keepdims=True))
