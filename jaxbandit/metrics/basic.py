"""The metrics that most studies need."""

import jax
import jax.numpy as jnp

from jaxbandit.core.arrays import take
from jaxbandit.metrics.protocol import Metric
from jaxbandit.metrics.step import Step, every_probability, played_of
from jaxbandit.policies.stopped import tolerated


def _is_best(step: Step, arm: jax.Array, gap: jax.Array) -> jax.Array:
    # Arms whose means differ only by rounding are equally good.
    best = take(step.means, arm) + gap
    return gap <= 8 * jnp.finfo(best.dtype).eps * jnp.abs(best)


def _is_correct(step: Step) -> jax.Array:
    return _is_best(step, step.answer, step.simple_regret - tolerated(played_of(step).policy))


def _of_the_arm(step: Step, values: jax.Array) -> jax.Array:
    return jnp.where(step.arm < 0, jnp.nan, take(values, step.arm))  # none is played at a stop


REGRET = Metric("regret", lambda step: step.regret, cumulative=True)
STOPPING_TIME = Metric("stopping_time", lambda step: ~step.stopped, cumulative=True)
BASIC = (
    STOPPING_TIME,
    Metric("correct", _is_correct),
    Metric("simple_regret", lambda step: step.simple_regret),
    Metric("probability", lambda step: step.probability),
    Metric("probabilities", every_probability, vector=True),
    Metric("arm", lambda step: step.arm, integer=True),
    Metric("action", lambda step: step.features, vector=True),
    Metric("reward", lambda step: step.reward),
    Metric("mean", lambda step: _of_the_arm(step, step.view.mean)),
    Metric("width", lambda step: _of_the_arm(step, step.view.width)),
    Metric("total_reward", lambda step: step.reward, cumulative=True),
    Metric("optimal", lambda step: _is_best(step, step.arm, step.regret), cumulative=True),
    Metric("estimation_error", lambda step: jnp.linalg.norm(step.estimate - step.theta)),
    Metric("theta", lambda step: step.theta, final=True),
    Metric("estimate", lambda step: step.estimate, final=True),
)
