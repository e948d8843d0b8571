"""What the policies share that look for the best of some fixed arms."""

import warnings
from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxbandit.actions.listed import Listed
from jaxbandit.base.checks import Range
from jaxbandit.base.component import altered
from jaxbandit.base.spec import Spec, misfit
from jaxbandit.errors import InputError
from jaxbandit.policies.greedy import Greedy
from jaxbandit.policies.protocol import Decision, Policy

DELTA = Range(0, 1, strict=True)
RIDGE = Greedy()  # only its posterior is used


class OnFixedArms(Policy):
    """A policy that is refused unless every round has the same arms."""

    _jb_suits_float32 = False  # it compares small gaps, after many plays of the same arms

    def _jb_checked(self, spec: Spec) -> Spec:
        """`spec` as arrays, for a state."""
        _check_noise(self, spec)
        if spec._fixed is False or spec.continuous:  # noqa: SLF001
            raise InputError(
                f"{type(self).__name__} needs an environment that is made with one finite set of "
                "arms for all rounds: FixedActions, KArmed, or a generated one with redraw=False."
            )
        return jax.tree.map(lambda x: jnp.asarray(x, float), altered(spec, _fixed=None))

    def _jb_resolved(self, spec: Spec, horizon: Any) -> Self:
        _check_noise(self, spec)
        known = spec.truth and not any(isinstance(x, jax.Array) for x in jax.tree.leaves(spec))
        if known and hasattr(self, "delta") and (flaw := misfit(spec)):
            warnings.warn(
                f"{type(self).__name__} can err far more often than delta here, because {flaw}. "
                "Record 'correct' to see how often it does.",
                stacklevel=2,
            )
        return self

    def _jb_arms(self, actions: Any, available: Any, spec: Spec) -> Listed:
        if available is not None:
            raise InputError(
                f"{type(self).__name__} needs every arm in every round. Leave out availability."
            )
        return Listed.checked(actions, spec)


def _check_noise(policy: Policy, spec: Spec) -> None:
    if not isinstance(spec.noise_sd, jax.Array) and not spec.noise_sd:
        raise InputError(
            f"{type(policy).__name__} takes σ from the environment, and needs it to be above 0. "
            "Give the environment a little noise, such as noise_sd=1e-6."
        )


def certain(arm: jax.Array, num_arms: int, **more: Any) -> Decision:
    """A decision that was not drawn."""
    return Decision(arm, probabilities=jax.nn.one_hot(arm, num_arms, dtype=float), **more)
