"""What the policies share that look for the best of some fixed arms."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxbandit.actions.listed import Listed
from jaxbandit.base.checks import Range
from jaxbandit.base.component import altered
from jaxbandit.base.spec import Spec
from jaxbandit.errors import InputError
from jaxbandit.policies.greedy import Greedy
from jaxbandit.policies.protocol import Decision, Policy

DELTA = Range(0, 1, strict=True)
RIDGE = Greedy()  # only its posterior is used


class OnFixedArms(Policy):
    """A policy that is refused unless every round has the same arms."""

    _jb_suits_float32 = False  # it compares small gaps, after many plays of the same arms

    def _jb_checked(self, spec: Spec) -> Spec:
        """`spec`, with σ = 1 if there is no noise."""
        if spec._fixed is False or spec.continuous:  # noqa: SLF001
            raise InputError(
                f"{type(self).__name__} needs the same finite set of arms in every round. Use "
                "FixedActions or KArmed, or give a generated problem redraw=False."
            )
        spec = jax.tree.map(lambda x: jnp.asarray(x, float), altered(spec, _fixed=None))
        return altered(spec, noise_sd=jnp.where(spec.noise_sd > 0, spec.noise_sd, 1))

    def _jb_arms(self, actions: Any, available: Any, spec: Spec) -> Listed:
        if available is not None:
            raise InputError(
                f"{type(self).__name__} needs every arm in every round. Leave out availability."
            )
        return Listed.checked(actions, spec)


def certain(arm: jax.Array, num_arms: int, **more: Any) -> Decision:
    """A decision that was not drawn."""
    return Decision(arm, probabilities=jax.nn.one_hot(arm, num_arms, dtype=float), **more)
