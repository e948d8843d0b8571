"""A batch: the runs that one compiled call advances together, under `vmap`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.core.arrays import for_gpu, take, where
from jaxbandit.core.spec import Spec
from jaxbandit.engine.chunk import (
    Chunk,
    PlayLayout,
    Run,
    Tally,
    Values,
    constant_part,
    play,
    start_run,
)
from jaxbandit.engine.draws import Draws
from jaxbandit.engine.job_shape import JobShape, Widths, cpu_width
from jaxbandit.engine.lanes import RUN_AXIS
from jaxbandit.models.mixture import Mixture
from jaxbandit.models.protocol import State
from jaxbandit.models.ridge import Ridge
from jaxbandit.policies.learning import model_of
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.stopped import StoppedState, limits_of, model_within, player_of

# A slot holds one run's state between two chunks, as a row of each of a few (slots, numbers)
# arrays. `packed` names them.
Slots = dict[str, jax.Array]
_Array = TypeVar("_Array")  # on the device, or on the host
_Result = TypeVar("_Result")
_LARGE = 1024  # numbers in an array that takes longer to pack than to move by itself


class Batch(NamedTuple):
    """W runs, in bundles of L that have the same replication. On a CPU, L is 1."""

    policies: Policy  # each of its numbers is (W,)
    replication: jax.Array  # (W/L,): a row of the chunk's draws
    source: jax.Array  # (W,): the slot that the run starts the chunk from
    target: jax.Array  # (W,): the slot that it ends in; −1 for a run that only pads


class Readings(NamedTuple, Generic[_Array]):
    """What the host reads after a batch."""

    values: dict[str, _Array]  # (W, stored rounds of the chunk), or (W, d) for a final metric
    held: dict[str, _Array]  # (W,): what each metric keeps once its run has stopped
    low: _Array  # (W,): the sieving rates in (low, high] have made this very run
    high: _Array  # (W,)
    sound: _Array  # (W,): whether the state is still made of numbers
    doubtful: _Array  # (W,): whether the model has proved unsuited to the problem
    blind: _Array  # (W,): whether a user's rule has ever ruled out every arm
    stopped: _Array  # (W,)


# Takes the chunk, and one run's replication, policy and slot.
OneRun = Callable[[Chunk, jax.Array | None, Policy, State], _Result]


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

    def over(self, one_run: OneRun[_Result], chunk: Chunk, batch: Batch, slots: State) -> _Result:
        """`one_run(chunk, replication, policy, slot)` for every run."""
        return jax.vmap(partial(one_run, chunk), axis_name=RUN_AXIS)(
            batch.replication, batch.policies, slots
        )


@dataclass(frozen=True)
class OneByOne(Batcher):
    """For a policy with a costly branch, which `vmap` would compute in every round."""

    def over(self, one_run: OneRun[_Result], chunk: Chunk, batch: Batch, slots: State) -> _Result:
        def one(given: tuple[jax.Array, jax.Array, Policy, State]) -> _Result:
            real, replication, policy, slot = given
            horizon = jnp.where(real, chunk.horizon, 0)  # a run that only pads plays no round
            return one_run(chunk._replace(horizon=horizon), replication, policy, slot)

        return jax.lax.map(one, (batch.target >= 0, batch.replication, batch.policies, slots))


def first_slot(
    layout: PlayLayout, policy: Policy, spec: Spec, horizon: jax.Array, draws: Draws
) -> Slots:
    """`start_run`, packed."""
    return packed(start_run(layout, policy, spec, horizon, draws))


def play_batch(
    layout: PlayLayout,
    batcher: Batcher,
    before: Slots,
    after: Slots,
    batch: Batch,
    chunk: Chunk,
    stored: jax.Array,
) -> tuple[Slots, Readings[jax.Array]]:
    """Read the runs from the slots of `before`, play the chunk, and write them into `after`.

    `before` is left whole: a rate whose choices diverge in this chunk is rerun from it.
    `stored` lists the rows of the chunk to report.
    """

    def one_run(
        chunk: Chunk, replication: jax.Array | None, policy: Policy, slot: Slots
    ) -> tuple[Slots, Readings[jax.Array]]:
        constant = constant_part(chunk.draws, replication)
        fresh = start_run(layout, policy, chunk.spec, chunk.horizon, constant)
        slot = jax.lax.optimization_barrier(where(chunk.start == 0, packed(fresh), slot))
        run, values = play(layout, chunk, policy, replication, unpacked(slot, fresh))
        tally, state = run.tally, run.learner.acting
        return packed(run), Readings(
            values={name: rows[stored] for name, rows in values.items()} | tally.finals,
            held=tally.held,
            low=tally.low,
            high=tally.high,
            sound=_is_sound(policy, state),
            doubtful=_is_doubtful(policy, state),
            blind=jnp.asarray(layout.users and tally.blind),
            stopped=jnp.asarray(layout.stops and tally.stopped),
        )

    slots = {kind: rows[batch.source] for kind, rows in before.items()}
    slots, played = batcher.over(one_run, chunk, batch, slots)
    return _written(after, batch.target, slots), played


def measure_batch(
    layout: PlayLayout,
    batcher: Batcher,
    looks: bool,
    slots: Slots,
    arms: jax.Array,
    batch: Batch,
    chunk: Chunk,
    stored: jax.Array,
) -> tuple[Tally, Values]:
    """The metrics of runs that start from `slots` and play `arms` (W, C).

    They learn again on the way if a metric `looks` at the model.
    """

    def one_run(
        chunk: Chunk, replication: jax.Array | None, policy: Policy, own: tuple[Slots, jax.Array]
    ) -> tuple[Tally, Values]:
        slot, chosen = own
        constant = constant_part(chunk.draws, replication)
        run = unpacked(slot, start_run(layout, policy, chunk.spec, chunk.horizon, constant))
        if not looks:
            run = run._replace(learner=None)  # type: ignore[arg-type]
        run, values = play(layout, chunk, policy, replication, run, chosen)
        return run.tally, {name: rows[stored] for name, rows in values.items()}

    return batcher.over(one_run, chunk, batch, (slots, arms))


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

    # A CPU's scatter moves one number at a time.
    def one(run: jax.Array, slots: Slots) -> Slots:
        write = partial(jax.lax.dynamic_update_index_in_dim, index=take(targets, run), axis=0)
        return {k: write(slots[k], take(rows[k], run)) for k in slots}

    return jax.lax.fori_loop(np.int32(0), (targets >= 0).sum(dtype="int32"), one, slots)


def packed(run: Run, xp: ModuleType = jnp) -> Slots:
    """Small arrays share a vector for each dtype, as XLA compiles a kernel to move each.

    With NumPy as `xp`, every array starts with an axis of runs.
    """
    parts: dict[str, list[jax.Array]] = {}
    for number, leaf in enumerate(jax.tree.leaves(run, is_leaf=_constant)):
        if not _constant(leaf):
            flat = _flat(leaf, xp)
            parts.setdefault(_name(number, flat), []).append(flat)
    return {name: xp.concatenate(own, -1) if own[1:] else own[0] for name, own in parts.items()}


def unpacked(slot: Slots, like: Run, xp: ModuleType = jnp) -> Run:
    """The reverse of `packed`, for runs with the shapes of `like`."""
    used = dict.fromkeys(slot, 0)

    def piece(number: int, leaf: jax.Array) -> jax.Array:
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


def _flat(leaf: jax.Array, xp: ModuleType) -> jax.Array:
    return leaf.reshape(len(leaf), -1) if xp is np else _raw(leaf).ravel()


def _name(number: int, flat: jax.Array) -> str:
    return flat.dtype.str + (f" {number}" if flat.shape[-1] >= _LARGE else "")


def _raw(leaf: jax.Array) -> jax.Array:
    """A random key as its words, which the host can store."""
    return jax.random.key_data(leaf) if jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key) else leaf


def _constant(node: object) -> bool:
    return isinstance(node, Spec)
