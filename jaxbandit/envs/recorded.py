"""A problem given round by round as arrays."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.core.actions import Listed
from jaxbandit.core.checks import SCALE, SCALE_OR_ZERO, finite_array
from jaxbandit.core.component import Param, assign, data, param
from jaxbandit.core.spec import Spec, Truth, typical
from jaxbandit.envs.protocol import Environment, Round
from jaxbandit.errors import InputError


class Recorded(Environment):
    """The same rounds in every replication; only the policies' own draws differ.

    The horizon defaults to T.

    Args:
        actions: (T, n, d).
        theta: (d,).
        noise: (T,), added to the chosen arm's mean reward as it is.
        available: (T, n) booleans. Left out, every arm always is.
        prior_var: the λ that policies are told.
        noise_sd: the σ that policies are told.
    """

    actions: Any = data()
    theta: Any = data()
    noise: Any = data()
    available: Any = data(default=None)
    prior_var: Param = param(default=1.0, check=SCALE, kw_only=True)
    noise_sd: Param = param(default=1.0, check=SCALE_OR_ZERO, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(
            self,
            actions=finite_array("actions", self.actions, "round", "arm", "coordinate"),
            theta=finite_array("theta", self.theta, "coordinate"),
            noise=finite_array("noise", self.noise, "round"),
        )
        rounds, arms, dim = self.actions.shape
        shapes: dict[str, tuple[int, ...]] = {"theta": (dim,), "noise": (rounds,)}
        if self.available is not None:
            assign(self, available=finite_array("available", self.available, "round", "arm") != 0)
            shapes["available"] = (rounds, arms)
        for name, shape in shapes.items():
            if getattr(self, name).shape != shape:
                raise InputError(
                    f"{name} has shape {getattr(self, name).shape}, but actions of shape "
                    f"{self.actions.shape} need {shape}."
                )
        if self.available is not None and not self.available.any(1).all():
            raise InputError(
                f"available[{self.available.any(1).argmin()}] has no arm. Make one available, "
                "or drop the round."
            )

    @property
    def spec(self) -> Spec:
        _, arms, dim = self.actions.shape
        squares = np.einsum("tnd,tnd->tn", self.actions, self.actions)
        return Spec(
            arms,
            dim,
            np.sqrt(squares.max()),
            prior_var=self.prior_var,
            noise_sd=self.noise_sd,
            theta_bound=np.linalg.norm(self.theta),
            typical_norm=typical(squares if self.available is None else squares[self.available]),
            truth=Truth(noise_scale=self._noise_scale()),
        )

    def _noise_scale(self) -> float:
        """`noise_sd`, unless the noise is too large or too one-sided to have come from it."""
        rounds = len(self.noise)
        if isinstance(self.noise_sd, float) and isinstance(self.noise, np.ndarray):
            spread = np.sqrt(np.mean(self.noise**2)) / (1 + 4 / np.sqrt(rounds))
            drift = abs(self.noise.sum()) / (5 * np.sqrt(rounds))
            return float(max(self.noise_sd, spread, drift, abs(self.noise).max() / 7))
        return self.noise_sd

    @property
    def max_horizon(self) -> int:
        return len(self.actions)

    def init(self, key: jax.Array) -> jax.Array:
        """θ: (d,)."""
        return jnp.asarray(self.theta, float)

    def true_theta(self, instance: jax.Array, t: jax.Array) -> jax.Array:
        return instance

    def draw(self, instance: jax.Array, key: jax.Array, t: jax.Array) -> Round:
        actions = jnp.asarray(self.actions, float)[t]
        means = Listed(actions).inner(instance[None])
        available = None if self.available is None else jnp.asarray(self.available)[t]
        return Round(actions, means, means + jnp.asarray(self.noise, float)[t], available)
