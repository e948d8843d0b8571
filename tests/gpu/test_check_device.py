"""`check-device`, with the CPU in place of a card."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from commands import cli
from problems import descendants, plan, pretend

import jaxbandit as jb
from jaxbandit.core.arrays import for_gpu
from jaxbandit.engine.fast_path import FastPath
from jaxbandit.engine.gpu.cards import CARDS
from jaxbandit.engine.planner import planned_as
from jaxbandit.experiments import check_device
from jaxbandit.experiments.names import MODELS
from jaxbandit.policies.learning import model_of
from jaxbandit.policies.rule import Rule

SMALL = "--horizon", 32, "--replications", 4


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def report():
    return json.loads(Path("jaxbandit-device.json").read_text())


@pytest.mark.slow
def test_its_cases_have_every_model_and_take_every_path_on_a_node_of_eight_cards():
    jobs = []
    for case in check_device.all_cases().values():
        with planned_as(large=case.large):
            jobs += plan(case.experiments(2000, 200)["float64"], CARDS["a100"].hardware(8))
    ours = descendants(FastPath)
    # The kernels' paths are the CPU's alone, and a mixture's only hands on the ridge's.
    wanted = {x.__name__ for x in ours} - {"Lanes", "EachPart"}
    assert {"Merged", "Lookahead", *wanted} <= set(check_device.paths(jobs))
    rules = (x.policy for job in jobs for x in job.settings if isinstance(x.policy, Rule))
    assert set(MODELS.values()) <= {type(model_of(rule)) for rule in rules}
    assert {3, 24} <= {job.spec.dim for job in jobs if job.spec.continuous}


@pytest.mark.slow
def test_the_cases_with_a_tolerance_or_a_stop_pass(monkeypatch):
    """`engine/test_covering_set.py` runs what the others have, on the same paths."""
    pretend(monkeypatch, "small gpu")
    monkeypatch.setenv("JAXBANDIT_XLA_DEFAULTS", "1")
    cases = check_device.all_cases()
    best = cases["best arm"]._replace(policies=cases["best arm"].policies["lingape"])
    chosen = {"large ball": cases["large ball"], "best arm": best}
    monkeypatch.setattr(check_device, "all_cases", lambda: chosen)
    cli("check-device", "--case=all", *SMALL)
    assert [(row["case"], row["agrees"]) for row in report()["rows"]] == [(x, True) for x in chosen]


@pytest.mark.slow
def test_it_tries_both_sets_of_options_and_resumes(monkeypatch):
    pretend(monkeypatch, "small gpu")
    rates = jb.SievedGreedy(np.linspace(0, 1, 5))
    case = check_device.Case(jb.envs.SharedContext(4, 3), rates, large=True, resumed=True)
    monkeypatch.setattr(check_device, "all_cases", lambda: {"rates": case})
    command = "check-device", "--case", "rates", "--replications", 2
    printed = cli(*command).stdout
    assert (printed.count("ours"), printed.count("XLA's"), printed.count("True")) == (2, 2, 4)
    assert "kernels_a_round" in printed
    assert f"jax {jax.__version__}" in printed
    assert [(x["paths"], x["resumes"]) for x in report()["rows"]] == [
        (["Bundled", "Lookahead"], True)
    ] * 4
    assert report()["packages"]["jax"] == jax.__version__
    assert report()["stopped_in"] is None

    monkeypatch.setenv("JAXBANDIT_XLA_DEFAULTS", "1")
    resumed = check_device._resumed
    monkeypatch.setattr(check_device, "_resumed", lambda *x: np.nextafter(resumed(*x), np.inf))
    assert "ours" not in cli(*command, status=1).stdout
    assert [(x["same_runs"], x["agrees"]) for x in report()["rows"]] == [(1, False)] * 2


@pytest.mark.slow
def test_it_fails_if_a_path_of_the_gpu_computes_a_wrong_result(monkeypatch):
    pretend(monkeypatch, "small gpu")
    monkeypatch.setenv("JAXBANDIT_XLA_DEFAULTS", "1")

    def case(worth):
        return check_device.Case(jb.envs.SharedContext(4, 3), jb.Roful(worth))

    cases = {
        "right": case(lambda view: view.mean),
        "wrong": case(lambda view: -view.mean if for_gpu() else view.mean),
    }
    monkeypatch.setattr(check_device, "all_cases", lambda: cases)
    assert "in: wrong." in cli("check-device", "--case=all", *SMALL, status=1).stderr
    assert [row["agrees"] for row in report()["rows"]] == [True, True, False, False]


def test_a_difference_an_error_and_a_crash_all_reach_the_file(monkeypatch):
    same, off = np.ones((4, 6)), np.full((4, 6), 1.01)
    finals = [same, off, same, RuntimeError("no kernel image"), same, same, same, same]

    def timed(*_):
        if isinstance(final := finals.pop(0), BaseException):
            raise final
        return final, 1.0

    monkeypatch.setattr(check_device, "_timed", timed)
    said = cli("check-device", "--device=cpu", *SMALL, status=1).stderr
    assert "differ from the CPU's, or are missing, in: scenario-1. The first" in said
    assert [row["agrees"] for row in report()["rows"]] == [False, False, True, True]
    assert "no kernel image" in report()["rows"][1]["error"]
    finals += [same, same, KeyboardInterrupt()]
    cli("check-device", "--device=cpu", *SMALL, status=130)
    assert (report()["stopped_in"], len(report()["rows"])) == ("scenario-1", 1)


def test_it_leaves_a_users_file_alone():
    Path("notes").write_text("mine")
    assert "--out" in cli("check-device", "--device=cpu", "--out=notes", status=2).stderr
    assert Path("notes").read_text() == "mine"


def test_an_unknown_case_is_refused_with_the_known_ones():
    said = cli("check-device", "--device=cpu", "--case", "laso", status=2).stderr
    assert "Did you mean 'lasso'?" in said
    assert not Path("jaxbandit-device.json").exists()
