"""When a policy gets its rewards: at once, after a delay, or in batches."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxbandit.base.arrays import where
from jaxbandit.policies.protocol import Policy


class Observation(NamedTuple):
    """The arguments of `Policy.update`, and whether there is anything to learn."""

    arm: jax.Array
    action: jax.Array  # (p,)
    reward: jax.Array
    seen: jax.Array | None  # None: always


class Learner(NamedTuple):
    """A policy's state, and what has not reached it yet."""

    acting: Any  # the state that chooses
    pending: Any  # with batches: the state that has all arrivals, and acts from the next batch
    queue: Observation | None  # with a delay: the last `delay` rounds, as a ring


class Feedback(NamedTuple):
    """Round t's reward arrives after round t + delay, and is used from the next batch on."""

    delay: int = 0
    batch: int = 1

    @property
    def immediate(self) -> bool:
        return self == Feedback()

    def start(self, state: Any, size: int) -> Learner:
        """The learner before any round, for actions of `size` numbers."""
        slots = self.delay
        queue = Observation(
            jnp.zeros(slots, jnp.int32),
            jnp.zeros((slots, size)),
            jnp.zeros(slots),
            jnp.zeros(slots, bool),
        )
        return Learner(state, state if self.batch > 1 else None, queue if slots else None)

    def deliver(self, policy: Policy, learner: Learner, new: Observation, t: jax.Array) -> Learner:
        """The learner after round `t`, counted from 0."""
        acting, pending, queue = learner
        if queue is not None:
            slot = t % self.delay
            new = new._replace(seen=jnp.array(True) if new.seen is None else new.seen)
            arrived = jax.tree.map(lambda ring: ring[slot], queue)
            queue = jax.tree.map(lambda ring, x: ring.at[slot].set(x), queue, new)
            new = arrived
        before = pending if self.batch > 1 else acting
        after = policy.update(before, new.arm, new.action, new.reward)
        if new.seen is not None:
            after = where(new.seen, after, before)
        if self.batch == 1:
            return Learner(after, None, queue)
        return Learner(where((t + 1) % self.batch == 0, after, acting), after, queue)
