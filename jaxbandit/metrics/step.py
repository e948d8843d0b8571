"""One round of one run, as a metric sees it."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxbandit.core.arrays import take, where
from jaxbandit.envs.replay import Logged
from jaxbandit.errors import NotApplicableError
from jaxbandit.models.protocol import optional
from jaxbandit.policies.choice import evenly, favourite, leaders
from jaxbandit.policies.probability import probabilities
from jaxbandit.policies.protocol import Decision, Policy
from jaxbandit.policies.rule import Choice, Rule, RuleState
from jaxbandit.policies.stopped import player_of
from jaxbandit.policies.view import View

if TYPE_CHECKING:
    from jaxbandit.engine.draws import Draws
    from jaxbandit.engine.round import Learner


@dataclass
class Reads:
    """What a policy and the metrics read. The planner avoids the shortcuts that would show."""

    widths: bool = False
    draws: bool = False
    theta: bool = False
    model: bool = False  # what it knows before a round, or after it
    view: bool = False
    policy: bool = False
    state: bool = False


class Played(NamedTuple):
    """What the engine knows once a round is over."""

    policy: Policy
    choice: Choice
    decision: Decision  # for a rule, it has only what a stopping test says
    before: "Learner"  # once it has chosen. A run that stops ends with this one.
    after: "Learner"
    drawn: "Draws"
    listed: bool  # False on an ellipsoid, where `drawn` has the played arm alone
    reward: jax.Array
    t: jax.Array  # from 0
    stored: jax.Array


class Step:
    """What a `Metric` measures. What is not read is not computed.

    A metric is NaN for a setting that lacks what it reads: `view` and `estimate` need a `Rule`,
    which may be inside `Stopped`. `theta` needs an environment with a `true_theta`, and a replayed
    log has no `means`. Nor has a `Ball`. There, `view` lists the played action alone, and `arm`
    is 0.

    A run that stops has one last step, in which nothing is played: `arm` is −1, and the action and
    the reward are NaN. It adds nothing to a sum, and any other metric keeps its value from it.
    """

    def __init__(self, played: Played) -> None:
        self._played, self._reads = played, Reads()

    @property
    def round(self) -> jax.Array:
        """The round, counted from 1."""
        return self._played.t + 1

    @property
    def stored(self) -> jax.Array:
        """Whether this round is stored. A `lax.cond` on it can spare a costly metric the rest."""
        return self._played.stored

    @property
    def arm(self) -> jax.Array:
        """The index of the chosen arm."""
        return self._if_played(self._played.choice.arm, -1)

    @property
    def action(self) -> jax.Array:
        """The chosen arm's vector: (d,), or (p,) if the problem is grouped."""
        return self._if_played(self._played.drawn.actions.vector(self.arm))

    @property
    def features(self) -> jax.Array:
        """The chosen arm's vector as (d,), with zeros outside its own group."""
        drawn = self._played.drawn
        groups = len(drawn.means) // drawn.actions.blocks.shape[1]
        return self._if_played(drawn.actions.features(self.arm, groups))

    @property
    def reward(self) -> jax.Array:
        """What the chosen arm paid, noise included. On a log, 0 unless the event is accepted.

        A cost is a negative reward.
        """
        return self._if_played(self._played.reward)

    @property
    def revealed(self) -> jax.Array:
        """Whether the policy is shown the reward. Only a log withholds any."""
        revealed = self._played.drawn.revealed
        return jnp.array(True) if revealed is None else self._chosen(revealed)

    @property
    def logged(self) -> Logged:
        """The event of a log whose estimator is "weighted" or "doubly-robust"."""
        return _needed(self._played.drawn.logged)

    @property
    def chances(self) -> jax.Array:
        """(n,): 1 for the chosen arm, or equal shares for all that tied with it.

        It is taken after a rule's own draws, so it is 1 for TS too. A propensity is `probability`.
        """
        self._reads.policy = True  # two sieving rates can choose alike, and tie differently
        arm, ranking = self.arm, self._played.choice.ranking
        tied = jnp.arange(len(self._played.drawn.means), dtype=jnp.int32) == arm
        if ranking is not None:
            tied |= leaders(self.view, ranking.worth, ranking.candidates(self.view.available))
        return evenly(tied)

    @property
    def probability(self) -> jax.Array:
        """The chance that the chosen arm had, given all earlier rounds."""
        return self._if_played(self._chosen(every_probability(self)))

    @property
    def stopped(self) -> jax.Array:
        """Whether the policy ends the run in this step. Only one that can stop has it."""
        stop = self._played.decision.stop
        return _needed(None if stop is False else stop)

    @property
    def answer(self) -> jax.Array:
        """The arm that the policy believed best as it chose. A rule's has the highest mean."""
        played = self._played
        if played.listed and isinstance(played.policy, Rule):
            return favourite(self.view, self.view.mean).argmax().astype(jnp.int32)
        return _needed(played.decision.answer)

    @property
    def regret(self) -> jax.Array:
        """The best available mean reward, less the chosen arm's. It is 0 on a log."""
        # A NaN stays in the cumulative regret, where the host finds it and reports the fault.
        return self._if_played(self._gap(self.arm), 0)

    @property
    def simple_regret(self) -> jax.Array:
        """The best available mean reward, less that of the `answer`."""
        _needed(self.means)
        return self._gap(self.answer)

    @property
    def means(self) -> jax.Array:
        """Every arm's true mean reward: (n,)."""
        drawn = self._played.drawn
        return _needed(drawn.means if self._played.listed and drawn.revealed is None else None)

    @property
    def theta(self) -> jax.Array:
        """The true θ of this round: (d,)."""
        self._reads.theta = True
        return _needed(self._played.drawn.theta)

    @property
    def view(self) -> View:
        """What the rule knew before it chose, with the rule's own radius."""
        self._reads.view = self._reads.model = True
        return _needed(self._played.choice.view)

    @property
    def estimate(self) -> jax.Array:
        """θ̂ after this round's update: (d,). `view.estimate` is the one before it."""
        self._reads.model = True
        prediction, after = _needed(self._played.choice.prediction), self._played.after.acting
        learnt = optional(
            prediction.model, "estimate", after.posterior, shape=(prediction.spec.dim,)
        )
        stop = self._played.decision.stop
        return learnt if stop is False else jnp.where(stop, self.view.estimate, learnt)

    @property
    def state(self) -> Any:
        """The policy's state after this round. A rule has its model's as `state.posterior`."""
        self._reads.state = self._reads.model = True
        state, stop = self._played.after.state, self._played.decision.stop
        if stop is not False:
            state = where(stop, self._played.before.state, state)
        # As a tuple, a rule's would answer a metric that indexes another policy's state.
        return SimpleNamespace(**state._asdict()) if isinstance(state, RuleState) else state

    @property
    def policy(self) -> Policy:
        """The policy, with this setting's values. Reading it stops rates from sharing a run."""
        self._reads.policy = True
        return self._played.policy

    def _chosen(self, values: jax.Array) -> jax.Array:
        return take(values, self.arm)

    def _gap(self, arm: jax.Array) -> jax.Array:
        drawn = self._played.drawn
        playable = (arm >= 0) & (arm < len(drawn.means))
        if drawn.available is not None:
            playable &= take(drawn.available, arm)
        return jnp.where(playable, drawn.best - take(drawn.means, arm), jnp.nan)

    def _if_played(self, value: jax.Array, otherwise: float = jnp.nan) -> jax.Array:
        stop = self._played.decision.stop
        return value if stop is False else jnp.where(stop, otherwise, value)


def _needed(value: Any) -> Any:
    if value is None:
        raise NotApplicableError("This policy or environment lacks what the metric reads.")
    return value


def every_probability(step: Step) -> jax.Array:
    """(n,): the chance that each arm had, given all earlier rounds."""
    reads_of(step).policy, played = True, played_of(step)
    if played.listed and isinstance(player := player_of(played.policy), Rule):
        return probabilities(player, played.choice)
    return _needed(played.decision.probabilities)


def played_of(step: Step) -> Played:
    return vars(step)["_played"]


def predictable(step: Step) -> jax.Array:
    """`step.means` in the units of the view's own, such as log-odds."""
    reads_of(step).model = True
    prediction = _needed(played_of(step).choice.prediction)
    return prediction.model._jb_limits.link(step.means)  # noqa: SLF001


def reads_of(step: Step) -> Reads:
    return vars(step)["_reads"]
