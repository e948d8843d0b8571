"""What the policies share that look for the best of some fixed arms."""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxbandit.core.actions import Listed
from jaxbandit.core.arrays import or_nan
from jaxbandit.core.checks import Range
from jaxbandit.core.component import Scalar, altered
from jaxbandit.core.spec import Spec, misfit
from jaxbandit.errors import InputError, doubt
from jaxbandit.policies.greedy import Greedy
from jaxbandit.policies.protocol import Decision, Policy
from jaxbandit.policies.rule import RuleState

DELTA = Range(0, 1, strict=True)
RIDGE = Greedy()  # only its posterior is used


class OnFixedArms(Policy):
    """A policy that is refused unless every round has the same arms."""

    def _jb_resolved(self, spec: Spec, horizon: Scalar) -> Self:
        name = type(self).__name__
        if any(isinstance(x, jax.Array) for x in jax.tree.leaves(spec)):
            return self
        if not spec.noise_sd:
            raise InputError(
                f"{name} takes σ from the environment, and needs it to be above 0. Give the "
                "environment a little noise, such as noise_sd=1e-6."
            )
        if hasattr(self, "delta") and (flaw := misfit(spec)):
            doubt(
                f"{name} can err far more often than delta here, because {flaw}. Record 'correct' "
                "to see how often it does."
            )
        guessed = not spec.truth and math.isclose(spec.theta_bound**2, spec.dim * spec.prior_var)
        if guessed and getattr(self, "threshold", None) == "proved":
            doubt(
                f"The test of {name} is proved only if ‖θ‖ ≤ theta_bound, which is a guess here: "
                f"{spec.theta_bound:.3g}. Give the Spec a theta_bound, or a subclass of Linear "
                "with its own init a theta_var of ‖θ‖²/d."
            )
        return self


def checked_spec(policy: OnFixedArms, spec: Spec) -> Spec:
    """`spec` as arrays, for a state."""
    if spec._fixed is False or spec.continuous:  # noqa: SLF001
        raise InputError(
            f"{type(policy).__name__} needs an environment that is made with one finite set of "
            "arms for all rounds: FixedActions, KArmed, or a generated one with redraw=False."
        )
    # In a user's loop, nothing has told us that the arms are fixed. There `norm` has the
    # `_signature` of each arm once it is played: with a new field, no saved state would fit.
    live = spec._fixed is None  # noqa: SLF001
    if live:
        OnFixedArms._jb_resolved(policy, spec, 1)  # noqa: SLF001
    spec = altered(spec, _fixed=None, norm=jnp.zeros(spec.num_arms) if live else spec.norm)
    return jax.tree.map(lambda x: jnp.asarray(x, float), spec)


def check_all_available(policy: OnFixedArms, available: jax.Array | None) -> None:
    if available is not None:
        name = type(policy).__name__
        raise InputError(f"{name} needs every arm in every round. Leave out availability.")


def same_arms(
    policy: OnFixedArms, actions: jax.Array, available: jax.Array | None, spec: Spec
) -> tuple[Listed, jax.Array | bool]:
    """The round's arms, and whether they are those of the earlier rounds."""
    check_all_available(policy, available)
    name = type(policy).__name__
    arms = Listed.checked(actions, spec)
    if not jnp.ndim(spec.norm):
        return arms, True
    same = _agree(spec.norm, jax.vmap(_signature)(arms.blocks.reshape(-1, spec.group_dim))).all()
    message = f"{name} needs the same arms in every round, and these have changed. Use a rule."
    return arms, or_nan(same, 0.0, message) == 0


def with_played(spec: Spec, arm: jax.Array, action: jax.Array) -> Spec:
    """A state's `spec`, once `arm` has been played. An arm that has changed gets NaN."""
    if not jnp.ndim(spec.norm):
        return spec
    norm, new = jnp.asarray(spec.norm), _signature(jnp.asarray(action, float))
    return altered(spec, norm=norm.at[arm].set(jnp.where(_agree(norm[arm], new), new, jnp.nan)))


def learnt(ridge: RuleState, arm: jax.Array, action: jax.Array, reward: jax.Array) -> RuleState:
    return RIDGE.update(ridge, arm, action, reward)._replace(
        spec=with_played(ridge.spec, arm, action)
    )


def _signature(action: jax.Array) -> jax.Array:
    """A length of `action` (p,), in a norm in which different arms have different lengths."""
    weights = jnp.sqrt(jnp.arange(2.0, len(action) + 2))
    return (weights * jnp.maximum(action, -math.pi * action)).sum()


def _agree(known: jax.Array, new: jax.Array) -> jax.Array:
    return (known == 0) | (abs(known - new) <= 1e-5 * new)


def certain(arm: jax.Array, num_arms: int, **more: Any) -> Decision:
    """A decision that was not drawn."""
    return Decision(arm, probabilities=jax.nn.one_hot(arm, num_arms, dtype=float), **more)
