"""Replay against a direct simulation in NumPy, and the results of a log."""

import warnings

import numpy as np
import pandas as pd
import pytest
from log_study.rejection import EVENTS, POLICY, coverage, live_value, make_log, replay
from scipy import stats

import jaxbandit as jb
from jaxbandit.envs.replay import levels
from jaxbandit.results import replayed


@pytest.fixture(scope="module")
def results():
    logs = {"uniform": replay(make_log(0)), "skewed": replay(make_log(0, uniform=False))}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return jb.simulate(logs, POLICY, replications=8, dtype="float64")


@pytest.mark.parametrize(("log", "least"), [("uniform", 1 / 3), ("skewed", 0.15)])
def test_the_interval_covers_the_live_value(results, log, least):
    for row in results.select(env=log).summary().itertuples():
        assert abs(row.accepted - least * EVENTS) < 4 * np.sqrt(least * EVENTS)
        assert row.reward_low < live_value(row.radius, round(least * EVENTS)) < row.reward_high
        assert row.reward_high - row.reward_low < 2.5 / np.sqrt(row.accepted)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*too few to rank")
@pytest.mark.parametrize("uniform", [True, False])
def test_over_many_logs_the_estimate_is_unbiased_and_the_interval_holds(uniform):
    found = coverage(100, uniform)
    assert (found["bias"].abs() < 3 * found["error"]).all()
    assert (found["covers"] >= 0.95).all()
    assert (found["naive"] < found["covers"]).all()


def test_the_policy_learns_from_accepted_events_alone():
    log = make_log(1, events=300)
    env = replay(log, shuffle=False)
    with pytest.warns(UserWarning, match="too few to rank"), pytest.warns(match="one replication"):
        data = jb.simulate(env, POLICY, 200, 1, dtype="float64", record="arm").data
    run, log = data.isel(setting=0, replication=0), log[:200]
    accepted = run["arm"].values == log["arm"].to_numpy()
    np.testing.assert_array_equal(run["accepted"], accepted.cumsum())
    np.testing.assert_array_equal(run["accepted_reward"], (accepted * log["click"]).cumsum())
    grams, sums = np.tile(np.eye(3), (3, 1, 1)), np.zeros((3, 3))
    for x, arm, seen, click in zip(
        env.contexts, run["arm"].values, accepted, log["click"], strict=False
    ):
        solved = np.linalg.inv(grams) @ x
        upper = (solved * sums).sum(1) + 0.5 * np.sqrt((solved * x).sum(1))
        assert upper[arm] == upper.max()
        grams[arm] += seen * np.outer(x, x) / 0.25
        sums[arm] += seen * click * x / 0.25


def test_results_speak_of_reward_and_never_of_regret(results):
    assert "regret" not in results.data
    assert "regret" not in repr(results)
    uniform = results.select(env="uniform")
    summary, test = uniform.summary(), uniform.compare(0, 1)
    assert test.difference == pytest.approx(-summary["reward_mean"].diff()[1])
    assert test.low > 0
    assert test.high - test.difference > 1.9 * np.sqrt(2 * 0.2 / 520)  # the log's luck is in it
    assert uniform.best()["radius"].tolist() == [0.5]
    ax = uniform.plot()
    assert ax.get_ylabel() == "Reward per accepted event"
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(summary["reward_mean"][0])
    drawn = uniform.plot_sweep("radius").lines[0].get_ydata()
    np.testing.assert_allclose(drawn, summary["reward_mean"])


@pytest.mark.filterwarnings("ignore:.*too few to rank")
def test_results_are_saved_loaded_and_reported(results, tmp_path):
    results.save(tmp_path)
    pd.testing.assert_frame_equal(jb.load(tmp_path).summary(), results.summary())
    assert "reward.png" in [path.name for path in jb.report(tmp_path).files]
    written = pd.read_csv(tmp_path / "summary.csv")
    np.testing.assert_allclose(written["reward_low"], results.summary()["reward_low"])


@pytest.mark.filterwarnings("ignore:The propensities")
def test_a_run_that_accepts_nothing_is_finished_and_has_no_estimate(tmp_path):
    log = make_log(0)
    log.loc[0, "p"] = 1e-12
    with pytest.warns(UserWarning, match="too few to rank"):
        results = jb.run(jb.Experiment(replay(log), POLICY, 1500, 8, dtype="float64"), tmp_path)
    assert results.complete
    assert results.summary()["accepted"].max() <= 1
    with pytest.warns(UserWarning, match="too few to rank"):
        assert jb.report(tmp_path).status.complete
    nothing = replayed.Sums.of(np.zeros((3, 4, 2)))
    assert np.isnan(replayed.interval(nothing)).all()


def sums_of(*settings):
    """Five replications that have all accepted the same rewards."""
    totals = np.array([[len(x), x.sum(), x @ x] for x in settings]).T
    found = levels(np.concatenate(settings)) or replayed.NO_LEVELS
    return replayed.Sums.of(np.repeat(totals[:, None], 5, 1), found)


def test_identical_replications_give_students_interval_of_the_log():
    rewards = np.random.default_rng(4).normal(3, 2, 40)
    expected = stats.ttest_1samp(rewards, 0).confidence_interval()
    np.testing.assert_allclose(np.ravel(replayed.interval(sums_of(rewards))), expected)


def test_a_log_with_no_click_is_not_certain():
    low, high = np.ravel(replayed.interval(sums_of(np.zeros(500))))
    assert low == 0
    assert high == pytest.approx(stats.beta.ppf(0.95, 1, 500), rel=0.2)


@pytest.mark.parametrize(
    ("events", "clicks", "reason"),
    [
        (50, (10, 40), "about 50 events, too few"),
        (5000, (3, 40), "all but about 3"),
        (5000, (1000, 1010), "not even the best and the worst"),
        (5000, (1000, 1200), None),
    ],
)
def test_too_few_events_are_warned_of(events, clicks, reason):
    doubt = replayed.shortage(sums_of(*((np.arange(events) < count) * 1.0 for count in clicks)))
    assert doubt is None if reason is None else reason in doubt


@pytest.mark.filterwarnings("error")
def test_a_sound_log_is_not_doubted():  # tables/test_loggers.py measures how often one is
    assert (replay(make_log(0), None).acceptance == 1).all()
    assert replay(make_log(0, uniform=False)).acceptance.min() == 0.15 / 0.7


def test_a_log_that_would_bias_the_estimate_is_doubted():
    log = make_log(0, uniform=False)
    with pytest.warns(UserWarning, match="propensity") as caught:
        env = replay(log.drop(columns="p"), None)
    assert "not uniform" in str(caught[0].message)
    assert "depends on 'u'" in str(caught[1].message)
    counts = log["arm"].value_counts()
    np.testing.assert_allclose(env.acceptance, counts.min() / log["arm"].map(counts))
    with pytest.warns(UserWarning, match="averages 1, and should average the number of arms, 3"):
        replay(log.assign(p=1.0))


def test_the_layout_of_the_open_bandit_dataset_needs_only_column_names(tmp_path):
    rng, rows = np.random.default_rng(5), 2000
    times = pd.date_range("2019-11-24", periods=rows, freq="1234567us", tz="UTC")
    log = pd.DataFrame({"timestamp": times, "item_id": rng.integers(0, 34, rows)})
    log["position"], log["click"] = rng.integers(1, 4, rows), (rng.random(rows) < 0.01) * 1
    log["propensity_score"] = 1 / 34
    log["user_feature_0"] = rng.choice([rng.bytes(16).hex() for _ in range(4)], rows)
    log["user-item_affinity_0"], log["user-item_affinity_1"] = rng.poisson(0.02, rows) * 1.0, 0.0
    log.to_csv(tmp_path / "men.csv")
    env = jb.envs.Replay(tmp_path / "men.csv", "item_id", "click", "propensity_score", quiet=True)
    assert env.arms == tuple(map(str, range(34)))
    columns = ["position", *["user_feature_0"] * 4, "user-item_affinity_0", "(intercept)"]
    assert [name.partition("=")[0] for name in env.features] == columns
    np.testing.assert_array_equal(env.logged_arms, log["item_id"])
    np.testing.assert_array_equal(env.logged_rewards, log["click"])


def test_rewards_can_be_words_for_true_and_false():
    log = make_log(0)
    for words in (log["click"] == 1, log["click"].map({0: "No", 1: "yes"})):
        np.testing.assert_array_equal(replay(log.assign(click=words)).logged_rewards, log["click"])


def test_bad_logs_and_experiments_are_refused():
    log = make_log(0)
    with pytest.raises(jb.InputError, match=r"Row 0 has 33.3333 in 'p'.*\(0, 1\]"):
        replay(log.assign(p=100 * log["p"]))
    with pytest.raises(jb.InputError, match="'click' has two roles"):
        replay(log, "click")
    with pytest.raises(jb.InputError, match="ends after 1500 rounds"):
        jb.Experiment(replay(log), POLICY, EVENTS + 1)
    with pytest.raises(jb.InputError, match="separate experiments"):
        jb.Experiment({"log": replay(log), "sphere": jb.envs.Sphere()}, POLICY)
