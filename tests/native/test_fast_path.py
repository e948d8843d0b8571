"""The kernels inside the engine: they change no result, and everything works without them."""

import shlex
import sys

import jax
import jax.numpy as jnp
import numpy as np
import problems
import pytest
from problems import plan

import jaxbandit as jb
from jaxbandit.engine import devices
from jaxbandit.engine.simulation import Simulation
from jaxbandit.native import build, library
from jaxbandit.posterior.striped import Strips, StripsAndCatalogue

pytestmark = [
    pytest.mark.filterwarnings("ignore::jaxbandit.errors.PrecisionWarning"),
    pytest.mark.skipif(not build.compiler(), reason="needs a C++ compiler"),
]
slow = pytest.mark.slow
PAPER = {"sg": jb.SievedGreedy(0.6, 2.0), "ts": jb.ThompsonSampling()}


@pytest.fixture(autouse=True)
def switched_on(monkeypatch):
    monkeypatch.delenv(library.SWITCH, raising=False)


def paths(*arguments, **options):
    job = plan(jb.Experiment(*arguments, **options), devices.find("cpu")[0])[0]
    return [entry.fast_path for entry in job.entries]


def assert_follows_rollout(env, policies, horizon):
    assert all(path.in_place for path in paths(env, policies, horizon, dtype="float64"))
    problems.assert_follows_rollout(env, policies, horizon)


class Scaled(jb.envs.Linear):
    """Features whose sizes run from 0.001 to 10,000, in the order of their `direction`."""

    groups: int = 1
    direction: int = 1

    def sizes(self):
        # Both layouts get the triangular root.
        return jb.envs.Spec(6, 21 * self.groups, 3e4, groups=self.groups, isotropic=True)

    def draw_actions(self, key, t):
        scales = np.geomspace(1e-3, 1e4, 21)[:: self.direction]
        rows = scales[None] * jb.random.normal(key, (6, 21))
        return rows if self.groups == 1 else rows[0]


@pytest.mark.slow
def test_the_widest_kernels_are_in_use_and_the_switch_turns_them_off(monkeypatch, tmp_path, capsys):
    asked = jb.Experiment(jb.envs.Sphere(3, 9), jb.OFUL(1.0), 50, 2, dtype="float64", record="arm")
    assert library.find().width == library._load(64).width >= 16, library.find().reason
    on = jb.run(asked, tmp_path / "on").data
    assert f"{library.find()}, in float64" in capsys.readouterr().err
    monkeypatch.setenv("JAXBANDIT_KERNELS", "0")
    assert paths(asked.envs, asked.policies) == [None]
    off = jb.run(asked, tmp_path / "off").data
    assert "through XLA (JAXBANDIT_KERNELS=0)" in capsys.readouterr().err
    np.testing.assert_array_equal(on["arm"], off["arm"])
    np.testing.assert_allclose(on["regret"], off["regret"], rtol=1e-12)


@pytest.mark.parametrize(("content", "cause"), [(None, "not built"), (b"text", "did not load")])
def test_kernels_that_are_missing_or_broken_leave_the_work_to_xla(
    content, cause, monkeypatch, tmp_path, capsys
):
    monkeypatch.setattr(build, "LIBRARIES", tmp_path)
    monkeypatch.setattr(library, "_load", library._load.__wrapped__)
    for path in build.libraries().values() if content else ():
        path.write_bytes(content)
    asked = jb.Experiment(jb.envs.Sphere(3, 9), jb.OFUL(1.0), 50, 2, dtype="float64", record="arm")
    assert jb.run(asked, tmp_path / "out").complete
    assert f"through XLA (the kernels {'are ' * (not content)}{cause}" in capsys.readouterr().err


def test_which_runs_get_a_triangular_root():
    """Only those that would show no difference."""
    sphere, sampled = jb.envs.Sphere(3, 20), jb.Metric("drawn", lambda x: x.view.sample()[0])
    assert paths(sphere, PAPER) == [Strips(True), Strips(False)]
    assert paths(sphere, jb.OFUL(), record=[sampled]) == [Strips(False)]
    fixed = jb.envs.FixedActions(np.eye(20))
    assert paths(fixed, jb.OFUL()) == [StripsAndCatalogue(False)]


@slow
@pytest.mark.parametrize(
    ("env", "horizon"),
    [
        pytest.param(jb.envs.Grouped(3, 13, 17, delay=2, batch=3), 60, id="late"),
        pytest.param(Scaled(), 530, id="badly scaled"),
        pytest.param(Scaled(6, -1), 530, id="badly scaled context, the other way"),
        pytest.param(jb.envs.Sphere(1, 8), 20, id="one arm"),
        pytest.param(jb.envs.Sphere(3, 600, 1e4), 100, id="d = 600"),
    ],
)
def test_in_float64_they_pick_the_arms_of_rollout(env, horizon):
    assert_follows_rollout(env, PAPER, horizon)


@slow
def test_a_rule_can_differentiate_its_draws_and_read_the_covariance():
    def worth(view):
        slope = jax.grad(lambda x: (view.sample(2, inflation=x) ** 2).sum())(1.0)
        trace = jnp.trace(view.covariance)
        return view.mean + jnp.tanh(slope) * trace * view.gap_width(view.mean.argmax())

    assert_follows_rollout(jb.envs.Sphere(4, 10), {"own": jb.Roful(worth), "auto": jb.Auto()}, 40)


@slow
def test_theta_can_have_another_dtype_and_a_rule_can_differentiate_past_a_choice():
    class Whole(jb.envs.Sphere):
        def init(self, key):
            return jnp.arange(self.dim) % 2

    env, greedy = Whole(40, 9), jb.Greedy()

    def worth(view):
        def chosen(scale):
            state = greedy.update(greedy.init(view.spec, 9), 0, view.actions[0], scale)
            return scale * view.width[greedy.select(state, view.key, view.actions)]

        return view.mean + jax.grad(chosen)(1.0) * view.width

    assert_follows_rollout(env, {"own": jb.Roful(worth)}, 20)


def test_code_with_a_while_loop_gets_real_numbers_in_the_lanes_that_pad_a_tile():
    """Top-two TS draws until another arm wins, which in a skipped lane would never happen."""

    def top_two(view):
        def again(last):
            return view.sample(key=jax.random.fold_in(view.key, last[1])), last[1] + 1

        first = view.sample()
        return jax.lax.while_loop(lambda x: x[0].argmax() == first.argmax(), again, (first, 0))[0]

    def rows(rule):
        job = plan(jb.Experiment(jb.envs.Sphere(10, 8), rule, 5, 3), devices.find("cpu")[0])[0]
        assert job.entries[0].fast_path == Strips()
        family = Simulation(job, None).families[0]
        return family._lanes(np.array([1, 1]), np.array([[0], [-1]])).replication.tolist()

    assert rows(jb.Roful(top_two)) == [1, 1]
    assert rows(jb.ThompsonSampling()) == [1, -1]


@slow
@pytest.mark.parametrize("width", [16, 32])
def test_narrower_kernels_work_in_the_engine_too(width, monkeypatch):
    monkeypatch.setattr(library, "find", lambda: library._load(width))
    assert library.find().width <= width
    assert_follows_rollout(jb.envs.Sphere(35, 19), {"sg": PAPER["sg"]}, 60)


@slow
def test_fixed_arms_keep_the_means_and_widths_of_a_ridge_regression():
    """In float32, with so little noise that the variances must be computed afresh many times."""
    arms, sd = np.random.default_rng(0).normal(size=(45, 11)), 0.1
    env, record = jb.envs.FixedActions(arms, noise_sd=sd), ["arm", "reward", "mean", "width"]
    found = jb.simulate(env, jb.OFUL(3.0), 600, 2, dtype="float32", record=record).data
    arm, reward, mean, width = (found[name].values[0, 1].tolist() for name in record)
    for t in (1, 5, 12, 100, 511, 599):
        seen, played = arms[arm[:t]], arms[arm[t]]
        covariance = np.linalg.inv(np.eye(11) + seen.T @ seen / sd**2)
        means = arms @ covariance @ seen.T @ reward[:t] / sd**2
        widths = np.sqrt(((arms @ covariance) * arms).sum(1))
        assert width[t] == pytest.approx(np.sqrt(played @ covariance @ played), rel=2e-3)
        assert mean[t] == pytest.approx(means[arm[t]], abs=0.05 * width[t])
        assert (means + 3 * widths).max() < mean[t] + 3.1 * width[t]


class Killed(BaseException):
    pass


@slow
def test_a_checkpoint_made_one_way_goes_on_the_other(monkeypatch, tmp_path):
    """Three chunks: with the kernels, through XLA, and with the kernels on XLA's full root."""
    env = jb.envs.Sphere(4, 40)
    asked = jb.Experiment(env, PAPER, 1500, 2, dtype="float64", record=["arm", "estimate"])
    whole, advance, starts = jb.run(asked, tmp_path / "whole").data, Simulation.advance, []

    def one_chunk(self, poll):
        if starts and starts[-1][0] == self.job.kernels:
            raise Killed
        starts.append((self.job.kernels, self.played))
        advance(self, poll)

    monkeypatch.setattr(Simulation, "advance", one_chunk)
    for switch in "10":
        monkeypatch.setenv("JAXBANDIT_KERNELS", switch)
        with pytest.raises(Killed):
            jb.run(asked, tmp_path / "mixed", checkpoint_seconds=0)
    monkeypatch.delenv("JAXBANDIT_KERNELS")
    mixed = jb.run(asked, tmp_path / "mixed").data
    assert [played for _, played in starts] == [0, 512, 1024]
    np.testing.assert_array_equal(mixed["arm"], whole["arm"])
    np.testing.assert_allclose(mixed["estimate"], whole["estimate"], atol=1e-10)


def test_a_failed_build_is_quoted_with_a_command_that_mends_it(monkeypatch, tmp_path):
    monkeypatch.setattr(build, "LIBRARIES", tmp_path)
    monkeypatch.setattr(build, "FAILURE", tmp_path / "failure.txt")
    monkeypatch.setenv("CXX", shlex.join([*build.compiler(), "-fno-such-flag"]))
    with pytest.raises(OSError, match="no-such-flag"):
        build.build()
    said = str(library._load.__wrapped__())
    assert "no-such-flag" in said
    assert f"{sys.executable} -m jaxbandit.native.build" in said
