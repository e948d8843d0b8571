"""The Gaussian posterior as the C++ kernels keep it: with a run in each lane of a vector.

The runs of a batch are played under `vmap`, but their roots lie in one array, which they share.
So each step gathers the batch's arguments, calls a kernel once, and gives each run its own result.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from jaxbandit.core.actions import Listed
from jaxbandit.core.arrays import kernel_width, times
from jaxbandit.engine.fast_path import FastPath
from jaxbandit.models.protocol import State
from jaxbandit.models.ridge import Gaussian
from jaxbandit.native.kernels import call, narrowed

RUNS = "jaxbandit runs"  # the name of that `vmap`'s axis


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class InLanes:
    """A `Posterior`. Each answer is a kernel of its own, and XLA drops those that are not read."""

    # Of all runs, packed as in native/src/steps.h.
    roots: jax.Array  # (packs, lanes, k, p, p)
    estimates: jax.Array  # (packs, lanes, k, p)
    triangular: jax.Array  # (1, 1): whether all the roots are
    noise_sd: jax.Array
    information: jax.Array
    widths: bool = field(metadata={"static": True})  # whether the rule reads them

    @property
    def packed(self) -> tuple[jax.Array, ...]:
        return self.roots, self.estimates, self.triangular

    @property
    def mean(self) -> jax.Array:
        packs, lanes, *shape = self.estimates.shape
        return _own(jnp.moveaxis(self.estimates.reshape(packs, *shape, lanes), -1, 1))

    @property
    def gaussian(self) -> Gaussian:
        given = jax.lax.stop_gradient(self.roots), self.triangular
        root = _own(_for_all_runs("unpack", [self.roots.shape[2:]], *given)[0])
        root = jnp.where(self.triangular[0, 0], jnp.tril(root), root)
        return Gaussian(self.mean, root, self.noise_sd, self.information)

    @property
    def covariance(self) -> jax.Array:
        return self.gaussian.covariance

    def product(self, actions: Listed) -> list[jax.Array]:
        """The means, and with them the variances if the rule reads those."""
        return _predicted(self, actions, 2 if self.widths else 1)

    def means(self, actions: Listed, product: list[jax.Array]) -> jax.Array:
        return product[0]

    def variances(self, actions: Listed, product: list[jax.Array]) -> jax.Array:
        return (product if self.widths else _predicted(self, actions, 2))[1]

    def draws(self, actions: Listed, product: State, normals: jax.Array) -> jax.Array:
        return _draws(self, actions, normals)

    def update(self, group: jax.Array, action: jax.Array, reward: jax.Array) -> Self:
        """As `Gaussian.update`."""
        shapes = [self.roots.shape[2:], self.estimates.shape[2:], ()]
        own = map(_packs, (group, action, reward, self.noise_sd))
        roots, estimates, gained = _for_all_runs("update", shapes, *self.packed, *own)
        information = self.information + _own(gained)
        return replace(self, roots=roots, estimates=estimates, information=information)


@dataclass(frozen=True)
class Lanes(FastPath):
    """For any layout."""

    triangular: bool  # whether the root is kept so. It then gives other draws.
    widths: bool
    in_lanes = True

    def enter(self, posterior: Gaussian, fixed: Listed) -> InLanes:
        plain, means = _packs(posterior.root), _packs(posterior.mean)
        # A checkpoint that XLA has made has full roots, which then stay so. `any` would be slower.
        above = abs(jnp.triu(plain, 1)).sum(-1).sum()
        triangular = jnp.full((1, 1), self.triangular and above == 0, jnp.int32)
        (roots,) = _for_all_runs("pack", [posterior.root.shape], plain, triangular)
        estimates = jnp.moveaxis(means, 1, -1).reshape(means.shape)
        return InLanes(roots, estimates, triangular, *posterior[2:], self.widths)

    def leave(self, held: InLanes) -> Gaussian:
        return held.gaussian


def _predicted(
    held: InLanes, actions: Listed, results: int, *normals: jax.Array
) -> list[jax.Array]:
    (rounds, index), shape = actions.place, (held.roots.shape[2], actions.blocks.shape[1])
    given = rounds[None, None], _packs(index), *held.packed, *map(_packs, normals)
    return [_own(x).ravel() for x in _for_all_runs("predict", [shape] * results, *given)]


@jax.custom_jvp
def _draws(held: InLanes, actions: Listed, normals: jax.Array) -> jax.Array:
    return _predicted(held, actions, 1, normals)[0]


@_draws.defjvp
def _slope(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """A rule can differentiate a draw by its normals. The posterior and the arms are constants."""
    held, actions, _ = primals
    return _draws(*primals), actions.inner(times(held.gaussian.root, tangents[2]))


def _width() -> int:
    return narrowed(kernel_width(), jax.lax.axis_size(RUNS), jnp.result_type(float))


def _packs(own: jax.Array) -> jax.Array:
    """Every run's `own`: (packs, lanes, ...). The last run fills the spare lanes."""
    every, lanes = jax.lax.all_gather(own, RUNS), _width() // jnp.result_type(float).itemsize
    if spare := -len(every) % lanes:
        every = jnp.concatenate([every, jnp.repeat(every[-1:], spare, 0)])
    return every.reshape(-1, lanes, *own.shape)


def _own(packs: jax.Array) -> jax.Array:
    """The reverse of `_packs`."""
    every = packs.reshape(-1, *packs.shape[2:])[: jax.lax.axis_size(RUNS)]
    return _row(every, jax.lax.axis_index(RUNS))


@custom_vmap
def _row(every: jax.Array, run: jax.Array) -> jax.Array:
    return every[run]


@_row.def_vmap
def _rows(
    size: int, batched: list[bool], every: jax.Array, run: jax.Array
) -> tuple[jax.Array, bool]:
    """Over the runs, whose numbers are 0, 1, 2, ..., nothing needs to be copied."""
    return every if batched[1] else _row(every.swapaxes(0, 1), run), True


def _for_all_runs(name: str, shapes: list[Any], *arrays: jax.Array) -> Any:
    batch = np.broadcast_shapes(*(x.shape[:2] for x in arrays))
    return call(name, [(*batch, *shape) for shape in shapes], *arrays, pack=_width())
