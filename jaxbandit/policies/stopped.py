"""Stopping any policy once a generalised likelihood-ratio test can name the best arm."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxbandit.core.actions import Listed
from jaxbandit.core.arrays import FEW_ARMS, cpu_barrier, rarely, take, times
from jaxbandit.core.checks import NON_NEGATIVE
from jaxbandit.core.component import Horizon, Param, Scalar, added, added_value, altered, param
from jaxbandit.core.spec import Spec
from jaxbandit.errors import InputError, shown, suggest
from jaxbandit.models.protocol import Limits, Model, State
from jaxbandit.policies import radii
from jaxbandit.policies.best_arm import DELTA, RIDGE, OnFixedArms, checked_spec, learnt, same_arms
from jaxbandit.policies.choice import favourite
from jaxbandit.policies.learning import model_of
from jaxbandit.policies.protocol import Decision, Policy, decision_of, started
from jaxbandit.policies.rule import Rule, RuleState, look, resolved
from jaxbandit.policies.schedule import RADIUS, is_within, one_number
from jaxbandit.policies.view import View, prediction_of

_THRESHOLDS = "proved", "heuristic"


def check_threshold(name: str, value: object) -> object:
    if not (callable(value) or (isinstance(value, str) and value in _THRESHOLDS)):
        hint = f"{suggest(value, _THRESHOLDS)} Or give a function of t and delta."
        raise InputError(f"Unknown {name} {shown(value)}. {hint}")
    return value


def tested(
    policy: "Stopped", ridge: RuleState, key: jax.Array, arms: Listed, rival: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Whether to stop, the arm that most stands in the way (−1 if none does), and the answer.

    While the last round's `rival` still stands in the way, many other arms need not be tried.
    """
    view = look(RIDGE, ridge, key, arms, None)[0]
    if view.spec.groups > 1 or view.spec.num_arms <= FEW_ARMS:
        return excess(policy, view, best_arm(view)).max() < 0, rival, best_arm(view)

    def in_full() -> tuple[jax.Array, jax.Array]:
        # From the root, or a fast path would keep each arm's variance for this alone.
        plain = ridge._replace(posterior=getattr(ridge.posterior, "gaussian", ridge.posterior))
        view = look(RIDGE, plain, key, arms, None)[0]
        most = excess(policy, view, best_arm(view))
        return (stop := most.max() < 0), jnp.where(stop, -1, most.argmax().astype(jnp.int32))

    beaten = (rival >= 0) & _is_beaten(policy, view, rival)
    stop, rival = rarely(beaten, in_full, lambda: (jnp.array(False), rival))
    return stop, rival, best_arm(view)


def best_arm(view: View) -> jax.Array:
    return favourite(view, view.mean).argmax().astype(jnp.int32)


def excess(policy: Any, view: View, answer: jax.Array) -> jax.Array:
    """(n,): the most by which each arm may beat `answer`, less ε; −∞ for it and its copies."""
    most = view.mean - view.mean[answer] + _radius(policy, view) * view.gap_width(answer)
    most -= tolerated(policy)
    arms = Listed(view.actions)
    group = jnp.arange(view.spec.groups, dtype="int32") == answer // arms.blocks.shape[1]
    copies = group[:, None] & (arms.blocks == arms.vector(answer)[None, None]).all(-1)
    return jnp.where(copies.ravel(), -jnp.inf, most)


def _is_beaten(policy: "Stopped", view: View, rival: jax.Array) -> jax.Array:
    """The test of one arm alone, with room for rounding. It costs O(n + d²)."""
    means, arms = prediction_of(view).means, Listed(view.actions)
    top = means.max()
    best = jnp.where(means == top, jnp.arange(len(means), dtype=means.dtype), 0).max()
    gap = arms.vector(cpu_barrier(best).astype(jnp.int32)) - arms.vector(rival)
    width = jnp.linalg.norm(times(prediction_of(view).state.root[0].T, gap))
    beaten = top - take(means, rival) + tolerated(policy) >= 0.999 * _radius(policy, view) * width
    if added_value(policy, "epsilon") is None:
        return beaten
    return beaten | ((view.mean == view.mean.max()).sum() > 1)  # then `best` may not be the answer


def tolerated(policy: Policy) -> Scalar:
    """ε: how far below the best arm the policy's answer may be."""
    epsilon = added_value(policy, "epsilon") if isinstance(policy, OnFixedArms) else None
    return 0.0 if epsilon is None else epsilon


def unless_faulty(policy: Any, ridge: RuleState, arm: jax.Array) -> jax.Array:
    """`arm`, or −1 if a user's threshold is no number >= 0, with which a run would never stop."""
    if not callable(policy.threshold):
        return arm
    return jnp.where(is_within(_threshold(policy, ridge.observations), RADIUS), arm, -1)


def _threshold(policy: Any, observations: jax.Array) -> jax.Array:
    """β, unless it is the proved one."""
    t = jnp.maximum(observations, 1).astype(float)
    if callable(policy.threshold):
        return one_number("threshold(t, delta)", policy.threshold, t, policy.delta)
    return jnp.log((1 + jnp.log(t)) / policy.delta)


def _radius(policy: Any, view: View) -> jax.Array:
    """√(2β)."""
    if policy.threshold != "proved":
        return jnp.sqrt(2 * _threshold(policy, view.round - 1))
    information = prediction_of(view).state.information
    return radii.from_data(radii.MIXTURE, view.spec, policy.delta, lambda: information)


class StoppedState(NamedTuple):
    inner: State
    ridge: RuleState  # the test's own, whatever model the inner policy has


class Stopped(OnFixedArms):
    """Plays `inner` until the arm â with the highest ridge estimate is surely the best.

    It stops once ⟨θ̂, â − a⟩²/2‖â − a‖²_Σ > β for every other arm a, with the environment's λ and σ.
    The proof needs ‖θ‖ ≤ the `Spec`'s `theta_bound`. In your own loop, arms that change are
    refused; under `jit`, it then never stops.

    Args:
        inner: any policy. Whether it would stop by itself is ignored. It must keep exploring:
            plain Thompson sampling may never stop.
        delta: δ, the chance of a wrong answer that is allowed.
        threshold: β. "proved" is half the square of the radius "mixture:δ". "heuristic" is
            log((1 + log t)/δ) after t rewards, which stops sooner and has no proof. A function
            of t and δ gives a β of your own.
        epsilon: ε. An arm whose mean is within it of the best will do, and counts as correct. The
            gaps in the test are then ⟨θ̂, â − a⟩ + ε, so equally good arms do not run for ever.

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
    epsilon: Param = added(default=None, check=NON_NEGATIVE, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.inner, Policy):
            raise InputError(f"inner must be one policy, such as OFUL(); got {shown(self.inner)}.")

    def init(self, spec: Spec, horizon: Horizon, key: jax.Array | None = None) -> StoppedState:
        ridge = RIDGE.init(checked_spec(self, spec), horizon)
        return StoppedState(started(self.inner, spec, horizon, key), ridge)

    def select(
        self,
        state: StoppedState,
        key: jax.Array,
        actions: jax.Array,
        available: jax.Array | None = None,
    ) -> Decision:
        arms, same = same_arms(self, actions, available, state.ridge.spec)
        view = look(RIDGE, state.ridge, key, arms, None)[0]
        stop = excess(self, view, answer := best_arm(view)).max() < 0
        chosen = self.inner.select(state.inner, key, actions, None)
        if isinstance(self.inner, Rule):
            chosen = Decision(chosen, None, self.inner.probabilities(state.inner, key, actions))
        own = decision_of(chosen, state.inner, state.ridge.spec.num_arms)
        own = own._replace(arm=unless_faulty(self, state.ridge, own.arm))
        return own._replace(state=state._replace(inner=own.state), stop=stop & same, answer=answer)

    def update(
        self, state: StoppedState, arm: jax.Array, action: jax.Array, reward: jax.Array
    ) -> StoppedState:
        seen = arm, action, reward
        return StoppedState(self.inner.update(state.inner, *seen), learnt(state.ridge, *seen))

    def _jb_resolved(self, spec: Spec, horizon: Scalar) -> Self:
        own = super()._jb_resolved(spec, horizon)
        return altered(own, inner=resolved(self.inner, spec, horizon))


def player_of(policy: Policy) -> Policy:
    """The policy that chooses the arms. The loop plays the one inside `Stopped`, and tests it.

    A subclass with methods of its own is played through those.
    """
    if not isinstance(policy, Stopped):
        return policy
    methods = "init", "select", "update"
    plain = all(getattr(type(policy), name) is getattr(Stopped, name) for name in methods)
    return policy.inner if plain else policy


def model_within(policy: Policy) -> Model | None:
    """The model of a rule, which may be inside `Stopped`."""
    if isinstance(policy, Stopped):
        return model_within(policy.inner)
    return model_of(policy) if isinstance(policy, Rule) else None


def limits_of(policy: Policy) -> Limits:
    return (model_within(policy) or Model)._jb_limits  # noqa: SLF001
