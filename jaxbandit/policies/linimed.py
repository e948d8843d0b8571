"""LinIMED: indexed minimum empirical divergence, for linear rewards."""

import jax
import jax.numpy as jnp

from jaxbandit.core.checks import POSITIVE
from jaxbandit.core.component import Param, param
from jaxbandit.policies.choice import leaders
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.view import View

_TINY = 1e-30  # stands in for a zero that would be divided by


class LinIMED(Rule):
    """Plays the lowest index Δ²/b² − log b², where b = ρ‖a‖_Σ and Δ = max U − U(a).

    This is LinIMED-3 of Bian and Tan (arXiv:2405.15200), as `Lin_IMED.py` of
    github.com/Kapilan-Balagopalan/Linear-Bandit-Algorithms has it: the index of the arm with the
    highest U is at most log(C / max Δ²).

    Args:
        radius: ρ, which is √β in the source: a number, or the name of a formula.
        cap: C, in squared units of reward.
    """

    radius: Param = "rho"
    cap: Param = param(default=30.0, check=POSITIVE)

    def worth(self, view: View) -> jax.Array:
        upper = view.upper
        leads = leaders(view, upper)
        squared_gap = jnp.where(leads, 0, view.best(upper) - upper) ** 2
        squared_bonus = jnp.maximum((view.radius * view.width) ** 2, _TINY)
        index = squared_gap / squared_bonus - jnp.log(squared_bonus)
        most = jnp.log(self.cap / view.best(squared_gap))
        return -jnp.where(leads, jnp.minimum(index, most), index)
