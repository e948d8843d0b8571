"""What is measured on a replayed log, where there is no regret."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp

from jaxbandit.envs.protocol import Environment
from jaxbandit.envs.replay import Replay
from jaxbandit.errors import InputError
from jaxbandit.metrics.basic import Moment, Probe
from jaxbandit.posterior.actions import take
from jaxbandit.results.replayed import VARIABLES


def _accepted(moment: Moment) -> jax.Array:
    assert moment.round.revealed is not None
    return take(moment.round.revealed, moment.arm).astype(float)


def _reward(moment: Moment) -> jax.Array:
    return take(moment.round.rewards, moment.arm)  # a log pays 0 unless the event is accepted


def _square(moment: Moment) -> jax.Array:
    return jnp.square(_reward(moment))


def replay_probes(envs: Mapping[str, Environment]) -> dict[str, Probe]:
    """The sums that a log's results are made of; none if `envs` are no logs."""
    logs = [name for name, env in envs.items() if isinstance(env, Replay)]
    if not logs:
        return {}
    for other in (name for name in envs if name not in logs):
        raise InputError(
            f"{logs[0]} is a log, which is judged by its reward, and {other} is judged by regret. "
            "Put them in separate experiments."
        )
    measures = zip(VARIABLES, (_accepted, _reward, _square), strict=True)
    return {name: Probe(measure, cumulative=True) for name, measure in measures}
