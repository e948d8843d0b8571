"""What rules and the engine need of a posterior, and of a faster way to update one."""

from typing import Any, Protocol, Self

import jax

from jaxbandit.actions.protocol import Actions


class Posterior(Protocol):
    """N(θ̂, Σ) as a pytree, for a θ of k independent blocks of p numbers."""

    @property
    def mean(self) -> jax.Array:
        """θ̂: (k, p)."""

    @property
    def covariance(self) -> jax.Array:
        """The blocks of Σ: (k, p, p)."""

    @property
    def information(self) -> jax.Array:
        """log det Σ₀ − log det Σ."""

    def means(self, actions: Any) -> jax.Array:
        """⟨θ̂, a⟩ for every arm: (n,)."""

    def variances(self, actions: Any) -> tuple[jax.Array, Any]:
        """aᵀΣa for every arm, (n,), and any product on the way that `observe` can use again."""

    def deviations(self, actions: Any, normals: jax.Array) -> jax.Array:
        """⟨θ̃ − θ̂, a⟩ for every arm, (n,), for the one draw θ̃ that `normals` (k, p) give."""

    def observe(self, actions: Any, arm: jax.Array, reward: jax.Array, product: Any = None) -> Self:
        """Condition on the reward of one of this round's arms. `product` is from `variances`."""


class Method(Protocol):
    """A faster way to keep a posterior over a window: a few rounds whose actions are known.

    It is hashable, and part of the compiled program. Up to rounding, it changes no answer.
    """

    @property
    def rounds(self) -> int:
        """The length of a window."""

    def open(self, posterior: Any, actions: Actions) -> tuple[Posterior, Actions]:
        """The posterior inside the window, and the actions in the form that it takes.

        The arrays of both sets of actions start with an axis for the window's rounds.
        """

    def close(self, inside: Any) -> Posterior:
        """The posterior after the window, of the kind that opened it."""
