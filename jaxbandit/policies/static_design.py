"""The experiment that is planned before any reward is seen."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbandit.core.arrays import coarse, rarely
from jaxbandit.core.component import Horizon
from jaxbandit.core.optimal_design import g_optimal
from jaxbandit.core.spec import Spec
from jaxbandit.policies.best_arm import RIDGE, OnFixedArms, certain, checked_spec, learnt, same_arms
from jaxbandit.policies.protocol import Decision
from jaxbandit.policies.rule import RuleState, selected


class StaticState(NamedTuple):
    weights: jax.Array  # (n,); all 0 until the arms have been seen
    plays: jax.Array  # (n,)
    ridge: RuleState


class StaticDesign(OnFixedArms):
    """Plays fixed arms in the proportions of their G-optimal `design`, whatever they pay.

    It plays the arm that is furthest behind its share, and answers with the highest ridge estimate.
    It never stops, unless it is inside `Stopped`.
    """

    def init(self, spec: Spec, horizon: Horizon) -> StaticState:
        zeros = jnp.zeros(spec.num_arms)
        return StaticState(
            zeros, zeros.astype("int32"), RIDGE.init(checked_spec(self, spec), horizon)
        )

    def select(
        self,
        state: StaticState,
        key: jax.Array,
        actions: jax.Array,
        available: jax.Array | None = None,
    ) -> Decision:
        (known, plays, ridge), spec = state, state.ridge.spec
        arms, everyone = same_arms(self, actions, available, spec)[0], jnp.ones(len(known), bool)
        weights = rarely(
            known.max() == 0, lambda: g_optimal(arms.dense(spec.groups), everyone), lambda: known
        )
        arm = coarse((plays.astype(float) + 0.5) / weights).argmin()
        after = StaticState(weights, plays.at[arm].add(1), ridge)
        answer = selected(RIDGE, ridge, key, actions, None).arm
        return certain(arm, len(plays), state=after, answer=answer)

    def update(
        self, state: StaticState, arm: jax.Array, action: jax.Array, reward: jax.Array
    ) -> StaticState:
        return state._replace(ridge=learnt(state.ridge, arm, action, reward))
