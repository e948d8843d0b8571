"""The rules that can choose from a whole ellipsoid of actions.

Their view lists the ends of its d axes. An action is a mix u of those, with ‖u‖ ≤ 1, so each rule
solves its problem on the unit ball.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxbandit import random
from jaxbandit.core.actions import Ellipsoid
from jaxbandit.errors import InputError
from jaxbandit.models.protocol import State
from jaxbandit.policies.ball import Path, unit
from jaxbandit.policies.greedy import Greedy
from jaxbandit.policies.oful import OFUL
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.rule import look
from jaxbandit.policies.schedule import RATE, in_round
from jaxbandit.policies.sieve import Sieved
from jaxbandit.policies.thompson import ThompsonSampling
from jaxbandit.policies.view import TIE_STREAM, View

_LISTED = "Many listed arms can stand in for it, as in Sphere(1000, dim, norm=1, redraw=False)."


class Aim(NamedTuple):
    """A choice from an ellipsoid."""

    weights: jax.Array  # (d,): u
    rates: tuple[jax.Array, jax.Array] | None = None  # as in `Choice`


def aim(policy: Any, state: State, key: jax.Array, actions: Ellipsoid) -> Aim:
    """The policy's choice, or an error if it can only choose from a list."""
    choose = _chooser(policy)
    view, prediction = look(policy, state, key, actions, None)
    if not isinstance(root := getattr(prediction, "product", None), jax.Array):
        raise InputError(
            f"On a ball, a rule solves for its action from the ridge's θ̂ and Σ, so it cannot use "
            f"{type(prediction.model).__name__}. {_LISTED}"
        )
    # A random direction, which decides among arms that tie.
    normals = random.normal(view.key, view.mean.shape, TIE_STREAM)
    nudge = normals / jnp.linalg.norm(normals)
    # As with a view, what the rule does not read of this is not computed.
    return choose(policy, view, Path.of(view.mean, root, view.radius, nudge), nudge)


def _chooser(policy: Policy) -> Callable[[Any, View, Path, jax.Array], Aim]:
    ranking = policy.inner if getattr(type(policy), "worth", None) is Sieved.worth else policy  # type: ignore[attr-defined]
    known: dict[Any, Any] = {Greedy.worth: _sieved_greedy}
    if not isinstance(policy, Sieved):
        known = {Greedy.worth: _greedy, ThompsonSampling.worth: _thompson, OFUL.worth: _oful}
    # A subclass with a worth of its own is another rule.
    if (choose := known.get(getattr(type(ranking), "worth", None))) is None:
        name = type(ranking).__name__
        raise InputError(
            f"{name if ranking is policy else f'A sieve around {name}'} compares arms one by one, "
            "so it needs a finite set of them, and this problem has infinitely many. Use Greedy, "
            f"ThompsonSampling, OFUL or SievedGreedy. {_LISTED}"
        )
    return choose


def _greedy(rule: Greedy, view: View, path: Path, nudge: jax.Array) -> Aim:
    return Aim(unit(view.mean, nudge))


def _thompson(rule: ThompsonSampling, view: View, path: Path, nudge: jax.Array) -> Aim:
    return Aim(unit(view.sample(inflation=rule.inflation), nudge))


def _oful(rule: OFUL, view: View, path: Path, nudge: jax.Array) -> Aim:
    return Aim(path.arm(path.peak()))


def _sieved_greedy(rule: Sieved, view: View, path: Path, nudge: jax.Array) -> Aim:
    greedy, alpha = unit(view.mean, nudge), in_round(rule.alpha, view.round, RATE)
    peak, baseline = path.peak(), path.baseline()
    reach = path.upper(peak) - baseline
    # The highest rate that greedy's arm survives. At 1, the choice is OFUL's even among ties.
    survival = jnp.where(reach > 0, jnp.clip((path.upper_of(greedy) - baseline) / reach, 0, 1), 1)
    survives = (alpha <= survival) & (alpha < 1)
    tau = jnp.where(alpha < 1, path.crossing(peak, baseline + alpha * reach), peak)
    weights = jnp.where(survives, greedy, path.arm(tau))
    weights += 0 * alpha  # a schedule that is out of range gives NaN, which must show
    return Aim(weights, (jnp.where(survives, 0, alpha), jnp.where(survives, survival, alpha)))
