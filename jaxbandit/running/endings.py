"""Why an array has ended with runs missing, and whether submitting it again would help."""

import re
from collections.abc import Mapping
from pathlib import Path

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
