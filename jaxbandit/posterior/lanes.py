"""The Gaussian posterior as the C++ kernels keep it: with a run in each lane of a vector.

The runs of a batch are played under `vmap`, but their roots lie in one array, which they share.
So each step gathers the batch's arguments, calls a kernel once, and gives each run its own result.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from jaxbandit.actions.listed import Listed
from jaxbandit.base.arrays import kernel_width, times
from jaxbandit.native.calls import call
from jaxbandit.native.library import narrowed
from jaxbandit.posterior.gaussian import Gaussian, group_of
from jaxbandit.posterior.protocol import FastPath

RUNS = "jaxbandit runs"  # the name of that `vmap`'s axis


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class InLanes:
    """A `Posterior`. Each answer is a kernel of its own, and XLA drops those that are not read."""

    mean: jax.Array  # (k, p)
    roots: jax.Array  # (packs, lanes, k, entries), of all runs, as in native/src/steps.h
    noise_sd: jax.Array
    information: jax.Array
    widths: bool = field(metadata={"static": True})  # whether the rule reads them

    @property
    def gaussian(self) -> Gaussian:
        shape = *self.mean.shape, self.mean.shape[1]
        (root,) = _for_all_runs("unpack", [shape], jax.lax.stop_gradient(self.roots))
        return Gaussian(self.mean, _own(root), self.noise_sd, self.information)

    @property
    def covariance(self) -> jax.Array:
        return self.gaussian.covariance

    def product(self, actions: Listed) -> list[jax.Array]:
        """The means and the variances, which then read the actions once."""
        (rounds, index), shape = actions.place, (len(self.mean), actions.blocks.shape[1])
        given = self.roots, rounds[None, None], _packs(index), _packs(self.mean)
        return [_own(x).ravel() for x in _for_all_runs("predict", [shape] * 2, *given)]

    def means(self, actions: Listed, product: list[jax.Array]) -> jax.Array:
        return product[0] if self.widths else actions.inner_by_kernel(self.mean)

    def variances(self, actions: Listed, product: list[jax.Array]) -> jax.Array:
        return product[1]

    def draws(self, actions: Listed, product: Any, normals: jax.Array) -> jax.Array:
        return actions.inner_by_kernel(_sample(self, normals))

    def observe(
        self, actions: Listed, product: Any, arm: jax.Array, reward: jax.Array, computed: bool
    ) -> Self:
        group = group_of(arm, actions.blocks.shape[1], len(self.mean))
        return self.update(group, actions.vector(arm), reward)

    def update(self, group: jax.Array, action: jax.Array, reward: jax.Array) -> Self:
        """As `Gaussian.update`."""
        shapes = [self.roots.shape[2:], self.mean.shape, ()]
        given = map(_packs, (self.mean, group, action, reward, self.noise_sd))
        roots, mean, gained = _for_all_runs("update", shapes, self.roots, *given, in_place=1)
        information = self.information + _own(gained)
        return replace(self, mean=_own(mean), roots=roots, information=information)


@dataclass(frozen=True)
class Lanes(FastPath):
    """For any layout."""

    triangular: bool  # whether the root is kept so. It then gives other draws.
    widths: bool
    in_lanes = True

    def enter(self, posterior: Gaussian, fixed: Listed) -> InLanes:
        groups, size = posterior.mean.shape
        shape = groups, size * (size + 1) // 2 if self.triangular else size**2
        (roots,) = _for_all_runs("pack", [shape], _packs(posterior.root))
        return InLanes(posterior.mean, roots, *posterior[2:], self.widths)

    def leave(self, held: InLanes) -> Gaussian:
        return held.gaussian


@jax.custom_jvp
def _sample(held: InLanes, normals: jax.Array) -> jax.Array:
    given = held.roots, _packs(held.mean), _packs(normals)
    return _own(_for_all_runs("sample", [normals.shape], *given)[0])


@_sample.defjvp
def _sample_slope(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """A rule can differentiate a draw by its normals. The posterior is a constant."""
    return _sample(*primals), times(primals[0].gaussian.root, tangents[1])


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
def _rows(size: int, batched: list[bool], every: jax.Array, run: jax.Array) -> Any:
    """Over the runs, whose numbers are 0, 1, 2, ..., nothing needs to be copied."""
    return every if batched[1] else _row(every.swapaxes(0, 1), run), True


def _for_all_runs(
    name: str, shapes: list[Any], first: jax.Array, *more: Any, **options: int
) -> Any:
    whole = [(*first.shape[:2], *shape) for shape in shapes]
    return call(name, whole, first, *more, width=_width(), **options)
