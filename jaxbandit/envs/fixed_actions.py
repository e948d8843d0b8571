"""The same actions in every round."""

from typing import Any

from jaxbandit.core.checks import finite_array
from jaxbandit.core.component import assign, data
from jaxbandit.core.spec import Spec, typical
from jaxbandit.envs.linear import Linear


class FixedActions(Linear):
    """A finite action set that never changes.

    Args:
        actions: (n, d).
    """

    actions: Any = data()

    def __post_init__(self) -> None:
        assign(self, actions=finite_array("actions", self.actions, "arm", "coordinate"))
        super().__post_init__()

    def sizes(self) -> Spec:
        (arms, dim), squares = self.actions.shape, (self.actions**2).sum(1)
        return Spec(arms, dim, squares.max() ** 0.5, typical_norm=typical(squares))

    def fixed_actions(self) -> Any:
        return self.actions
