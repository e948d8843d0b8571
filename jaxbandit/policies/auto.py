"""The policy that is told neither λ nor σ."""

import jax
import jax.numpy as jnp

from jaxbandit.core.checks import check_flag
from jaxbandit.core.component import Param, added, added_value
from jaxbandit.errors import InputError
from jaxbandit.models.mixture import Mixture
from jaxbandit.policies.choice import leaders
from jaxbandit.policies.learning import learning
from jaxbandit.policies.rule import Rule, worths
from jaxbandit.policies.view import View

# Picked by simulation. docs/studies/league.md says on which problems.
_SCALE = 100.0
_FADED, _SHAKEN = 0.8, 0.2


class Auto(Rule):
    """Learns the size of θ and of the noise from its rewards, and explores less as time runs out.

    Its model, `jb.models.Mixture`, has five signal-to-noise ratios, each weighted by how well
    it has predicted. With w = ‖a‖_Σ, ℓ = w²/(w² + σ²) and σ its estimate of the noise, it
    plays in round t of T the arm with the highest

        ⟨θ̂, a⟩ + w √log(1 + (T − t) ℓ^1.5/(1 + d²/(100 √k))),    for k groups.

    When rewards come late, most of that bonus is replaced by a posterior draw, which spreads the
    plays of a batch. Multiplying all rewards by a positive number changes none of its choices. It
    has no proved bound, and takes neither `prior_var` nor `noise_sd`.

    Args:
        rescale: if True, no choice depends on the rewards' offset or on a feature's unit either.

    Example:
        >>> import jaxbandit as jb
        >>> env = jb.envs.KArmed(3, theta=[0, 500, 1000], noise_sd=100)
        >>> arms = jb.simulate(env, jb.Auto(), 100, 2, record=["arm"]).data["arm"]
        >>> arms.values[0, :, -1].tolist()
        [2, 2]
    """

    rescale: Param = added(default=None, check=check_flag, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if added_value(self, "rescale") and learning(self).get("model") is not None:
            raise InputError(
                "rescale is an argument of Auto's own model. Leave out model, or give "
                "model=jb.models.Mixture(rescale=True) alone."
            )

    def worth(self, view: View) -> jax.Array:
        spec, width = view.spec, view.width
        learnable = width**2 / (width**2 + spec.noise_sd**2)
        shown = 1 if spec.revealed is None else spec.revealed
        left = jnp.maximum(shown * view.horizon - view.round.astype(float), 0)
        at_stake = left * learnable * jnp.sqrt(learnable)
        radius = jnp.sqrt(jnp.log1p(at_stake / (1 + spec.dim**2 / spec.groups**0.5 / _SCALE)))
        if not spec.lag:
            return view.mean + radius * width
        # The share of an arm's variance that the rewards still to come could remove.
        pending = 1 - 1 / (1 + shown * spec.lag * learnable)
        shaken = _SHAKEN * pending * (view.sample() - view.mean)
        return view.mean + radius * ((1 - _FADED * pending) * width + shaken)

    def _jb_default_model(self) -> Mixture:
        return Mixture(rescale=added_value(self, "rescale"))

    def _jb_in_a_sieve(self, view: View) -> jax.Array:
        """The favourite, and after it the highest U, for the reason given in `TaperedUCB`."""
        return jnp.where(leaders(view, worths(self, view)), jnp.inf, view.upper)
