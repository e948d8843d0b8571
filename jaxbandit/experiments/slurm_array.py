"""Running tasks as a Slurm array: submitting it, waiting for it, and saying why it has failed."""

import contextlib
import dataclasses
import os
import re
import subprocess
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from jaxbandit.core.machine import environment
from jaxbandit.errors import InputError, SimulationError, import_extra
from jaxbandit.experiments.executors import Task
from jaxbandit.experiments.identity import fingerprint
from jaxbandit.experiments.local import Terminated
from jaxbandit.experiments.process import configure
from jaxbandit.experiments.progress import progress_bar, say
from jaxbandit.experiments.slurm import Slurm, clusters_of, hidden_from_sbatch, make_executor
from jaxbandit.store.folder import Store
from jaxbandit.store.manifest import Manifest
from jaxbandit.store.writing import write_whole

_COMPLETING_SECONDS = 60


class Array(NamedTuple):
    """A submitted array."""

    id: str
    clusters: str = ""  # as given to sbatch

    @classmethod
    def read(cls, record: Path) -> Self | None:
        found = record.is_file() and re.fullmatch(r"(\d+);?(.*)", record.read_text().strip())
        return cls(*found.groups()) if found else None

    def record(self) -> bytes:
        return ";".join(filter(None, self)).encode()

    @property
    def scancel(self) -> str:
        return " ".join(["scancel", *_on(self.clusters), self.id])

    def reasons(self) -> set[str]:
        """Why its jobs wait, or "None" for those that do not. It is empty once all have ended."""
        jobs = self._jobs(last="%r")
        return {"None"} if jobs is None else {reason for _, _, reason in jobs}

    def works_in(self, logs: Path) -> bool:
        """Whether it is still at work in that folder."""
        for _ in range(_COMPLETING_SECONDS):
            if (jobs := self._jobs()) is None:
                return True  # waiting will show, and a second array cannot be taken back
            states = set(_own(jobs, logs).values())
            if states != {"COMPLETING"}:  # which leads to the end, or to a requeue
                return bool(states)
            time.sleep(1)
        return False

    def endings(self, logs: Path) -> dict[str, str]:
        """The last state of each job. Slurm keeps it for a few minutes."""
        return _own(self._jobs("--states=all", "--array") or [], logs)

    def _jobs(self, *flags: str, last: str = "%o") -> list[tuple[str, str, str]] | None:
        """The id, the state and by default the script of each; None if the controller is busy."""
        flags += ("--noheader", f"--format=%i %T {last}", f"--jobs={self.id}", *_on(self.clusters))
        answer = _ask("squeue", *flags)
        jobs = re.findall(r"^(\d\S*) ([A-Z_]+) (.*)", answer.stdout, re.M)
        # Of several clusters, all but one say that they have no such job.
        silent = answer.stderr.count("Invalid job id") <= self.clusters.count(",")
        return None if answer.returncode and silent and not jobs else jobs


def _own(jobs: list[tuple[str, str, str]], logs: Path) -> dict[str, str]:
    """After a while, or on another cluster, the same id is someone else's job."""
    return {job: state for job, state, x in jobs if Path(x).parent.resolve() == logs.resolve()}


def check_array_size(tasks: int, clusters: str) -> None:
    """Refuse more tasks than the cluster allows in one array."""
    with contextlib.suppress(OSError):
        settings = _ask("scontrol", *_on(clusters), "show", "config").stdout
        found = re.search(r"^MaxArraySize\s*=\s*(\d+)", settings, re.M)
        if found and tasks > max(int(found[1]), 1):
            raise InputError(
                f"An array on this cluster can have {int(found[1]):,} jobs (its MaxArraySize), and "
                f"tasks (--tasks) is {tasks:,}. Ask for fewer."
            )


def _on(clusters: str) -> list[str]:
    return [f"--clusters={clusters}"] if clusters else []


def _ask(*command: str) -> "subprocess.CompletedProcess[str]":
    """Without the user's own filters, which would hide a job."""
    env = {k: x for k, x in os.environ.items() if not k.startswith(("SQUEUE_", "SLURM_CLUSTERS"))}
    return subprocess.run(command, capture_output=True, text=True, check=False, env=env)


# Ours: the experiment with its data, and the id of the array that runs it.
_OURS = re.compile(r"experiment-[0-9a-f]{16}\.(pkl|job)")
# What submitit writes before it calls sbatch.
_UNSENT = re.compile(r"[0-9a-f]{32}\.pkl|\.submission_file_[0-9a-f]{32}\.sh")
# Reasons to wait that lie in the request itself, and so do not pass.
_NEVER_STARTS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|Max\w*PerJob|BadConstraints|Invalid|NeverSatisfied"
)


@dataclass(frozen=True)
class _Requeued:
    """A task as submitit wants it. The store has the checkpoints, so it restarts unchanged."""

    task: Task

    def __call__(self) -> None:
        configure(self.task.device)
        while True:
            try:
                return self.task.run(progress=True)
            except Terminated:
                # Slurm sends SIGTERM ahead of a pre-emption. To exit now would count as a
                # failure, and the job would not be requeued.
                continue

    def checkpoint(self) -> Any:
        return import_extra("submitit.helpers", "slurm").DelayedSubmission(self)


def run_array(
    slurm: Slurm, tasks: list[Task], store: Store, manifest: Manifest, progress: bool | None
) -> None:
    """Submit `tasks` unless an array is running them already, and wait if `slurm.wait`."""
    logs = store.folder.absolute() / "slurm"
    asked = fingerprint([manifest.replications, [entry["id"] for entry in manifest.settings]])
    record = logs / f"experiment-{asked}.job"
    if (array := Array.read(record)) and array.works_in(logs):
        news = f"Slurm job {array.id} is running this already, so nothing is submitted"
    else:
        array = Array(_submit(slurm, tasks, record.with_suffix(".pkl")), clusters_of(slurm))
        write_whole(record, array.record())
        news = f"Submitted Slurm job {array.id} with {len(tasks)} task(s)"
    say(
        f"{news}; logs are in {logs}. It goes on without this process; `{array.scancel}` stops it.",
        progress,
    )
    if not slurm.wait:
        return
    started, told = time.monotonic(), {"None"}
    with progress_bar(manifest.runs, progress, "runs") as bar:
        while True:
            queued = array.reasons()
            for reason in sorted(queued - told):
                say(f"Slurm job {array.id} is waiting: {reason}.", progress)
            told |= queued
            if queued and all(map(_NEVER_STARTS.search, queued)):
                raise InputError(
                    f"Slurm will never start job {array.id}: {min(queued)}. Stop it with "
                    f"`{array.scancel}`. Then ask for fewer minutes, cores or GPUs, or elsewhere."
                )
            missing = manifest.runs - int(store.done(manifest).sum())
            bar.update(manifest.runs - missing - bar.n)
            if not (missing and queued):
                break
            time.sleep(min(30, 1 + (time.monotonic() - started) / 30))
    if missing:
        raise SimulationError(
            f"Slurm job {array.id} has ended with {missing:,} runs missing. What is "
            f"finished is kept. {explained(array.endings(logs), logs, array.id)}"
        )


def tidy_arrays(folder: Path) -> None:
    """Once every run is stored, remove the copies of the experiment. The logs stay."""
    for path in (folder / "slurm").glob("experiment-*"):
        if _OURS.fullmatch(path.name):
            with contextlib.suppress(OSError):
                path.unlink()


def _submit(slurm: Slurm, tasks: list[Task], shared: Path) -> str:
    """The array's id. All its tasks read one copy of the experiment, written to `shared`."""
    logs, payload = shared.parent, tasks[0].payload
    assert isinstance(payload, bytes)
    before = set(logs.glob("*"))
    write_whole(shared, payload)
    calls = [_Requeued(dataclasses.replace(task, payload=shared)) for task in tasks]
    executor = make_executor(slurm, logs.parent)
    try:
        # submitit hands sbatch this process's environment, and takes no other.
        with environment(dict.fromkeys(hidden_from_sbatch(slurm, tasks[0].device))):
            return executor.submit_array(calls)[0].job_id.partition("_")[0]
    except import_extra("submitit.core.utils", "slurm").FailedJobError as error:
        for path in set(logs.glob("*")) - before:
            if path == shared or _UNSENT.fullmatch(path.name):
                path.unlink()
        raise InputError(f"sbatch refused the job: {str(error).strip()}") from None


_AGAIN = "Submit again to go on."
# By a job's state. What the user must mend comes first, as it would stop the next array too.
_CAUSES = {
    "OUT_OF_MEMORY": "A job ran out of memory. Ask for more, as with --sbatch mem=16G.",
    "FAILED": "A job failed, and will until the cause is mended.",
    "DEADLINE": "A job could not end before its deadline. Give a later one.",
    "TIMEOUT": "A job reached its time limit before it could requeue. Give it more minutes.",
    "NO_REQUEUE": f"A job reached its time limit, and Slurm would not requeue it. {_AGAIN}",
    "PREEMPTED": "A job was pre-empted, and cancelled: the cluster has PreemptMode=CANCEL, or the "
    f"job no-requeue. {_AGAIN}",
    "NODE_FAIL": f"A job's node failed. {_AGAIN}",
    "BOOT_FAIL": f"A job's node did not start. {_AGAIN}",
    "CANCELLED": f"A job was cancelled. {_AGAIN}",
}
# Slurm can call these FAILED or CANCELLED.
_IN_THE_LOG = {
    "OUT_OF_MEMORY": re.compile(r"oom[-_]kill|Exceeded (job|step) memory limit"),
    "NO_REQUEUE": re.compile(r"CalledProcessError: Command '\['scontrol', 'requeue'"),
}


def explained(states: Mapping[str, str], logs: Path, array: str) -> str:
    """The cause, the remedy and the end of a log. `states` has the jobs that Slurm still knows."""
    paths = {x.name.removesuffix("_0_log.err"): x for x in sorted(logs.glob(f"{array}_*log.err"))}
    texts = {job: path.read_text(errors="replace").strip() for job, path in paths.items()}
    jobs: dict[str | None, str] = {}  # one that has ended in each way
    for job in {**texts, **states}:
        shown = (x for x, sign in _IN_THE_LOG.items() if sign.search(texts.get(job, "")))
        if states.get(job) != "COMPLETED":
            jobs.setdefault(next(shown, states.get(job)), job)
    if state := next((x for x in _CAUSES if x in jobs), None):
        cause, job = _CAUSES[state], jobs[state]
    else:
        cause = "Slurm does not say why."
        job = max(texts, key=lambda x: ("Traceback" in texts[x], "error" in texts[x]), default="")
    if job in texts:
        return f"{cause}\n{paths[job]} ends:\n" + "\n".join(texts[job].splitlines()[-8:])
    if state == "FAILED":
        return f"{cause} It left no log, so its node may be unable to write to {logs}."
    return cause
