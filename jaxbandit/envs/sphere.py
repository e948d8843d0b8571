"""The paper's Scenario II."""

import jax

from jaxbandit.core.checks import SCALE, SIZE
from jaxbandit.core.component import Param, param
from jaxbandit.core.spec import Spec
from jaxbandit.envs.linear import Linear, on_sphere


class Sphere(Linear):
    """Fresh arms each round, independent and uniform on a sphere.

    The defaults are the paper's Scenario II.
    """

    num_arms: int = param(default=10, check=SIZE)
    dim: int = param(default=120, check=SIZE)
    norm: Param = param(default=5.0, check=SCALE)

    def sizes(self) -> Spec:
        return Spec(self.num_arms, self.dim, self.norm, isotropic=True)

    def draw_actions(self, key: jax.Array, t: jax.Array) -> jax.Array:
        return on_sphere(key, (self.num_arms, self.dim), self.norm)
