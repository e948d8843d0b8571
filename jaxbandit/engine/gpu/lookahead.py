"""A grouped posterior over a few rounds whose actions are known in advance.

A round reads all k blocks, but changes only one. So the products aᵀB of `packed.py` are made for
the whole window in one pass, and an update corrects those of its own block: aᵀB gains ⟨a, g⟩ times
the update's row.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import chex
import jax

from jaxbandit.core.actions import Listed
from jaxbandit.core.arrays import put, take, times
from jaxbandit.engine.gpu.packed import Packed, Packing
from jaxbandit.models.gaussian import group_of


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Upcoming(Listed):
    """The actions of one round, with those of its whole window."""

    window: jax.Array  # (k or 1, rounds, m, p)
    row: jax.Array


class Looking(NamedTuple):
    """The `Posterior` inside the window, for `Upcoming` actions."""

    packed: Packed
    products: jax.Array  # (k, rounds, m, p + 1)

    @property
    def mean(self) -> jax.Array:
        return self.packed.mean

    @property
    def covariance(self) -> jax.Array:
        return self.packed.covariance

    @property
    def information(self) -> jax.Array:
        return self.packed.information

    def product(self, actions: Upcoming) -> jax.Array:
        now = jax.lax.dynamic_index_in_dim(
            self.products, actions.row, 1, allow_negative_indices=False
        )
        return now.reshape(-1, now.shape[-1])

    def means(self, actions: Upcoming, product: jax.Array) -> jax.Array:
        return self._answers(actions, product)[0]

    def variances(self, actions: Upcoming, product: jax.Array) -> jax.Array:
        return self._answers(actions, product)[1]

    def draws(self, actions: Upcoming, product: jax.Array, normals: jax.Array) -> jax.Array:
        return self.packed.draws(actions, product, normals)

    def observe(
        self, actions: Upcoming, product: jax.Array, arm: jax.Array, reward: jax.Array
    ) -> Self:
        groups, _, arms, columns = self.products.shape
        group = group_of(arm, arms, groups)
        own = take(self.products, group)
        row = take(own.reshape(-1, columns), (actions.row - group) * arms + arm)
        packed, gain, direction = self.packed.updated(group, row, reward)
        vectors = take(actions.window, group)  # the one set that all groups share, if there is one
        own = own + times(vectors, gain[None])[..., None] * direction[None, None]
        return self._replace(packed=packed, products=put(self.products, group, own))

    def _answers(self, actions: Upcoming, product: jax.Array) -> tuple[jax.Array, jax.Array]:
        # Without the barrier, each kernel that needs a mean reads the whole product again.
        answers = self.packed.means(actions, product), self.packed.variances(actions, product)
        return jax.lax.optimization_barrier(answers)


@dataclass(frozen=True)
class Lookahead(Packing):
    """For a grouped posterior that does not stay in a cache."""

    rounds: int = 8

    def open(self, packed: Packed, actions: Listed) -> tuple[Looking, jax.Array]:
        window = jax.vmap(lambda each: each.blocks, out_axes=1)(actions)
        chex.assert_shape(window, ({1, len(packed.blocks)}, self.rounds, None, packed.size))
        products = (packed.blocks[:, None, None] * window[..., None]).sum(-2)
        return Looking(packed, products), window

    def actions(self, ahead: jax.Array, row: jax.Array, drawn: Listed) -> Upcoming:
        return Upcoming(drawn.array, ahead, row)

    def close(self, inside: Looking) -> Packed:
        return inside.packed
