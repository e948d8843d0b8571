"""The posterior against dense linear algebra, and its accuracy on hard inputs."""

import jax
import jax.numpy as jnp
import numpy as np
import paper_in_numpy as paper
import pytest
from problems import drawn, plan, repeated, to_dense, view_of
from sklearn.datasets import load_breast_cancer

import jaxbandit as jb
from jaxbandit.core.actions import Listed
from jaxbandit.engine import devices
from jaxbandit.engine.gpu.lookahead import Lookahead
from jaxbandit.engine.gpu.packed import Packing
from jaxbandit.engine.window import Windowed
from jaxbandit.models.ridge import Gaussian, float32_suffices


def taught(policy, spec, arms, actions, rewards):
    def step(state, row):
        return policy.update(state, *row), None

    return jax.lax.scan(step, policy.init(spec, len(arms)), (arms, actions, rewards))[0]


@pytest.mark.parametrize("groups", [1, 2])
def test_thompson_draws_have_the_posteriors_mean_and_covariance_between_arms(groups):
    rng = np.random.default_rng(0)
    spec, size = jb.envs.Spec(4, 6, 3.0, groups=groups), 6 // groups
    history = rng.integers(4, size=9), rng.normal(size=(9, size)), rng.normal(size=9)
    actions = rng.normal(size=(groups, 4 // groups, size))
    state = taught(jb.ThompsonSampling(), spec, *history)
    keys = jax.random.split(jax.random.key(0), 100_000)
    draws = jax.vmap(
        lambda key: view_of(state, key, jnp.asarray(actions), None).sample(inflation=1.5)
    )(keys)

    played = np.einsum("tg,tp->tgp", np.eye(groups)[history[0] // (4 // groups)], history[1])
    dense = np.asarray(to_dense(jnp.asarray(actions), groups), float)
    mean, _, precision = paper.solve(played.reshape(9, 6), history[2], dense)
    covariance = 1.5**2 * dense @ np.linalg.solve(precision, dense.T)
    sd = np.sqrt(np.diag(covariance))
    assert abs(covariance / np.outer(sd, sd) - np.eye(4)).max() > 0.2  # the arms are correlated
    assert abs((np.mean(draws, 0, dtype=float) - mean) / sd).max() < 4 / np.sqrt(100_000)
    assert abs((np.cov(np.transpose(draws)) - covariance) / np.outer(sd, sd)).max() < 0.02


def test_after_99_pulls_a_draw_has_variance_one_hundredth():
    ones = np.ones((99, 1))
    state = taught(
        jb.ThompsonSampling(), jb.envs.Spec(1, 1, 1.0), np.zeros(99, int), ones, ones[:, 0]
    )
    draws = view_of(state, jax.random.key(1), jnp.ones((1, 1)), None).sample(100_000)
    assert np.var(draws) == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize(
    ("method", "groups"), [(Windowed(6), 1), (Lookahead(rounds=6), 2), (Packing(), 2)], ids=str
)
def test_a_method_equals_the_round_by_round_update(method, groups):
    rng = np.random.default_rng(0)
    actions, rewards = rng.normal(size=(6, groups, 3, 8)), rng.normal(size=6)
    normals, arms = rng.normal(size=(groups, 8)), np.int32([1, 3 * groups - 1, 1, 0, 2])

    def answers(posterior, offered):
        product = posterior.product(offered)
        pair = posterior.means(offered, product), posterior.variances(offered, product)
        whole = posterior.mean, posterior.covariance, posterior.information
        return pair, posterior.draws(offered, product, normals), whole

    @jax.jit
    def both(actions, rewards):
        plain = Gaussian.prior(groups, 8, 2.0, 0.5).update(jnp.int32(0), actions[0, 0, 0], 1.0)
        held, offered = method.enter(plain, Listed(actions[0])), [Listed(x) for x in actions]
        if method.rounds:
            held, ahead = method.open(held, Listed(actions))
            offered = [method.actions(ahead, jnp.int32(t), x) for t, x in enumerate(offered)]
        for t, arm in enumerate(jnp.asarray(arms)):
            held = held.observe(offered[t], held.product(offered[t]), arm, rewards[t])
            plain = plain.update(arm // 3, actions[t].reshape(-1, 8)[arm], rewards[t])
        after = method.leave(method.close(held) if method.rounds else held)
        return (answers(held, offered[5]), after), (answers(plain, Listed(actions[5])), plain)

    with jax.enable_x64(True):
        for got, expected in zip(*map(jax.tree.leaves, both(actions, rewards)), strict=True):
            np.testing.assert_allclose(got, expected, atol=1e-12)


def run_one_arm(rows, theta, **options):
    noise = np.random.default_rng(3).normal(size=len(rows))
    env = jb.envs.Recorded(rows[:, None], theta, noise)
    results = jb.simulate(env, jb.OFUL(), replications=1, record=["mean", "width"], **options)
    return results, rows, rows @ theta + noise


def hard_rows(name):
    rng = np.random.default_rng(0)
    if name == "breast cancer, unscaled":
        return rng.choice(load_breast_cancer().data, 100_000)
    if name == "income column":
        return np.column_stack([rng.lognormal(11, 0.5, 100_000), rng.normal(size=(100_000, 3))])
    if name == "nearly parallel":
        return np.array([[1000.0, 1000.0], [1000.0, 1001.0]])[rng.integers(2, size=20_000)]
    if name == "wide and unscaled":
        return rng.normal(size=(2000, 50)) + 1e6 * np.eye(50)[0]
    arm = rng.normal(size=20)
    return np.broadcast_to(5 * arm / np.linalg.norm(arm), (1_000_000, 20))


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        "nearly parallel",
        "income column",
        pytest.param("wide and unscaled", marks=pytest.mark.slow),
        pytest.param("breast cancer, unscaled", marks=pytest.mark.slow),
        pytest.param("one arm for a million rounds", marks=pytest.mark.slow),
    ],
)
def test_the_default_dtype_is_accurate_on_hard_inputs(name, windows):
    rows = hard_rows(name)
    results, *history = run_one_arm(rows, np.random.default_rng(1).normal(size=rows.shape[1]))
    width, mean = paper.errors(results.data, *history)
    assert width < 0.01
    assert mean < 0.1


@pytest.mark.long
@pytest.mark.parametrize(
    ("dim", "horizon", "norm"),
    [(120, 10_000, 5), (256, 3000, 20), (12, 1_000_000, 5), (2, 200_000, 5), (50, 1000, 99)],
)
def test_the_default_dtype_is_accurate_on_spheres(dim, horizon, norm):
    env = jb.envs.Sphere(1, dim, norm)
    results = jb.simulate(env, jb.OFUL(), horizon, 1, record=["mean", "width"])
    assert results.summary()["dtype"][0] == ("float64" if dim == 12 else "float32")
    rounds = drawn(env, horizon)
    width, mean = paper.errors(results.data, rounds.actions[0, :, 0], rounds.rewards[0, :, 0])
    assert width < 0.01
    assert mean < 0.1


def test_float32_is_accurate_for_a_repeated_arm_up_to_where_it_is_chosen():
    spec = jb.envs.Spec(1, 2, 5.0)
    horizon = max(t for t in range(100, 20_000, 100) if float32_suffices(spec, t))
    results, *history = run_one_arm(np.tile([3.0, 4.0], (horizon, 1)), np.array([1.0, -1.0]))
    assert results.summary()["dtype"][0] == "float32"
    width, mean = paper.errors(results.data, *history)
    assert width < 0.01
    assert mean < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0, 0.01, 0.3])
def test_a_window_in_float32_is_accurate_for_nearly_parallel_arms_up_to_where_it_is_chosen(
    spread, windows
):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=48) + spread * rng.normal(size=(400, 48))
    rows *= 19.9 / np.linalg.norm(rows, axis=1, keepdims=True)
    theta = rng.normal(size=48) / 2
    results, *history = run_one_arm(rows, theta)
    experiment = jb.Experiment(jb.envs.Recorded(rows[:, None], theta, np.zeros(400)), jb.OFUL())
    job = plan(experiment, devices.find()[0])[0]
    assert (job.dtype, job.settings[0].fast_path) == ("float32", Windowed())
    width, mean = paper.errors(results.data, *history)
    assert width < 0.01
    assert mean < 0.1


def test_forcing_float32_on_a_hard_input_warns_and_names_float64():
    env = repeated([[1000, 1000], [1000, 1001]], 20_000, [1.0, 1.0])
    with pytest.warns(jb.PrecisionWarning, match="float64"):
        jb.Experiment(env, jb.OFUL(), dtype="float32")
