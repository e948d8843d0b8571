"""A problem in which the informative arm is one that an optimist has ruled out."""

from typing import Any

from jaxbandit.core.checks import Range
from jaxbandit.core.component import Param, data, param
from jaxbandit.core.spec import Spec
from jaxbandit.envs.linear import Linear


class EndOfOptimism(Linear):
    """θ = (1, 0), with the arms (1, 0), (0, 1) and (1 − ε, 2ε).

    The second arm is clearly bad, yet playing it is the cheap way to tell the other two apart.

    Args:
        epsilon: ε, the third arm's gap, in (0, 1].
    """

    epsilon: Param = param(default=0.05, check=Range(0, 1, strict=True))
    theta: Any = data(default=(1.0, 0.0), kw_only=True)

    def sizes(self) -> Spec:
        # The third arm's squared length is 1 + ε(5ε − 2). This maximum can be traced.
        excess = self.epsilon * (5 * self.epsilon - 2)
        return Spec(3, 2, (1 + (excess + abs(excess)) / 2) ** 0.5)

    def fixed_actions(self) -> list[list[float]]:
        return [[1.0, 0.0], [0.0, 1.0], [1 - self.epsilon, 2 * self.epsilon]]
