"""Cutting an experiment into parts for several machines, and each part into jobs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxbandit.core import limits
from jaxbandit.engine import job_shape, planner
from jaxbandit.engine.devices import Hardware
from jaxbandit.engine.job import Job, PlannedSetting
from jaxbandit.engine.job_shape import RunSizes
from jaxbandit.errors import InputError, shown
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.experiments.settings import Setting
from jaxbandit.store.shards import rectangles

_BLOCK_SETTINGS, _BLOCK_BYTES = 1024, 128 << 20
_WORTH_SPLITTING = 1e9  # bytes of state read in one replication; less is over in a moment


@dataclass(frozen=True)
class Part:
    """Part `index` of `count`, as `--shard` gives it. Its runs depend on the experiment alone."""

    index: int = 0
    count: int = 1

    @classmethod
    def parse(cls, given: str | tuple[int, int] | None) -> "Part":
        try:
            index, count = map(int, given.split("/") if isinstance(given, str) else given or (0, 1))
        except (TypeError, ValueError, OverflowError):
            index = count = 0
        if not 0 <= index < count:
            raise InputError(f"shard must be I/N with 0 <= I < N, such as 0/4; got {shown(given)}.")
        limits.PARTS.check("N in the shard I/N", count)
        return cls(index, count)

    def blocks(self, prepared: Prepared) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The part's runs, as blocks of (rows of the settings, replications)."""
        replications, dealt = prepared.experiment.replications, 0
        for rows in prepared.alike:
            state = prepared.run_sizes(prepared.settings[rows[0]]).state
            blocks = max(
                math.ceil(len(rows) / min(_BLOCK_SETTINGS, max(1, _BLOCK_BYTES // state))),
                math.ceil(self.count / (replications * len(prepared.alike))),
            )
            for block in np.array_split(rows, min(blocks, len(rows))):
                first = (self.index - dealt) % self.count
                dealt += replications
                if first < replications:
                    yield block, np.arange(first, replications, self.count, dtype=np.int32)

    def replications(self, prepared: Prepared) -> np.ndarray | None:
        """The replications in which the part has a run. None stands for all."""
        if self.count == 1:
            return None
        return np.unique(np.concatenate([[-1], *(own for _, own in self.blocks(prepared))]))[1:]

    def missing(self, prepared: Prepared, done: np.ndarray) -> int:
        """How many of its runs are not `done` (setting, replication)."""
        return sum(int((~done[np.ix_(*block)]).sum()) for block in self.blocks(prepared))


WHOLE = Part()


def check_fits(prepared: Prepared, hardware: Hardware) -> None:
    """Refuse arms of which not even one round fits, before anything of their size is traced."""
    for problem in dict.fromkeys(setting.problem for setting in prepared.settings):
        drawn = 4 * job_shape.drawn_numbers(problem.spec)
        sizes = RunSizes(1, drawn, 0, 1, drawn)
        job_shape.choose(
            problem.spec, sizes, hardware, settings=1, replications=1, horizon=1, window=0
        )


def plan(
    prepared: Prepared,
    hardware: Hardware,
    part: Part = WHOLE,
    done: np.ndarray | None = None,
    *,
    share: bool = True,
) -> list[Job]:
    """The jobs for the part's runs that are not `done` (setting, replication), costliest first."""
    jobs: list[Job] = []
    for block, replications in part.blocks(prepared):
        state = prepared.run_sizes(prepared.settings[block[0]]).state
        # With fewer replications than workers, the settings must be dealt out too.
        large = len(block) * prepared.experiment.horizon * state > _WORTH_SPLITTING
        pieces = max(hardware.workers // len(replications), 1) if large else 1
        for rows in np.array_split(block, min(pieces, len(block))):
            missing = np.ones((len(rows), len(replications)), bool)
            if done is not None:
                missing = ~done[np.ix_(rows, replications)]
            for pattern, columns in rectangles(missing):
                settings = [prepared.settings[row] for row in rows[pattern]]
                todo = replications[columns]
                jobs += _jobs(prepared, settings, todo, len(replications), hardware, share)
    return sorted(jobs, key=lambda job: -job.runs * job.spec.dim * job.spec.group_dim)


def _jobs(
    prepared: Prepared,
    settings: list[Setting],
    todo: np.ndarray,
    replications: int,
    hardware: Hardware,
    share: bool,
) -> Iterator[Job]:
    """The jobs for `todo`. Their shape is that for all `replications`, done or not."""
    first, experiment = settings[0], prepared.experiment
    env, spec = first.problem.env, first.problem.spec
    env_code, draw_shapes = prepared.drawing(first)
    codes = [prepared.code(setting)[1] for setting in settings]
    if not any(code.reads.theta for code in codes):
        draw_shapes = draw_shapes.without("theta")
    sizes = RunSizes._make(map(max, zip(*map(prepared.run_sizes, settings), strict=True)))
    work = planner.Work(
        spec=spec,
        dtype=first.dtype,
        device=planner.kind_of(hardware, sizes, len(settings), replications),
        kernels=bool(hardware.kernels.width),
        fixed=draw_shapes.fixed,
        at_once=(env.delay, env.batch) == (0, 1) and draw_shapes.shapes.revealed is None,
        most_rounds=job_shape.budget(hardware).draw_bytes // sizes.played(draw_shapes).drawn,
    )
    plain = [
        PlannedSetting(each.label, each.given.name, each.rate, each.policy, code)
        for each, code in zip(settings, codes, strict=True)
    ]
    planned, groups = planner.planned(plain, work, share)
    paths = [each.fast_path for each in planned]
    shape = job_shape.choose(
        spec,
        sizes.played(draw_shapes, paths),
        hardware,
        settings=len(settings),
        replications=replications,
        horizon=experiment.horizon,
        window=max(path.rounds if path else 0 for path in paths),
        # A callback would be shown rounds and runs that nobody has asked for.
        may_pad=not any(code.digest.calls_back for code in (env_code, *codes)),
        may_split=any(planned[rows[0]].native and len(set(x)) < len(x) for rows, x in groups),
    )
    vectors = (metric.name for metric in prepared.metrics if metric.shape(1))
    lengths = {name: prepared.lengths.get(name, spec.dim) for name in vectors}
    if all(each.native for each in planned):  # it draws the ranks for ties only when there is one
        draw_shapes = draw_shapes.without("ties")
    for start in range(0, len(todo), shape.replications):
        yield Job(
            problem=first.problem.label,
            env=env,
            code=env_code,
            draw_shapes=draw_shapes,
            spec=spec,
            settings=tuple(planned),
            replications=todo[start : start + shape.replications],
            horizon=experiment.horizon,
            seed=experiment.seed,
            dtype=first.dtype,
            metrics=prepared.metrics,
            lengths=lengths,
            rounds=prepared.rounds,
            shape=shape,
            setting_groups=groups,
            kernels=hardware.kernels.width,
        )
