"""What every policy and every generated environment must do. To be tested, be named."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import RULES, drawn, policy_named, to_dense

import jaxbandit as jb
from jaxbandit.experiments.names import ENVS, POLICIES

# Tables, logs and the ball have tests of their own.
GENERATED = sorted(ENVS.keys() - {"table", "replay", "ball"})
envs = pytest.mark.parametrize("name", GENERATED)


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_is_a_frozen_pytree_of_numbers(name):
    policy = policy_named(name)
    leaves, tree = jax.tree.flatten(policy)
    assert all(isinstance(leaf, float) for leaf in leaves)
    assert vars(tree.unflatten(leaves)).keys() == vars(policy).keys()
    with pytest.raises(dataclasses.FrozenInstanceError):
        policy.prior_var = 2


@pytest.mark.slow
@pytest.mark.parametrize("name", RULES)
def test_a_policy_is_pure_respects_availability_and_learns_under_the_users_jit_and_vmap(name):
    rng = np.random.default_rng(0)
    theta, rounds = np.array([1, -1, 0.5], np.float32), 300
    actions = rng.normal(size=(rounds, 5, 3)).astype(np.float32)
    actions[::7, 0], actions[::5, 1] = 0, actions[::5, 2]
    available = rng.random((rounds, 5)) < 0.7
    available[np.arange(rounds), rng.integers(5, size=rounds)] = True
    noise = rng.normal(size=rounds).astype(np.float32)

    def run(policy, key):
        def step(state, row):
            key, offered, open_, error = row
            arm = policy.select(state, key, offered, open_)
            return policy.update(state, arm, offered[arm], offered[arm] @ theta + error), arm

        rows = jax.random.split(key, rounds), actions, available, noise
        return jax.lax.scan(step, policy.init(jb.envs.Spec(5, 3, 4.0), rounds), rows)[1]

    keys = jax.random.split(jax.random.key(0), 2)[jnp.array([0, 0, 1])]
    arms = np.asarray(jax.jit(jax.vmap(run, (None, 0)))(policy_named(name), keys))
    np.testing.assert_array_equal(arms[0], arms[1])
    assert (arms >= 0).all()
    assert available[np.arange(rounds), arms].all()
    means = np.where(available, actions @ theta, np.nan)
    regret = (np.nanmax(means, 1) - means[np.arange(rounds), arms])[:, 150:].mean()
    at_random = (np.nanmax(means, 1) - np.nanmean(means, 1))[150:].mean()
    assert regret > 0.8 * at_random if name == "uniform" else regret < 0.7 * at_random


@pytest.mark.parametrize("name", RULES)
def test_a_policy_can_be_sieved(name):
    policy = policy_named(name)
    policy = policy if isinstance(policy, jb.Sieved) else jb.Sieved(policy, 0.9)
    run = jax.eval_shape(lambda: jb.rollout(jb.envs.SharedContext(4, 3), policy, 5))
    assert run.arm.shape == (5,)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ts", "linmed"])  # one draws normals, and the other uniforms
def test_both_precisions_make_the_same_draws(name):
    policy = jb.Sieved(policy_named(name), [0.2, 0.9])
    env = jb.envs.SharedContext(4, 3, availability=0.8, delay=2, batch=3)
    single, double = (
        jb.simulate(env, policy, 40, 4, dtype=dtype, record=["arm"]).data["arm"]
        for dtype in ("float32", "float64")
    )
    assert (single == double).all("round").mean() >= 0.75  # rounding can still tip a close call


@envs
def test_an_environment_draws_what_its_spec_says(name):
    env = pickle.loads(pickle.dumps(ENVS[name]()))
    spec, rounds = env.spec, drawn(env, 300, [3, 3, 4])
    for array in jax.tree.leaves(rounds):
        np.testing.assert_array_equal(array[0], array[1])
    assert not np.array_equal(rounds.rewards[0], rounds.rewards[2])
    assert rounds.means.shape == rounds.rewards.shape == (3, 300, spec.num_arms)
    assert np.linalg.norm(rounds.actions, axis=-1).max() <= spec.norm * (1 + 1e-9)
    dense = np.stack([to_dense(actions, spec.groups) for actions in rounds.actions[0]])
    dense, means = dense.reshape(-1, spec.dim), rounds.means[0].ravel()
    np.testing.assert_allclose(dense @ np.linalg.lstsq(dense, means)[0], means, atol=1e-8)
    noise = (rounds.rewards - rounds.means)[1:, :, 0]
    assert abs(noise.mean()) < 4 * spec.noise_sd / np.sqrt(noise.size)


# The others are these classes with other arguments, or are among the releases' pins.
@pytest.mark.slow
@pytest.mark.parametrize("name", ["end-of-optimism", "low-diversity", "many-arms", "wrong-prior"])
def test_thompson_sampling_beats_a_random_arm_on_an_environment(name):
    env = ENVS[name]()
    rounds = drawn(env, 1000, range(4))
    available = True if rounds.available is None else rounds.available
    means = np.where(available, rounds.means, np.nan)
    at_random = (np.nanmax(means, -1) - np.nanmean(means, -1)).sum(1).mean()
    regret = jb.simulate(env, jb.ThompsonSampling(), 1000, 4).data["regret"]
    assert (regret.diff("round") >= -1e-3).all()
    assert regret[..., -1].mean() < at_random
