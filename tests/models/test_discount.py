"""A discounted posterior, against a weighted ridge regression that is solved afresh."""

import jax
import numpy as np
import pytest
from problems import settings, variable

import jaxbandit as jb
from jaxbandit.policies.learning import model_of

slow = pytest.mark.slow


def ridge(played, rewards, discount, prior_var=1.0, noise_sd=1.0):
    """θ̂ and the triangular root of Σ⁻¹, by a QR solve of the stacked least-squares problem."""
    dim, weights = played.shape[1], discount ** (np.arange(len(played))[::-1] / 2) / noise_sd
    rows = weights[:, None] * np.column_stack([played, rewards])
    factor = np.linalg.qr(np.vstack([np.eye(dim, dim + 1) / prior_var**0.5, rows]), mode="r")[:dim]
    return np.linalg.solve(factor[:, :dim], factor[:, dim]), factor[:, :dim]


def taught(policy, spec, arms, actions, rewards):
    def step(state, row):
        return policy.update(state, *row), None

    return jax.lax.scan(step, policy.init(spec, len(arms)), (arms, actions, rewards))[0].posterior


@pytest.mark.parametrize("groups", [1, 3])
def test_it_is_a_weighted_ridge_regression(groups):
    rng, size = np.random.default_rng(0), 6 // groups
    history = rng.integers(3, size=40), rng.normal(size=(40, size)), rng.normal(size=40)
    played = (np.eye(groups)[history[0] % groups][:, :, None] * history[1][:, None]).reshape(40, 6)
    spec, discounts = jb.envs.Spec(3, 6, 3.0, groups=groups), np.array([0.01, 0.9, 1.0])

    def answers(discount):
        found = taught(jb.Greedy(prior_var=2.0, noise_sd=0.5, discount=discount), spec, *history)
        return found.mean.ravel(), jax.scipy.linalg.block_diag(*found.covariance), found.information

    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(answers))(discounts)
    for discount, mean, covariance, information in zip(discounts, *found, strict=True):
        weighted = played.T * discount ** np.arange(39, -1, -1) / 0.25
        precision = np.eye(6) / 2 + weighted @ played
        np.testing.assert_allclose(covariance, np.linalg.inv(precision), atol=1e-12)
        np.testing.assert_allclose(
            mean, np.linalg.solve(precision, weighted @ history[2]), atol=1e-12
        )
        assert float(information) == pytest.approx(np.linalg.slogdet(2 * precision)[1])


@slow
@pytest.mark.parametrize("groups", [1, 2])
@pytest.mark.parametrize("discount", [0.9, 0.9999, 1.0])
def test_it_stays_accurate_for_100000_nearly_parallel_arms_with_little_noise(discount, groups):
    rng, rounds = np.random.default_rng(0), 100_000
    arms = rng.integers(2, size=rounds)
    actions = np.array([[1000.0, 1000, 0], [1000, 1001, 0]])[rng.integers(2, size=rounds)]
    played = (np.eye(groups)[arms % groups][:, :, None] * actions[:, None]).reshape(rounds, -1)
    rewards = played @ rng.normal(size=3 * groups) + 1e-3 * rng.normal(size=rounds)
    spec = jb.envs.Spec(2, 3 * groups, 1500.0, groups=groups, noise_sd=1e-3)
    with jax.enable_x64(True):
        found = taught(jb.Greedy(discount=discount), spec, arms, actions, rewards)
        root = np.asarray(jax.scipy.linalg.block_diag(*found.gaussian.root))
    mean, factor = ridge(played, rewards, discount, noise_sd=1e-3)
    # In every direction: the width over the true one, and the mean's error in posterior SDs.
    np.testing.assert_allclose(np.linalg.svd(factor @ root)[1], 1, atol=1e-4)
    assert np.linalg.norm(factor @ (np.asarray(found.mean).ravel() - mean)) < 0.1


@slow
@pytest.mark.parametrize(
    ("env", "delay"),
    [
        (jb.envs.Grouped(2, 3, 2, theta_drift=0.05), 0),
        (jb.envs.Sphere(40, 4, 1.0, redraw=False, delay=3), 3),
        (jb.envs.Ball(4, theta_switches=[30]), 0),
    ],
    ids=["grouped", "fixed arms and late", "ball"],
)
def test_a_run_in_the_default_precision_uses_it_inside_a_sieve_and_outside(env, delay):
    policies = {
        "sg": jb.SievedGreedy([0, 0.5, 1], 2.0, discount=[0.8, 0.95]),
        "oful": jb.OFUL(2.0, discount=0.8),
        "greedy": jb.Greedy(discount=0.95),
    }
    results = jb.simulate(env, policies, 200, 2, record=["action", "reward", "mean", "width"])
    for label, discount in zip(
        results.data["setting"].values, results.data["discount"].values, strict=True
    ):
        names = "action", "reward", "mean", "width"
        played, rewards, means, widths = (variable(results, name, label, 1) for name in names)
        for t in (0, 7, 199):
            seen = max(t - delay, 0)
            mean, factor = ridge(played[:seen], rewards[:seen], discount)
            assert means[t] == pytest.approx(played[t] @ mean, abs=1e-4)
            assert widths[t] == pytest.approx(
                np.linalg.norm(np.linalg.solve(factor.T, played[t])), rel=1e-4
            )


def test_a_sieve_takes_over_its_inner_rules_discount_and_a_parameter_keeps_that_name():
    sieve = jb.Sieved(jb.ThompsonSampling(discount=0.9))
    assert (sieve.discount, sieve.inner.discount) == (0.9, None)
    with pytest.raises(jb.InputError, match="set it once"):
        jb.Sieved(jb.ThompsonSampling(discount=0.9), discount=0.8)
    for wrong in (0, 1.1):
        with pytest.raises(jb.InputError, match=r"discount must be a finite number in \(0, 1\]"):
            jb.OFUL(discount=wrong)

    class Old(jb.OFUL):
        discount: float = 0.5

        def _worth(self, view):
            return view.mean + self.discount * view.width

    own = jb.Roful(lambda view, discount: discount * view.mean, params={"discount": [0.5, 2]})
    found = settings(jb.Experiment(jb.envs.KArmed(), {"own": own, "old": Old()}))
    assert [x.label for x in found] == ["own(discount=0.5)", "own(discount=2)", "old"]
    assert all(model_of(x.policy).discount is None for x in found)

    class Forgetful(jb.OFUL):
        discount: float = 0.5

    assert model_of(Forgetful()).discount == 0.5
    with pytest.raises(jb.InputError, match="discount must be"):
        Forgetful(discount=2)


@slow
def test_tuning_finds_a_discount_that_follows_a_drifting_theta():
    env = jb.envs.Sphere(5, 2, 1.0, theta_drift=0.1)
    with pytest.raises(jb.InputError, match="Give the policy a number for discount"):
        jb.tune(env, jb.Greedy(), "discount", horizon=500)
    assert (
        0.7
        < jb.tune(env, jb.Greedy(discount=0.999), "discount", horizon=500).policy.discount
        < 0.98
    )


@slow
@pytest.mark.parametrize("reason", ["discounts", "theta moves"])
def test_a_diagnosis_gives_no_regret_bound_for_a_discount_or_a_moving_theta(reason):
    moves = reason == "theta moves"
    env = jb.envs.KArmed(3, theta_switches=[50] if moves else None)
    rule = jb.ThompsonSampling(discount=None if moves else 0.99)
    table = jb.diagnose(env, rule, 100, 4).table.set_index("quantity")
    bounds = table.filter(like="bound", axis=0).drop("confidence bounds hold")
    assert len(bounds) == 2
    assert bounds["reference"].isna().all()
    assert bounds["note"].str.contains(reason).all()
    assert np.isnan(table.loc["gamma uncertainty", "reference"])
    assert np.isnan(table.loc["uncertainty", "reference"]) != moves  # that lemma holds for any θ
