"""The model for a θ that is mostly 0."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbandit import random
from jaxbandit.core.arrays import coarse, matmul, while_loop
from jaxbandit.core.checks import NON_NEGATIVE, POSITIVE, SIZE
from jaxbandit.core.component import Horizon, Param, param
from jaxbandit.core.spec import Spec
from jaxbandit.models.protocol import Limits, Model

_STEPS = 8  # between two checks
_MOST_STEPS = 100  # for each coordinate


class LassoState(NamedTuple):
    """For the t actions X (t, d) and rewards y (t,) so far."""

    theta: jax.Array  # (d,): the lasso's
    slack: jax.Array  # (d,): Xᵀ(y − Xθ)
    gram: jax.Array  # (d, d): XᵀX
    moment: jax.Array  # (d,): Xᵀy
    energy: jax.Array  # (): yᵀy
    seen: jax.Array  # (): t
    weight: jax.Array  # (): that of ‖θ‖₁ in the last fit
    prior_var: jax.Array
    noise_var: jax.Array


class Lasso(Model):
    """After t rewards, θ̂ minimises ‖y − Xθ‖²/2t + w‖θ‖₁, for w = penalty √((4 log t + 2 log d)/t).

    An arm's width is that of a ridge regression on the *support*, the coordinates where θ̂ is not 0,
    with the rule's λ and σ. It leaves out the chance that the support is wrong, and the lasso's
    bias towards 0. So it is no confidence bound, and it is 0 while the support is empty.

    Args:
        penalty: a higher one keeps fewer coordinates. It is in the units of reward × feature.
        threshold: if given, the support keeps only the coordinates above threshold · w in size, and
            θ̂ is the ridge's on those.
        every: refit after so many rewards.
        support: the most coordinates that the ridge takes, the largest first.
        tolerance: a fit ends when its duality gap is below this share of yᵀy, as scikit-learn's,
            and of 100tσ². If it is not so after 100 steps for each coordinate, there is a warning.

    Example:
        >>> import jaxbandit as jb
        >>> env = jb.envs.Sphere(10, 30, sparsity=2)
        >>> run = jb.rollout(env, jb.Greedy(model=jb.models.Lasso()), horizon=100)
        >>> int((run.state.posterior.theta != 0).sum()) < 10
        True
    """

    penalty: Param = param(default=0.4, check=POSITIVE)
    threshold: Param = param(default=None, check=NON_NEGATIVE, optional=True)
    every: int = param(default=1, check=SIZE)
    support: int = param(default=32, check=SIZE)
    tolerance: Param = param(default=1e-4, check=POSITIVE)
    _jb_limits = Limits(
        warning="The lasso's fit has not reached its minimum, as some features are nearly "
        "parallel. Centre the features and the rewards, or raise its tolerance.",
        is_unsuited=lambda model, state: model._refitted(state)[3],  # noqa: SLF001
    )

    def init(self, spec: Spec, horizon: Horizon, key: jax.Array) -> LassoState:
        vector, zero = jnp.zeros(spec.dim), jnp.zeros(())
        sums = vector, jnp.zeros((spec.dim, spec.dim)), vector, zero, jnp.int32(0)
        return LassoState(vector, *sums, zero, zero + spec.prior_var, zero + spec.noise_sd**2)

    def predict(self, state: LassoState, actions: jax.Array) -> tuple[jax.Array, jax.Array]:
        widths = jnp.linalg.norm(self._whitened(state, actions), axis=1)
        return matmul(actions, self.estimate(state)), widths

    def update(self, state: LassoState, action: jax.Array, reward: jax.Array) -> LassoState:
        state = state._replace(
            slack=state.slack + action * (reward - matmul(action, state.theta)),
            gram=state.gram + jnp.outer(action, action),
            moment=state.moment + action * reward,
            energy=state.energy + reward**2,
            seen=state.seen + 1,
        )

        due, kept = state.seen % self.every == 0, (state.theta, state.slack, state.weight)
        if self.every == 1:
            theta, slack, weight = self._refitted(state)[:3]
        else:
            theta, slack, weight = jax.lax.cond(
                due, lambda: self._refitted(state)[:3], lambda: kept
            )
        return state._replace(theta=theta, slack=slack, weight=weight)

    def sample(self, state: LassoState, actions: jax.Array, key: jax.Array) -> jax.Array:
        """Every arm's mean under a draw round θ̂, with the ridge's Σ on the support: (n,)."""
        whitened = self._whitened(state, actions)
        normals = random.normal(key, whitened.shape[1:])
        return matmul(actions, self.estimate(state)) + matmul(whitened, normals)

    def estimate(self, state: LassoState) -> jax.Array:
        """θ̂: (d,)."""
        if self.threshold is None:
            return state.theta
        places, kept, lower = self._ridge(state)
        moment = jnp.where(kept, state.moment[places], 0) / state.noise_var
        solved = jax.scipy.linalg.cho_solve((lower, True), moment)
        return jnp.zeros_like(state.theta).at[places].set(solved)

    def _refitted(self, state: LassoState) -> tuple[jax.Array, ...]:
        """θ, its slack, the weight, and whether the fit has fallen short."""
        t = jnp.maximum(state.seen, 1).astype(float)
        weight = self.penalty * jnp.sqrt((4 * jnp.log(t) + 2 * jnp.log(len(state.theta))) / t)
        # One large feature or mean can make up nearly all of yᵀy, and would hide the others.
        allowed = self.tolerance * jnp.minimum(state.energy, 100 * t * state.noise_var)
        theta, slack, gap = _descend(state, t * weight, allowed)
        return theta, slack, weight, gap > allowed + 100 * jnp.finfo(gap.dtype).eps * state.energy

    def _whitened(self, state: LassoState, actions: jax.Array) -> jax.Array:
        """Rows whose lengths are the widths: (n, support)."""
        places, kept, lower = self._ridge(state)
        columns = jnp.where(kept[:, None], jnp.asarray(actions).T[places], 0)
        return jax.scipy.linalg.solve_triangular(lower, columns, lower=True).T

    def _ridge(self, state: LassoState) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The largest coordinates, which are in the support, and the Cholesky factor of its Σ⁻¹."""
        sizes, places = jax.lax.top_k(coarse(abs(state.theta)), min(self.support, len(state.theta)))
        kept = sizes > (0 if self.threshold is None else self.threshold * state.weight)
        gram = jnp.where(jnp.outer(kept, kept), state.gram[jnp.ix_(places, places)], 0)
        inverse = gram / state.noise_var + jnp.eye(len(places)) / state.prior_var
        return places, kept, jnp.linalg.cholesky(inverse)


def _descend(state: LassoState, cost: jax.Array, allowed: jax.Array) -> tuple[jax.Array, ...]:
    """The θ that minimises ‖y − Xθ‖²/2 + cost ‖θ‖₁, with its slack and its duality gap.

    It is greedy coordinate descent. Most coordinates stay 0, so a sweep would mostly be wasted.
    """
    lengths = jnp.diag(state.gram)
    scales = 1 / jnp.where(lengths > 0, lengths, 1)
    # A copy of a feature in the support has a pull of just `cost`. Rounding must not let it in.
    least = cost * (1 + jnp.finfo(cost.dtype).eps ** (2 / 3))

    def step(last: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        theta, slack = last
        pull = slack + lengths * theta
        moves = jnp.where(abs(pull) > least, pull - jnp.sign(pull) * cost, 0) * scales - theta
        j = coarse(lengths * moves**2).argmax().astype(jnp.uint32)
        return theta.at[j].add(moves[j]), slack - moves[j] * state.gram[j]

    def some_steps(
        last: tuple[jax.Array, ...],
    ) -> tuple[jax.Array, ...]:  # the gap costs more than a step
        return *jax.lax.fori_loop(0, _STEPS, lambda _, x: step(x), last[:2]), last[2] + _STEPS

    def gap(theta: jax.Array, slack: jax.Array) -> jax.Array:
        unexplained = state.energy - (theta * state.moment).sum()  # yᵀ(y − Xθ)
        misfit = unexplained - (theta * slack).sum()
        share = cost / jnp.maximum(jnp.abs(slack).max(), cost)  # of y − Xθ that is dual feasible
        return misfit * (1 + share**2) / 2 + cost * jnp.abs(theta).sum() - share * unexplained

    def unfinished(last: tuple[jax.Array, ...]) -> jax.Array:
        return (gap(*last[:2]) > allowed) & (last[2] < _MOST_STEPS * len(lengths))

    theta, slack, _ = while_loop(unfinished, some_steps, (state.theta, state.slack, jnp.int32(0)))
    return theta, slack, gap(theta, slack)
