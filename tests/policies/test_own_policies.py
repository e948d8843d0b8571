"""A user's `Policy` can keep any state, which metrics read and the planner measures."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_parts import Doubling, Restless
from problems import compilations, plan

import jaxbandit as jb
from jaxbandit.engine.batch import Batcher, OneByOne
from jaxbandit.engine.devices import Hardware
from jaxbandit.engine.simulation import Simulation
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.policies.protocol import decision_of, first_state

CPU = Hardware("cpu", 2, 8 << 30, "two cores")
RECORD = [
    jb.Metric("seen", lambda step: step.state["seen"]),
    jb.Metric("plays", lambda step: step.state["plays"], vector=True),
    jb.Metric("rewards", lambda step: step.state["rewards"], final=True),
    "reward",
    "arm",
]


def asked(replications=2, arms=(3, 4)):
    env = jb.envs.Sphere(list(arms), 2, delay=1, batch=4)
    return jb.Experiment(
        env, {"own": Restless(), "ts": jb.ThompsonSampling()}, 18, replications, record=RECORD
    )


@pytest.mark.slow
def test_metrics_read_a_state_that_select_and_late_rewards_both_change(tmp_path):
    results = jb.run(asked(), tmp_path)
    own, other = (results.select(policy=name).data for name in ("own", "ts"))
    assert own["plays"].dims[2:] == ("round", "plays_index")
    np.testing.assert_array_equal(own["seen"][0, 0], np.maximum(np.arange(1, 19) // 4 * 4 - 1, 0))
    counts = (own["arm"].values[..., None] == np.arange(4)).cumsum(2).astype(float)
    counts[0, ..., 3] = np.nan  # the first problem has three arms
    np.testing.assert_array_equal(own["plays"], counts)
    np.testing.assert_array_equal(own["rewards"][..., :15], own["reward"][..., :15])
    assert all(other[name].isnull().all() for name in ("seen", "plays", "rewards"))

    results.save(tmp_path / "copy")
    for kept in (
        jb.load(tmp_path / "copy"),
        jb.merge([results]),
        pickle.loads(pickle.dumps(results)),
    ):
        np.testing.assert_array_equal(kept.data["plays"], results.data["plays"])
    assert jb.report(tmp_path).status.complete


@pytest.mark.slow
def test_a_state_with_a_key_survives_a_checkpoint_and_horizons_merge(tmp_path, monkeypatch):
    experiment = jb.Experiment(jb.envs.KArmed(3), Restless(), 1100, 2)
    whole, advance = jb.run(experiment, tmp_path / "whole"), Simulation.advance

    def interrupted(self, poll):
        if self.played:
            raise KeyboardInterrupt
        advance(self, poll)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Simulation, "advance", interrupted)
        jb.run(experiment, tmp_path / "cut", checkpoint_seconds=0)
    assert jb.status(tmp_path / "cut").checkpoints
    assert jb.run(experiment, tmp_path / "cut").data["regret"].equals(whole.data["regret"])
    short = jb.run(dataclasses.replace(experiment, horizon=9), tmp_path / "short")
    assert jb.merge([short, whole]).summary()["horizon"].tolist() == [9, 1100]


class Plain(jb.Policy):
    size: int = 1

    def init(self, spec, horizon):
        return jnp.zeros(self.size) + horizon.astype(float)

    def select(self, state, key, actions, available=None):
        return jax.lax.cond(state[0] > 0, lambda: 0, lambda: 1)

    def update(self, state, arm, action, reward):
        return state + reward


def test_a_horizon_that_sizes_nothing_compiles_nothing():
    jb.simulate(jb.envs.KArmed(3), Plain(), 10, 2)
    with compilations() as compiled:
        jb.simulate(jb.envs.KArmed(3), Plain(), 20, 2)
    assert not compiled


def test_memory_is_planned_from_the_real_state():
    (job, _) = plan(jb.Experiment(jb.envs.Sphere(10, 50_000), Plain(50_000), 1000, 8), CPU)[:2]
    assert job.shape.memory < 200e6
    large, small = Plain(250_000), jb.OFUL()
    jobs = plan(jb.Experiment(jb.envs.KArmed(3), {"large": large, "small": small}, 100, 500), CPU)
    most = {job.settings[0].name: job.shape for job in jobs}
    assert most["large"].replications * 1e6 < most["large"].memory < 100e6
    assert most["small"].width >= 16
    with pytest.raises(jb.InputError, match="size of the policy's state"):
        plan(jb.Experiment(jb.envs.KArmed(3), Plain(2**30)), CPU)


def test_a_costly_branch_is_run_only_when_it_is_taken():
    taken = []

    class Watched(Doubling):
        def update(self, state, arm, action, reward):
            def rare():
                jax.debug.callback(lambda seen: taken.append(int(seen)), state[0])
                return jax.lax.fori_loop(0, 9, lambda _, x: jnp.tanh(x), state[2])

            return state[0] + 1, state[1], jax.lax.cond(state[0] == 7, rare, lambda: state[2])

    jb.simulate(jb.envs.KArmed(3), Watched(), 30, 5)
    assert taken == [7] * 5
    policies = {"costly": Doubling(), "cheap": Plain(), "ours": jb.SievedGreedy()}
    jobs = plan(jb.Experiment(jb.envs.Sphere(3000, 2), policies), CPU)
    tilers = {entry.name: entry.batcher for job in jobs for entry in job.settings}
    assert tilers == {"costly": OneByOne(), "cheap": Batcher(), "ours": Batcher()}


@pytest.mark.parametrize(
    ("chosen", "cause"),
    [
        (lambda state: (0, state), r"jb\.Decision\(arm, state\)"),
        (lambda state: jb.Decision(0, state[:0]), "must keep its structure"),
    ],
)
def test_a_wrong_decision_is_refused(chosen, cause):
    class Wrong(Plain):
        def select(self, state, key, actions, available=None):
            return chosen(state)

    with pytest.raises(jb.InputError, match=cause):
        jb.simulate(jb.envs.KArmed(3), Wrong(), 5, 1)


def test_a_metric_that_fits_no_policys_state_is_refused():
    typo = jb.Metric("typo", lambda step: step.state["play"])
    with pytest.raises(
        jb.InputError, match=r"fails on the state of every policy: KeyError\('play'"
    ):
        jb.simulate(jb.envs.KArmed(3), Restless(), 5, 1, record=typo)


@pytest.mark.parametrize("measure", [lambda step: step.state[1], lambda step: [*step.state][1]])
def test_a_rules_state_does_not_answer_for_another_policys_tuple(measure):
    with pytest.raises(jb.InputError, match="fails on the state of every policy"):
        jb.simulate(jb.envs.KArmed(3), jb.Greedy(), 5, 1, record=jb.Metric("second", measure))


def test_a_vectors_axis_cannot_be_another_metrics_name():
    other = jb.Metric("means_index", lambda step: step.arm)
    means = jb.Metric("means", lambda step: step.means, final=True)
    with pytest.raises(jb.InputError, match="already use the name 'means_index'"):
        jb.simulate(jb.envs.KArmed(3), jb.Greedy(), 5, 1, record=[other, means])


def test_inits_third_argument_gets_the_key_unless_it_has_a_default():
    class Renamed(Restless):
        def init(self, spec, horizon, rng):
            return super().init(spec, horizon, rng)

    class Older(Restless):
        def init(self, spec, horizon, key=7):
            return key

    spec, key = jb.envs.KArmed(3).spec, jax.random.key(4)
    assert first_state(Renamed(), spec, 5, key)["key"] == key
    assert first_state(Older(), spec, 5, key) == 7


def test_nan_is_no_arm():
    assert [decision_of(jnp.float32(x), None, 3).arm for x in (2, np.nan)] == [2, -1]


def test_a_typo_is_refused_also_beside_a_policy_to_which_the_metric_does_not_apply():
    typo = jb.Metric("typo", lambda step: step.view.mean[0] + step.state.posterior.meen)
    with pytest.raises(jb.InputError, match="meen"):
        jb.simulate(jb.envs.KArmed(3), {"own": Restless(), "rule": jb.Greedy()}, 5, 1, record=typo)


def test_the_horizon_can_end_a_slice():
    class Sliced(Restless):
        def init(self, spec, horizon, key):
            return super().init(spec, 1, key) | {"rewards": jnp.zeros(99)[:horizon]}

    kept = jb.Metric("kept", lambda step: step.state["rewards"], final=True)
    design = Prepared(jb.Experiment(jb.envs.KArmed(3), Sliced(), 7, 1, record=kept))
    assert design.lengths == {"kept": 7}


@pytest.mark.parametrize("policy", [jb.SquareCB(), jb.Sieved(jb.SquareCB()), jb.LinMED()])
def test_a_rule_that_draws_its_arm_makes_no_choice_from_a_spoilt_estimate(policy):
    actions, key = jnp.eye(3), jax.random.key(0)
    state = policy.init(jb.envs.Spec(num_arms=3, dim=3, norm=1), 10)
    state = jax.jit(policy.update)(state, 0, actions[0], jnp.nan)
    assert jax.jit(policy.select)(state, key, actions) == -1
