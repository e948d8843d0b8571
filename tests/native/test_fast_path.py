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
from jaxbandit.engine import devices, job_shape
from jaxbandit.engine.lanes import RUN_AXIS, Lanes
from jaxbandit.engine.simulation import Simulation
from jaxbandit.native import build, kernels

pytestmark = [
    pytest.mark.filterwarnings("ignore::jaxbandit.errors.PrecisionWarning"),
    pytest.mark.skipif(not build.compiler(), reason="needs a C++ compiler"),
]
slow = pytest.mark.slow
PAPER = {"sg": jb.SievedGreedy(0.6, 2.0), "ts": jb.ThompsonSampling()}
FORWARDED = {f"own {name}": jb.Roful(rule.worth) for name, rule in PAPER.items()}  # played in JAX


@pytest.fixture(autouse=True)
def switched_on(monkeypatch):
    monkeypatch.delenv(kernels.SWITCH, raising=False)


def paths(*arguments, **options):
    job = plan(jb.Experiment(*arguments, **options), devices.find("cpu")[0])[0]
    return [entry.fast_path for entry in job.settings]


def assert_follows_rollout(env, policies, horizon):
    assert all(path.lanes_per_run for path in paths(env, policies, horizon, dtype="float64"))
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
    assert kernels.find().width == kernels._load(64).width >= 16, kernels.find().reason
    on = jb.run(asked, tmp_path / "on").data
    assert f"{kernels.find()}, in float64" in capsys.readouterr().err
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
    monkeypatch.setattr(kernels, "_load", kernels._load.__wrapped__)
    for path in build.libraries().values() if content else ():
        path.write_bytes(content)
    asked = jb.Experiment(jb.envs.Sphere(3, 9), jb.OFUL(1.0), 50, 2, dtype="float64", record="arm")
    assert jb.run(asked, tmp_path / "out").complete
    assert f"through XLA (the kernels {'are ' * (not content)}{cause}" in capsys.readouterr().err


@slow
def test_a_metric_that_draws_gets_the_draws_of_the_full_root(monkeypatch):
    sampled = jb.Metric("drawn", lambda step: step.view.sample()[0])
    found = []
    for switch in "10":
        monkeypatch.setenv(kernels.SWITCH, switch)
        asked = jb.envs.Sphere(3, 5), jb.OFUL(), 600, 2
        found.append(jb.simulate(*asked, dtype="float64", record=sampled).data["drawn"])
    np.testing.assert_allclose(*found, rtol=1e-9)


@pytest.mark.parametrize("record", ["arm", "width"])
def test_a_metric_does_not_change_a_run_in_float32(record):
    """Symmetric arms turn the last bit into another choice."""
    env = jb.envs.FixedActions(np.indices([2] * 5).reshape(5, -1).T - 0.5)
    plain, measured = (
        jb.simulate(env, PAPER["sg"], 600, 5, dtype="float32", record=x).data for x in ([], record)
    )
    np.testing.assert_array_equal(plain["regret"], measured["regret"])


def test_the_rates_0_and_1_are_greedy_and_oful_in_float32():
    env = jb.envs.FixedActions(np.indices([2] * 5).reshape(5, -1).T - 0.5)
    policies = {"greedy": jb.Greedy(), "oful": jb.OFUL(2.0), "sg": jb.SievedGreedy([0, 1], 2.0)}
    regret = jb.simulate(env, policies, 600, 5, dtype="float32").data["regret"].values
    np.testing.assert_array_equal(regret[:2], regret[2:])


def test_the_papers_rules_compile_nothing_but_the_draws():
    policies = PAPER | {"greedy": jb.Greedy(), "oful": jb.OFUL("mixture")}
    with problems.compilations() as compiled:
        jb.simulate(jb.envs.Sphere(3, 11, availability=0.9), policies, 50, 2)
    assert compiled == ["jit(draw_into)"]


@pytest.mark.parametrize("switch", "10")
def test_an_action_that_is_not_a_number_is_named_either_way(switch, monkeypatch):
    class Spoilt(jb.envs.Environment):
        spec = jb.envs.Spec(2, 2, 1.0)

        def init(self, key):
            return jnp.arange(2.0)

        def draw(self, means, key, t):
            return jb.envs.Round(
                jnp.eye(2).at[1, 0].set(jnp.where(t == 17, jnp.nan, 0)), means, means
            )

    monkeypatch.setenv(kernels.SWITCH, switch)
    with pytest.raises(jb.SimulationError, match=r"round 18 .* an action that is not finite"):
        jb.simulate(Spoilt(), jb.OFUL(1.0), 30, 2)


def test_a_method_that_is_put_into_the_ridge_is_called(monkeypatch):
    init = jb.models.Ridge.init

    def hopeful(model, spec, horizon, key):
        prior = init(model, spec, horizon, key)
        return prior._replace(mean=prior.mean + 9 * jnp.eye(3, 1))

    monkeypatch.setattr(jb.models.Ridge, "init", hopeful)
    results = jb.simulate(jb.envs.KArmed(3, theta=[5, 6, 7]), jb.Greedy(), 10, 8)
    assert (results.data["regret"][..., -1] == 20).all()


def test_a_subclass_is_played_by_its_own_code():
    class Worst(jb.Greedy):
        def worth(self, view):
            return -view.mean

    found = jb.simulate(jb.envs.Sphere(3, 2), {"best": jb.Greedy(), "worst": Worst()}, 100, 2)
    best, worst = found.summary()["regret_mean"]
    assert worst > 10 * best


@slow
@pytest.mark.parametrize(
    ("env", "horizon"),
    [
        pytest.param(jb.envs.Grouped(3, 13, 17, delay=2, batch=3), 60, id="late"),
        pytest.param(Scaled(), 530, id="badly scaled"),
        pytest.param(Scaled(6, -1), 530, id="badly scaled context, the other way"),
        pytest.param(jb.envs.Sphere(1, 8), 20, id="one arm"),
        pytest.param(jb.envs.Sphere(3, 300, 1e4), 100, id="d = 300"),
    ],
)
def test_in_float64_they_pick_the_arms_of_rollout(env, horizon):
    assert_follows_rollout(env, PAPER, horizon)


@slow
@pytest.mark.parametrize("count", [3, 11])
def test_the_parts_of_a_mixture_share_packs_with_those_of_other_runs(count, monkeypatch):
    """With five parts for each run, these batches end inside a pack."""
    monkeypatch.setattr(job_shape, "_SMALL_SECONDS", 0)  # or they are padded to 16 runs
    gathered, spare = Lanes.gathered, set()

    def watched(self, own):
        found = gathered(self, own)
        spare.add(np.prod(found.shape[:2]) - 5 * jax.lax.axis_size(RUN_AXIS))
        return found

    monkeypatch.setattr(Lanes, "gathered", watched)
    policies = {"auto": jb.Auto(), "ts": jb.ThompsonSampling(model=jb.models.Mixture())}
    problems.assert_follows_rollout(jb.envs.Grouped(3, 3, 8), policies, 30, count=count)
    assert max(spare) > 0 or kernels.find().width < 64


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


@slow
def test_a_rule_can_draw_inside_a_loop_and_a_branch():
    """Top-two TS draws until another arm wins."""

    def top_two(view):
        def again(last):
            return view.sample(key=jax.random.fold_in(view.key, last[1])), last[1] + 1

        def same_winner(last):
            return (last[0].argmax() == first.argmax()) & (last[1] < 9)

        first = jax.lax.cond(view.round > 3, view.sample, lambda: view.upper)
        return jax.lax.while_loop(same_winner, again, (first, 0))[0]

    problems.assert_follows_rollout(jb.envs.Sphere(10, 8), {"own": jb.Roful(top_two)}, 20)


@slow
@pytest.mark.parametrize("width", [16, 32])
def test_narrower_kernels_work_in_the_engine_too(width, monkeypatch):
    monkeypatch.setattr(kernels, "find", lambda: kernels._load(width))
    assert kernels.find().width <= width
    assert_follows_rollout(
        jb.envs.Sphere(35, 19), {"sg": PAPER["sg"], "own": FORWARDED["own ts"]}, 60
    )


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
    policies = PAPER | {"own": FORWARDED["own sg"]}
    asked = jb.Experiment(env, policies, 1500, 2, dtype="float64", record=["arm", "estimate"])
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


def test_a_build_that_has_failed_in_part_is_quoted_too(monkeypatch, tmp_path):
    if kernels.find().width <= 16:
        pytest.skip("needs wider kernels")
    narrowest = build.libraries()[16, 16]
    (tmp_path / narrowest.name).symlink_to(narrowest)
    monkeypatch.setattr(build, "LIBRARIES", tmp_path)
    monkeypatch.setattr(build, "FAILURE", tmp_path / "failure.txt")
    build.FAILURE.write_text("no AVX2 here")
    said = str(kernels._load.__wrapped__())
    assert said.startswith("with the 16-byte kernels (wider ones are not built; no AVX2 here.")


def test_a_failed_build_is_quoted_with_a_command_that_mends_it(monkeypatch, tmp_path):
    monkeypatch.setattr(build, "LIBRARIES", tmp_path)
    monkeypatch.setattr(build, "FAILURE", tmp_path / "failure.txt")
    monkeypatch.setenv("CXX", shlex.join([*build.compiler(), "-fno-such-flag"]))
    with pytest.raises(OSError, match="no-such-flag"):
        build.build()
    said = str(kernels._load.__wrapped__())
    assert "no-such-flag" in said
    assert f"{sys.executable} -m jaxbandit.native.build" in said
