"""A θ that moves, and arms that a replication keeps."""

import jax
import numpy as np
import pytest
from problems import drawn, plan
from scipy import stats

import jaxbandit as jb
from jaxbandit.engine.devices import Hardware
from jaxbandit.engine.fixed_arms import FixedArms
from jaxbandit.engine.tracing import trace_env
from jaxbandit.envs.motion import walk
from jaxbandit.experiments.toml import read_experiment


def test_a_walk_has_the_covariance_of_a_sum_of_independent_steps():
    times = np.int32([0, 1, 2, 3, 7, 8, 9, 1000, 1023, 1024, 1025, 2**20, 2**30, 2**30 + 5])
    with jax.enable_x64(True):
        points = np.asarray(jax.jit(jax.vmap(lambda t: walk(jax.random.key(0), t, 20_000)))(times))
    steps = np.diff(points, axis=0) / np.sqrt(np.diff(times))[:, None]
    assert not points[0].any()
    assert abs(np.cov(steps) - np.eye(len(steps))).max() < 4 * (2 / 20_000) ** 0.5
    assert stats.kstest(steps.ravel(), "norm").pvalue > 0.001


@pytest.mark.slow
def test_theta_drifts_and_is_drawn_afresh_in_the_given_rounds_whatever_the_chunks():
    # With one number an arm, the means are θ.
    env = jb.envs.KArmed(30, prior_var=4.0, theta_drift=0.01, theta_switches=[40, 11])
    thetas = drawn(env, 60, range(20)).means
    np.testing.assert_allclose(
        thetas[:, 0], drawn(jb.envs.KArmed(30, prior_var=4.0), 1, range(20)).means[:, 0]
    )
    sizes = np.diff(thetas, axis=1).std((0, 2))
    np.testing.assert_allclose(
        sizes, np.where(np.isin(np.arange(2, 61), [11, 40]), 8**0.5, 0.01), rtol=0.12
    )
    np.testing.assert_allclose(drawn(env, 60, range(20), start=33).means[:, :27], thetas[:, 33:])


def test_regret_is_against_each_rounds_best_arm(tmp_path):
    file = tmp_path / "switch.toml"
    file.write_text(
        'horizon = 30\nreplications = 3\nrecord = ["arm", "theta"]\n[policies.uniform]\n'
        '[envs.k-armed]\nnum_arms = 2\nnoise = "bernoulli"\ntheta = [0.9, 0.1]\n'
        "theta_switches = {21 = [1, 0.5], 11 = [0.2, 0.5]}\n"
    )
    data = jb.run(file, tmp_path / "out").data.isel(setting=0)
    gaps = np.repeat([[0, 0.8], [0.3, 0], [0, 0.5]], 10, axis=0)
    expected = gaps[np.arange(30), data["arm"].values].cumsum(1)
    np.testing.assert_allclose(data["regret"], expected, atol=1e-5)
    assert data["theta"].values.tolist() == [[1, 0.5]] * 3
    spec = read_experiment(file).envs["k-armed"].spec
    assert spec.theta_bound == pytest.approx(1.25**0.5)
    with pytest.warns(UserWarning, match="theta moves"):
        assert jb.theory.oful_bound(spec, 30).gap_independent() == np.inf


def test_without_redrawing_each_replication_keeps_arms_of_its_own_on_the_fast_path():
    env = jb.envs.Sphere(30, 5, 2.0, redraw=False)
    rounds = drawn(env, 4, range(200))
    assert (rounds.actions == rounds.actions[:, :1]).all()
    assert len(np.unique(rounds.actions[:, 0, 0, 0])) == 200
    # θ is independent of the arms, so even the first arm's mean is N(0, norm²).
    assert stats.kstest(rounds.means[:, 0, 0] / 2, "norm").pvalue > 0.001
    (job,) = plan(jb.Experiment(env, jb.OFUL(), 10_000, 1), Hardware("cpu", 1, 1 << 32, "a core"))
    assert (job.settings[0].fast_path, job.dtype) == (FixedArms(), "float64")


class OwnDraw(jb.envs.Sphere):
    def draw(self, instance, key, t):
        return super().draw(instance, key, t)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"theta_switches": [1]}, "A round in theta_switches must be a whole number in .2,"),
        ({"theta_switches": [5, 5]}, "each once"),
        ({"theta_switches": {}}, "one or more"),
        ({"theta_switches": "5"}, "takes a list of rounds"),
        ({"theta_switches": [[5], [6, 7]]}, "whole number"),
        ({"theta_switches": {5: [1, 2, 3]}}, "has 3 numbers"),
        ({"theta_switches": {5: [2, 0]}, "theta": [0, 1], "noise": "bernoulli"}, "arm 0 has 2"),
        ({"theta_switches": [5], "theta": [0, 1], "noise": "bernoulli"}, "given theta"),
        ({"theta_drift": 0.1, "theta": [0, 1], "noise": "bernoulli"}, "cannot drift"),
        ({"theta_drift": -1}, "theta_drift must be"),
        ({"redraw": "no"}, "true or false"),
    ],
)
def test_bad_motion_is_refused(options, message):
    with pytest.raises(jb.InputError, match=message):
        jb.envs.KArmed(2, **options)


def test_a_class_with_its_own_draw_cannot_ignore_these_keywords():
    with pytest.raises(jb.InputError, match="would not reach it"):
        OwnDraw(theta_drift=0.1)


def test_a_class_can_read_its_own_spec_while_its_theta_drifts():
    class Reading(jb.envs.Sphere):
        def draw_actions(self, key, t):
            return jb.random.uniform(key, (self.spec.num_arms, self.spec.dim))

    assert trace_env(env := Reading(2, 3, theta_drift=0.1), env.spec, "float32")[
        1
    ].shapes.theta.shape == (3,)
