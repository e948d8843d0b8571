"""The protocol that every model follows, and how a rule reads one."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from jaxbandit.core.actions import Listed
from jaxbandit.core.arrays import matmul
from jaxbandit.core.component import Component, Horizon, Scalar
from jaxbandit.core.spec import Spec
from jaxbandit.core.ties import magnitude
from jaxbandit.errors import InputError, NotApplicableError

# Any pytree of arrays. Its structure is up to the policy, the model or the environment.
State: TypeAlias = Any
# The stream of a round's key for a model's draws. A worth function has those below it.
SAMPLE_STREAM = 1 << 20
FULL = "This model keeps its rewards, and has room for no more. Give init a longer horizon."
OPTIONAL = {
    "sample": "sample(self, state, actions, key), as Thompson sampling, IDS and view.sample do",
    "estimate": "estimate(self, state), as view.estimate does",
    "covariance": "covariance(self, state), as LinMED, view.covariance and view.gap_width do",
    "information": "information(self, state), as the radii logdet, logdet_tail and mixture do",
}


class Limits(NamedTuple):
    """Where a built-in model can go wrong, so that a run can say so. The defaults suit a user's."""

    needs: str = ""  # what to tell a user whose run has stopped being finite
    warning: str = ""  # and one in most of whose runs it `is_unsuited`
    is_unsuited: Callable[[Any, State], jax.Array | bool] = lambda model, state: False
    # False if it needs float64 even where a ridge does not.
    suits_float32: Callable[[Any, Spec], bool] = lambda model, spec: True
    link: Callable[[jax.Array], jax.Array] = lambda means: means  # from true means to its own units


class Model(Component):
    """A frozen pytree of parameters, with three pure functions over a state pytree.

    Give it to any rule as `model=`. Its fields are swept and tuned as a rule's are. Some rules and
    radii need one more method, and are refused without it:

        sample(state, actions, key)    every arm's mean under one posterior draw: (n,)
        estimate(state)                θ̂: (d,)
        covariance(state)              Σ: (d, d)
        information(state)             log det Σ₀ − log det Σ

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxbandit as jb
        >>> class Diagonal(jb.Model):
        ...     def init(self, spec, horizon, key):
        ...         return jnp.zeros(spec.dim), jnp.ones(spec.dim)
        ...     def predict(self, state, actions):
        ...         sums, squares = state
        ...         return actions @ (sums / squares), jnp.sqrt(actions**2 @ (1 / squares))
        ...     def update(self, state, action, reward):
        ...         return state[0] + reward * action, state[1] + action**2
        >>> policy = jb.SievedGreedy(0.5, 2.0, model=Diagonal())
        >>> jb.simulate(jb.envs.KArmed(3), policy, horizon=20).complete
        True
    """

    _jb_limits = Limits()

    def init(self, spec: Spec, horizon: Horizon, key: jax.Array) -> State:
        """The state before the first round. `spec` has the rule's λ and σ."""
        raise InputError(f"{type(self).__name__} must define init(self, spec, horizon, key).")

    def predict(self, state: State, actions: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The mean (n,) and the width (n,) of `actions`, which are (n, d) in every layout."""
        raise InputError(f"{type(self).__name__} must define predict(self, state, actions).")

    def update(self, state: State, action: jax.Array, reward: jax.Array) -> State:
        """The state after `action` (d,) has paid `reward`."""
        raise InputError(f"{type(self).__name__} must define update(self, state, action, reward).")

    def _jb_prediction(self) -> type["Prediction"]:
        """How a rule calls the methods above. A built-in model has a faster way."""
        return Prediction


def optional(model: Model, name: str, *arguments: object, shape: tuple[int, ...]) -> jax.Array:
    """What one of the `OPTIONAL` methods returns, or an error that says who needs it."""
    if not callable(method := getattr(model, name, None)):
        raise NotApplicableError(
            f"This needs the model's {OPTIONAL[name]}, which {type(model).__name__} lacks. Use a "
            "rule that needs only means and widths, such as OFUL with a number as its radius, or a "
            "model that defines it."
        )
    return _shaped(model, name, method(*arguments), shape)


def _shaped(model: Model, name: str, value: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    if jnp.shape(value) != shape:
        raise InputError(
            f"{type(model).__name__}.{name} must return shape {shape}; got {jnp.shape(value)}."
        )
    return jnp.asarray(value, float)


class Prediction:
    """What a model says of one round's arms. It lives while that round is traced.

    The means and widths are traced at once, outside any `lax.cond` of a user's, from which they
    could not be used again. What nobody reads is dropped before compiling.
    """

    widths_read = draws_read = False

    def __init__(self, model: Model, state: State, actions: Listed, spec: Spec) -> None:
        self.model, self.state, self.actions, self.spec = model, state, actions, spec
        self.means, self._widths = self._predicted()

    def _predicted(self) -> tuple[jax.Array, jax.Array]:
        self._dense = self.actions.dense(self.spec.groups)
        pair = self.model.predict(self.state, self._dense)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"{type(self.model).__name__}.predict must return (mean, width).")
        mean, width = (_shaped(self.model, "predict", x, (self.spec.num_arms,)) for x in pair)
        return mean, width

    def size(self) -> jax.Array:
        """How large the terms of a mean can be, and so its rounding."""
        return magnitude(self.means)

    def widths(self) -> jax.Array:
        self.widths_read = True
        return self._widths

    def draws(self, key: jax.Array, count: int, inflation: Scalar) -> jax.Array:
        """(count, n)."""

        def draw(key: jax.Array) -> jax.Array:
            drawn = optional(self.model, "sample", self.state, self._dense, key, shape=shape)
            return self.means + inflation * (drawn - self.means)

        shape = self.means.shape
        return jax.vmap(draw)(jax.random.split(jax.random.fold_in(key, SAMPLE_STREAM), count))

    def covariance(self) -> jax.Array:
        """Σ: (d, d)."""
        return optional(self.model, "covariance", self.state, shape=(self.spec.dim,) * 2)

    def covariance_blocks(self) -> jax.Array:
        """Its diagonal blocks: (k, p, p)."""
        blocks = self.covariance().reshape((self.spec.groups, self.spec.group_dim) * 2)
        return jnp.moveaxis(jnp.diagonal(blocks, axis1=0, axis2=2), -1, 0)

    def covariances(self, chosen: jax.Array) -> jax.Array:
        """Of each arm's mean with that of the arm that `chosen` (n,) marks with a 1."""
        return matmul(self._dense, matmul(self.covariance(), matmul(chosen, self._dense)))

    def after(self, arm: jax.Array, reward: jax.Array) -> State:
        """The model's state once `arm` has paid `reward`."""
        return self.model.update(self.state, self.actions.features(arm, self.spec.groups), reward)
