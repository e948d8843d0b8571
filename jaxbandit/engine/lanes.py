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
from jaxbandit.models.mixture import PART
from jaxbandit.models.protocol import State
from jaxbandit.models.ridge import Gaussian
from jaxbandit.native.kernels import call, narrowed

RUNS = "jaxbandit runs"  # the name of that `vmap`'s axis


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class InLanes:
    """A `Posterior`. Each answer is a kernel of its own, and XLA drops those that are not read."""

    # Of all runs, packed as in native/src/steps.h: the roots (packs, lanes, k, p, p), the
    # estimates (packs, lanes, k, p), and whether all the roots are triangular (1, 1).
    packed: tuple[jax.Array, jax.Array, jax.Array]
    noise_sd: jax.Array
    information: jax.Array
    path: "Lanes" = field(metadata={"static": True})

    @property
    def axes(self) -> Self:
        return self.path.axes

    @property
    def mean(self) -> jax.Array:
        packs, lanes, *shape = self.packed[1].shape
        return self.path.own(jnp.moveaxis(self.packed[1].reshape(packs, *shape, lanes), -1, 1))

    @property
    def gaussian(self) -> Gaussian:
        roots, _, triangular = jax.lax.stop_gradient(self.packed)
        root = self.path.own(self.path.call("unpack", [roots.shape[2:]], roots, triangular)[0])
        root = jnp.where(triangular[0, 0], jnp.tril(root), root)
        return Gaussian(self.mean, root, self.noise_sd, self.information)

    @property
    def covariance(self) -> jax.Array:
        return self.gaussian.covariance

    def product(self, actions: Listed) -> list[jax.Array]:
        """The means, and with them the variances if the rule reads those."""
        return _predicted(self, actions, 2 if self.path.widths else 1)

    def means(self, actions: Listed, product: list[jax.Array]) -> jax.Array:
        return product[0]

    def variances(self, actions: Listed, product: list[jax.Array]) -> jax.Array:
        return (product if self.path.widths else _predicted(self, actions, 2))[1]

    def draws(self, actions: Listed, product: State, normals: jax.Array) -> jax.Array:
        return _draws(self, actions, normals)

    def update(self, group: jax.Array, action: jax.Array, reward: jax.Array) -> Self:
        """As `Gaussian.update`."""
        path, (roots, estimates, triangular) = self.path, self.packed
        shapes = [roots.shape[2:], estimates.shape[2:], ()]
        own = map(path.packs, (group, action, reward, self.noise_sd))
        roots, estimates, gained = path.call("update", shapes, *self.packed, *own)
        information = self.information + path.own(gained)
        return replace(self, packed=(roots, estimates, triangular), information=information)


@dataclass(frozen=True)
class Lanes(FastPath):
    """For any layout."""

    triangular: bool  # whether the root is kept so. It then gives other draws.
    widths: bool  # whether the rule reads them
    # The parts of a mixture lie side by side. They play the same group, so a pack updates fewer.
    lanes: int = 1

    @property
    def axes(self) -> Any:
        return InLanes(None, 0, 0, self)  # type: ignore[arg-type]

    def enter(self, posterior: Gaussian, fixed: Listed) -> InLanes:
        plain, means = self.packs(posterior.root), self.packs(posterior.mean)
        # A checkpoint that XLA has made has full roots, which then stay so. `any` would be slower.
        above = abs(jnp.triu(plain, 1)).sum(-1).sum()
        triangular = jnp.full((1, 1), self.triangular and above == 0, jnp.int32)
        (roots,) = self.call("pack", [posterior.root.shape], plain, triangular)
        estimates = jnp.moveaxis(means, 1, -1).reshape(means.shape)
        return InLanes((roots, estimates, triangular), *posterior[2:], self)

    def leave(self, held: InLanes) -> Gaussian:
        return held.gaussian

    def packs(self, own: jax.Array) -> jax.Array:
        """Every lane's `own`: (packs, lanes, ...). The last one fills the spare lanes."""
        parts = jax.lax.all_gather(own, PART) if self.lanes > 1 else own
        every = jax.lax.all_gather(parts, RUNS).reshape(-1, *own.shape)
        lanes = _pack_bytes() // jnp.result_type(float).itemsize
        if spare := -len(every) % lanes:
            every = jnp.concatenate([every, jnp.repeat(every[-1:], spare, 0)])
        return every.reshape(-1, lanes, *own.shape)

    def own(self, packs: jax.Array) -> jax.Array:
        """The reverse of `packs`."""
        runs, shape = jax.lax.axis_size(RUNS), packs.shape[2:]
        every = packs.reshape(-1, *shape)[: runs * self.lanes].reshape(runs, self.lanes, *shape)
        parts = _row(every, jax.lax.axis_index(RUNS))
        return _row(parts, jax.lax.axis_index(PART)) if self.lanes > 1 else parts[0]

    def call(self, name: str, shapes: list[Any], *arrays: jax.Array) -> Any:
        """A kernel, for all lanes."""
        batch = np.broadcast_shapes(*(x.shape[:2] for x in arrays))
        return call(name, [(*batch, *x) for x in shapes], *arrays, pack=_pack_bytes())


def _pack_bytes() -> int:
    return narrowed(kernel_width(), jax.lax.axis_size(RUNS), jnp.result_type(float))


def _predicted(
    held: InLanes, actions: Listed, results: int, *normals: jax.Array
) -> list[jax.Array]:
    path, (rounds, index) = held.path, actions.place
    shape = held.packed[0].shape[2], actions.blocks.shape[1]
    given = rounds[None, None], path.packs(index), *held.packed, *map(path.packs, normals)
    return [path.own(x).ravel() for x in path.call("predict", [shape] * results, *given)]


@jax.custom_jvp
def _draws(held: InLanes, actions: Listed, normals: jax.Array) -> jax.Array:
    return _predicted(held, actions, 1, normals)[0]


@_draws.defjvp
def _slope(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """A rule can differentiate a draw by its normals. The posterior and the arms are constants."""
    held, actions, _ = primals
    return _draws(*primals), actions.inner(times(held.gaussian.root, tangents[2]))


@custom_vmap
def _row(every: jax.Array, run: jax.Array) -> jax.Array:
    return every[run]


@_row.def_vmap
def _rows(
    size: int, batched: list[bool], every: jax.Array, run: jax.Array
) -> tuple[jax.Array, bool]:
    """Over the runs or the parts, whose numbers are 0, 1, 2, ..., nothing needs to be copied."""
    return every if batched[1] else _row(every.swapaxes(0, 1), run), True
