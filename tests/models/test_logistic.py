"""The logistic model, beside scikit-learn and a plain NumPy transcription."""

import jax
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import jaxbandit as jb
from jaxbandit.engine.programs import precision
from jaxbandit.models import Logistic
from jaxbandit.models.logistic import _mode


def history(count=150, dim=4, length=1.0):
    rng = np.random.default_rng(0)
    actions, theta = rng.normal(size=(count, dim)), rng.normal(size=dim)
    chances = expit(actions @ theta * length / np.linalg.norm(theta))
    return actions, (rng.random(count) < chances).astype(float)


def fitted(model, actions, rewards, prior_var, dtype="float64", groups=1):
    """θ̂, Σ and the information, through the model's public methods."""
    spec = jb.envs.Spec(groups, actions.shape[1], 1.0, groups=groups, prior_var=prior_var)

    def fit(actions, rewards):
        start = model.init(spec, len(actions), jax.random.key(0))
        state, _ = jax.lax.scan(lambda x, y: (model.update(x, *y), None), start, (actions, rewards))
        return model.estimate(state), model.covariance(state), model.information(state)

    with precision(dtype):
        return jax.tree.map(np.asarray, jax.jit(fit)(actions, rewards))


def mode(mean, variance, reward):
    bracket = mean - variance - 1, mean + variance + 1
    return brentq(lambda u: u - mean - variance * (reward - expit(u)), *bracket, xtol=1e-14)


def scikit_learns(actions, rewards, prior_var):
    """Its θ̂. The actions carry the prior's scale, as its argument for that has changed names."""
    theirs = LogisticRegression(fit_intercept=False, solver="newton-cg", tol=1e-12)
    return theirs.fit(actions * prior_var**0.5, rewards).coef_[0] * prior_var**0.5


@pytest.mark.parametrize("groups", [1, 2])
def test_the_exact_fit_is_scikit_learns(groups):
    actions, rewards = history(length=3.0)
    actions *= np.repeat(np.eye(groups), 4 // groups, 1)[np.arange(len(actions)) % groups]
    mean, covariance, information = fitted(Logistic(True), actions, rewards, 7.0, groups=groups)
    theirs = scikit_learns(actions, rewards, 7.0)
    chances = expit(np.outer(actions @ theirs, [-1, 1]))
    curvature = np.eye(4) / 7 + actions.T * chances.prod(1) @ actions
    np.testing.assert_allclose(mean, theirs, rtol=1e-7)
    np.testing.assert_allclose(covariance, np.linalg.inv(curvature), atol=1e-8)
    assert information == pytest.approx(np.linalg.slogdet(7 * curvature)[1])


def test_the_online_fit_is_its_formula_and_near_the_exact_one():
    actions, rewards = history(1000, length=2.0)
    mean, inverse = np.zeros(4), np.eye(4) / 2
    for action, reward in zip(actions, rewards, strict=True):
        gain = np.linalg.solve(inverse, action)
        chance = expit(mode(mean @ action, gain @ action, reward))
        mean = mean + gain * (reward - chance)
        inverse = inverse + chance * (1 - chance) * np.outer(action, action)
    found, covariance, _ = fitted(Logistic(), actions, rewards, 2.0)
    np.testing.assert_allclose(found, mean, rtol=1e-9)
    np.testing.assert_allclose(covariance, np.linalg.inv(inverse), atol=1e-11)
    error = found - scikit_learns(actions, rewards, 2.0)
    assert error @ inverse @ error < 1  # within one posterior SD


def test_the_mode_of_one_reward_is_found_however_wide_the_prior():
    means, variances = [-500, -30, -3, -0.2, 0, 1, 12, 80], [0, *np.geomspace(1e-9, 1e9, 37)]
    cases = np.reshape(np.meshgrid(means, variances, [0, 0.3, 1]), (3, -1))
    with jax.enable_x64(True):
        found = jax.jit(_mode)(*cases)
    np.testing.assert_allclose(found, [mode(*x) for x in cases.T], rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("exact", [False, True])
def test_it_stays_finite_on_separable_data_and_for_a_long_theta(exact, dtype):
    for length in (20, 1e9):
        actions, rewards = history(300, length=length)
        mean, covariance, _ = fitted(Logistic(exact), actions, rewards, 400.0, dtype)
        assert np.linalg.eigvalsh(covariance.astype(float)).min() > 0
        assert ((actions @ mean > 0) == rewards).mean() > 0.95


def test_a_reward_outside_0_and_1_and_a_discount_are_refused():
    with pytest.raises(jb.SimulationError, match=r"Logistic needs every reward to lie in \[0, 1\]"):
        jb.simulate(jb.envs.KArmed(2), jb.Greedy(model=Logistic()), 20, 2)
    with pytest.raises(jb.InputError, match="cannot forget"):
        jb.Greedy(discount=0.9, model=Logistic())


@pytest.mark.slow
def test_from_a_file_its_bounds_are_judged_in_log_odds(tmp_path):
    """The chances lie near 1 and the log-odds near 4, so the two cannot be mistaken."""
    (tmp_path / "clicks.toml").write_text(
        'horizon = 400\nreplications = 4\nrecord = ["covered"]\n'
        '[envs.k-armed]\nnum_arms = 2\ntheta = [3, 4]\nprior_var = 16\nlink = "logistic"\n'
        '[policies.oful]\nradius = 3\nmodel = { type = "logistic" }\n'
    )
    covered = jb.run(tmp_path / "clicks.toml", tmp_path / "out").data["covered"]
    assert covered[..., -1].mean() > 0.9 * 400
