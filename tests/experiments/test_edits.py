"""Results follow the code: an edit changes the next result, and never joins an old folder."""

import argparse
import collections
import dataclasses
import functools
import itertools
import random
import shutil
import sys
import threading
import time
import types
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import compilations, settings
from release_1 import FIXTURES
from scipy import stats
from sweeping import contents

import jaxbandit as jb
from jaxbandit.experiments import prepared
from jaxbandit.experiments.toml import read_experiment
from jaxbandit.policies import radii

ENV, SIZES = jb.envs.KArmed(3), {"horizon": 200, "replications": 4, "dtype": "float64"}
slow = pytest.mark.slow

# A notebook's cell that makes `env` or `policy`, and a later cell that changes 1 into 50.
CELLS = {
    "a global": (
        "C = 1.0\npolicy = jb.Roful(lambda v: v.mean + C * v.width)",
        "C = 50.0",
    ),
    "an array changed in place, in a jitted helper": (
        "A = np.ones(2)\nhelper = jax.jit(lambda w: jnp.asarray(A)[1] * w)\n"
        "policy = jb.Roful(lambda v: v.mean + helper(v.width))",
        "A[1] = 50",
    ),
    "a helper": (
        "def bonus(w): return w\npolicy = jb.Roful(lambda v: v.mean + bonus(v.width))",
        "def bonus(w): return 50 * w",
    ),
    "a dict, in a branch": (
        "D = {'c': 1.0}\ndef wide(w): return D['c'] * w\n"
        "policy = jb.Roful(lambda v: v.mean + jax.lax.cond(v.round > 0, wide, wide, v.width))",
        "D['c'] = 50.0",
    ),
    "an attribute of a rule's class": (
        "class Mine(jb.Rule):\n C = 1.0\n def worth(self, v): return v.mean + self.C * v.width\n"
        "policy = jb.Sieved(Mine(), 0.0)",
        "Mine.C = 50.0",
    ),
    "a callback": (
        "C = [1]\ndef scale(): return np.int32(C[0])\npolicy = jb.Roful(lambda v: v.mean + "
        "v.width * jax.pure_callback(scale, np.int32(0)).astype(float))",
        "C[0] = 50",
    ),
}


def run_cell(text, names):
    exec(compile(text, "<cell>", "exec"), names)


def namespace():
    return {"jb": jb, "np": np, "jax": jax, "jnp": jnp, "__name__": "notebook"}


def regret(results):
    return results.data["regret"].values


@pytest.fixture(scope="module")
def expected():
    return regret(jb.simulate(ENV, jb.OFUL([1, 50]), **SIZES))


@pytest.mark.parametrize(
    "kind", [pytest.param(x, marks=slow if n else ()) for n, x in enumerate(CELLS)]
)
def test_an_edit_changes_the_next_result_and_is_refused_by_the_folder(kind, expected, tmp_path):
    names = namespace()
    run_cell(CELLS[kind][0], names)
    experiment = jb.Experiment(ENV, names["policy"], **SIZES)
    np.testing.assert_array_equal(regret(jb.run(experiment, tmp_path / "old")), expected[:1])
    with compilations() as compiled:
        jb.simulate(ENV, names["policy"], **SIZES)
    assert not compiled or kind == "a callback"
    before = contents(tmp_path / "old")
    run_cell(CELLS[kind][1], names)
    edited = jb.simulate(ENV, names["policy"], **SIZES)
    np.testing.assert_array_equal(regret(edited), expected[1:])
    np.testing.assert_array_equal(regret(jb.run(experiment, tmp_path / "new")), expected[1:])
    for attempt in (
        lambda: jb.run(experiment, tmp_path / "old"),
        lambda: jb.run(dataclasses.replace(experiment, replications=6), tmp_path / "old"),
        lambda: edited.save(tmp_path / "old"),
    ):
        with pytest.raises(jb.InputError, match="Nothing was changed"):
            attempt()
    assert contents(tmp_path / "old") == before


STATE = types.SimpleNamespace(gap=1.0, arm=0, weight=1.0)


class TwoArms(jb.envs.Environment):
    means: np.ndarray

    @property
    def spec(self):
        return jb.envs.Spec(2, 2, 1.0)

    def init(self, key):
        return STATE.gap * jnp.asarray(self.means)

    def draw(self, theta, key, t):
        return jb.envs.Round(jnp.eye(2), theta, theta)


class OneArm(jb.Policy):
    def init(self, spec, horizon):
        return ()

    def select(self, state, key, actions, available=None):
        return STATE.arm

    def update(self, state, arm, action, reward):
        return state


@pytest.mark.slow
def test_so_does_an_edit_to_what_an_environment_a_policy_or_a_metric_reads(tmp_path, monkeypatch):
    env = TwoArms(np.array([0.0, 1.0]))
    metric = jb.Metric("weighted", lambda step: STATE.weight * step.regret, cumulative=True)
    experiment = jb.Experiment(env, OneArm(), 10, 1, record=[metric])

    def totals():
        results = jb.simulate(env, OneArm(), 10, 1, record=[metric])
        with pytest.raises(jb.InputError, match="Nothing was changed"):
            jb.run(experiment, tmp_path)
        return results.summary()[["regret_mean", "weighted_mean"]].values[0].tolist()

    assert jb.run(experiment, tmp_path).summary()["regret_mean"][0] == 10
    assert jb.theory.survey(env, 2, 1).gaps[0, 0] == 1
    for name, value, found in (
        ("gap", 3.0, [30, 30]),
        ("arm", 1, [0, 0]),
        ("weight", 2.0, [10, 20]),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(STATE, name, value)
            assert totals() == found
            if name == "gap":
                assert jb.theory.survey(env, 2, 1).gaps[0, 0] == 3
    assert jb.run(experiment, tmp_path).complete  # the edits are undone
    env.means[1] = 7
    assert totals() == [70, 70]


def test_a_lost_manifest_does_not_let_an_edit_in(tmp_path, monkeypatch):
    experiment = jb.Experiment(TwoArms(np.array([0.0, 1.0])), OneArm(), 10, 1)
    jb.run(experiment, tmp_path)
    (tmp_path / "manifest.json").unlink()
    monkeypatch.setattr(STATE, "gap", 2.0)
    with pytest.raises(jb.InputError, match="other code"):
        jb.run(experiment, tmp_path)


def test_a_worker_refuses_code_that_was_edited_after_it_was_submitted(tmp_path, monkeypatch):
    class Queued(ThreadPoolExecutor):
        def submit(self, task):
            monkeypatch.setattr(STATE, "gap", 2.0)
            return super().submit(task)

    experiment = jb.Experiment(TwoArms(np.array([0.0, 1.0])), OneArm(), 10, 1)
    with (
        Queued(1) as pool,
        pytest.raises(jb.InputError, match="changed since this run was started"),
    ):
        jb.run(experiment, tmp_path, executor=pool)
    assert jb.status(tmp_path).runs_done == 0


def test_a_file_runs_its_modules_as_they_are_now(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def radius(folder, value):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "edited_numbers.py").write_text(f"RADIUS = {value}")
        (tmp_path / folder / "edited_rules.py").write_text(
            "import jaxbandit as jb, edited_numbers\nRULE = jb.OFUL(edited_numbers.RADIUS)"
        )
        file = tmp_path / folder / "e.toml"
        file.write_text('[envs.k-armed]\n[policies]\nmine = "edited_rules:RULE"')
        return read_experiment(file).policies["mine"].radius

    assert [radius("a", 1), radius("a", 2), radius("b", 3), radius("a", 2)] == [1, 2, 3, 2]


GENERATOR = np.random.default_rng(0)
OPTIONS = argparse.Namespace(noise=stats.norm())
OPTIONS.noise.random_state = 0


@pytest.mark.parametrize(
    "noise",
    [
        lambda: np.random.randn(3),  # noqa: NPY002
        lambda: np.random.default_rng().normal(size=3),
        lambda: float(GENERATOR.random() < 1e-9),
        lambda: float(np.random.default_rng().integers(20)),
        lambda: float(random.random() < 1e-9),
        lambda: float(OPTIONS.noise.rvs() > 9),
    ],
    ids=[
        "np.random",
        "a new generator",
        "a rare event of a kept one",
        "few values",
        "random",
        "SciPy",
    ],
)
def test_a_draw_that_tracing_would_freeze_is_refused(noise):
    class Noisy(TwoArms):
        def draw(self, theta, key, t):
            return jb.envs.Round(jnp.eye(2), theta, theta + np.sum(noise()).item())

    with pytest.raises(jb.InputError, match=r"jb\.random"):
        jb.simulate(ENV, jb.Roful(lambda view: view.mean + np.sum(noise()).item()), 5, 1)
    with pytest.raises(jb.InputError, match=r"jb\.random"):
        jb.simulate(Noisy(np.ones(2)), jb.Greedy(), 5, 1)


def test_a_changing_number_is_refused_though_a_constant_has_had_its_values():
    def traced(bonus):
        rule = jb.Roful(lambda view: view.mean + bonus() * view.width)
        found = prepared.Prepared(jb.Experiment(ENV, rule))
        return found.with_code_hashes(found.manifest(""))

    traced(lambda: 1.0), traced(lambda: 2.0)
    cycle = itertools.cycle([1.0, 2.0])
    for bonus in (lambda: next(cycle), cycle.__next__):
        with pytest.raises(jb.InputError, match="changes from call to call"):
            traced(bonus)


@pytest.mark.parametrize("draw", [GENERATOR.random, random.random, np.random.rand])
def test_another_threads_draws_neither_refuse_a_pure_rule_nor_break_that_thread(draw):
    stop, rule = threading.Event(), jb.Roful(lambda view: view.mean + float(GENERATOR is None))

    def unrelated():
        while not stop.is_set():  # a walk over the heap would hold this half-built tuple
            tuple(time.sleep(0.001 * draw()) for _ in range(25))

    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(unrelated)
        try:
            for _ in range(3):
                found = prepared.Prepared(jb.Experiment(ENV, rule))
                assert found.with_code_hashes(found.manifest("")).settings[0]["marks"]
        finally:
            stop.set()
        other.result()


def test_a_seeded_constant_is_no_draw():
    def worth(view):
        return jnp.asarray(np.random.default_rng(1).normal(size=3), view.mean.dtype)

    found = prepared.Prepared(jb.Experiment(ENV, jb.Roful(worth)))
    assert found.with_code_hashes(found.manifest("")) == found.with_code_hashes(found.manifest(""))


def another_release(monkeypatch):
    monkeypatch.setattr(prepared, "software_hash", lambda: "upgraded")


@slow
@pytest.mark.parametrize("upgraded", [False, True])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_change_to_our_own_constants_or_defaults_cannot_mix_runs(
    upgraded, dtype, tmp_path, monkeypatch
):
    def run(replications):
        policies = {"recommended": jb.recommended(), "epsilon": jb.EpsilonGreedy()}
        return jb.run(jb.Experiment(ENV, policies, 200, replications, dtype=dtype), tmp_path)

    run(8)
    if upgraded:
        another_release(monkeypatch)
    rho = radii.rho
    for change in (
        lambda x: x.setattr(sys.modules["jaxbandit.policies.recommended"], "_SCALE", 3.0),
        lambda x: x.setitem(radii._FORMULAS, "rho", lambda *given: 1.01 * rho(*given)),
        lambda x: (
            x.setattr(jb.EpsilonGreedy.__init__, "__defaults__", (0.06, 0.0)),
            x.setattr(jb.EpsilonGreedy.__dataclass_fields__["epsilon"], "default", 0.06),
        ),
    ):
        with monkeypatch.context() as patch:
            change(patch)
            with pytest.raises(jb.InputError, match="Nothing was changed"):
                run(10)
    assert run(10).complete


@slow
def test_after_an_upgrade_a_folder_is_checked_once_and_then_extends(tmp_path, monkeypatch, capsys):
    experiment = jb.Experiment(ENV, jb.OFUL([1, 50]), **SIZES)
    jb.run(experiment, tmp_path, shard="0/2")
    another_release(monkeypatch)
    for checks in (1, 0):
        assert jb.run(experiment, tmp_path).complete
        assert capsys.readouterr().err.count("Checking 4 of its runs") == checks


@slow
@pytest.mark.filterwarnings("ignore::jaxbandit.errors.PrecisionWarning")
@pytest.mark.parametrize("policy", [jb.OFUL([3.0, "rho"]), jb.Sieved(jb.Auto(), 1.0)])
def test_rounding_is_not_taken_for_an_edit(policy, tmp_path, monkeypatch):
    """Runs in float64, stored as float32's, diverge as often as another processor's could."""
    experiment = jb.Experiment(jb.envs.KArmed(), policy, 3000, 8, dtype="float32")
    results = jb.simulate(experiment.envs, experiment.policies, 3000, 8, dtype="float32")
    precise = jb.simulate(experiment.envs, experiment.policies, 3000, 8, dtype="float64")
    assert not np.allclose(regret(results), regret(precise), rtol=0, atol=0.3)
    regret(results)[...] = regret(precise)
    results.save(tmp_path)
    another_release(monkeypatch)
    with pytest.warns(UserWarning, match="Rounding can explain"):
        assert jb.run(dataclasses.replace(experiment, replications=9), tmp_path).complete


@slow
def test_an_edit_during_an_upgrade_is_noticed_in_three_runs_in_float32(tmp_path, monkeypatch):
    scale = {"c": 1.0}
    policy = jb.Roful(lambda view: view.mean + scale["c"] * view.width)
    experiment = jb.Experiment(jb.envs.Sphere(5, 4), policy, 300, 3)
    jb.run(experiment, tmp_path)
    another_release(monkeypatch)
    scale["c"] = 2.0
    with pytest.raises(jb.InputError, match="now gives other results"):
        jb.run(experiment, tmp_path)


def test_a_global_that_is_edited_a_little_during_an_upgrade_is_refused(tmp_path, monkeypatch):
    names = namespace()
    run_cell(CELLS["a global"][0], names)
    experiment = jb.Experiment(ENV, names["policy"], **SIZES)
    jb.run(experiment, tmp_path)
    another_release(monkeypatch)
    names["C"] += 1e-9
    with pytest.raises(jb.InputError, match="different experiment"):
        jb.run(experiment, tmp_path)


def test_jaxs_own_float32_copy_of_an_array_does_not_hide_an_edit():
    means = np.array([0.0, 1.0])
    helper = jax.jit(lambda x: x * means)
    helper(jnp.ones(2))  # its trace keeps the copy alive

    class Reading(TwoArms):
        kept = property(lambda _: collections.deque([helper, means]))

        @staticmethod
        def both(helper, means):
            return helper(jnp.ones(2)) + jnp.ones(2) * means

        def init(self, key):
            return self.both(*self.kept)

    for gap in (1, 3):
        means[1] = gap
        assert regret(jb.simulate(Reading(np.ones(2)), OneArm(), 10, 1))[0, 0, -1] == 20 * gap
    assert helper(jnp.ones(2))[1] == 1  # the user's own trace is as it was


@pytest.mark.parametrize("place", ["an array of objects", "a library's module"])
def test_no_trace_is_kept_that_would_hold_such_a_copy(place, monkeypatch):
    hidden = np.empty(1, object)
    hidden[0] = np.array([0.0, 1.0])
    read = functools.partial(hidden.item, 0)
    if place == "a library's module":  # where nothing looks
        if jax.__version_info__ >= (0, 11):
            pytest.skip("JAX keeps the trace itself; docs/guides/own-rule.md gives this limit")
        monkeypatch.setattr(collections, "hidden", hidden[0], raising=False)
        read = functools.partial(getattr, collections, "hidden")

    class Reading(TwoArms):
        def init(self, key):
            return jnp.asarray(read())

    for gap in (1, 3):
        hidden[0][1] = gap
        assert regret(jb.simulate(Reading(np.ones(2)), OneArm(), 10, 1))[0, 0, -1] == 10 * gap


def test_a_modules_path_is_no_part_of_an_id(monkeypatch):
    def worth(view, numbers=jnp):
        return jnp.sqrt(view.width)

    policies = {"named": jb.Roful(worth), "given": jb.Roful(functools.partial(worth, numbers=jnp))}
    before = [x.id for x in settings(jb.Experiment(ENV, policies))]
    monkeypatch.setattr(jnp, "__file__", "elsewhere/numpy.py")
    monkeypatch.setattr(jnp.__spec__, "origin", jnp.__file__)
    assert [x.id for x in settings(jb.Experiment(ENV, policies))] == before


def test_an_objects_address_is_no_part_of_an_id():
    class Options:
        pass

    def with_options(view, options):
        return view.mean

    kept = [functools.partial(with_options, options=Options()) for _ in range(2)]
    first, second = (settings(jb.Experiment(ENV, jb.Roful(worth)))[0].id for worth in kept)
    assert first == second


@slow
def test_an_edited_helper_is_refused_by_a_folder_of_release_1(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    copy = shutil.copytree(FIXTURES, tmp_path / "release-1")
    code, before = copy / "pinned_code.py", contents(copy / "own-code")
    code.write_text(code.read_text().replace('"power": 1.0', '"power": 2.0'))
    with pytest.raises(jb.InputError, match=r"'own\(offset=0\)' from other code"):
        jb.run(copy / "own-code.toml", copy / "own-code")
    assert contents(copy / "own-code") == before


@slow
def test_the_ties_of_the_first_rounds_do_not_excuse_an_edit_during_an_upgrade(
    tmp_path, monkeypatch
):
    scale = {"c": 0.1}
    policy = jb.Roful(lambda view: view.mean + scale["c"] * view.width)
    experiment = jb.Experiment(jb.envs.KArmed(10), policy, 50, 3, dtype="float64")
    jb.run(experiment, tmp_path)
    another_release(monkeypatch)
    scale["c"] = 30.0
    with pytest.raises(jb.InputError, match="now gives other results"):
        jb.run(experiment, tmp_path)
