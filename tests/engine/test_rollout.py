"""`rollout` defines a run. `test_covering_set.py` holds the engine to it."""

import jax
import numpy as np
import paper_in_numpy as paper
import pytest
from problems import drawn, recording

import jaxbandit as jb


def test_rollout_is_the_papers_algorithm_on_the_engines_draws():
    env = jb.envs.Sphere(5, 3, 2.0, theta=[1, -1, 0.5], availability=0.8, delay=2, batch=3)
    with jax.enable_x64(True):
        run = jax.tree.map(np.asarray, jb.rollout(env, jb.SievedGreedy(0.6, 2.0), 80, 5, 7))
    rounds = jax.tree.map(lambda x: x[0], drawn(env, 80, [7], seed=5))
    history = rounds.actions, env.theta, (rounds.rewards - rounds.means)[:, 0], rounds.available
    worth = paper.sieved(paper.greedy, 0.6, 2.0)
    regret = paper.follow(worth, run.arm, *history, known=lambda t: max(t // 3 * 3 - 2, 0))
    np.testing.assert_allclose(run.regret.cumsum(), regret, atol=1e-10)
    np.testing.assert_allclose(run.reward, rounds.rewards[np.arange(80), run.arm], atol=1e-12)
    assert run.state.observations == 80 // 3 * 3 - 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "policy", [jb.Sieved(jb.ThompsonSampling(), 0.3, 2.0), jb.Auto(), jb.EpsilonGreedy(0.3)]
)
def test_it_is_a_loop_of_select_and_update(policy):
    env = jb.envs.Grouped(3, 2, 2)
    rounds = jax.tree.map(lambda x: x[0], drawn(env, 40, [7], seed=5))
    with jax.enable_x64(True):
        select, update = jax.jit(policy.select), jax.jit(policy.update)
        state, arms = policy.init(env.spec, 40), []
        for t, (actions, rewards) in enumerate(zip(rounds.actions, rounds.rewards, strict=True)):
            key = jax.random.fold_in(jax.random.fold_in(jax.random.key(5), 7), 2 * t + 2)
            arms.append(arm := int(select(state, key, actions)))
            state = update(state, arm, actions.reshape(6, 2)[arm], rewards[arm])
        assert jb.rollout(env, policy, 40, 5, 7).arm.tolist() == arms


@pytest.mark.slow
def test_its_arguments_can_be_traced():
    env, policy = jb.envs.Sphere(3, 2), jb.OFUL(1.0)
    traced = jax.jit(jb.rollout, static_argnums=2)(env, policy, 12, 4, 1)
    np.testing.assert_array_equal(traced.arm, jb.rollout(env, policy, 12, 4, 1).arm)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((jb.envs.KArmed([2, 3]), jb.Greedy(), 5), "one value for each parameter"),
        ((jb.envs.KArmed(), {"greedy": jb.Greedy()}, 5), "one Policy"),
        ((jb.envs.Recorded(**recording(4)), jb.Greedy(), 5), "ends after 4 rounds"),
        ((jb.envs.KArmed(), jb.Greedy(), 5, -1), "seed must be"),
        ((jb.envs.KArmed(), jb.Greedy(), 5, jax.random.key(0)), "not a random key"),
        ((jb.envs.Ball(), jb.Uniform(), 5), "compares arms one by one"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(jb.InputError, match=cause):
        jb.rollout(*arguments)
