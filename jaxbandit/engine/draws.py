"""A chunk of rounds for several replications: drawn once, and played by every setting."""

import enum
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.core.actions import Ellipsoid, Listed
from jaxbandit.core.arrays import FEW_ARMS, cpu_barrier, for_gpu, take
from jaxbandit.core.checks import SEED, Range
from jaxbandit.core.spec import Spec
from jaxbandit.core.threefry import GENERATOR, fold_in, wrap
from jaxbandit.envs.linear import draw_apart
from jaxbandit.envs.noise import Noise
from jaxbandit.envs.protocol import Environment, Round
from jaxbandit.envs.replay import Logged, Replay
from jaxbandit.errors import InputError
from jaxbandit.models.protocol import State
from jaxbandit.policies.choice import Ties


class Draws(NamedTuple):
    """One round. In a chunk, every array starts with the axes (replication, round).

    An axis along which an array never changes has length 1, so fixed arms are held once.
    """

    actions: Listed
    means: jax.Array  # (n,)
    payment: jax.Array | Noise  # every arm's reward, (n,), or the noise that is added to its mean
    available: jax.Array | None  # (n,) booleans
    revealed: jax.Array | None  # (n,) booleans
    best: jax.Array  # (): the highest mean of an available arm
    ties: jax.Array | None  # (n,) uint32, if there are few arms
    key: jax.Array  # (2,) uint32: the policies' key
    instance_key: jax.Array  # (2,) uint32
    theta: jax.Array | None  # (d,), if a metric reads it
    logged: Logged | None = None

    def reward(self, arm: jax.Array) -> jax.Array:
        """What `arm` pays in this round."""
        if isinstance(self.payment, Noise):
            return self.payment.rewards(take(self.means, arm))
        return take(self.payment, arm)

    def only(self, weights: jax.Array) -> Self:
        """A round on an ellipsoid, as one whose single arm is the mix `weights` of its axes."""
        assert isinstance(self.actions, Ellipsoid)
        mean = (weights * self.means).sum(keepdims=True)
        best = jnp.maximum(self.best, mean[0])  # or rounding could make a regret negative
        return self._replace(actions=self.actions.only(weights), means=mean, best=best, ties=None)


class DrawLayout(NamedTuple):
    """The static part of a draw."""

    num_arms: int
    dim: int
    groups: int
    continuous: bool
    rounds: int
    theta: bool
    ranks: bool  # whether those for ties are drawn in every round

    @classmethod
    def of(cls, spec: Spec, rounds: int, theta: bool = False) -> Self:
        sizes = spec.num_arms, spec.dim, spec.groups, bool(spec.continuous)
        return cls(*sizes, rounds, theta, spec.num_arms <= FEW_ARMS)


def replication_key(seed: Any, replication: Any) -> jax.Array:
    """The key from which `draw_chunk` makes all those of a replication. Both may be traced."""
    if isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        raise InputError("seed must be a whole number, as in simulate, not a random key.")
    if isinstance(seed, jax.core.Tracer):
        words = jax.random.key_data(jax.random.key(seed, impl=GENERATOR))
    else:
        words = jnp.asarray(seed_words(SEED("seed", seed)))
    if not isinstance(replication, jax.core.Tracer):
        replication = np.uint32(Range(0, 2**32 - 1, whole=True)("replication", replication))
    return jax.random.fold_in(wrap(words), replication)


def policy_start_key(instance_key: jax.Array) -> jax.Array:
    """The key of a policy's `init`. Its label is far from those that an environment would use."""
    return jax.random.fold_in(instance_key, np.uint32(2**32 - 1))


def draw_round(
    layout: DrawLayout,
    env: Environment,
    instance: State,
    instance_key: jax.Array,
    t: jax.Array,
    env_key: jax.Array,
    policy_key: jax.Array,
) -> Draws:
    """Round `t` of `instance`. Each of the three keys is two uint32 words."""
    spec = Spec(
        layout.num_arms, layout.dim, 1.0, groups=layout.groups, continuous=layout.continuous
    )
    drawn, noise = draw_apart(env, instance, wrap(env_key), t)
    actions, means, rewards, available, revealed = checked_round(drawn, noise, spec)
    means = cpu_barrier(means)  # computed once, so that the best arm's regret is exactly 0
    return Draws(
        actions,
        means,
        noise or rewards,
        available,
        revealed,
        actions.best(means, available),
        Ties(wrap(policy_key)).ranks(spec.num_arms) if layout.ranks else None,
        policy_key,
        instance_key,
        _theta(env.true_theta(instance, t), spec) if layout.theta else None,
        env.logged(instance, t, actions) if isinstance(env, Replay) else None,
    )


def draw_chunk(
    layout: DrawLayout, env: Environment, seed: jax.Array, replications: jax.Array, start: jax.Array
) -> Draws:
    """The rounds from `start` on, for `replications` (R,). `seed` is two uint32 words.

    Every key is a function of (seed, replication, round) alone.
    """
    rounds = start + jnp.arange(layout.rounds, dtype=jnp.int32)
    # Label 0 is the instance's; round t has 2t + 1 for the environment and 2t + 2 for policies.
    labels = jnp.arange(2 * layout.rounds + 1, dtype=jnp.uint32)
    labels = jnp.where(labels == 0, labels, labels + 2 * start.astype(jnp.uint32))

    def replication(words: jax.Array) -> Draws:
        keys = fold_in(words, labels)
        draw = partial(draw_round, layout, env, env.init(wrap(keys[0])), keys[0])
        return jax.vmap(draw)(rounds, keys[1::2], keys[2::2])

    return jax.vmap(replication)(fold_in(seed, replications))


def draw_into(
    layout: DrawLayout,
    env: Environment,
    seed: jax.Array,
    replications: jax.Array,
    start: jax.Array,
    count: jax.Array,
    room: Draws,
) -> Draws:
    """`draw_chunk` in the shapes and the memory of `room`. A CPU draws only the first `count`."""

    def drawn(seed: jax.Array, replications: jax.Array) -> Draws:
        # XLA drops the copies that this cuts off before it makes them.
        draws = draw_chunk(layout, env, seed, replications, start)
        return jax.tree.map(lambda x, like: x[: like.shape[0], : like.shape[1]], draws, room)

    def one(row: jax.Array, draws: Draws) -> Draws:
        # Otherwise XLA moves the seed's many small steps before the loop. It then hands the
        # program to another thread, which often waits for a busy core.
        new = drawn(*jax.lax.optimization_barrier((seed, take(replications, row)[None])))
        return jax.tree.map(
            lambda old, x: jax.lax.dynamic_update_slice_in_dim(
                old, x, row, 0, allow_negative_indices=False
            ),
            draws,
            new,
        )

    if for_gpu():
        return drawn(seed, replications)
    # One replication at a time, the steps of a draw stay in a core's cache.
    return jax.lax.fori_loop(np.int32(0), count, one, room)


def rounds_of(draws: Draws, row: int, count: int) -> Round:
    """The first `count` rounds of one replication of a chunk, as NumPy arrays with a round axis."""

    def whole(array: jax.Array) -> np.ndarray:
        own = np.asarray(array)[min(row, len(array) - 1), :count]
        return np.broadcast_to(own, (count, *own.shape[1:]))

    own = jax.tree.map(whole, draws)
    rewards = own.payment
    if isinstance(rewards, Noise):
        rewards = jax.tree.map(lambda x: x[:, None], rewards).rewards(own.means)
    return Round(own.actions.array, own.means, rewards, own.available, own.revealed)


def checked_round(drawn: Round, noise: Noise | None, spec: Spec) -> Round:
    """`drawn` in the run's precision, or an error that says which array has the wrong shape."""
    if not isinstance(drawn, Round):
        raise InputError(f"draw must return a jb.envs.Round; got {type(drawn).__name__}.")
    if spec.continuous and noise is None:
        raise InputError(
            "An environment with continuous actions and its own draw cannot list their rewards. "
            "Subclass Ball, and leave draw as it is."
        )
    kinds = zip(drawn[1:], (float, float, bool, bool), strict=True)
    arrays = [x if x is None else jnp.asarray(x, kind) for x, kind in kinds]
    drawn = Round._make(
        [(Ellipsoid if spec.continuous else Listed).checked(drawn.actions, spec), *arrays]
    )
    for name, array in zip(Round._fields[1:], drawn[1:], strict=True):
        if array is not None and array.shape != (spec.num_arms,):
            raise InputError(
                f"The environment's {name} must have one entry for each arm, shape "
                f"({spec.num_arms},); got shape {array.shape}."
            )
    return drawn


def _theta(given: jax.Array | None, spec: Spec) -> jax.Array | None:
    if given is None:
        return None
    theta = jnp.asarray(given, float).ravel()
    if len(theta) != spec.dim:
        raise InputError(f"true_theta must return {spec.dim} numbers; got {len(theta)}.")
    return theta


def seed_words(seed: int) -> np.ndarray:
    """A seed as the two uint32 words that `draw_chunk` takes."""
    return np.array(divmod(seed, 1 << 32), np.uint32)


class Varies(enum.Flag):
    """What an array depends on."""

    NEVER = 0
    REPLICATION = 1
    ROUND = 2
    ALWAYS = 3


class DrawShapes(NamedTuple):
    """One round's `Draws`, without their numbers."""

    shapes: Draws  # a `jax.ShapeDtypeStruct` in place of each array
    varies: Draws  # a `Varies` in place of each array

    @classmethod
    def of(cls, shapes: Draws, inputs: Sequence[frozenset[int]], first: int) -> Self:
        """From a trace of `draw_round`, whose input number `first` is the instance's key."""

        def varies(read: frozenset[int]) -> Varies:
            if read & {first + 2, first + 3}:  # the round's keys
                return Varies.ALWAYS
            own = Varies.REPLICATION if first in read else Varies.NEVER
            return own | Varies.ROUND if first + 1 in read else own

        return cls(shapes, jax.tree.unflatten(jax.tree.structure(shapes), map(varies, inputs)))

    def without(self, name: str) -> Self:
        return type(self)(*(draws._replace(**{name: None}) for draws in self))  # type: ignore[arg-type]

    @property
    def fixed(self) -> bool:
        """Whether a replication has the same actions in every round."""
        return all(Varies.ROUND not in x for x in jax.tree.leaves(self.varies.actions))

    def bytes(self, *kinds: Varies) -> int:
        """The size of the arrays that vary in one of these ways."""
        pairs = zip(*map(jax.tree.leaves, self), strict=True)
        return sum(x.size * x.dtype.itemsize for x, varies in pairs if varies in kinds)

    def chunk(self, replications: int, rounds: int) -> Draws:
        """The shapes of a chunk's `Draws`."""

        def shape(array: jax.ShapeDtypeStruct, varies: Varies) -> jax.ShapeDtypeStruct:
            rows = replications if Varies.REPLICATION in varies else 1
            columns = rounds if Varies.ROUND in varies else 1
            return jax.ShapeDtypeStruct((rows, columns, *array.shape), array.dtype)

        return jax.tree.map(shape, *self)
