"""Optimism in the face of uncertainty, also known as LinUCB."""

import jax

from jaxbandit.core.component import Param
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.view import View


class OFUL(Rule):
    """Plays the arm with the highest upper bound ⟨θ̂, a⟩ + ρ‖a‖_Σ (Abbasi-Yadkori et al., 2011).

    Args:
        radius: ρ: a number, or "rho", "rho_prime", "rho_double_prime", "eta", "eta_prime",
            "logdet", "logdet_tail" or "mixture". The last three take a chance of failure, as in
            "logdet:0.01".
    """

    radius: Param = "rho"

    def worth(self, view: View) -> jax.Array:
        return view.upper
