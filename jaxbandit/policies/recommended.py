"""The policy to use when one does not want to choose."""

import jax
import jax.numpy as jnp

from jaxbandit.core.component import Param
from jaxbandit.models.protocol import Model
from jaxbandit.policies.choice import leaders
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.sieve import Sieved
from jaxbandit.policies.view import View

_ALPHA = 0.05
_SCALE = 30.0  # picked by simulation, on other seeds than the league's


class TaperedUCB(Rule):
    """The rule inside `recommended`. `radius` only ranks the arms after its favourite."""

    radius: Param = "rho"

    def worth(self, view: View) -> jax.Array:
        variance = view.width**2
        learnable = variance / (variance + view.spec.noise_sd**2)
        left = jnp.maximum(view.horizon - view.round.astype(float), 0)
        radius = jnp.sqrt(jnp.log1p(_SCALE / view.spec.dim**2 * left * learnable))
        # When the sieve drops the favourite, the arm with the highest U is the cause, and playing
        # it lets the favourite back in. The runner-up would be played for hundreds of rounds.
        return jnp.where(leaders(view, view.mean + radius * view.width), jnp.inf, view.upper)


def recommended(
    alpha: Param = _ALPHA, radius: Param = "rho", *, model: Model | None = None
) -> Sieved:
    """Optimism with a small radius that tapers off, inside a sieve.

    With w = ‖a‖_Σ, its favourite in round t of T is the arm with the highest

        ⟨θ̂, a⟩ + w √log(1 + 30 (T − t)/d² · w²/(w² + σ²)).

    It plays that arm if it survives the sieve, and otherwise the survivor with the highest U at the
    theoretical radius ρ. Its guarantees are those of any sieve.

    Args:
        alpha: the sieve's rate.
        radius: the sieve's radius. The defaults have a worst-case bound, 20 times OFUL's. α = 0.75
            with a radius of 3 has a far lower one on average, `theory.bayesian_sieved_bound`.
        model: as for any rule.
    """
    return Sieved(TaperedUCB(), alpha, radius, model=model)
