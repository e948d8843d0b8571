"""Contexts that are too alike to explore for a greedy policy."""

import jax
import jax.numpy as jnp

from jaxbandit.core import limits
from jaxbandit.core.checks import FRACTION, SCALE, SIZE, Range
from jaxbandit.core.component import Param, param
from jaxbandit.core.spec import Spec
from jaxbandit.envs.linear import Linear, on_sphere


class LowDiversity(Linear):
    """`SharedContext`, with contexts that stay near the first axis.

    The context is norm · (√(1 − s²), s·u), where u is uniform on the unit sphere of the other
    coordinates. An arm that looks bad in one context then looks bad in all, and greedy drops it.

    Args:
        diversity: s, in [0, 1]. At 0 this is a k-armed bandit.
    """

    num_arms: int = param(default=10, check=SIZE)
    context_dim: int = param(default=4, check=Range(2, whole=True, limit=limits.SIZE))
    norm: Param = param(default=1.0, check=SCALE)
    diversity: Param = param(default=0.2, check=FRACTION)

    def sizes(self) -> Spec:
        return Spec(
            self.num_arms, self.num_arms * self.context_dim, self.norm, groups=self.num_arms
        )

    def draw_actions(self, key: jax.Array, t: jax.Array) -> jax.Array:
        varying = on_sphere(key, (self.context_dim - 1,), self.diversity)
        return self.norm * jnp.append(jnp.sqrt(1 - self.diversity**2), varying)
