"""The posterior with each block's θ̂ beside its root: B = [R | θ̂].

One pass over B then gives every arm's z and mean, aᵀB = [zᵀ | ⟨θ̂, a⟩], and a draw's deviation is
⟨z, ξ⟩. One rank-one change updates both: B ← B + g [−shrink · zᵀ | shift].
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import chex
import jax
import jax.numpy as jnp

from jaxbandit.core.actions import Listed
from jaxbandit.core.arrays import cpu_barrier, put, take, times
from jaxbandit.engine.fast_path import FastPath
from jaxbandit.models.gaussian import group_of
from jaxbandit.models.ridge import Coefficients, Gaussian, through


class Packed(NamedTuple):
    """A `Posterior`."""

    blocks: jax.Array  # (k, p, p + 1): B
    noise_sd: jax.Array
    information: jax.Array

    @property
    def size(self) -> int:
        return self.blocks.shape[1]

    def unpacked(self) -> Gaussian:
        root = self.blocks[..., : self.size]
        return Gaussian(self.blocks[..., self.size], root, self.noise_sd, self.information)

    @property
    def mean(self) -> jax.Array:
        return self.unpacked().mean

    @property
    def covariance(self) -> jax.Array:
        return self.unpacked().covariance

    def product(self, actions: Listed) -> jax.Array:
        return through(self.blocks, actions)

    def means(self, actions: Listed, product: jax.Array) -> jax.Array:
        return product[:, self.size]

    def variances(self, actions: Listed, product: jax.Array) -> jax.Array:
        return (self._whitened(product) ** 2).sum(-1)

    def draws(self, actions: Listed, product: jax.Array, normals: jax.Array) -> jax.Array:
        chex.assert_shape(normals, self.blocks.shape[:2])
        whitened = product[:, : self.size].reshape(len(normals), -1, self.size)
        return self.means(actions, product) + times(whitened, normals).ravel()

    def observe(
        self, actions: Listed, product: jax.Array, arm: jax.Array, reward: jax.Array
    ) -> Self:
        group = group_of(arm, actions.blocks.shape[1], len(self.blocks))
        return self.updated(group, take(product, arm), reward)[0]

    def updated(
        self, group: jax.Array, row: jax.Array, reward: jax.Array
    ) -> tuple[Self, jax.Array, jax.Array]:
        """After an arm whose aᵀB is `row`. Also the two factors of the block's change."""
        dense, row = len(self.blocks) == 1, jax.lax.optimization_barrier(row)
        block, whitened = self.blocks[0] if dense else take(self.blocks, group), self._whitened(row)
        step = Coefficients.of((whitened**2).sum(), reward - row[self.size], self.noise_sd)
        is_mean = jnp.arange(len(row)) == self.size
        direction = jnp.where(is_mean, step.shift, -step.shrink * whitened)
        gain, direction = cpu_barrier((times(block, whitened), direction))
        block = block + gain[:, None] * direction[None]
        blocks = block[None] if dense else put(self.blocks, group, block)
        after = self._replace(blocks=blocks, information=self.information + step.information)
        return after, gain, direction

    def _whitened(self, rows: jax.Array) -> jax.Array:
        """`rows` (..., columns) of aᵀB, with 0 in place of the mean."""
        columns = jax.lax.broadcasted_iota(jnp.int32, rows.shape, rows.ndim - 1)
        return jnp.where(columns < self.size, rows, 0)


@dataclass(frozen=True)
class Packing(FastPath):
    """Packs the posterior for a whole chunk."""

    def enter(self, posterior: Gaussian, fixed: Listed) -> Packed:
        blocks = jnp.concatenate([posterior.root, posterior.mean[..., None]], -1)
        return Packed(blocks, posterior.noise_sd, posterior.information)

    def leave(self, held: Packed) -> Gaussian:
        return held.unpacked()
