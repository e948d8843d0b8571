"""The kernel model, beside scikit-learn's Gaussian process."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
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
@pytest.mark.parametrize(("kernel", "fixed"), zip(KERNELS, itertools.cycle([True, False])))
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
