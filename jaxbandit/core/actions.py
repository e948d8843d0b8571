"""A round's actions: an ellipsoid, or a list in one of three layouts.

(n, d)      dense: any n vectors
(k, m, p)   grouped: m arms in each of k groups; arm g·m + i puts its p numbers in block g
(p,)        a shared context: arm g of k puts this one vector in block g
"""

from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxbandit.core.arrays import highest, take
from jaxbandit.core.spec import Spec
from jaxbandit.errors import InputError
from jaxbandit.native.kernels import call, either


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Listed:
    """The n arms of one round. The number of the array's axes tells its layout."""

    array: jax.Array

    @classmethod
    def checked(cls, given: Any, spec: Spec, dtype: Any = float) -> Self:
        """`given` in `dtype`, if its shape is one that `spec` allows."""
        array = jnp.asarray(given, dtype)
        groups, per_group = spec.groups, spec.num_arms // spec.groups
        allowed: list[tuple[int, ...]] = [(groups, per_group, spec.group_dim)]
        if groups == 1:
            allowed.insert(0, (spec.num_arms, spec.dim))
        if per_group == 1:
            allowed.append((spec.group_dim,))
        if array.shape not in allowed:
            raise InputError(
                f"The actions have shape {array.shape}, but num_arms={spec.num_arms}, "
                f"dim={spec.dim} and groups={groups} need {' or '.join(map(str, allowed))}."
            )
        return cls(array)

    @property
    def blocks(self) -> jax.Array:
        """The actions as (k, m, p), where k is 1 if every block has the same ones."""
        return self.array.reshape((1,) * (3 - self.array.ndim) + self.array.shape)

    def inner(self, theta: jax.Array) -> jax.Array:
        """⟨θ, a⟩ for every arm: (n,), from θ as (k, p)."""
        return (self.blocks * theta[:, None, :]).sum(-1).ravel()

    def inner_by_kernel(self, theta: jax.Array) -> jax.Array:
        """`inner`, by the C++ kernel if that is in use."""

        def kernel(actions: Listed, theta: jax.Array) -> jax.Array:
            shape = len(theta), actions.blocks.shape[1]
            return call("predict", [shape], *actions.place, theta)[0].ravel()

        return either(kernel, Listed.inner, self, theta)

    @property
    def place(self) -> tuple[jax.Array, jax.Array]:
        """Where a kernel reads them: the `blocks` of some rounds, and the index of this one."""
        return self.blocks[None], jnp.int32(0)

    def vector(self, arm: jax.Array) -> jax.Array:
        """The p numbers of one arm."""
        array = self.array
        return array if array.ndim == 1 else take(array.reshape(-1, array.shape[-1]), arm)

    def features(self, arm: jax.Array, groups: int) -> jax.Array:
        """One arm as (d,), with zeros outside its own group."""
        return padded(self.vector(arm), arm // self.blocks.shape[1], groups)

    def dense(self, groups: int) -> jax.Array:
        """All arms so: (n, d)."""
        spread = jnp.eye(groups, dtype=self.array.dtype)[:, None, :, None] * self.blocks[:, :, None]
        return jax.lax.optimization_barrier(spread.reshape(-1, groups * self.array.shape[-1]))

    def best(self, means: jax.Array, available: jax.Array | None) -> jax.Array:
        """The highest mean of an available arm."""
        return highest(means, available)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class InChunk(Listed):
    """Actions that a kernel reads where they were drawn. XLA then drops the copy in `array`."""

    chunk: jax.Array  # (replication, round, ...); an axis of length 1 serves all
    replication: jax.Array
    row: jax.Array

    @property
    def place(self) -> tuple[jax.Array, jax.Array]:
        replications, rounds = self.chunk.shape[:2]
        index = self.replication * (rounds if replications > 1 else 0) + self.row * int(rounds > 1)
        return self.chunk.reshape(-1, *self.blocks.shape), index

    def vector(self, arm: jax.Array) -> jax.Array:
        rounds, index = self.place
        count = rounds.shape[1] * rounds.shape[2]
        return take(
            rounds.reshape(-1, rounds.shape[3]), index * count + jnp.clip(arm, 0, count - 1)
        )


def padded(vector: jax.Array, group: jax.Array, groups: int) -> jax.Array:
    """`vector` (p,) in its block of k, with zeros in the others: (d,)."""
    return jnp.where(jnp.arange(groups, dtype=jnp.int32)[:, None] == group, vector[None], 0).ravel()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Ellipsoid(Listed):
    """The actions uᵀ`array` for all ‖u‖ ≤ 1. Its d listed arms are the ends of its axes.

    Whatever is linear in the action, such as a mean, is then u times its values on those arms.
    """

    def best(self, means: jax.Array, available: jax.Array | None) -> jax.Array:
        return jnp.linalg.norm(means)

    def only(self, weights: jax.Array) -> Listed:
        """The action with u = `weights` (d,), as a round's one arm."""
        return Listed((weights[:, None] * self.array).sum(0, keepdims=True))
