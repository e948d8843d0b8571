"""Cutting an experiment into jobs."""

from collections.abc import Iterator

import numpy as np

from jaxbandit.engine import tiling
from jaxbandit.engine.devices import Hardware
from jaxbandit.engine.feedback import Feedback
from jaxbandit.engine.job import Entry, Job
from jaxbandit.experiments.design import Design
from jaxbandit.experiments.settings import Setting
from jaxbandit.posterior import choose
from jaxbandit.running.parts import WHOLE, Part, footprint
from jaxbandit.store.shards import rectangles

_WORTH_SPLITTING = 1e9  # bytes of state read in one replication; less is over in a moment


def check_fits(design: Design, hardware: Hardware) -> None:
    """Refuse a problem of which not even one run fits. This traces nothing, so it is quick."""
    for rows in design.alike:
        setting = design.settings[rows[0]]
        spec, sizes = setting.problem.spec, footprint(design, setting)
        tiling.choose(spec, sizes, hardware, settings=1, replications=1, horizon=1, window=0)


def plan(
    design: Design,
    hardware: Hardware,
    part: Part = WHOLE,
    done: np.ndarray | None = None,
    *,
    share: bool = True,
) -> list[Job]:
    """The jobs for the part's runs that are not `done` (setting, replication), costliest first."""
    jobs: list[Job] = []
    for block, replications in part.blocks(design):
        state = footprint(design, design.settings[block[0]]).state
        # With fewer replications than workers, the settings must be dealt out too.
        large = len(block) * design.experiment.horizon * state > _WORTH_SPLITTING
        pieces = max(hardware.workers // len(replications), 1) if large else 1
        for rows in np.array_split(block, min(pieces, len(block))):
            missing = np.ones((len(rows), len(replications)), bool)
            if done is not None:
                missing = ~done[np.ix_(rows, replications)]
            for pattern, columns in rectangles(missing):
                settings = [design.settings[row] for row in rows[pattern]]
                todo = replications[columns]
                jobs += _jobs(design, settings, todo, len(replications), hardware, share)
    return sorted(jobs, key=lambda job: -job.runs * job.spec.dim * job.spec.group_dim)


def _jobs(
    design: Design,
    settings: list[Setting],
    todo: np.ndarray,
    replications: int,
    hardware: Hardware,
    share: bool,
) -> Iterator[Job]:
    """The jobs for `todo`. Their shape is that for all `replications`, done or not."""
    first, experiment = settings[0], design.experiment
    env, spec, (env_code, outline) = first.problem.env, first.problem.spec, design.drawing(first)
    codes = [design.code(setting)[1] for setting in settings]
    theta = any("theta" in code.facts for code in codes)
    outline = outline if theta else outline.without_theta()
    sizes = footprint(design, first, theta).played(outline)
    immediate = Feedback(env.delay, env.batch).immediate and "hidden" not in env_code.facts
    most_rounds = tiling.budget(hardware).draw_bytes // sizes.drawn
    narrow, entries = tiling.is_narrow(sizes, hardware, len(settings), replications), []
    for setting, code in zip(settings, codes, strict=True):
        usage = choose.Usage(
            hardware.platform,
            narrow,
            first.dtype,
            immediate,
            outline.fixed,
            first.kind,
            code.facts,
            most_rounds,
        )
        method = choose.method(setting.believed, usage) if "posterior" in code.facts else None
        entries.append(Entry(setting.label, setting.given.name, setting.policy, code, method))
    shape = tiling.choose(
        spec,
        sizes.played(outline, [x.method for x in entries], max(x.digest.largest for x in codes)),
        hardware,
        settings=len(settings),
        replications=replications,
        horizon=experiment.horizon,
        window=max(entry.method.rounds if entry.method else 0 for entry in entries),
        # A callback would be shown rounds and runs that nobody has asked for.
        may_pad=not any(code.digest.calls_back for code in (env_code, *codes)),
    )
    shared = tuple(entries)
    for start in range(0, len(todo), shape.replications):
        yield Job(
            problem=first.problem.label,
            env=env,
            code=env_code,
            outline=outline,
            spec=spec,
            entries=shared,
            replications=todo[start : start + shape.replications],
            horizon=experiment.horizon,
            seed=experiment.seed,
            dtype=first.dtype,
            metrics=design.metrics,
            rounds=design.rounds,
            tiling=shape,
            share=share,
        )
