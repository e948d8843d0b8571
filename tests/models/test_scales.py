"""A model agrees with its oracle when a feature, or the mean reward, is 1,000 times the rest."""

import jax
import numpy as np
import pytest
from scipy import optimize, special
from sklearn import linear_model
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import jaxbandit as jb
from jaxbandit.models import Kernel, Lasso, Logistic, Mixture, Ridge

ROWS, SD, PRIOR_VAR = 300, 0.5, 4.0
THETA = np.array([1, -1, 0, 0.5])


def data(kind, seed=0):
    """Actions whose last feature is 1, and their rewards."""
    rng = np.random.default_rng(seed)
    actions = np.column_stack([rng.normal(size=(ROWS, 3)), np.ones(ROWS)])
    actions[:, 0] *= 1000 if kind == "feature" else 1
    return actions, actions @ THETA + 1000 * (kind == "mean") + SD * rng.normal(size=ROWS)


def predicted(model, actions, rewards):
    """The means and widths of the first ten actions, after all the rewards."""
    spec = jb.envs.Spec(
        2, 4, np.linalg.norm(actions, axis=1).max(), prior_var=PRIOR_VAR, noise_sd=SD
    )

    def fit(actions, rewards):
        start, rows = model.init(spec, ROWS, None), (actions, rewards)
        state = jax.lax.scan(lambda state, row: (model.update(state, *row), None), start, rows)[0]
        return model.predict(state, actions[:10])

    with jax.enable_x64(True):
        return map(np.asarray, jax.jit(fit)(actions, rewards))


def ridge(actions, rewards, prior_var=PRIOR_VAR):
    covariance = np.linalg.inv(np.eye(4) / prior_var + actions.T @ actions / SD**2)
    widths = np.sqrt((actions @ covariance * actions).sum(1))
    return (actions @ covariance @ actions.T @ rewards / SD**2)[:10], widths[:10]


def lasso(actions, rewards):
    weight = 0.4 * np.sqrt((4 * np.log(ROWS) + 2 * np.log(4)) / ROWS)
    fit = linear_model.Lasso(weight, fit_intercept=False, tol=1e-15, max_iter=10**5)
    return fit.fit(actions, rewards).predict(actions[:10]), ridge(actions, rewards)[1]


def process(actions, rewards):
    fit = GaussianProcessRegressor(PRIOR_VAR * kernels.RBF(1.0), alpha=SD**2, optimizer=None)
    return fit.fit(actions, rewards).predict(actions[:10], return_std=True)


@pytest.mark.parametrize("kind", ["feature", "mean"])
@pytest.mark.parametrize(
    ("model", "oracle", "allowed"),
    [
        (Ridge(), ridge, 1e-6),
        (Lasso(), lasso, 0.3),
        pytest.param(Kernel(), process, 1e-6, marks=pytest.mark.slow),
        # Its prior is its own, so it is held to least squares.
        pytest.param(Mixture(rescale=True), lambda *x: ridge(*x, 1e12), 2, marks=pytest.mark.slow),
    ],
    ids=["ridge", "lasso", "kernel", "rescaled"],
)
def test_its_means_are_the_oracles(model, oracle, allowed, kind):
    """`allowed` is in the oracle's posterior SDs."""
    (means, _), (wanted, widths) = predicted(model, *data(kind)), oracle(*data(kind))
    assert (abs(means - wanted) / widths).max() < allowed


@pytest.mark.slow
@pytest.mark.parametrize(("exact", "allowed"), [(True, 1e-3), (False, 1)])
def test_a_logistic_model_finds_the_mode(exact, allowed):
    actions, units = data("feature")[0], np.array([1000, 1, 1, 1])
    clicks = 1.0 * (np.random.default_rng(1).random(ROWS) < special.expit(actions / units @ THETA))

    def slope(theta):
        fit = actions.T @ (special.expit(actions / units @ theta) - clicks)
        return (fit + theta / units / PRIOR_VAR) / units

    mode = optimize.root(slope, np.zeros(4), tol=1e-12).x / units
    means, widths = predicted(Logistic(exact), actions, clicks)
    assert (abs(means - actions[:10] @ mode) / widths).max() < allowed


def replayed(actions, rewards):
    return jb.envs.Recorded(actions[:, None], np.zeros(4), rewards, noise_sd=SD)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "offset", "warning"),
    [
        (Mixture(), 0, "may take signal for noise"),
        (Lasso(), 1000, "has not reached its minimum"),
        (Kernel(kernel=lambda a, b: (1 + a @ b) ** 2), 1000, "must assume more noise"),
    ],
    ids=["mixture", "lasso", "kernel"],
)
def test_one_that_cannot_agree_warns(model, offset, warning):
    """Features far from 0 are nearly parallel."""
    actions, rewards = data("mean")
    actions[:, :2] += offset
    with pytest.warns(UserWarning, match=warning):
        results = jb.simulate(replayed(actions, rewards), jb.Greedy(model=model), replications=2)
    assert warning in results.summary()["doubts"].item()
