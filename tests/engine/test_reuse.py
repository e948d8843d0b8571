"""What a second call in one process does not do again."""

import sys

import jax
import numpy as np
import pytest
from commands import python
from problems import compilations

import jaxbandit as jb
from jaxbandit.engine import tracing
from jaxbandit.experiments.prepared import Prepared

ENV = jb.envs.SharedContext(3, 2)


def regret(horizon=100, replications=20, rates=(0.2, 0.5, 0.8)):
    policies = {"sg": jb.SievedGreedy(list(rates)), "ts": jb.ThompsonSampling()}
    policies["in JAX"] = jb.Sieved(jb.ThompsonSampling(), list(rates))
    results = jb.simulate(ENV, policies, horizon, replications, dtype="float32")
    return results.data["regret"].sel(setting=["sg(alpha=0.5)", "ts"], round=100).values


@pytest.mark.slow
def test_a_longer_horizon_more_replications_or_more_rates_neither_trace_nor_compile(monkeypatch):
    first, traces, make_jaxpr = regret(), [], jax.make_jaxpr
    monkeypatch.setattr(jax, "make_jaxpr", lambda *x, **k: traces.append(x) or make_jaxpr(*x, **k))
    with compilations() as compiled:
        assert np.array_equal(regret(horizon=700)[1], first[1])  # ρ grows with the horizon
        assert np.array_equal(regret(replications=45)[:, :20], first)
        assert np.array_equal(regret(rates=np.linspace(0, 1, 11)), first)
    assert compiled == traces == []


def test_what_tracing_adds_to_our_classes_is_not_taken_for_an_edit(monkeypatch):
    def traced():
        prepared = Prepared(jb.Experiment(ENV, jb.OFUL(1.0)))
        return prepared.code(prepared.settings[0])[1]

    assert traced() is traced()
    monkeypatch.delattr(jb.View, "__slotnames__")  # which the first `copy.copy` of a view adds
    assert traced() is traced()


def test_our_own_code_is_traced_again_once_any_of_it_is_replaced(monkeypatch):
    def digest():
        return tracing.trace_env(ENV, ENV.spec, "float32")[0].digest.exact

    before, linear = digest(), sys.modules["jaxbandit.envs.linear"]
    for change in (
        lambda x: x.setattr(linear, "_NOISE", 102),
        lambda x: x.setattr(type(ENV), "draw_actions", lambda *_: np.ones(2)),
        lambda x: x.setattr(jb.random.normal, "__defaults__", ((), 1)),
        lambda x: x.setitem(
            sys.modules["jaxbandit.envs.noise"]._ADDITIVE, "gaussian", lambda *_: 0.0
        ),
    ):
        with monkeypatch.context() as patch:
            change(patch)
            assert digest() != before
    assert digest() == before


def test_a_callback_is_shown_no_round_and_no_run_that_was_not_asked_for():
    shown = []

    class Watched(jb.envs.Sphere):
        def draw_actions(self, key, t):
            jax.debug.callback(lambda t: shown.append(int(t)), t)
            return super().draw_actions(key, t)

    jb.simulate(Watched(2, 2), jb.Greedy(), 5, 3)
    assert set(shown) == set(range(5))


def test_a_users_function_inside_one_of_our_classes_is_traced_in_every_call(monkeypatch):
    def code():
        prepared = Prepared(jb.Experiment(ENV, jb.Greedy()))
        return prepared.code(prepared.settings[0])[1]

    scale = [0.0]
    assert not code().users
    monkeypatch.setattr(jb.Greedy, "worth", lambda _, view: view.mean + scale[0] * view.width)
    before, scale[0] = code().digest.exact, 50.0
    assert code().digest.exact != before


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
def test_programs_are_dropped_before_the_process_runs_out_of_memory_maps():
    code = """if True:
        import jax, jaxbandit as jb
        from jaxbandit.engine import programs

        def play(dims):
            regret = jb.simulate(jb.envs.Sphere(3, dims), jb.OFUL(), 10, 2).data["regret"]
            return regret.values, len(jax.devices()[0].client.live_executables())

        assert 0 < programs.share_of_memory_maps() < 0.1
        first, kept = play([2, 3, 4, 5])
        programs.share_of_memory_maps = lambda: 0.6
        second, left = play([6, 2, 3, 4, 5])
        assert (first == second[1:]).all() and left < kept, (kept, left)
    """
    python(code)
