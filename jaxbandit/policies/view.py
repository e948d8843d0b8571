"""One round as a worth function sees it."""

import copy
from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxbandit.core.arrays import highest
from jaxbandit.core.spec import Spec
from jaxbandit.core.ties import levelled, magnitude
from jaxbandit.models.protocol import SAMPLE_STREAM, Prediction, State, optional
from jaxbandit.policies import radii
from jaxbandit.policies.radii import Radius
from jaxbandit.policies.schedule import RADIUS, in_round

TIE_STREAM = SAMPLE_STREAM - 1  # of the round's key


class View:
    """What is known of each of the n arms before a choice. What is not read is not computed.

    Attributes:
        actions: the round's actions, in the environment's layout.
        available: (n,) booleans. An arm that is not available is never chosen, whatever its worth.
        key: this round's random key, the same for every policy.
        round: the number of rewards seen so far, plus one.
        horizon: T.
        spec: the problem's sizes, with the policy's own `prior_var` and `noise_sd`, or with
            its present estimates of them.
    """

    actions: jax.Array
    available: jax.Array
    key: jax.Array
    round: jax.Array
    horizon: jax.Array
    spec: Spec

    def __init__(
        self, state: State, prediction: Prediction, key: jax.Array, available: jax.Array | None
    ) -> None:
        self.spec, self.horizon, self.round = state.spec, state.horizon, state.observations + 1
        self.key, self.actions = key, prediction.actions.array
        self.available = jnp.ones_like(prediction.means, bool) if available is None else available
        self._prediction, self._offered = prediction, available
        self._callers: tuple[Any, ...] = ()  # the rules that are reading it, the outermost first
        self._radius: Radius = "rho"
        self._asked_for = False  # whether that came from `with_radius`, and not from a rule's field
        self._mean = means = prediction.means
        if means.dtype == jnp.float64:  # equal means must have the gap 0, even if all are near 0
            scale = jnp.maximum(
                magnitude(means), jnp.minimum(prediction.size(), self.spec.noise_sd)
            )
            self._mean = levelled(means, available, scale)

    def with_radius(self, radius: Radius) -> Self:
        """The same round with other confidence bounds: a number, or the name of a formula."""
        view = copy.copy(self)
        vars(view).update(_radius=radius, _asked_for=True)
        return view

    @property
    def estimate(self) -> jax.Array:
        """θ̂, the posterior mean of θ: (d,)."""
        return self._asked("estimate", self.spec.dim)

    @property
    def covariance(self) -> jax.Array:
        """Σ, the posterior covariance of θ: (d, d). It is block diagonal in a grouped problem."""
        return self._prediction.covariance()

    @property
    def covariance_blocks(self) -> jax.Array:
        """The diagonal blocks of Σ, one for each of k groups: (k, p, p). It saves the zeros."""
        return self._prediction.covariance_blocks()

    @property
    def mean(self) -> jax.Array:
        """The model's estimate of each arm's mean reward, ⟨θ̂, a⟩ for the ridge: (n,)."""
        return self._mean

    @property
    def width(self) -> jax.Array:
        """How uncertain that is. For the ridge it is ‖a‖_Σ, its posterior SD: (n,)."""
        width = self._prediction.widths()
        # The last bits are rounding noise. Without them, equally long arms have equal widths, in
        # float32 too, and in a comparison that a rule makes itself.
        layout = jnp.finfo(width.dtype)
        noise = 12 if layout.bits == 64 else 4
        return jax.lax.reduce_precision(width, layout.nexp, layout.nmant - noise)

    def gap_width(self, arm: jax.Array) -> jax.Array:
        """‖a − b‖_Σ, the standard deviation of each arm's gap to b, the given arm: (n,).

        For `Auto` it is somewhat too large, as its draws leave out how its five means differ.
        """
        chosen = jax.nn.one_hot(arm, len(self.mean), dtype=self.mean.dtype)
        covariances = self._prediction.covariances(chosen)
        variances = self._prediction.widths() ** 2
        both = variances + (chosen * variances).sum()
        rounding = 8 * jnp.finfo(both.dtype).eps * both
        return (1 - chosen) * jnp.sqrt(jnp.maximum(both - 2 * covariances, rounding))

    @property
    def radius(self) -> jax.Array:
        """The policy's confidence radius in this round."""
        return self._number(self._radius)

    @property
    def lower(self) -> jax.Array:
        """L = mean − radius · width: (n,)."""
        return self.mean - self.radius * self.width

    @property
    def upper(self) -> jax.Array:
        """U = mean + radius · width: (n,)."""
        return self.mean + self.radius * self.width

    @property
    def baseline(self) -> jax.Array:
        """B, the largest lower bound of an available arm."""
        return self.best(self.lower)

    def best(self, values: jax.Array) -> jax.Array:
        """The largest of `values` (n,) over the available arms."""
        return highest(jnp.asarray(values), self._offered)

    def sample(
        self, count: int | None = None, *, inflation: Radius = 1.0, key: jax.Array | None = None
    ) -> jax.Array:
        """Every arm's mean reward under one draw θ̃ ~ N(θ̂, inflation² Σ): (n,).

        With `count`, that many independent draws: (count, n). Within a round, the same call gives
        the same draws, unless it has a `key` of its own.
        """
        draws = self._prediction.draws(
            self.key if key is None else key, count or 1, self._number(inflation)
        )
        return draws[0] if count is None else draws

    def _number(self, radius: Radius) -> jax.Array:
        if isinstance(radius, str) or callable(radius):
            radius = radii.check_radius("radius", radius)
        radius = in_round(radius, self.round, RADIUS)
        return radii.current(radius, self.spec, self.horizon, lambda: self._asked("information"))

    def _asked(self, name: str, *shape: int) -> jax.Array:
        return optional(self._prediction.model, name, self._prediction.state, shape=shape)


def prediction_of(view: View) -> Prediction:
    return vars(view)["_prediction"]


def scale_of(view: View, values: jax.Array) -> jax.Array:
    """The size of the terms from which `values` (n,) were computed, for `core/ties.py`.

    It is the less of two guesses, as a worth can have other units than the means, or a huge
    number for the arms that it rules out.
    """
    if values.dtype != jnp.float64:
        return jnp.zeros((), values.dtype)
    return jnp.minimum(magnitude(values, view.available), prediction_of(view).size())
