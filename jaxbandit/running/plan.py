"""Cutting an experiment into jobs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxbandit.engine import tiling
from jaxbandit.engine.accuracy import window_suffices
from jaxbandit.engine.devices import Hardware
from jaxbandit.engine.feedback import Feedback
from jaxbandit.engine.job import Entry, Job
from jaxbandit.errors import InputError
from jaxbandit.experiments.experiment import Experiment
from jaxbandit.experiments.settings import Setting

_BLOCK_SETTINGS, _BLOCK_BYTES = 1024, 128 << 20
_WORTH_SPLITTING = 1e9  # bytes of state read in one replication; less is over in a moment


@dataclass(frozen=True)
class Shard:
    """Part `index` of `count`. Which runs that is depends on the experiment alone."""

    index: int = 0
    count: int = 1

    @classmethod
    def parse(cls, given: str | tuple[int, int] | None) -> "Shard":
        try:
            index, count = map(int, given.split("/") if isinstance(given, str) else given or (0, 1))
        except (TypeError, ValueError):
            index = count = 0
        if not 0 <= index < count:
            raise InputError(f"shard must be I/N with 0 <= I < N, such as 0/4; got {given!r}.")
        return cls(index, count)


def shares(experiment: Experiment, shard: Shard) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The shard's runs, as blocks of (rows of the settings, replications)."""
    settings, replications = experiment._settings, experiment.replications
    alike: dict[tuple[str, str], list[int]] = {}
    for row, setting in enumerate(settings):
        alike.setdefault((setting.problem.label, setting.dtype), []).append(row)
    dealt = 0
    for rows in alike.values():
        state = _footprint(experiment, settings[rows[0]]).state
        blocks = max(
            math.ceil(len(rows) / min(_BLOCK_SETTINGS, max(1, _BLOCK_BYTES // state))),
            math.ceil(shard.count / (replications * len(alike))),
        )
        for block in np.array_split(rows, min(blocks, len(rows))):
            own = np.arange((shard.index - dealt) % shard.count, replications, shard.count)
            dealt += replications
            if len(own):
                yield block, own


def plan(
    experiment: Experiment,
    hardware: Hardware,
    shard: Shard = Shard(),
    done: np.ndarray | None = None,
    *,
    share: bool = True,
) -> list[Job]:
    """The jobs for the shard's runs that are not `done` (setting, replication), costliest first."""
    jobs: list[Job] = []
    for block, replications in shares(experiment, shard):
        work = (
            len(block)
            * experiment.horizon
            * _footprint(experiment, experiment._settings[block[0]]).state
        )
        # With fewer replications than workers, the settings must be dealt out too.
        parts = hardware.workers // len(replications) if work > _WORTH_SPLITTING else 1
        for rows in np.array_split(block, min(max(parts, 1), len(block))):
            missing = np.ones((len(rows), len(replications)), bool)
            if done is not None:
                missing = ~done[np.ix_(rows, replications)]
            patterns, kinds = np.unique(missing, axis=1, return_inverse=True)
            for kind, pattern in enumerate(patterns.T):
                if pattern.any():
                    settings = [experiment._settings[row] for row in rows[pattern]]
                    shape = _tiling(experiment, settings, len(replications), hardware)
                    todo = replications[kinds.ravel() == kind].tolist()
                    jobs += _jobs(experiment, settings, todo, shape, share)
    return sorted(jobs, key=lambda job: -job.runs * job.spec.dim * job.spec.group_dim)


def _footprint(experiment: Experiment, setting: Setting) -> tiling.Footprint:
    env, sizes = setting.problem.env, (len(experiment._probes), len(experiment._rounds))
    feedback = Feedback(env.delay, env.batch)
    return tiling.Footprint.of(setting.problem.spec, feedback, setting.dtype, *sizes)


def _tiling(
    experiment: Experiment, settings: list[Setting], replications: int, hardware: Hardware
) -> tiling.Tiling:
    first = settings[0]
    env = first.problem.env
    windows = (
        Feedback(env.delay, env.batch) == Feedback()
        and not any(probe.intrusive for probe in experiment._probes.values())
        and all(window_suffices(setting.believed, setting.dtype) for setting in settings)
    )
    return tiling.choose(
        first.problem.spec,
        _footprint(experiment, first),
        hardware,
        settings=len(settings),
        replications=replications,
        horizon=experiment.horizon,
        windows=windows,
    )


def _jobs(
    experiment: Experiment,
    settings: list[Setting],
    todo: list[int],
    shape: tiling.Tiling,
    share: bool,
) -> Iterator[Job]:
    problem = settings[0].problem
    entries = tuple(Entry(setting.id, setting.label, setting.policy) for setting in settings)
    for first in range(0, len(todo), shape.replications):
        yield Job(
            env=problem.env,
            spec=problem.spec,
            entries=entries,
            replications=tuple(todo[first : first + shape.replications]),
            horizon=experiment.horizon,
            seed=experiment.seed,
            dtype=settings[0].dtype,
            probes=tuple(experiment._probes.items()),
            rounds=experiment._rounds,
            tiling=shape,
            share=share,
        )
