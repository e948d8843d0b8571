"""The classic k-armed bandit."""

from jaxbandit.core.checks import SIZE
from jaxbandit.core.component import param
from jaxbandit.core.spec import Spec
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
