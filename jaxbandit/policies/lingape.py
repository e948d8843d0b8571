"""LinGapE: playing the arm that tells the most about the gap in greatest doubt."""

import jax
import jax.numpy as jnp

from jaxbandit.core.arrays import coarse
from jaxbandit.core.checks import NON_NEGATIVE
from jaxbandit.core.component import Horizon, Param, added, param
from jaxbandit.core.spec import Spec
from jaxbandit.policies.best_arm import (
    DELTA,
    RIDGE,
    OnFixedArms,
    certain,
    checked_spec,
    learnt,
    same_arms,
)
from jaxbandit.policies.protocol import Decision
from jaxbandit.policies.rule import RuleState, look
from jaxbandit.policies.stopped import best_arm, check_threshold, excess, unless_faulty


class LinGapE(OnFixedArms):
    """Finds the best of some fixed arms, and stops (Xu, Honda and Sugiyama, 2018).

    With â the arm of the highest estimate and b the one that may beat it by the most, it plays the
    arm that shrinks ‖â − b‖_Σ the most. That is the source's greedy variant, but it does not first
    play each arm once. It stops as `Stopped` does.

    Args:
        delta, threshold, epsilon: as for `Stopped`.
    """

    delta: Param = param(default=0.05, check=DELTA)
    threshold: Param = param(default="proved", check=check_threshold)
    epsilon: Param = added(default=None, check=NON_NEGATIVE, kw_only=True)

    def init(self, spec: Spec, horizon: Horizon) -> RuleState:
        return RIDGE.init(checked_spec(self, spec), horizon)

    def select(
        self,
        state: RuleState,
        key: jax.Array,
        actions: jax.Array,
        available: jax.Array | None = None,
    ) -> Decision:
        arms, same = same_arms(self, actions, available, state.spec)
        view, prediction = look(RIDGE, state, key, arms, None)
        rivals = excess(self, view, answer := best_arm(view))
        stop = (rivals.max() < 0) & same
        pair = jnp.stack([answer, coarse(rivals).argmax().astype(jnp.int32)])
        gap = jnp.subtract(*jax.nn.one_hot(pair, len(rivals), dtype=float))
        gains = prediction.covariances(gap) ** 2 / (
            state.spec.noise_sd**2 + prediction.widths() ** 2
        )
        arm = unless_faulty(self, state, coarse(gains).argmax())
        return certain(arm, len(gains), stop=stop, answer=answer)

    def update(
        self, state: RuleState, arm: jax.Array, action: jax.Array, reward: jax.Array
    ) -> RuleState:
        return learnt(state, arm, action, reward)
