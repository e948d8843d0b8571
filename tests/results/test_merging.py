"""Merged results against the one experiment that has all their runs."""

import dataclasses
import itertools
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxbandit as jb
from jaxbandit.experiments import prepared

ENV, TS = jb.envs.Sphere(4, 3), jb.ThompsonSampling()


def play(policies, env=ENV, horizon=40, replications=8, seed=0, **more):
    return jb.simulate(env, policies, horizon, replications, seed, dtype="float64", **more)


def final(results, row=0):
    return results.data["regret"].values[row, :, -1]


def test_other_policies_and_rates_give_what_one_experiment_gives(tmp_path):
    whole = play({"sg": jb.SievedGreedy([0.2, 0.9], radius=3.0), "ts": TS})
    play({"sg": jb.SievedGreedy(0.9, radius=3.0), "ts": TS}).save(tmp_path)
    merged = jb.merge([play({"sg": jb.SievedGreedy(0.2, radius=3.0)}), tmp_path])
    pd.testing.assert_frame_equal(merged.summary(), whole.summary())
    assert merged.compare("sg(alpha=0.2)", "ts") == pytest.approx(whole.compare(0, 2))
    assert merged.complete


@pytest.mark.slow
def test_other_environments_become_a_sweep():
    parts = [play(TS, jb.envs.Sphere(4, 3, noise_sd=0.5)), play(TS)]
    whole = play(TS, jb.envs.Sphere(4, 3, noise_sd=[0.5, 1.0]))
    pd.testing.assert_frame_equal(jb.merge(parts).summary(), whole.summary())


def test_a_rate_that_changes_with_the_environment_stays_in_the_label():
    parts = [play({"sg": jb.SievedGreedy(x)}, jb.envs.Sphere(4, 3, noise_sd=x)) for x in (0.2, 0.9)]
    labels = jb.merge(parts).data["setting"].values.tolist()
    assert labels == [f"Sphere(noise_sd={x})/sg(alpha={x})" for x in (0.2, 0.9)]


def test_other_seeds_add_replications_and_a_run_counts_once():
    first, second = play(TS), play(TS, seed=1)
    row = jb.merge([first, second, play(TS, replications=3), first]).summary().iloc[0]
    both = np.concatenate([final(first), final(second)])
    assert row["replications"] == 16
    assert (row["regret_mean"], row["regret_se"]) == pytest.approx((both.mean(), stats.sem(both)))


def test_runs_of_other_seeds_are_not_paired():
    first, second = play({"ts": TS}), play({"greedy": jb.Greedy()}, replications=5, seed=1)
    merged = jb.merge([first, second])
    test, wanted = (
        merged.compare(0, 1),
        stats.ttest_ind(final(first), final(second), equal_var=False),
    )
    assert (test.replications, merged.complete) == (0, True)
    assert (test.low, test.high) == pytest.approx(wanted.confidence_interval())
    assert test.p_value == pytest.approx(wanted.pvalue)


def test_only_the_runs_with_the_same_draws_are_paired():
    first, second = play({"ts": TS}), play({"greedy": jb.Greedy()}, replications=5)
    test = jb.merge([play({"ts": TS}, seed=1), first, second]).compare("ts", "greedy")
    assert test.replications == 5
    assert test.p_value == pytest.approx(stats.ttest_rel(final(first)[:5], final(second)).pvalue)


@pytest.mark.slow
def test_final_regret_can_be_drawn_against_the_horizon():
    horizons = [40, 1500, 20]  # the longest stores only some of its rounds
    parts = [play({"oful": jb.OFUL(), "ts": TS}, horizon=x) for x in horizons]
    merged = jb.merge(parts)
    means = sorted((x, final(part).mean()) for x, part in zip(horizons, parts, strict=True))
    ax = merged.plot_sweep("horizon")
    assert [line.get_label() for line in ax.lines] == ["oful", "ts"]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), means)
    for panel, part in zip(merged.plot(), parts, strict=True):
        np.testing.assert_allclose(panel.lines[0].get_ydata(), part.data["regret"][0].mean(axis=0))
    assert set(merged.best()["horizon"]) == set(horizons)
    assert "Sphere, T = 1,500" in merged.to_markdown()


def test_merging_in_steps_gives_the_same():
    parts = [play(TS), play(TS, seed=3), play(jb.Greedy(), horizon=20)]
    stepwise = jb.merge([jb.merge(parts[:2]), parts[2]])
    pd.testing.assert_frame_equal(stepwise.summary(), jb.merge(parts).summary())


def test_different_things_with_one_name_stay_apart():
    merged = jb.merge([play({"mine": TS}), play({"mine": jb.Greedy()}, seed=1)])
    assert merged.summary()["policy"].tolist() == ["mine", "mine #2"]
    envs = [jb.envs.FixedActions(scale * np.eye(3)) for scale in (1, 2)]
    merged = jb.merge([play(TS, env, seed=seed) for seed, env in enumerate(envs)])
    assert merged.summary()["env"].tolist() == ["FixedActions", "FixedActions #2"]


def test_runs_of_code_that_reads_other_numbers_are_not_pooled():
    bonus = {"size": 1.0}
    policy = jb.Roful(lambda view: view.mean + bonus["size"] * view.width)
    first = play(policy)
    bonus["size"] = 5.0
    with pytest.raises(jb.InputError, match="edited in between"):
        jb.merge([first, play(policy, seed=1)])


EDITED = {"bonus": 1.0, "gap": 1.0}


class Bonus(jb.Rule):
    scale: float = 1.0
    weights: tuple = (1.0, 1.0)

    def worth(self, view):
        bonus = EDITED["bonus"] * self.scale * self.weights[1]
        return self.weights[0] * view.mean + bonus * view.width


class Pair(jb.envs.Linear):
    size: float = 1.0

    def sizes(self):
        return jb.envs.Spec(2, 1, 3 * self.size)

    def fixed_actions(self):
        return [[self.size], [-EDITED["gap"] * self.size]]


@pytest.mark.slow
def test_any_parts_merge_into_the_experiment_that_holds_them_all_or_are_refused(monkeypatch):
    def part(sizes, scales, count=4, seed=0, weights=(1.0, 1.0), dtype="float64", **options):
        rule = Bonus(scales, weights)
        return jb.simulate(Pair(sizes), rule, 30, count, seed, dtype=dtype, **options)

    def edited(name, **options):
        with monkeypatch.context() as patch:
            patch.setitem(EDITED, name, 2.0)
            return part(**options)

    def runs(results):
        """The final regrets of each setting, whatever it is called."""
        return sorted(sorted(x[~np.isnan(x)]) for x in results.data["regret"].values[:, :, -1])

    sizes, scales, rng = [1.0, 3.0], [1.0, 0.5], np.random.default_rng(0)
    whole = part(sizes, scales)
    cells = [part(size, scale) for size in sizes for scale in ([scales[0]], scales[1])]
    overlapping = [part(sizes, 1.0, 2), part([1.0], scales, 3, record="optimal"), whole]
    strangers = [
        part(1.0, 1.0, weights=(1.0, 5.0), record="optimal"),
        part(1.0, 1.0, seed=1, dtype="float32"),
        edited("bonus", sizes=1.0, scales=1.0, record="optimal"),
        edited("bonus", sizes=1.0, scales=7.0, seed=1),
        edited("gap", sizes=3.0, scales=7.0),
    ]
    columns = ["setting", "env_size", "scale", "replications", "regret_mean"]
    for trial in range(40):
        parts = [*cells, *(x for x in overlapping if rng.random() < 0.5)]
        parts = [parts[n] for n in rng.permutation(len(parts))]
        cut = int(rng.integers(1, len(parts)))
        parts[:cut] = [jb.merge(parts[:cut])]
        tables = (x.summary()[columns] for x in (jb.merge(parts), whole))
        pd.testing.assert_frame_equal(
            *(x.sort_values("setting", ignore_index=True) for x in tables)
        )
        parts.insert(int(rng.integers(len(parts))), stranger := strangers[trial % 5])
        if trial % 5 == 0:
            assert runs(jb.merge(parts)) == sorted(runs(whole) + runs(stranger))
        else:
            with pytest.raises(jb.InputError, match=r"edited in between|dtype"):
                jb.merge(parts)


def test_an_argument_at_its_default_is_not_guessed_from_the_spec():
    class Doubled(jb.envs.Sphere):
        def sizes(self):
            return jb.envs.Spec(4, 3, 2 * self.norm)

    parts = [play(TS, Doubled(4, 3)), play(TS, Doubled(4, 3, norm=10), seed=1)]
    assert jb.merge(parts).summary()["env_norm"].tolist() == [5, 10]


@pytest.mark.slow
def test_a_value_that_no_argument_shows_still_keeps_runs_apart():
    def pair(gap):
        class Made(Pair):
            size: float = gap

        return Made()

    parts = [play(TS, pair(1.0)), play(TS, pair(2.0), seed=1, record="optimal")]
    assert jb.merge(parts).summary()["env_size"].tolist() == [1, 2]

    class Hidden(Bonus):
        weights: tuple = dataclasses.field(init=False)

        def __post_init__(self):
            vars(self).update(weights=(1.0, hidden.pop()))

    hidden = [1.0, 9.0]
    with pytest.raises(jb.InputError, match="edited in between"):
        jb.merge([play(Hidden()), play(Hidden(), seed=1, record="optimal")])


@pytest.mark.slow
def test_a_rule_of_release_2_stays_one_rule_once_a_folder_has_been_extended(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    old = Path(__file__).parents[1] / "fixtures" / "release-2"
    copied = shutil.copytree(old, tmp_path / "release-2")
    extended = jb.run(copied / "vector.toml", copied / "vector")
    pd.testing.assert_frame_equal(
        jb.merge([old / "vector", extended]).summary(), extended.summary()
    )


def test_the_largest_seeds_stay_apart():
    first = jb.merge([play(TS, seed=2**63 - 1), play(TS, seed=2**63)])
    assert jb.merge([first, play(TS)]).summary()["replications"].tolist() == [24]


def test_a_users_code_is_not_pooled_with_what_other_software_has_run(monkeypatch, tmp_path):
    def run(seed, replications=2):
        asked = jb.Experiment(ENV, Bonus(), 40, replications, seed, dtype="float64")
        return jb.run(asked, tmp_path / str(seed))

    first = run(0)
    monkeypatch.setattr(prepared, "software_hash", lambda: "upgraded")
    monkeypatch.setattr(prepared, "_values", lambda *_: "and so traced otherwise")
    with pytest.raises(jb.InputError, match="one more replication"):
        jb.merge([first, run(1)])
    assert jb.merge([run(0, 3), run(1)]).summary()["replications"].tolist() == [5]


def test_a_metric_that_one_part_lacks_has_no_mean_over_only_some_runs():
    first = play({"ts": TS, "greedy": jb.Greedy()}, record=["total_reward"])
    summary = jb.merge([first, play({"ts": TS}, seed=1)]).summary()
    wanted = [np.nan, first.summary()["total_reward_mean"][1]]
    np.testing.assert_allclose(summary["total_reward_mean"], wanted)


@pytest.mark.parametrize("parts", [[], "results", Path("results")])
def test_merge_needs_a_list(parts):
    with pytest.raises(jb.InputError, match="takes a list"):
        jb.merge(parts)


def test_a_folder_of_release_1_merges_with_new_runs(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "store-1", tmp_path / "old")
    old = jb.load(folder).summary()
    recipe = (folder / "experiment.toml").read_text(encoding="utf-8")
    (tmp_path / "new.toml").write_text(re.sub(r"seed = \d+", "seed = 77", recipe), encoding="utf-8")
    new = jb.run(tmp_path / "new.toml", tmp_path / "new").summary()
    merged = jb.merge([folder, tmp_path / "new"]).summary()
    assert merged["setting"].tolist() == old["setting"].tolist()
    np.testing.assert_allclose(merged["regret_mean"], (old["regret_mean"] + new["regret_mean"]) / 2)


@pytest.mark.slow
def test_logs_of_other_seeds_pool_their_runs():
    rng = np.random.default_rng(0)
    log = {"x": rng.normal(size=300), "arm": rng.integers(2, size=300), "y": rng.random(300)}
    env = jb.envs.Replay(pd.DataFrame(log), "arm", "y", quiet=True)
    parts = [play(jb.Uniform(), env, 300, 4, seed) for seed in (0, 1)]
    means = [part.summary()["reward_mean"][0] for part in parts]
    assert jb.merge(parts).summary()["reward_mean"][0] == pytest.approx(np.mean(means))
    with pytest.raises(jb.InputError, match="regret and of reward cannot be merged"):
        jb.merge([parts[0], play(TS)])


def test_a_few_shared_draws_do_not_discard_the_other_runs():
    parts = [play({"ts": TS}, seed=1), play({"uniform": jb.Uniform()}, seed=2)]
    shared = play({"ts": TS, "uniform": jb.Uniform()}, replications=2)
    runs = [np.r_[final(part), final(shared, row)] for row, part in enumerate(parts)]
    test = jb.merge([shared, *parts]).compare("ts", "uniform")
    assert test.p_value == pytest.approx(stats.ttest_ind(*runs, equal_var=False).pvalue)


def test_a_metric_is_taken_from_whichever_part_has_it():
    plain, more = play(TS), play(TS, record=["total_reward"])
    pd.testing.assert_frame_equal(jb.merge([plain, more]).summary(), more.summary())
    with pytest.raises(jb.InputError, match="No setting has a value of total_reward"):
        jb.merge([play(TS, seed=1), more]).to_markdown(metric="total_reward")


def test_a_policys_own_noise_stays_in_its_label_and_a_default_delay_is_a_number():
    other = play(jb.Greedy(noise_sd=50.0), jb.envs.Sphere(4, 3, delay=5))
    labels = jb.merge([play(jb.Greedy()), other]).data["setting"].values.tolist()
    assert labels == ["Sphere(delay=0)/Greedy(noise_sd=1)", "Sphere(delay=5)/Greedy(noise_sd=50)"]


def test_what_is_no_folder_gets_a_clear_error():
    with pytest.raises(jb.InputError, match="must be a path; got NoneType"):
        jb.merge([play(TS), None])
    with pytest.raises(jb.InputError, match="got Results"):
        jb.report(play(TS))


@pytest.mark.slow
def test_a_warning_about_one_part_is_kept():
    log = {
        "x": np.arange(300) % 7,
        "arm": np.random.default_rng(0).integers(2, size=300),
        "y": np.arange(300) % 5,
    }
    envs = [jb.envs.Replay(log, "arm", "y", shuffle=x, quiet=True) for x in (False, True)]
    with pytest.warns(UserWarning, match="in one order"):
        parts = [play(jb.Uniform(), env, 300, 4) for env in envs]
    with pytest.warns(UserWarning, match="in one order"):
        jb.merge(parts)


@pytest.mark.slow
def test_the_order_of_the_parts_loses_no_value_and_a_curve_averages_the_same_runs():
    def part(count, seed=0, **options):
        return jb.simulate(jb.envs.KArmed(3), jb.Greedy(), 2500, count, seed, **options)

    recorded = part(4, record=["optimal", "arm"])
    parts = [part(3), part(2, keep="all"), recorded, part(2, seed=1)]
    first, *others = (jb.merge(list(order)).data for order in itertools.permutations(parts))
    for other in (*others, jb.merge([jb.merge(parts[:2]), jb.merge(parts[2:])]).data):
        assert other.equals(first)
    np.testing.assert_array_equal(first["regret"][:, :2], parts[1].data["regret"])
    for name in ("optimal", "arm"):
        np.testing.assert_array_equal(
            first[name].sel(round=recorded.data["round"])[:, :4], recorded.data[name]
        )
    wanted = np.concatenate([x.data["regret"][0] for x in parts[2:]]).mean(0)
    np.testing.assert_allclose(jb.merge(parts).plot().lines[0].get_ydata(), wanted, rtol=1e-5)
