"""A faster way to keep a posterior. `engine/planner.py` chooses among them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax

from jaxbandit.core.actions import Listed
from jaxbandit.models.gaussian import Posterior
from jaxbandit.models.mixture import PARTS, Ridges, over_parts
from jaxbandit.models.protocol import State


class FastPath:
    """It can hold the posterior in another form for a chunk, work ahead for each window, or both.

    It is hashable, and part of the compiled program. Up to rounding, it changes no answer.
    """

    rounds: int = 0  # in a window; 0 if it has no windows
    per_arm: int = 0  # numbers that a run touches for each arm; 0 if it reads all of each action
    lanes_per_run: int = 0  # in the C++ kernels; 0 if it does not call them
    axes: Any = 0  # the `in_axes` of the form that it holds, for `over_parts` of a mixture

    def enter(self, posterior: State, fixed: Listed) -> Posterior:
        """The posterior of a rule's state, in the form that it has during a chunk.

        `fixed` has the actions if they are the same in every round, and None for its arrays if not.
        """
        return posterior

    def leave(self, held: State) -> Posterior:
        """The reverse of `enter`."""
        return held

    def open(self, held: State, actions: Listed) -> tuple[State, State]:
        """The posterior inside a window, and whatever it has worked out ahead.

        The arrays of `actions` start with an axis for the window's rounds.
        """
        raise NotImplementedError

    def actions(self, ahead: State, row: jax.Array, drawn: Listed) -> Listed:
        """The actions of the window's round `row`, in the form that the posterior inside takes."""
        raise NotImplementedError

    def close(self, inside: State) -> Posterior:
        """The posterior after the window, in the form that opened it."""
        raise NotImplementedError


@dataclass(frozen=True)
class EachPart(FastPath):
    """Another fast path, without windows, for every part."""

    path: FastPath
    per_arm = property(lambda self: PARTS * self.path.per_arm)  # type: ignore[assignment]
    lanes_per_run = property(lambda self: self.path.lanes_per_run)  # type: ignore[assignment]

    def enter(self, posterior: Ridges, fixed: Listed) -> Ridges:
        enter = partial(self.path.enter, fixed=fixed)
        return posterior._replace(parts=over_parts(enter, posterior.parts, out_axes=self.path.axes))

    def leave(self, held: Ridges) -> Ridges:
        return held._replace(parts=over_parts(self.path.leave, held.parts))
