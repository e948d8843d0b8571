"""What the generated problems share: θ, the noise, and arms that come and go."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit import random
from jaxbandit.core import limits
from jaxbandit.core.actions import Listed
from jaxbandit.core.checks import SCALE, SCALE_OR_ZERO, SIZE, Range, check_flag, finite_array
from jaxbandit.core.component import (
    Param,
    Scalar,
    added,
    added_value,
    altered,
    assign,
    data,
    expand,
    param,
)
from jaxbandit.core.spec import Spec, Truth
from jaxbandit.envs import motion
from jaxbandit.envs.noise import BERNOULLI, LOGISTIC, Noise, check_link, check_noise, noise_scale
from jaxbandit.envs.protocol import Environment, Round
from jaxbandit.errors import InputError
from jaxbandit.native.kernels import either, normal_rows

# Streams of a round's key. A subclass draws its actions from the ones below these.
_NOISE, _AVAILABILITY = 100, 101
_PLACES = 1  # a stream of θ's key
# Labels of the keys that a replication's own key gives.
_ARMS, _SWITCHES, _WALKS = range(3)


class _Keyed(NamedTuple):
    """The instance of a problem that draws more than θ for a whole replication."""

    theta: jax.Array  # (d,), in the first round
    key: jax.Array


class Linear(Environment):
    """Rewards ⟨θ, a⟩ + ε. It supplies θ, the noise, availability and delays.

    A subclass defines `sizes`, and either `draw_actions` or `fixed_actions`.

    The radii take the length of θ, before any drift, to be ‖theta‖ or √(d (theta_mean² +
    theta_var)), with `sparsity` in place of d if it is given.

    Attributes:
        theta: (d,), the same in every replication. By default, each draws its own from N(0, λI).
        prior_var: λ.
        theta_mean: the mean of each coordinate of a drawn θ. Policies still assume 0.
        theta_var: the variance of each, in place of λ. Policies still assume λ.
        noise: the kind of ε: "gaussian", "bounded", "heavy-tailed" or "bernoulli".
        noise_sd: σ, the standard deviation of ε. With Bernoulli rewards, only what policies assume.
        availability: the chance that an arm is available in a round. If none is, one is made so.
        redraw: if False, each replication keeps the actions that it draws for its first round.
        theta_drift: the SD of a normal step that each coordinate of θ takes after every round.
            Round t then costs about log₂ t draws for each, as rounds are drawn in any order.
        theta_switches: the rounds, counted from 1, in which θ is drawn afresh. Or a dict that has
            the new θ for each such round.
        link: with "logistic", an arm pays 1 with the chance sigmoid(⟨θ, a⟩), and 0 otherwise.
        sparsity: the number of coordinates of θ that are drawn, at random places. The rest are 0.
            A subclass that defines `sparsity` itself keeps its own meaning for it.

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
    redraw: bool = param(default=True, check=check_flag, kw_only=True)
    theta_drift: Param = param(default=None, check=SCALE_OR_ZERO, kw_only=True)
    theta_switches: Any = data(default=None, kw_only=True)
    link: Param = added(default=None, check=check_link, kw_only=True)
    sparsity: Param = added(default=None, check=SIZE, kw_only=True)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        own = vars(cls)  # version 0.1 had other names for the two methods
        if "_sizes" in own:
            cls.sizes = lambda self: Spec(**own["_sizes"](self))  # type: ignore[method-assign]
        if "_actions" in own:
            cls.draw_actions = own["_actions"]  # type: ignore[method-assign]
        if cls.init is not Linear.init:
            cls.init = _keeping_the_key(cls.init)  # type: ignore[method-assign]
            if (theirs := cls.true_theta) is not Linear.true_theta:
                cls.true_theta = lambda env, x, t: theirs(env, _theta(env, x, t), t)  # type: ignore[method-assign, assignment]
        built_in = cls.draw_actions.__module__.startswith("jaxbandit.")
        if "fixed_actions" in own and built_in and cls.draw_actions is not Linear.draw_actions:
            raise InputError(
                f"{cls.__name__} defines fixed_actions, but inherits a draw_actions that would be "
                "used in its place. Subclass Linear or FixedActions instead."
            )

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
        if self.theta_switches is not None:
            assign(self, theta_switches=motion.checked_switches(self.theta_switches))
        for env in expand(self):
            _check(env)

    @property
    def spec(self) -> Spec:
        sizes, (mean, variance) = self.sizes(), _theta_moments(self)
        count, kind = added_value(self, "sparsity") or sizes.dim, _noise(self)
        typical, linear = (count * (mean**2 + variance)) ** 0.5, not _is_logistic(self)
        switches, drift = self.theta_switches, self.theta_drift
        drawn = self.theta is None or isinstance(switches, np.ndarray)
        bound = max([*map(np.linalg.norm, _given_thetas(self)), *([typical] if drawn else [])])
        told = {"prior_var": self.prior_var, "noise_sd": self.noise_sd, "theta_bound": bound}
        normal = self.theta is None and kind == "gaussian"
        truth = Truth(
            theta_sd=variance**0.5 if drawn else 0.0,
            noise_scale=noise_scale(kind, self.noise_sd),
            linear=linear,
            moving=switches is not None or isinstance(drift, jax.Array) or bool(drift),
            centred_normal=normal and count == sizes.dim and mean == 0,
        )
        # A subclass that draws θ or the rewards itself is taken at its word.
        told |= {"truth": truth if _is_plain(self) else None}
        return dataclasses.replace(sizes, **told, isotropic=sizes.isotropic and self.redraw)

    def init(self, key: jax.Array) -> Any:
        """θ: (d,). With `redraw=False`, `theta_drift` or `theta_switches`, also the key."""
        theta = _drawn_theta(self, key) if self.theta is None else jnp.asarray(self.theta, float)
        return _Keyed(theta, key) if _needs_key(self) else theta

    def true_theta(self, instance: Any, t: jax.Array) -> jax.Array | None:
        # A subclass with its own `draw` may move θ, so it must say so itself.
        return _theta(self, instance, t) if type(self).draw is Linear.draw else None

    def draw(self, instance: Any, key: jax.Array, t: jax.Array) -> Round:
        drawn, noise = _draw(self, instance, key, t)
        return drawn._replace(rewards=noise.rewards(drawn.means))


def _keeping_the_key(init: Callable[..., Any]) -> Any:
    """A subclass's `init` returns θ alone, but arms that are drawn once need the key too."""

    @functools.wraps(init)
    def keyed(env: Linear, key: jax.Array) -> Any:
        return init(env, key) if env.redraw else _Keyed(init(altered(env, redraw=True), key), key)

    return keyed


def draw_apart(
    env: Environment, instance: Any, key: jax.Array, t: jax.Array
) -> tuple[Round, Noise | None]:
    """`env.draw`, with one `Noise` in place of n rewards wherever that is how they are made."""
    if isinstance(env, Linear) and type(env).draw is Linear.draw:
        return _draw(env, instance, key, t)
    return env.draw(instance, key, t), None


def _draw(env: Linear, instance: Any, key: jax.Array, t: jax.Array) -> tuple[Round, Noise]:
    """The round before its noise is added, and that noise."""
    occasion = (key, t) if env.redraw else (jax.random.fold_in(instance.key, _ARMS), jnp.int32(0))
    listed = Listed.checked(env.draw_actions(*occasion), env.sizes())
    theta = jnp.asarray(_theta(env, instance, t), float)
    size, available = listed.array.shape[-1], None
    means = listed.inner_by_kernel(theta.reshape(-1, size))
    means = jax.nn.sigmoid(means) if _is_logistic(env) else means
    if env.availability is not None:
        lots = random.uniform(key, means.shape, _AVAILABILITY)
        available = lots <= jnp.maximum(env.availability, lots.min())
    noise = Noise.drawn(_noise(env), env.noise_sd, key, _NOISE)
    return Round(listed.array, means, means, available), noise


def on_sphere(key: jax.Array, shape: tuple[int, ...], norm: Scalar) -> jax.Array:
    """Vectors along the last axis of `shape`, uniform on the sphere of radius `norm`."""

    def plain(key: jax.Array, norm: Scalar) -> jax.Array:
        normals = random.normal(key, shape)
        return normals * (norm / jnp.sqrt((normals * normals).sum(-1, keepdims=True)))

    def kernel(key: jax.Array, norm: Scalar) -> jax.Array:
        return normal_rows(key, 0, math.prod(shape[:-1]), shape[-1], norm).reshape(shape)

    return either(kernel, plain, key, norm)


def _theta(env: Linear, instance: Any, t: jax.Array) -> jax.Array:
    """θ in round `t`: (d,)."""
    if not isinstance(instance, _Keyed):
        return instance
    (theta, key), switches = instance, env.theta_switches
    count, steps = motion.stretch(switches, t)

    def own_key(label: int) -> jax.Array:
        return jax.random.fold_in(jax.random.fold_in(key, label), count)

    if isinstance(switches, dict):
        theta = jnp.stack([theta, *(jnp.asarray(x, float) for x in switches.values())])[count]
    elif switches is not None:
        theta = jnp.where(count > 0, _drawn_theta(env, own_key(_SWITCHES)), theta)
    if env.theta_drift is None:
        return theta
    return theta + env.theta_drift * motion.walk(own_key(_WALKS), steps, len(theta))


def _drawn_theta(env: Linear, key: jax.Array) -> jax.Array:
    mean, variance = _theta_moments(env)
    theta = mean + jnp.sqrt(variance) * random.normal(key, (env.sizes().dim,))
    if (count := added_value(env, "sparsity")) is None:
        return theta
    places = jax.lax.top_k(random.uniform(key, theta.shape, _PLACES), count)[1]
    return jnp.zeros_like(theta).at[places].set(theta[places])


def _is_logistic(env: Linear) -> bool:
    # A subclass that draws the rewards itself may have had a `link` before we did.
    link = env.link if type(env).draw is Linear.draw else added_value(env, "link")
    return isinstance(link, str) and link == LOGISTIC


def _noise(env: Linear) -> str:
    return BERNOULLI if _is_logistic(env) else env.noise


def _given_thetas(env: Linear) -> list[np.ndarray]:
    later = env.theta_switches.values() if isinstance(env.theta_switches, dict) else ()
    return [theta for theta in (env.theta, *later) if theta is not None]


def _is_plain(env: Linear) -> bool:
    return (type(env).init, type(env).draw) == (Linear.init, Linear.draw)


def _needs_key(env: Linear) -> bool:
    return not env.redraw or env.theta_drift is not None or env.theta_switches is not None


def _theta_moments(env: Linear) -> tuple[Param, Param]:
    """The mean and the variance of a coordinate of a drawn θ."""
    mean = 0.0 if env.theta_mean is None else env.theta_mean
    return mean, env.prior_var if env.theta_var is None else env.theta_var


def _check(env: Linear) -> None:
    """Refuse values that do not go together. No field of `env` is a sweep."""
    for theta in _given_thetas(env):
        if len(theta) != (dim := env.sizes().dim):
            name = "theta" if theta is env.theta else "A θ in theta_switches"
            raise InputError(f"{name} has {len(theta)} numbers, but the actions have {dim}.")
    moves = env.theta_drift is not None or env.theta_switches is not None
    if (moves and not _is_plain(env)) or not (env.redraw or type(env).draw is Linear.draw):
        raise InputError(
            f"{type(env).__name__} has its own init or draw, so theta_drift and theta_switches "
            "would not reach it, nor redraw its own draw. Leave them out."
        )
    if (env.availability is not None or _noise(env) == BERNOULLI) and env.sizes().continuous:
        raise InputError(
            "availability and Bernoulli rewards need a finite set of arms. Leave them out, or use "
            "FixedActions."
        )
    _check_sparsity(env)
    if _is_logistic(env) and env.noise not in ("gaussian", BERNOULLI):
        raise InputError("With link='logistic', rewards are 0 or 1. Leave out noise.")
    if env.noise != BERNOULLI or _is_logistic(env):
        return
    random_theta = (
        env.theta is None or env.theta_drift or isinstance(env.theta_switches, np.ndarray)
    )
    if random_theta or (fixed := env.fixed_actions()) is None:
        raise InputError(
            "Bernoulli rewards need means in [0, 1], so they need fixed arms and a given "
            "theta, as in KArmed(2, theta=[0.4, 0.6], noise='bernoulli'). It can switch to other "
            "given values, but cannot drift. link='logistic' has no such limits."
        )
    actions: Any = np.asarray(fixed, float)
    for theta in _given_thetas(env):
        blocks: Any = theta.reshape(-1, actions.shape[-1])
        _check_chances(Listed(actions).inner(blocks))


def _check_sparsity(env: Linear) -> None:
    if (count := added_value(env, "sparsity")) is None:
        return
    if count > (dim := env.sizes().dim):
        raise InputError(f"sparsity is {count}, but θ has only {dim} coordinates. Lower it.")
    if env.theta is not None or env.theta_drift is not None:
        raise InputError(
            "sparsity says how to draw θ. A given theta is not drawn, and theta_drift would move "
            "every coordinate. Leave out sparsity, or the other."
        )


def _check_chances(means: Any) -> None:
    # The slack lets through a mean that is 0 or 1 but for rounding.
    for arm in np.flatnonzero(abs(means - 0.5) > 0.5 + 1e-12):
        raise InputError(
            f"Bernoulli rewards need means in [0, 1], but arm {arm} has {means[arm]:.6g}. "
            "Change theta or the actions."
        )
