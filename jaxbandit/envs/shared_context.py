"""The paper's Scenario I."""

import jax

from jaxbandit.core.checks import SCALE, SIZE
from jaxbandit.core.component import Param, param
from jaxbandit.core.spec import Spec
from jaxbandit.envs.linear import Linear, on_sphere


class SharedContext(Linear):
    """A contextual bandit: one context on a sphere each round, and a block of θ for each arm.

    The defaults are the paper's Scenario I, with d = num_arms · context_dim = 120.
    """

    num_arms: int = param(default=10, check=SIZE)
    context_dim: int = param(default=12, check=SIZE)
    norm: Param = param(default=5.0, check=SCALE)

    def sizes(self) -> Spec:
        arms = self.num_arms
        return Spec(arms, arms * self.context_dim, self.norm, groups=arms, isotropic=True)

    def draw_actions(self, key: jax.Array, t: jax.Array) -> jax.Array:
        return on_sphere(key, (self.context_dim,), self.norm)
