"""`Auto`, against the textbook formulas solved afresh in every round."""

import jax
import numpy as np
import pytest
from problems import drawn, plan, recording, settings, to_dense, variable
from scipy import special, stats

import jaxbandit as jb
from jaxbandit.engine import devices
from jaxbandit.engine.fast_path import EachPart
from jaxbandit.engine.fixed_arms import FixedArms
from jaxbandit.engine.programs import precision


def mixture(played, rewards, length, groups=1):
    """The mean and covariance of θ, and E[σ²], from the rewards' joint normal distribution."""
    count, dim = played.shape
    means, covariances, noises, odds = [], [], [], []
    for ratio in np.geomspace(1.25 * np.cbrt(dim / groups), 320, 5) / length**2:
        joint = np.eye(count) + ratio * played @ played.T
        misfit = rewards @ np.linalg.solve(joint, rewards)
        noises.append(misfit / max(count - 2, 0.5) if misfit else 1)
        odds.append(-np.linalg.slogdet(joint)[1] / 2 - count / 2 * np.log(misfit) if misfit else 0)
        unit = np.linalg.inv(np.eye(dim) / ratio + played.T @ played)
        means.append(unit @ played.T @ rewards)
        covariances.append(noises[-1] * unit)
    weights = special.softmax(odds)
    mean = weights @ means
    spread = [c + np.outer(m - mean, m - mean) for m, c in zip(means, covariances, strict=True)]
    return mean, np.tensordot(weights, spread, 1), weights @ noises


def played(env, policy, horizon, replications=1, dtype="float64"):
    results = jb.simulate(env, policy, horizon, replications, dtype=dtype, record=["arm"])
    return results.data["arm"].values.astype(int)


def catalogue(**told):
    return jb.envs.FixedActions(np.random.default_rng(0).normal(size=(40, 3)), **told)


PROBLEMS = {
    "dense": lambda: jb.envs.Recorded(**recording(80)),
    "grouped": lambda: jb.envs.Grouped(3, 2, 2, norm=3.0, noise_sd=7.0, prior_var=40.0),
    "bernoulli": lambda: jb.envs.KArmed(3, theta=[0.05, 0.1, 0.3], noise="bernoulli"),
    "catalogue": catalogue,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_it_plays_the_arm_that_the_formulas_give(name):
    env, horizon = PROBLEMS[name](), 80
    spec, rounds, arms = env.spec, drawn(env, horizon), played(env, jb.Auto(), horizon)[0, 0]
    actions = np.stack([to_dense(x, spec.groups) for x in rounds.actions[0]])
    seen = actions[np.arange(horizon), arms], rounds.rewards[0, np.arange(horizon), arms]
    length = spec.typical_norm or spec.norm
    for t, offered in enumerate(actions):
        mean, covariance, noise = mixture(seen[0][:t], seen[1][:t], length, spec.groups)
        variance = np.einsum("nd,de,ne->n", offered, covariance, offered)
        stake = 100 * (horizon - t - 1) * (variance / (variance + noise)) ** 1.5
        index = offered @ mean + np.sqrt(
            variance * np.log1p(stake / (spec.dim**2 / spec.groups**0.5 + 100))
        )
        assert index[arms[t]] >= index.max() - 1e-9 * np.abs(index).max(), t


@pytest.mark.parametrize("discount", [None, 1.0])
def test_your_own_loop_gets_the_same_posterior(discount):
    rng = np.random.default_rng(1)
    actions, policy = rng.normal(size=(30, 3)), jb.Auto(discount=discount)
    rewards = actions @ [2.0, -1.0, 0.0] + rng.normal(size=30)
    with precision("float64"):
        state, update = policy.init(jb.envs.Spec(4, 3, 2.0), 30), jax.jit(policy.update)
        for action, reward in zip(actions, rewards, strict=True):
            state = update(state, 0, action, reward)
        mean, covariance, noise = mixture(actions, rewards, 2.0)
        np.testing.assert_allclose(state.posterior.mean[0], mean, rtol=1e-9)
        np.testing.assert_allclose(state.posterior.covariance[0], covariance, rtol=1e-9)
        np.testing.assert_allclose(state.posterior.estimated(state.spec).noise_sd, noise**0.5)


def scaled(factor, **more):
    return jb.envs.Grouped(3, 2, 2, prior_var=factor**2, noise_sd=0.5 * factor, **more)


@pytest.mark.parametrize("late", [{}, pytest.param({"batch": 7}, marks=pytest.mark.slow)])
def test_the_rewards_unit_changes_no_choice(late):
    envs = {str(factor): scaled(factor, **late) for factor in (1.0, 3e-7, 7e9)}
    arms = played(envs, jb.Sieved(jb.Auto(), [0.0, 0.97], ["rho", "mixture"][bool(late)]), 150, 3)
    plain, *others = arms.reshape(3, 2, -1)
    assert (plain[0] != plain[1]).any()
    for other in others:
        np.testing.assert_array_equal(other, plain)


def test_it_reads_neither_scale_and_a_sieve_at_0_changes_nothing():
    told = {"prior_var": [1e-4, 1.0], "noise_sd": [0.01, 50.0]}
    arms = played(jb.envs.Recorded(**recording(), **told), jb.Auto(), 150)
    assert (arms == arms[0]).all()
    sieved = played(jb.envs.Recorded(**recording()), jb.Sieved(jb.Auto(), 0.0, 50.0), 150)
    np.testing.assert_array_equal(sieved[0], arms[0])


def test_rewards_of_an_extreme_size_get_float64():
    found = settings(jb.Experiment({"a": scaled(1.0), "b": scaled(1e-9)}, jb.Auto(), 100))
    assert [x.dtype for x in found] == ["float32", "float64"]
    assert "noise_sd" not in found[0].columns


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*widest of Auto")
def test_it_finds_the_noise_and_needs_none():
    noise = jb.Metric("noise", lambda step: step.view.spec.noise_sd)
    env = jb.envs.Sphere(5, 4, 1.0, prior_var=400.0, noise_sd=[0.0, 6.0])
    data = jb.simulate(env, jb.Auto(), 1000, 20, record=[noise]).data.isel(round=-1)
    assert stats.ttest_1samp(data["noise"][1], 6.0).pvalue > 0.01
    assert data["noise"][1].std() < 0.2
    assert data["regret"][0].mean() < data["regret"][1].mean() < 500  # uniform play loses 23,000


@pytest.mark.slow
def test_it_spreads_the_plays_of_a_batch():
    policies = {"auto": jb.Auto(), "recommended": jb.recommended()}
    results = jb.simulate(jb.envs.KArmed(batch=50), policies, 1000, 60, record=["arm"])
    second = results.data["arm"].values[:, :, 50:100]
    different = [np.mean([len(set(run)) for run in runs]) for runs in second]
    assert different[0] > 2 > different[1]
    regret = results.summary()["regret_mean"]
    assert regret.iloc[0] < 0.85 * regret.iloc[1]


def test_fixed_arms_keep_their_fast_path_under_late_feedback():
    (job,) = plan(jb.Experiment(catalogue(delay=2, batch=3), jb.Auto(), 60, 1), devices.host()[0])
    assert job.settings[0].fast_path == EachPart(FixedArms())


@pytest.mark.slow
def test_it_learns_from_a_table_and_from_a_log():
    rng = np.random.default_rng(2)
    x, arm = rng.normal(size=(3000, 2)), rng.integers(2, size=3000)
    right = (x[:, 0] > 0).astype(int)
    table = jb.simulate(jb.envs.Table(x, right, quiet=True), {"a": jb.Auto()}, 1000, 3)
    assert variable(table, "regret", "a")[-1] < 100
    log = jb.envs.Replay(x, arm, 1000.0 * (arm == right), quiet=True)
    assert log.spec.revealed == 0.5
    assert jb.simulate(log, jb.Auto(), replications=3).summary()["reward_mean"].iloc[0] > 900


@pytest.mark.slow
def test_a_diagnosis_claims_no_bound_for_it(tmp_path):
    found = jb.diagnose(scaled(1.0), {"a": jb.Auto(), "s": jb.Sieved(jb.Auto())}, 60, 4)
    bounds = found.table[found.table["quantity"].str.endswith(" bound")]
    assert len(bounds) >= 3
    assert set(bounds["note"]) == {"none: the rule learns lambda and sigma"}
    assert len(found.save(tmp_path)) == 4


@pytest.mark.parametrize(
    "make", [lambda: jb.Auto(noise_sd=1), lambda: jb.Sieved(jb.Auto(), prior_var=2)]
)
def test_it_cannot_be_told_a_scale(make):
    with pytest.raises(jb.InputError, match="Auto learns"):
        make()


@pytest.mark.parametrize(
    ("name", "message"), [("noise_sd", "Auto learns"), ("alpha", "is none to")]
)
def test_there_is_nothing_to_tune(name, message):
    with pytest.raises(jb.InputError, match=message):
        jb.tune(jb.envs.KArmed(3), jb.Auto(), name, 10)
