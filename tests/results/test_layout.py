"""In every figure of a report, each text can be read."""

import collections
import itertools

import numpy as np
import pytest
from invented import bowls, invented
from matplotlib.figure import Figure
from matplotlib.text import Text

import jaxbandit as jb
from jaxbandit.results import style

LONG = "a policy whose author has given it a very long name indeed"


@pytest.fixture
def printed(monkeypatch):
    """For each figure that is drawn, its texts and where they were last put."""
    found, draw = collections.defaultdict(dict), Text.draw

    def recording(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            box = Text.get_window_extent(text, renderer)
            whole = text.figure.bbox.padded(1).frozen()
            found[text.figure][text] = box, whole.contains(*box.p0) and whole.contains(*box.p1)

    monkeypatch.setattr(Text, "draw", recording)
    return found


def faults(texts):
    pairs = itertools.combinations(texts, 2)
    found = [(a, b) for a, b in pairs if texts[a][0].fully_overlaps(texts[b][0])]
    found += [(text,) for text, (_, inside) in texts.items() if not inside]
    return [[text.get_text() for text in fault] for fault in found]


def grid():
    """α against the radius, the dimension and the noise."""
    policies = {"sg": jb.SievedGreedy([0, 0.5, 1], [2, "rho"]), "ts": jb.ThompsonSampling()}
    return invented(jb.envs.Sphere(3, [2, 4], noise_sd=[0.5, 1, 2]), policies, bowls(0), 20, 10_000)


def wordy():
    radii = ["rho", "rho_prime", "rho_double_prime", "logdet", "logdet_tail", "logdet:0.001"]
    policies = {LONG: jb.OFUL(radii, prior_var=[1e-3, 1, 1e3]), "greedy": jb.Greedy()}
    return invented({LONG: jb.envs.KArmed(2)}, policies, bowls(0), record=["total_reward"])


def fine_and_unfinished():
    final = bowls(0)
    envs = {LONG: jb.envs.KArmed(2, noise_sd=[0.123456, 0.654321]), "other": jb.envs.KArmed(3)}
    policy = jb.SievedGreedy(np.linspace(0.001, 0.002, 13))
    return invented(envs, policy, lambda *x: np.r_[np.nan, 1e5 * final(*x)[1:]], horizon=1000)


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (wordy, "total_reward sweep heatmap optimum"),
        pytest.param(
            grid,
            "alpha sweep-env_dim sweep-env_noise_sd heatmap heatmap-2 optimum optimum-env_dim "
            "optimum-env_noise_sd",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            fine_and_unfinished, "alpha sweep-env_noise_sd heatmap optimum", marks=pytest.mark.slow
        ),
    ],
)
def test_no_two_texts_overlap_and_none_is_cut_off(make, names, printed, tmp_path):
    make().save(tmp_path)
    files = [path.stem for path in jb.report(tmp_path).files if path.suffix == ".png"]
    assert set(files) == {"regret", "distribution", *names.split()}
    for name, (figure, texts) in zip(files, printed.items(), strict=True):
        assert len(texts) > 8, name
        assert not faults(texts), name
        assert figure.get_figwidth() <= 7.01, name


def test_that_check_finds_titles_that_overlap_or_are_cut_off(printed):
    axes = grid().select(env_dim=2, radius=2).plot(Figure())
    axes.set_title(LONG)
    style.render(axes[0].figure, "png")
    found = faults(printed[axes[0].figure])
    assert [LONG, LONG] in found
    assert [LONG] in found


def test_a_grid_is_headed_by_its_rows_and_columns_with_only_what_varies():
    results = grid()
    axes = results.plot_heatmap("alpha", "radius")
    assert axes[0].figure.get_suptitle() == "Sphere, sg"
    assert [ax.get_title() for ax in axes] == ["σ = 0.5", "σ = 1", "σ = 2", "", "", ""]
    sides = [[text.get_text() for text in ax.texts] for ax in axes]
    assert sides == [["d = 2"], [], [], ["d = 4"], [], []]
    # The noise makes the columns, though the panels are in its order first.
    axes = results.select(policy="sg").plot_heatmap("alpha", "env_dim")
    for ax in axes:
        place = ax.get_subplotspec()
        radius, noise = [2, "rho"][place.rowspan.start], [0.5, 1, 2][place.colspan.start]
        means = results.select(radius=radius, env_noise_sd=noise).summary()["regret_mean"]
        np.testing.assert_allclose(ax.images[0].get_array().ravel(), means)
        assert ax.get_title() in ("", f"σ = {noise}")
        assert [text.get_text() for text in ax.texts] in ([], [f"radius = {radius}"])


@pytest.mark.parametrize("plot", ["plot", "plot_sweep", "plot_distribution"])
def test_a_curve_without_values_is_not_in_the_legend_and_gets_a_warning(plot):
    final = bowls(0)

    def lacking(entry, metric):
        return final(entry, metric) * (
            np.nan if (entry["policy"], metric) == ("ts", "reward") else 1
        )

    policies = {"sg": jb.SievedGreedy([0, 1]), "ts": jb.ThompsonSampling()}
    results = invented(jb.envs.KArmed(2), policies, lacking, record=["reward"])
    with pytest.warns(UserWarning, match="leaves out ts where reward has no values"):
        legend = getattr(results, plot)(metric="reward").get_legend()
    assert {text.get_text()[:2] for text in legend.get_texts()} == {"sg"}
    assert "no values: ts" in legend.get_title().get_text().replace("\n", " ")


def test_a_word_that_is_not_swept_can_be_on_an_axis():
    results = invented(jb.envs.KArmed(2), jb.OFUL("logdet"), bowls(0))
    (level,) = results.plot_sweep("radius").lines
    assert level.get_ydata()[0] == pytest.approx(results.summary()["regret_mean"][0])


def test_only_a_report_of_the_papers_experiment_speaks_its_language(printed, tmp_path):
    policies = {"sg": jb.SievedGreedy([0.2, 0.5]), "oful": jb.OFUL(), "ts": jb.ThompsonSampling()}
    wanted = {"Scenario I", "SG (α = 0.5)", "OFUL", "TS"}
    for folder, env in (("a", jb.envs.SharedContext()), ("b", jb.envs.SharedContext(3, 2))):
        invented({"scenario-1": env}, policies, bowls(0)).save(tmp_path / folder)
        printed.clear()
        summary = jb.report(tmp_path / folder).summary
        words = {text.get_text() for text in next(iter(printed.values()))}
        assert words & wanted == (wanted if folder == "a" else set())
        assert {*summary["env"], *summary["policy"]} == {"scenario-1", *policies}
