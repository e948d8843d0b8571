"""What can be recorded of a round. A probe that is not asked for is not compiled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxbandit.envs.protocol import Round
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.view import View
from jaxbandit.posterior.actions import take


class Moment(NamedTuple):
    """One run, after a choice and before its update."""

    policy: Policy
    state: Any  # the state that chose
    view: View | None  # None unless the policy is a `Rule`
    round: Round
    regrets: jax.Array  # (n,): the best available mean less each arm's
    ties: jax.Array  # (n,): the round's tie-breakers
    arm: jax.Array
    t: jax.Array  # from 0
    kept: jax.Array  # whether this round is stored; unbatched, so `lax.cond` on it saves work


class Probe(NamedTuple):
    """A scalar for each run and round."""

    measure: Callable[[Moment], jax.Array]
    # Summed over all rounds so far, rather than sampled at the stored ones.
    cumulative: bool = False
    # Reads α or `Moment.state`, so rates cannot share a trajectory and no window is opened.
    intrusive: bool = False


def _regret(moment: Moment) -> jax.Array:
    arm, available = moment.arm, moment.round.available
    valid = (arm >= 0) & (arm < len(moment.regrets))
    if available is not None:
        valid &= take(available, arm)
    # The NaN stays in the sum, where the host finds it.
    return jnp.where(valid, take(moment.regrets, arm), jnp.nan)


def _of_view(name: str) -> Probe:
    def measure(moment: Moment) -> jax.Array:
        if moment.view is None:
            return jnp.full((), jnp.nan)
        return take(getattr(moment.view, name), moment.arm)

    return Probe(measure)


REGRET = Probe(_regret, cumulative=True)
PROBES = {
    "arm": Probe(lambda moment: moment.arm),
    "reward": Probe(lambda moment: take(moment.round.rewards, moment.arm)),
    "mean": _of_view("mean"),
    "width": _of_view("width"),
}
