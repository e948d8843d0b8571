"""The estimators that use the whole log, against their formulas and against known values."""

import numpy as np
import pandas as pd
import pytest
from log_study.weighting import BOTH, coverage, make_log, replay
from problems import drawn

import jaxbandit as jb
from jaxbandit.envs import reward_model

pytestmark = pytest.mark.filterwarnings("ignore:.*(too few to rank|shuffle=False|one replication)")


@pytest.mark.slow
def test_the_estimates_are_those_of_the_textbook():
    log, policies = make_log(0, events=900), {"oful": jb.OFUL(1.0), "uniform": jb.Uniform()}
    env = replay(log, shuffle=False)
    results = jb.simulate(env, policies, replications=1, dtype="float64", record="arm")
    rows, (offsets, thetas) = np.arange(900), env.model
    predicted = offsets[rows % 5, None] + np.einsum("nkp,np->nk", thetas[rows % 5], env.contexts)
    for row in results.summary().itertuples():
        played = results.data["arm"].values[row.Index, 0]
        chances = np.eye(3)[played] if row.policy == "oful" else np.full((900, 3), 1 / 3)
        weights = chances[rows, log["arm"]] / log["p"]
        if row.env_estimator == "weighted":
            mean = np.average(log["click"], weights=weights)
            se = np.linalg.norm(weights * (log["click"] - mean)) / weights.sum()
        else:
            terms = (chances * predicted).sum(1) + weights * (
                log["click"] - predicted[rows, log["arm"]]
            )
            mean, se = terms.mean(), terms.std(ddof=0) / 30
        expected = mean, se, weights.sum() ** 2 / (weights**2).sum()
        # OFUL's arms tie in its first few rounds, and share those events.
        close = pytest.approx(expected, rel=0.02 if row.policy == "oful" else 1e-9)
        assert (row.reward_mean, row.reward_se, row.effective_events) == close
        assert row.accepted == (played == log["arm"]).sum()


def test_the_reward_model_is_a_ridge_regression_without_the_events_own_fold():
    rng = np.random.default_rng(0)
    x, groups = rng.normal(size=(300, 2)), rng.integers(2, size=300)
    rewards = np.where(groups, x @ [1, 2], -x[:, 0]) + 0.01 * rng.normal(size=300)
    offsets, thetas = reward_model.fit(lambda rows: x[rows], groups, rewards)
    others = np.arange(300) % 5 != 3
    assert offsets[3] == pytest.approx(rewards[others].mean())
    own = others & (groups == 1)
    penalties = 10.0 ** np.arange(-2, 7) * (x[groups == 1] ** 2).mean()
    grams = x[own].T @ x[own] + penalties[:, None, None] * np.eye(2)
    ridges = np.linalg.solve(grams, x[own].T @ (rewards[own] - offsets[3]))
    assert np.isclose(ridges, thetas[3, 1]).all(1).any()
    np.testing.assert_allclose(thetas[3], [[-1, 0], [1, 2]], atol=0.05)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The (weights|logged arm|propensities)")
@pytest.mark.parametrize("least", [0.08, 0.001])
def test_an_interval_covers_the_value_of_the_choices_or_is_flagged(least):
    found = coverage(30, least)
    assert (found["covers_or_flagged"] >= 0.9).all()
    if least == 0.08:
        assert (found["bias"].abs() < 3 * found["error"]).all()
        assert (found["flagged"] < 0.2).all()  # the effective sample is near 100


@pytest.mark.slow
def test_an_arm_that_the_logger_shunned_is_noticed():
    always = jb.Roful(lambda view: -np.arange(3.0))
    with (
        pytest.warns(UserWarning, match="weights of .* average 0.6"),
        pytest.warns(match="do not fit"),
    ):
        found = jb.simulate(replay(make_log(0, 1e-9), "weighted"), always, replications=2)
    assert found.summary()["unreliable"].all()


def test_a_tiny_propensity_can_be_clipped():
    log = make_log(0)
    log.loc[0, "p"] = 1e-4
    env = replay(log, "weighted", clip=0.05)
    assert env.propensities.tolist() == [0.05, *log["p"][1:]]
    assert drawn(env, 2000).revealed.sum() == 2000


@pytest.mark.slow
def test_a_cost_is_minimised_by_every_estimator(tmp_path):
    log = make_log(0).drop(columns="click")
    log["fee"] = np.array([0.9, 0.2, 0.6])[log["arm"]]
    logs = {x: replay(log, x, reward=None, cost="fee") for x in ("rejection", *BOTH)}
    policies = {"auto": jb.Auto(), "uniform": jb.Uniform()}
    first = jb.run(
        jb.Experiment({"rejection": logs["rejection"]}, policies, 2000, 4), tmp_path / "a"
    )
    with pytest.raises(jb.InputError, match="stores other sums"):
        jb.run(jb.Experiment(logs, policies, 2000, 4), tmp_path / "a")
    results = jb.run(jb.Experiment(logs, policies, 2000, 4), tmp_path)
    summary = results.summary()
    np.testing.assert_allclose(summary["cost_mean"], [0.2, 17 / 30] * 3, atol=0.04)
    assert summary["cost_mean"][:2].tolist() == first.summary()["cost_mean"].tolist()
    assert set(results.best()["policy"]) == {"auto"}
    assert "cost.png" in [path.name for path in jb.report(tmp_path).files]


def test_a_log_needs_one_kind_of_outcome_and_a_known_estimator():
    log = make_log(0, events=100)
    with pytest.raises(jb.InputError, match="either reward"):
        replay(log, cost="x")
    with pytest.raises(jb.InputError, match="doubly-robust"):
        replay(log, "doubly robust")
    with pytest.raises(jb.InputError, match="separate experiments"):
        jb.Experiment({"a": replay(log), "b": replay(log, reward=None, cost="click")}, jb.Greedy())


@pytest.mark.slow
def test_with_a_varying_number_of_candidates_the_estimators_learn_from_other_events():
    """The logger is uniform. Events with two candidates are five times as often accepted."""
    rng, sizes = np.random.default_rng(0), np.tile([2, 10], 1000)
    event = np.repeat(np.arange(2000), sizes)
    chosen = np.concatenate([np.arange(size) == rng.integers(size) for size in sizes])
    log = pd.DataFrame({"visit": event, "x": rng.normal(size=len(event))})
    log["click"] = np.where(chosen, rng.random(len(event)) < 0.5, np.nan)
    env = jb.envs.Replay(log, reward="click", event="visit", estimator=["rejection", "weighted"])
    accepted = jb.simulate(env, jb.Uniform(), replications=8).summary()["accepted"]
    assert accepted.tolist() == pytest.approx([2000 / 10, 1000 / 2 + 1000 / 10], rel=0.1)
