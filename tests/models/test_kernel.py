"""The kernel model, beside scikit-learn's Gaussian process."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import pretend
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import jaxbandit as jb
from jaxbandit.engine import devices
from jaxbandit.engine.programs import precision
from jaxbandit.models import Kernel

PRIOR_VAR, NOISE_SD, ROUNDS = 2.0, 0.3, 70  # enough rounds for two bands
NEW = np.random.default_rng(0).normal(size=(4, 2))
KERNELS = {
    "rbf": kernels.RBF(0.7),
    **{f"matern-{nu}": kernels.Matern(0.7, nu=nu) for nu in (0.5, 1.5, 2.5)},
    lambda a, b: 1 / (1 + ((a - b) ** 2).sum() / 2): kernels.RationalQuadratic(0.7, 1.0),
}


# Each kernel once, on fresh and on fixed arms in turn.
@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "fixed"), [*zip(KERNELS, itertools.cycle([True, False]))])
def test_it_is_scikit_learns_gaussian_process(kernel, fixed):
    env = jb.envs.Sphere(6, 2, 1.5, redraw=not fixed, prior_var=PRIOR_VAR, noise_sd=NOISE_SD)
    model = Kernel(0.7, kernel)

    @jax.jit
    def played():
        run = jb.rollout(env, jb.OFUL(3.0, model=model), ROUNDS)
        state, keys = run.state.posterior, jax.random.split(jax.random.key(0), 2000)

        def answers(arms):
            draws = jax.vmap(lambda key: model.sample(state, arms, key))(keys)
            return arms, *model.predict(state, arms), draws

        asked = [jnp.asarray(NEW), *[state.actions] * fixed]
        return run.action, run.reward, model.information(state), list(map(answers, asked))

    with precision("float64"):
        actions, rewards, information, answers = jax.tree.map(np.asarray, played())
    prior = PRIOR_VAR * KERNELS[kernel]
    theirs = GaussianProcessRegressor(prior, alpha=NOISE_SD**2, optimizer=None).fit(
        actions, rewards
    )
    for arms, mean, width, draws in answers:
        wanted, covariance = theirs.predict(arms, return_cov=True)
        np.testing.assert_allclose(mean, wanted, atol=1e-7)
        np.testing.assert_allclose(width, np.diag(covariance) ** 0.5, rtol=1e-6)
        assert abs((draws.mean(0) - mean) / width).max() < 4 / 2000**0.5
        assert abs((np.cov(draws.T) - covariance) / np.outer(width, width)).max() < 6 / 2000**0.5
    gain = np.linalg.slogdet(np.eye(ROUNDS) + prior(actions) / NOISE_SD**2)[1]
    assert information == pytest.approx(gain, rel=1e-6)


@pytest.mark.parametrize("horizon", [50_000, 10**7])
def test_a_horizon_that_cannot_fit_is_refused_at_once(horizon, monkeypatch):
    hardware, workers = devices.find("cpu")
    small = hardware._replace(memory=8 << 30), workers
    monkeypatch.setattr(devices, "find", lambda kind: small)
    with pytest.raises(jb.InputError, match="shorter"):
        jb.simulate(jb.envs.Sphere(3, 2), jb.Greedy(model=Kernel()), horizon, 1)


def test_an_unknown_kernel_is_refused():
    with pytest.raises(jb.InputError, match=r"matern-1\.5"):
        Kernel(kernel="matern-3/2")


@pytest.mark.slow
def test_with_hardly_any_noise_it_is_the_process_at_the_least_noise():
    env, model = jb.envs.Sphere(4, 2, prior_var=1, noise_sd=1e-6), Kernel()
    with precision("float64"):
        run = jax.jit(lambda: jb.rollout(env, jb.ThompsonSampling(model=model), 200))()
        mean, width = map(np.asarray, model.predict(run.state.posterior, jnp.asarray(NEW)))
    theirs = GaussianProcessRegressor(kernels.RBF(1.0), alpha=2.0**-26, optimizer=None)
    wanted, spread = theirs.fit(run.action, run.reward).predict(NEW, return_std=True)
    assert abs((mean - wanted) / spread).max() < 0.01
    np.testing.assert_allclose(width, spread, rtol=0.01)


FIXED = jb.envs.FixedActions([[-2.0], [-1], [0], [1], [2]], theta=[2])


def test_on_fixed_arms_it_answers_for_the_actions_that_it_is_given():
    state = jax.jit(lambda: jb.rollout(FIXED, jb.OFUL(3.0, model=Kernel()), 50).state)()
    select = jax.jit(jb.Greedy(model=Kernel()).select)
    arms, key = np.asarray(FIXED.actions), jax.random.key(0)
    assert (select(state, key, arms), select(state, key, arms[::-1])) == (4, 0)
    with pytest.raises(jb.InputError, match="learns only from those arms"):
        Kernel().update(state.posterior, arms[0] / 10, 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("model", [Kernel(), jb.models.Logistic(exact=True)])
def test_a_full_history_is_an_error_and_under_jit_no_choice(model):
    policy, action = jb.Greedy(model=model), np.ones(1)
    state, update = policy.init(jb.envs.Spec(2, 1, 1.0), horizon=3), jax.jit(policy.update)
    select, arms = jax.jit(policy.select), np.array([[1.0], [-1.0]])
    for _ in range(3):
        state = update(state, 0, action, 1.0)
    assert select(state, jax.random.key(0), arms) == 0
    assert select(update(state, 0, action, 1.0), jax.random.key(0), arms) == -1
    with pytest.raises(jb.InputError, match="longer horizon"):
        policy.update(state, 0, action, 1.0)


@pytest.mark.slow
def test_a_gpu_that_plays_past_the_horizon_does_not_overfill_it(monkeypatch):
    pretend(monkeypatch, "small gpu")
    policy = jb.Greedy(model=jb.models.Logistic(exact=True))
    assert jb.simulate(jb.envs.Sphere(2, 2, link="logistic"), policy, 515, 1).complete


def test_a_width_has_the_slope_of_its_closed_form():
    def width(a):
        state = Kernel().init(jb.envs.Spec(2, 1, 1.0), 5, None)
        return Kernel().predict(Kernel().update(state, jnp.zeros(1), 1.0), a.reshape(1, 1))[1][0]

    with precision("float64"):
        slope = float(jax.jit(jax.grad(width))(0.7))
    assert slope == pytest.approx(0.35 * np.exp(-0.49) / np.sqrt(1 - np.exp(-0.49) / 2))


def test_what_cannot_be_run_is_refused_with_the_remedy(monkeypatch):
    with pytest.raises(jb.InputError, match=r"(?s)kernels\.py.*Use jax\.numpy"):
        jb.simulate(jb.envs.Sphere(3, 2), jb.Greedy(model=Kernel(kernel=kernels.RBF())), 5, 2)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1000")
    with pytest.raises(jb.InputError, match=r"needs about .* GB.*the horizon"):
        jb.rollout(jb.envs.Sphere(3, 2), jb.Greedy(model=Kernel()), 20_000)
    with pytest.warns(UserWarning, match="must assume more noise"):
        jb.Greedy(model=Kernel(kernel=lambda a, b: (a @ b) ** 2)).init(jb.envs.Spec(2, 1, 200.0), 5)
