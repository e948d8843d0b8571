"""The theory against simulation, and the command that reports it."""

import math
import runpy
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from commands import cli
from matplotlib.image import imread

import jaxbandit as jb
from jaxbandit.policies.rule import resolved
from jaxbandit.theory.diagnosis.guarantees import guarantee
from jaxbandit.theory.diagnosis.traces import Trace

ENV, T = jb.envs.SharedContext(3, 2, norm=3.0), 500
FILES = ["bounds.png", "diagnosis.csv", "diagnostics.png", "round.png"]
PROVED = ["sg(alpha=0.2)", "sg(alpha=0.8)", "oful(radius=20)", "ts"]


def pessimist(view):
    return view.lower


def rows(diagnosis):
    return diagnosis.table.set_index(["setting", "quantity"]).sort_index()


@pytest.fixture(scope="module")
def diagnosis():
    policies = {
        "sg": jb.SievedGreedy(alpha=[0.2, 0.8]),
        "oful": jb.OFUL(radius=[20, 0.5]),
        "ts": jb.ThompsonSampling(),
        "=$low^$": jb.Roful(pessimist),
    }
    return jb.diagnose(ENV, policies, T, replications=40)


@pytest.mark.slow
def test_the_capped_uncertainty_never_passes_its_bound(diagnosis):
    data = diagnosis.results.data
    bound = 12 * np.log1p(data["round"] * 9 / 6)
    assert (data["uncertainty"] <= bound).all()
    assert (data["uncertainty"] > bound / 3).any()
    assert (data["uncapped_uncertainty"] > data["uncertainty"]).all()
    row = rows(diagnosis).loc["ts", "uncertainty"]
    assert (row["reference"], row["holds"]) == (pytest.approx(float(bound[-1])), "yes")


@pytest.mark.slow
@pytest.mark.parametrize(("setting", "least"), [*zip(PROVED, (0.04, 0.64, 1), strict=False)])
def test_optimism_is_at_least_what_is_proved(diagnosis, setting, least):
    table = rows(diagnosis).loc[setting]
    assert table.loc["optimism", "reference"] == pytest.approx(least)
    assert table.loc["optimism", "estimate"] >= table.loc["lowest optimism", "estimate"] >= least
    assert table.loc["optimism in probability", "estimate"] == pytest.approx(least)
    assert table.loc["gain rate", "estimate"] >= least / 2


@pytest.mark.slow
def test_bayesian_thompson_sampling_has_p_near_1(diagnosis):
    table = rows(diagnosis).loc["ts"]
    found, se = table.loc["optimism", ["estimate", "se"]]
    assert abs(found - 1) < 4 * se < 0.05
    assert table.loc["optimism in probability", "estimate"] == pytest.approx(0.5, abs=0.05)


@pytest.mark.slow
def test_regret_is_under_each_bound_that_applies(diagnosis):
    table = rows(diagnosis)
    for setting in PROVED:
        assert "no" not in table.loc[setting, "holds"].tolist()
        for kind in ("paper", "gap", "estimated"):
            row = table.loc[setting, f"regret, {kind} bound"]
            assert 0 < row["estimate"] < row["reference"] < math.inf
    expected = jb.theory.sieved_bound(ENV.spec, T, 0.2).gap_independent()
    assert table.loc[(PROVED[0], "regret, paper bound"), "reference"] == pytest.approx(expected)


@pytest.mark.slow
def test_a_small_radius_breaks_coverage(diagnosis):
    table = rows(diagnosis).loc["oful(radius=0.5)"]
    assert table.loc["confidence bounds hold", "estimate"] < 0.3
    assert table.loc["confidence bounds hold", "holds"] == "no"
    assert table.loc[["regret, paper bound", "regret, estimated bound"], "reference"].isna().all()


@pytest.mark.slow
def test_a_pessimist_shows_no_optimism(diagnosis):
    table = rows(diagnosis).loc["=$low^$"]
    assert table.loc["reasonable", "holds"] == "yes"
    for quantity in ("optimism", "lowest optimism", "optimism in probability"):
        assert table.loc[quantity, ["estimate", "holds"]].tolist() == [0, "no"]
    assert table.loc["regret, estimated bound", "note"] == "none: there is no optimism"
    assert table.loc["expansion growth", "estimate"] > 0.9


@pytest.mark.slow
def test_saving(diagnosis, tmp_path):
    assert sorted(path.name for path in diagnosis.save(tmp_path)) == FILES
    saved = pd.read_csv(tmp_path / "diagnosis.csv")
    np.testing.assert_allclose(saved["estimate"], diagnosis.table["estimate"])
    assert saved["setting"].iloc[-1] == "'=$low^$"
    assert all(imread(path).std() > 0.05 for path in tmp_path.glob("*.png"))
    assert "\n=$low^$\n  uncertainty " in repr(diagnosis)


def test_misses_may_be_early_but_not_late():
    rounds = np.array([1, 2, 10, 100, 1000])

    def rare(misses):
        counts = np.tile(rounds, (20, 1))
        counts[: len(misses)] -= np.array(misses)
        return Trace({"regret": counts, "covered": counts}, rounds).rarely_fails("covered")

    assert rare([[1, 1, 1, 1, 1]] * 20)
    assert rare([[0, 1, 1, 1, 1]] * 3)
    assert not rare([[0, 1, 1, 1, 1]] * 15)
    assert not rare([[0, 0, 0, 0, 1]] * 2)


def sphere(**options):
    return jb.envs.Sphere(3, 2, **options)


@pytest.mark.parametrize(
    ("policy", "env", "note"),
    [
        (jb.Sieved(jb.ThompsonSampling()), sphere(availability=0.5), "Section 6.5"),
        (jb.OFUL(radius="eta"), ENV, "Section 6.1"),
        (jb.OFUL(radius="rho_double_prime"), sphere(), "Section 6.1"),
        (jb.OFUL(radius="rho_double_prime"), sphere(theta=[1, 0]), "radius is below"),
        (jb.OFUL(radius="logdet"), sphere(), "changes during a run"),
        (jb.OFUL(), sphere(delay=1), "delayed"),
        (jb.OFUL(), sphere(batch=2), "batched"),
        (jb.OFUL(noise_sd=0.5), sphere(), "sub-Gaussian"),
        (jb.OFUL(), sphere(noise="heavy-tailed"), "sub-Gaussian"),
        (jb.OFUL(), sphere(theta_var=4.0), "tail bound"),
        (jb.ThompsonSampling(), sphere(), "Section 6.2"),
        (jb.ThompsonSampling(), sphere(theta=[1, 0]), "Section 6.3"),
        (jb.ThompsonSampling(), sphere(theta_mean=1.0), "Section 6.3"),
        (jb.ThompsonSampling(), sphere(noise="bounded"), "Section 6.3"),
        (jb.ThompsonSampling(prior_var=0.5), sphere(), "Section 6.3"),
        (jb.SievedGreedy(alpha=0), sphere(), "p is 0"),
        (jb.Greedy(), sphere(), "no p"),
    ],
)
def test_which_bound_applies(policy, env, note):
    policy = resolved(policy, env.spec, T)
    found = guarantee(policy, env, T, "rho")
    assert note in found.note
    assert (found.bound(T) is not None) == note.startswith("Section")
    assert guarantee(policy, env, T, "rho", "a reason").bound(T) is None


def test_inflated_sampling_gets_its_own_bound():
    policy = resolved(jb.ThompsonSampling("eta"), ENV.spec, T)
    found = guarantee(policy, ENV, T, "eta").bound(T)
    expected = jb.theory.inflated_ts_bound(ENV.spec, T, "eta", radius="eta")
    assert found.gap_independent() == pytest.approx(expected.gap_independent())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "either an experiment file or --env"),
        (("x.toml", "--env", "sphere"), "either an experiment file or --env"),
        (("x.toml", "--label", "y"), "--label needs --env"),
        (("--env", "scenario-3"), "Unknown environment"),
        (("--env", "sphere", "--delta", 0), "delta must be"),
        (("--env", "sphere", "--omega", 2), "omega must be"),
        (("--env", "sphere", "--radius", "1,2"), "radius must be"),
        (("--env", "sphere", "--replications", 0), "replications must be"),
    ],
)
def test_bad_flags(arguments, message, tmp_path):
    assert message in cli("diagnose", *arguments, "--out", tmp_path / "out", status=2).stderr
    assert not (tmp_path / "out").exists()


def test_one_environment_at_a_time():
    with pytest.raises(jb.InputError, match="once for each"):
        jb.diagnose(jb.envs.Sphere(dim=[2, 3]))


@pytest.mark.slow
def test_p_near_1_is_no_artefact_of_a_wide_radius():
    policies = {"ts": jb.ThompsonSampling([1, 0.3])}
    table = rows(jb.diagnose(ENV, policies, T, replications=400, radius=2.0))
    found, se = table.loc[("ts(inflation=1)", "optimism"), ["estimate", "se"]]
    assert abs(found - 1) < 4 * se < 0.2
    found, se = table.loc[("ts(inflation=0.3)", "optimism"), ["estimate", "se"]]
    assert abs(found - 1) > 4 * se


@pytest.mark.slow
def test_fixed_actions_and_a_policy_that_ranks_nothing(tmp_path):
    class First(jb.Policy):
        def init(self, spec, horizon):
            return jnp.zeros(())

        def select(self, state, key, actions, available=None):
            return jnp.int32(0)

        def update(self, state, arm, action, reward):
            return state

    found = jb.diagnose(jb.envs.KArmed(4), {"ts": jb.ThompsonSampling(), "first": First()}, 300)
    table = rows(found)
    assert table.loc[("", "entropy of best arm"), "estimate"] == pytest.approx(math.log(4), 1e-3)
    row = table.loc["ts", "gamma uncertainty"]
    assert row["reference"] == pytest.approx(4 * math.log(4), 1e-3)  # 2(σ² + λa²)H
    assert row["reference"] / 4 < row["estimate"]
    assert row["holds"] == "yes"
    assert table.loc["first"].index.tolist() == ["regret"]
    assert len(found.save(tmp_path)) == 4


@pytest.mark.long
def test_the_polylog_bound_on_the_near_optimal_groups():
    env = jb.envs.KArmed(3, theta=[0.0, 1.0, 0.2])
    found = jb.diagnose(env, {"oful": jb.OFUL()}, 20_000, 4)
    table, spec = rows(found), env.spec
    assert table.loc[("", "near-optimal groups"), "note"] == "1, of 3"
    # The best arm has most of the pulls, so t‖Σ‖ is near 1 there, and far above on the others.
    assert 1 < table.loc[("oful", "expansion"), "estimate"] < 1.2
    constants = jb.theory.expansion_constants(spec, 20_000, delta=0.4, upsilon=1, psi=0)
    bound = jb.theory.oful_bound(spec, 20_000)
    expected = jb.theory.polylog_bound(
        spec, bound, constants, delta=0.4, gap_probability=0, margin=0
    )
    row = table.loc["oful", "regret, polylog bound"]
    assert row["estimate"] < row["reference"] == pytest.approx(expected)


@pytest.mark.long
def test_the_command_on_scenario_1(tmp_path):
    printed = cli("diagnose", "--env", "scenario-1", "--replications", 8, "--out", tmp_path).stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == [".jaxbandit", *FILES]
    table = pd.read_csv(tmp_path / "diagnosis.csv").set_index(["setting", "quantity"]).sort_index()
    assert "no" not in table["holds"].tolist()
    assert table.loc[("oful", "regret, paper bound"), "reference"] == pytest.approx(2.389e6, 1e-3)
    assert all(f"\n{name}\n" in printed for name in ("greedy", "sg", "oful", "ts"))


@pytest.mark.slow
def test_the_command_on_a_file_with_one_replication(tmp_path):
    file = tmp_path / "delays.toml"
    file.write_text(
        "horizon = 50\nreplications = 1\n[policies.oful]\n"
        "[envs.'../up']\ntype = 'sphere'\nnum_arms = 30\ndim = 2\navailability = 0.8\n"
        "delay = [0, 3]\n"
    )
    printed = cli("diagnose", file, "--out", tmp_path / "out", "--horizon", 1).stdout
    prompt, delayed = (pd.read_csv(x / FILES[1]) for x in sorted((tmp_path / "out").iterdir()))
    assert "Section 6.1" in prompt["note"].tolist()
    assert "none: rewards are delayed or batched" in delayed["note"].tolist()
    assert prompt["se"].isna().all()
    assert "../up(delay=3)" in printed


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The log is not uniform", "ignore:Replay")
def test_a_table_has_no_bound_and_a_log_no_diagnostics(tmp_path):
    x = np.random.default_rng(0).normal(size=200)
    table = pd.DataFrame({"x": x, "kind": np.where(abs(x) > 1, "far", "near")})
    table.to_csv(tmp_path / "rows.csv", index=False)
    flags = "--label", "kind", "--replications", 2, "--out", tmp_path
    printed = cli("diagnose", "--env", tmp_path / "rows.csv", *flags).stdout
    # The paper's bound for the sieve, OFUL and TS, and the Bayesian one for the first two.
    assert printed.count("none: the means are not linear") == 5

    log = jb.envs.Replay(table.assign(paid=x > 0), "kind", "paid", quiet=True)
    with pytest.raises(jb.InputError, match="replayed log"):
        jb.diagnose(log)
    assert jb.simulate(log, jb.OFUL(), 20, 2, record=["covered"]).data["covered"].isnull().all()


@pytest.mark.slow
def test_the_margin_example(tmp_path, monkeypatch, capsys):
    arguments = ["--horizon", "3162", "--replications", "4", "--out", str(tmp_path / "m.png")]
    monkeypatch.setattr(sys, "argv", ["margin.py", *arguments])
    runpy.run_path(str(Path(__file__).parents[2] / "examples/margin.py"), run_name="__main__")
    lines = [line.split()[:2] for line in capsys.readouterr().out.splitlines()[1:]]
    assert lines == [["OFUL", "1000"], ["OFUL", "3162"], ["TS", "1000"], ["TS", "3162"]]
    assert imread(tmp_path / "m.png").std() > 0.05
