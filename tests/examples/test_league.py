import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from problems import RULES
from scipy import stats

import jaxbandit as jb
from jaxbandit.experiments.identity import describe
from jaxbandit.experiments.names import ENVS, POLICIES

EXAMPLES = Path(__file__).parents[2] / "examples"
PUBLISHED = EXAMPLES.parent / "docs" / "studies" / "league"


@pytest.fixture
def league(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return runpy.run_path(str(EXAMPLES / "league.py"))


def test_it_has_every_named_rule_and_generated_problem(league):
    makers = {name: entrant.make for name, entrant in league["POLICIES"].items()}
    assert makers == {name: POLICIES[name] for name in set(RULES) - {"sieved", "roful"}}
    generated = ENVS.keys() - {"table", "replay", "shared-context", "sphere"}
    generated.remove("ball")  # most of the policies need a finite set of arms
    problems = {name: describe(env) for name, (env, _) in league["PROBLEMS"].items()}
    assert problems == {name: describe(ENVS[name]()) for name in generated}


def test_a_pick_is_marked_where_its_grid_could_go_on(league):
    grid = {"radius": [0, 1, 2]}
    assert [league["is_at_an_end"]({"radius": x}, grid) for x in (0, 1, 2)] == [False, False, True]
    few, many = (league["POLICIES"]["squarecb"].grid(jb.envs.KArmed(n).spec, 9) for n in (5, 50))
    np.testing.assert_allclose(many["gamma_scale"], 10 * np.array(few["gamma_scale"]))


def test_it_writes_the_files_that_the_manual_links_to(league):
    def match(with_prior):
        runs = np.array([9.0, 10.0, 11.0])
        default = {"auto": 1.5 * runs, "recommended": 0.999 * runs, "ts": 20 * runs}
        picked = {"auto": "auto", "recommended": "recommended", "ts": "ts(inflation=6)"}
        tuned = default | {"ts": runs}
        return league["Match"](default, {"ts": 3 * runs}, tuned, picked, {"ts"}, with_prior)

    sections = {"A": {"k-armed": match(None)}, "B": {"pima": match(np.array([4.5, 5.0, 5.5]))}}
    tables = league["report"].tables(sections)
    lines = {name: x.to_csv(index=False).splitlines() for name, x in tables.items()}
    for name in ("rivals.csv", "regrets.csv"):
        assert lines[name][0] == (PUBLISHED / name).read_text(encoding="utf-8").splitlines()[0]
    # Student's 97.5% quantile is 4.30 with 2 degrees of freedom, and 4.30/√3 = 2.48.
    assert lines["rivals.csv"][1:] == [
        "A,k-armed,3,ts(inflation=6),10.0,2.5,False,50,0,False,0,0,False,,,",
        "B,pima,3,ts(inflation=6),10.0,2.5,False,50,0,False,0,0,False,200,0,False",
    ]
    assert lines["regrets.csv"][3:] == [
        "k-armed,ts,default,200,50,False,False",
        "k-armed,ts,published,30.0,7.5,False,False",
        "k-armed,ts,tuned,10.0,2.5,False,True",
    ]
    assert lines["mistakes.csv"] == [x.replace("k-armed", "pima") for x in lines["regrets.csv"]]
    np.testing.assert_allclose(league["report"].overall(sections), [[1.5, 0.999]] * 2)


@pytest.mark.slow
def test_the_table_holds_what_simulate_gives(league, tmp_path, monkeypatch, capsys):
    flags = "--problems k-armed --policies ts --horizon 100 --replications 30 --out"
    monkeypatch.setattr(sys, "argv", ["league.py", *flags.split(), str(tmp_path)])
    league["main"]()
    output, env = capsys.readouterr().out, jb.envs.KArmed()
    grid = jb.ThompsonSampling(**league["POLICIES"]["ts"].grid(env.spec, 100))
    searched = jb.simulate(env, grid, 100, 10, seed=1).summary()  # not the runs that score it
    pick = searched["inflation"][searched["regret_mean"].idxmin()]
    policies = {"auto": jb.Auto(), "ts": jb.ThompsonSampling(pick)}
    ours, theirs = jb.simulate(env, policies, 100, 30).data["regret"].values[:, :, -1].astype(float)
    low, high = stats.ttest_1samp(theirs, 0).confidence_interval()
    row = pd.read_csv(tmp_path / "rivals.csv", dtype=str).iloc[0]
    assert (row["runs"], row["rival"]) == ("30", f"ts(inflation={pick:g})")
    expected = [f"{theirs.mean():.1f}", f"{(high - low) / 2:.1f}"]
    assert [row["regret"], row["regret_error"]] == expected
    assert row["auto"] == f"{100 * (ours.mean() / theirs.mean() - 1):z.0f}"
    regrets = pd.read_csv(tmp_path / "regrets.csv", dtype=str, index_col=["policy", "setting"])
    assert regrets.loc[("ts", "tuned"), ["regret", "regret_error"]].tolist() == expected
    assert f" {ours.mean() / theirs.mean():.2f} " in output
    assert (tmp_path / "league.png").stat().st_size > 0
