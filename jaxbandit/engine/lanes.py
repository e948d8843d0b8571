"""The Gaussian posterior as the C++ kernels keep it: with a ridge in each lane of a vector.

The runs of a batch are played under `vmap`, but their roots lie in one array, which they share.
So each step gathers the batch's arguments, calls a kernel once, and gives each run its own result.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from jaxbandit.core.actions import Listed
from jaxbandit.core.arrays import kernel_width, times
from jaxbandit.engine.fast_path import FastPath
from jaxbandit.models.mixture import PART_AXIS
from jaxbandit.models.protocol import State
from jaxbandit.models.ridge import Gaussian
from jaxbandit.native.build import Build
from jaxbandit.native.kernels import build_for, call

RUN_AXIS = "jaxbandit run"  # the name of the axis in `Batcher.over`


class Packs(NamedTuple):
    """The ridges of all runs, as the kernels take them.

    In memory, a pack's lanes are the last axis. The shapes put them second, where a kernel looks
    for the size of its batch.
    """

    roots: jax.Array  # (packs, lanes, k, p, p)
    estimates: jax.Array  # (packs, lanes, k, p)
    triangular: jax.Array  # (1, 1): whether all the roots are


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class InLanes:
    """A `Posterior` whose methods call the kernels. XLA drops the calls that nothing reads."""

    packs: Packs
    noise_sd: jax.Array
    information: jax.Array
    path: "Lanes" = field(metadata={"static": True})

    @property
    def axes(self) -> Self:
        return self.path.axes

    @property
    def mean(self) -> jax.Array:
        packs, lanes, *shape = self.packs.estimates.shape
        in_memory = self.packs.estimates.reshape(packs, *shape, lanes)
        return self.path.own(jnp.moveaxis(in_memory, -1, 1))

    @property
    def gaussian(self) -> Gaussian:
        roots, _, triangular = jax.lax.stop_gradient(self.packs)
        root = self.path.own(_for_all_runs("unpack", [roots.shape[2:]], roots, triangular)[0])
        root = jnp.where(triangular[0, 0], jnp.tril(root), root)
        return Gaussian(self.mean, root, self.noise_sd, self.information)

    @property
    def covariance(self) -> jax.Array:
        return self.gaussian.covariance

    def product(self, actions: Listed) -> list[jax.Array]:
        return _predicted(self, actions, variances=self.path.widths)

    def means(self, actions: Listed, product: list[jax.Array]) -> jax.Array:
        return product[0]

    def variances(self, actions: Listed, product: list[jax.Array]) -> jax.Array:
        return (product if self.path.widths else _predicted(self, actions, variances=True))[1]

    def draws(self, actions: Listed, product: State, normals: jax.Array) -> jax.Array:
        return _draws(self, actions, normals)

    def update(self, group: jax.Array, action: jax.Array, reward: jax.Array) -> Self:
        """As `Gaussian.update`."""
        shapes = [self.packs.roots.shape[2:], self.packs.estimates.shape[2:], ()]
        seen = map(self.path.gathered, (group, action, reward, self.noise_sd))
        roots, estimates, gained = _for_all_runs("update", shapes, *self.packs, *seen)
        packs = self.packs._replace(roots=roots, estimates=estimates)
        return replace(self, packs=packs, information=self.information + self.path.own(gained))


@dataclass(frozen=True)
class Lanes(FastPath):
    """Keeps the posterior `InLanes`.

    The parts of a mixture lie side by side. They play the same group of arms, so each pack has
    fewer groups to update.
    """

    triangular: bool  # whether the root is kept so. It then gives other draws.
    widths: bool  # whether the rule reads them
    lanes_per_run: int = 1

    @property
    def axes(self) -> Any:
        return InLanes(packs=None, noise_sd=0, information=0, path=self)  # type: ignore[arg-type]

    def enter(self, posterior: Gaussian, fixed: Listed) -> InLanes:
        plain, means = self.gathered(posterior.root), self.gathered(posterior.mean)
        # A checkpoint that XLA has made has full roots, which then stay so. `any` would be slower.
        above = abs(jnp.triu(plain, 1)).sum(-1).sum()
        triangular = jnp.full((1, 1), self.triangular and above == 0, jnp.int32)
        (roots,) = _for_all_runs("pack", [posterior.root.shape], plain, triangular)
        packs = Packs(roots, jnp.moveaxis(means, 1, -1).reshape(means.shape), triangular)
        return InLanes(packs, posterior.noise_sd, posterior.information, self)

    def leave(self, held: InLanes) -> Gaussian:
        return held.gaussian

    def gathered(self, own: jax.Array) -> jax.Array:
        """Every lane's `own`: (packs, lanes, ...). The last one fills the spare lanes."""
        parts = jax.lax.all_gather(own, PART_AXIS) if self.lanes_per_run > 1 else own
        every = jax.lax.all_gather(parts, RUN_AXIS).reshape(-1, *own.shape)
        lanes = _build().vector_bytes // jnp.result_type(float).itemsize
        if spare := -len(every) % lanes:
            every = jnp.concatenate([every, jnp.repeat(every[-1:], spare, 0)])
        return every.reshape(-1, lanes, *own.shape)

    def own(self, gathered: jax.Array) -> jax.Array:
        """The reverse of `gathered`."""
        runs, each, shape = jax.lax.axis_size(RUN_AXIS), self.lanes_per_run, gathered.shape[2:]
        every = gathered.reshape(-1, *shape)[: runs * each].reshape(runs, each, *shape)
        parts = _row(every, jax.lax.axis_index(RUN_AXIS))
        return _row(parts, jax.lax.axis_index(PART_AXIS)) if each > 1 else parts[0]


def _build() -> Build:
    """By the runs, not their lanes: five half-length packs beat three whole ones."""
    return build_for(kernel_width(), jax.lax.axis_size(RUN_AXIS), jnp.result_type(float))


def _for_all_runs(name: str, shapes: list[Any], *arrays: jax.Array) -> Any:
    batch = np.broadcast_shapes(*(x.shape[:2] for x in arrays))
    return call(name, [(*batch, *shape) for shape in shapes], *arrays, kind=_build())


def _predicted(
    held: InLanes, actions: Listed, *normals: jax.Array, variances: bool = False
) -> list[jax.Array]:
    """The means, under one draw if `normals` are given, and then the `variances`: (n,) each."""
    path, (rounds, index) = held.path, actions.place
    shapes = [(held.packs.roots.shape[2], actions.blocks.shape[1])] * (2 if variances else 1)
    given = rounds[None, None], path.gathered(index), *held.packs, *map(path.gathered, normals)
    return [path.own(x).ravel() for x in _for_all_runs("predict", shapes, *given)]


@jax.custom_jvp
def _draws(held: InLanes, actions: Listed, normals: jax.Array) -> jax.Array:
    return _predicted(held, actions, normals)[0]


@_draws.defjvp
def _slope(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """A rule can differentiate a draw by its normals. The posterior and the arms are constants."""
    held, actions, _ = primals
    return _draws(*primals), actions.inner(times(held.gaussian.root, tangents[2]))


@custom_vmap
def _row(every: jax.Array, index: jax.Array) -> jax.Array:
    """`every[index]`, for an `axis_index`. `every` must be the same all along that axis."""
    return every[index]


@_row.def_vmap
def _rows(size: int, batched: list[bool], every: jax.Array, index: jax.Array) -> Any:
    if batched[1]:  # the indices are 0, 1, 2, ..., so nothing needs to be copied
        return every, True
    return _row(every.swapaxes(0, 1), index), True
