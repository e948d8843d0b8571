"""Runs that stop: the engine beside `rollout`, and what is stored after the stop."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import plan, pretend
from release_1 import ENVS

import jaxbandit as jb
from jaxbandit.engine import devices
from jaxbandit.engine.programs import precision
from jaxbandit.engine.simulation import Simulation

ENV = jb.envs.KArmed(3, theta=[0, 1, 3])


class Until(jb.Policy):
    """Plays arm 0 until its rewards add up to ±`far`, and then names arm 1 or arm 2."""

    far: float = 20.0
    faulty: float = -1.0

    def init(self, spec, horizon):
        return jnp.zeros(2)

    def select(self, state, key, actions, available=None):
        arm = jnp.where(state[1] == self.faulty, -1, 0)
        return jb.Decision(arm, stop=abs(state[0]) > self.far, answer=jnp.where(state[0] > 0, 2, 1))

    def update(self, state, arm, action, reward):
        return state + jnp.stack([reward, 1.0])


def rolled(env, policy, horizon, count):
    with jax.enable_x64(True):
        one = functools.partial(jb.rollout, env, policy, horizon, 0)
        return jax.tree.map(np.asarray, jax.jit(jax.vmap(one))(np.arange(count)))


@pytest.mark.parametrize("where", ["cpu", pytest.param("large gpu", marks=pytest.mark.slow)])
def test_a_stopping_time_is_exact_and_every_metric_keeps_its_last_value(where, monkeypatch):
    pretend(monkeypatch, where)
    total = jb.Metric("total", lambda step: step.state[0])
    both = jb.Metric("both", lambda step: step.state, final=True)
    record = ["stopping_time", "correct", "simple_regret", "arm", "action", total, both]
    data = jb.simulate(ENV, Until(40.0), 3000, 12, dtype="float64", record=record).data
    data, run = data.isel(setting=0), rolled(ENV, Until(40.0), 3000, 12)
    times, rounds = run.stopping_time[:, None], data["round"].values
    assert 0 < (times == 3000).sum() < 6
    np.testing.assert_array_equal(data["stopping_time"], np.minimum(times, rounds))
    np.testing.assert_array_equal(data["regret"], 3 * np.minimum(times, rounds))
    np.testing.assert_array_equal(data["arm"], np.where(rounds > times, -1, 0))
    np.testing.assert_array_equal(np.isnan(data["action"][..., 0]), rounds > times)
    np.testing.assert_allclose(data["total"], np.nancumsum(run.reward, 1)[:, rounds - 1])
    np.testing.assert_allclose(data["both"], run.state)
    np.testing.assert_array_equal(data["correct"][:, -1], run.answer == 2)
    np.testing.assert_array_equal(data["simple_regret"][:, -1], 3 - ENV.theta[run.answer])


@pytest.mark.slow
def test_a_job_ends_with_its_last_run_and_resumes_after_some_have_stopped():
    experiment = jb.Experiment(ENV, Until(40.0), 10**9, 8, record="stopping_time")
    hardware, (device, *_) = devices.find("cpu")
    (job,), saved, chunks = plan(experiment, hardware._replace(workers=1)), None, 0
    with precision("float64"):
        while not saved or saved["played"] < job.horizon:
            (simulation := Simulation(job, device)).compile()
            simulation.load(saved)
            simulation.advance(lambda: None)
            saved, chunks = simulation.save(), chunks + 1
    times = rolled(ENV, Until(40.0), 20000, 8).stopping_time
    assert chunks == times.max() // job.shape.rounds + 1 > times.min() // job.shape.rounds + 1
    assert (simulation.result()["stopping_time"][0] == times[:, None]).all()


@pytest.mark.slow
def test_a_fault_before_the_stop_is_reported():
    with pytest.raises(jb.SimulationError, match="chose no available arm"):
        jb.simulate(ENV, Until(5.0, faulty=2.0), 10**9, 8, record="stopping_time")


def test_a_stop_is_never_left_unmeasured_in_silence():
    with pytest.warns(UserWarning, match="add 'stopping_time' to record"):
        plan(jb.Experiment(ENV, Until()), devices.find("cpu")[0])
    with pytest.raises(jb.InputError, match="needs all its events"):
        jb.simulate(ENVS["log"](), Until())
    with pytest.raises(jb.InputError, match="cannot count"):
        jb.Experiment(ENV, Until(), 10**8, dtype="float32", record="stopping_time")


def test_an_answer_that_is_no_arm_is_an_error():
    with pytest.raises(jb.SimulationError, match="an answer that cannot be played"):
        jb.simulate(jb.envs.KArmed(2, theta=[9, 0]), Until(far=1.0), 10, 2, record="stopping_time")


class ByItsMethods(jb.Stopped):
    """It is played through `select` and `update`, with two ridges and the whole test each round."""

    def select(self, state, key, actions, available=None):
        return super().select(state, key, actions, available)


def one_stands_out(arms, **options):
    actions = np.random.default_rng(0).normal(size=(arms, 9)) / 3
    actions[1] = actions[0] = np.eye(9)[0] * 1.5  # a copy of the best arm is no rival
    return jb.envs.FixedActions(actions, theta=np.eye(9)[0], noise_sd=0.5, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env", "inner"),
    [
        (one_stands_out(60), jb.SievedGreedy([0.9, 0.95, 0.96], 50.0)),
        (one_stands_out(60, delay=2, batch=3), jb.ThompsonSampling(5.0, prior_var=2.0)),
        (one_stands_out(12), jb.OFUL(8.0)),
    ],
    ids=["rates that share runs", "a ridge of its own, and late", "few arms"],
)
def test_the_loops_test_stops_where_the_policys_own_methods_do(env, inner):
    record = ["stopping_time", "arm", "correct", "probability"]
    ours, plain = (
        jb.simulate(env, {"p": kind(inner)}, 1500, 6, record=record, keep="all").data
        for kind in (jb.Stopped, ByItsMethods)
    )
    times = ours["stopping_time"].values[..., -1]
    assert 10 < times.min() < times.max() < 1500
    for name in [*record, "regret"]:
        np.testing.assert_allclose(ours[name], plain[name], atol=1e-9, err_msg=name)


@pytest.mark.slow
def test_a_rule_keeps_its_metrics_until_it_is_stopped():
    env, rule = one_stands_out(12), jb.SievedGreedy(0.9, 8.0)
    record = ["width", "survivors", "covered", "estimation_error"]
    alone = jb.simulate(env, rule, 1000, 3, dtype="float64", record=record).data
    stopped = jb.simulate(env, jb.Stopped(rule), 1000, 3, record=[*record, "stopping_time"]).data
    for run, time in enumerate(stopped["stopping_time"].values[0, :, -1].astype(int)):
        assert 10 < time < 1000
        for name in record:
            own, whole = stopped[name].values[0, run], alone[name].values[0, run]
            np.testing.assert_allclose(own[:time], whole[:time], rtol=1e-9, err_msg=name)
            last = np.nan if name == "width" else whole[time - 1]
            np.testing.assert_allclose(own[time:], last, rtol=1e-9, err_msg=name)
