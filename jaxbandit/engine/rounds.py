"""One run over a chunk of rounds: the `lax.scan` at the centre of the simulator."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxbandit.base.spec import Spec
from jaxbandit.engine.draws import Draws, wrap
from jaxbandit.engine.feedback import Feedback, Learner, Observation
from jaxbandit.metrics.basic import Moment, Probe
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.rule import Decision, Rule
from jaxbandit.policies.view import View
from jaxbandit.posterior.actions import action_of, take
from jaxbandit.posterior.window import Projected, Window

Values = dict[str, jax.Array]


class PlayLayout(NamedTuple):
    """The static part of playing a chunk."""

    probes: tuple[tuple[str, Probe], ...]
    feedback: Feedback
    window: int  # rounds in a window; 0 to update the posterior round by round


class Chunk(NamedTuple):
    """What all runs in a chunk of C rounds have in common."""

    draws: Draws
    spec: Spec
    start: jax.Array
    horizon: jax.Array
    kept: jax.Array  # (C,) booleans


class Tally(NamedTuple):
    """What a run has added up so far."""

    sums: dict[str, tuple[jax.Array, jax.Array]]  # each with the part that rounding has lost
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
    sums = {name: (zero, zero) for name, probe in layout.probes if probe.cumulative}
    return Run(layout.feedback.start(state, spec.group_dim), Tally(sums, zero, zero + 1))


def play(
    layout: PlayLayout, chunk: Chunk, policy: Policy, replication: jax.Array, run: Run
) -> tuple[Run, Values]:
    """Advance `run` through the chunk. Returns each probe's (C,) values."""

    def choose(
        state: Any, tally: Tally, row: jax.Array, projected: Projected | None = None
    ) -> tuple[Moment, Tally, Values]:
        draw = jax.tree.map(lambda x: _rows(x, replication, row, 1)[0], chunk.draws)
        drawn, key, view = draw.round, wrap(draw.key), None
        if isinstance(policy, Rule):
            view = View(state, key, drawn.actions, drawn.available, projected)
            decision = policy._decide(view, draw.ties)
        else:
            decision = Decision(policy.select(state, key, drawn.actions, drawn.available))
        arm, t = jnp.asarray(decision.arm, jnp.int32), chunk.start + row
        moment = Moment(
            policy, state, view, drawn, draw.regrets, draw.ties, arm, t, chunk.kept[row]
        )
        return moment, *_count(layout, tally, moment, decision, t < chunk.horizon)

    def one_round(run: Run, row: jax.Array) -> tuple[Run, Values]:
        moment, tally, values = choose(run.learner.acting, run.tally, row)
        drawn, arm = moment.round, moment.arm
        seen = None if drawn.revealed is None else take(drawn.revealed, arm)
        new = Observation(arm, action_of(drawn.actions, arm), take(drawn.rewards, arm), seen)
        if (
            isinstance(policy, Rule)
            and moment.view
            and seen is None
            and layout.feedback == Feedback()
        ):
            # The state that chose is the one that learns, so the update can reuse its product.
            state = policy._learn(moment.state, *new[:3], moment.view._whitened(arm))
            return Run(run.learner._replace(acting=state), tally), values
        return Run(layout.feedback.deliver(policy, run.learner, new, moment.t), tally), values

    def one_window(run: Run, first: jax.Array) -> tuple[Run, Values]:
        state = run.learner.acting
        actions = _rows(chunk.draws.round.actions, replication, first, layout.window)
        window, projected = Window.open(
            state.posterior, actions.reshape(len(actions), -1, state.spec.dim)
        )

        def inside(carry: tuple[Window, Tally], j: jax.Array) -> tuple[Any, Values]:
            window, tally = carry
            ahead = jax.tree.map(lambda x: take(x, j), projected)
            now = state._replace(posterior=window, observations=state.observations + j)
            moment, tally, values = choose(now, tally, first + j, ahead)
            reward = take(moment.round.rewards, moment.arm)
            return (window.update(j, ahead, moment.arm, reward), tally), values

        (window, tally), values = _scan(inside, (window, run.tally), layout.window)
        state = state._replace(
            posterior=window.close(state.posterior),
            observations=state.observations + layout.window,
        )
        return Run(run.learner._replace(acting=state), tally), values

    rounds = len(chunk.kept)
    if not layout.window or chunk.draws.round.revealed is not None:
        return _scan(one_round, run, rounds)
    run, values = _scan(one_window, run, rounds, layout.window)
    return run, jax.tree.map(jnp.ravel, values)


def _scan(step: Callable[..., Any], carry: Any, stop: int, stride: int = 1) -> tuple[Any, Values]:
    return jax.lax.scan(step, carry, jnp.arange(0, stop, stride, dtype=jnp.int32))


def _rows(array: jax.Array, replication: jax.Array, first: jax.Array, count: int) -> jax.Array:
    """`array[replication, first : first + count]`, read in place, not copied for each run."""
    corner = (replication, first, *[jnp.int32(0)] * (array.ndim - 2))
    sizes = (1, count, *array.shape[2:])
    return jax.lax.dynamic_slice(array, corner, sizes, allow_negative_indices=False)[0]


def _count(
    layout: PlayLayout, tally: Tally, moment: Moment, decision: Decision, live: jax.Array
) -> tuple[Tally, Values]:
    """Measure a round. The last chunk can run past the horizon; those rounds are not `live`."""
    sums, values = {}, {}
    for name, probe in layout.probes:
        values[name] = probe.measure(moment)
        if probe.cumulative:
            # Kahan's sum: a plain float32 total would drop the small regrets of late rounds.
            total, lost = tally.sums[name]
            term = jnp.asarray(values[name], total.dtype) + lost
            values[name] = total + term
            sums[name] = (values[name], term - (values[name] - total))
    low, high = tally.low, tally.high
    if decision.low is not None and decision.high is not None:
        low = jnp.where(live & (decision.low > low), decision.low, low)
        high = jnp.where(live & (decision.high < high), decision.high, high)
    return Tally(sums, low, high), values
