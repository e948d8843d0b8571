"""The dense posterior over a few rounds whose actions are known in advance.

Round by round, each update reads and writes all of R, which is slow once R does not stay in a cache
between rounds. A window multiplies all its rounds' actions by the opening R₀ at once, keeps
its updates as two thin matrices, and applies them when it closes:

    R = R₀ (I − GᵀZ)        θ̂ = θ̂₀ + R₀u        aᵀΣa = ‖R₀ᵀa‖² − Σⱼ wⱼ ⟨R₀ᵀa, Gⱼ⟩²

Row j of Z and of G holds the z and the scaled g of `gaussian.py` for round j, in the coordinates
that R₀ whitens. Up to rounding, all three are those of the round-by-round update, and a policy
still sees one round at a time. The subtraction loses the digits that Σ shrinks by in the window, so
`choose.py` uses one only for a problem that is scaled well enough.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import chex
import jax
import jax.numpy as jnp

from jaxbandit.actions.listed import Listed
from jaxbandit.actions.protocol import Actions
from jaxbandit.base.arrays import matmul, take, times
from jaxbandit.posterior.gaussian import Coefficients, Gaussian


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Projected(Listed):
    """Actions, with what the opening posterior says of them."""

    whitened: jax.Array  # (n, d): R₀ᵀa
    mean: jax.Array  # (n,): ⟨θ̂₀, a⟩
    row: jax.Array  # (): the round within the window


class Window(NamedTuple):
    """The `Posterior` inside a window, for `Projected` actions. Rows of rounds to come are zero."""

    opening: Gaussian
    played: jax.Array  # (rounds, d): Z
    gains: jax.Array  # (rounds, d): G
    weights: jax.Array  # (rounds,): w
    moved: jax.Array  # (d,): u
    information: jax.Array

    def applied(self) -> Gaussian:
        """The opening posterior with the window's updates so far."""
        opening = self.opening
        root = opening.root.reshape(opening.root.shape[1:])
        change = matmul(matmul(root, self.gains.T), self.played)
        return opening._replace(
            mean=opening.mean + times(root, self.moved).reshape(opening.mean.shape),
            root=opening.root - change.reshape(opening.root.shape),
            information=self.information,
        )

    @property
    def mean(self) -> jax.Array:
        return self.applied().mean

    @property
    def covariance(self) -> jax.Array:
        return self.applied().covariance

    def means(self, actions: Projected) -> jax.Array:
        return actions.mean + times(actions.whitened, self.moved)

    def variances(self, actions: Projected) -> tuple[jax.Array, None]:
        whitened = actions.whitened
        chex.assert_shape(whitened, (None, len(self.moved)))
        # Written out: the matrix library spends longer packing so small a product than on it.
        overlap = jax.lax.optimization_barrier((whitened[:, None] * self.gains[None]).sum(-1))
        return jnp.maximum((whitened * whitened).sum(-1) - times(overlap**2, self.weights), 0), None

    def deviations(self, actions: Projected, normals: jax.Array) -> jax.Array:
        return times(actions.whitened, _less(normals.ravel(), self.played, self.gains))

    def observe(
        self, actions: Projected, arm: jax.Array, reward: jax.Array, product: None = None
    ) -> Self:
        chex.assert_rank([arm, reward], 0)
        whitened = _less(take(actions.whitened, arm), self.gains, self.played)
        gain = _less(whitened, self.played, self.gains)
        surprise = reward - take(self.means(actions), arm)
        step = Coefficients.of(whitened, surprise, self.opening.noise_sd)
        # Unless the writes must wait for `gain`, XLA copies both matrices to be safe.
        played, gains, gain = jax.lax.optimization_barrier((self.played, self.gains, gain))
        return self._replace(
            played=_put(played, actions.row, whitened),
            gains=_put(gains, actions.row, step.shrink * gain),
            weights=_put(self.weights, actions.row, 1 / (step.spread * step.shrink**2)),
            moved=self.moved + step.shift * gain,
            information=self.information + step.information,
        )


@dataclass(frozen=True)
class Windowed:
    """The `Method` for a dense posterior."""

    rounds: int = 16

    def open(self, posterior: Gaussian, actions: Actions) -> tuple[Window, Projected]:
        chex.assert_shape(posterior.root, (1, None, None))
        rounds, dim = self.rounds, posterior.mean.size
        flat = actions.array.reshape(-1, dim)
        whitened = matmul(flat, posterior.root.reshape(dim, dim)).reshape(rounds, -1, dim)
        means = times(flat, posterior.mean.ravel()).reshape(rounds, -1)
        empty = jnp.zeros((rounds, dim), whitened.dtype)
        window = Window(posterior, empty, empty, empty[:, 0], empty[0], posterior.information)
        rows = jnp.arange(rounds, dtype=jnp.int32)
        return window, Projected(actions.array, whitened, means, rows)

    def close(self, inside: Window) -> Gaussian:
        return inside.applied()


def _less(vector: jax.Array, first: jax.Array, second: jax.Array) -> jax.Array:
    """(I − secondᵀ first) times `vector` (d,), for two (rounds, d) matrices."""
    overlap = jax.lax.optimization_barrier(times(first, vector))
    return jax.lax.optimization_barrier(vector - (overlap[:, None] * second).sum(0))


def _put(array: jax.Array, row: jax.Array, value: jax.Array) -> jax.Array:
    return jax.lax.dynamic_update_index_in_dim(array, value, row, 0, allow_negative_indices=False)
