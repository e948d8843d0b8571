"""The protocol that every environment follows."""

from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbandit.core import limits
from jaxbandit.core.checks import HORIZON, Range
from jaxbandit.core.component import Component, altered, count, param
from jaxbandit.core.spec import Spec
from jaxbandit.errors import InputError


class Round(NamedTuple):
    """One round, drawn before any policy chooses, so that one draw serves them all.

    Attributes:
        actions: (n, d) if dense, (k, m, p) if grouped, or (p,) for a context shared by k arms.
        means: (n,), each arm's mean reward. Regret is measured with these.
        rewards: (n,), what each arm would pay.
        available: (n,) booleans. None stands for all arms.
        revealed: (n,) booleans: whether choosing the arm shows its reward. Only a replayed log
            sets it.
    """

    actions: Any
    means: jax.Array
    rewards: jax.Array
    available: jax.Array | None = None
    revealed: jax.Array | None = None


class Environment(Component):
    """A frozen pytree that draws rounds. A subclass defines `spec`, `init` and `draw`.

    Rounds do not depend on what was played. Fields annotated `int` are sizes; fields annotated
    `float` are traced. A list given for either is a sweep.

    Attributes:
        delay: the reward of round t can first be used in round t + 1 + delay.
        batch: the policy learns only after every `batch` rounds, from all that has arrived.
    """

    delay: int = param(default=0, check=Range(0, whole=True, limit=limits.ROUNDS), kw_only=True)
    batch: int = param(default=1, check=Range(1, whole=True, limit=limits.ROUNDS), kw_only=True)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if isinstance(own := vars(cls).get("spec"), property | cached_property | Spec):
            cls.spec = property(partial(_completed, own), doc="What policies are told.")  # type: ignore

    @property
    def spec(self) -> Spec:
        """What policies are told."""
        raise NotImplementedError(f"{type(self).__name__} must define the property spec.")

    @property
    def default_horizon(self) -> int:
        """The rounds to run when no horizon is given."""
        return self.max_horizon or 10_000

    @property
    def max_horizon(self) -> int | None:
        """The most rounds that can be drawn, if there is a limit."""
        return None

    def init(self, key: jax.Array) -> Any:
        """What stays fixed within one replication, such as θ."""
        raise NotImplementedError(f"{type(self).__name__} must define init(key).")

    def draw(self, instance: Any, key: jax.Array, t: jax.Array) -> Round:
        """Round `t`, counted from 0, of the replication that `init` gave `instance` for."""
        raise NotImplementedError(f"{type(self).__name__} must define draw(instance, key, t).")

    def true_theta(self, instance: Any, t: jax.Array) -> jax.Array | None:
        """θ in round `t`, (d,), for the metrics that read it. None if there is no such θ."""
        return None


def checked_horizon(name: str, env: Environment, horizon: Any) -> int:
    rounds: int = HORIZON("horizon", horizon)
    if env.max_horizon is not None and rounds > env.max_horizon:
        raise InputError(
            f"horizon is {rounds}, but {name} ends after {env.max_horizon} rounds. "
            f"Use a horizon of at most {env.max_horizon}."
        )
    return rounds


def _completed(own: Any, env: Environment) -> Spec:
    """A subclass's `spec`, in any of its forms, which also says how late its feedback is."""
    try:
        spec = own if isinstance(own, Spec) else (getattr(own, "fget", None) or own.func)(env)
    except TypeError:
        if count(env) == 1:
            raise
        raise InputError(
            "spec describes one problem, and this environment is a sweep. Give it one value for "
            "each parameter."
        ) from None
    lag = int(np.max(env.delay) + np.max(env.batch)) - 1
    return altered(spec, lag=lag) if lag and isinstance(spec, Spec) else spec
