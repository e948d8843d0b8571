"""A checkpoint holds a job's state in host memory once."""

import tracemalloc

import jax.numpy as jnp
import numpy as np
import pytest
from problems import plan, pretend

import jaxbandit as jb
from jaxbandit.engine import devices, job_shape
from jaxbandit.engine.gpu.cards import CARDS
from jaxbandit.engine.simulation import Simulation
from jaxbandit.experiments import dry_run
from jaxbandit.experiments.run import Launch
from jaxbandit.store.checkpoints import Checkpoints
from jaxbandit.store.shards import Cells

NUMBERS, RUNS = 1 << 21, 16


class Hoarder(jb.Policy):
    def init(self, spec, horizon):
        return jnp.arange(NUMBERS, dtype=float)

    def select(self, state, key, actions, available=None):
        return 0

    def update(self, state, arm, action, reward):
        return state.at[0].add(reward)


@pytest.mark.slow
def test_saving_and_restoring_take_little_more_than_the_state(tmp_path, monkeypatch):
    pretend(monkeypatch, "large gpu")
    hardware, (device,) = devices.find()
    (job,) = plan(jb.Experiment(jb.envs.KArmed(2), Hoarder(), 3, RUNS), hardware)
    (simulation := Simulation(job, device)).compile()
    simulation.load()
    simulation.advance(lambda: None)
    store, cells = Checkpoints(tmp_path), Cells(["id"], ["mark"], job.replications)
    state, before = 4 * NUMBERS * RUNS, simulation.save()

    def peak(work):
        tracemalloc.start()  # it sees NumPy's arrays and Python's bytes, but not a device's
        try:
            work()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(lambda: store.save(cells, "", before)) < 0.2 * state
    assert state < peak(lambda: simulation.load(store.load(cells, ""))) < 1.2 * state
    for name, array in simulation.save().items():
        np.testing.assert_array_equal(array, before[name], name)


def test_a_gpus_jobs_are_cut_to_fit_the_host_and_the_dry_run_says_what_to_ask_for(tmp_path):
    experiment = jb.Experiment(jb.envs.Sphere(), jb.SievedGreedy(np.linspace(0, 1, 250)), 100, 200)
    card, root = CARDS["a100"].hardware(), 4 * 120**2
    (whole,) = plan(experiment, card)
    assert whole.runs * root > 2.8e9
    work = Launch().prepare(experiment, tmp_path, pretend=card)
    assert "ask for 6 GB of memory" in dry_run._plan(work, card)
    jobs = plan(experiment, small := card._replace(host=4 << 30))
    assert sum(job.runs for job in jobs) == whole.runs
    assert 1.2 * root * jobs[0].runs < job_shape.host_bytes([jobs[0].shape], small) - 2**31 <= 2**31
    with pytest.raises(jb.InputError, match=r"host memory.*--sbatch mem"):
        plan(experiment, card._replace(host=50 << 20))
