"""The paper's model: a ridge regression, which is the Gaussian posterior N(θ̂, Σ) of θ.

Σ is block diagonal, with one block if the problem is dense. It is kept as a square root, Σ = RRᵀ,
and updated by Potter's form of Sherman–Morrison:

    z = Rᵀa,   s = σ² + ‖z‖²,   g = Rz = Σa
    θ̂ ← θ̂ + g (reward − ⟨θ̂, a⟩) / s
    R ← R − g zᵀ / (s + σ√s)          which is   Σ ← Σ − g gᵀ / s

A variance is then a sum of squares, so rounding cannot make it negative, and a posterior draw is
θ̂ + Rξ with no Cholesky factorisation. A round costs O(p²) for blocks of size p.
"""

import math
from typing import Any, NamedTuple, Self

import chex
import jax
import jax.numpy as jnp

from jaxbandit.core.actions import Listed
from jaxbandit.core.arrays import cpu_barrier, matmul, put, take, times, total
from jaxbandit.core.checks import Range
from jaxbandit.core.component import Horizon, Param, param
from jaxbandit.core.spec import Spec
from jaxbandit.models.gaussian import GaussianModel
from jaxbandit.models.protocol import State

DISCOUNT = Range(0, 1, strict=True)
_MOST_ROWS_WRITTEN_OUT = 128


class Ridge(GaussianModel):
    """The posterior N(θ̂, Σ) for the prior N(0, λI) and noise σ. It is every rule's default.

        Σ⁻¹ = I/λ + sum(aaᵀ)/σ²        θ̂ = Σ · sum(a · reward)/σ²

    An arm's mean is ⟨θ̂, a⟩, and its width ‖a‖_Σ. λ and σ are the rule's. In a grouped problem it
    keeps a block of Σ for each group, so an action must lie in one.

    Args:
        discount: γ, in (0, 1]. A reward that s others have followed has the weight γˢ in both sums.
    """

    discount: Param = param(default=None, check=DISCOUNT, optional=True)

    def init(self, spec: Spec, horizon: Horizon, key: jax.Array) -> State:
        prior = Gaussian.prior(spec.groups, spec.group_dim, spec.prior_var, spec.noise_sd)
        return (
            prior if self.discount is None else Discounted.of(prior, spec.prior_var, self.discount)
        )


class Coefficients(NamedTuple):
    """The scalars of one update."""

    spread: jax.Array  # s
    shift: jax.Array  # θ̂ moves by shift · g
    shrink: jax.Array  # R moves by −shrink · g zᵀ
    information: jax.Array  # log det Σ falls by this

    @classmethod
    def of(cls, variance: jax.Array, surprise: jax.Array, noise_sd: jax.Array) -> Self:
        spread = noise_sd**2 + variance
        return cls(
            spread,
            surprise / spread,
            1 / (spread + noise_sd * jnp.sqrt(spread)),
            jnp.log1p(variance / noise_sd**2),
        )


class Gaussian(NamedTuple):
    """The `Posterior` that a rule's state holds. It takes rewards in any order, at any time."""

    mean: jax.Array  # (k, p): θ̂
    root: jax.Array  # (k, p, p): R
    noise_sd: jax.Array  # (): σ
    information: jax.Array  # (): log det Σ₀ − log det Σ

    @classmethod
    def prior(cls, groups: int, size: int, prior_var: jax.Array, noise_sd: jax.Array) -> Self:
        """N(0, λI), in JAX's current default precision."""
        root = jnp.sqrt(jnp.asarray(prior_var, float)) * jnp.eye(size)
        return cls(
            jnp.zeros((groups, size)),
            jnp.broadcast_to(root, (groups, size, size)),
            jnp.asarray(noise_sd, float),
            jnp.zeros(()),
        )

    @property
    def covariance(self) -> jax.Array:
        return matmul(self.root, self.root.mT)

    def product(self, actions: Listed) -> jax.Array:
        """z = Rᵀa for every arm: (n, p). Its squared length is aᵀΣa."""
        return through(self.root, actions)

    def means(self, actions: Listed, product: jax.Array) -> jax.Array:
        return actions.inner(self.mean)

    def variances(self, actions: Listed, product: jax.Array) -> jax.Array:
        return (product**2).sum(-1)

    def draws(self, actions: Listed, product: jax.Array, normals: jax.Array) -> jax.Array:
        # With one arm in each group, all z cost no more than Rξ, and vectorise.
        if actions.blocks.shape[1] == 1 and len(self.mean) > 1:
            return self.means(actions, product) + (product * normals).sum(-1)
        return actions.inner(self.sample(normals))

    def sample(self, normals: jax.Array) -> jax.Array:
        """θ̂ + Rξ: (k, p)."""
        chex.assert_equal_shape([normals, self.mean])
        return jax.lax.optimization_barrier(self.mean + times(self.root, normals))

    def update(
        self,
        group: jax.Array,
        action: jax.Array,
        reward: jax.Array,
        whitened: jax.Array | None = None,
    ) -> Self:
        """Condition on the reward of `action` (p,). Only its own block is read or written.

        `whitened` is its z, if the widths have given that already.
        """
        return self.updated(group, action, reward, whitened)[0]

    def whitened(self, block: jax.Array, action: jax.Array) -> jax.Array:
        """z for one `action` (p,), with its `block` of the root. It rounds as `product` does."""
        dense = len(self.mean) == 1
        return self.product(Listed(action[None])) if dense else transposed_times(block, action)

    def updated(
        self,
        group: jax.Array,
        action: jax.Array,
        reward: jax.Array,
        whitened: jax.Array | None = None,
    ) -> tuple[Self, jax.Array, Coefficients]:
        """`update`, with its g and its scalars."""
        chex.assert_shape([group, action, reward], [(), self.mean.shape[1:], ()])
        # One block keeps its leading axis: without it, XLA copies R twice a round.
        dense = len(self.mean) == 1
        mean, root = (x if dense else take(x, group) for x in (self.mean, self.root))
        whitened = self.whitened(root, action) if whitened is None else whitened
        whitened = jax.lax.optimization_barrier(whitened.reshape(mean.shape))
        gain, surprise = times(root, whitened), reward - total(mean.ravel() * action)
        step = Coefficients.of(total(whitened * whitened), surprise, self.noise_sd)
        gain, step = jax.lax.optimization_barrier((gain, step)) if dense else (gain, step)
        mean = mean + step.shift * gain
        root = root - (step.shrink * gain)[..., :, None] * whitened[..., None, :]
        after = self._replace(
            mean=mean if dense else put(self.mean, group, mean),
            root=root if dense else put(self.root, group, root),
            information=self.information + step.information,
        )
        return after, gain, step


def through(matrices: jax.Array, actions: Listed) -> jax.Array:
    """aᵀM for every arm, with M its own block of `matrices` (k, p, q): (n, q)."""
    blocks = actions.blocks
    chex.assert_shape(blocks, ({1, len(matrices)}, None, matrices.shape[1]))
    if blocks.shape[1] == 1 and len(matrices) > 1:
        return transposed_times(matrices, blocks[:, 0])
    return matmul(blocks, matrices).reshape(-1, matrices.shape[-1])


def transposed_times(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    """The transpose of (..., p, q) times (..., p)."""
    size = matrix.shape[-2]
    if size <= _MOST_ROWS_WRITTEN_OUT:
        # A sum of whole rows vectorises. As many small products, this is ten times slower on a CPU.
        rows = [matrix[..., i, :] * vector[..., i, None] for i in range(size)]
        return cpu_barrier(sum(rows[1:], rows[0])) if size > 1 else rows[0]
    return jax.lax.optimization_barrier((matrix * vector[..., None]).sum(-2))


class Discounted(NamedTuple):
    """The `Posterior` of a ridge that forgets: a reward of age s has the weight γˢ.

        Σ⁻¹ = I/λ + sum(γˢ aₛaₛᵀ)/σ²        θ̂ = Σ · sum(γˢ aₛ rewardₛ)/σ²

    The age of a reward is the number that came after it. The prior does not fade, so each update
    tops it up in every direction. That is no rank-one change, and costs O(p³) for each block.

    The state is [T | c], with TᵀT = Σ⁻¹, T upper triangular, and Tθ̂ = c. An update scales it by √γ
    and folds in the new rows by Householder reflections, which do not square the condition number.
    """

    gaussian: Gaussian  # N(θ̂, Σ), worked out from `factor`
    factor: jax.Array  # (k, p, p + 1): [T | c]
    prior_var: jax.Array  # (): λ
    discount: jax.Array  # (): γ

    @classmethod
    def of(cls, prior: Gaussian, prior_var: jax.Array, discount: jax.Array) -> Self:
        groups, size = prior.mean.shape
        factor = jnp.broadcast_to(jnp.eye(size, size + 1), (groups, size, size + 1))
        return cls(prior, factor / jnp.sqrt(prior_var), prior_var, jnp.asarray(discount, float))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.gaussian, name)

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


def float32_suffices(spec: Spec, horizon: int, discounted: bool = False) -> bool:
    """Whether float32 serves a posterior with `spec`'s λ and σ for `horizon` rounds.

    It must keep widths within 1%, and means within 0.1 posterior SD. Any model is judged as a
    ridge. The answer is part of each setting's id, so it cannot change.

    `gain` is the signal-to-noise ratio of one reward. After T pulls of one arm, Σ has shrunk by
    T·gain² along it, and the next pull moves the root by a fraction 1/(gain·T^1.5) of its largest
    entry, which float32 loses below 6e-8. If actions point everywhere, all entries shrink together,
    and what is left is the rounding of θ̂, which grows as T·gain in posterior SDs.
    """
    scale = max(math.sqrt(spec.prior_var), spec.theta_bound / math.sqrt(spec.dim))
    gain = max(1.0, spec.norm * scale / spec.noise_sd)
    if spec.continuous:  # there, the choice is only as exact as the root of the rounding error
        return False
    if not all(1e-6 < size < 1e6 for size in (spec.norm, spec.noise_sd, scale)):
        return False
    if spec.isotropic and not discounted:
        return horizon * gain <= 1e6 and horizon * gain * gain <= 1e7
    return horizon**1.5 * gain <= 2e5 and horizon * gain * gain <= 1e6


def float32_holds_rewards(spec: Spec) -> bool:
    """Whether the squares of an environment's rewards are well inside float32's range."""
    return 1e-6 < spec.norm * spec.theta_bound + spec.noise_sd < 1e6
