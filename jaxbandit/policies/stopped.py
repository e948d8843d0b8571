"""Stopping any policy once a generalised likelihood-ratio test can name the best arm."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxbandit.base.component import Param, altered, param
from jaxbandit.base.spec import Spec
from jaxbandit.errors import InputError, shown, suggest
from jaxbandit.models.protocol import Forecast
from jaxbandit.policies import radii
from jaxbandit.policies.best_arm import DELTA, RIDGE, OnFixedArms, checked_spec, learnt, same_arms
from jaxbandit.policies.choice import favourite
from jaxbandit.policies.probability import probabilities
from jaxbandit.policies.protocol import Decision, Policy, decision_of, started
from jaxbandit.policies.rule import Rule, RuleState, look, resolved, selected

_THRESHOLDS = "proved", "heuristic"


def check_threshold(name: str, value: Any) -> str:
    if not (isinstance(value, str) and value in _THRESHOLDS):
        raise InputError(f"Unknown {name} {shown(value)}. {suggest(value, _THRESHOLDS)}")
    return value


class Verdict(NamedTuple):
    """The test, for the arm â with the highest mean."""

    answer: jax.Array  # (): â
    # (n,): the most by which each arm may beat â; −∞ for â and its copies.
    doubts: jax.Array
    stop: jax.Array
    forecast: Forecast

    @classmethod
    def of(
        cls, policy: Any, ridge: RuleState, key: jax.Array, actions: Any, available: Any
    ) -> Self:
        arms, same = same_arms(policy, actions, available, ridge.spec)
        view, forecast = look(RIDGE, ridge, key, arms, None)
        answer = favourite(view, view.mean).argmax().astype(jnp.int32)
        if policy.threshold == "heuristic":
            rounds = jnp.maximum(ridge.observations, 1).astype(float)
            radius = jnp.sqrt(2 * jnp.log((1 + jnp.log(rounds)) / policy.delta))
        else:
            information = ridge.posterior.information
            radius = radii.from_data(radii.MIXTURE, ridge.spec, policy.delta, lambda: information)
        doubts = view.mean - view.mean[answer] + radius * view.gap_width(answer)
        group = jnp.arange(ridge.spec.groups, dtype="int32") == answer // arms.blocks.shape[1]
        copies = group[:, None] & (arms.blocks == arms.vector(answer)[None, None]).all(-1)
        doubts = jnp.where(copies.ravel(), -jnp.inf, doubts)
        return cls(answer, doubts, (doubts.max() < 0) & same, forecast)


class StoppedState(NamedTuple):
    inner: Any
    ridge: RuleState  # the test's own, whatever model the inner policy has


class Stopped(OnFixedArms):
    """Plays `inner` until the arm â with the highest ridge estimate is surely the best.

    It stops once ⟨θ̂, â − a⟩²/2‖â − a‖²_Σ > β for every other arm a, with the environment's λ and σ.
    The proof needs ‖θ‖ ≤ the `Spec`'s `theta_bound`. In your own loop, arms that change are
    refused; under `jit`, it then never stops.

    Args:
        inner: any policy. Whether it would stop by itself is ignored.
        delta: δ, the chance of a wrong answer that is allowed.
        threshold: β. "proved" is half the square of the radius "mixture:δ". "heuristic" is
            log((1 + log t)/δ) after t rewards, which stops sooner and has no proof.

    Example:
        >>> import jaxbandit as jb
        >>> policy = jb.Stopped(jb.SievedGreedy(0.9, radius=8.0))
        >>> run = jb.rollout(jb.envs.KArmed(3, theta=[0, 3, 1]), policy, horizon=1000)
        >>> int(run.answer), bool(run.stopping_time < 1000)
        (1, True)
    """

    inner: Policy
    delta: Param = param(default=0.05, check=DELTA)
    threshold: Param = param(default="proved", check=check_threshold)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.inner, Policy):
            raise InputError(f"inner must be one policy, such as OFUL(); got {shown(self.inner)}.")

    def init(self, spec: Spec, horizon: Any, key: jax.Array | None = None) -> StoppedState:
        ridge = RIDGE.init(checked_spec(self, spec), horizon)
        return StoppedState(started(self.inner, spec, horizon, key), ridge)

    def select(
        self, state: StoppedState, key: jax.Array, actions: jax.Array, available: Any = None
    ) -> Decision:
        answer, doubts, stop, _ = Verdict.of(self, state.ridge, key, actions, available)
        if isinstance(inner := self.inner, Rule):
            inner = resolved(inner, state.inner.spec, state.inner.horizon)
            choice = selected(inner, state.inner, key, actions, None)
            own = Decision(choice.arm, state.inner, probabilities(inner, choice))
        else:
            own = decision_of(
                inner.select(state.inner, key, actions, None), state.inner, len(doubts)
            )
        after = state._replace(inner=own.state)
        return own._replace(state=after, stop=stop, answer=answer)

    def update(
        self, state: StoppedState, arm: jax.Array, action: jax.Array, reward: jax.Array
    ) -> StoppedState:
        seen = arm, action, reward
        return StoppedState(self.inner.update(state.inner, *seen), learnt(state.ridge, *seen))

    def _jb_resolved(self, spec: Spec, horizon: Any) -> Self:
        own = super()._jb_resolved(spec, horizon)
        return altered(own, inner=resolved(self.inner, spec, horizon))

    def _jb_within(self, state: Any) -> tuple[Policy, Any]:
        return self.inner._jb_within(state and state.inner)  # noqa: SLF001
