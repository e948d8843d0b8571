"""The paper's grouped linear bandit, with several arms in a group."""

import jax

from jaxbandit.core.checks import SCALE, SIZE
from jaxbandit.core.component import Param, param
from jaxbandit.core.spec import Spec
from jaxbandit.envs.linear import Linear, on_sphere


class Grouped(Linear):
    """Each group has its own block of θ, and fresh arms each round, uniform on a sphere in it.

    There are n = groups · arms_per_group arms, and d = groups · group_dim.
    """

    groups: int = param(default=5, check=SIZE)
    arms_per_group: int = param(default=4, check=SIZE)
    group_dim: int = param(default=6, check=SIZE)
    norm: Param = param(default=1.0, check=SCALE)

    def sizes(self) -> Spec:
        arms, dim = self.groups * self.arms_per_group, self.groups * self.group_dim
        return Spec(arms, dim, self.norm, groups=self.groups, isotropic=True)

    def draw_actions(self, key: jax.Array, t: jax.Array) -> jax.Array:
        return on_sphere(key, (self.groups, self.arms_per_group, self.group_dim), self.norm)
