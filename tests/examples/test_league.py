import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jaxbandit as jb
from jaxbandit.experiments.identity import describe
from jaxbandit.experiments.names import ENVS, POLICIES

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def league(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return runpy.run_path(str(EXAMPLES / "league.py"))


def test_it_has_every_named_policy_and_generated_problem(league):
    makers = {name: entrant.make for name, entrant in league["POLICIES"].items()}
    assert makers == {name: POLICIES[name] for name in POLICIES.keys() - {"sieved", "roful"}}
    generated = ENVS.keys() - {"table", "replay", "shared-context", "sphere"}
    generated.remove("ball")  # most of the policies need a finite set of arms
    problems = {name: describe(env) for name, (env, _) in league["PROBLEMS"].items()}
    assert problems == {name: describe(ENVS[name]()) for name in generated}


def test_a_pick_is_marked_where_its_grid_could_go_on(league):
    grid = {"radius": [0, 1, 2]}
    assert [league["is_at_an_end"]({"radius": x}, grid) for x in (0, 1, 2)] == [False, False, True]
    few, many = (league["POLICIES"]["squarecb"].grid(jb.envs.KArmed(n).spec, 9) for n in (5, 50))
    np.testing.assert_allclose(many["gamma_scale"], 10 * np.array(few["gamma_scale"]))


@pytest.mark.exhaustive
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
    assert (
        f"| 30 | `ts(inflation={pick:g})` | {theirs.mean():.1f} ± {(high - low) / 2:.1f}" in output
    )
    assert f"| {ours.mean() / theirs.mean() - 1:+z.0%} ± " in output
    assert (tmp_path / "league.png").stat().st_size > 0
