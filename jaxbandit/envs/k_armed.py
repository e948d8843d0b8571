"""The classic k-armed bandit."""

from jaxbandit.base.checks import SIZE
from jaxbandit.base.component import param
from jaxbandit.base.spec import Spec
from jaxbandit.envs.linear import Linear


class KArmed(Linear):
    """Arm i has the mean reward θᵢ.

    It is `FixedActions` with the identity matrix, kept as k groups of one number so that a round
    costs O(k).
    """

    num_arms: int = param(default=10, check=SIZE)

    def sizes(self) -> Spec:
        return Spec(self.num_arms, self.num_arms, 1.0, groups=self.num_arms)

    def fixed_actions(self) -> list[float]:
        return [1.0]
