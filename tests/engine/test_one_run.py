"""On one machine, a run depends on its seed, setting and replication alone, bit for bit."""

import dataclasses
import itertools

import numpy as np
import pytest

import jaxbandit as jb
from jaxbandit.engine import devices, job_shape
from jaxbandit.engine.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore::jaxbandit.errors.PrecisionWarning")
HORIZON, MANY = 1100, 19  # more than one chunk, and more than one batch


def corners(dim):
    return jb.envs.FixedActions(list(itertools.product((-0.5, 0.5), repeat=dim)))


CASES = [
    pytest.param(corners(6), "float32", id="many fixed arms"),
    pytest.param(dataclasses.replace(corners(6), delay=1), "float32", id="the same in JAX"),
    pytest.param(jb.envs.Ball(5), "float64", id="ball"),
    pytest.param(jb.envs.SharedContext(), "float32", id="scenario I"),
    pytest.param(jb.envs.Sphere(5, 64), "float32", id="greedy joins the sieve"),
    # With a delay, the rules are played in JAX.
    pytest.param(jb.envs.Sphere(5, 7, delay=1), "float32", id="in_xla"),
    pytest.param(jb.envs.Sphere(8, 6, delay=1), "float32", id="in_xla, arms that fill AVX2"),
    pytest.param(jb.envs.Sphere(5, 9, delay=1), "float32", id="with kernels once a round"),
]


class Killed(BaseException):
    pass


@pytest.mark.optimised
@pytest.mark.parametrize(("env", "dtype"), CASES)
def test_a_run_is_the_same_however_the_work_is_cut(env, dtype, tmp_path, monkeypatch):
    rng = np.random.default_rng(env.spec.num_arms)
    seed, alpha, others = int(rng.integers(2**40)), rng.random(), rng.random(3).tolist()
    sieve, own = jb.SievedGreedy(alpha, 2.0), {"greedy": jb.Greedy()}
    company = own | {"sg": jb.SievedGreedy([alpha, *others], 2.0)}

    def asked(policies, replications):
        return jb.Experiment(
            env, policies, HORIZON, replications, seed, dtype=dtype, record="estimate"
        )

    def run(experiment, **options):
        return jb.run(experiment, tmp_path / str(rng.integers(2**40)), progress=False, **options)

    whole = run(asked(company, MANY))

    def assert_same(results, replications, how):
        for policy in set(results.data["policy"].values):
            labels = {"policy": policy} | ({"alpha": alpha} if policy == "sg" else {})
            for name in ("regret", "estimate"):
                found, wanted = (x.select(**labels).data[name][0] for x in (results, whole))
                np.testing.assert_array_equal(found[replications], wanted[replications], how)

    assert_same(run(asked(own, 1)), [0], "greedy alone")
    assert_same(run(asked({"sg": sieve}, 1)), [0], "one rate alone")
    last = int(rng.integers(MANY))
    assert_same(run(asked(company, MANY), shard=(last, MANY)), [last], "in a shard")

    # Long work has shapes of its own, which depend on the number of runs and of cores.
    monkeypatch.setattr(job_shape, "_SMALL_SECONDS", 0)
    assert_same(run(asked({"sg": sieve}, 1)), [0], "one long run")
    hardware, workers = devices.find("cpu")
    monkeypatch.setattr(devices, "find", lambda *_: (hardware._replace(workers=1), workers[:1]))
    advance, starts = Simulation.advance, []

    def once_killed(self, poll):
        starts.append(self.played)
        if len(starts) == 2:
            raise Killed
        advance(self, poll)

    monkeypatch.setattr(Simulation, "advance", once_killed)
    wide = asked({"sg": company["sg"]}, MANY)
    with pytest.raises(Killed):
        jb.run(wide, tmp_path / "resumed", checkpoint_seconds=0)
    assert_same(jb.run(wide, tmp_path / "resumed"), list(range(MANY)), "resumed, on one core")
    assert starts[2] == starts[1] > 0
