"""When a policy gets its rewards: at once, after a delay, or in batches."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxbandit.base.arrays import where
from jaxbandit.base.indexing import put
from jaxbandit.engine.lanes import InLanes
from jaxbandit.envs.protocol import Environment
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.rule import Rule


class Observation(NamedTuple):
    """The arguments of `Policy.update`, and whether there is anything to learn."""

    arm: jax.Array
    action: jax.Array  # (p,)
    reward: jax.Array
    seen: jax.Array | None  # None: always


class Learner(NamedTuple):
    """A policy's state, and what has not reached it yet."""

    acting: Any  # the state that chooses
    pending: Any  # a rule's, with batches: it has all arrivals, and acts from the next batch on
    queue: Observation | None  # the last rounds, as a ring


class Feedback(NamedTuple):
    """Round t's reward arrives after round t + delay, and is used from the next batch on."""

    delay: int = 0
    batch: int = 1
    # Whether a batch waits in the queue. A rule learns into a second state instead, which stays
    # small however long the batch. Any other policy may change its state when it chooses.
    queued: bool = False

    @classmethod
    def of(cls, env: Environment, policy: Policy, horizon: int) -> Self:
        batch = min(env.batch, horizon + 1)
        return cls(min(env.delay, horizon), batch, batch > 1 and not isinstance(policy, Rule))

    @property
    def slots(self) -> int:
        return self.delay + self.batch * self.queued

    @property
    def states(self) -> int:
        return 2 if self.batch > 1 and not self.queued else 1

    def start(self, state: Any, size: int) -> Learner:
        """The learner before any round, for actions of `size` numbers."""
        pending = state if self.states > 1 else None
        if not self.slots:
            return Learner(state, pending, None)
        zeros, actions = jnp.zeros(self.slots), jnp.zeros((self.slots, size))
        return Learner(
            state, pending, Observation(zeros.astype("int32"), actions, zeros, zeros > 0)
        )

    def deliver(self, policy: Policy, learner: Learner, new: Observation, t: jax.Array) -> Learner:
        """The learner after round `t`, counted from 0."""

        def learnt(state: Any, new: Observation) -> Any:
            if new.seen is None:
                return policy.update(state, *new[:3])
            if not isinstance(getattr(state, "posterior", None), InLanes):
                return where(new.seen, policy.update(state, *new[:3]), state)
            # Runs share that array of roots, so none can choose its old one. But 0 teaches nothing.
            shown = (jnp.where(new.seen, x, 0) for x in (new.action, new.reward))
            count = state.observations + new.seen.astype(jnp.int32)
            return policy.update(state, new.arm, *shown)._replace(observations=count)

        def row(queue: Any, t: jax.Array) -> Observation:
            return jax.tree.map(lambda ring: ring[t % self.slots], queue)

        acting, pending, queue = learner
        if queue is not None:
            own = new._replace(seen=jnp.array(True) if new.seen is None else new.seen)
            new, queue = (
                row(queue, t),
                jax.tree.map(lambda x, y: put(x, t % self.slots, y), queue, own),
            )
        if self.queued:
            first, last = (usable(x, self.delay, self.batch) for x in (t, t + 1))
            acting = jax.lax.fori_loop(first, last, lambda s, x: learnt(x, row(queue, s)), acting)
        elif self.batch == 1:
            acting = learnt(acting, new)
        else:
            pending = learnt(pending, new)
            acting = where((t + 1) % self.batch == 0, pending, acting)
        return Learner(acting, pending, queue)


def usable(rounds: jax.Array, delay: int, batch: int) -> jax.Array:
    """How many of the first rounds' rewards a policy may have learnt after so many `rounds`."""
    return jnp.maximum(rounds // batch * batch - delay, 0)
