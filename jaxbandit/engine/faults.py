"""Turning a run that has gone wrong into an error that says where and why."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.core.checks import Range
from jaxbandit.core.component import fields
from jaxbandit.engine.chunk import Chunk
from jaxbandit.engine.draws import rounds_of
from jaxbandit.engine.job import Job, PlannedSetting
from jaxbandit.errors import InputError, SimulationError, doubt, doubts_kept
from jaxbandit.policies.best_arm import OnFixedArms
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.schedule import RADIUS, Schedule, is_within
from jaxbandit.policies.stopped import limits_of


def check_runs(
    job: Job,
    settings: np.ndarray,
    chunk: Chunk,
    stored: np.ndarray,
    sound: np.ndarray,
    regret: np.ndarray,
) -> None:
    """Raise unless each run is `sound` (R, S) and has a finite `regret` (R, S, stored rows).

    Every fault ends in one of these two, so the compiled code pays for no other check.
    """
    start = int(chunk.start)
    broken = ~np.isfinite(regret) & (start + stored < job.horizon)
    failed = ~sound | broken.any(-1)
    if not failed.any():
        return
    row, column = np.argwhere(failed)[0]
    _check_environment(job, chunk, row)
    by = min(start + job.shape.rounds, job.horizon)
    if broken[row, column].any():
        by = start + stored[broken[row, column].argmax()] + 1
    setting = job.settings[settings[column]]
    _check_schedules(setting.policy, setting.label, by)
    remedy = "use dtype='float64', or " if job.dtype == "float32" else ""
    cause = (
        "chose no available arm: its worth function or its model returned NaN, or its select "
        "returned an arm or an answer that cannot be played. Make it give a number for every "
        "available arm"
        if sound[row, column]
        else f"has a state that is no longer finite; {remedy}rescale the actions and rewards"
    )
    where = f"By round {by:,}, replication {job.replications[row]} of {setting.label!r}"
    raise SimulationError(f"{where} {cause}. {limits_of(setting.policy).needs}".rstrip())


def doubts_about(setting: PlannedSetting, doubtful: np.ndarray, blind: np.ndarray) -> list[str]:
    """Warn of what a setting's finished runs have shown, and return the texts. Both are (R,)."""
    with doubts_kept() as doubts:
        if doubtful.mean() > 0.5:
            doubt(limits_of(setting.policy).warning)
        if blind.any():
            doubt(
                "In some rounds the rule gave a worth of −∞ to every arm that it could play, so it "
                "played at random. Make it keep one arm. A threshold can round to above them all."
            )
    return doubts


def _check_schedules(holder: object, label: str, rounds: int) -> None:
    """Name a schedule or a threshold in `holder` that leaves its range in the first `rounds`."""
    for rule in holder if isinstance(holder, tuple) else ():  # which a GPU plays together
        _check_schedules(rule, label, rounds)
    if not isinstance(holder, Policy):
        return
    for field in fields(holder):
        name, value = field.name, vars(holder).get(field.name)
        if isinstance(holder, OnFixedArms) and name == "threshold" and callable(value):
            value = Schedule(lambda t, own=value: own(t, vars(holder)["delta"]))
        if not isinstance(value, Schedule):
            _check_schedules(value, label, rounds)
            continue
        legal = check if isinstance(check := field.metadata.get("check"), Range) else RADIUS
        each = jax.vmap(functools.partial(value.function, **value.params))
        numbers = jnp.asarray(each(jnp.arange(1, min(rounds, 10**7) + 1, dtype=float)), float)
        if (wrong := np.flatnonzero(~is_within(numbers, legal))).size:
            given = "".join(f" with {key}={x:.6g}," for key, x in value.params.items())
            raise InputError(
                f"The {name} of {label!r} is {numbers[wrong[0]]:.6g} in round {wrong[0] + 1:,},"
                f"{given} and must be {legal}. Change its function, or the range of its numbers."
            )


def _check_environment(job: Job, chunk: Chunk, row: int) -> None:
    start = int(chunk.start)
    drawn = rounds_of(chunk.draws, row, min(job.shape.rounds, job.horizon - start))
    available = np.ones_like(drawn.means, bool) if drawn.available is None else drawn.available
    infinite = available & ~(np.isfinite(drawn.means) & np.isfinite(drawn.rewards))
    # (round, arm), or (round, 1) for one context
    spoilt = ~np.isfinite(drawn.actions).all(-1).reshape(len(available), -1) & available
    for rounds, error, problem in (
        (~available.any(1), InputError, "no available arm. Make at least one available"),
        (infinite.any(1), SimulationError, f"a reward that is not finite in {job.dtype}"),
        (spoilt.any(1), SimulationError, f"an action that is not finite in {job.dtype}"),
    ):
        if rounds.any():
            raise error(
                f"In round {start + rounds.argmax() + 1:,} of replication "
                f"{job.replications[row]}, {type(job.env).__name__} has {problem}."
            )
