"""One run over a chunk of rounds: the loop of `rollout`, with its fast paths and metrics."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.core.actions import InChunk, Listed
from jaxbandit.core.arrays import for_gpu, put, take, where
from jaxbandit.core.component import Horizon
from jaxbandit.core.spec import Spec
from jaxbandit.core.threefry import wrap
from jaxbandit.engine.draws import Draws, policy_start_key
from jaxbandit.engine.fast_path import FastPath
from jaxbandit.engine.round import Feedback, Learner, play_round
from jaxbandit.engine.window import Windowed
from jaxbandit.metrics.protocol import Metric, measured
from jaxbandit.metrics.step import Played, Step
from jaxbandit.models.protocol import State
from jaxbandit.policies.protocol import Decision, Policy, first_state
from jaxbandit.policies.rule import Choice

Values = dict[str, jax.Array]
_Carry = TypeVar("_Carry")


class PlayLayout(NamedTuple):
    """The static part of playing a chunk."""

    metrics: tuple[Metric, ...]
    feedback: Feedback
    fast_path: FastPath | None = None
    lengths: tuple[int, ...] = ()  # of the metrics' vectors
    horizon: int | None = None  # if the policy needs it as a plain number
    fixed: bool = False  # whether a replication has the same arms in every round
    stops: bool = False  # whether the policy can end a run
    users: bool = False  # whether any of the code is a user's
    one_ridge: bool = False  # whether the test of `Stopped` reads its rule's ridge


class Chunk(NamedTuple):
    """What all runs in a chunk of C rounds have in common."""

    draws: Draws
    spec: Spec
    start: jax.Array
    horizon: jax.Array
    stored: jax.Array  # (C,) booleans


class Tally(NamedTuple):
    """What a run has recorded so far."""

    sums: dict[str, tuple[jax.Array, jax.Array]]  # each with the part that rounding has lost
    finals: Values
    low: jax.Array  # the sieving rates in (low, high] have made this very run
    high: jax.Array
    # If the policy can stop: whether it has, and each metric's last value, which it then keeps.
    stopped: jax.Array | None
    held: Values
    blind: jax.Array | None  # for a user's rule: whether it has ever ruled out every arm


class Run(NamedTuple):
    """One setting in one replication."""

    learner: Learner
    tally: Tally


def start_run(
    layout: PlayLayout, policy: Policy, spec: Spec, horizon: Horizon, constant: Draws
) -> Run:
    """A run before its first round. `constant` has those of its draws that never change."""
    rounds = horizon if layout.horizon is None else np.int32(layout.horizon)
    key = policy_start_key(wrap(constant.instance_key))
    state = first_state(policy, spec, rounds, key, constant.actions if layout.fixed else None)
    learner = layout.feedback.start(policy, state, spec.group_dim)
    return Run(learner._replace(test=None) if layout.one_ridge else learner, first_tally(layout))


def first_tally(layout: PlayLayout) -> Tally:
    zero = np.zeros((), jnp.result_type(float))
    sums = {metric.name: (zero, zero) for metric in layout.metrics if metric.cumulative}
    sized = list(zip(layout.metrics, layout.lengths, strict=True))
    finals = {metric.name: np.zeros(length, zero.dtype) for metric, length in sized if metric.final}
    held = {x.name: _missing(x, length) for x, length in sized if layout.stops and not x.final}
    stopped, blind = (np.False_ if asked else None for asked in (layout.stops, layout.users))
    return Tally(sums, finals, zero, np.ones_like(zero), stopped, held, blind)  # type: ignore[arg-type]


def play(
    layout: PlayLayout,
    chunk: Chunk,
    policy: Policy,
    replication: jax.Array | None,
    run: Run,
    arms: jax.Array | None = None,
) -> tuple[Run, Values]:
    """Advance `run` through the chunk. Returns the (C,) values of each metric that is not final.

    Without a `replication`, the chunk's draws are those of the run's own, and lack that axis.
    `arms` (C,) are the native loop's choices. With them, the run needs no learner to be measured.
    """
    rounds, left, path = len(chunk.stored), chunk.horizon - chunk.start, layout.fast_path
    constant = constant_part(chunk.draws, replication)  # looked up once

    def rows(first: jax.Array, count: int) -> Draws:
        def of(array: jax.Array, same: jax.Array | None) -> jax.Array:
            if same is None:
                return _rows(array, replication, first, count)
            return jnp.broadcast_to(same, (count, *same.shape))

        return jax.tree.map(of, chunk.draws, constant)

    def one_round(
        run: Run, row: jax.Array, form: Callable[[Listed], Listed] | None = None
    ) -> tuple[Run, Values]:
        drawn = jax.tree.map(lambda x: x[0], rows(row, 1))
        if path and path.lanes_per_run:
            own: Any = drawn.actions.array, chunk.draws.actions.array, replication, row
            drawn = drawn._replace(actions=InChunk(*own))
        if form is not None:
            drawn = drawn._replace(actions=form(drawn.actions))
        clock = chunk.start + row, chunk.stored[row]
        arm = None if arms is None else take(arms, row)
        if run.learner is None:
            known = drawn, True, drawn.reward(arm), *clock
            played = Played(policy, Choice(arm), Decision(None), None, None, *known)
        else:
            played = play_round(layout.feedback, policy, run.learner, drawn, *clock, arm)
        learner, (tally, values) = played.after, _record(layout, run.tally, played, chunk)
        if layout.horizon is not None and for_gpu():  # which plays on, though a history is full
            learner = where(played.t < chunk.horizon, learner, run.learner)
        if tally.stopped is not None and path is None:  # a ridge can play on without harm
            learner = where(tally.stopped, run.learner, learner)
        return Run(learner, tally), values

    def one_window(run: Run, first: jax.Array) -> tuple[Run, Values]:
        assert path is not None
        actions = rows(first, path.rounds).actions
        inside, ahead = path.open(run.learner.acting.posterior, actions)

        def inner_round(run: Run, j: jax.Array) -> tuple[Run, Values]:
            return one_round(run, first + j, partial(path.actions, ahead, j))

        run, values = scan(inner_round, _changed(run, lambda _: inside), path.rounds)
        return _changed(run, path.close), values

    if path is None or run.learner is None:
        return scan(one_round, run, rounds, left)
    run = _changed(run, lambda posterior: path.enter(posterior, constant.actions))
    if path.rounds:
        run, values = scan(one_window, run, rounds, left, path.rounds)
        values = jax.tree.map(lambda x: x.reshape(rounds, *x.shape[2:]), values)
    else:
        run, values = scan(one_round, run, rounds, left)
    return _changed(run, path.leave), values


def _changed(run: Run, change: Callable[[State], State]) -> Run:
    """`run` with another form of its posterior, or of both if it learns in batches."""
    acting, pending = (x and x._replace(posterior=change(x.posterior)) for x in run.learner[:2])
    return run._replace(learner=run.learner._replace(acting=acting, pending=pending))


def constant_part(draws: Draws, replication: jax.Array | None) -> Draws:
    """The run's part of each array that is the same in every round, and None for the others."""

    def part(array: jax.Array) -> jax.Array | None:
        rounds = array.shape[0 if replication is None else 1]
        return _rows(array, replication, jnp.int32(0), 1)[0] if rounds == 1 else None

    return jax.tree.map(part, draws)


def _rows(
    array: jax.Array, replication: jax.Array | None, first: jax.Array, count: int
) -> jax.Array:
    """`array[replication, first : first + count]`, read in place, not copied for each run."""
    if replication is None or len(array) == 1:  # then all runs read the same rows
        array = array if replication is None else array[0]
        return jax.lax.dynamic_slice_in_dim(array, first, count, allow_negative_indices=False)
    corner = (replication, first, *[jnp.int32(0)] * (array.ndim - 2))
    sizes = (1, count, *array.shape[2:])
    return jax.lax.dynamic_slice(array, corner, sizes, allow_negative_indices=False)[0]


def _record(layout: PlayLayout, tally: Tally, played: Played, chunk: Chunk) -> tuple[Tally, Values]:
    """Measure a round."""
    live = played.t < chunk.horizon  # the last chunk can run past the horizon
    stop, stopped = played.decision.stop, tally.stopped
    live = live if stopped is None else live & ~stopped
    sums, finals, values = {}, {}, {}
    for metric, length in zip(layout.metrics, layout.lengths, strict=True):
        name, value = metric.name, measured(metric, Step(played))
        if isinstance(value, Exception):
            value = _missing(metric, length)
        elif metric.cumulative and stop is not False:
            value = jnp.where(stop, 0, value)
        if metric.final:
            finals[name] = jnp.where(live, value, tally.finals[name])
        elif metric.cumulative:
            # Kahan's sum: a plain float32 total would drop the small regrets of late rounds.
            total, lost = tally.sums[name]
            term = value + lost
            values[name] = total + term
            sums[name] = (values[name], term - (values[name] - total))
        else:
            values[name] = value
    low, high, blind = tally.low, tally.high, tally.blind
    if blind is not None and (ranking := played.choice.ranking) is not None:
        blind |= live & (take(ranking.worth, played.choice.arm) == -jnp.inf)
    if (rates := played.choice.rates) is not None:
        low = jnp.where(live & (rates[0] > low), rates[0], low)
        high = jnp.where(live & (rates[1] < high), rates[1], high)
    if stopped is None:
        return Tally(sums, finals, low, high, None, {}, blind), values
    values = where(live, values, tally.held)
    return Tally(sums, finals, low, high, stopped | (live & stop), values, blind), values


def _missing(metric: Metric, length: int) -> jax.Array:
    return jnp.int32(-1) if metric.integer else jnp.full(metric.shape(length), jnp.nan, float)


_LONGEST_WINDOW = Windowed().rounds


def scan(
    step: Callable[[_Carry, jax.Array], tuple[_Carry, Values]],
    carry: _Carry,
    stop: int,
    left: jax.Array | None = None,
    stride: int = 1,
) -> tuple[_Carry, Values]:
    """Scan `step` over 0, `stride`, ... up to `stop`.

    A CPU skips the steps from `left` on, whose outputs are then 0. So one program serves a short
    last chunk too.
    """
    steps = stop // stride
    if left is None and not for_gpu():
        return jax.lax.scan(step, carry, jnp.arange(0, stop, stride, dtype=jnp.int32))
    step = jax.jit(step, inline=for_gpu())  # so that it is traced, and batched, only once
    shapes = jax.eval_shape(step, carry, jnp.int32(0))[1]
    empty = jax.tree.map(lambda x: jnp.zeros((steps, *x.shape), x.dtype), shapes)

    def counted(state: tuple[jax.Array, _Carry, Values]) -> tuple[jax.Array, _Carry, Values]:
        count, carry, rows = state
        carry, values = step(carry, count * stride)
        return count + 1, carry, jax.tree.map(lambda x, y: put(x, count, y), rows, values)

    if not for_gpu():
        last = jnp.clip(stop, max=left)
        start = jnp.int32(0), carry, empty
        return jax.lax.while_loop(lambda x: x[0] * stride < last, counted, start)[1:]  # noqa: TID251
    # If XLA can tell that an index is the loop's counter, it may have the host work out addresses
    # from it, and then cannot make the loop one CUDA graph. So the counter is ours, and hidden.
    start = jax.lax.optimization_barrier(jnp.int32(0)), carry, empty
    # Two rounds in one trip share the kernels that only count. Windows have few trips anyway.
    unroll = 2 if steps > _LONGEST_WINDOW and stride == 1 else 1
    end, _ = jax.lax.scan(lambda x, _: (counted(x), None), start, length=steps, unroll=unroll)
    return end[1:]
