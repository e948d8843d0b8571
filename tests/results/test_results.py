"""Statistics against SciPy and pandas, figures by their content, and reports."""

import csv

import matplotlib.pyplot as plt
import numpy as np
import pytest
from commands import cli
from scipy import stats

import jaxbandit as jb

NAME = "=1+$x^{$ <b>"
EXPERIMENT = jb.Experiment(
    {"_$a$/../b": jb.envs.SharedContext(4, 3)},
    {NAME: jb.Greedy(), "sg": jb.SievedGreedy([0.9, 0.5, 0], radius=[2, 20])},
    horizon=2500,
    replications=12,
)


@pytest.fixture(scope="module")
def results():
    return jb.simulate(EXPERIMENT.envs, EXPERIMENT.policies, 2500, 12)


def final(results, setting):
    return results.data["regret"].sel(setting=setting, round=2500).values.astype(float)


def test_settings_keep_their_order_and_about_1000_rounds_are_kept(results):
    summary = results.summary()
    assert summary["policy"].tolist() == [NAME, *["sg"] * 6]
    assert summary[["alpha", "radius"]][1:4].values.tolist() == [[0.9, 2], [0.9, 20], [0.5, 2]]
    assert results.data["regret"].dims == ("setting", "replication", "round")
    rounds = results.data["round"].values
    assert (len(set(rounds)), rounds[-1]) == (1000, 2500)
    for row in summary.itertuples():
        values = final(results, row.setting)
        expected = values.mean(), values.std(ddof=1), stats.sem(values)
        assert (row.regret_mean, row.regret_sd, row.regret_se) == pytest.approx(expected)


def test_thinning_keeps_the_cumulative_regret_of_every_round():
    rounds = 3001
    actions = np.broadcast_to(np.eye(2), (rounds, 2, 2))
    env = jb.envs.Recorded(actions, [0.1, 0], np.zeros(rounds), prior_var=1e-2, noise_sd=10)
    regret = jb.simulate(
        env, jb.Roful(lambda view: view.actions[:, 1]), replications=1, dtype="float32"
    ).data["regret"]
    np.testing.assert_allclose(regret[0, 0], 0.1 * regret["round"], rtol=3e-7)


def test_compare_is_a_paired_t_test(results):
    label = "sg(alpha=0.5, radius=20)"
    test = stats.ttest_rel(final(results, NAME), final(results, label))
    for second in (label, 4, {"alpha": 0.5, "radius": 20}):
        found = results.compare(NAME, second, confidence=0.9)
        assert (found.low, found.high) == pytest.approx(tuple(test.confidence_interval(0.9)))
        assert (found.p_value, found.replications) == (pytest.approx(test.pvalue), 12)
    assert results.compare(NAME, {"alpha": 0, "radius": 2})[:4] == (0, 0, 0, 1)
    with pytest.raises(jb.InputError, match="fits 6 settings"):
        results.compare(NAME, "sg")
    with pytest.raises(jb.InputError, match="Did you mean 'alpha'"):
        results.select(alfa=1)


def test_best_lists_the_winner_and_those_a_paired_test_cannot_tell_from_it(results):
    labels = results.summary().sort_values("regret_mean", kind="stable")["setting"].tolist()
    winner = final(results, labels[0])
    tied = [x for x in labels[1:] if stats.ttest_rel(final(results, x), winner).pvalue >= 0.05 / 6]
    assert len(tied) < 6
    assert results.best()["setting"].tolist() == [labels[0], *tied]


@pytest.mark.parametrize(
    ("band", "words"), [("se", "standard errors"), ("sd", "standard deviations")]
)
def test_plot_takes_and_returns_axes_names_its_band_and_tells_equal_curves_apart(
    results, band, words
):
    _, ax = plt.subplots()
    assert results.plot(ax, band=band) is ax
    ax.figure.canvas.draw()  # a name read as mathematics would fail here
    assert words in ax.get_legend().get_title().get_text()
    assert len(ax.get_legend().get_texts()) == 7
    values = final(results, NAME)
    edge = ax.collections[0].get_paths()[0].vertices
    half = 2 * (stats.sem(values) if band == "se" else values.std(ddof=1))
    assert edge[edge[:, 0] == 2500, 1].max() == pytest.approx(values.mean() + half)
    greedy, same = ax.lines[0], ax.lines[6]
    np.testing.assert_array_equal(greedy.get_ydata(), same.get_ydata())
    for look in ("get_color", "get_marker", "get_markevery"):
        assert getattr(greedy, look)() != getattr(same, look)()


def test_the_sweep_and_the_heat_map_show_the_means(results):
    means = results.summary()["regret_mean"].to_numpy()
    baseline, narrow, wide = results.plot_sweep().lines
    assert baseline.get_ydata()[0] == pytest.approx(means[0])
    assert narrow.get_xdata().tolist() == [0, 0.5, 0.9]
    np.testing.assert_allclose(wide.get_ydata(), means[[6, 4, 2]])
    np.testing.assert_allclose(
        results.plot_heatmap().images[0].get_array(), means[[[5, 3, 1], [6, 4, 2]]]
    )


def test_names_stay_text_in_csv_html_and_paths(results, tmp_path):
    results.save(tmp_path / "out")
    cli("report", tmp_path / "out", "--format", "pdf", "--format", "svg")
    names = {
        f"{x}.{kind}" for x in ("regret", "alpha", "heatmap") for kind in ("png", "pdf", "svg")
    }
    assert names < {path.name for path in (tmp_path / "out").iterdir()}
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    with (tmp_path / "out" / "summary.csv").open(encoding="utf-8") as file:
        assert next(csv.DictReader(file))["policy"] == f"'{NAME}"
    assert "&lt;b&gt;" in results._repr_html_()
    assert jb.load(tmp_path / "out").summary()["policy"][0] == NAME


@pytest.mark.slow
def test_a_report_of_an_unfinished_run_says_so(tmp_path):
    part = jb.run(EXPERIMENT, tmp_path, shard="1/2")
    assert "Unfinished: 42 of 84 runs" in cli("status", tmp_path).stdout
    assert "Unfinished: 42 of 84 runs" in cli("report", tmp_path).stdout
    assert "unfinished: 42 of 84 runs are done" in part.plot().get_title()
    assert "UNFINISHED" in repr(part)
    assert part.summary()["regret_mean"][0] == pytest.approx(final(part, NAME)[1::2].mean())
    for shard in (tmp_path / "shards").iterdir():
        shard.unlink()
    assert "Unfinished: 0 of 84 runs" in cli("report", tmp_path).stdout
    assert "holds no results" in cli("report", tmp_path / "absent", status=2).stderr


def named(name):
    return jb.Roful(lambda view, **given: view.mean, params={name: [0.0, 2.0]})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(too few to rank|no feature left)")
def test_no_column_of_the_results_overwrites_a_parameter():
    rows = {"x": np.ones(20), "arm": np.arange(20) % 2, "paid": np.arange(20) % 3}
    for env, record in (
        (jb.envs.KArmed([2, 3]), ["optimal", "theta"]),
        (jb.envs.Table(rows, "arm", quiet=True), []),
        (jb.envs.Replay(rows, "arm", cost="paid", estimator="weighted", quiet=True), []),
    ):
        results = jb.simulate(env, jb.SievedGreedy(), 20, 2, record=record)
        taken = {*results.summary(), *results.data.variables, "unfinished", "env_x"}
        for name in taken - {"alpha", "radius", "prior_var", "noise_sd", "radius_name"}:
            with pytest.raises(jb.InputError, match="Rename"):
                jb.Experiment(env, named(name), record=record)
    with pytest.raises(jb.InputError, match="'noise_sd'"):
        jb.Experiment(env, jb.Greedy(), record=jb.Metric("noise", lambda step: step.reward))
    assert jb.simulate(jb.envs.KArmed(2), named("low"), 2, 2).best()["policy_low"].max() == 2


def test_select_takes_many_values_exact_rounded_or_named():
    rates = np.linspace(0, 1, 301)
    results = jb.simulate(jb.envs.KArmed(2), jb.SievedGreedy(rates), 2, 1)
    for wanted in (rates[::-7], rates[::-7] * (1 + 1e-12), rates[::-7].round(5)):
        assert results.select(alpha=wanted).data["alpha"].values.tolist() == rates[6::7].tolist()
    assert results.select(alpha=[0, "x", None, np.nan], radius="rho").data.sizes["setting"] == 1
    for absent in (0.3334, 0.33 + 1e-4, np.nan, np.inf, "0.5", []):
        with pytest.raises(jb.InputError, match="No setting has alpha"):
            results.select(alpha=absent)
