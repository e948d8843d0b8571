"""The same answer on any number of devices, shards and workers; and plans that fit."""

import multiprocessing
import os
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from commands import cli, python
from problems import in_memory, plan
from sweeping import LONG, assert_same, experiment, experiment_file, wait_for

import jaxbandit as jb
from jaxbandit.engine import devices
from jaxbandit.engine.devices import Hardware
from jaxbandit.experiments.plan import Part


@pytest.fixture(scope="module")
def expected():
    return in_memory(experiment())


@pytest.mark.slow
def test_four_devices_are_all_used_and_give_the_same_result(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXBANDIT_KERNELS", "0")  # the native loop keeps its runs on the host
    script = """
import sys, threading, jax
jax.config.update("jax_num_cpu_devices", 4)
import jaxbandit as jb
from jaxbandit.engine.simulation import Simulation
used, load, all_started = set(), Simulation.load, threading.Event()
def spy(self, saved):
    load(self, saved)
    used.update(*(slots.devices() for slots in self.setting_groups[0]._before.values()))
    all_started.set() if len(used) == 4 else all_started.wait(60)
Simulation.load = spy
jb.run(sys.argv[1], sys.argv[2])
print(len(used))
"""
    file = experiment_file(tmp_path)
    file.write_text(file.read_text().replace("replications = 6", "replications = 8"))
    assert int(python(script, file, tmp_path / "out")) == 4
    assert "4 devices" in (tmp_path / "out" / "manifest.json").read_text()
    assert_same(jb.load(tmp_path / "out"), in_memory(experiment(replications=8)))


def test_three_shards_give_the_same_result_and_the_last_one_reports(expected, tmp_path):
    file, out = experiment_file(tmp_path), tmp_path / "out"
    for done, index in enumerate((2, 0, 1), 1):
        assert not (out / "summary.csv").exists()
        cli("run", file, "--out", out, "--shard", f"{index}/3")
        assert jb.status(out).runs_done == 10 * done
    assert (out / "summary.csv").exists()
    assert_same(jb.load(out), expected)


@pytest.mark.parametrize(
    ("count", "replications", "workers"), [(1, 7, 2), (3, 7, 64), (5, 1, 4), (40, 2, 1)]
)
def test_shards_cover_every_run_exactly_once_on_any_hardware(count, replications, workers):
    envs = {"a": jb.envs.Sphere(), "b": jb.envs.SharedContext(norm=[1, 500])}
    whole = jb.Experiment(envs, jb.SievedGreedy(np.linspace(0, 1, 9)), replications=replications)
    runs = [
        (entry.label, replication)
        for index in range(count)
        for job in plan(whole, Hardware("cpu", workers + index, 1 << 34, ""), Part(index, count))
        for entry in job.settings
        for replication in job.replications
    ]
    assert len(runs) == len(set(runs)) == 27 * replications


@pytest.mark.slow
def test_a_process_pool_serves_and_a_users_lambda_travels(tmp_path):
    own = experiment(
        policies={"own": jb.Roful(lambda view: view.mean + view.width)}, replications=2
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same(jb.run(own, tmp_path, executor=pool, tasks=2), in_memory(own))


@pytest.mark.slow
def test_the_files_decide_what_is_done_and_a_failed_tasks_error_reaches_the_user(
    expected, tmp_path
):
    class Lying(ThreadPoolExecutor):
        def submit(self, task):
            future = Future()
            if self.works:
                task()
                future.set_exception(ConnectionError("the scheduler lost it"))
            else:
                future.set_result(None)
            return future

    Lying.works = False
    with pytest.raises(jb.SimulationError, match=r"3 task.* stored no results"):
        jb.run(experiment(), tmp_path / "a", executor=Lying(), tasks=3)
    Lying.works = True
    assert_same(jb.run(experiment(), tmp_path / "a", executor=Lying(), tasks=3), expected)
    broken = experiment(policies={"bad": jb.Roful(lambda view: view.mean * jnp.nan)})
    with ThreadPoolExecutor(1) as pool, pytest.raises(jb.SimulationError, match=r"'bad'.*NaN"):
        jb.run(broken, tmp_path / "b", executor=pool, tasks=3)


@pytest.mark.long
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_result(tmp_path):
    from distributed import Client, LocalCluster

    long = experiment(horizon=LONG)
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor(1) as waiter,
    ):
        pids = client.run(os.getpid)
        running = waiter.submit(
            jb.run,
            long,
            tmp_path / "out",
            executor=client.get_executor(),
            tasks=3,
            checkpoint_seconds=0,
        )
        wait_for(lambda: list(tmp_path.glob("out/checkpoints/*.npz")), "a checkpoint")
        busy = next(worker for worker, tasks in client.processing().items() if tasks)
        os.kill(pids[busy], 9)
        assert not running.done()
        assert_same(running.result(300), in_memory(long))


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU affinity on this system")
def test_cpu_affinity_is_respected():
    allowed = os.sched_getaffinity(0)
    jax.devices()
    os.sched_setaffinity(0, {min(allowed)})
    try:
        hardware, workers = devices.find("cpu")
    finally:
        os.sched_setaffinity(0, allowed)
    assert (hardware.name, len(workers)) == ("1 CPU core", 1)


def test_a_gpu_that_is_not_there_is_an_error(tmp_path):
    if jax.default_backend() != "cpu":
        pytest.skip("this machine has an accelerator")
    failed = cli(
        "run", experiment_file(tmp_path), "--out", tmp_path / "out", "--device", "gpu", status=2
    )
    assert "no GPU" in failed.stderr
    assert not (tmp_path / "out").exists()
    assert "no GPU" in cli("check-device", status=2).stderr


@pytest.mark.parametrize("gigabytes", [2, 16, 80])
@pytest.mark.parametrize(
    "env", [jb.envs.SharedContext(), jb.envs.Sphere()], ids=["grouped", "dense"]
)
def test_gpu_tiles_are_thousands_wide_and_fit_the_memory(env, gigabytes):
    sweep = jb.Experiment(env, jb.SievedGreedy(np.linspace(0, 1, 101)), replications=1000)
    jobs = plan(sweep, Hardware("gpu", 4, 4 * gigabytes * 10**9, "four GPUs"))
    assert len(jobs) >= 4
    assert all(job.shape.memory < gigabytes * 10**9 for job in jobs)
    assert jobs[0].shape.width >= (2000 if gigabytes > 2 else 500)


def test_a_request_that_cannot_fit_is_refused_at_once_with_its_size(tmp_path):
    out, rates = tmp_path / "out", jb.SievedGreedy(np.linspace(0, 1, 1001))
    with pytest.raises(jb.InputError, match=r"take 4 TB of memory.*jb\.run"):
        jb.simulate(jb.envs.SharedContext(), rates, replications=10**6)
    with pytest.raises(jb.InputError, match=r"One job needs about \d+ GB.*Lower the dimension"):
        jb.run(jb.Experiment(jb.envs.Sphere(dim=200_000), jb.Greedy(), replications=1), out)
    huge = ["--env", "scenario-1", "--alpha", "0:1:1001", "--replications", 10**9, "--out", out]
    assert "4 PB more disk space" in cli("sweep", *huge, status=2).stderr
    assert not out.exists()


def test_a_dry_run_prints_the_plan_and_writes_nothing(tmp_path):
    flags = ["--env", "scenario-1", "--alpha", "0:1:1001", "--replications", 200]
    printed = cli("sweep", *flags, "--out", tmp_path / "out", "--dry-run").stdout
    assert "200,200 runs, 2,002,000,000 decisions" in printed
    assert "801 MB" in printed
    assert not (tmp_path / "out").exists()
