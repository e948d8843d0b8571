"""The dense posterior for arms A (n, d) that never change: O(nd) a round, not O(nd²).

Every arm's mean and variance is kept, and an update corrects them with c = Ag:

    means ← means + shift · c          variances ← variances − c²/s

All runs of a batch share A, so their c is one matrix product. The subtraction loses the digits that
a variance shrinks by. Since the variances were last computed, from Σ′, none can have shrunk by more
than the factor 1 + sum(aᵀΣ′a)/σ² over the arms played. They are computed afresh before it is large.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import chex
import jax
import jax.numpy as jnp

from jaxbandit.core.actions import Listed
from jaxbandit.core.arrays import for_gpu, matmul, rarely
from jaxbandit.engine.fast_path import FastPath
from jaxbandit.models.ridge import Gaussian, transposed_times

VERY_FEW_ARMS = 16  # with more fixed ones, keeping a mean and a variance for each pays
# Then a variance keeps about 3 digits in float32, and 10 in float64.
MOST_SHRINKAGE = {"float32": 1e3, "float64": 1e5}


class WithFixedArms(NamedTuple):
    """The `Posterior` for one set of arms. XLA drops whatever the rule does not read."""

    gaussian: Gaussian
    columns: jax.Array  # (d, n): Aᵀ
    means_kept: jax.Array | None  # (n,); without the variances, computing them costs no more
    variances_kept: jax.Array  # (n,)
    reference: jax.Array  # (d, d): the root of Σ′
    shrinkage: jax.Array  # (): the bound above

    @classmethod
    def of(cls, gaussian: Gaussian, columns: jax.Array, keeps_means: bool) -> Self:
        root = gaussian.root[0]
        means = matmul(gaussian.mean[0], columns) if keeps_means else None
        return cls(gaussian, columns, means, _variances(root, columns), root, jnp.ones(()))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.gaussian, name)

    def product(self, actions: Listed) -> None:
        return None

    def means(self, actions: Listed, product: None) -> jax.Array:
        return matmul(self.mean[0], self.columns) if self.means_kept is None else self.means_kept

    def variances(self, actions: Listed, product: None) -> jax.Array:
        return self.variances_kept

    def draws(self, actions: Listed, product: None, normals: jax.Array) -> jax.Array:
        return matmul(self.gaussian.sample(normals)[0], self.columns)

    def update(self, group: jax.Array, action: jax.Array, reward: jax.Array) -> Self:
        """As `Gaussian.update`."""
        gaussian, gain, step = self.gaussian.updated(group, action, reward)
        overlap, root = matmul(gain.ravel(), self.columns), gaussian.root[0]
        means = None if self.means_kept is None else self.means_kept + step.shift * overlap
        before = (transposed_times(self.reference, action) ** 2).sum()
        shrinkage = self.shrinkage + before / gaussian.noise_sd**2
        stale = shrinkage > MOST_SHRINKAGE[shrinkage.dtype.name]
        variances = rarely(
            stale,
            lambda: _variances(root, self.columns),
            lambda: self.variances_kept - overlap**2 * (1 / step.spread),
        )
        return self._replace(
            gaussian=gaussian,
            means_kept=means,
            variances_kept=variances,
            reference=jnp.where(stale, root, self.reference),
            shrinkage=jnp.where(stale, 1, shrinkage),
        )


_AXES = WithFixedArms._make(None if x == "columns" else 0 for x in WithFixedArms._fields)
WithFixedArms.axes = _AXES  # type: ignore[attr-defined]


@dataclass(frozen=True)
class FixedArms(FastPath):
    """For a dense posterior and fixed arms. Rewards may come late."""

    per_arm: int = 5  # a GPU needs room for all of each action, in `_variances`
    keeps_means: bool = True
    axes = _AXES

    def enter(self, posterior: Gaussian, fixed: Listed) -> WithFixedArms:
        chex.assert_shape(posterior.root, (1, None, None))
        return WithFixedArms.of(posterior, fixed.blocks[0].T, self.keeps_means)

    def leave(self, held: WithFixedArms) -> Gaussian:
        return held.gaussian


def _variances(root: jax.Array, columns: jax.Array) -> jax.Array:
    """aᵀΣa for every arm: (n,)."""
    if for_gpu():  # where XLA would take the loop below out of the CUDA graph
        return (matmul(root.T, columns) ** 2).sum(0)

    # One column of the root at a time, which needs no (n, d) array.
    def add(total: jax.Array, column: jax.Array) -> tuple[jax.Array, None]:
        return total + matmul(column, columns) ** 2, None

    return jax.lax.scan(add, jnp.zeros_like(columns[0]), root.T)[0]
