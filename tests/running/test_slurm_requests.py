"""What needs no cluster: refusals, and Slurm's answers where one node cannot give them."""

import os

import pytest
from commands import cli, python
from sweeping import experiment_file

import jaxbandit as jb
from jaxbandit.experiments.slurm import hidden_from_sbatch
from jaxbandit.experiments.slurm_array import explained


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--slurm", "--partition", "a\nrm x"], "on one line"),
        (["--slurm", "--sbatch", "a b=1"], "plain name"),
        (["--slurm", "--sbatch", "array=0-9"], "sets the sbatch option 'array' itself"),
        (["--slurm", "--sbatch", "ntasks=4"], "Each job is one process"),
        (["--slurm", "--cpus", "2", "--sbatch", "cpus-per-task=8"], "Give one of them"),
        (["--slurm", "--gpus", "1", "--sbatch", "gpus-per-node=a100:2"], "Give one of them"),
        (["--slurm", "--partition", "a", "--sbatch", "part=b"], "Give one of them"),
        (["--slurm", "--sbatch", "requeue", "--sbatch", "no-requeue"], "Give one of them"),
        (["--slurm", "--sbatch", "job-name=a", "--sbatch", "job_name=b"], "Give one of them"),
        (["--slurm", "--sbatch", "out=log"], "sets the sbatch option 'output' itself"),
        (["--slurm", "--sbatch", "parsable"], "cannot follow its jobs"),
        (["--slurm", "--shard", "0/2"], "Give one"),
        (["--card", "a100"], "--card needs --dry-run"),
        (["--card", "a10", "--dry-run"], "a100"),
        (["--gpus", "1"], "--gpus needs --slurm"),
        (["--shard", "2/2"], "0 <= I < N"),
    ],
)
def test_bad_cluster_flags_are_refused_before_anything_is_written(flags, message, tmp_path):
    out = tmp_path / "out"
    assert message in cli("run", experiment_file(tmp_path), "--out", out, *flags, status=2).stderr
    assert not out.exists()


def test_importing_submitit_leaves_the_users_logging_open():
    python("""
import logging, os
from jaxbandit.experiments.slurm import _import_submitit
class Own(logging.Handler):
    def close(self):
        closed.append(self)
closed, handler, before = [], Own(), dict(os.environ)
_import_submitit()
assert not closed and dict(os.environ) == before
""")


# Several clusters need an accounting database. These answer as sbatch.c and squeue.c do.
COMMANDS = {
    "sbatch": 'echo "$1" >>"$0.log"; echo "Submitted batch job 7 on cluster other"',
    "squeue": """
        case "$*" in *--clusters=other) ;; *) echo "error: Invalid job id" >&2; failed=1;; esac
        case "$*" in *--clusters=*other) echo "7 PENDING $(cat "${0%/*}/sbatch.log")";; esac
        exit ${failed:-0}""",
    "scontrol": 'case "$*" in --clusters=other*) echo "MaxArraySize = 3";; esac',
    "srun": "exit 1",
}


@pytest.mark.parametrize(
    ("flags", "variables"),
    [(["--sbatch=clusters=other"], {}), ([], {"SBATCH_CLUSTERS": "busy,other"})],
)
def test_an_array_on_another_cluster_is_found(flags, variables, tmp_path, monkeypatch):
    for name, script in COMMANDS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    command = "run", experiment_file(tmp_path), "--out", tmp_path / "out", "--slurm", "--no-wait"
    assert "3 jobs" in cli(*command, "--sbatch=clusters=other", status=2).stderr
    with monkeypatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        assert "other 7` stops it" in cli(*command, "--tasks=1", *flags).stderr
    assert "job 7 is running this already" in cli(*command, "--tasks=1").stderr
    assert len((tmp_path / "sbatch.log").read_text().splitlines()) == 1


@pytest.mark.parametrize(
    ("states", "log", "cause", "again"),
    [
        (["COMPLETED", "NODE_FAIL"], "", "node failed", True),
        (["PREEMPTED", "FAILED"], "ValueError: mine", "ValueError: mine", False),
        (["CANCELLED", "FAILED"], None, "left no log", False),
        (["COMPLETED", "FAILED"], "Detected 1 oom_kill event", "out of memory", False),
        (["COMPLETED", "OUT_OF_MEMORY"], "", "--sbatch mem=", False),
        (["COMPLETED", "TIMEOUT"], "", "more minutes", False),
        ([], "ValueError: mine", "ValueError: mine", False),
    ],
)
def test_only_what_a_second_array_can_cure_says_to_submit_again(
    states, log, cause, again, tmp_path
):
    if log is not None:
        (tmp_path / "7_1_0_log.err").write_text(log)
    said = explained({f"7_{n}": x for n, x in enumerate(states)}, tmp_path, "7")
    assert cause in said
    assert ("submit again" in said.lower().replace(str(tmp_path), "")) == again


@pytest.mark.parametrize(
    ("slurm", "on_gpu"),
    [({}, False), ({"gpus": 1}, True), ({"options": {"gres": "gpu:a100:1"}}, True)],
)
def test_only_a_job_with_a_gpu_loses_the_login_nodes_ban_on_them(slurm, on_gpu, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    assert ("JAX_PLATFORMS" in hidden_from_sbatch(jb.Slurm(**slurm), "auto")) == on_gpu
