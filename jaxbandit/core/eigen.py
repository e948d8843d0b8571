"""The eigenvectors of ZZᵀ for a small Z, for all the runs of a batch at once.

LAPACK takes one matrix at a time, and keeps a core idle. One-sided Jacobi rotates pairs of Z's
columns until all are orthogonal; they are then the eigenvectors, with the roots of the eigenvalues
as their lengths. With the runs as the last axis, each step is a few vector operations.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from jaxbandit.core.arrays import cpu_barrier, matmul, while_loop

_MOST_DIM, _MOST_SWEEPS = 20, 30


def eigen(root: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For an invertible Z = `root` (d, d): eigenvalues (d,) in any order, and vectors as rows."""
    if len(root) > _MOST_DIM:
        values, vectors = jnp.linalg.eigh(matmul(root, root.T), symmetrize_input=False)
        return values, vectors.T
    columns = _orthogonal(root.T)
    values = (columns * columns).sum(1)
    return values, columns * jax.lax.rsqrt(values)[:, None]


@custom_vmap
def _orthogonal(vectors: jax.Array) -> jax.Array:
    """Rotations of `vectors` (..., d, d), whose rows are orthogonal."""
    dim = vectors.shape[-1]
    runs = vectors.reshape(-1, dim * dim).T
    # Unless it is flat, XLA only relabels the axes, and leaves the numbers where they are.
    runs = cpu_barrier(runs.ravel()).reshape(dim, dim, -1)
    done = _swept(jnp.pad(runs, ((0, dim % 2), (0, 0), (0, 0))))[:dim]
    return jnp.moveaxis(done, -1, 0).reshape(vectors.shape)


@_orthogonal.def_vmap
def _orthogonal_many(size: int, batched: list[bool], vectors: jax.Array) -> Any:
    return _orthogonal(vectors), True


def _swept(vectors: jax.Array) -> jax.Array:
    """`vectors` (2h, d, runs) once they are orthogonal. No run's result depends on the others."""
    half, small = len(vectors) // 2, jnp.finfo(vectors.dtype).eps ** 0.6
    # Row i meets row h + i. All rows but the first then move on, as in a round-robin tournament.
    ring = np.r_[1:half, 2 * half - 1 : half - 1 : -1]
    source = np.arange(2 * half, dtype=np.int32)
    source[ring] = np.roll(ring, 1)

    def dot(left: jax.Array, right: jax.Array) -> jax.Array:
        terms = [left[:, i] * right[:, i] for i in range(left.shape[1])]
        return sum(terms[1:], terms[0])

    def sweep(state: Any) -> Any:
        vectors, active, count = state

        def step(state: Any, _: None) -> Any:
            vectors, turned = state
            top, bottom = vectors[:half], vectors[half:]
            first, second, cross = dot(top, top), dot(bottom, bottom), dot(top, bottom)
            gap, needed = second - first, active[None] & (cross**2 > small**2 * first * second)
            tangent = 2 * cross / (gap + jnp.copysign(jnp.sqrt(gap**2 + 4 * cross**2), gap))
            tangent = cpu_barrier(jnp.where(needed, tangent, 0))
            cosine = cpu_barrier(1 / jnp.sqrt(1 + tangent**2))
            pairs = vectors.reshape(2, half, *vectors.shape[1:])
            signs = jnp.array([-1.0, 1.0])[:, None, None, None]
            rotated = cosine[None, :, None] * (pairs + signs * tangent[None, :, None] * pairs[::-1])
            moved = (
                cpu_barrier(rotated).reshape(vectors.shape).at[source].get(mode="promise_in_bounds")
            )
            return (moved, turned + jnp.abs(tangent)), None

        start = vectors, jnp.zeros_like(vectors[:half, 0])
        (vectors, turned), _ = jax.lax.scan(step, start, length=2 * half - 1)
        return vectors, (turned > 0).any(0), count + 1

    start = vectors, jnp.ones(vectors.shape[-1], bool), jnp.int32(0)
    return while_loop(lambda x: x[1].any() & (x[2] < _MOST_SWEEPS), sweep, start)[0]
