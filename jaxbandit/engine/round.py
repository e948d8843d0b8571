"""One round of one run: choose an arm, and learn whatever reward arrives.

`rollout` and the engine both call `play_round`.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxbandit.core.actions import Ellipsoid
from jaxbandit.core.arrays import put, take, where
from jaxbandit.core.threefry import wrap
from jaxbandit.engine.draws import Draws
from jaxbandit.engine.lanes import InLanes
from jaxbandit.envs.protocol import Environment
from jaxbandit.metrics.step import Played
from jaxbandit.models.protocol import State
from jaxbandit.policies.best_arm import RIDGE, check_all_available
from jaxbandit.policies.choice import Ties
from jaxbandit.policies.continuous import aim
from jaxbandit.policies.protocol import Decision, Policy, decision_of
from jaxbandit.policies.rule import Choice, Rule, choose
from jaxbandit.policies.stopped import Stopped, StoppedState, player_of, tested, unless_faulty


def play_round(
    feedback: "Feedback",
    policy: Policy,
    learner: "Learner",
    drawn: Draws,
    t: jax.Array,
    stored: jax.Array,
    arm: jax.Array | None = None,
) -> Played:
    """Play round `t`, counted from 0. `stored` says whether its metrics will be kept.

    `arm` is given if the native loop has chosen it already.
    """
    player, state, key = player_of(policy), learner.acting, wrap(drawn.key)

    # Choose. On a ball, the chosen action becomes the round's only arm, so that updates, late
    # feedback and metrics need no second form.
    on_ball = None
    if isinstance(drawn.actions, Ellipsoid):
        on_ball = aim(player, state, key, drawn.actions)
        drawn = drawn.only(on_ball.weights)
    if isinstance(player, Rule):
        # This is the body of `Rule.select`. The update and the metrics use its workings again.
        choice = choose(player, state, Ties(key, drawn.ties), drawn.actions, drawn.available)
        decision = Decision(None)
    else:
        chosen = player.select(state, key, drawn.actions.array, drawn.available)
        decision = decision_of(chosen, state, len(drawn.means))
        choice, learner = Choice(decision.arm), learner._replace(acting=decision.state)
    if on_ball is not None:
        choice = choice._replace(rates=on_ball.rates)
    if arm is not None and choice.view:
        # Never true, but unless the update waits for the means, XLA copies the root for them.
        never = choice.view.mean[0] > choice.view.mean.max()
        choice = choice._replace(arm=jnp.where(never, -1, arm), rates=None)

    # Test whether the best arm is known.
    if isinstance(policy, Stopped) and player is not policy:
        check_all_available(policy, drawn.available)
        ridge = (learner.test or learner).acting
        stop, rival, answer = tested(policy, ridge, key, drawn.actions, learner.rival)
        decision = decision._replace(stop=stop, answer=answer)
        choice = choice._replace(arm=unless_faulty(policy, ridge, choice.arm))
        learner = learner._replace(rival=rival)

    # Learn.
    reward = drawn.reward(choice.arm)
    seen = None if drawn.revealed is None else take(drawn.revealed, choice.arm)
    # A faulty choice shows in the regret. It must not spoil the state too, and hide its cause.
    listed = jnp.clip(choice.arm, 0, len(drawn.means) - 1)
    new = Observation(listed, drawn.actions.vector(choice.arm), reward, seen)
    if choice.prediction and feedback.at_once and seen is None:
        # This is `Rule.update`, with the products that the widths have given already.
        posterior = choice.prediction.after(choice.arm, reward)
        after = learner._replace(acting=state.with_posterior(posterior))
    else:
        after = feedback.deliver(player, learner, new, t)
    if learner.test is not None:
        after = after._replace(test=feedback.for_a_rule.deliver(RIDGE, learner.test, new, t))
    known = drawn, on_ball is None, reward, t, stored
    return Played(policy, choice, decision, learner, after, *known)


class Observation(NamedTuple):
    """The arguments of `Policy.update`, and whether there is anything to learn."""

    arm: jax.Array
    action: jax.Array  # (p,)
    reward: jax.Array
    seen: jax.Array | None  # None: always


class Learner(NamedTuple):
    """A policy's state, and the rewards that have not reached it yet."""

    acting: State  # the state that chooses
    pending: State = None  # a rule's, with batches: it has all arrivals, and acts from the next
    queue: Observation | None = None  # the last rounds, as a ring
    # For `Stopped`, the test's ridge. It is None if the rule's own ridge serves.
    test: "Learner | None" = None
    rival: State = None  # (): the arm that has last kept that test from passing

    @property
    def state(self) -> State:
        """As the policy's own methods have it."""
        return self.acting if self.test is None else StoppedState(self.acting, self.test.acting)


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
        queued = batch > 1 and not isinstance(player_of(policy), Rule)
        return cls(min(env.delay, horizon), batch, queued)

    @property
    def at_once(self) -> bool:
        return (self.delay, self.batch) == (0, 1)

    @property
    def for_a_rule(self) -> Self:
        return self._replace(queued=False)

    @property
    def queue_length(self) -> int:
        return self.delay + self.batch * self.queued

    @property
    def states(self) -> int:
        return 2 if self.batch > 1 and not self.queued else 1

    def start(self, policy: Policy, state: State, size: int) -> Learner:
        """The learner for the policy's first `state`, and actions of `size` numbers."""
        if isinstance(policy, Stopped) and player_of(policy) is not policy:
            test = self.for_a_rule.start(RIDGE, state.ridge, size)
            return self._waiting(state.inner, size)._replace(test=test, rival=jnp.int32(0))
        return self._waiting(state, size)

    def _waiting(self, state: State, size: int) -> Learner:
        queue = None
        if self.queue_length:
            zeros, actions = jnp.zeros(self.queue_length), jnp.zeros((self.queue_length, size))
            queue = Observation(zeros.astype("int32"), actions, zeros, zeros > 0)
        return Learner(state, state if self.states > 1 else None, queue)

    def deliver(self, policy: Policy, learner: Learner, new: Observation, t: jax.Array) -> Learner:
        """The learner after round `t`, counted from 0, in which `new` was played."""
        acting, pending, queue = learner[:3]

        def in_queue(t: jax.Array) -> Observation:
            return jax.tree.map(lambda ring: ring[t % self.queue_length], queue)

        arrived = new
        if queue is not None:
            arrived = in_queue(t)
            new = new._replace(seen=jnp.array(True) if new.seen is None else new.seen)
            queue = jax.tree.map(lambda ring, x: put(ring, t % self.queue_length, x), queue, new)
        if self.queued:
            first, last = self._usable(t), self._usable(t + 1)
            acting = jax.lax.fori_loop(
                first, last, lambda s, state: _learnt(policy, state, in_queue(s)), acting
            )
        elif self.batch == 1:
            acting = _learnt(policy, acting, arrived)
        else:
            pending = _learnt(policy, pending, arrived)
            acting = where((t + 1) % self.batch == 0, pending, acting)
        return learner._replace(acting=acting, pending=pending, queue=queue)

    def _usable(self, rounds: jax.Array) -> jax.Array:
        """How many of the first rounds' rewards a policy may have learnt after so many `rounds`."""
        return jnp.maximum(rounds // self.batch * self.batch - self.delay, 0)


def _learnt(policy: Policy, state: State, new: Observation) -> State:
    """`policy.update`, if the reward is seen."""
    arm, action, reward, seen = new
    if seen is None:
        return policy.update(state, arm, action, reward)
    if not isinstance(getattr(state, "posterior", None), InLanes):
        return where(seen, policy.update(state, arm, action, reward), state)
    # Runs share that array of roots, so none can choose its old one. But 0 teaches nothing.
    after = policy.update(state, arm, jnp.where(seen, action, 0), jnp.where(seen, reward, 0))
    return after._replace(observations=state.observations + seen.astype(jnp.int32))
