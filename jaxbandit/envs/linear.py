"""What the generated problems share: θ, the noise, and arms that come and go."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit import random
from jaxbandit.actions.listed import Listed
from jaxbandit.base import limits
from jaxbandit.base.checks import SCALE, SCALE_OR_ZERO, Range, finite_array
from jaxbandit.base.component import Param, Scalar, assign, data, expand, param
from jaxbandit.base.spec import Spec, Truth
from jaxbandit.envs.noise import BERNOULLI, Noise, check_noise, noise_scale
from jaxbandit.envs.protocol import Environment, Round
from jaxbandit.errors import InputError

# Streams of a round's key. A subclass draws its actions from the ones below these.
_NOISE, _AVAILABILITY = 100, 101


class Linear(Environment):
    """Rewards ⟨θ, a⟩ + ε. It supplies θ, the noise, availability and delays.

    A subclass defines `sizes`, and either `draw_actions` or `fixed_actions`.

    Attributes:
        theta: (d,), the same in every replication. By default, each draws its own from N(0, λI).
        prior_var: λ.
        theta_mean: the mean of each coordinate of a drawn θ. Policies still assume 0.
        theta_var: the variance of each, in place of λ. Policies still assume λ.
        noise: the kind of ε: "gaussian", "bounded", "heavy-tailed" or "bernoulli".
        noise_sd: σ, the standard deviation of ε. With Bernoulli rewards, only what policies assume.
        availability: the chance that an arm is available in a round. If none is, one is made so.

    Example:
        >>> import jaxbandit as jb
        >>> class Cube(jb.envs.Linear):
        ...     dim: int = 3
        ...     def sizes(self):
        ...         return jb.envs.Spec(num_arms=5, dim=self.dim, norm=self.dim**0.5)
        ...     def draw_actions(self, key, t):
        ...         return 2 * jb.random.uniform(key, (5, self.dim)) - 1
        >>> jb.simulate(Cube(noise_sd=0.5, delay=2), jb.Greedy(), horizon=20).complete
        True
    """

    theta: Any = data(default=None, kw_only=True)
    prior_var: Param = param(default=1.0, check=SCALE, kw_only=True)
    theta_mean: Param = param(default=None, check=Range(limit=limits.SCALE), kw_only=True)
    theta_var: Param = param(default=None, check=SCALE_OR_ZERO, kw_only=True)
    noise: Param = param(default="gaussian", check=check_noise, kw_only=True)
    noise_sd: Param = param(default=1.0, check=SCALE_OR_ZERO, kw_only=True)
    availability: Param = param(default=None, check=Range(0, 1, strict=True), kw_only=True)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        own = vars(cls)  # version 0.1 had other names for the two methods
        if "_sizes" in own:
            cls.sizes = lambda self: Spec(**own["_sizes"](self))  # type: ignore[method-assign]
        if "_actions" in own:
            cls.draw_actions = own["_actions"]  # type: ignore[method-assign]

    def sizes(self) -> Spec:
        """The `Spec` of the actions. Its λ, σ and bound on ‖θ‖ are filled in from the fields."""
        raise InputError(f"{type(self).__name__} must define sizes(self), which returns a Spec.")

    def draw_actions(self, key: jax.Array, t: jax.Array) -> jax.Array:
        """The actions of round `t`, in one of the layouts of `Round`. Use streams below 100."""
        if (fixed := self.fixed_actions()) is None:
            raise InputError(
                f"{type(self).__name__} must define draw_actions(self, key, t), or "
                "fixed_actions(self)."
            )
        return jnp.asarray(fixed, float)

    def fixed_actions(self) -> Any:
        """The actions, as an array or nested lists, if they are the same in every round."""
        return None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.theta is not None:
            if self.theta_mean is not None or self.theta_var is not None:
                raise InputError(
                    "theta fixes θ, and theta_mean and theta_var say how to draw it. Give either."
                )
            assign(self, theta=finite_array("theta", self.theta, "d"))
        for env in expand(self):
            _check(env)

    @property
    def spec(self) -> Spec:
        sizes, (mean, variance) = self.sizes(), _theta_moments(self)
        typical = (sizes.dim * (mean**2 + variance)) ** 0.5
        bound = typical if self.theta is None else np.linalg.norm(self.theta)
        told = {"prior_var": self.prior_var, "noise_sd": self.noise_sd, "theta_bound": bound}
        drawn = self.theta is None
        truth = Truth(
            theta_sd=variance**0.5 if drawn else 0.0,
            noise_scale=noise_scale(self.noise, self.noise_sd),
            centred_normal=drawn and self.noise == "gaussian" and mean == 0,
        )
        # A subclass that draws θ or the rewards itself is taken at its word.
        plain = (type(self).init, type(self).draw) == (Linear.init, Linear.draw)
        return dataclasses.replace(sizes, **told, truth=truth if plain else None)

    def init(self, key: jax.Array) -> jax.Array:
        """θ: (d,)."""
        if self.theta is not None:
            return jnp.asarray(self.theta, float)
        mean, variance = _theta_moments(self)
        return mean + jnp.sqrt(variance) * random.normal(key, (self.sizes().dim,))

    def true_theta(self, instance: jax.Array, t: jax.Array) -> jax.Array | None:
        # A subclass with its own `draw` may move θ, so it must say so itself.
        return instance if type(self).draw is Linear.draw else None

    def draw(self, instance: jax.Array, key: jax.Array, t: jax.Array) -> Round:
        drawn, noise = _draw(self, instance, key, t)
        return drawn._replace(rewards=noise.rewards(drawn.means))


def draw_apart(
    env: Environment, instance: Any, key: jax.Array, t: jax.Array
) -> tuple[Round, Noise | None]:
    """`env.draw`, with one `Noise` in place of n rewards wherever that is how they are made."""
    if isinstance(env, Linear) and type(env).draw is Linear.draw:
        return _draw(env, instance, key, t)
    return env.draw(instance, key, t), None


def _draw(env: Linear, theta: jax.Array, key: jax.Array, t: jax.Array) -> tuple[Round, Noise]:
    """The round before its noise is added, and that noise."""
    listed = Listed.checked(env.draw_actions(key, t), env.sizes())
    means, available = listed.inner(theta.reshape(-1, listed.array.shape[-1])), None
    if env.availability is not None:
        lots = random.uniform(key, means.shape, _AVAILABILITY)
        available = lots <= jnp.maximum(env.availability, lots.min())
    noise = Noise.drawn(env.noise, env.noise_sd, key, _NOISE)
    return Round(listed.array, means, means, available), noise


def on_sphere(key: jax.Array, shape: tuple[int, ...], norm: Scalar) -> jax.Array:
    """Vectors along the last axis of `shape`, uniform on the sphere of radius `norm`."""
    normals = random.normal(key, shape)
    return normals * (norm / jnp.sqrt((normals * normals).sum(-1, keepdims=True)))


def _theta_moments(env: Linear) -> tuple[Param, Param]:
    """The mean and the variance of a coordinate of a drawn θ."""
    mean = 0.0 if env.theta_mean is None else env.theta_mean
    return mean, env.prior_var if env.theta_var is None else env.theta_var


def _check(env: Linear) -> None:
    """Refuse values that do not go together. No field of `env` is a sweep."""
    if env.theta is not None and len(env.theta) != (dim := env.sizes().dim):
        raise InputError(f"theta has {len(env.theta)} numbers, but the actions have {dim}.")
    if env.noise != BERNOULLI:
        return
    if env.theta is None or (fixed := env.fixed_actions()) is None:
        raise InputError(
            "Bernoulli rewards need means in [0, 1], so they need fixed arms and a given "
            "theta, as in KArmed(2, theta=[0.4, 0.6], noise='bernoulli')."
        )
    actions: Any = np.asarray(fixed, float)
    means = Listed(actions).inner(env.theta.reshape(-1, actions.shape[-1]))
    # The slack lets through a mean that is 0 or 1 but for rounding.
    for arm in np.flatnonzero(abs(means - 0.5) > 0.5 + 1e-12):
        raise InputError(
            f"Bernoulli rewards need means in [0, 1], but arm {arm} has {means[arm]:.6g}. "
            "Change theta or the actions."
        )
