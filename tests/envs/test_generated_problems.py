"""The generated problems against their definitions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import drawn
from scipy import stats

import jaxbandit as jb
from jaxbandit import envs
from jaxbandit.experiments.names import ENVS


def rounds(env, count=4):
    """θ, and `count` rounds as NumPy arrays. The environment is traced, as in the engine."""

    @jax.jit
    def draw(env):
        theta, keys = env.init(jax.random.key(0)), jax.random.split(jax.random.key(1), count)
        return theta, jax.vmap(env.draw, (None, 0, 0))(theta, keys, jnp.arange(count))

    return jax.tree.map(np.asarray, draw(env))


def test_fixed_actions():
    actions = [[3.0, 4.0], [0.0, 1.0], [-1.0, 1.0]]
    env = envs.FixedActions(actions, theta=[1, 2])
    drawn = rounds(env)[1]
    np.testing.assert_array_equal(drawn.actions, [actions] * 4)
    np.testing.assert_array_equal(drawn.means, [[11, 2, 1]] * 4)
    assert (env.spec.num_arms, env.spec.dim, env.spec.norm) == (3, 2, 5)


@pytest.mark.slow
def test_k_armed_is_the_identity_matrix():
    runs = [
        jb.simulate(env, jb.OFUL(2.0), 60, 4, dtype="float64", record=["arm"]).data
        for env in (envs.KArmed(4), envs.FixedActions(np.eye(4)))
    ]
    assert len(np.unique(runs[0]["arm"])) == 4
    np.testing.assert_array_equal(runs[0]["arm"], runs[1]["arm"])
    np.testing.assert_allclose(runs[0]["regret"], runs[1]["regret"], rtol=1e-12)


@pytest.mark.parametrize(("epsilon", "norm"), [(0.125, 1), (0.5, np.sqrt(1.25))])
def test_end_of_optimism(epsilon, norm):
    env = envs.EndOfOptimism(epsilon)
    drawn = rounds(env)[1]
    np.testing.assert_array_equal(drawn.actions[0], [[1, 0], [0, 1], [1 - epsilon, 2 * epsilon]])
    np.testing.assert_array_equal(drawn.means[0], [1, 0, 1 - epsilon])
    assert env.spec.norm == pytest.approx(norm)


def test_grouped_arms_touch_only_their_block():
    theta, drawn = rounds(envs.Grouped(groups=2, arms_per_group=3, group_dim=4, norm=2.0))
    dense = np.zeros((4, 6, 8))
    dense[:, :3, :4], dense[:, 3:, 4:] = drawn.actions[:, 0], drawn.actions[:, 1]
    np.testing.assert_allclose(drawn.means, dense @ theta, atol=1e-5)
    np.testing.assert_allclose(np.linalg.norm(dense, axis=-1), 2, rtol=1e-5)
    assert len(np.unique(drawn.actions)) == drawn.actions.size


def test_low_diversity_has_the_stated_second_moments():
    contexts = rounds(envs.LowDiversity(context_dim=3, norm=2.0, diversity=0.6), 20_000)[1].actions
    np.testing.assert_allclose(np.linalg.norm(contexts, axis=1), 2, rtol=1e-5)
    expected = 4 * np.diag([0.64, 0.18, 0.18])
    np.testing.assert_allclose(contexts.T @ contexts / len(contexts), expected, atol=0.03)


@pytest.mark.slow
def test_greedy_stops_learning_without_diversity():
    env = envs.LowDiversity(diversity=[0.2, 1.0])
    regret = jb.simulate(env, jb.Greedy(), 1000, 100).data["regret"].mean("replication").values
    late = (regret[:, 999] - regret[:, 499]) / regret[:, 499]
    assert late[0] > 0.9  # all but linear
    assert late[1] < late[0] - 0.1


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        ("gaussian", stats.norm(scale=2)),
        ("bounded", stats.uniform(-2 * np.sqrt(3), 4 * np.sqrt(3))),
        ("heavy-tailed", stats.t(3, scale=2 / np.sqrt(3))),
    ],
)
def test_additive_noise(noise, law):
    assert law.std() == pytest.approx(2)
    drawn = rounds(envs.KArmed(2, theta=[1, -3], noise=noise, noise_sd=2.0), 50_000)[1]
    np.testing.assert_array_equal(drawn.means[-1], [1, -3])
    assert stats.kstest(drawn.rewards[:, 1] + 3, law.cdf).pvalue > 0.01


def test_bernoulli_rewards_leave_regret_to_the_means():
    rates = np.array([0, 0.25, 0.75, 1])
    env = envs.KArmed(4, theta=rates, noise="bernoulli")
    data = jb.simulate(env, jb.Uniform(), 1000, 40, record=["arm", "reward"]).data
    arms, rewards = data["arm"].values[0], data["reward"].values[0]
    assert set(np.unique(rewards)) == {0, 1}
    np.testing.assert_allclose([rewards[arms == arm].mean() for arm in range(4)], rates, atol=0.015)
    np.testing.assert_array_equal(data["regret"][0], (1 - rates[arms]).cumsum(1))


def test_a_wrong_prior_draws_theta_from_another_law_than_policies_are_told():
    env = envs.KArmed(20_000, prior_var=0.1, theta_mean=3.0, theta_var=16.0)
    theta = np.asarray(env.init(jax.random.key(0)))
    assert stats.kstest(theta, stats.norm(3, 4).cdf).pvalue > 0.01
    assert env.spec.prior_var == 0.1
    assert env.spec.theta_bound == pytest.approx(np.linalg.norm(theta), rel=0.02)


def test_many_arms():
    spec = ENVS["many-arms"]().spec
    assert (spec.num_arms, spec.dim) == (500, 20)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: envs.KArmed(noise="heavy"), "Did you mean 'heavy-tailed'"),
        (lambda: envs.KArmed(noise=0.5), "noise_sd its size"),
        (lambda: envs.KArmed(noise=["bounded", "bernoulli"]), "a given theta"),
        (lambda: envs.Sphere(2, 2, theta=[0.1, 0.1], noise="bernoulli"), "fixed arms"),
        (lambda: envs.KArmed(2, theta=[0.5, 1.25], noise="bernoulli"), "arm 1 has 1.25"),
        (lambda: envs.FixedActions([[-1]], theta=[0.5], noise="bernoulli"), "arm 0 has -0.5"),
        (lambda: envs.EndOfOptimism([0.1, 1], theta=[1, 0.6], noise="bernoulli"), "arm 2 has"),
        (lambda: envs.KArmed(2, theta=[0, 1], theta_var=2), "Give either"),
        (lambda: envs.KArmed([2, 3], theta=[0, 1]), "theta has 2 numbers"),
        (lambda: envs.FixedActions([[1, np.nan]]), r"actions\[0, 1\] is nan"),
        (lambda: envs.FixedActions([1, 2]), "actions must have shape"),
        (lambda: envs.LowDiversity(context_dim=1), "context_dim must be"),
    ],
)
def test_bad_problems_are_refused(make, message):
    with pytest.raises(jb.InputError, match=message):
        make()


def test_a_prior_of_ones_own_goes_with_arms_that_are_drawn_once():
    class Unit(envs.Sphere):
        def init(self, key):
            return (theta := super().init(key)) / (theta**2).sum() ** 0.5

        def true_theta(self, instance, t):
            return instance

    assert jb.simulate(Unit(4, 3, redraw=False), jb.Greedy(), 2, 1, record="theta").complete
    own, plain = (drawn(kind(4, 3, redraw=False), 5, [0, 1]) for kind in (Unit, envs.Sphere))
    np.testing.assert_array_equal(own.actions, plain.actions)
    for arms, means in zip(own.actions[:, -1], own.means[:, -1], strict=True):
        assert np.linalg.norm(np.linalg.lstsq(arms, means)[0]) == pytest.approx(1)
