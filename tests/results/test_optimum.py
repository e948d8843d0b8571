"""The optimum of a parameter, against SciPy's tests and against a known truth."""

import numpy as np
import pandas as pd
import pytest
from commands import cli
from invented import bowls, invented, with_errors
from scipy import stats

import jaxbandit as jb

RATES, NOISES = [0.6, 0.0, 0.2, 0.4, 0.8, 1.0], [0.4, 1.2, 2.0]
ARMS = jb.envs.KArmed(2)


@pytest.fixture(scope="module")
def results():
    policies = {"sg": jb.SievedGreedy(RATES, radius=[2, "rho"]), "ts": jb.ThompsonSampling()}
    env = jb.envs.Sphere(3, [2, 4], noise_sd=NOISES)
    return invented(env, policies, bowls(0), record=["total_reward"])


def by_rate(means, name="alpha", values=(0, 0.25, 0.5, 0.75, 1), replications=20):
    """Each setting has its mean, and the same noise but for its sign, which alternates."""
    noise = np.linspace(-1, 1, replications)
    finals = iter(mean + (-1) ** n * noise for n, mean in enumerate(means))
    policy = jb.SievedGreedy(**{name: list(values)})
    return invented(ARMS, {"sg": policy}, lambda *_: next(finals), replications)


@pytest.mark.parametrize("confidence", [0.95, 0.5])
def test_each_combination_has_its_best_rate_and_those_that_scipy_cannot_reject(results, confidence):
    table = results.optimum("alpha", confidence)
    others = ["radius", "env_dim", "env_noise_sd"]
    assert len(table.drop_duplicates(others)) == len(table) == 12
    assert table["radius"].tolist()[:2] == [2, "rho"]
    for _, row in table.iterrows():
        own = results.select(**row[others])
        finals = dict(zip(RATES, own.data["regret"].values[..., -1], strict=True))
        best = min(finals, key=lambda rate: finals[rate].mean())
        surest = min(finals, key=lambda rate: finals[rate].mean() + 2 * stats.sem(finals[rate]))
        tests = [
            (x, stats.ttest_rel(finals[x], finals[y], alternative="greater").pvalue)
            for y in {best, surest}
            for x in {*RATES} - {y}
        ]
        kept = sorted({*RATES} - {x for x, p in tests if 2 * p < (1 - confidence) / 5})
        assert row[["alpha", "low", "high"]].tolist() == [best, kept[0], kept[-1]]
        assert list(map(float, row["tied"].split(", "))) == kept
        assert row["regret_mean"] == pytest.approx(finals[best].mean())
    assert (table["low"] < table["high"]).any()


def test_the_range_holds_the_true_optimum_95_times_in_100():
    """The hardest case: all rates are as good, so any of them is a true optimum."""
    rng = np.random.default_rng(0)
    policy = jb.SievedGreedy(np.linspace(0, 1, 6), radius=np.arange(1, 201))
    table = invented(ARMS, policy, lambda *_: rng.normal(size=20)).optimum()
    assert (table["low"] == 0).mean() >= 0.95
    assert (table["high"] == 1).mean() >= 0.95


def test_for_a_reward_the_highest_is_the_best(results):
    table = results.optimum(metric="total_reward")
    means = results.summary().groupby(["env", "radius_name"], sort=False)["total_reward_mean"].max()
    assert table["total_reward_mean"].tolist() == means.drop("", level=1).tolist()


@pytest.mark.parametrize(
    ("means", "wanted"),
    [
        ([9, 5.1, 5, 9, 9], (0.5, 0.25, 0.5, False, False, "0.25, 0.5")),
        ([9, 5.1, 9, 9, 5], (1, 0.25, 1, True, True, "0.25, 1")),
        ([5.1, 5, 9, 9, 9], (0.25, 0, 0.25, False, True, "0, 0.25")),
        ([np.nan, 5, 9, 9, 9], (0.25, 0.25, 0.25, False, True, "0.25")),
        ([9, 5, 9, 5, 9], (0.25, 0.25, 0.75, True, False, "0.25, 0.75")),
    ],
)
def test_it_says_if_the_range_has_gaps_or_reaches_an_end(means, wanted):
    (row,) = by_rate(means).optimum().itertuples()
    assert (row.alpha, row.low, row.high, row.gaps, row.at_edge, row.tied) == wanted
    assert hasattr(row, "unfinished") == np.isnan(means).any()


def test_a_named_radius_is_ranked_by_its_number_and_one_without_is_only_listed():
    results = by_rate([9, 5.1, 5, 5.1, 5], "radius", [0.5, 1e4, "rho", "logdet", 1e5])
    (row,) = results.optimum("radius").itertuples()
    assert (row.radius, row.low, row.high) == ("rho", "rho", 1e5)
    assert row.tied == "rho, 10000, 100000, logdet"


def test_a_skewed_test_is_flagged_and_one_replication_rules_nothing_out():
    finals = iter([np.r_[900, np.ones(19)], np.arange(20.0)])
    with pytest.warns(UserWarning, match="skewed"):
        table = invented(ARMS, jb.SievedGreedy([0, 1]), lambda *_: next(finals)).optimum()
    assert table["skewed"].tolist() == [True]
    table = by_rate([9, 1, 9, 9, 9], replications=1).optimum()
    assert table[["low", "high"]].values.tolist() == [[0, 1]]


def test_on_a_log_the_range_allows_for_the_luck_of_its_events():
    """No run differs from another, so a test on the runs alone would rule out all but one rate."""
    rng, costs = np.random.default_rng(0), {0: 0.5, 0.25: 0.31, 0.5: 0.3, 1: 0.6}
    log = {"x": rng.normal(size=2000), "arm": rng.integers(2, size=2000), "cost": [0, 1] * 1000}

    def sums(entry, name):
        return np.full(4, 1000 * (1 if name == "accepted" else costs[entry["parameters"]["alpha"]]))

    env = jb.envs.Replay(log, "arm", cost="cost", quiet=True)
    (row,) = invented(env, jb.SievedGreedy([*costs]), sums, 4, 2000).optimum().itertuples()
    assert (row.alpha, row.low, row.high, row.cost_mean) == (0.5, 0.25, 0.5, pytest.approx(0.3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.optimum("alfa"), "Did you mean 'alpha'"),
        (lambda x: x.optimum(["alpha"]), "needs a policy's parameter"),
        (lambda x: x.optimum("env_dim"), "needs a policy's parameter"),
        (lambda x: x.select(policy="ts").optimum(), "Give one a list"),
        (lambda x: x.optimum(confidence=95), "confidence must be"),
        (lambda x: x.plot_optimum("alpha", "alpha"), "not swept together"),
        (lambda x: by_rate(range(5)).plot_optimum(), "gives it as a table"),
    ],
)
def test_bad_requests_name_a_remedy(results, call, message):
    with pytest.raises(jb.InputError, match=message):
        call(results)


def test_the_figure_draws_the_table(results):
    table, axes = results.optimum(), results.plot_optimum("alpha", "env_noise_sd")
    assert [ax.get_title() for ax in axes] == ["d = 2", "d = 4"]
    for ax, dim in zip(axes, [2, 4], strict=True):
        for line, bars, radius in zip(ax.lines, ax.collections, [2, "rho"], strict=True):
            own = table[(table["env_dim"] == dim) & (table["radius"] == radius)]
            np.testing.assert_array_equal(line.get_xydata(), own[["env_noise_sd", "alpha"]])
            np.testing.assert_array_equal(
                np.array(bars.get_segments())[..., 1], own[["low", "high"]]
            )
        assert ax.get_ylim()[0] < 0 < 1 < ax.get_ylim()[1]


def test_a_named_radius_is_one_place_on_an_axis(results):
    ax = results.select(env_dim=2, env_noise_sd=2).plot_optimum()
    assert [x.get_text() for x in ax.get_xticklabels()] == ["2", "rho"]
    assert ax.lines[0].get_xdata().tolist() == ax.get_xticks().tolist()


def test_a_heat_map_marks_the_best_of_each_environment_on_its_own_scale(results):
    table = results.optimum().query("radius == 2")
    axes = results.select(radius=2).plot_heatmap("alpha", "env_noise_sd")
    for ax, dim in zip(axes, [2, 4], strict=True):
        values, (stars, *others) = ax.images[0].get_array(), ax.collections
        assert stars.get_offsets().tolist() == [[x, y] for y, x in enumerate(values.argmin(1))]
        tied = table[table["env_dim"] == dim]["tied"].str.count(",").sum()
        assert sum(len(x.get_offsets()) for x in others) == tied
        assert ax.images[0].get_clim() == (values.min(), values.max())
    ax = results.select(env_dim=2, env_noise_sd=2).plot_heatmap("alpha", "radius")
    ((x, y),), values = ax.collections[0].get_offsets().astype(int), ax.images[0].get_array()
    assert values[y, x] == values.min()


def test_a_report_writes_and_prints_the_optimum(results, tmp_path):
    (part := results.select(env_dim=2, radius=2, env_noise_sd=2)).save(tmp_path)
    assert "The best alpha, and the range" in cli("report", tmp_path).stdout
    columns = ["alpha", "low", "high", "setting"]
    assert pd.read_csv(tmp_path / "optimum.csv")[columns].equals(part.optimum()[columns])
    assert not (tmp_path / "optimum.png").exists()


def test_a_named_radius_keeps_its_name_beside_its_number(results):
    summary = results.summary()
    named = summary[summary["radius_name"] == "rho"]
    assert summary["radius_name"].unique().tolist() == ["2", "rho", ""]
    assert (summary["radius"].dtype, named["radius"].nunique()) == (float, 6)
    assert named["setting"].tolist() == results.select(radius="rho").summary()["setting"].tolist()
    assert f"rho={named['radius'].iloc[0]:.4g}" in repr(results)
    assert "radius_name" not in results.select(radius=2).summary()
    own = jb.Roful(lambda view, radius_name: view.mean, params={"radius_name": 7.0})
    assert invented(ARMS, own, bowls(0)).summary()["radius_name"].tolist() == [7]


def test_a_noisy_best_mean_does_not_shelter_a_rate_that_another_beats():
    results = with_errors((37, 18), (48.6, 2.8), (69.6, 1))
    assert results.compare(2, 0).p_value > 0.05
    assert results.best()["setting"].tolist() == ["p0", "p1"]


def test_a_rate_that_wins_on_the_shared_draws_is_kept():
    """Its mean is the worse one only because its further runs were harder."""
    draws, policy = np.linspace(0, 1, 30), jb.SievedGreedy([0, 1])
    finals = iter([np.r_[draws[:20] + 1, [np.nan] * 10], np.r_[draws[:20] * 0.9, [50] * 10]])
    results = invented(ARMS, policy, lambda *_: next(finals), 30)
    assert results.compare(1, 0).high < 0
    assert results.optimum()[["alpha", "tied"]].values.tolist() == [[0, "0, 1"]]


def test_a_report_prints_a_tied_word(tmp_path):
    by_rate([9, 5, 5.1], "radius", [1, 2, "logdet"]).save(tmp_path)
    assert "2, logdet" in cli("report", tmp_path).stdout
