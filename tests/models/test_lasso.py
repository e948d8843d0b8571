"""The lasso, beside scikit-learn."""

import functools

import jax
import numpy as np
import pytest
from commands import python
from sklearn import linear_model

import jaxbandit as jb
from jaxbandit.engine.programs import precision
from jaxbandit.models import Lasso

DIM, PRIOR_VAR, NOISE_SD = 30, 4.0, 0.5
RNG = np.random.default_rng(0)
ACTIONS = RNG.normal(size=(60, DIM)) * np.r_[np.ones(DIM - 1), 0]  # the last feature is always 0
REWARDS = ACTIONS[:, :3] @ [2, -1, 0.4] + NOISE_SD * RNG.normal(size=60)
NEW = RNG.normal(size=(5, DIM))


def answers(model):
    """θ̂, and the means, the widths and 500 draws for `NEW`, after each reward."""
    spec = jb.envs.Spec(5, DIM, 1.0, prior_var=PRIOR_VAR, noise_sd=NOISE_SD)

    def learn(state, seen):
        state = model.update(state, *seen)
        return state, (model.estimate(state), *model.predict(state, NEW))

    def fit():
        state, found = jax.lax.scan(learn, model.init(spec, 60, None), (ACTIONS, REWARDS))
        keys = jax.random.split(jax.random.key(0), 500)
        return *found, jax.vmap(functools.partial(model.sample, state, NEW))(keys)

    with precision("float64"):
        return jax.tree.map(np.asarray, jax.jit(fit)())


def theirs(t, penalty):
    weight = penalty * np.sqrt((4 * np.log(t) + 2 * np.log(DIM)) / t)
    lasso = linear_model.Lasso(weight, fit_intercept=False, tol=1e-13, max_iter=10**5)
    return lasso.fit(ACTIONS[:t], REWARDS[:t]).coef_, weight


def ridge(t, support):
    """θ̂ and the widths of `NEW`."""
    seen, new = ACTIONS[:t, support], NEW[:, support]
    covariance = np.linalg.inv(np.eye(seen.shape[1]) / PRIOR_VAR + seen.T @ seen / NOISE_SD**2)
    theta = np.zeros(DIM)
    theta[support] = covariance @ seen.T @ REWARDS[:t] / NOISE_SD**2
    return theta, np.sqrt((new @ covariance * new).sum(1))


def test_it_is_scikit_learns_lasso_with_a_ridges_widths_on_its_support():
    thetas, means, widths, draws = answers(Lasso(0.1, tolerance=1e-13))
    for t in (4, 12, 30, 60):
        theta = theirs(t, 0.1)[0]
        np.testing.assert_allclose(thetas[t - 1], theta, atol=1e-6)
        np.testing.assert_allclose(means[t - 1], NEW @ theta, atol=1e-5)
        np.testing.assert_allclose(widths[t - 1], ridge(t, theta != 0)[1], rtol=1e-9)
    scores = (draws - means[-1]) / widths[-1]
    assert abs(scores.mean(0)).max() < 4 / 500**0.5
    assert abs(scores.std(0) - 1).max() < 4 / 1000**0.5


def test_it_can_refit_less_often_and_threshold():
    thetas, _, widths, _ = answers(Lasso(0.05, threshold=2.0, every=25, tolerance=1e-13))
    assert not thetas[:24].any()
    assert not widths[:24].any()
    for t in (25, 49, 60):
        fit, weight = theirs(t // 25 * 25, 0.05)
        support = abs(fit) > 2 * weight
        assert 0 < support.sum() < (fit != 0).sum()
        for found, wanted in zip((thetas, widths), ridge(t, support), strict=True):
            np.testing.assert_allclose(found[t - 1], wanted, atol=1e-9)


@pytest.mark.optimised
def test_a_sweep_in_float32_ends():
    """It hung when XLA rounded the two copies of the loop's condition differently."""
    python("""
import jaxbandit as jb
env = jb.envs.Sphere(10, dim=20, norm=5, sparsity=3, noise_sd=2)
assert jb.simulate(env, jb.OFUL(1.0, model=jb.models.Lasso()), 300, 85).complete
""")
