"""The protocol that every policy follows."""

from typing import Any

import jax

from jaxbandit.base.component import Component
from jaxbandit.base.spec import Spec


class Policy(Component):
    """A frozen pytree of parameters, with three pure functions over a state pytree.

    Subclass it for a policy that keeps a state of its own. A rule that ranks arms from the
    Gaussian posterior is shorter, and faster, as a `Rule`.
    """

    def init(self, spec: Spec, horizon: int | jax.Array) -> Any:
        """The state before the first round."""
        raise NotImplementedError(f"{type(self).__name__} must define init(spec, horizon).")

    def select(
        self, state: Any, key: jax.Array, actions: jax.Array, available: jax.Array | None = None
    ) -> jax.Array:
        """The index of the arm to play, or −1 if no choice can be made.

        Args:
            state: from `init` or `update`.
            key: this round's random key.
            actions: (n, d) if dense, (k, m, p) if grouped, or (p,) for a context shared by k arms.
            available: (n,) booleans. None stands for all arms.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define select(state, key, actions, available)."
        )

    def update(self, state: Any, arm: jax.Array, action: jax.Array, reward: jax.Array) -> Any:
        """The state after `arm`, whose vector is `action` (d,), or (p,) if grouped, has paid."""
        raise NotImplementedError(
            f"{type(self).__name__} must define update(state, arm, action, reward)."
        )
