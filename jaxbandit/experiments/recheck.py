"""Checking that today's code gives the runs that other software has stored in a folder.

After an upgrade, or in a folder of format 1, a trace cannot show whether the code still does the
same. So a few stored runs of each policy on each problem are run again.
"""

import dataclasses
import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxbandit.core.component import altered
from jaxbandit.engine import devices
from jaxbandit.engine.job import Arrays, Doubts, Job, PlannedSetting
from jaxbandit.engine.simulation import Sink, run_jobs
from jaxbandit.experiments.plan import plan
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.experiments.progress import say
from jaxbandit.metrics.protocol import Metric
from jaxbandit.metrics.step import Step
from jaxbandit.policies.rule import Rule
from jaxbandit.store.code_hashes import agreement, other_code
from jaxbandit.store.folder import Store
from jaxbandit.store.manifest import Manifest

_SETTINGS, _REPLICATIONS = 4, 8  # the most of one policy on one problem
_CONTROLS = 24

Runs = dict[tuple[int, int], Arrays]  # by (row, replication)


def _is_tied(step: Step) -> Any:
    return (step.chances.max() if isinstance(step.policy, Rule) else step.probability) < 1


_TIES = (Metric("ties", _is_tied, cumulative=True), "stopping_time")


def recheck(
    prepared: Prepared,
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

    jobs, rounds = plan(prepared, hardware, done=~wanted), len(manifest.rounds)
    today, stored = run(jobs), store.runs(manifest, wanted)

    @functools.cache
    def control(number: int) -> Runs:
        return run([_nudged(job, number) for job in jobs])

    @functools.cache
    def ties() -> Runs:
        asked = dataclasses.replace(prepared.experiment, record=_TIES)
        return run(plan(Prepared(asked), hardware, done=~wanted))

    differing, balls = 0, {x.label for job in jobs if job.spec.continuous for x in job.settings}
    for row in np.flatnonzero(wanted.any(1)).tolist():
        lengths, entry = agreed(stored, row), manifest.settings[row]
        unexplained, on_a_ball = lengths < rounds, entry["label"] in balls
        differing += int(unexplained.sum())
        # A close call explains a run that differs from about that round on. A much earlier one,
        # such as a tie in the first round, explains nothing.
        if entry["dtype"] == "float64" and not on_a_ball:
            # Here only a tie is one, as releases 1 to 3 let rounding settle some. Ties are common,
            # so they would also excuse an edit, and may not stand in for a user's code.
            ours = not any(code.users for code in prepared.code(prepared.settings[row]))
            for place in np.flatnonzero(unexplained & ours):
                run_ties, end = ties()[row, np.flatnonzero(wanted[row])[place]], lengths[place] + 1
                unexplained[place] = not np.diff(run_ties["ties"], prepend=0)[end // 2 : end].any()
        else:
            # Another processor rounds differently. A run has had a close call if it also diverges
            # when λ and σ are moved in their last bits. On a ball, rounding grows until it shows.
            latest = np.minimum(2 * lengths, rounds - 1) if on_a_ball else lengths
            for number in range(_CONTROLS):
                if unexplained.any():
                    moved = agreed(control(number), row)
                    unexplained &= (moved > latest) | (2 * moved < lengths)
        # In float32, a few close calls escape the controls.
        allowed = 0 if entry["dtype"] == "float64" or len(lengths) < 3 else 1
        if unexplained.sum() > allowed:
            raise other_code(store.folder, entry["label"], "now gives other results")
    if differing:
        warnings.warn(
            f"{differing:,} of {wanted.sum():,} stored runs come out differently now. Rounding can "
            "explain that, so they are kept. If you have edited their code, use another folder.",
            stacklevel=2,
        )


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


def _nudged(job: Job, number: int) -> Job:
    """The job with λ and σ moved in their last bits, further for a higher `number`."""
    unit = 1e-7 if job.dtype == "float32" else 1e-13
    factor = 1 + (-1) ** number * 2 * (number + 1) * unit

    def nudge(entry: PlannedSetting) -> PlannedSetting:
        rule: Any = entry.policy
        if not isinstance(rule, Rule) or rule.prior_var is None:
            return entry
        moved = altered(rule, prior_var=rule.prior_var / factor, noise_sd=rule.noise_sd * factor)
        return entry._replace(policy=moved)

    # A rule that learns λ scales its priors by the length of an action. A prior fades as rewards
    # come, so it must move further than σ to tip a late choice.
    length = job.spec.norm if job.spec.typical_norm is None else job.spec.typical_norm
    spec = altered(job.spec, typical_norm=length * factor ** (1.25**number))
    return dataclasses.replace(job, spec=spec, settings=tuple(map(nudge, job.settings)))


class _Collector(Sink):
    def __init__(self, manifest: Manifest) -> None:
        self.rows = {entry["label"]: row for row, entry in enumerate(manifest.settings)}
        self.runs: Runs = {}

    def finish(self, job: Job, arrays: Arrays, doubts: Doubts) -> None:
        for i, j in np.ndindex(len(job.settings), len(job.replications)):
            key = self.rows[job.settings[i].label], int(job.replications[j])
            self.runs[key] = {name: array[i, j] for name, array in arrays.items()}
