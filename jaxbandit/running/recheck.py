"""Checking that today's code gives the runs that other software has stored in a folder.

After an upgrade, or in a folder of format 1, a trace cannot show whether the code still does the
same. So a few stored runs of each policy on each problem are run again.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxbandit.base.component import altered
from jaxbandit.engine import devices
from jaxbandit.engine.job import Arrays, Job
from jaxbandit.engine.workers import Sink, run_jobs
from jaxbandit.experiments.design import Design
from jaxbandit.running.plan import plan
from jaxbandit.running.progress import say
from jaxbandit.store.folder import Store
from jaxbandit.store.manifest import Manifest
from jaxbandit.store.marks import agreement, other_code

_SETTINGS, _REPLICATIONS = 4, 8  # the most of one policy on one problem
_CONTROL_RUNS = 24  # of each setting
_LEVEL = 1e-3  # the chance of taking rounding for an edit

Runs = dict[tuple[int, int], Arrays]  # by (row, replication)


def recheck(
    design: Design,
    store: Store,
    device: str,
    progress: bool | None,
    manifest: Manifest,
    rows: list[int],
) -> None:
    """Raise if the stored runs of `rows` differ from today's by more than rounding explains."""
    wanted = _sample(manifest, store.done(manifest), rows)
    if not wanted.any():
        return
    say(f"Other software made {store.folder}. Checking {wanted.sum():,} of its runs.", progress)
    hardware, workers = devices.find(device)

    def run(jobs: Sequence[Job]) -> Runs:
        sink = _Collector(manifest)
        run_jobs(jobs, hardware, workers, sink)
        return sink.runs

    def agreed(runs: Runs, row: int) -> np.ndarray:
        keys = [(row, replication) for replication in np.flatnonzero(wanted[row]).tolist()]
        pair = [
            {k: np.stack([x[key][k] for key in keys]) for k in manifest.kinds}
            for x in (today, runs)
        ]
        return agreement(pair[0], pair[1], manifest, row)

    jobs, rounds = plan(design, hardware, done=~wanted), len(manifest.rounds)
    today, stored = run(jobs), store.runs(manifest, wanted)
    controls: list[Runs] = []
    for row in np.flatnonzero(wanted.any(1)).tolist():
        if ((lengths := agreed(stored, row)) == rounds).all():
            continue
        # Another processor rounds differently, and a close call can then go the other way. How
        # often that happens shows in runs whose λ is moved in its last bits.
        while len(controls) * len(lengths) < _CONTROL_RUNS:
            controls.append(run([_nudged(job, len(controls) + 1) for job in jobs]))
        usual = np.concatenate([agreed(control, row) for control in controls])
        entry = manifest.settings[row]
        if _is_edit(lengths, usual, rounds, entry["dtype"]):
            raise other_code(store.folder, entry["label"], "now gives other results")


def _sample(manifest: Manifest, done: np.ndarray, rows: list[int]) -> np.ndarray:
    """The runs to check: (setting, replication) booleans."""
    groups: dict[tuple[str, str], list[int]] = {}
    for row in (row for row in rows if done[row].any()):
        entry = manifest.settings[row]
        groups.setdefault((entry["env"], entry["policy"]), []).append(row)
    wanted = np.zeros_like(done)
    for group in groups.values():
        for place in np.linspace(0, len(group) - 1, _SETTINGS).round().astype(int):
            wanted[group[place], np.flatnonzero(done[group[place]])[:_REPLICATIONS]] = True
    return wanted


def _nudged(job: Job, steps: int) -> Job:
    factor = 1 + 2 * steps * float(np.finfo(job.dtype).eps)

    def nudge(entry: Any) -> Any:
        if "posterior" not in entry.code.facts:
            return entry
        return entry._replace(
            policy=altered(entry.policy, prior_var=entry.policy.prior_var * factor)
        )

    return dataclasses.replace(job, entries=tuple(map(nudge, job.entries)))


def _is_edit(lengths: np.ndarray, usual: np.ndarray, rounds: int, dtype: str) -> bool:
    """Whether runs that agree for `lengths` rounds diverge at a higher rate than `usual` ones."""
    from scipy.special import bdtrc

    events, expected = (lengths < rounds).sum(), (usual < rounds).sum()
    if dtype == "float64" and not expected:
        return True
    # At equal rates, each divergence falls to one side in proportion to the rounds that it ran.
    share = (lengths + 1).sum() / ((lengths + 1).sum() + (usual + 1).sum())
    return bool(bdtrc(events - 1, events + expected, share) < _LEVEL)


class _Collector(Sink):
    def __init__(self, manifest: Manifest) -> None:
        self.rows = {entry["id"]: row for row, entry in enumerate(manifest.settings)}
        self.runs: Runs = {}

    def finish(self, job: Job, arrays: Arrays) -> None:
        for i, j in np.ndindex(len(job.entries), len(job.replications)):
            key = self.rows[job.entries[i].id], int(job.replications[j])
            self.runs[key] = {name: array[i, j] for name, array in arrays.items()}
