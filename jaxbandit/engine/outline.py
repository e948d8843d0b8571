"""Which arrays of a round's draws change, and with what. The others are held once."""

import enum
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax


class Varies(enum.Flag):
    """What an array depends on."""

    NEVER = 0
    REPLICATION = 1
    ROUND = 2
    ALWAYS = 3


class Outline(NamedTuple):
    """One round's `Draws`, without their numbers."""

    shapes: Any  # a `jax.ShapeDtypeStruct` in place of each array
    varies: Any  # a `Varies` in place of each array

    @classmethod
    def of(cls, shapes: Any, inputs: Sequence[frozenset[int]], first: int) -> Self:
        """From a trace of `draw_round`, whose input number `first` is the instance's key."""

        def varies(read: frozenset[int]) -> Varies:
            if read & {first + 2, first + 3}:  # the round's keys
                return Varies.ALWAYS
            own = Varies.REPLICATION if first in read else Varies.NEVER
            return own | Varies.ROUND if first + 1 in read else own

        return cls(shapes, jax.tree.unflatten(jax.tree.structure(shapes), map(varies, inputs)))

    def without(self, name: str) -> Self:
        return type(self)(*(draws._replace(**{name: None}) for draws in self))

    @property
    def fixed(self) -> bool:
        """Whether a replication has the same actions in every round."""
        return all(Varies.ROUND not in x for x in jax.tree.leaves(self.varies.actions))

    def bytes(self, *kinds: Varies) -> int:
        """The size of the arrays that vary in one of these ways."""
        pairs = zip(*map(jax.tree.leaves, self), strict=True)
        return sum(x.size * x.dtype.itemsize for x, varies in pairs if varies in kinds)

    def chunk(self, replications: int, rounds: int) -> Any:
        """The shapes of a chunk's `Draws`."""

        def shape(array: jax.ShapeDtypeStruct, varies: Varies) -> jax.ShapeDtypeStruct:
            rows = replications if Varies.REPLICATION in varies else 1
            columns = rounds if Varies.ROUND in varies else 1
            return jax.ShapeDtypeStruct((rows, columns, *array.shape), array.dtype)

        return jax.tree.map(shape, *self)
