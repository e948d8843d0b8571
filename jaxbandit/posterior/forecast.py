"""What a posterior says of one round's arms, with each costly product computed at most once."""

from typing import Any

import jax
from jax.extend.core import get_opaque_trace_state

from jaxbandit.actions.protocol import Actions
from jaxbandit.posterior.protocol import Posterior


class Forecast:
    """Lives while one round is traced. The choice and the update that follows it share it."""

    def __init__(self, posterior: Posterior, actions: Actions) -> None:
        self.posterior, self.actions = posterior, actions
        self.asked: set[str] = set()
        self._trace = get_opaque_trace_state()
        self._answers: dict[str, Any] = {}

    @property
    def means(self) -> jax.Array:
        """⟨θ̂, a⟩: (n,)."""
        return self._ask("means")

    @property
    def variances(self) -> jax.Array:
        """aᵀΣa: (n,)."""
        return self._ask("variances")[0]

    def observe(self, arm: jax.Array, reward: jax.Array) -> Posterior:
        """The posterior after `arm` has paid `reward`."""
        _, product = self._answers.get("variances", (None, None))
        return self.posterior.observe(self.actions, arm, reward, product)

    def _ask(self, question: str) -> Any:
        self.asked.add(question)
        if question in self._answers:
            return self._answers[question]
        answer = getattr(self.posterior, question)(self.actions)
        # An answer that was traced inside a user's `lax.cond` cannot be used outside it.
        if get_opaque_trace_state() == self._trace:
            self._answers[question] = answer
        return answer
