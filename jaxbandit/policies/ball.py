"""The exact choices on the unit ball, where an arm u has the mean ⟨m, u⟩ and U = ⟨m, u⟩ + √(uᵀSu).

Let S have the eigenvalues sᵢ, the largest of them s, and let m have the coordinates cᵢ along its
eigenvectors. The unit vectors along cᵢ/(τ + s − sᵢ), for τ > 0, are the best trades of mean against
width: the widest arm at τ = 0, and greedy's at τ = ∞. U has one peak on that path, at OFUL's arm.
Sieved Greedy's is where U falls below the sieve's threshold, on the way from there to greedy's.

If m has nothing along the top eigenvector, several arms tie and the path misses them. So m is first
moved by a tiny random vector. That sets the tolerance, and lets the seed break the tie.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxbandit.core.arrays import times, while_loop
from jaxbandit.core.eigen import eigen

_MOST_NEWTON_STEPS, _HALVINGS = 60, 40


def unit(vector: jax.Array, otherwise: jax.Array) -> jax.Array:
    """The best arm for the means `vector` (d,). If that is 0, the one along `otherwise`."""
    size = jnp.abs(vector).max()
    vector = jnp.where(size == 0, otherwise, vector / size)
    return vector / jnp.linalg.norm(vector)


class Path(NamedTuple):
    """The path above, in units in which ‖m‖ + √s = 1."""

    vectors: jax.Array  # (d, d): the eigenvectors, as rows
    values: jax.Array  # (d,): sᵢ
    gaps: jax.Array  # (d,): s − sᵢ
    coordinates: jax.Array  # (d,): cᵢ

    @classmethod
    def of(cls, mean: jax.Array, root: jax.Array, radius: jax.Array, nudge: jax.Array) -> Self:
        """For m = `mean` (d,) and S = radius² ZZᵀ, with Z = `root`. `nudge` is a unit vector."""
        values, vectors = eigen(root)
        values, limits = radius**2 * values, jnp.finfo(mean.dtype)
        scale = jnp.linalg.norm(mean) + jnp.sqrt(values.max())
        scale = jnp.where(scale == 0, 1, scale)
        moved = mean / scale + limits.eps**0.5 * nudge
        values = jnp.maximum(values / scale / scale, limits.eps**2)
        values = jax.lax.optimization_barrier(values)  # so that the largest has a gap of exactly 0
        return cls(vectors, values, jnp.maximum(values.max() - values, 0), times(vectors, moved))

    def arm(self, tau: jax.Array) -> jax.Array:
        """The arm at τ: (d,)."""
        return (self._at(tau)[:, None] * self.vectors).sum(0)

    def upper(self, tau: jax.Array) -> jax.Array:
        """U of the arm at τ."""
        return self._upper(self._at(tau))

    def upper_of(self, arm: jax.Array) -> jax.Array:
        """U of any arm (d,)."""
        return self._upper(times(self.vectors, arm))

    def peak(self) -> jax.Array:
        """OFUL's τ."""
        return self._root(self.gaps)

    def baseline(self) -> jax.Array:
        """B. It is 0, at the origin, unless an arm along cᵢ/(κ + sᵢ) has a positive lower bound."""
        kappa = self._root(self.values)
        return kappa * jnp.linalg.norm(self.coordinates / (kappa + self.values))

    def crossing(self, peak: jax.Array, threshold: jax.Array) -> jax.Array:
        """The last τ after `peak` whose arm has U ≥ `threshold`, by bisection of log τ."""

        def halve(state: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple, None]:
            tau, factor = state
            factor = jnp.sqrt(factor)
            return (
                jnp.where(self.upper(tau * factor) >= threshold, tau * factor, tau),
                factor,
            ), None

        end = self.values.max() / jnp.finfo(peak.dtype).eps + 1  # greedy's arm, but for rounding
        return jax.lax.scan(halve, (peak, end / peak), length=_HALVINGS)[0][0]

    def _upper(self, arm: jax.Array) -> jax.Array:
        return (arm * self.coordinates).sum() + jnp.sqrt((arm * arm * self.values).sum())

    def _at(self, tau: jax.Array) -> jax.Array:
        along = self.coordinates * (tau / (tau + self.gaps))
        return along / jnp.linalg.norm(along)

    def _root(self, offsets: jax.Array) -> jax.Array:
        """The x ≥ 0 at which Σ sᵢcᵢ²/(x + offsetᵢ)² = 1, or 0 if the sum is less everywhere.

        One over the root of that sum is concave and nearly straight. So Newton's method, started
        below x, rises to it in a few steps.
        """
        weights = jnp.sqrt(self.values) * jnp.abs(self.coordinates)
        limits = jnp.finfo(weights.dtype)

        def step(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            x, _, count = state
            inverse = 1 / (x + offsets)
            terms = (weights * inverse) ** 2
            total = terms.sum()
            move = jnp.maximum((jnp.sqrt(total) - 1) * total / (terms * inverse).sum(), 0)
            return x + move, move, count + 1

        def moving(state: tuple[jax.Array, ...]) -> jax.Array:
            x, move, count = state  # the next move would be about the square of this one
            return (move > limits.eps**0.5 * x) & (count < _MOST_NEWTON_STEPS)

        start = jnp.maximum((weights - offsets).max(), limits.eps**3)
        return while_loop(moving, step, (start, start, jnp.int32(0)))[0]
