"""A real one-node Slurm on loopback, which binds CPUs, counts memory and pre-empts."""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from commands import COMMAND, cli, python
from problems import in_memory
from sweeping import assert_same, experiment, experiment_file, wait_for

import jaxbandit as jb
from jaxbandit.core.machine import cores

pytestmark = pytest.mark.long
CONFIGURATION = """
ClusterName=jaxbandit
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={root}/munge.socket,cred_expire=20
StateSaveLocation={root}
SlurmdSpoolDir={root}/spool
SlurmctldPidFile={root}/controller.pid
SlurmdPidFile={root}/node.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherParams=OverMemoryKill
JobAcctGatherFrequency=task=1
MpiDefault=none
KillWait=3
MaxArraySize=300
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=3000
ReturnToService=2
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
GresTypes=gpu
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000 Gres=gpu:a100:1
PartitionName=main Nodes={host} Default=YES
PartitionName=urgent Nodes={host} PriorityTier=2
PartitionName=short Nodes={host} MaxTime=5
"""
HORIZON = 1_500_000  # long enough to requeue twice


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def slurm():
    missing = [
        name for name in ("munged", "slurmctld", "slurmd", "sbatch") if not shutil.which(name)
    ]
    if missing or os.geteuid() != 0:
        reason = f"needs root and Debian's Slurm packages (missing: {missing or 'root'})"
        (pytest.fail if os.environ.get("JAXBANDIT_REQUIRE_SLURM") else pytest.skip)(reason)
    # A short path, as a socket's has a limit.
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        root, daemons = Path(name), []
        (root / "key").touch(0o600)
        (root / "key").write_bytes(os.urandom(128))
        host, ports = socket.gethostname().partition(".")[0], [free_port(), free_port()]
        (root / "slurm.conf").write_text(CONFIGURATION.format(root=root, host=host, ports=ports))
        (root / "gres.conf").write_text("Name=gpu Type=a100 File=/dev/null\n")  # only a name
        patch.setenv("SLURM_CONF", str(root / "slurm.conf"))
        files = {
            "key-file": "key",
            "socket": "munge.socket",
            "pid-file": "pid",
            "seed-file": "seed",
        }
        munged = [
            "munged",
            "--foreground",
            "--force",
            *(f"--{k}={root / x}" for k, x in files.items()),
        ]
        try:
            for command in (munged, ["slurmctld", "-D"], ["slurmd", "-D"]):
                daemons.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))
                wait_for((root / "munge.socket").exists, "munge")
            wait_for(lambda: output("sinfo", "--noheader", "--format=%T") == "idle", "Slurm")
            yield
            output("scancel", "--user=root")
            wait_for(lambda: not output("squeue", "--noheader"), "an empty queue")
        finally:
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait()


def restarts(job):
    return int(output("squeue", "--noheader", f"--jobs={job}", "--Format=RestartCnt") or -1)


def test_an_array_with_jobs_requeued_in_mid_run_gives_the_same_result(slurm, tmp_path):
    out = tmp_path / "it's a $(folder); with `spaces`"
    command = [*COMMAND, "run", experiment_file(tmp_path, HORIZON), "--out", out, "--slurm"]
    flags = [
        "--tasks=2",
        "--partition=main",
        "--cpus=1",
        "--sbatch=comment=a b",
        "--checkpoint-seconds=0.2",
    ]
    with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE, text=True) as submitter:
        try:
            wait_for(lambda: len(list(out.glob("checkpoints/*.npz"))) >= 2, "checkpoints")
            wait_for(
                lambda: sum("Computing" in x.read_text() for x in out.glob("slurm/*.err")) == 2,
                "both",
            )
            assert output("squeue", "--noheader", "--format=%k").splitlines() == ["a b", "a b"]
            jobs = output("squeue", "--noheader", "--format=%i").split()
            output("scontrol", "requeue", jobs[0])  # as a pre-emption does
            output("scancel", f"--signal={signal.SIGUSR2.name}", jobs[1])  # as a time-out does
            wait_for(lambda: [restarts(job) for job in jobs] == [1, 1], "both jobs to requeue")
            assert not jb.status(out).complete
            table, _ = submitter.communicate(timeout=600)
        finally:
            submitter.kill()
    assert submitter.returncode == 0
    assert "regret_mean" in table
    assert_same(jb.load(out), in_memory(experiment(horizon=HORIZON)))


def test_a_failed_jobs_error_reaches_a_submitter_that_starts_no_back_end(slurm, tmp_path):
    (tmp_path / "rules.py").write_text(
        "import os\n"
        "def broken(view):\n"
        "    if 'SLURM_JOB_ID' in os.environ:\n"
        "        raise ValueError('my own mistake')\n"
        "    return view.mean\n"
    )
    file = experiment_file(tmp_path)
    file.write_text(file.read_text() + '[policies.own]\ntype = "roful"\nworth = "rules:broken"\n')
    script = """
import sys, jaxbandit as jb
try:
    jb.run(sys.argv[1], sys.argv[2], slurm=jb.Slurm(), tasks=1)
except jb.SimulationError as error:
    print(error)
from jax._src import xla_bridge
assert not xla_bridge.backends_are_initialized()
"""
    said = python(script, file, tmp_path / "out")
    assert "ValueError: my own mistake" in said
    assert "submit again" not in said.lower()


def test_no_wait_returns_and_sbatchs_refusal_is_shown(slurm, tmp_path):
    command = ["run", experiment_file(tmp_path), "--out", tmp_path / "out", "--slurm"]
    assert "nvalid partition" in cli(*command, "--partition", "absent", status=2).stderr
    assert "0 of 30 runs" in cli(*command, "--no-wait", "--tasks", 1).stderr
    wait_for(lambda: jb.status(tmp_path / "out").complete, "the job")


def test_the_same_command_after_ctrl_c_attaches_to_the_array(slurm, tmp_path, monkeypatch):
    out = tmp_path / "out"
    command = ["run", experiment_file(tmp_path), "--out", out, "--slurm", "--tasks=2"]
    command += ["--sbatch=hold", "--sbatch=cpus-per-task=2"]
    with subprocess.Popen([*COMMAND, *command], stderr=subprocess.PIPE, text=True) as first:
        array = next(line for line in first.stderr if "Submitted" in line).split()[3]
        first.send_signal(signal.SIGINT)
    (tmp_path / "link").symlink_to(out)
    for folder in (out, tmp_path / "link"):
        with monkeypatch.context() as patch:  # the user's own filters do not hide it
            patch.setenv("SQUEUE_PARTITION", "urgent")
            patch.setenv("SQUEUE_STATES", "RUNNING")
            again = cli(*command, "--no-wait", "--out", folder)
        assert f"job {array} is running this already" in again.stderr
    # By their scripts, as an earlier test's job can still be ending.
    queued = output("squeue", "--noheader", "--name=jaxbandit", "--format=%F %o").splitlines()
    assert {line.split()[0] for line in queued if str(tmp_path) in line} == {array}

    (script,) = (path.read_text() for path in out.glob("slurm/*submission.sh"))
    assert "--cpus-per-task=2" in next(x for x in script.splitlines() if x.startswith("srun"))
    assert "wckey" not in script
    (shared,) = out.glob("slurm/experiment-*.pkl")
    assert all(shared.read_bytes() not in x.read_bytes() for x in out.glob("slurm/*submitted.pkl"))

    output("scontrol", "release", array)
    cli(*command)
    assert_same(jb.load(out), in_memory(experiment()))
    assert not list(out.glob("slurm/experiment-*"))
    assert {path.name.partition("_")[0] for path in out.glob("slurm/*.err")} == {array}


def test_an_array_is_no_larger_than_the_cluster_allows_or_the_runs_need(slurm, tmp_path):
    file, out = experiment_file(tmp_path), tmp_path / "out"
    command = ["run", file, "--out", out, "--slurm", "--no-wait", "--sbatch=hold"]
    file.write_text(file.read_text().replace("replications = 6", "replications = 70"))
    assert "300 jobs (its MaxArraySize)" in cli(*command, "--tasks=325", status=2).stderr
    assert not out.exists()
    assert "nvalid partition" in cli(*command, "--partition=absent", status=2).stderr
    assert not list(out.glob("slurm/*"))
    file.write_text(file.read_text().replace("replications = 70", "replications = 2"))
    assert "with 10 task(s)" in cli(*command, "--tasks=100000000", "--out", out / "few").stderr
    output("scancel", "--name=jaxbandit")


def test_an_array_runs_when_submitted_from_a_job_and_with_few_variables(slurm, tmp_path):
    out = tmp_path / "out"
    inner = ["srun", "-n1", "-c1", *COMMAND, "run", experiment_file(tmp_path), "--out", out]
    inner += ["--slurm", "--tasks=1", "--no-wait", "--sbatch=job-name=inner", "--cpus=2"]
    inner += ["--sbatch=export=PATH,JAX_COMPILATION_CACHE_DIR,XLA_FLAGS"]
    outer = ["sbatch", "--wait", "--mem=4G", f"--output={tmp_path}/log"]
    outer += ["--wrap", "SBATCH_ACCOUNT=lab " + shlex.join(map(str, inner))]
    assert subprocess.run(outer).returncode == 0, (tmp_path / "log").read_text()
    wait_for(lambda: not output("squeue", "--noheader", "--name=inner"), "the job")
    assert output("squeue", "-h", "--name=inner", "--states=all", "-o%T %a") == "COMPLETED lab"
    assert f"on {min(cores(), 2)} CPU core" in next(out.glob("slurm/*.err")).read_text()
    assert_same(jb.load(out), in_memory(experiment()))


def test_what_the_user_typed_wins_and_the_sites_other_defaults_stay(slurm, tmp_path, monkeypatch):
    site = {"TIMELIMIT": "7", "JOB_NAME": "site", "REQUEUE": "1", "PARTITION": "urgent"}
    site |= {"MEM_PER_NODE": "5G", "ARRAY_INX": "0-5", "WAIT": "1", "ACCOUNT": "lab"}
    for name, value in site.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    typed = "hold", "job-name=x", "no-requeue", "gpus-per-node=a100:1", "mem-per-cpu=1G"
    command = ["run", experiment_file(tmp_path), "--out", tmp_path / "out", "--slurm", "--no-wait"]
    command += ["--tasks=2", "--gpus=1", "--minutes=9", "--partition=main"]
    before = dict(os.environ)
    array = cli(*command, *(f"--sbatch={x}" for x in typed)).stderr.split()[3]
    assert dict(os.environ) == before
    shown = set(output("scontrol", "show", "job", array).split())
    output("scancel", array)
    assert {"JobName=x", "Requeue=0", "TimeLimit=00:09:00", "Partition=main"} <= shown
    assert {"MinMemoryCPU=1G", "ArrayTaskId=0-1%2", "Account=lab"} <= shown
    assert any(x.startswith("TresPerNode") and x.endswith("gpu:a100:1") for x in shown)


def failure(out, meanwhile=None, **asked):
    """The error of a long job, with which `meanwhile` interferes once it has a checkpoint."""
    options = {"slurm": jb.Slurm(**asked), "tasks": 1, "checkpoint_seconds": 0.2}
    with ThreadPoolExecutor(1) as waiter:
        waiting = waiter.submit(jb.run, experiment(horizon=100 * HORIZON), out, **options)
        if meanwhile:
            wait_for(lambda: waiting.done() or list(out.glob("checkpoints/*.npz")), "a checkpoint")
            output(*meanwhile)
        with pytest.raises(jb.SimulationError) as error:
            waiting.result()
    return str(error.value)


@pytest.mark.parametrize(
    ("options", "meanwhile", "cause"),
    [
        ({}, ["srun", "--partition=urgent", "-c2", "true"], "PreemptMode=CANCEL"),
        ({"no-requeue": True}, ["scancel", "--name=jaxbandit", "-sUSR2"], "would not requeue"),
    ],
    ids=["pre-empted", "time limit"],
)
def test_a_job_that_is_not_requeued_says_why_and_to_submit_again(
    options, meanwhile, cause, slurm, tmp_path
):
    said = failure(tmp_path, meanwhile, options=options)
    assert cause in said
    assert "Submit again" in said


def test_a_job_that_runs_out_of_memory_asks_for_more(slurm, tmp_path):
    said = failure(tmp_path, options={"mem": "30M"})
    assert "ran out of memory" in said
    assert "submit again" not in said.lower()


def test_a_gpu_job_looks_for_its_gpu_though_the_login_node_may_not(slurm, tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    said = failure(tmp_path, gpus=1)
    assert "JAX finds no GPU" in said
    assert "JAX_PLATFORMS is" not in said
    assert "submit again" not in said.lower()


def test_it_does_not_wait_for_a_job_that_can_never_start(slurm, tmp_path):
    asked = jb.Slurm(partition="short", minutes=6, options={"requeue": False, "exclusive": False})
    with pytest.raises(jb.InputError, match=r"never start job \d+: Partition") as error:
        jb.run(experiment(replications=60), tmp_path, slurm=asked, tasks=300)
    array = re.search(r"scancel (\d+)", str(error.value))[1]
    shown = output("scontrol", "show", "job", array).split()
    output("scancel", array)
    assert {"Requeue=0", "ArrayTaskId=0-299%300"} <= set(shown)
