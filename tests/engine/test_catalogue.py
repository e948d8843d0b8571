"""Fixed arms: the choices of the paper, accurate widths, and one copy of the arms."""

import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import paper_in_numpy as paper
import pytest
from problems import drawn, plan, variable

import jaxbandit as jb
from jaxbandit.engine import devices
from jaxbandit.engine.fixed_arms import FixedArms
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.experiments.simulate import in_memory
from jaxbandit.policies.choice import NO_ARM, Ranking, Ties, pick, same_choice

CPU = devices.Hardware("cpu", 2, 8 << 30, "two cores")


def catalogue(arms=60, dim=4):
    rng = np.random.default_rng(0)
    return rng.normal(size=(arms, dim)), rng.normal(size=dim)


@pytest.mark.parametrize(
    ("options", "known"),
    [
        ({"noise_sd": 0.01}, lambda t: t),  # so little noise that the variances are computed afresh
        pytest.param(
            {"delay": 2, "batch": 3, "availability": 0.7},
            lambda t: max(t // 3 * 3 - 2, 0),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["at once", "late"],
)
def test_the_choices_are_the_papers(options, known):
    actions, theta = catalogue()
    env = jb.envs.FixedActions(actions, theta=theta, **options)
    policy = {"sg": jb.SievedGreedy([0.4, 1.0], 20.0)}
    results = jb.simulate(env, policy, 1100, 2, dtype="float64", record=["arm"], keep="all")
    assert plan(jb.Experiment(env, policy), CPU)[0].settings[0].fast_path == FixedArms()
    rounds = jax.tree.map(lambda x: x[0], drawn(env, 1100, [1]))
    history = rounds.actions, theta, (rounds.rewards - rounds.means)[:, 0], rounds.available, known
    for alpha in (0.4, 1):
        label, worth = f"sg(alpha={alpha})", paper.sieved(paper.greedy, alpha, 20.0)
        arms = variable(results, "arm", label, 1)
        regret = paper.follow(worth, arms, *history, noise_sd=env.noise_sd)
        np.testing.assert_allclose(variable(results, "regret", label, 1), regret, atol=1e-9)


@pytest.mark.parametrize(
    ("scale", "horizon", "dtype"),
    [
        (17, 100, "float32"),  # the most that float32 is chosen for
        pytest.param(0.2, 3000, "float32", marks=pytest.mark.slow),
        pytest.param(1e6, 100_000, "float64", marks=pytest.mark.slow),
    ],
)
def test_widths_stay_within_a_hundredth_of_a_float64_solve(scale, horizon, dtype):
    actions, theta = catalogue(200, 12)
    env = jb.envs.FixedActions(scale * actions, theta=theta / 2)
    record = ["mean", "width", "arm", "reward"]
    prepared = Prepared(
        jb.Experiment(env, jb.OFUL(2.0), horizon, 1, record=record), np.arange(horizon) + 1
    )
    data = in_memory(prepared).data
    assert data["dtype"].item() == dtype
    arms, rewards = (data[name].values[0, 0] for name in ("arm", "reward"))
    some = data.isel(round=slice(None, None, 1 + horizon // 1000))
    width, mean = paper.errors(some, env.actions[arms], rewards.astype(float))
    assert width < 0.01
    assert mean < 0.1


class OwnCatalogue(jb.envs.Environment):
    @property
    def spec(self):
        return jb.envs.Spec(60, 4, 5.0)

    def init(self, key):
        return jb.random.normal(key, (60, 4))

    def draw(self, instance, key, t):
        return jb.envs.Round(instance, instance[:, 0], instance[:, 0] + jb.random.normal(key))


@pytest.mark.parametrize(
    ("env", "shape"),
    [
        (jb.envs.FixedActions(catalogue()[0]), (1, 1, 60, 4)),
        (OwnCatalogue(), (7, 1, 60, 4)),
        (jb.envs.Sphere(60, 4), (7, 9, 60, 4)),
    ],
    ids=["for all", "for a replication", "fresh"],
)
def test_arms_are_held_once_for_as_long_as_they_stay_the_same(env, shape):
    job = plan(jb.Experiment(env, jb.OFUL()), CPU)[0]
    assert job.draw_shapes.chunk(7, 9).actions.array.shape == shape
    assert (job.settings[0].fast_path == FixedArms()) == (shape[1] == 1)


def test_among_many_arms_the_winner_is_that_of_a_plain_sort():
    rng = np.random.default_rng(0)
    keys = jax.random.split(jax.random.key(0), 400)
    # Few distinct values make ties in most rows; many make them rare.
    levels = np.repeat([3, 40, 1000, 10**6], 100)[:, None]
    tier, worth = (rng.integers(x, size=(400, 50)).astype("float32") for x in (2, levels))
    available = rng.random((400, 50)) < 0.8
    worth[0], worth[1, :2], available[1, 0], available[2] = -np.inf, np.nan, True, False

    @jax.jit
    @jax.vmap
    def choose(key, tier, worth, available):
        view = SimpleNamespace(available=available, _prediction=SimpleNamespace(size=lambda: 1.0))
        ranking = Ranking(tier, worth, (tier, worth))
        arm = pick(ranking, Ties(key), view)
        return arm, same_choice(ranking, Ties(key), view, arm)[0], Ties(key).ranks(50)

    arms, lows, ranks = map(np.asarray, choose(keys, tier, worth, available))
    assert arms[1] == arms[2] == NO_ARM
    for row in (0, *range(3, 400)):
        assert arms[row] == np.lexsort((ranks[row], worth[row], tier[row], available[row]))[-1]
        order = np.lexsort((ranks[row], worth[row])).tolist()
        preferred = order[order.index(arms[row]) + 1 :]
        assert lows[row] == tier[row, preferred].max(initial=-np.inf)


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_hundred_thousand_arms_of_64_numbers_run_in_under_2_gigabytes():
    code = """
import os
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
import numpy as np, jaxbandit as jb
env = jb.envs.FixedActions(np.random.default_rng(0).normal(size=(100_000, 64)))
assert jb.simulate(env, jb.OFUL(2.0), 20, 64, dtype="float64").complete
# Not ru_maxrss, which starts from the peak of the parent process.
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert int(printed) < 2_000_000
