"""One run, as a plain loop. This is the specification: the engine is a faster way to its arms."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.core.arrays import where
from jaxbandit.core.component import single
from jaxbandit.core.jaxprs import inputs_read
from jaxbandit.core.machine import host_memory
from jaxbandit.engine.draws import DrawLayout, Draws, draw_round, policy_start_key, replication_key
from jaxbandit.engine.round import Feedback, Learner, play_round
from jaxbandit.envs.protocol import Environment, checked_horizon
from jaxbandit.errors import InputError, size_text
from jaxbandit.metrics.step import Step
from jaxbandit.models.protocol import State
from jaxbandit.policies.protocol import Policy, first_state
from jaxbandit.policies.rule import resolved


class Rollout(NamedTuple):
    """What `rollout` returns."""

    arm: jax.Array  # (T,); 0 on a ball
    action: jax.Array  # (T, d), or (T, p) if the problem is grouped
    reward: jax.Array  # (T,)
    regret: jax.Array  # (T,): of that round alone. It is NaN if the arm could not be played.
    state: State  # the policy's, after the last round
    # (): the rounds played. After a stop, the arm is −1, the regret 0, and the rest NaN.
    stopping_time: jax.Array
    answer: jax.Array  # (): that of the last `Decision`; −1 if it has none


class _Progress(NamedTuple):
    learner: Learner
    rounds: jax.Array  # played so far; it stands still once the policy has stopped
    answer: jax.Array


def rollout(
    env: Environment,
    policy: Policy,
    horizon: int,
    seed: int | jax.Array = 0,
    replication: int | jax.Array = 0,
) -> Rollout:
    """Play one replication: draw, choose and learn, in one `lax.scan`.

    It is pure, so it works under `jit`, and under `vmap` over `seed` or `replication`. It runs in
    JAX's default precision. In float64, `simulate` picks the same arms.

    Example:
        >>> import jaxbandit as jb
        >>> run = jb.rollout(jb.envs.KArmed(3, theta=[0, 0, 9]), jb.OFUL(3.0), horizon=50)
        >>> int(run.arm[-1]), run.regret.shape
        (2, (50,))
    """
    env, policy = single("env", env, Environment), single("policy", policy, Policy)
    spec, horizon = env.spec, checked_horizon("the environment", env, horizon)
    policy, root = resolved(policy, spec, horizon), replication_key(seed, replication)
    instance = env.init(instance_key := jax.random.fold_in(root, 0))
    feedback, layout = Feedback.of(env, policy, horizon), DrawLayout.of(spec, 1)

    def draw(t: jax.Array) -> Draws:
        env_key, key = (jax.random.fold_in(root, 2 * t.astype(jnp.uint32) + n) for n in (1, 2))
        first, *others = map(jax.random.key_data, (instance_key, env_key, key))
        return draw_round(layout, env, instance, first, t, *others)

    def one_round(before: _Progress, t: jax.Array) -> tuple[_Progress, tuple[jax.Array, ...]]:
        played = play_round(feedback, policy, before.learner, draw(t), t, jnp.array(True))
        step, (_, _, _, stop, answer) = Step(played), played.decision
        after = _Progress(
            where(stop, played.before, played.after),
            jnp.where(stop, t, t + 1),
            before.answer if answer is None else answer,
        )
        live, shown = before.rounds == t, (step.arm, step.action, step.reward, step.regret)
        return where(live, (after, shown), (before, (-1, jnp.nan, jnp.nan, 0)))

    with jax.default_matmul_precision("highest"):
        fresh = any(inputs_read(jax.make_jaxpr(lambda t: draw(t).actions)(np.int32(0))))
        fixed_arms = None if fresh else draw(jnp.int32(0)).actions
        key = policy_start_key(instance_key)
        first = functools.partial(first_state, policy, spec, np.int32(horizon), key, fixed_arms)
        _check_fits(jax.eval_shape(first))
        learner = feedback.start(policy, first(), spec.group_dim)
        start = _Progress(learner, jnp.int32(0), jnp.int32(-1))
        end, rows = jax.lax.scan(one_round, start, jnp.arange(horizon, dtype=jnp.int32))
    arms, actions, rewards, regrets = rows
    return Rollout(arms, actions, rewards, regrets, end.learner.state, end.rounds, end.answer)


def _check_fits(state: State) -> None:
    need = 3 * sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(state))  # with its copies
    if need > (have := host_memory()):
        raise InputError(
            f"The run needs about {size_text(need)} of memory, and there is {size_text(have)}. "
            "Lower the dimension, or for a model that keeps its history, the horizon."
        )
