"""Greedy: no exploration."""

import jax

from jaxbandit.policies.rule import Rule
from jaxbandit.policies.view import View


class Greedy(Rule):
    """Plays the arm with the highest estimate ⟨θ̂, a⟩."""

    def worth(self, view: View) -> jax.Array:
        return view.mean
