"""What a posterior says of one round's arms."""

import jax

from jaxbandit.actions.protocol import Actions
from jaxbandit.posterior.protocol import Posterior


class Forecast:
    """Lives while one round is traced. The choice and the update that follows it share it.

    Everything is traced here, outside any `lax.cond` of a user's, from which it could not be used
    again. What nobody reads is dropped before compiling.
    """

    def __init__(self, posterior: Posterior, actions: Actions) -> None:
        self.posterior, self.actions = posterior, actions
        self.asked: set[str] = set()
        self.product = posterior.product(actions)
        self.means = posterior.means(actions, self.product)  # (n,): ⟨θ̂, a⟩
        self._variances = posterior.variances(actions, self.product)

    @property
    def variances(self) -> jax.Array:
        """aᵀΣa: (n,)."""
        self.asked.add("variances")
        return self._variances

    def draws(self, normals: jax.Array) -> jax.Array:
        """⟨θ̃, a⟩, (n,), for θ̃ = θ̂ + Rξ, where ξ is `normals` (k, p)."""
        self.asked.add("draws")
        return self.posterior.draws(self.actions, self.product, normals)

    def observe(self, arm: jax.Array, reward: jax.Array) -> Posterior:
        """The posterior after `arm` has paid `reward`."""
        return self.posterior.observe(self.actions, self.product, arm, reward, self.asked)
