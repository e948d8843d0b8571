"""What the planner chooses for a GPU, run on the CPU. `test_covering_set.py` checks its arms."""

import dataclasses
import threading

import jax
import numpy as np
import pytest
from problems import in_memory, plan, pretend

import jaxbandit as jb
from jaxbandit.engine import devices
from jaxbandit.engine.gpu import bundles
from jaxbandit.engine.gpu.cards import CARDS
from jaxbandit.engine.group import SettingGroup
from jaxbandit.engine.job_shape import JobShape
from jaxbandit.engine.programs import precision
from jaxbandit.engine.simulation import Simulation, Sink, run_jobs
from jaxbandit.store.checkpoints import Checkpoints

A100 = CARDS["a100"].hardware()
LARGE = bundles.Bundled(small=False)
slow = pytest.mark.slow


def simulation(experiment):
    (job,) = plan(experiment, A100)
    return Simulation(job, jax.devices("cpu")[0])


@slow
def test_batches_of_several_widths_share_runs_and_resume_from_a_checkpoint(monkeypatch):
    env, rates = jb.envs.SharedContext(4, 3), jb.SievedGreedy(np.linspace(0, 1, 201))
    experiment = jb.Experiment(env, rates, 1100, 4, dtype="float64", record=["arm"])
    expected = in_memory(experiment).data["arm"]
    pretend(monkeypatch, "large gpu")
    monkeypatch.setattr(bundles, "_FEWEST_RUNS", 32)
    saved, lanes = None, 0
    with precision("float64"):
        for _ in range(3):
            run = simulation(experiment)
            run.compile()
            run.load(saved)
            run.advance(lambda: None)
            saved, lanes = run.save(), lanes + run.setting_groups[0].padded
    assert len(run.setting_groups[0].widths.counts) == 3
    assert lanes < 3 * 201 * 4
    np.testing.assert_array_equal(run.result()["arm"], expected)


@slow
@pytest.mark.parametrize("starts_on_gpu", [False, True])
def test_a_run_interrupted_on_one_kind_of_device_ends_right_on_the_other(
    starts_on_gpu, tmp_path, monkeypatch
):
    """With 20 arms, both plans have the same chunks and methods, but not the same groups."""
    policies = {"greedy": jb.Greedy(), "ts": jb.ThompsonSampling()}
    env, save = jb.envs.Sphere(20, 3), Checkpoints.save
    experiment = jb.Experiment(env, policies, 1000, 1, dtype="float64", record=["arm"])
    pretend(monkeypatch, "small gpu")
    first, second = ("gpu", "cpu") if starts_on_gpu else ("cpu", "gpu")

    def interrupted(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoints, "save", interrupted)
    with pytest.raises(KeyboardInterrupt):
        jb.run(experiment, tmp_path, device=first, checkpoint_seconds=0)
    monkeypatch.setattr(Checkpoints, "save", save)
    assert list(tmp_path.glob("checkpoints/*.npz"))
    found, expected = jb.run(experiment, tmp_path, device=second), in_memory(experiment)
    np.testing.assert_array_equal(found.data["arm"], expected.data["arm"])


def played_over_needed(env, sample, monkeypatch):
    """For 1001 rates × 200 on an A100. Which rates share is taken from `sample` real replications.

    A run is needed in a chunk if it leads, or has diverged in it.
    """
    sweep = jb.Experiment(env, jb.SievedGreedy(np.linspace(0, 1, 1001)), 10_000, 200)
    gpu, passes, play = plan(sweep, A100)[0].shape, [], SettingGroup._run
    monkeypatch.setattr(SettingGroup, "_run", lambda *x: passes.append(x[1]) or play(*x))
    hardware, workers = devices.find("cpu")
    for job in plan(dataclasses.replace(sweep, replications=sample), hardware._replace(workers=1)):
        with precision(job.dtype):
            job = dataclasses.replace(job, shape=job.shape._replace(rounds=gpu.rounds))
            run = Simulation(job, workers[0])
            run.compile()
            run.load()
            while run.played < job.horizon:
                run.advance(lambda: None)
    widths = LARGE.widths(gpu, 1001)
    passes = [np.resize(runs, (gpu.replications, 1001)) for runs in passes]
    batches = [widths.cover(len(LARGE.bundles(runs, widths.bundle)[0])) for runs in passes]
    return sum(map(sum, batches)) * widths.bundle / np.sum(passes)


@pytest.mark.long
@pytest.mark.parametrize("env", [jb.envs.SharedContext(), jb.envs.Sphere()], ids=["I", "II"])
def test_a_large_sweep_plays_at_most_13_runs_for_10_that_it_needs(env, monkeypatch):
    assert 1 <= played_over_needed(env, 1, monkeypatch) <= 1.3


def test_bundles_hold_each_run_once_and_batches_hold_all_bundles():
    runs = np.random.default_rng(0).random((7, 40)) < np.linspace(0, 1, 7)[:, None]
    rows, settings = LARGE.bundles(runs, 16)
    found = [(row, x) for row, own in zip(rows, settings, strict=True) for x in own if x >= 0]
    assert found == [tuple(x) for x in np.argwhere(runs)]
    assert len(rows) == np.ceil(runs.sum(1) / 16).sum()
    widths = LARGE.widths(JobShape(50, 64, 1 << 16, 0, "gpu"), 1001)
    for count in range(1, 4000):
        assert 0 <= sum(widths.cover(count)) - count < max(count / 8 + 1, widths.counts[-1])


@pytest.mark.slow
def test_a_card_has_two_jobs_under_way_if_both_fit():
    experiment = jb.Experiment(jb.envs.KArmed(3), jb.Greedy(), 8, 2)
    card, devices = CARDS["a100"].hardware(), jax.devices("cpu")[:1]
    (whole,) = plan(experiment, card)
    jobs = [dataclasses.replace(whole, replications=np.array([n])) for n in range(2)]

    def threads(hardware, together):
        meeting, seen = threading.Barrier(together), set()

        class Meeting(Sink):
            def finish(self, *_):
                seen.add(threading.get_ident())
                meeting.wait(60)

        run_jobs(jobs, hardware, devices, Meeting())
        return len(seen)

    assert threads(card, 2) == 2
    assert threads(card._replace(memory=2 * whole.shape.memory - 1), 1) == 1
