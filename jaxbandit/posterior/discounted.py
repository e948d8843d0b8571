"""The posterior of a ridge regression that forgets: a reward of age s has the weight γˢ.

    Σ⁻¹ = I/λ + sum(γˢ aₛaₛᵀ)/σ²        θ̂ = Σ · sum(γˢ aₛ rewardₛ)/σ²

The age of a reward is the number that came after it. The prior does not fade, so each update tops
it up in every direction. That is no rank-one change, and costs O(p³) for each block.

The state is [T | c], with TᵀT = Σ⁻¹, T upper triangular, and Tθ̂ = c. An update scales it by √γ and
folds in the new rows by Householder reflections, which do not square the condition number.
"""

from typing import NamedTuple, Self

import chex
import jax
import jax.numpy as jnp

from jaxbandit.actions.listed import Listed
from jaxbandit.base.arrays import cpu_barrier, times
from jaxbandit.base.indexing import take
from jaxbandit.posterior.gaussian import Gaussian, group_of, transposed_times


class Discounted(NamedTuple):
    """The `Posterior` that the state of a rule with a `discount` holds."""

    gaussian: Gaussian  # N(θ̂, Σ), worked out from `factor`
    factor: jax.Array  # (k, p, p + 1): [T | c]
    prior_var: jax.Array  # (): λ
    discount: jax.Array  # (): γ

    @classmethod
    def of(cls, prior: Gaussian, prior_var: jax.Array, discount: jax.Array) -> Self:
        groups, size = prior.mean.shape
        factor = jnp.broadcast_to(jnp.eye(size, size + 1), (groups, size, size + 1))
        return cls(prior, factor / jnp.sqrt(prior_var), prior_var, jnp.asarray(discount, float))

    @property
    def mean(self) -> jax.Array:
        return self.gaussian.mean

    @property
    def covariance(self) -> jax.Array:
        return self.gaussian.covariance

    @property
    def information(self) -> jax.Array:
        return self.gaussian.information

    def product(self, actions: Listed) -> jax.Array:
        return self.gaussian.product(actions)

    def means(self, actions: Listed, product: jax.Array) -> jax.Array:
        return self.gaussian.means(actions, product)

    def variances(self, actions: Listed, product: jax.Array) -> jax.Array:
        return self.gaussian.variances(actions, product)

    def draws(self, actions: Listed, product: jax.Array, normals: jax.Array) -> jax.Array:
        return self.gaussian.draws(actions, product, normals)

    def observe(
        self,
        actions: Listed,
        product: jax.Array,
        arm: jax.Array,
        reward: jax.Array,
        computed: bool,
    ) -> Self:
        group = group_of(arm, actions.blocks.shape[1], len(self.mean))
        return self.update(group, actions.vector(arm), reward)

    def update(self, group: jax.Array, action: jax.Array, reward: jax.Array) -> Self:
        """As `Gaussian.update`. Every block ages, whichever one is played."""
        chex.assert_shape([group, action, reward], [(), self.mean.shape[1:], ()])
        groups, size = self.mean.shape
        played = jnp.arange(groups, dtype=jnp.int32)[:, None] == group
        seen = jnp.where(played, jnp.append(action, reward)[None] / self.gaussian.noise_sd, 0)
        top_up = jnp.sqrt((1 - self.discount) / self.prior_var) * jnp.eye(size, size + 1)
        rows = jnp.concatenate([jnp.broadcast_to(top_up, self.factor.shape), seen[:, None]], 1)
        factor = jax.vmap(_folded)(jnp.sqrt(self.discount) * self.factor, rows)
        root = jax.vmap(_inverse)(factor[..., :size])
        diagonal = jnp.diagonal(factor, axis1=1, axis2=2)
        gaussian = self.gaussian._replace(
            mean=times(root, factor[..., size]),
            root=root,
            information=jnp.log(self.prior_var * diagonal**2).sum(),
        )
        return self._replace(gaussian=gaussian, factor=factor)


def _folded(triangle: jax.Array, rows: jax.Array) -> jax.Array:
    """The triangular factor of `triangle` (p, p + 1) with `rows` (m, p + 1) below it."""
    columns = jnp.arange(triangle.shape[1], dtype=jnp.int32)

    def clear(rows: jax.Array, given: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        column, own = given
        below, pivot = take(rows.T, column), take(own, column)
        overlap = transposed_times(rows, below)
        length = jnp.sqrt(pivot**2 + take(overlap, column))
        new = cpu_barrier((pivot * own + overlap) / length)
        rows = rows - below[:, None] * ((own + new) / (pivot + length))[None]
        return rows, jnp.where(columns >= column, new, 0)

    return jax.lax.scan(clear, rows, (columns[:-1], triangle))[1]


def _inverse(triangle: jax.Array) -> jax.Array:
    """Of an upper triangular matrix, by back substitution. LAPACK would keep a core idle."""
    columns = jnp.arange(len(triangle), dtype=jnp.int32)

    def solve(inverse: jax.Array, given: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        row, own = given
        unit = (columns == row).astype(own.dtype)
        new = cpu_barrier((unit - transposed_times(inverse, own)) / take(own, row))
        return inverse + unit[:, None] * new[None], None

    return jax.lax.scan(solve, jnp.zeros_like(triangle), (columns, triangle), reverse=True)[0]
