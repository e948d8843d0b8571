"""What the built-in models need of a posterior, and of a faster way to update one."""

from typing import Any, Protocol, Self

import jax

from jaxbandit.actions.listed import Listed

FULL = "This model keeps its rewards, and has room for no more. Give init a longer horizon."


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

    def product(self, actions: Any) -> Any:
        """The costly product with the actions, which the methods below are given to share."""

    def means(self, actions: Any, product: Any) -> jax.Array:
        """⟨θ̂, a⟩ for every arm: (n,)."""

    def variances(self, actions: Any, product: Any) -> jax.Array:
        """aᵀΣa for every arm: (n,)."""

    def draws(self, actions: Any, product: Any, normals: jax.Array) -> jax.Array:
        """⟨θ̃, a⟩ for every arm, (n,), for θ̃ = θ̂ + Rξ, where ξ is `normals` (k, p)."""

    def observe(
        self, actions: Any, product: Any, arm: jax.Array, reward: jax.Array, computed: bool
    ) -> Self:
        """Condition on the reward of one of this round's arms.

        `computed` says whether the rule has read `product`, which then costs nothing more.
        """


class FastPath:
    """A faster way to keep a posterior.

    It is hashable, and part of the compiled program. Up to rounding, it changes no answer. It can
    hold the posterior in another form for a whole chunk, work ahead for each window, or do both.
    """

    rounds: int = 0  # in a window; 0 if it has no windows
    per_arm: int = 0  # numbers that a run touches for each arm; 0 if it reads all of each action
    in_lanes: bool = False  # whether it calls the kernels, which take actions as `InChunk`

    def enter(self, posterior: Any, fixed: Listed) -> Posterior:
        """The posterior of a rule's state, in the form that it has during a chunk.

        `fixed` has the actions if they are the same in every round, and None for its arrays if not.
        """
        return posterior

    def leave(self, held: Any) -> Posterior:
        """The reverse of `enter`."""
        return held

    def open(self, held: Any, actions: Listed) -> tuple[Posterior, Any]:
        """The posterior inside a window, and whatever it has worked out ahead.

        The arrays of `actions` start with an axis for the window's rounds.
        """
        raise NotImplementedError

    def actions(self, ahead: Any, row: jax.Array, drawn: Listed) -> Listed:
        """The actions of the window's round `row`, in the form that the posterior inside takes."""
        raise NotImplementedError

    def close(self, inside: Any) -> Posterior:
        """The posterior after the window, in the form that opened it."""
        raise NotImplementedError
