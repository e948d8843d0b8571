"""The model for rewards that are 0 or 1, with two normal approximations to its posterior.

Near the log-odds u, a reward y counts as a ridge's with the noise variance 1/(p(1 − p)), where
p = sigmoid(u). `Online` takes u from the one reward: with the arm's mean m and variance v,

    u = m + v (y − sigmoid(u))

is the mode of its log-odds. That is one Sherman–Morrison update. `Laplace` then moves θ̂ to the mode
for all rewards so far, and takes Σ from the curvature there.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxbandit.core.arrays import matmul, or_nan, put, take, while_loop
from jaxbandit.core.checks import check_flag
from jaxbandit.core.component import Horizon, Scalar, param
from jaxbandit.core.spec import Spec
from jaxbandit.errors import doubt
from jaxbandit.models.gaussian import GaussianModel
from jaxbandit.models.protocol import FULL, Limits
from jaxbandit.models.ridge import Gaussian

_MOST_STEPS = 200
_BLOCK = 256  # rows of the history that are read at once


class Logistic(GaussianModel):
    """A logistic regression: an arm pays 1 with the chance sigmoid(⟨θ, a⟩), and θ ~ N(0, λI).

    Its posterior is approximated as N(θ̂, Σ). An arm's mean ⟨θ̂, a⟩ and its width ‖a‖_Σ are in
    log-odds. λ is the rule's, and σ is not used. Rewards must lie in [0, 1].

    If hardly any rewards are 1, or hardly any 0, the online fit lags far behind the mode unless λ
    is wide enough for such log-odds: use λ = 10, or `exact`.

    Args:
        exact: if False, each reward is learnt once, at O(d²). If True, θ̂ is the mode for the whole
            history and Σ⁻¹ the curvature there, at O(td²) after t rewards, of which it takes T.

    Example:
        >>> import jaxbandit as jb
        >>> env = jb.envs.KArmed(3, theta=[-3, 0, 3], link="logistic")
        >>> int(jb.rollout(env, jb.OFUL(1.0, model=jb.models.Logistic()), 100).arm[-1])
        2
    """

    exact: bool = param(default=False, check=check_flag)
    _jb_limits = Limits(
        needs="Logistic needs every reward to lie in [0, 1], as with link='logistic'. Costs count "
        "as negative rewards, so give 1 − cost as the reward instead.",
        link=jax.scipy.special.logit,
    )

    def init(self, spec: Spec, horizon: Horizon, key: jax.Array) -> "Online | Laplace":
        prior = Gaussian.prior(spec.groups, spec.group_dim, spec.prior_var, jnp.ones(()))
        return Laplace.of(prior, spec.prior_var, horizon) if self.exact else Online(prior)


def check_click_rate(rate: float | None, prior_var: float) -> None:
    """Doubt the online fit if the data's log-odds lie over two prior SDs from 0."""
    rare = min(rate, 1 - rate) if rate else 0
    if 0 < rare < 0.02 and math.log(rare) ** 2 > 4 * prior_var:
        doubt(
            f"At a mean reward of {rate:.3g}, Logistic's online fit lags far behind the data. Give "
            f"the rule prior_var={math.log(rare) ** 2 / 2:.0f}, or use Logistic(exact=True)."
        )


class Online(NamedTuple):
    """A `Posterior` that answers as its Gaussian does."""

    gaussian: Gaussian

    def __getattr__(self, name: str) -> Any:
        return getattr(self.gaussian, name)

    def update(
        self,
        group: jax.Array,
        action: jax.Array,
        reward: jax.Array,
        whitened: jax.Array | None = None,
    ) -> Self:
        """As `Gaussian.update`. A reward outside [0, 1] makes θ̂ NaN."""
        old = self.gaussian
        z = old.whitened(take(old.root, group), action).ravel() if whitened is None else whitened
        mean, variance = (take(old.mean, group) * action).sum(), (z * z).sum()
        odds = _mode(mean, variance, reward)
        yes, no = jax.nn.sigmoid(odds), jax.nn.sigmoid(-odds)
        noise_var = 1 / jnp.maximum(yes * no, 1e-30)
        as_normal = mean + (reward * no - (1 - reward) * yes) * (noise_var + variance)
        as_normal = jnp.where((reward >= 0) & (reward <= 1), as_normal, jnp.nan)
        after = old._replace(noise_sd=jnp.sqrt(noise_var)).update(group, action, as_normal, z)
        return type(self)(after._replace(noise_sd=old.noise_sd))


def _mode(mean: jax.Array, variance: jax.Array, reward: jax.Array) -> jax.Array:
    """The u above. Newton's method alone would swing to and fro if v is large."""
    # Mirrored if need be, so that u ≤ 0 solves u + v sigmoid(u) = goal, which is convex there.
    mirrored = mean + variance * (reward - 0.5) > 0
    goal = jnp.where(mirrored, variance * (1 - reward) - mean, variance * reward + mean)
    # With exp in place of the sigmoid, v exp(u) is Lambert's W of v exp(goal), which is near this.
    log_variance = jnp.log(variance)
    soft = jax.nn.softplus(goal + log_variance)
    lambert = soft * (1 - jnp.log1p(soft) / (2 + soft))
    odds = jnp.where(lambert > 1, jnp.log(lambert) - log_variance, goal - lambert)
    for _ in range(4):
        chance = jax.nn.sigmoid(odds := jnp.minimum(odds, 0))
        odds -= (odds + variance * chance - goal) / (1 + variance * chance * (1 - chance))
    return jnp.where(mirrored, -odds, odds)


class Laplace(NamedTuple):
    """A `Posterior` that keeps its history. An update refits the played block, at O(tp²) a step."""

    gaussian: Gaussian
    prior_var: jax.Array
    actions: jax.Array  # (T, p); zeros to come
    groups: jax.Array  # (T,); −1 to come
    rewards: jax.Array  # (T,)
    gained: jax.Array  # (k,): each block's share of `information`

    @classmethod
    def of(cls, prior: Gaussian, prior_var: Scalar, horizon: Horizon) -> Self:
        groups, size = prior.mean.shape
        history = jnp.zeros((horizon, size)), jnp.full(horizon, -1, "int32"), jnp.zeros(horizon)
        return cls(prior, jnp.asarray(prior_var, float), *history, jnp.zeros(groups))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.gaussian, name)

    def update(self, group: jax.Array, action: jax.Array, reward: jax.Array) -> Self:
        """As `Online.update`."""
        reward = or_nan(self.groups[-1] < 0, reward, FULL)
        size = min(_BLOCK, len(self.groups))
        # Where the last block that has begun starts. The very last may overlap the one before.
        begun = (self.groups[::size] >= 0).sum(dtype="int32")
        last = jnp.clip((begun - 1) * size, 0, len(self.groups) - size)
        row = last + (jax.lax.dynamic_slice_in_dim(self.groups, last, size) >= 0).sum(dtype="int32")
        history = zip(self[2:5], (action, group, reward), strict=True)
        actions, groups, rewards = (put(rows, row, new) for rows, new in history)

        def block(number: jax.Array) -> tuple[jax.Array, jax.Array]:
            """Its actions (size, p), with zeros for other groups, and its rewards."""
            rows = number * size + jnp.arange(size, dtype="int32")
            own = groups.at[rows].get(mode="fill", fill_value=-1) == group
            return jnp.where(own[:, None], actions[rows], 0), rewards[rows]

        start = take(Online(self.gaussian).update(group, action, reward).mean, group)
        mean, root = _fit(block, row // size + 1, self.prior_var, start)
        gained = put(self.gained, group, jnp.log(self.prior_var / jnp.diag(root) ** 2).sum())
        gaussian = self.gaussian._replace(
            mean=put(self.mean, group, mean),
            root=put(self.root, group, root),
            information=gained.sum(),
        )
        return type(self)(gaussian, self.prior_var, actions, groups, rewards, gained)


def _fit(
    block: Callable[[jax.Array], tuple[jax.Array, ...]],
    blocks: jax.Array,
    prior_var: Scalar,
    start: jax.Array,
) -> tuple[jax.Array, ...]:
    """The mode (p,), and a triangular root of the inverse curvature (p, p), by Newton's method."""
    identity, tolerance = jnp.eye(len(start)), 10 * jnp.finfo(start.dtype).eps ** 0.75

    def step(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        mean, _, _, count = state

        def add(number: jax.Array, sums: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            actions, rewards = block(number)
            yes, no = (jax.nn.sigmoid(sign * matmul(actions, mean)) for sign in (1, -1))
            slope = matmul(rewards * no - (1 - rewards) * yes, actions)
            return sums[0] + slope, sums[1] + matmul(actions.T, (yes * no)[:, None] * actions)

        prior = -mean / prior_var, identity / prior_var
        slope, curvature = jax.lax.fori_loop(jnp.int32(0), blocks, add, prior)
        lower = jnp.linalg.cholesky(curvature)
        root = jax.scipy.linalg.solve_triangular(lower, identity, lower=True).T
        move = matmul(root, matmul(slope, root))

        def further(number: jax.Array, reach: jax.Array) -> jax.Array:
            return jnp.maximum(reach, abs(matmul(block(number)[0], move)).max())

        # So shortened, a step always goes downhill, as a reward's curvature changes at most
        # e-fold for each unit of its log-odds. Near the mode the step is whole.
        reach = jax.lax.fori_loop(jnp.int32(0), blocks, further, jnp.zeros(()))
        share = jnp.where(reach > tolerance, jnp.log1p(reach) / reach, 1)
        return mean + share * move, root, reach, count + 1

    def unfinished(state: tuple[jax.Array, ...]) -> jax.Array:
        return (state[2] > tolerance) & (state[3] < _MOST_STEPS)

    return while_loop(unfinished, step, (start, identity, jnp.ones(()), jnp.int32(0)))[:2]
