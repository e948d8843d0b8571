"""Runs that never stop are counted wherever a mean is shown."""

import numpy as np
import pytest
from invented import invented

import jaxbandit as jb
from jaxbandit.results.results import manifest_of

HORIZON = 1000


@pytest.fixture(scope="module")
def results():
    def final(entry, metric):
        alpha = entry["parameters"].get("alpha")
        entry["stops"] = alpha is not None
        times = np.minimum(np.arange(20) * 10 + {0.2: 840, 0.8: 100}.get(alpha, np.nan), HORIZON)
        return {"stopping_time": times, "correct": np.arange(20) < 20 * (alpha or 0)}.get(
            metric, np.arange(20.0) + 100 * (alpha or 1)
        )

    policies = {"sg": jb.Stopped(jb.SievedGreedy([0.2, 0.8])), "ts": jb.ThompsonSampling()}
    record = ["stopping_time", "correct"]
    return invented(jb.envs.KArmed(2), policies, final, horizon=HORIZON, record=record)


def test_they_are_counted_and_marked(results, tmp_path):
    assert results.summary()["unstopped"].tolist() == [4, 0, 0]
    assert "4 runs of 'sg(alpha=0.2)' did not stop" in repr(results)
    rows = results.to_markdown(metric="stopping_time").splitlines()[2:4]
    assert ["‡" in row for row in rows] == [True, False]
    assert r"\ddagger" in results.to_latex()
    assert "(4 runs did not stop)" in results.plot_sweep().get_title()
    assert "stop" not in results.select(alpha=0.8).plot().get_title()
    jb.merge([results]).save(tmp_path)
    assert jb.load(tmp_path).summary()["unstopped"].tolist() == [4, 0, 0]


def test_figures_show_which_settings_have_them(results):
    results = results.select(policy="sg")
    ax = results.plot_sweep(metric="stopping_time")
    (crosses,) = (x for x in ax.collections if x.get_label() == "some did not stop")
    assert crosses.get_offsets().tolist() == [[0.2, 932]]
    lines = results.plot_distribution(metric="stopping_time").lines
    assert [line.get_ydata()[-1] for line in lines] == [0.8, 1]


def test_a_heat_map_and_an_optimum_count_them_where_they_are():
    def final(entry, metric):
        entry["stops"], own = True, entry["parameters"]
        return np.minimum(np.arange(20) + 100 * own["radius"] - 19 * own["alpha"], HORIZON)

    policy = jb.Stopped(jb.SievedGreedy([0, 1], radius=[1, 9.9]))
    found = invented(jb.envs.KArmed(2), policy, final, horizon=HORIZON, record=["stopping_time"])
    assert found.plot_heatmap().collections[-1].get_offsets().round().tolist() == [[0, 1]]
    with pytest.warns(UserWarning, match="10 runs of .* did not stop"):
        assert found.optimum()["unstopped"].tolist() == [0, 0]


def test_a_setting_without_the_metric_is_not_left_out_in_silence(results):
    part = results.select(setting=["sg(alpha=0.8)", "ts"])
    for ask in (part.best, lambda metric: part.compare(0, 1, metric=metric)):
        with pytest.warns(UserWarning, match="Left out, .* stopping_time .*: 'ts'") as said:
            ask(metric="stopping_time")
        assert len(said) == 1
    assert "Left out" in part.to_markdown(metric="stopping_time")
    with pytest.warns(UserWarning, match="leaves out ts where stopping_time has no values"):
        part.plot_sweep("stopping_time")


@pytest.mark.filterwarnings("ignore:Some settings stop", "ignore:Left out")
def test_comparisons_take_the_metric_and_warn(results):
    with pytest.warns(UserWarning, match="4 runs of .* did not stop"):
        assert results.compare(0, 1, metric="stopping_time").difference == pytest.approx(737)
    for metric, wanted in ((None, 0.2), ("stopping_time", 0.8), ("correct", 0.8)):
        for ask in (results.best, results.optimum):
            with pytest.warns(UserWarning, match="4 runs of .* did not stop"):
                assert ask(metric=metric)["alpha"].iloc[0] == wanted


def test_sums_over_different_rounds_are_not_compared_in_silence(results):
    with pytest.warns(UserWarning, match="regret is summed over different rounds"):
        results.compare(1, "ts")
    assert "different rounds" in results.to_markdown()
    assert "different rounds" not in results.to_markdown(metric="correct")


def test_without_stopping_times_the_count_is_unknown(results):
    def final(entry, metric):
        entry["stops"] = True
        return np.arange(20.0)

    other = invented(jb.envs.KArmed(2), jb.LinGapE(), final, horizon=HORIZON)
    assert "may never have stopped" in other.to_markdown()
    np.testing.assert_array_equal(
        jb.merge([results, other]).summary()["unstopped"], [4, 0, 0, np.nan]
    )


def test_a_run_that_stops_has_no_reward_per_round():
    def final(entry, metric):
        entry["stops"] = entry["policy"] == "stops"
        return np.ones(20)

    table = jb.envs.Table({"x": [0.0, 1, 2, 3], "y": [0, 1, 0, 1]}, "y", quiet=True)
    found = invented(table, dict.fromkeys(["stops", "plays"], jb.Greedy()), final, horizon=4)
    np.testing.assert_array_equal(found.summary()["reward_per_round"], [np.nan, 0.75])


def test_a_users_older_metric_of_that_name_is_left_alone():
    own = jb.Metric("stopping_time", lambda step: step.round)
    found = invented(jb.envs.KArmed(2), jb.Greedy(), lambda *_: np.full(20, 2.0), record=[own])
    assert "stops" not in manifest_of(found).settings[0]
    assert "unstopped" not in found.summary()
