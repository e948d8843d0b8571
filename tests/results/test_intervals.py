"""Intervals cover, or say that they may not."""

import pickle
import warnings

import numpy as np
import pytest
from commands import cli
from invented import invented
from scipy import stats

import jaxbandit as jb
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.results.grid import Grid


def made_up(finals):
    """Results whose final regrets are `finals` (setting, replication)."""
    policy, rows = jb.OFUL(np.arange(len(finals))), iter(finals)
    return invented(jb.envs.KArmed(2), policy, lambda *_: next(rows), finals.shape[1], horizon=1)


def test_rare_runs_are_flagged_wherever_an_interval_is_shown(tmp_path):
    finals = np.random.default_rng(0).normal(50, 5, (3, 50))
    finals[0, 7] = 900
    results = made_up(finals)
    summary = results.summary()
    needed = np.ceil(40 * stats.skew(finals, 1) ** 2)
    assert summary["skewed"].tolist() == [True, False, False]
    assert summary["replications_needed"].tolist() == needed.tolist()
    assert summary["regret_median"].tolist() == pytest.approx(np.median(finals, 1))
    words = f"about {needed[0]:,.0f} replications"
    with pytest.warns(UserWarning, match=words):
        test = results.compare(0, 1)
    difference, _, _, _, pairs = test
    assert (difference, pairs) == (pytest.approx((finals[0] - finals[1]).mean()), 50)
    assert pickle.loads(pickle.dumps(test)).skewed
    with pytest.warns(UserWarning, match=words):
        assert results.best().loc[0, "skewed"]
    assert words in repr(results)
    legend = results.plot().get_legend()
    assert "† A few runs" in legend.get_title().get_text()
    assert sum(text.get_text().endswith("†") for text in legend.get_texts()) == 1
    results.save(tmp_path)
    assert words in cli("report", tmp_path).stdout
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not results.compare(1, 2).skewed
        assert "skew" not in repr(results.select(radius=[1, 2]))


def test_best_keeps_equally_good_settings_and_drops_a_worse_one():
    rng, kept = np.random.default_rng(0), []
    for _ in range(10):
        finals = rng.normal(50, 5, (102, 50))
        finals[-1] += 8
        rows = made_up(finals).best().index
        assert 101 not in rows
        kept.append(len(rows) / 101)
    assert np.mean(kept) >= 0.95


def test_a_radius_is_selected_as_it_is_printed_and_by_its_name():
    policies = {"oful": jb.OFUL(["rho", 2.0]), "sg": jb.SievedGreedy([0.46, 0.54], "eta")}
    design = Prepared(jb.Experiment(jb.envs.SharedContext(), policies, 2000, 1))
    grid = Grid(design.manifest("none"))
    results = jb.Results(grid.dataset(), grid.manifest)
    for radius in (46.13, 46.1, 46.130044, 46.13004351713974, "rho"):
        assert results.select(radius=radius).data["setting"].values == ["oful(radius=rho)"]
    assert results.select(radius="eta").data["policy"].values.tolist() == ["sg", "sg"]
    for labels in ({"radius": 46}, {"radius": 46.14}, {"alpha": 0.5}, {"radius": "logdet"}):
        with pytest.raises(jb.InputError, match="No setting has"):
            results.select(**labels)


def test_a_log_in_one_order_gets_a_warning():
    rng = np.random.default_rng(0)
    log = {"x": rng.normal(size=50), "arm": rng.integers(2, size=50), "y": rng.integers(2, size=50)}
    env = jb.envs.Replay(log, "arm", "y", shuffle=False, quiet=True)
    grid = Grid(Prepared(jb.Experiment(env, jb.Greedy())).manifest("none"))
    with pytest.warns(UserWarning, match="shuffle=False.*too narrow"):
        jb.Results(grid.dataset(), grid.manifest)


@pytest.mark.long
def test_on_k_armed_an_interval_from_50_runs_covers_or_is_flagged():
    policies = {
        "recommended": jb.recommended(),
        "ts": jb.ThompsonSampling(),
        "oful": jb.OFUL([0, 2.5]),
        "sg": jb.SievedGreedy(0.5, 3.0),
    }
    finals = jb.simulate(jb.envs.KArmed(), policies, 2000, 3000).data["regret"].values[..., -1]
    truth, means, differences, plain = finals.mean(1, float), [], [], []
    pairs = [(i, j) for i in range(5) for j in range(i)]
    for batch in np.split(finals, 60, 1):
        results = made_up(batch)
        summary = results.summary()
        covers = (
            abs(summary["regret_mean"] - truth) <= stats.t.ppf(0.975, 49) * summary["regret_se"]
        )
        plain.append(covers)
        means.append(covers | summary["skewed"])
        tests = [(results.compare(i, j), truth[i] - truth[j]) for i, j in pairs]
        differences.append([x.skewed or x.low <= true <= x.high for x, true in tests])
    assert np.mean(plain, 0).min() < 0.85  # so the flag is needed
    assert np.mean(means, 0).min() >= 0.9
    assert np.mean(differences, 0).min() >= 0.9


@pytest.mark.long
@pytest.mark.parametrize("env", [jb.envs.SharedContext(), jb.envs.Sphere()], ids=["I", "II"])
def test_thompson_sampling_is_rarely_flagged_in_the_papers_scenarios(env):
    finals = jb.simulate(env, jb.ThompsonSampling(), 1000, 1000).data["regret"].values[0, :, -1]
    assert made_up(finals.reshape(20, 50)).summary()["skewed"].sum() <= 1


@pytest.mark.parametrize("count", [5, 10, 20])
def test_few_symmetric_runs_are_seldom_flagged(count):
    finals = np.random.default_rng(0).binomial(200, 0.5, (500, count)).astype(float)
    assert made_up(finals).summary()["skewed"].mean() < 0.1
    finals[:, 0] *= 10
    assert made_up(finals).summary()["skewed"].all()
