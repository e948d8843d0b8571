"""One run over a chunk of rounds: the `lax.scan` at the centre of the simulator."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxbandit.base.arrays import for_gpu
from jaxbandit.base.indexing import put
from jaxbandit.base.spec import Spec
from jaxbandit.engine.draws import Draws, wrap
from jaxbandit.engine.feedback import Feedback, Learner, Observation
from jaxbandit.errors import InputError
from jaxbandit.metrics.protocol import Metric, measured
from jaxbandit.metrics.step import Played, Step
from jaxbandit.policies.player import Offer, player
from jaxbandit.policies.protocol import Policy
from jaxbandit.posterior.protocol import Method

Values = dict[str, jax.Array]
_LONGEST_WINDOW = 16


class PlayLayout(NamedTuple):
    """The static part of playing a chunk."""

    metrics: tuple[Metric, ...]
    feedback: Feedback
    method: Method | None  # None: the posterior is updated round by round
    platform: str = "cpu"  # whose form of the program this is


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
    finals: Values  # (d,) each
    low: jax.Array  # the sieving rates in (low, high] have made this very run
    high: jax.Array


class Run(NamedTuple):
    """One setting in one replication."""

    learner: Learner
    tally: Tally


def start_run(layout: PlayLayout, policy: Policy, spec: Spec, horizon: jax.Array) -> Run:
    """A run before its first round."""
    zero = jnp.zeros(())
    state = jax.tree.map(jnp.asarray, policy.init(spec, horizon))
    sums = {metric.name: (zero, zero) for metric in layout.metrics if metric.cumulative}
    finals = {metric.name: jnp.zeros(spec.dim) for metric in layout.metrics if metric.final}
    return Run(layout.feedback.start(state, spec.group_dim), Tally(sums, finals, zero, zero + 1))


def play_round(
    feedback: Feedback, policy: Policy, learner: Learner, draw: Draws, t: jax.Array, stored: Any
) -> tuple[Learner, Played]:
    """Choose an arm in round `t`, counted from 0, and learn whatever reward arrives."""
    drawn, plays = draw.round, player(policy)
    actions = drawn.actions
    offer = Offer(actions, drawn.available, wrap(draw.key), draw.ties)
    decision = plays.decide(learner.acting, offer)
    arm = jnp.asarray(decision.arm, jnp.int32)
    if arm.shape:
        raise InputError(f"select must return the index of one arm; got shape {arm.shape}.")
    decision, reward = decision._replace(arm=arm), actions.at(drawn.rewards, arm)
    if feedback.immediate and drawn.revealed is None:
        learner = learner._replace(acting=plays.learn(learner.acting, offer, decision, reward))
    else:
        seen = None if drawn.revealed is None else actions.at(drawn.revealed, arm)
        new = Observation(arm, actions.vector(arm), reward, seen)
        learner = feedback.deliver(policy, learner, new, t)
    after = learner.acting
    return learner, Played(plays, decision, after, drawn, draw.regrets, draw.theta, t, stored)


def play(
    layout: PlayLayout, chunk: Chunk, policy: Policy, replication: jax.Array | None, run: Run
) -> tuple[Run, Values]:
    """Advance `run` through the chunk. Returns the (C,) values of each metric that is not final.

    Without a `replication`, the chunk's draws are those of the run's own, and lack that axis.
    """

    rounds, method = len(chunk.stored), layout.method

    def rows(tree: Any, first: jax.Array, count: int) -> Any:
        return jax.tree.map(lambda x: _rows(x, replication, first, count), tree)

    def one_round(run: Run, row: jax.Array, form: Any = None) -> tuple[Run, Values]:
        draw = jax.tree.map(lambda x: x[0], rows(chunk.draws, row, 1))
        if form is not None:
            draw = draw._replace(round=draw.round._replace(actions=form(draw.round.actions)))
        clock = chunk.start + row, chunk.stored[row]
        learner, played = play_round(layout.feedback, policy, run.learner, draw, *clock)
        tally, values = _record(layout, run.tally, played, chunk)
        return Run(learner, tally), values

    if method is None:
        return _scan(one_round, run, rounds)

    def one_window(run: Run, first: jax.Array) -> tuple[Run, Values]:
        actions = rows(chunk.draws.round.actions, first, method.rounds)
        inside, ahead = method.open(run.learner.acting.posterior, actions)

        def inner_round(run: Run, j: jax.Array) -> tuple[Run, Values]:
            return one_round(run, first + j, partial(method.actions, ahead, j))

        run, values = _scan(inner_round, _changed(run, lambda _: inside), method.rounds)
        return _changed(run, method.close), values

    run = _changed(run, method.enter)
    if method.rounds:
        run, values = _scan(one_window, run, rounds, method.rounds)
        values = jax.tree.map(lambda x: x.reshape(rounds, *x.shape[2:]), values)
    else:
        run, values = _scan(one_round, run, rounds)
    return _changed(run, method.leave), values


def _changed(run: Run, change: Callable[[Any], Any]) -> Run:
    """`run` with another form of its posterior."""
    state = run.learner.acting
    acting = state._replace(posterior=change(state.posterior))
    return run._replace(learner=run.learner._replace(acting=acting))


def _scan(step: Callable[..., Any], carry: Any, stop: int, stride: int = 1) -> tuple[Any, Values]:
    if not for_gpu():
        return jax.lax.scan(step, carry, jnp.arange(0, stop, stride, dtype=jnp.int32))
    # If XLA can tell that an index is the loop's counter, it may have the host work out addresses
    # from it, and then cannot make the loop one CUDA graph. So the counter is ours, and hidden.
    step = jax.jit(step, inline=True)  # so that it is traced once for both uses
    shapes = jax.eval_shape(step, carry, jnp.int32(0))[1]
    empty = jax.tree.map(lambda x: jnp.zeros((stop // stride, *x.shape), x.dtype), shapes)

    def counted(state: Any, _: None) -> tuple[Any, None]:
        count, carry, rows = state
        carry, values = step(carry, count * stride)
        return (count + 1, carry, jax.tree.map(lambda x, y: put(x, count, y), rows, values)), None

    start = jax.lax.optimization_barrier(jnp.int32(0)), carry, empty
    # Two rounds in one trip share the kernels that only count. Windows have few trips anyway.
    unroll = 2 if stop // stride > _LONGEST_WINDOW and stride == 1 else 1
    return jax.lax.scan(counted, start, length=stop // stride, unroll=unroll)[0][1:]


def _rows(array: jax.Array, replication: Any, first: jax.Array, count: int) -> jax.Array:
    """`array[replication, first : first + count]`, read in place, not copied for each run."""
    if replication is None:
        return jax.lax.dynamic_slice_in_dim(array, first, count, allow_negative_indices=False)
    corner = (replication, first, *[jnp.int32(0)] * (array.ndim - 2))
    sizes = (1, count, *array.shape[2:])
    return jax.lax.dynamic_slice(array, corner, sizes, allow_negative_indices=False)[0]


def _record(layout: PlayLayout, tally: Tally, played: Played, chunk: Chunk) -> tuple[Tally, Values]:
    """Measure a round."""
    live = played.t < chunk.horizon  # the last chunk can run past the horizon
    step, sums, finals, values = Step(played, set()), {}, {}, {}
    for metric in layout.metrics:
        name, value = metric.name, measured(metric, step, chunk.spec.dim)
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
    low, high = tally.low, tally.high
    if (rates := played.decision.rates) is not None:
        low = jnp.where(live & (rates[0] > low), rates[0], low)
        high = jnp.where(live & (rates[1] < high), rates[1], high)
    return Tally(sums, finals, low, high), values
