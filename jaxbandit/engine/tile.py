"""A tile: the runs that one compiled call advances together, under `vmap`."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxbandit.base.arrays import where, written_for
from jaxbandit.base.indexing import take
from jaxbandit.base.spec import Spec
from jaxbandit.engine.rounds import Chunk, PlayLayout, Run, Values, play, start_run
from jaxbandit.policies.player import player
from jaxbandit.policies.protocol import Policy

# The states of many runs, a row each: (slots, numbers) arrays by the name of their dtype.
Slots = dict[str, jax.Array]


class Lanes(NamedTuple):
    """The W runs of a tile, in bundles of L that have the same replication. On a CPU, L is 1."""

    policies: Policy  # (W,)
    replication: jax.Array  # (W/L,): a row of the chunk's draws
    source: jax.Array  # (W,): the slot that the run starts the chunk from
    target: jax.Array  # (W,): the slot that it ends in; out of range for a lane that only pads


class Report(NamedTuple):
    """What the host reads after a tile."""

    values: Values  # (W, stored rounds of the chunk), or (W, d) for a final metric
    low: jax.Array  # (W,)
    high: jax.Array  # (W,)
    sound: jax.Array  # (W,): whether the state is still made of numbers


def first_slot(layout: PlayLayout, policy: Policy, spec: Spec, horizon: jax.Array) -> Slots:
    """A run before its first round, packed."""
    return _pack(start_run(layout, policy, spec, horizon))


def play_tile(
    layout: PlayLayout, before: Slots, after: Slots, lanes: Lanes, chunk: Chunk, stored: jax.Array
) -> tuple[Slots, Report]:
    """Read the runs from the slots of `before`, play the chunk, and write them into `after`.

    `before` is left whole: a rate whose choices diverge in this chunk is rerun from it.
    `stored` lists the rows of the chunk to report.
    """

    def lane(chunk: Chunk, replication: Any, policy: Policy, slot: Slots) -> tuple[Slots, Report]:
        fresh = start_run(layout, policy, chunk.spec, chunk.horizon)
        slot = jax.lax.optimization_barrier(where(chunk.start == 0, _pack(fresh), slot))
        run, values = play(layout, chunk, policy, replication, _unpack(slot, fresh))
        values = {name: rows[stored] for name, rows in values.items()} | run.tally.finals
        sound = player(policy).is_sound(run.learner.acting)
        return _pack(run), Report(values, run.tally.low, run.tally.high, sound)

    def bundle(replication: jax.Array, policies: Policy, slots: Slots) -> tuple[Slots, Report]:
        # One copy of the draws serves all its runs, and no round has to look up its replication.
        own = chunk._replace(draws=jax.tree.map(partial(_own, replication), chunk.draws))
        return jax.vmap(partial(lane, own, None))(policies, slots)

    slots = {kind: rows[lanes.source] for kind, rows in before.items()}
    with written_for(layout.platform):
        if layout.platform == "cpu":
            slots, report = jax.vmap(partial(lane, chunk))(lanes.replication, lanes.policies, slots)
        else:
            count = len(lanes.replication)
            runs = jax.tree.map(
                lambda x: x.reshape(count, -1, *x.shape[1:]), (lanes.policies, slots)
            )
            played = jax.vmap(bundle)(lanes.replication, *runs)
            slots, report = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), played)
    return {k: after[k].at[lanes.target].set(slots[k], mode="drop") for k in after}, report


def _own(replication: jax.Array, array: jax.Array) -> jax.Array:
    return array[0] if len(array) == 1 else take(array, replication)


def _pack(run: Run) -> Slots:
    """One vector for each dtype. XLA compiles a kernel for each array that is moved."""
    leaves = [leaf for leaf in jax.tree.leaves(run, is_leaf=_constant) if not _constant(leaf)]
    # Sorted, or the program would differ between processes and miss the compilation cache.
    kinds = sorted({leaf.dtype.name for leaf in leaves})
    return {k: jnp.concatenate([x.ravel() for x in leaves if x.dtype.name == k]) for k in kinds}


def _unpack(slot: Slots, like: Run) -> Run:
    used = dict.fromkeys(slot, 0)

    def piece(leaf: jax.Array) -> jax.Array:
        if _constant(leaf):
            return leaf
        kind = leaf.dtype.name
        used[kind] += leaf.size
        return slot[kind][used[kind] - leaf.size : used[kind]].reshape(leaf.shape)

    return jax.tree.map(piece, like, is_leaf=_constant)


def _constant(node: object) -> bool:
    return isinstance(node, Spec)
