"""Phased elimination with G-optimal designs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbandit.core.arrays import coarse, matmul, rarely
from jaxbandit.core.checks import check_flag
from jaxbandit.core.component import Horizon, Param, param
from jaxbandit.core.optimal_design import SLACK, g_optimal, whitened
from jaxbandit.core.spec import Spec
from jaxbandit.policies.best_arm import (
    DELTA,
    OnFixedArms,
    certain,
    checked_spec,
    same_arms,
    with_played,
)
from jaxbandit.policies.protocol import Decision


class Phase(NamedTuple):
    """All but the first two are (n,)."""

    number: jax.Array  # ℓ; 0 before the first
    answer: jax.Array  # the best arm by the last phase's estimate
    active: jax.Array
    needed: jax.Array  # rewards of each arm
    plays: jax.Array
    seen: jax.Array  # fewer than the plays, if rewards are late
    sums: jax.Array


class EliminationState(NamedTuple):
    phase: Phase
    spec: Spec


class PhasedElimination(OnFixedArms):
    """Drops fixed arms in phases (Lattimore and Szepesvári, *Bandit Algorithms*, chapter 22).

    Phase ℓ has the accuracy ε = 2⁻ℓ, in units of reward, and the G-optimal `design` w of the arms
    that are left. It plays each ⌈2.02 w d σ² log(nℓ(ℓ + 1)/δ)/ε²⌉ times, fits θ̂ to those rewards
    alone, and drops every arm that is more than 2ε behind the best. σ is the environment's.

    Args:
        delta: δ, the most that the chance of dropping the best arm may be.
        stop: whether to stop once one arm is left, and not to play it until the horizon.
    """

    delta: Param = param(default=0.05, check=DELTA)
    stop: bool = param(default=False, check=check_flag)

    def init(self, spec: Spec, horizon: Horizon) -> EliminationState:
        zeros, zero = jnp.zeros(spec.num_arms, "int32"), jnp.int32(0)
        phase = Phase(zero, zero, zeros == 0, zeros, zeros, zeros, zeros.astype(float))
        return EliminationState(phase, checked_spec(self, spec))

    def select(
        self,
        state: EliminationState,
        key: jax.Array,
        actions: jax.Array,
        available: jax.Array | None = None,
    ) -> Decision:
        old, spec = state
        arms, same = same_arms(self, actions, available, spec)
        over = (old.seen >= old.needed).all()
        new = rarely(
            over, lambda: _next_phase(self, old, arms.dense(spec.groups), spec), lambda: old
        )
        arm = ((new.plays.astype(float) + 0.5) / new.needed.astype(float)).argmin()
        after = EliminationState(new._replace(plays=new.plays.at[arm].add(1)), spec)
        stop = self.stop and (new.active.sum(dtype="int32") == 1) & same
        # Until a phase has ended there is no fit, so the best average so far stands in.
        averages = jnp.where(new.seen > 0, new.sums / new.seen.astype(float), -jnp.inf)
        answer = jnp.where(new.number > 1, new.answer, averages.argmax().astype(jnp.int32))
        return certain(arm, spec.num_arms, state=after, stop=stop, answer=answer)

    def update(
        self, state: EliminationState, arm: jax.Array, action: jax.Array, reward: jax.Array
    ) -> EliminationState:
        seen, sums = state.phase.seen.at[arm].add(1), state.phase.sums.at[arm].add(reward)
        phase = state.phase._replace(seen=seen, sums=sums)
        return EliminationState(phase, with_played(state.spec, arm, action))


def _next_phase(policy: PhasedElimination, last: Phase, actions: jax.Array, spec: Spec) -> Phase:
    """The phase after `last`, for `actions` (n, d)."""
    arms, number = whitened(actions, last.seen.astype(float))[0], last.number.astype(float)
    means = jnp.where(last.active, matmul(arms, matmul(last.sums, arms)), -jnp.inf)
    active = means >= means.max() - 2 * 2**-number
    answer = jnp.where(active, coarse(means), -jnp.inf).argmax().astype(jnp.int32)
    # A copy of it could never be told from it.
    active = (active & (actions != actions[answer][None]).any(1)).at[answer].set(True)
    risk = jnp.log(spec.num_arms * (number + 1) * (number + 2) / policy.delta)
    total = 2 * SLACK * spec.dim * spec.noise_sd**2 * risk * 4 ** (number + 1)
    needed = jnp.ceil(jnp.minimum(total, 2.0**30) * g_optimal(actions, active)).astype("int32")
    zeros = jnp.zeros_like(needed)
    return Phase(last.number + 1, answer, active, needed, zeros, zeros, zeros.astype(float))
