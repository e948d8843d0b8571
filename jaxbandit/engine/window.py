"""The dense posterior over a few rounds whose actions are known in advance.

Round by round, each update reads and writes all of R, which is slow once R does not stay in a cache
between rounds. A window multiplies all its rounds' actions by the opening R₀ at once, keeps its
updates as thin matrices, and applies them when it closes. With p = R₀ᵀa and its overlap o = Gp:

    R = R₀ (I − GᵀZ)        θ̂ = θ̂₀ + R₀Gᵀc        aᵀΣa = ‖p‖² − Σⱼ wⱼ oⱼ²

Row j of Z and of G holds the ridge's z and scaled g for round j, in the coordinates that R₀
whitens. Both are kept as small triangular matrices times P, the played arms' p: Z = NP and
G = MP. A round then reads P once.

Up to rounding, all this equals the round-by-round update, and a policy still sees one round at a
time. The subtraction loses the digits that Σ shrinks by in the window, so the ridge uses one only
for a problem that is scaled well enough.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import chex
import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from jaxbandit.core.actions import Listed
from jaxbandit.core.arrays import cpu_barrier, for_each_run, for_gpu, matmul, put, take, times
from jaxbandit.engine.fast_path import FastPath
from jaxbandit.models.ridge import Coefficients, Gaussian


class Ahead(NamedTuple):
    """What the opening posterior says of all the window's arms."""

    whitened: jax.Array  # (rounds, n, d): p
    means: jax.Array  # (rounds, n): ⟨θ̂₀, a⟩


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Projected(Listed):
    """The actions of one round in a window."""

    ahead: Ahead
    row: jax.Array

    def whitened(self, arm: jax.Array | None = None) -> jax.Array:
        """p of one arm, (d,), or of all, (n, d)."""
        _, arms, dim = self.ahead.whitened.shape
        if arm is None:
            return _row(self.ahead.whitened, self.row)
        return take(self.ahead.whitened.reshape(-1, dim), self.row * arms + arm)


class Overlaps(NamedTuple):
    """A window's product with a round's arms."""

    overlap: jax.Array  # (n, rounds): o
    means: jax.Array  # (n,)
    variances: jax.Array  # (n,)


class Window(NamedTuple):
    """The `Posterior` inside a window, for `Projected` actions. Rows of rounds to come are zero."""

    opening: Gaussian
    played: jax.Array  # (rounds, d): P
    to_whitened: jax.Array  # (rounds, rounds): N
    to_gains: jax.Array  # (rounds, rounds): M
    weights: jax.Array  # (rounds,): w
    moves: jax.Array  # (rounds,): c
    information: jax.Array

    def applied(self) -> Gaussian:
        """The opening posterior with the window's updates so far."""
        opening = self.opening
        moved = matmul(opening.root[0], self.played.T)  # (d, rounds): R₀Pᵀ
        rows = matmul(matmul(self.to_gains.T, self.to_whitened), self.played)
        return opening._replace(
            mean=opening.mean + times(moved, times(self.to_gains.T, self.moves))[None],
            root=opening.root - matmul(moved, rows)[None],
            information=self.information,
        )

    @property
    def mean(self) -> jax.Array:
        shift = times(self.played.T, times(self.to_gains.T, self.moves))
        return self.opening.mean + times(self.opening.root, shift[None])

    @property
    def covariance(self) -> jax.Array:
        return self.applied().covariance

    def product(self, actions: Projected) -> Overlaps:
        whitened, rounds = actions.whitened(), len(self.played)
        chex.assert_shape(whitened, (None, self.played.shape[1]))
        # Written out: the matrix library spends longer packing so small a product than on it.
        if for_gpu():  # with p itself as one more row of P, one pass over p gives its length too
            last = (jnp.arange(rounds + 1) == rounds)[None, :, None]
            rows = jnp.where(last, whitened[:, None], jnp.pad(self.played, ((0, 1), (0, 0)))[None])
            sums = jax.lax.optimization_barrier((whitened[:, None] * rows).sum(-1))
            inner, lengths = sums[:, :rounds], sums[:, rounds]
        else:
            inner = cpu_barrier((whitened[:, None] * self.played[None]).sum(-1))
            lengths = (whitened * whitened).sum(-1)
        overlap = jax.lax.optimization_barrier(times(self.to_gains[None], inner))
        means = _row(actions.ahead.means, actions.row) + times(overlap, self.moves)
        return Overlaps(overlap, means, jnp.maximum(lengths - times(overlap**2, self.weights), 0))

    def means(self, actions: Projected, product: Overlaps) -> jax.Array:
        return product.means

    def variances(self, actions: Projected, product: Overlaps) -> jax.Array:
        return product.variances

    def draws(self, actions: Projected, product: Overlaps, normals: jax.Array) -> jax.Array:
        normals = normals.ravel()
        parts = cpu_barrier(times(self.to_whitened, cpu_barrier(times(self.played, normals))))
        return product.means + times(actions.whitened(), normals) - times(product.overlap, parts)

    def observe(
        self, actions: Projected, product: Overlaps, arm: jax.Array, reward: jax.Array
    ) -> Self:
        chex.assert_rank([arm, reward], 0)
        own, row = jax.tree.map(lambda x: take(x, arm), product), actions.row
        step = Coefficients.of(own.variances, reward - own.means, self.opening.noise_sd)
        now = jnp.arange(len(self.weights), dtype=jnp.int32) == row
        unit = now.astype(reward.dtype)
        whitened = unit - times(self.to_whitened.T, own.overlap)
        gain = step.shrink * (unit - times(self.to_gains.T, self.weights * own.overlap))
        # Unless each write must wait for its new row, XLA copies the matrix to be safe.
        waiting = self.to_whitened, whitened, self.to_gains, gain
        to_whitened, whitened, to_gains, gain = jax.lax.optimization_barrier(waiting)
        return self._replace(
            played=put(self.played, row, actions.whitened(arm)),
            to_whitened=put(to_whitened, row, whitened),
            to_gains=put(to_gains, row, gain),
            weights=jnp.where(now, 1 / (step.spread * step.shrink**2), self.weights),
            moves=jnp.where(now, step.shift / step.shrink, self.moves),
            information=self.information + step.information,
        )


@dataclass(frozen=True)
class Windowed(FastPath):
    """For a dense posterior."""

    rounds: int = 16

    def open(self, posterior: Gaussian, actions: Listed) -> tuple[Window, Ahead]:
        chex.assert_shape(posterior.root, (1, None, None))
        rounds, dim = self.rounds, posterior.mean.size
        flat = actions.array.reshape(-1, dim)
        whitened = (_each_run if for_gpu() else matmul)(flat, posterior.root[0])
        means = times(flat, posterior.mean.ravel())
        thin, square = jnp.zeros((rounds, dim), flat.dtype), jnp.zeros((rounds, rounds), flat.dtype)
        window = Window(
            posterior, thin, square, square, square[0], square[0], posterior.information
        )
        return window, Ahead(whitened.reshape(rounds, -1, dim), means.reshape(rounds, -1))

    def actions(self, ahead: Ahead, row: jax.Array, drawn: Listed) -> Projected:
        return Projected(drawn.array, ahead, row)

    def close(self, inside: Window) -> Gaussian:
        return inside.applied()


def _row(array: jax.Array, row: jax.Array) -> jax.Array:
    return jax.lax.dynamic_index_in_dim(array, row, keepdims=False, allow_negative_indices=False)


@custom_vmap
def _each_run(left: jax.Array, right: jax.Array) -> jax.Array:
    """`matmul`, as one product for each run even if runs share `left`.

    `vmap` would make one wide product of them, and transpose both the roots and its result.
    """
    return matmul(left, right)


@_each_run.def_vmap
def _each_run_many(size: int, batched: list[bool], *pair: jax.Array) -> tuple[jax.Array, bool]:
    whole = (for_each_run(size, *each) for each in zip(batched, pair, strict=True))
    return _each_run(*whole), True
