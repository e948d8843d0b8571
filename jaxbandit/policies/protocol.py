"""The protocol that every policy follows."""

import inspect
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxbandit.core.actions import Listed
from jaxbandit.core.component import Component, Horizon, Scalar, altered
from jaxbandit.core.spec import Spec
from jaxbandit.errors import InputError, NotApplicableError, shown
from jaxbandit.models.protocol import State


class Decision(NamedTuple):
    """What `Policy.select` can return in place of an arm, to say more.

    Attributes:
        arm: the index of the arm to play.
        state: the state to go on from. None keeps the old one. It takes effect even if the reward
            is late, or a log rejects the event.
        probabilities: (n,), the chance that each arm had. The metric "probability" reads it, and
            is NaN if they do not add up to 1.
        stop: if true, the run ends at once, and `arm` is not played. It can be a traced boolean.
        answer: the arm that the policy now believes best. With a `stop`, it defaults to `arm`.
    """

    arm: Any
    state: State = None
    probabilities: Any = None
    stop: Any = False
    answer: Any = None


class Policy(Component):
    """A frozen pytree of parameters, with three pure functions over a state pytree.

    Subclass it for a policy that keeps a state of its own. One that ranks arms by their means and
    widths is shorter as a `Rule`, with a `Model` if it learns in another way.
    """

    def init(self, spec: Spec, horizon: Horizon) -> State:
        """The state before the first round. `horizon` can size an array.

        A third argument, `key`, gets a random key of the replication's, unless it has a default.
        """
        raise NotImplementedError(f"{type(self).__name__} must define init(spec, horizon).")

    def select(
        self, state: State, key: jax.Array, actions: jax.Array, available: jax.Array | None = None
    ) -> jax.Array | Decision:
        """The index of the arm to play, or a `Decision`; −1 if no choice can be made.

        Args:
            state: from `init` or `update`.
            key: this round's random key.
            actions: (n, d) if dense, (k, m, p) if grouped, or (p,) for a context shared by k arms.
            available: (n,) booleans. None stands for all arms.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define select(state, key, actions, available)."
        )

    def update(self, state: State, arm: jax.Array, action: jax.Array, reward: jax.Array) -> State:
        """The state after `arm`, whose vector is `action` (d,), or (p,) if grouped, has paid."""
        raise NotImplementedError(
            f"{type(self).__name__} must define update(state, arm, action, reward)."
        )

    def probabilities(
        self, state: State, key: jax.Array, actions: jax.Array, available: jax.Array | None = None
    ) -> jax.Array:
        """(n,): the chance of each arm in the `select` that has the same arguments.

        A rule with no formula for it, such as TS, gives each arm's share of 256 choices.
        """
        chosen = self.select(state, key, actions, available)
        if not isinstance(chosen, Decision) or chosen.probabilities is None:
            raise NotApplicableError(
                f"{type(self).__name__} does not tell its probabilities. Have its select return "
                "jb.Decision(arm, probabilities=...)."
            )
        return jnp.asarray(chosen.probabilities, float)

    def _jb_resolved(self, spec: Spec, horizon: Scalar) -> Self:
        """With a number for each parameter that `spec` and `horizon` determine."""
        return self


def key_names(policy: Policy) -> list[str]:
    """The argument by which the policy's `init` asks for a key, if it does."""
    others = list(inspect.signature(policy.init).parameters.values())[2:]
    # An older policy may have an argument with a default, and must go on getting that.
    ours = getattr(policy.init, "__module__", "").startswith("jaxbandit.")
    named = (x for x in others if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD))
    return [x.name for x in named if ours or x.default is x.empty][:1]


def first_state(
    policy: Policy, spec: Spec, horizon: Any, key: jax.Array, fixed: Listed | None = None
) -> State:
    """`started`, for a `spec` that tells of the arms: `fixed` has them if they never change."""
    fixed_or_false = False if fixed is None or spec.continuous else fixed
    return started(policy, altered(spec, _fixed=fixed_or_false), horizon, key)


def started(policy: Policy, spec: Spec, horizon: Horizon, key: jax.Array | None) -> State:
    """`policy.init`, with the key if it asks for one."""
    state = policy.init(spec, horizon, **dict.fromkeys(key_names(policy), key))
    for path, leaf in jax.tree.leaves_with_path(state):
        if callable(leaf) or isinstance(leaf, str):
            owner = getattr(policy, "model", None) or policy
            raise InputError(
                f"The state of {type(owner).__name__} has {shown(leaf)} at "
                f"{jax.tree_util.keystr(path)}. Keep only arrays in it, and the rest in a field."
            )
    return jax.tree.map(jnp.asarray, state)


def decision_of(chosen: jax.Array | Decision, state: State, num_arms: int) -> Decision:
    """What `select` has returned for `state`, checked. `stop` is False if it can never be true."""
    arm, after, chances, stop, answer = chosen if isinstance(chosen, Decision) else Decision(chosen)
    if isinstance(arm, tuple | None) or jnp.shape(arm):
        raise InputError(
            f"select must return the index of one arm, or jb.Decision(arm, state); got "
            f"{shown(chosen)}."
        )
    parts = ("probabilities", chances, (num_arms,)), ("stop", stop, ()), ("answer", answer, ())
    for name, part, shape in parts:
        if part is not None and (found := jnp.asarray(part).shape) != shape:
            raise InputError(f"A Decision's {name} must have shape {shape}; got shape {found}.")
    stop = False if stop is False or stop is None else jnp.asarray(stop, bool)
    arm = _index(arm)
    answer = arm if answer is None and stop is not False else answer
    if answer is not None:  # one that is no arm makes the choice faulty, which the host reports
        answer = _index(answer)
        faulty = (answer >= num_arms) | (stop & (answer < 0))
        arm, stop = jnp.where(faulty, -1, arm), stop if stop is False else stop & ~faulty
    if chances is not None:
        chances = jnp.asarray(chances, float)
        possible = (chances.min() >= 0) & (abs(chances.sum() - 1) < 1e-3)
        chances = jnp.where(possible, chances, jnp.nan)
    return Decision(arm, state if after is None else after, chances, stop, answer)


def _index(given: jax.typing.ArrayLike) -> jax.Array:
    arm = jnp.asarray(given)
    arm = jnp.nan_to_num(arm, nan=-1) if jnp.issubdtype(arm.dtype, jnp.floating) else arm
    return arm.astype(jnp.int32)
