"""The memory and the GPUs that a process takes on a machine that it shares."""

import os
import subprocess
import sys

import pytest
from commands import python
from sweeping import experiment_file

from jaxbandit.core.machine import cores, host_memory

MB = 1 << 20


@pytest.fixture(autouse=True)
def outside_any_job(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("SLURM_", "CUDA_"))]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"MEM_PER_CPU": 100, "CPUS_PER_TASK": 2}, 200),
        ({"MEM_PER_CPU": 100, "CPUS_ON_NODE": 3}, 300),
        ({"MEM_PER_NODE": 150, "CPUS_PER_TASK": 2}, 150),
    ],
)
def test_slurms_memory_limit_is_respected(variables, expected, tmp_path, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert host_memory(tmp_path) == expected * MB


@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        ("0::/job/step", {"job/step/memory.max": 64 * MB, "job/memory.max": "max"}),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 64 * MB}),
        ("5:cpu:/other\n4:memory:/job", {"memory/job/memory.limit_in_bytes": 64 * MB}),
    ],
    ids=["version 2", "version 2, a parent's", "version 1"],
)
def test_the_limit_of_the_processs_own_control_group_is_respected(groups, limits, tmp_path):
    assert host_memory(control_groups(tmp_path, groups, limits)) == 64 * MB


def control_groups(root, groups, limits):
    files = {f"sys/fs/cgroup/{name}": value for name, value in limits.items()}
    for name, value in {"proc/self/cgroup": groups, **files}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{value}\n")
    return root


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/pod/own", {"pod/own/cpu.max": "max 100000", "pod/cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("3:cpu,cpuacct:/x", {"cpu/cpu.cfs_quota_us": 4000, "cpu/cpu.cfs_period_us": 1000}, 4),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 1000}, 64),
    ],
)
def test_a_containers_cpu_quota_is_respected(groups, limits, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert cores(control_groups(tmp_path, groups, limits)) == expected


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has NVIDIA's devices")
def test_processes_on_one_machine_take_the_gpus_in_turn(tmp_path):
    for name in ("nvidia0", "nvidia1", "nvidiactl"):
        (tmp_path / name).touch()
    script = """
import os, pathlib, sys
from jaxbandit.experiments.process import share_the_gpus
share_the_gpus(pathlib.Path(sys.argv[1]))
print(os.environ["CUDA_VISIBLE_DEVICES"], os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"], flush=True)
sys.stdin.read()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    started, taken = [], []
    for given in ({}, {}, {"CUDA_VISIBLE_DEVICES": "7"}, {}):
        (own := tmp_path / f"job{len(started)}").mkdir()  # as under Grid Engine
        env = os.environ | {"TMPDIR": str(own)} | given
        started.append(subprocess.Popen([sys.executable, "-c", script, tmp_path], env=env, **pipes))
        taken.append(started[-1].stdout.readline().strip())
    for process in started:
        process.communicate()
    assert taken == ["0 false", "1 false", "7 false", "0 false"]


@pytest.mark.slow
def test_a_command_on_the_cpu_starts_no_other_back_end_and_shares_no_autotuning(tmp_path):
    script = """
import sys, jax
from jaxbandit.cli.app import app
app(["run", *sys.argv[1:], "--device=cpu", "--shard=0/2"], standalone_mode=False)
print(jax.config.jax_platforms, jax.config.jax_persistent_cache_enable_xla_caches)
"""
    env = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    printed = python(script, experiment_file(tmp_path), "--out", tmp_path / "out", env=env)
    assert printed.splitlines()[-1] == "cpu none"


@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep caches elsewhere")
def test_a_half_written_cache_entry_is_compiled_afresh_without_a_warning(tmp_path):
    script = """
import pathlib, sys, warnings, jax, numpy as np
from jaxbandit.experiments.process import use_compilation_cache
warnings.filterwarnings("error", category=UserWarning)
use_compilation_cache()
jax.numpy.cos(np.ones(1))
(damaged,) = pathlib.Path(sys.argv[1]).rglob("jit_cos-*-cache")
damaged.write_bytes(damaged.read_bytes()[:100])
jax.clear_caches()
print(jax.numpy.cos(np.ones(1))[0])
"""
    env = {name: x for name, x in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    env |= {"XDG_CACHE_HOME": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    assert float(python(script, tmp_path, env=env)) == pytest.approx(0.5403023)
