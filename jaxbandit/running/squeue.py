"""Asking Slurm about an array. Only squeue and scontrol serve, as sacct needs accounting."""

import contextlib
import os
import re
import subprocess
import time
from pathlib import Path
from typing import NamedTuple, Self

from jaxbandit.errors import InputError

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
