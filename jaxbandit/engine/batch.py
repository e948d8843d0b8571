"""A batch: the runs that one compiled call advances together, under `vmap`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.core.arrays import for_gpu, take, where
from jaxbandit.core.spec import Spec
from jaxbandit.engine.chunk import Chunk, PlayLayout, Run, Values, play, start_run, steady_part
from jaxbandit.engine.job_shape import JobShape, Widths, cpu_width
from jaxbandit.engine.lanes import RUNS
from jaxbandit.models.mixture import Mixture
from jaxbandit.models.protocol import State
from jaxbandit.models.ridge import Ridge
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.rule import Rule, model_of
from jaxbandit.policies.stopped import StoppedState, limits_of, model_within, player_of

# The states of many runs, a row each: (slots, numbers) arrays, as `packed` names them.
Slots = dict[str, jax.Array]
HELD = "held/"  # before a metric's name: the value that it keeps once its run has stopped
_LARGE = 1024  # numbers in an array that takes longer to pack than to move by itself


class Lanes(NamedTuple):
    """The W runs of a batch, in bundles of L that have the same replication. On a CPU, L is 1."""

    policies: Policy  # (W,)
    replication: jax.Array  # (W/L,): a row of the chunk's draws
    source: jax.Array  # (W,): the slot that the run starts the chunk from
    target: jax.Array  # (W,): the slot that it ends in; −1 for a lane that only pads


class Readings(NamedTuple):
    """What the host reads after a batch."""

    values: Values  # (W, stored rounds of the chunk), or (W, d) for a final metric
    low: jax.Array  # (W,)
    high: jax.Array  # (W,)
    sound: jax.Array  # (W,): whether the state is still made of numbers
    doubtful: jax.Array  # (W,): whether the model doubts that it suits the problem
    blind: jax.Array  # (W,): as in `Tally`
    stopped: jax.Array  # (W,)


@dataclass(frozen=True)
class Batcher:
    """How a group's runs are cut into batches and played. This one suits a CPU."""

    platform = "cpu"

    def widths(self, shape: JobShape, settings: int) -> Widths:
        return Widths(1, (cpu_width(shape, settings),))

    def bundles(self, runs: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """`runs` (replication, setting) as B replications, and `size` settings of each."""
        rows, settings = np.nonzero(runs)
        return rows, settings[:, None]

    def over(self, lane: Callable[..., Any], chunk: Chunk, lanes: Lanes, slots: Any) -> Any:
        """`lane(chunk, replication, policy, slot)` for every lane."""
        return jax.vmap(partial(lane, chunk), axis_name=RUNS)(
            lanes.replication, lanes.policies, slots
        )


@dataclass(frozen=True)
class OneByOne(Batcher):
    """For a policy with a costly branch, which `vmap` would compute in every round."""

    def over(self, lane: Callable[..., Any], chunk: Chunk, lanes: Lanes, slots: Any) -> Any:
        def one(given: Any) -> Any:  # a lane that only pads plays no round
            return lane(chunk._replace(horizon=jnp.where(given[0], chunk.horizon, 0)), *given[1:])

        return jax.lax.map(one, (lanes.target >= 0, lanes.replication, lanes.policies, slots))


def first_slot(layout: PlayLayout, *arguments: Any) -> Slots:
    """`start_run`, packed."""
    return packed(start_run(layout, *arguments))


def play_batch(
    layout: PlayLayout,
    batcher: Batcher,
    before: Slots,
    after: Slots,
    lanes: Lanes,
    chunk: Chunk,
    stored: jax.Array,
) -> tuple[Slots, Readings]:
    """Read the runs from the slots of `before`, play the chunk, and write them into `after`.

    `before` is left whole: a rate whose choices diverge in this chunk is rerun from it.
    `stored` lists the rows of the chunk to report.
    """

    def lane(chunk: Chunk, replication: Any, policy: Policy, slot: Slots) -> tuple[Slots, Readings]:
        steady = steady_part(chunk.draws, replication)
        fresh = start_run(layout, policy, chunk.spec, chunk.horizon, steady)
        slot = jax.lax.optimization_barrier(where(chunk.start == 0, packed(fresh), slot))
        run, values = play(layout, chunk, policy, replication, unpacked(slot, fresh))
        tally, values = run.tally, {name: rows[stored] for name, rows in values.items()}
        values |= tally.finals | {HELD + name: x for name, x in tally.held.items()}
        health = [ask(policy, run.learner.acting) for ask in (_is_sound, _is_doubtful)]
        health += map(jnp.asarray, [layout.users and tally.blind, layout.stops and tally.stopped])
        return packed(run), Readings(values, tally.low, tally.high, *health)

    slots = {kind: rows[lanes.source] for kind, rows in before.items()}
    slots, played = batcher.over(lane, chunk, lanes, slots)
    return _written(after, lanes.target, slots), played


def measure_batch(
    layout: PlayLayout,
    batcher: Batcher,
    looks: bool,
    slots: Slots,
    arms: jax.Array,
    lanes: Lanes,
    chunk: Chunk,
    stored: jax.Array,
) -> tuple[Any, Values, Values]:
    """The metrics of runs that start from `slots` and play `arms` (W, C): sums, finals and values.

    They learn again on the way if a metric `looks` at the model.
    """

    def lane(chunk: Chunk, replication: Any, policy: Policy, own: Any) -> Any:
        steady = steady_part(chunk.draws, replication)
        run: Any = unpacked(own[0], start_run(layout, policy, chunk.spec, chunk.horizon, steady))
        run = run if looks else run._replace(learner=None)
        run, values = play(layout, chunk, policy, replication, run, own[1])
        return run.tally.sums, run.tally.finals, {k: rows[stored] for k, rows in values.items()}

    return batcher.over(lane, chunk, lanes, (slots, arms))


def _is_sound(policy: Policy, state: State) -> jax.Array:
    """Whether the `state` that chooses is still made of numbers."""
    player = player_of(policy)
    if isinstance(player, Rule) and type(model_of(player)) in (Ridge, Mixture):
        # A root that is not finite spoils the mean in the same update, or in the next one.
        return jnp.isfinite(state.posterior.mean.sum() + state.posterior.information)
    # Infinities can be meant, such as the index of an arm that has not been played.
    numbers = (x for x in jax.tree.leaves(state) if jnp.issubdtype(x.dtype, jnp.inexact))
    return ~jnp.array([jnp.isnan(x).any() for x in numbers], bool).any()


def _is_doubtful(policy: Policy, state: State) -> jax.Array:
    """Whether the rewards have shown that the policy's model does not suit the problem."""
    if (model := model_within(policy)) is None:
        return jnp.array(False)
    while isinstance(state, StoppedState):
        state = state.inner
    return jnp.asarray(limits_of(policy).is_unsuited(model, state.posterior))


def _written(slots: Slots, targets: jax.Array, rows: Slots) -> Slots:
    """`slots` with these `rows` at `targets`. Those with −1 come last, and are left out."""
    if for_gpu():
        dropping: Any = {"mode": "drop", "wrap_negative_indices": False}
        return {k: slots[k].at[targets].set(rows[k], **dropping) for k in slots}

    def one(lane: jax.Array, slots: Slots) -> Slots:  # a CPU's scatter moves one number at a time
        write = partial(jax.lax.dynamic_update_index_in_dim, index=take(targets, lane), axis=0)
        return {k: write(slots[k], take(rows[k], lane)) for k in slots}

    return jax.lax.fori_loop(np.int32(0), (targets >= 0).sum(dtype="int32"), one, slots)


def packed(run: Run, xp: Any = jnp) -> Slots:
    """Small arrays share a vector for each dtype, as XLA compiles a kernel to move each.

    With NumPy as `xp`, every array starts with an axis of runs.
    """
    parts: dict[str, list[Any]] = {}
    for number, leaf in enumerate(jax.tree.leaves(run, is_leaf=_constant)):
        if not _constant(leaf):
            flat = _flat(leaf, xp)
            parts.setdefault(_name(number, flat), []).append(flat)
    return {name: xp.concatenate(own, -1) if own[1:] else own[0] for name, own in parts.items()}


def unpacked(slot: Slots, like: Run, xp: Any = jnp) -> Run:
    """The reverse of `packed`, for runs with the shapes of `like`."""
    used = dict.fromkeys(slot, 0)

    def piece(number: int, leaf: Any) -> Any:
        if _constant(leaf):
            return leaf
        kind, size = _name(number, flat := _flat(leaf, xp)), flat.shape[-1]
        used[kind] += size
        found, raw = slot[kind][..., used[kind] - size : used[kind]], _raw(leaf)
        found = found.reshape((-1, *raw.shape[1:]) if xp is np else raw.shape)
        if raw is leaf:
            return found
        return jax.random.wrap_key_data(found, impl=jax.random.key_impl(leaf))

    leaves, tree = jax.tree.flatten(like, is_leaf=_constant)
    return jax.tree.unflatten(tree, [piece(*x) for x in enumerate(leaves)])


def _flat(leaf: Any, xp: Any) -> Any:
    return leaf.reshape(len(leaf), -1) if xp is np else _raw(leaf).ravel()


def _name(number: int, flat: Any) -> str:
    return flat.dtype.str + (f" {number}" if flat.shape[-1] >= _LARGE else "")


def _raw(leaf: jax.Array) -> jax.Array:
    """A random key as its words, which the host can store."""
    return jax.random.key_data(leaf) if jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key) else leaf


def _constant(node: object) -> bool:
    return isinstance(node, Spec)
