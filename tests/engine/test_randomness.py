"""Draws depend on (seed, replication, round) alone, and have the distributions they claim."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from problems import drawn, repeated
from scipy import stats

import jaxbandit as jb
from jaxbandit.core import threefry


def test_the_generator_is_jaxs_threefry_bit_for_bit():
    key = jax.random.key(123456789, impl="threefry2x32")
    words = jax.random.key_data(key)
    counters = np.concatenate([np.full(50, 2**31 + 7), np.arange(50)]).astype(np.uint32)
    np.testing.assert_array_equal(
        np.concatenate(threefry.bits(key, 50, 7)), threefry_2x32(words, counters)
    )
    folded = [jax.random.key_data(jax.random.fold_in(key, label)) for label in (0, 5, 2**31)]
    np.testing.assert_array_equal(
        threefry.fold_in(words, jnp.array([0, 5, 2**31], "uint32")), folded
    )


def test_normals_and_uniforms_have_their_distributions_in_both_precisions():
    key, count = jax.random.key(0), 1_000_000
    normal = jax.jit(jb.random.normal, static_argnums=(1, 2))
    draws, other = (np.asarray(normal(key, (count,), stream), float) for stream in (0, 1))
    assert stats.kstest(draws, "norm").pvalue > 0.001
    assert (
        stats.binomtest(int((abs(draws) > 3.5).sum()), count, 2 * stats.norm.sf(3.5)).pvalue > 0.001
    )
    for partner in (other, np.roll(draws, 1)):
        assert abs(np.corrcoef(draws, partner)[0, 1]) < 4 / np.sqrt(count)
    assert stats.kstest(np.asarray(jb.random.uniform(key, (count,))), "uniform").pvalue > 0.001
    with jax.enable_x64(True):
        precise = np.asarray(normal(key, (count,), 0))
    assert precise.dtype == np.float64
    np.testing.assert_allclose(draws, precise, atol=3e-6)


def test_the_scenarios_draw_what_the_paper_says():
    rounds = drawn(jb.envs.Sphere(3, 4, 5.0, prior_var=4.0, noise_sd=0.5), 20, range(1000))
    np.testing.assert_allclose(np.linalg.norm(rounds.actions, axis=-1), 5)
    directions = rounds.actions.reshape(-1, 4) / 5
    np.testing.assert_allclose(
        directions.T @ directions / len(directions), np.eye(4) / 4, atol=0.005
    )
    assert (
        stats.kstest((rounds.rewards - rounds.means)[..., 0].ravel() / 0.5, "norm").pvalue > 0.001
    )
    thetas = np.linalg.pinv(rounds.actions.reshape(1000, 60, 4)) @ rounds.means.reshape(1000, 60, 1)
    assert stats.kstest(thetas.ravel() / 2, "norm").pvalue > 0.001


def test_arms_are_available_as_often_as_asked_and_one_always_is():
    available = drawn(jb.envs.Sphere(3, 2, availability=0.3), 10_000).available[0]
    assert available.any(1).all()
    assert available.mean() == pytest.approx(0.3 + 0.7**3 / 3, abs=0.01)


@pytest.mark.slow
def test_a_round_is_the_same_in_any_chunk_and_precision_but_not_for_another_seed():
    env = jb.envs.SharedContext(3, 2)
    whole = drawn(env, 20, [0, 1, 7]).rewards
    np.testing.assert_allclose(drawn(env, 5, [7], start=11).rewards[0], whole[2, 11:16], rtol=1e-13)
    np.testing.assert_allclose(drawn(env, 20, [0, 1, 7], dtype="float32").rewards, whole, atol=1e-4)
    assert not np.isin(drawn(env, 20, [0, 1, 7], seed=1).rewards, whole).any()


def test_ties_are_broken_at_random():
    env = repeated([[1, 0], [0, 1]], 1, [1.0, 0.0])
    arms = jb.simulate(env, jb.Greedy(), replications=2000, record=["arm"]).data["arm"]
    assert abs(float(arms.mean()) - 0.5) < 4 * 0.5 / np.sqrt(2000)
