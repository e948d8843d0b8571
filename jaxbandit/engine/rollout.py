"""One run, as a plain loop. This is the specification: the engine is a faster way to its arms."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.actions.ellipsoid import Ellipsoid
from jaxbandit.base.arrays import where
from jaxbandit.base.component import single
from jaxbandit.base.dataflow import inputs_read
from jaxbandit.base.machine import host_memory
from jaxbandit.engine.draws import checked_round, policy_start_key, replication_key
from jaxbandit.engine.feedback import Observation, usable
from jaxbandit.envs.linear import draw_apart
from jaxbandit.envs.protocol import Environment, checked_horizon
from jaxbandit.errors import InputError, size_text
from jaxbandit.policies.continuous import aim
from jaxbandit.policies.protocol import Policy, decision_of, first_state
from jaxbandit.policies.rule import resolved


class Rollout(NamedTuple):
    """What `rollout` returns."""

    arm: jax.Array  # (T,); 0 on a ball
    action: jax.Array  # (T, d), or (T, p) if the problem is grouped
    reward: jax.Array  # (T,)
    regret: jax.Array  # (T,): of that round alone. It is NaN if the arm could not be played.
    state: Any  # the policy's, after the last round
    # (): the rounds played. After a stop, the arm is −1, the regret 0, and the rest NaN.
    stopping_time: jax.Array
    answer: jax.Array  # (): that of the last `Decision`; −1 if it has none


def rollout(
    env: Environment, policy: Policy, horizon: int, seed: Any = 0, replication: Any = 0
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

    def arms(key: jax.Array, t: jax.Array) -> Any:
        return checked_round(*draw_apart(env, instance, key, t), spec).actions

    def play(carry: tuple[Any, Observation, jax.Array, jax.Array], t: jax.Array) -> Any:
        state, history, played, answer = carry
        env_key, key = (jax.random.fold_in(root, 2 * t.astype(jnp.uint32) + n) for n in (1, 2))

        # Draw. Where one noise serves every arm, it comes apart from the rewards.
        drawn, noise = draw_apart(env, instance, env_key, t)
        actions, means, rewards, available, revealed = checked_round(drawn, noise, spec)
        best = actions.best(means, available)

        # Choose. On a ball, the chosen action becomes the round's only arm.
        if isinstance(actions, Ellipsoid):
            weights, chosen = aim(policy, state, key, actions).weights, jnp.int32(0)
            actions, means = actions.only(weights), (weights * means).sum(keepdims=True)
        else:
            chosen = policy.select(state, key, actions.array, available)
        arm, after, _, stop, named = decision_of(chosen, state, len(means))
        live = played == t
        state, answer = where(live, (after, answer if named is None else named), (state, answer))
        live &= jnp.logical_not(stop)
        reward = rewards[arm] if noise is None else noise.rewards(means[arm])
        playable = (arm >= 0) & (arm < len(means)) & (True if available is None else available[arm])
        regret = jnp.where(playable, jnp.maximum(best - means[arm], 0), jnp.nan)

        # Learn the rewards that have become usable: without a delay or batches, this round's.
        shown = jnp.bool(True) if revealed is None else revealed[arm]
        new = Observation(arm, actions.vector(arm), reward, shown)
        new = where(live, new, Observation._make([-1, jnp.nan, jnp.nan, False]))
        history = jax.tree.map(lambda rows, x: rows.at[t].set(x), history, new)

        def learn(s: jax.Array, state: Any) -> Any:
            *given, seen = (rows[s] for rows in history)
            return where(seen, policy.update(state, *given), state)

        first, last = (usable(rounds, env.delay, env.batch) for rounds in (t, t + 1))
        state = jax.lax.fori_loop(first, jnp.where(live, last, first), learn, state)
        return (state, history, jnp.where(live, t + 1, played), answer), jnp.where(live, regret, 0)

    zeros = jnp.zeros(horizon)
    empty = Observation(
        zeros.astype("int32"), jnp.zeros((horizon, spec.group_dim)), zeros, zeros > 0
    )
    with jax.default_matmul_precision("highest"):
        fresh = any(inputs_read(jax.make_jaxpr(arms)(root, np.int32(0))))
        told = policy_start_key(instance_key), None if fresh else arms(root, jnp.int32(0))
        first = functools.partial(first_state, policy, spec, np.int32(horizon), *told)
        _check_fits(jax.eval_shape(first))
        start = first(), empty, jnp.int32(0), jnp.int32(-1)
        end, regret = jax.lax.scan(play, start, jnp.arange(horizon, dtype=jnp.int32))
    state, history, played, answer = end
    return Rollout(history.arm, history.action, history.reward, regret, state, played, answer)


def _check_fits(state: Any) -> None:
    need = 3 * sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(state))  # with its copies
    if need > (have := host_memory()):
        raise InputError(
            f"The run needs about {size_text(need)} of memory, and there is {size_text(have)}. "
            "Lower the dimension, or for a model that keeps its history, the horizon."
        )
