"""Metrics against plain NumPy, and on their way through the store, tables and figures."""

import pickle
import sys

import jax.numpy as jnp
import numpy as np
import pytest
from commands import cli
from problems import drawn, plan, recording

import jaxbandit as jb
from jaxbandit.engine.devices import Hardware
from jaxbandit.engine.simulation import Simulation

NAMES = ["arm", "total_reward", "optimal", "estimation_error", "theta", "estimate"]


def squared(step):
    return step.regret**2


MINE = jb.Metric("mine", squared, cumulative=True)


@pytest.mark.parametrize(
    ("dim", "delay", "rounds"),
    [
        (4, 0, 1501),
        *(pytest.param(*x, marks=pytest.mark.slow) for x in ((48, 0, 150), (4, 3, 150))),
    ],
    ids=["thinned", "in windows", "delayed"],
)
def test_each_metric_is_what_numpy_gives(dim, delay, rounds, windows):
    given = recording(rounds, dim=dim)
    env, policy = jb.envs.Recorded(**given, delay=delay), jb.SievedGreedy([0.3, 0.31, 0.9], 3.0)
    arm = jb.Metric("fourth", lambda step: (step.arm + 1).astype(float) ** 4, cumulative=True)
    data = jb.simulate(
        env, policy, replications=1, dtype="float64", record=[*NAMES, MINE, arm]
    ).data
    stored, means = data["round"].values - 1, given["actions"] @ given["theta"]
    for row in range(3):
        run = data.isel(setting=row, replication=0)
        arms = played(run, rounds)
        actions, mean = given["actions"][np.arange(rounds), arms], means[np.arange(rounds), arms]
        rewards, regrets = mean + given["noise"], means.max(1) - mean
        estimates = [
            np.linalg.solve(np.eye(dim) + actions[:n].T @ actions[:n], actions[:n].T @ rewards[:n])
            for n in np.maximum(stored + 1 - delay, 0)
        ]
        for name, expected in {
            "total_reward": rewards.cumsum()[stored],
            "optimal": (regrets == 0).cumsum()[stored],
            "mine": (regrets**2).cumsum()[stored],
            "estimation_error": np.linalg.norm(np.array(estimates) - given["theta"], axis=1),
            "theta": given["theta"],
            "estimate": estimates[-1],
        }.items():
            np.testing.assert_allclose(run[name], expected, atol=1e-8, err_msg=name)
    assert data["theta"].dims == ("setting", "replication", "coordinate")
    kinds = [data[name].attrs["kind"] for name in ("regret", "arm", "total_reward", "theta")]
    assert kinds == ["cumulative", "sampled", "cumulative", "final"]


def played(run, rounds):
    """Every round's arm. One that is not stored shows in the sum of (arm + 1)⁴."""
    arms, stored = np.zeros(rounds, int), run["round"].values - 1
    arms[stored] = run["arm"]
    left = np.diff(run["fourth"], prepend=0) - (run["arm"].values + 1.0) ** 4
    arms[stored[left > 0] - 1] = np.rint(left[left > 0] ** 0.25) - 1
    return arms


@pytest.mark.slow
def test_they_are_stored_resumed_summarised_and_plotted(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own_metrics.py").write_text(
        "import jaxbandit as jb\nFIRST = jb.Metric('first', lambda step: step.arm == 0, True)"
    )
    (tmp_path / "e.toml").write_text(
        f"horizon = 30\nreplications = 4\nrecord = {[*NAMES, 'own_metrics:FIRST']}\n"
        "[envs.k-armed]\nnum_arms = [2, 3]\n[policies.oful]\nradius = [0.5, 2]"
    )
    out = tmp_path / "out"
    half = jb.run(tmp_path / "e.toml", out, shard="0/2")
    assert half.data["theta"].isel(replication=1).isnull().all()
    assert "total_reward_mean" in cli("run", tmp_path / "e.toml", "--out", out).stdout
    assert {"first.png", "optimal.png"} <= {path.name for path in out.iterdir()}
    results = jb.load(out)
    data, summary = results.data, results.summary()
    means = drawn(jb.envs.KArmed(2), 1, range(4)).means[:, 0]
    np.testing.assert_allclose(data["theta"][0, :, :2], means, atol=1e-5)
    assert data["theta"].isnull().all("replication")[:, 2].values.tolist() == [1, 1, 0, 0]
    counts = (data["arm"] == 0).sum("round").mean("replication")
    np.testing.assert_allclose(summary["first_mean"], counts)
    assert results.compare(0, 1, metric="first").difference == counts[0] - counts[1]
    assert results.plot(metric="first")[0].lines[0].get_ydata()[-1] == counts[0]
    assert results.plot_sweep("radius", metric="first")[1].lines[0].get_ydata()[0] == counts[2]
    results.save(tmp_path / "saved")
    assert jb.load(tmp_path / "saved").data.identical(data)
    with pytest.raises(jb.InputError, match="Did you mean 'optimal'"):
        results.plot(metric="optimum")


def test_what_does_not_apply_is_nan():
    class First(jb.Policy):
        def init(self, spec, horizon):
            return ()

        def select(self, state, key, actions, available=None):
            return 0

        def update(self, state, arm, action, reward):
            return state

    table = jb.envs.Table({"x": [1, 2, 3], "y": ["a", "b", "a"]}, "y", quiet=True)
    with pytest.warns(UserWarning, match="no true θ"):
        data = jb.simulate(table, First(), replications=1, record=[*NAMES, "width"]).data
    assert data["total_reward"][0, 0, -1] == data["optimal"][0, 0, -1] == 2
    for name in ("theta", "estimate", "estimation_error", "width"):
        assert data[name].isnull().all()


def test_a_mean_does_not_skip_the_runs_in_which_a_metric_is_nan():
    root = jb.Metric("root", lambda step: jnp.sqrt(step.reward))
    results = jb.simulate(jb.envs.KArmed(1, theta=[0.0]), jb.Greedy(), 1, 8, record=[root])
    assert 0 < results.data["root"].isnull().sum() < 8
    assert np.isnan(results.summary()["root_mean"][0])
    with pytest.warns(UserWarning, match="leaves out Greedy"):
        assert not results.plot(metric="root").lines


def test_theta_is_not_drawn_unless_a_metric_reads_it():
    for record, drawn_too in ((["total_reward", "estimate"], False), (["estimation_error"], True)):
        experiment = jb.Experiment(jb.envs.KArmed(), jb.Greedy(), 10, 1, record=record)
        (job,) = plan(experiment, Hardware("cpu", 1, 1 << 30, ""))
        assert Simulation(job, None).layout.theta == drawn_too


def test_an_experiment_with_metrics_pickles():
    experiment = jb.Experiment(jb.envs.KArmed(), jb.Greedy(), record=["arm", "covered", MINE])
    assert pickle.loads(pickle.dumps(experiment)).record == ("arm", "covered", MINE)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (lambda: [squared], "jb.Metric"),
        (lambda: [jb.Metric("../x", squared)], "letters, digits"),
        (lambda: [jb.Metric("x", "regret")], "function of a Step"),
        (lambda: [jb.Metric("x", squared, True, final=True)], "only one of"),
        (lambda: [jb.Metric("regret", squared)], "already use"),
        (lambda: [jb.Metric("prior_var", squared)], "already use"),
        (lambda: ["arm", jb.Metric("arm", squared)], "already use"),
        (lambda: [jb.Metric("x", lambda step: step.view.mean)], r"shape \(\); got shape \(10,\)"),
        (lambda: [jb.Metric("x", lambda step: jnp.ones((3, 2)), final=True)], r"shape \(n,\)"),
        (lambda: [jb.Metric("x", lambda step: None)], "returns None"),
    ],
)
def test_a_bad_metric_is_refused(record, message):
    with pytest.raises(jb.InputError, match=message):
        jb.simulate(jb.envs.KArmed(), jb.Greedy(), 5, 1, record=record())
