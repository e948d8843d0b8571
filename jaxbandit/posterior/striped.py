"""The Gaussian posterior in the form that the C++ kernels read: its root is cut into strips.

A triangular root halves the work of the widths. It is another root of the same Σ, so it gives
other draws.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.actions.listed import Listed
from jaxbandit.base.arrays import kernel_width
from jaxbandit.native.calls import call, either
from jaxbandit.posterior.catalogue import MOST_SHRINKAGE
from jaxbandit.posterior.gaussian import Gaussian, group_of
from jaxbandit.posterior.protocol import FastPath


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Striped:
    """A `Posterior`. Each answer is a kernel of its own, and XLA drops those that are not read."""

    mean: jax.Array  # (k, p)
    strips: jax.Array  # (k, strips, p, lanes)
    panel: jax.Array  # (): the strips in a panel of a triangular root; 0 for a full one
    noise_sd: jax.Array
    information: jax.Array

    @property
    def gaussian(self) -> Gaussian:
        groups, size = self.mean.shape
        root = self.strips.swapaxes(1, 2).reshape(groups, size, -1)[..., :size]
        return Gaussian(self.mean, root, self.noise_sd, self.information)

    @property
    def covariance(self) -> jax.Array:
        return self.gaussian.covariance

    def product(self, actions: Listed) -> None:
        return None

    def means(self, actions: Listed, product: None) -> jax.Array:
        return actions.inner_by_kernel(self.mean)

    def variances(self, actions: Listed, product: None) -> jax.Array:
        shape = len(self.mean), actions.blocks.shape[1]
        return call("variances", [shape], *actions.place, self.strips, self.panel)[0].ravel()

    def draws(self, actions: Listed, product: None, normals: jax.Array) -> jax.Array:
        def kernel(held: Striped, index: jax.Array, normals: jax.Array) -> jax.Array:
            return call("sample", [normals.shape], held.strips, held.mean, normals, index)[0]

        def plain(held: Striped, index: jax.Array, normals: jax.Array) -> jax.Array:
            return held.gaussian.sample(normals)

        return actions.inner_by_kernel(either(kernel, plain, self, actions.place[1], normals))

    def observe(
        self, actions: Listed, product: None, arm: jax.Array, reward: jax.Array, computed: bool
    ) -> Self:
        rounds, index = actions.place
        _, listed, per_group, size = rounds.shape
        row = index * (listed * per_group) + jnp.maximum(arm, 0) % (listed * per_group)
        group = group_of(arm, per_group, len(self.mean))
        after, variance, gain = self._updated(rounds.reshape(-1, size), row, group, reward)
        return after.with_arms_updated(gain, variance, arm, reward)

    def update(self, group: jax.Array, action: jax.Array, reward: jax.Array) -> Self:
        """As `Gaussian.update`."""
        return self._updated(action[None], jnp.int32(0), group, reward)[0]

    def with_arms_updated(self, *step: jax.Array) -> Self:
        """Nothing is kept of the arms here."""
        return self

    def _updated(self, rows: jax.Array, *observed: jax.Array) -> tuple[Self, jax.Array, jax.Array]:
        _, count, size, lanes = self.strips.shape
        shapes = self.strips.shape, self.mean.shape, (), (size,), (count, lanes)
        given = self.strips, self.mean, self.panel, rows, *observed, self.noise_sd
        strips, mean, variance, gain, _ = call("update", shapes, *given, in_place=2)
        information = self.information + jnp.log1p(variance / self.noise_sd**2)
        return replace(self, mean=mean, strips=strips, information=information), variance, gain


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StripedCatalogue(Striped):
    """`Catalogued`, for the kernels. It takes no late rewards."""

    table: jax.Array  # (3, vectors, lanes), as in native/src/catalogue.h
    shrinkage: jax.Array
    arms: jax.Array  # (vectors, d, lanes)

    def means(self, actions: Listed, product: None) -> jax.Array:
        return self.table[0].ravel()[: actions.blocks.shape[1]]

    def variances(self, actions: Listed, product: None) -> jax.Array:
        return self.table[1].ravel()[: actions.blocks.shape[1]]

    def with_arms_updated(self, *step: jax.Array) -> Self:
        limit = np.array(MOST_SHRINKAGE[self.mean.dtype.name], self.mean.dtype)
        given = self.table, self.shrinkage, self.arms, self.strips, *step, self.noise_sd, limit
        table, shrinkage = call("catalogue", [self.table.shape, ()], *given, in_place=2)
        return replace(self, table=table, shrinkage=shrinkage)


@dataclass(frozen=True)
class Strips(FastPath):
    """For any layout."""

    triangular: bool = False  # whether to keep the root so, if it still is
    in_place = True

    def enter(self, posterior: Gaussian, fixed: Listed) -> Striped:
        root, size = posterior.root, posterior.mean.shape[1]
        strips = _in_strips(root)
        _, count, _, lanes = strips.shape
        panel: Any = 1 if count <= 3 else 2  # each has a square root and divisions of its own
        panels = np.arange(size) // (panel * lanes)
        # A checkpoint that XLA has made has a full root, and goes on as one.
        above = (root != 0) & (panels[None, :, None] < panels[None, None, :])
        panel = jnp.where(above.any(), 0, panel) if self.triangular and count > 1 else 0
        return Striped(posterior.mean, strips, jnp.int32(panel), *posterior[2:])

    def leave(self, held: Striped) -> Gaussian:
        return held.gaussian


@dataclass(frozen=True)
class StripsAndCatalogue(Strips):
    """For a dense posterior and fixed arms."""

    per_arm = 3

    def enter(self, posterior: Gaussian, fixed: Listed) -> StripedCatalogue:
        held = super().enter(posterior, fixed)
        means, variances = held.means(fixed, None), held.variances(fixed, None)
        table = _in_strips(jnp.stack([means, variances, variances])[:, None])[:, :, 0]
        arms = _in_strips(fixed.blocks.mT)[0]
        return StripedCatalogue(**vars(held), table=table, shrinkage=jnp.ones(()), arms=arms)


def _in_strips(blocks: jax.Array) -> jax.Array:
    """(k, rows, columns) as (k, strips, rows, lanes), padded with zeros."""
    lanes = kernel_width() // blocks.dtype.itemsize
    padded = jnp.pad(blocks, ((0, 0), (0, 0), (0, -blocks.shape[2] % lanes)))
    return padded.reshape(*blocks.shape[:2], -1, lanes).swapaxes(1, 2)
