"""Running tasks as a Slurm array, and waiting for it."""

import contextlib
import dataclasses
import re
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxbandit.errors import InputError, SimulationError, import_extra
from jaxbandit.experiments.identity import fingerprint
from jaxbandit.running.executors import Task
from jaxbandit.running.local import Terminated
from jaxbandit.running.process import configure
from jaxbandit.running.progress import Progress, say
from jaxbandit.running.slurm import Slurm, make_executor
from jaxbandit.store.folder import Store
from jaxbandit.store.manifest import Manifest
from jaxbandit.store.writing import write_whole

# Ours: the experiment with its data, and the id of the array that runs it.
_OURS = re.compile(r"experiment-[0-9a-f]{16}\.(pkl|job)")
# What submitit writes before it calls sbatch.
_UNSENT = re.compile(r"[0-9a-f]{32}\.pkl|\.submission_file_[0-9a-f]{32}\.sh")
_COMPLETING_SECONDS = 60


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


def check_array_size(tasks: int) -> None:
    """Refuse more tasks than this cluster allows in one array."""
    with contextlib.suppress(OSError):
        found = re.search(
            r"^MaxArraySize\s*=\s*(\d+)", _ask("scontrol", "show", "config").stdout, re.M
        )
        if found and tasks > max(int(found[1]), 1):
            raise InputError(
                f"An array on this cluster can have {int(found[1]):,} jobs (its MaxArraySize), and "
                f"tasks (--tasks) is {tasks:,}. Ask for fewer."
            )


def run_array(
    slurm: Slurm, tasks: list[Task], store: Store, manifest: Manifest, progress: bool | None
) -> None:
    """Submit `tasks` unless an array is running them already, and wait if `slurm.wait`."""
    logs = store.folder.absolute() / "slurm"
    asked = fingerprint([manifest.replications, [entry["id"] for entry in manifest.settings]])
    record = logs / f"experiment-{asked}.job"
    if array := _running(record):
        news = f"Slurm job {array} is running this already, so nothing is submitted"
    else:
        array = _submit(slurm, tasks, record.with_suffix(".pkl"))
        write_whole(record, array.encode())
        news = f"Submitted Slurm job {array} with {len(tasks)} task(s)"
    say(
        f"{news}; logs are in {logs}. It goes on without this process; `scancel {array}` stops it.",
        progress,
    )
    if not slurm.wait:
        return
    started = time.monotonic()
    with Progress(manifest.runs, progress, "runs") as bar:
        while True:
            queued = _is_queued(array)
            bar.count = int(store.done(manifest).sum())
            bar.draw()
            if bar.count == bar.total or not queued:
                break
            time.sleep(min(30, 1 + (time.monotonic() - started) / 30))
    if bar.count < bar.total:
        raise SimulationError(
            f"Slurm job {array} has ended with {bar.total - bar.count:,} runs missing. What is "
            f"finished is kept; submit again to go on.{_last_words(logs, array)}"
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
    try:
        return make_executor(slurm, logs.parent).submit_array(calls)[0].job_id.partition("_")[0]
    except import_extra("submitit.core.utils", "slurm").FailedJobError as error:
        for path in set(logs.glob("*")) - before:
            if path == shared or _UNSENT.fullmatch(path.name):
                path.unlink()
        raise InputError(f"sbatch refused the job: {str(error).strip()}") from None


def _running(record: Path) -> str | None:
    """The array that `record` names, if it is still at work in that folder."""
    if not (record.is_file() and (array := record.read_text().strip()).isdigit()):
        return None
    for _ in range(_COMPLETING_SECONDS):
        if (answer := _squeue(array, "%T %o")) is None:
            return array  # waiting will show, and a second array cannot be taken back
        # After a while, or on another cluster, the same id is someone else's job.
        jobs, logs = (line.partition(" ") for line in answer.splitlines()), record.parent.resolve()
        states = {state for state, _, script in jobs if Path(script).parent.resolve() == logs}
        if states != {"COMPLETING"}:  # which leads to the end, or to a requeue
            return array if states else None
        time.sleep(1)
    return None


def _is_queued(array: str) -> bool:
    return _squeue(array, "%i") != ""


def _squeue(array: str, columns: str) -> str | None:
    """None if the controller is busy. submitit's sacct needs accounting, which not all have."""
    answer = _ask("squeue", "--noheader", f"--format={columns}", f"--jobs={array}")
    if answer.returncode:
        return "" if "Invalid job id" in answer.stderr else None
    return answer.stdout.strip()


def _ask(*command: str) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(command, capture_output=True, text=True, check=False)


def _last_words(logs: Path, array: str) -> str:
    found = [(x, x.read_text(errors="replace")) for x in sorted(logs.glob(f"{array}_*log.err"))]
    if not found:
        return ""
    path, text = max(found, key=lambda log: ("Traceback" in log[1], "error" in log[1].lower()))
    return f"\n{path} ends:\n" + "\n".join(text.strip().splitlines()[-8:])
