"""A posterior that depends neither on the rewards' offset nor on any feature's unit.

A reward is c + ⟨θ, a⟩ plus noise with σ = 1. The common mean c has a flat prior. It would tie all
blocks of θ together, so each block is fitted twice, with one root: to the rewards, and to a reward
that is always 1. If those fits have the surprises e and e₁, with the variance s, then

    ĉ = sum(e e₁/s) / sum(e₁²/s)        var(c) = 1/sum(e₁²/s)        θ̂ = first fit − ĉ · second

The prior of θⱼ should have the precision m · xⱼ²/r. Here r is the signal-to-noise ratio, xⱼ² the
mean square of feature j where it is not 0, and m the mean number of such features in an action. A
coordinate gets that prior when it is first played. Later the aim moves, and a coordinate too far
from it is reset. That is the update for a reward of 0 on that coordinate alone, with a weight
that can be negative. Resets soon become rare, so a round stays O(p²).
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxbandit.core.actions import Listed
from jaxbandit.core.arrays import matmul, put, take, times, while_loop
from jaxbandit.core.spec import Spec
from jaxbandit.models.ridge import through, transposed_times

_MOST_OFF = 0.25  # in the logarithm


class Block(NamedTuple):
    """One group's p coordinates. The root's row and column are 0 for one that was never played."""

    fits: jax.Array  # (2, p): to the rewards, and to 1
    root: jax.Array  # (p, p)
    precision: jax.Array  # (p,): of the prior; 0 if never played
    squares: jax.Array  # (p,): sum(aⱼ²)
    counts: jax.Array  # (p,): the plays with aⱼ ≠ 0
    plays: jax.Array  # ()

    def told(
        self, whitened: jax.Array, surprises: jax.Array, weight: jax.Array | float
    ) -> tuple[Self, jax.Array]:
        """Potter's update for a noise variance of 1/`weight`, and the (e e₁/s, e₁²/s) of it."""
        spread, gain = 1 + weight * (whitened**2).sum(), times(self.root, whitened)
        shifts, shrink = weight / spread * surprises, weight / (spread + jnp.sqrt(spread))
        fits, root = self.fits + jnp.outer(shifts, gain), jnp.outer(shrink * gain, whitened)
        return self._replace(fits=fits, root=self.root - root), shifts * surprises[1]

    def rescaled(self, action: jax.Array, ratio: jax.Array) -> tuple[Self, jax.Array]:
        """With `action` (p,) counted in the features' sizes, and the prior nearer to its aim."""
        squares, counts = self.squares + action**2, self.counts + (action != 0).astype(float)
        aim = squares / jnp.maximum(counts, 1) * counts.sum() / (self.plays + 1) / ratio
        new = (self.precision == 0) & (aim > 0)
        had = jnp.where(new, aim, self.precision)
        root = self.root + jnp.diag(jnp.where(new, jax.lax.rsqrt(aim), 0))

        def off(block: Block) -> jax.Array:
            # Coarse, or rounding would decide between features that differ only in their units.
            return jax.lax.reduce_precision(
                jnp.where(had > 0, abs(jnp.log(aim / block.precision)), 0), 8, 10
            )

        def reset(state: tuple[Self, jax.Array]) -> tuple[Self, jax.Array]:
            block, sums = state
            j = off(block).argmax().astype(jnp.int32)
            told = take(block.root, j), -take(block.fits.T, j), aim[j] - block.precision[j]
            block, more = block.told(*told)
            return block._replace(precision=put(block.precision, j, aim[j])), sums + more

        start = type(self)(self.fits, root, had, squares, counts, self.plays + 1), jnp.zeros(2)
        return while_loop(lambda state: off(state[0]).max() > _MOST_OFF, reset, start)


class Unitless(NamedTuple):
    """One part of `Rescaled`."""

    blocks: Block  # k of them, stacked
    ratio: jax.Array  # (): r
    origin: jax.Array  # (): the first reward, from which all are measured
    sums: jax.Array  # (2,): sum(e e₁/s) and sum(e₁²/s)
    information: jax.Array

    @classmethod
    def prior(cls, spec: Spec, ratio: jax.Array) -> Self:
        size, zero = spec.group_dim, jnp.zeros(())
        shapes = (2, size), (size, size), (size,), (size,), (size,), ()
        blocks = Block._make(jnp.zeros((spec.groups, *shape)) for shape in shapes)
        return cls(blocks, ratio, zero, jnp.zeros(2), zero)

    @property
    def common(self) -> tuple[jax.Array, jax.Array]:
        """ĉ less the origin, and var(c). Both are 0 before the first reward."""
        variance = jnp.where(self.sums[..., 1] > 0, 1 / self.sums[..., 1], 0)
        return self.sums[..., 0] * variance, variance

    @property
    def mean(self) -> jax.Array:
        own, ones = jnp.moveaxis(self.blocks.fits, -2, 0)
        return own - self.common[0][..., None, None] * ones

    @property
    def covariance(self) -> jax.Array:
        root, ones = self.blocks.root, self.blocks.fits[..., 1, :]
        shared = self.common[1][..., None, None, None] * ones[..., :, None] * ones[..., None, :]
        return matmul(root, root.mT) + shared

    def product(self, actions: Listed) -> jax.Array:
        """z for every arm: (n, p). A feature that was never played counts as of typical size."""
        signs = jnp.sign(actions.blocks)
        share = self.ratio / jnp.maximum(abs(signs).sum(-1, keepdims=True), 1)
        unplayed = jnp.where(self.blocks.precision[:, None] == 0, signs * jnp.sqrt(share), 0)
        return through(self.blocks.root, actions) + unplayed.reshape(-1, signs.shape[-1])

    def means(self, actions: Listed, product: jax.Array) -> jax.Array:
        return self.origin + (self.common[0] + actions.inner(self.mean))

    def variances(self, actions: Listed, product: jax.Array) -> jax.Array:
        rest = 1 - actions.inner(self.blocks.fits[:, 1])
        return (product**2).sum(-1) + self.common[1] * rest**2

    def draws(self, actions: Listed, product: jax.Array, normals: jax.Array) -> jax.Array:
        """Draws of θ for c = ĉ."""
        whitened = Listed(product.reshape(len(normals), -1, product.shape[-1]))
        return self.means(actions, product) + whitened.inner(normals)

    def learnt(
        self, group: jax.Array, action: jax.Array, reward: jax.Array
    ) -> tuple[Self, jax.Array, jax.Array]:
        """The next state, the reward's surprise, and the variance of the played arm."""
        started = self.sums[1] > 0
        origin = jnp.where(started, self.origin, reward)
        block = jax.tree.map(lambda x: take(x, group), self.blocks)
        block, sums = block.rescaled(action, self.ratio)
        level, level_var = self._replace(sums=self.sums + sums).common
        whitened = transposed_times(block.root, action)
        surprises = jnp.stack([reward - origin, 1.0]) - times(block.fits, action)
        block, more = block.told(whitened, surprises, 1)
        variance = jnp.where(started, (whitened**2).sum() + level_var * surprises[1] ** 2, 0)
        blocks = jax.tree.map(lambda x, y: put(x, group, y), self.blocks, block)
        gained = self.information + jnp.log1p(variance)
        after = type(self)(blocks, self.ratio, origin, self.sums + sums + more, gained)
        return after, surprises[0] - level * surprises[1], variance
