"""Figures, read back from their artists and compared with the raw runs."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv, to_hex, to_rgb
from scipy import stats

import jaxbandit as jb
from jaxbandit.results import report as reporting
from jaxbandit.results.results import judged

RATES, NOISES, RADII = [0.0, 0.6, 1.0], [0.2, 1.0, 3.0], [1.0, 2.0, 4.0, 8.0]


@pytest.fixture(scope="module")
def noisy():
    policies = {"sg": jb.SievedGreedy(RATES, radius=3.0), "ts": jb.ThompsonSampling()}
    env = jb.envs.Sphere(4, 3, noise_sd=NOISES)
    return jb.simulate(env, policies, 60, 12, seed=1, record=["estimation_error"])


@pytest.fixture(scope="module")
def three_lists():
    sg = jb.SievedGreedy(np.linspace(0, 1, 10), radius=RADII, prior_var=[0.1, 1, 3, 10])
    return jb.simulate(jb.envs.Sphere(4, 3), {"sg": sg, "ts": jb.ThompsonSampling()}, 60, 12, 1)


def runs(results, metric="regret", **labels):
    """(replication, round) of one setting."""
    (values,) = results.select(**labels).data[metric].values.astype(float)
    return values


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def band(ax, number, x):
    """The lowest and highest point of a band at x."""
    points = ax.collections[number].get_paths()[0].vertices
    return np.sort(points[points[:, 0] == x, 1])[[0, -1]]


def figures(results):
    return ((name, figure) for name, figure, _ in reporting.figures(judged(results), "se"))


def test_an_environments_parameter_goes_on_the_x_axis(noisy):
    ax = noisy.plot_sweep("env_noise_sd")
    assert list(lines(ax)) == ["sg(alpha=0)", "sg(alpha=0.6)", "sg(alpha=1)", "ts"]
    for alpha in RATES:
        means = [runs(noisy, alpha=alpha, env_noise_sd=x)[:, -1].mean() for x in NOISES]
        drawn = lines(ax)[f"sg(alpha={alpha:g})"].get_xydata()
        np.testing.assert_allclose(drawn, np.transpose([NOISES, means]))


def test_a_heat_map_of_a_rate_and_an_environments_parameter(noisy):
    ax = noisy.plot_heatmap("alpha", "env_noise_sd", metric="estimation_error")
    final = [
        [runs(noisy, "estimation_error", alpha=a, env_noise_sd=x)[:, -1].mean() for a in RATES]
        for x in NOISES
    ]
    np.testing.assert_allclose(ax.images[0].get_array(), final)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["0.2", "1", "3"]


def test_a_metric_goes_on_the_x_axis(noisy):
    one = noisy.select(env_noise_sd=1)
    ax = one.plot_sweep("estimation_error")
    points = [
        [runs(one, name, alpha=alpha)[:, -1].mean() for name in ("estimation_error", "regret")]
        for alpha in RATES
    ]
    np.testing.assert_allclose(lines(ax)["sg"].get_xydata(), points)
    assert {text.get_text() for text in ax.texts} == {"alpha=0", "alpha=1"}


def test_a_third_quantity_becomes_panels_on_one_scale(three_lists):
    axes = three_lists.plot_sweep("alpha")
    assert len(axes) == 4
    assert len({ax.get_ylim() for ax in axes}) == 1
    for ax, prior_var in zip(axes, [0.1, 1, 3, 10], strict=True):
        assert ax.get_title() == f"prior_var = {prior_var}"
        final = runs(three_lists, alpha=1, radius=4, prior_var=prior_var)[:, -1]
        assert lines(ax)["sg(radius=4)"].get_ydata()[-1] == pytest.approx(final.mean())


def test_a_choice_of_panels_says_what_it_leaves_out(three_lists):
    axes = three_lists.plot()
    assert len(axes) == 12
    assert "3 of 4 values of radius" in axes[0].figure.legends[0].get_title().get_text()


def test_a_quantile_band_holds_the_middle_of_the_runs(noisy):
    one = noisy.select(env_noise_sd=3, policy="ts")
    wanted = np.quantile(runs(one)[:, 39], [0.1, 0.9])
    np.testing.assert_allclose(band(one.plot(band="quantile"), 0, 40), wanted)


def test_differences_from_a_baseline_are_paired_in_each_environment(noisy):
    ax = noisy.plot_sweep("env_noise_sd", baseline="ts")
    for place, noise in enumerate(NOISES):
        own = noisy.select(env_noise_sd=noise)
        ours, theirs = runs(own, alpha=0)[:, -1], runs(own, policy="ts")[:, -1]
        interval = stats.ttest_rel(ours, theirs).confidence_interval()
        np.testing.assert_allclose(band(ax, 0, noise), interval)
        assert lines(ax)["sg(alpha=0)"].get_ydata()[place] == pytest.approx((ours - theirs).mean())
    assert not lines(ax)["ts"].get_ydata().any()


@pytest.mark.parametrize("baseline", ["sg", "oful", 0, {"env_noise_sd": 1}])
def test_a_baseline_must_be_one_setting_in_each_environment(noisy, baseline):
    with pytest.raises(jb.InputError, match="one setting in each environment"):
        noisy.plot(baseline=baseline)


def test_the_distribution_is_the_empirical_one(noisy):
    one = noisy.select(env_noise_sd=3, policy="ts")
    x, share = one.plot_distribution().lines[0].get_xydata().T
    wanted = stats.ecdf(runs(one)[:, -1]).cdf
    np.testing.assert_allclose([x[1::2], share[1::2]], [wanted.quantiles, wanted.probabilities])


@pytest.mark.parametrize("labels", [{"alpha": 1}, {}], ids=["lines", "colour bar"])
def test_logarithmic_axes_spread_the_curves(three_lists, labels):
    ax = three_lists.select(radius=2, prior_var=1, **labels).plot()
    ax.set(xscale="log", yscale="log")
    np.testing.assert_allclose(ax.get_xlim(), [1, 60])
    assert 1e-2 < ax.get_ylim()[0] < ax.get_ylim()[1] < 1e3


def test_several_panels_take_a_setting_together(noisy):
    axes = noisy.plot()
    axes.set(yscale="log")
    assert [ax.get_yscale() for ax in axes] == ["log"] * 3


@pytest.mark.parametrize("name", ["noisy", "three_lists"])
def test_each_curve_of_a_report_can_be_identified_and_has_its_policys_hue(request, name):
    hues = {"sg": [], "ts": []}
    for kind, figure in figures(request.getfixturevalue(name)):
        legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
        named = {
            text.get_text().removesuffix(" †") for legend in legends for text in legend.get_texts()
        }
        bars = [ax.get_ylabel() for ax in figure.axes if ax.get_label() == "<colorbar>"]
        for ax in figure.axes:
            looks = [(to_hex(x.get_color()), x.get_marker()) for x in ax.lines]
            assert len(set(looks)) == len(looks), kind
            for line in ax.lines:
                assert line.get_label() in named or "sg: Sieving rate α" in bars, kind
                hues[line.get_label()[:2]].append(rgb_to_hsv(to_rgb(line.get_color()))[0])
    assert np.ptp(hues["sg"]) < 0.01
    assert np.ptp(hues["ts"]) < 0.01
    assert abs(hues["sg"][0] - hues["ts"][0]) > 0.2


def test_a_selection_keeps_each_policys_colour(noisy):
    one = noisy.select(env_noise_sd=1)
    assert (
        one.select(policy="ts").plot().lines[0].get_color() == lines(one.plot())["ts"].get_color()
    )


def test_figures_fit_a_column_or_a_page_with_nothing_cut_off(noisy):
    for name, figure in figures(noisy):
        panels = sum(ax.get_label() != "<colorbar>" for ax in figure.axes)
        assert figure.get_figwidth() <= (3.5 if panels == 1 else 7.2), name
        figure.draw_without_rendering()
        left, bottom, right, top = figure.get_tightbbox().extents
        assert (
            min(left, bottom, figure.get_figwidth() - right, figure.get_figheight() - top) > -0.01
        )


def test_a_legend_in_the_users_own_axes_is_in_view(noisy):
    figure, ax = plt.subplots()
    noisy.select(env_noise_sd=1).plot(ax)
    figure.draw_without_rendering()
    assert all(figure.bbox.contains(*xy) for xy in ax.get_legend().get_window_extent().corners())


def test_figures_take_the_users_style_and_leave_it_alone(noisy):
    style = {"font.size": 13, "figure.figsize": (5, 4), "lines.linewidth": 3}
    with plt.style.context([style, {"axes.prop_cycle": plt.cycler(color=["red", "lime"])}]):
        before = dict(matplotlib.rcParams)
        ax = noisy.select(env_noise_sd=1).plot()
        assert dict(matplotlib.rcParams) == before
    ts = lines(ax)["ts"]
    assert (ts.get_color(), ts.get_linewidth()) == ("#00ff00", 3)
    assert (ax.xaxis.label.get_fontsize(), *ax.figure.get_size_inches()) == (13, 5, 4)


def test_a_heat_map_has_one_panel_for_a_policy_without_parameters():
    policies = {"sg": jb.SievedGreedy([0, 1]), "greedy": jb.Greedy()}
    results = jb.simulate(jb.envs.Sphere(4, 3, [1, 2], noise_sd=[0.1, 1]), policies, 20, 4)
    titles = [ax.get_title() for ax in results.plot_heatmap("env_norm", "env_noise_sd")]
    assert [sum(name in title for title in titles) for name in policies] == [2, 1]
    label = results.plot(baseline={"alpha": 1})[0].get_ylabel()
    assert "sg(alpha=1)" in label
