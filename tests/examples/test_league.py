import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxbandit as jb
from jaxbandit.experiments.identity import describe
from jaxbandit.experiments.names import ENVS, POLICIES


@pytest.fixture(scope="module")
def league():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "league.py"))


def test_it_has_every_named_policy_and_generated_problem(league):
    makers = {name: make for name, (make, _) in league["POLICIES"].items()}
    assert makers == {name: POLICIES[name] for name in POLICIES.keys() - {"sieved", "roful"}}
    generated = ENVS.keys() - {"table", "replay", "shared-context", "sphere"}
    generated.remove("ball")  # most of the policies need a finite set of arms
    problems = {name: describe(env) for name, (env, _) in league["PROBLEMS"].items()}
    assert problems == {name: describe(ENVS[name]()) for name in generated}


def test_the_runs_that_pick_a_setting_do_not_score_it(league):
    final = pd.DataFrame({("a", "a"): [2, 2, 0, 0, 0, 0], ("a", "a(x=1)"): [1, 1, 5, 6, 7, 8]})
    defaults, tuned, picked = league["held_out"](final)
    assert picked == {"a": "a(x=1)"}
    assert tuned["a"].tolist() == [5, 6, 7, 8]
    assert defaults["a"].tolist() == [0, 0, 0, 0]


@pytest.mark.slow
def test_the_table_holds_what_simulate_gives(league, tmp_path, monkeypatch, capsys):
    flags = "--problems k-armed --policies greedy --horizon 100 --replications 30 --out"
    monkeypatch.setattr(sys, "argv", ["league.py", *flags.split(), str(tmp_path)])
    league["main"]()
    output = capsys.readouterr().out
    policies = {"recommended": jb.recommended(), "greedy": jb.Greedy()}
    final = jb.simulate(jb.envs.KArmed(), policies, 100, 30).data["regret"].values[:, 10:, -1]
    ends = [stats.ttest_1samp(runs, 0).confidence_interval() for runs in final]
    cells = [f"{np.mean(x):.1f} ± {(x.high - x.low) / 2:.1f}" for x in ends]
    needs = [int(np.ceil(40 * stats.skew(runs.astype(float)) ** 2)) for runs in final]
    cells = [x + (f" †{need}" if need > 20 else "") for x, need in zip(cells, needs, strict=True)]
    assert f"| k-armed | {cells[0]} | {cells[1]} |" in output
    assert f"| {final[0].mean() / final[1].mean() - 1:+z.0%} ± " in output
