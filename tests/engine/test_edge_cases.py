"""Inputs that break bandit simulators."""

import re
import subprocess
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from commands import python
from problems import compilations, plan, recording, repeated

import jaxbandit as jb
from jaxbandit.engine import devices, job_shape
from jaxbandit.engine.programs import precision
from jaxbandit.engine.simulation import Simulation

SMALL = jb.envs.Sphere(3, 2)
BOTH = {"sg": jb.SievedGreedy([0, 0.5, 1]), "ts": jb.ThompsonSampling()}


def spoiled(name, place, value):
    data = recording(10)
    data[name][place] = value
    return data


@pytest.mark.parametrize(
    ("make", "message"),
    [
        *[
            (lambda n=name, x=value: jb.OFUL(**{n: x}), f"{name} must be a finite number > 0")
            for name in ("prior_var", "noise_sd")
            for value in (0, -1, np.nan)
        ],
        (lambda: jb.SievedGreedy(1.01), "alpha must be a finite number in [0, 1]"),
        (lambda: jb.SievedGreedy([0.5, -0.1]), "alpha must be a finite number in [0, 1]; got -0.1"),
        (lambda: jb.SievedGreedy([]), "alpha is an empty list"),
        (lambda: jb.OFUL(-1), "radius must be a finite number >= 0"),
        (lambda: jb.OFUL("roh"), "Did you mean 'rho'?"),
        (lambda: jb.OFUL("logdet:2"), "DELTA in logdet:DELTA must be"),
        (lambda: jb.Sieved(jb.SievedGreedy()), "not sieved already"),
        (lambda: jb.Sieved(jb.OFUL(prior_var=1), prior_var=2), "set it once"),
        (lambda: jb.Roful("mean"), "worth must be a function"),
        (lambda: jb.simulate(SMALL, jb.Greedy(), 0), "horizon must be a whole number in [1,"),
        (lambda: jb.simulate(SMALL, jb.Greedy(), 2.5), "horizon must be a whole number"),
        (lambda: jb.simulate(SMALL, jb.Greedy(), replications=0), "replications must be"),
        (lambda: jb.simulate(SMALL, jb.Greedy(), seed=-1), "seed must be"),
        (lambda: jb.simulate(SMALL, jb.Greedy), "Call it: Greedy()"),
        (lambda: jb.simulate(SMALL, {}), "policies is empty"),
        (lambda: jb.simulate(SMALL, jb.Greedy(), dtype="float16"), "Unknown dtype"),
        (lambda: jb.simulate(SMALL, jb.Greedy(), record=["arms"]), "Did you mean 'arm'?"),
        (lambda: jb.simulate(jb.envs.Sphere(noise_sd=0), jb.Greedy()), "noise_sd > 0 of its own"),
        (lambda: jb.envs.Sphere(dim=0), "dim must be a whole number >= 1"),
        (lambda: jb.envs.Sphere(dim=3, theta=[1, 2]), "theta has 2 numbers"),
        (
            lambda: jb.envs.Recorded(**spoiled("actions", (7, 1, 2), np.nan)),
            "actions[7, 1, 2] is nan",
        ),
        (lambda: jb.envs.Recorded(**spoiled("noise", 3, np.inf)), "noise[3] is inf"),
        (lambda: jb.envs.Recorded(**recording(10) | {"theta": [1]}), "theta has shape (1,)"),
        (lambda: jb.envs.Recorded(**recording(10) | {"noise": [1]}), "noise has shape (1,)"),
        (
            lambda: jb.simulate(jb.envs.Recorded(**recording(10)), jb.Greedy(), 11),
            "after 10 rounds",
        ),
        (
            lambda: jb.envs.Recorded(**recording(10), available=np.tri(10, 5, -1)[::-1]),
            "available[9] has no arm",
        ),
        (lambda: jb.SievedGreedy([0.1, 0.2]).init(SMALL.spec, 10), "alpha is a list"),
    ],
)
def test_bad_input_is_refused_before_compiling(make, message, monkeypatch):
    monkeypatch.setattr(Simulation, "compile", lambda _: pytest.fail("it compiled"))
    with pytest.raises(jb.InputError, match=re.escape(message)):
        make()


@pytest.mark.slow
def test_an_environment_without_noise_runs_if_the_policy_has_its_own_sigma():
    env = jb.envs.Sphere(3, 2, noise_sd=0)
    regret = jb.simulate(env, jb.Greedy(noise_sd=0.1), 30, 2).data["regret"]
    assert (regret[..., -1] - regret[..., 5] < 0.01).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "arms",
    [[[0, 0], [1, 2]], [[1, 2], [1, 2]], [[0, 0], [0, 0]], [[3.0]]],
    ids=["a zero arm", "equal arms", "only zeros", "a single arm, d = 1"],
)
def test_degenerate_arms_give_finite_results(arms):
    env = repeated(arms, 50, np.ones(len(arms[0])))
    data = jb.simulate(env, BOTH, replications=2, dtype="float64", record=["mean", "width"]).data
    assert all(np.isfinite(data[name]).all() for name in ("regret", "mean", "width"))
    assert (data["regret"] == 0).all() == (arms[0] == arms[-1])


def test_an_unavailable_arm_counts_in_neither_the_choice_the_regret_nor_the_sieve():
    data = recording(arms=3)
    available = np.tile([True, True, False], (150, 1))
    runs = []
    for best in (0, 100):
        data["actions"][:, 2] = best * data["theta"]
        env = jb.envs.Recorded(**data, available=available)
        policy = jb.SievedGreedy([0.3, 0.8], radius=3)
        runs.append(jb.simulate(env, policy, replications=2, dtype="float64", record=["arm"]).data)
    assert (runs[1]["arm"] != 2).all()
    assert runs[0].equals(runs[1])


def nan_in_round_seven(view):
    return jnp.where((view.round == 7) & (jnp.arange(3) == 2), jnp.nan, view.mean)


@pytest.mark.parametrize("alpha", [None, 1])
def test_a_worth_of_nan_is_an_error_that_names_the_setting_and_replication(alpha):
    policy = jb.Roful(nan_in_round_seven)
    policy = policy if alpha is None else jb.Sieved(policy, alpha)
    with pytest.raises(jb.SimulationError, match=r"round 7, replication 0 of 'mine' .* NaN"):
        jb.simulate(SMALL, {"mine": policy}, 20, 1)


def test_a_worth_of_the_wrong_shape_is_refused():
    with pytest.raises(jb.InputError, match=r"one number for each arm, shape \(3,\)"):
        jb.simulate(SMALL, jb.Roful(lambda view: view.mean.max()), 20, 1)


def test_a_run_that_overflows_is_an_error_and_never_a_number():
    env = repeated([[1e25, 0], [0, 1e25]], 5, [1.0, 2.0])
    with pytest.warns(jb.PrecisionWarning), pytest.raises(jb.SimulationError, match="float64"):
        jb.simulate(env, jb.Greedy(), replications=1, dtype="float32")


class Closing(jb.envs.Environment):
    """Three arms, all of which close in one round."""

    closes: float = 4.0

    @property
    def spec(self):
        return jb.envs.Spec(num_arms=3, dim=3, norm=1.0)

    def init(self, key):
        return jnp.array([0.0, 1.0, 3.0])

    def draw(self, theta, key, t):
        open_ = jnp.full(3, t.astype(float) != self.closes)
        return jb.envs.Round(jnp.eye(3), theta, theta + jb.random.normal(key), open_)


class RoundRobin(jb.Policy):
    step: int = 1

    def init(self, spec, horizon):
        return {"next": 0, "index": jnp.full(spec.num_arms, jnp.inf)}

    def select(self, state, key, actions, available=None):
        return state["next"] % 3

    def update(self, state, arm, action, reward):
        return state | {"next": state["next"] + self.step}


def test_a_users_policy_and_environment_run_and_a_round_with_no_arm_is_refused():
    regret = jb.simulate(Closing(closes=99), RoundRobin(step=[1, 2]), 6, 1).data["regret"]
    np.testing.assert_array_equal(regret[:, 0], [[3, 5, 5, 8, 10, 10], [3, 3, 5, 8, 8, 10]])
    with pytest.raises(jb.InputError, match="round 5 of replication 0, Closing has no available"):
        jb.simulate(Closing(), RoundRobin(), 6, 1)


def program(env, policy):
    hardware, workers = devices.find("cpu")
    (job,) = plan(jb.Experiment(env, policy, 16, 1, dtype="float64"), hardware)
    with precision(job.dtype):
        _, ((play,),) = Simulation(job, workers[0]).prepare()
        return play.executable().compiled


@pytest.mark.slow
def test_memory_is_linear_in_the_number_of_arms():
    sizes = [
        program(jb.envs.Sphere(arms, 2), jb.Sieved(jb.ThompsonSampling())).memory_analysis()
        for arms in (5_000, 50_000)
    ]
    assert sizes[1].temp_size_in_bytes < min(12 * sizes[0].temp_size_in_bytes, 50_000 * 1000)
    assert jb.simulate(jb.envs.Sphere(50_000, 2), jb.Sieved(jb.ThompsonSampling()), 16, 1).complete


@pytest.mark.slow
@pytest.mark.parametrize("dims", [(125, 250), (500, 1000)], ids=["round by round", "in windows"])
def test_thompson_sampling_costs_d_squared_a_round(dims, monkeypatch):
    monkeypatch.setenv("JAXBANDIT_KERNELS", "0")  # XLA cannot count a kernel's FLOPs
    one_lane = job_shape.budget(devices.find("cpu")[0])._replace(width=1)  # a small run is padded
    monkeypatch.setattr(job_shape, "budget", lambda _: one_lane)
    programs = [program(jb.envs.Sphere(5, dim), jb.ThompsonSampling()) for dim in dims]
    flops = [each.cost_analysis()["flops"] for each in programs]
    assert 2 < flops[1] / flops[0] < 4.2
    assert "custom-call" not in programs[1].as_text()  # a factorisation would hide its FLOPs there


def test_new_values_compile_nothing():
    def worth(view, scale):
        return view.mean + scale * view.width

    counts = []
    for rates, scale, norm in (([0.1, 0.2, 0.3], 1, 5), ([0.5, 0.7, 1], 2, 3)):
        policy = jb.Sieved(jb.Roful(worth, params={"scale": scale}), rates, radius=scale)
        with compilations() as compiled:
            assert jb.simulate(jb.envs.Sphere(3, 2, norm), policy, 20, 4, seed=scale).complete
        counts.append(len(compiled))
    assert counts[0] > counts[1] == 0


def test_one_replication_has_a_mean_and_a_blank_spread():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = jb.simulate(SMALL, jb.SievedGreedy([0, 1]), 20, 1)
        summary = results.summary()
        results.plot(), results.plot_sweep(), results.best(), repr(results)
    assert summary["regret_mean"].notna().all()
    assert summary[["regret_sd", "regret_se"]].isna().all().all()
    assert np.isnan(results.compare(0, 1).low)


@pytest.mark.slow
def test_float64_leaves_the_global_settings_alone():
    before = dict(jax.config.values)
    assert jb.simulate(SMALL, jb.Greedy(), 5, 1, dtype="float64").data["regret"].dtype == np.float64
    assert jax.config.values == before
    assert jnp.zeros(1).dtype == jnp.float32


def test_importing_and_describing_start_no_back_end_and_change_no_setting():
    python("""
import os, sys
environment = dict(os.environ)
import jaxbandit as jb
assert "jax" not in sys.modules
import jax
settings = dict(jax.config.values)
everything = [getattr(jb, name) for name in jb.__all__]
jb.Experiment(jb.envs.Sphere(), {"a": jb.SievedGreedy([0, 1]), "b": jb.recommended()})
from jax._src import xla_bridge
assert not xla_bridge.backends_are_initialized()
assert all(jax.config.values[name] == value for name, value in settings.items())
assert not any(name.startswith(("JAX", "XLA")) for name in os.environ.keys() - environment.keys())
""")


@pytest.mark.optimised
def test_a_worth_function_with_batched_factorisations_does_not_deadlock_the_workers():
    python("""
import jax.numpy as jnp
import jaxbandit as jb
def worth(view):
    gram = view.actions.T @ view.actions + jnp.eye(24) * view.width[0]
    return view.mean + jnp.linalg.eigvalsh(gram)[-1] * view.width
assert jb.simulate(jb.envs.Sphere(3, 24), jb.Roful(worth), 1500, 64).complete
""")


@pytest.mark.slow
def test_a_view_can_be_read_first_inside_a_branch_and_then_outside_it():
    def worth(view):
        bonus = jax.lax.cond(view.round > 0, lambda: view.width, lambda: view.mean)
        return view.mean + bonus + view.width

    both = jb.simulate(SMALL, {"own": jb.Roful(worth), "oful": jb.OFUL(2)}, 20, 1, dtype="float64")
    assert both.compare("own", "oful").difference == 0


def test_a_built_in_rule_with_its_update_overridden_is_refused_not_ignored():
    class Forgetful(jb.OFUL):
        def update(self, state, arm, action, reward):
            return state

    with pytest.raises(jb.InputError, match="Subclass Policy"):
        Forgetful()


@pytest.mark.slow
def test_what_stores_nothing_needs_no_package_for_storing():
    code = """
import sys
sys.modules.update(dict.fromkeys(["h5netcdf", "h5py", "tomli_w"]))
import jaxbandit as jb
import jaxbandit.experiments.check_device
print(jb.simulate(jb.envs.KArmed(2), jb.Greedy(), 5, 2).summary()["horizon"].item())
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "5\n"
