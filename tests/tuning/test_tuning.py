import importlib
import re

import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from commands import cli
from problems import settings

import jaxbandit as jb
from jaxbandit.core.component import parameters
from jaxbandit.engine import programs

tuning = importlib.import_module("jaxbandit.experiments.tune")
ENV = jb.envs.KArmed(3)
SMALL = {"horizon": 200, "replications": 32}
# Arm i costs i/100, so a policy that plays the arm nearest to 100·x has the regret x.
RULER = jb.envs.KArmed(101, theta=-np.arange(101) / 100)


def bowl(view, x, y):
    loss = 0.1 + 0.05 * ((x - 2) ** 2 + (y + 1) ** 2)
    return -abs(jnp.arange(101.0) - 100 * loss)


@pytest.fixture
def experiments(monkeypatch):
    """Every experiment that `tune` runs."""
    seen, run = [], tuning.in_memory
    monkeypatch.setattr(
        tuning, "in_memory", lambda x, *rest: seen.append(x.experiment) or run(x, *rest)
    )
    return seen


def tune_bowl(over, **options):
    policy = jb.Roful(bowl, params={"x": 0.0, "y": 1.0})
    return jb.tune(RULER, policy, over, 1, 1, step_replications=1, **options)


@pytest.mark.parametrize("optimizer", [None, optax.sgd(1.0, momentum=0.5)])
def test_finds_the_bottom_of_a_terraced_bowl(optimizer):
    tuned = tune_bowl(["x", "y"], optimizer=optimizer)
    assert tuned.values == pytest.approx({"x": 2, "y": -1}, abs=0.25)
    assert tuned.policy.params == tuned.values
    assert tuned.results.summary()["regret_mean"].tolist() == pytest.approx([0.5, 0.1])
    assert tuned.history.loc[0, ["x", "y"]].tolist() == [0, 1]


def test_the_optimizer_makes_the_steps():
    assert tune_bowl(["x", "y"], optimizer=optax.sgd(0.0), steps=2).values == {"x": 0, "y": 1}


def test_no_candidate_leaves_its_range(experiments):
    tuned = tune_bowl({"x": (-1, 1), "y": (-3, 0)})
    tried = pd.DataFrame(x.params for step in experiments[:-1] for x in step.policies.values())
    assert tried["x"].between(-1, 1).all()
    assert tried["y"].between(-3, 0).all()
    assert tuned.values == pytest.approx({"x": 1, "y": -1}, abs=0.25)


@pytest.mark.slow
def test_the_report_is_from_draws_that_the_search_never_saw(experiments):
    tuned = jb.tune(ENV, jb.OFUL(), "radius", **SMALL, seed=7, steps=12)
    seeds = [experiment.seed for experiment in experiments]
    assert len(set(seeds)) == len(seeds) == 13
    again = jb.simulate(ENV, {"start": jb.OFUL(), "tuned": tuned.policy}, **SMALL, seed=seeds[-1])
    np.testing.assert_array_equal(tuned.results.data["regret"], again.data["regret"])
    assert seeds[-1] == 7
    assert tuned.results.compare("tuned", "start").high < 0
    assert jb.tune(ENV, jb.OFUL(), "radius", **SMALL, seed=7, steps=12).values == tuned.values


def test_further_steps_compile_nothing(monkeypatch):
    jb.tune(ENV, jb.OFUL(), "radius", **SMALL, steps=1)
    monkeypatch.setattr(programs, "Executable", lambda *_: pytest.fail("compiled again"))
    assert len(jb.tune(ENV, jb.OFUL(), "radius", **SMALL, steps=5).history) == 5


@pytest.mark.slow
def test_nested_parameters_share_one_dtype_and_the_rest_is_kept(experiments):
    policy = jb.Sieved(jb.OFUL(2.0), alpha=1.0, radius="eta")
    assert settings(jb.Experiment(ENV, policy, 200))[0].dtype == "float32"
    over = {"alpha": None, "inner_radius": None, "prior_var": (0.1, 1e5)}
    tuned = jb.tune(ENV, policy, over, **SMALL, steps=2)
    assert {setting.dtype for x in experiments for setting in settings(x)} == {"float64"}
    assert parameters(tuned.policy) == tuned.values | {"radius": "eta"}
    assert 0 < tuned.values["alpha"] < 1
    assert (policy.alpha, policy.inner.radius, policy.prior_var) == (1, 2, None)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"over": ["radios"]}, "Did you mean 'radius'"),
        ({"over": []}, "at least one parameter"),
        ({"policy": jb.IDS(), "over": ["samples"]}, "no continuous parameter 'samples'"),
        ({"policy": jb.OFUL("logdet")}, "Give the policy a number"),
        ({"policy": jb.OFUL(0.0)}, "cannot start at 0"),
        ({"policy": jb.OFUL([1, 2])}, "one value for each parameter"),
        ({"env": {"a": ENV}}, "one environment"),
        ({"env": jb.envs.Recorded(np.ones((2, 1, 1)), [1], [0, 0])}, "none can be held out"),
        ({"over": {"radius": (2, 1)}}, "low < high"),
        ({"over": {"radius": 2}}, "low < high"),
        ({"over": {"radius": (-1, 1)}}, "range of radius must be a finite number >= 0"),
        ({"steps": 0}, "steps must be"),
        ({"optimizer": "adam"}, "optax optimiser"),
        ({"optimizer": optax.polyak_sgd()}, "only gradients"),
    ],
)
def test_bad_requests_are_refused_before_any_run(changed, message, experiments):
    with pytest.raises(jb.InputError, match=message):
        jb.tune(**{"env": ENV, "policy": jb.OFUL(), "over": ["radius"]} | changed)
    assert not experiments


def printed(output, row, column):
    lines = [line.split() for line in output.splitlines()]
    return float(next(line for line in lines if line[0] == row)[lines[0].index(column)])


@pytest.mark.parametrize("metric", [None, "simple_regret"])
def test_the_command_prints_what_the_function_finds(metric):
    flags = "--env k-armed --policy oful --over radius=1:4 --horizon 200 --replications 32"
    flags += f" --metric {metric}" * bool(metric)
    output = cli("tune", *flags.split(), "--steps", 3, "--seed", 5).stdout
    search = {"steps": 3, "seed": 5, "metric": metric}
    tuned = jb.tune(jb.envs.KArmed(), jb.OFUL(), {"radius": (1, 4)}, **SMALL, **search)
    assert printed(output, "tuned", "radius") == pytest.approx(tuned.values["radius"], rel=1e-3)
    difference = float(re.search(r"tuned - start: (\S+)", output)[1])
    change = tuned.results.compare("tuned", "start", metric=metric)
    assert difference == pytest.approx(change.difference, rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--over radius=1", "NAME=LOW:HIGH"), ("--policy ts", "inflation"), ("--policy ful", "oful")],
)
def test_the_command_refuses_bad_flags(flags, message):
    assert message in cli("tune", "--env", "k-armed", *flags.split(), status=2).stderr


@pytest.mark.long
def test_from_the_papers_defaults_in_scenario_1():
    sizes = "--step-replications", 8, "--replications", 50
    output = cli("tune", "--env", "scenario-1", *sizes).stdout
    assert printed(output, "start", "regret_mean") > 800
    assert printed(output, "tuned", "regret_mean") < 620


@pytest.mark.slow
def test_further_steps_trace_a_users_code_no_more():
    def calls(steps):
        def counted(view, x):
            seen.append(x)
            return view.mean * x

        seen = []
        jb.tune(ENV, jb.Roful(counted, params={"x": 1.0}), "x", 2, 1, steps=steps)
        return len(seen)

    calls(2)  # new code is traced twice
    assert 0 < calls(6) <= calls(2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*did not stop")
def test_it_can_shorten_a_stopping_time():
    env, policy = jb.envs.KArmed(3, theta=[0, 1, 2]), jb.Stopped(jb.SievedGreedy(0.2, 12.0))
    tuned = jb.tune(env, policy, ["alpha"], 2000, 32, metric="stopping_time", steps=8)
    assert tuned.results.compare("tuned", "start", metric="stopping_time").high < 0
    start, end = tuned.results.summary()["unstopped"]
    assert start > end
    assert {"stopping_time_mean", "unstopped"} <= set(tuned.history)


@pytest.mark.slow
def test_it_warns_if_the_tuned_policy_does_not_stop():
    env, policy = jb.envs.KArmed(3, theta=[0, 1, 2]), jb.Stopped(jb.SievedGreedy(0.2, 12.0))
    with pytest.warns(UserWarning, match="4 of the tuned policy's 4 held-out runs did not stop"):
        tuned = jb.tune(env, policy, ["alpha"], 2, 4, steps=1, step_replications=2)
    assert tuned.history["unstopped"].tolist() == [4]


@pytest.mark.slow
def test_runs_that_do_not_stop_get_no_advice_that_was_followed():
    env, sizes = jb.envs.KArmed(2, theta=[0, 0.1]), {"steps": 1, "step_replications": 4}
    with pytest.warns(UserWarning, match="did not stop. Use a horizon at which"):
        jb.tune(env, jb.Stopped(jb.OFUL(3.0)), "radius", 30, 4, metric="stopping_time", **sizes)
