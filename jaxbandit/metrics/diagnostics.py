"""The paper's assumptions about a policy, measured in each round of a run.

All but `expansion` are sums over the rounds so far, so the difference between two stored rounds
covers every round between them. They are NaN for a policy that does not rank arms. All but the two
uncertainties and `expansion` are also NaN on a replayed log and on a ball.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp

from jaxbandit.core.arrays import matmul, take
from jaxbandit.metrics.protocol import Metric
from jaxbandit.metrics.step import Step, predictable
from jaxbandit.policies import radii
from jaxbandit.policies.choice import favourite
from jaxbandit.policies.radii import PRIMED, Radius
from jaxbandit.policies.rule import Rule, worths
from jaxbandit.policies.schedule import RATE, in_round
from jaxbandit.policies.sieve import Sieved, survival
from jaxbandit.policies.stopped import player_of
from jaxbandit.policies.thompson import ThompsonSampling
from jaxbandit.policies.view import View

_GAMMA_DRAWS = 128
_SQUARINGS = 14
# XLA may round two copies of U differently, and OFUL's worth must still lie inside its bounds.
_SLACK_ULPS = 32


class Analysis:
    """One round of one rule, in the terms of the paper's Section 5."""

    def __init__(self, step: Step, radius: Radius, omega: float | None) -> None:
        self.step, self.plain, self.truth = step, step.view, predictable(step)
        self._radius, self._omega = radius, omega

    @property
    def policy(self) -> Rule:
        policy = player_of(self.step.policy)
        assert isinstance(policy, Rule)  # or it would have no view
        return policy

    @cached_property
    def view(self) -> View:
        """The view with the rule's own bounds, or with the analysis's if it has none."""
        policy, view, radius = self.policy, self.plain, self._radius
        if hasattr(policy, "radius"):
            return view
        if isinstance(policy, ThompsonSampling) and isinstance(radius, str) and radius in PRIMED:
            inflation = view.with_radius(policy.inflation).radius
            radius = radii.evaluate(PRIMED[radius], view.spec, view.horizon, inflation)
        return view.with_radius(radius)

    @cached_property
    def worth(self) -> jax.Array:
        """(n,). A sieve has U for its choice and L for the rest."""
        view = self.view
        if not isinstance(self.policy, Sieved):
            return worths(self.policy, self.plain)
        chosen = jnp.arange(len(view.available), dtype=jnp.int32) == self.step.arm
        return jnp.where(chosen, view.upper, view.lower)

    def inside(self, values: jax.Array) -> jax.Array:
        """Whether `values` (n,) lie between the bounds of all available arms."""
        view = self.view
        reach = view.radius * view.width
        slack = _SLACK_ULPS * jnp.finfo(reach.dtype).eps * (jnp.abs(view.mean) + reach)
        return ((jnp.abs(values - view.mean) <= reach + slack) | ~view.available).all()

    def covered(self) -> jax.Array:
        return self.inside(self.truth)

    def reasonable(self) -> jax.Array:
        return self.inside(self.worth)

    def needed(self) -> jax.Array:
        """M(A*) − B, where the confidence bounds hold."""
        best = self.view.best(self.truth)
        return jnp.where(self.covered(), jnp.maximum(best - self.view.baseline, 0), 0)

    def shown(self) -> jax.Array:
        """The chosen arm's worth less B, where the worth is reasonable."""
        own = take(self.worth, self.step.arm)
        return jnp.where(self.reasonable(), jnp.maximum(own - self.view.baseline, 0), 0)

    def optimistic(self) -> jax.Array:
        omega = in_round(omega_of(self.policy, self._omega), self.view.round, RATE)
        return omega * self.needed() <= self.shown()

    def survivors(self) -> jax.Array:
        if not isinstance(self.policy, Sieved):
            return _missing()
        return (survival(self.view) >= in_round(self.policy.alpha, self.view.round, RATE)).sum()

    def overruled(self) -> jax.Array:
        if not isinstance(self.policy, Sieved):
            return _missing()
        worth = worths(self.policy, self.plain)
        return ~take(favourite(self.plain, worth), self.step.arm)

    def gamma_variance(self) -> jax.Array:
        """‖A‖²_Γ: the variance of the chosen arm's mean that knowing the best arm would explain."""
        view = self.plain
        # Another key, since the policy may have chosen by this round's own draws.
        draws = view.sample(_GAMMA_DRAWS, key=jax.random.fold_in(view.key, 1))
        best = jnp.where(view.available[None], draws, -jnp.inf).argmax(1)
        own = jax.vmap(take, (0, None))(draws, self.step.arm)
        own -= own.mean()
        classes = jax.nn.one_hot(best, draws.shape[1], dtype=draws.dtype)
        counts = classes.sum(0)
        between = ((classes * own[:, None]).sum(0) ** 2 / jnp.maximum(counts, 1)).sum()
        # The means of J classes differ by chance too. As in an analysis of variance, that is
        # J − 1 times the variance within them.
        used = jnp.minimum(counts, 1).sum()
        within = ((own * own).sum() - between) / jnp.maximum(_GAMMA_DRAWS - used, 1)
        return (between - (used - 1) * within) / _GAMMA_DRAWS


def omega_of(policy: Rule, omega: float | None) -> Any:
    """ω of optimism in probability: as given, or else α for a sieve and 1 for any other rule."""
    if omega is not None:
        return omega
    return policy.alpha if isinstance(policy, Sieved) else 1.0


def diagnostics(
    radius: Radius = "rho", omega: float | None = None, groups: tuple[int, ...] | None = None
) -> list[Metric]:
    """The metrics.

    Args:
        radius: for rules that have none. For Thompson sampling, ρ and η stand for ρ′ and η′.
        omega: see `omega_of`.
        groups: the near-optimal ones. None stands for all.
    """

    def metric(name: str, measure: Callable[[Analysis], jax.Array]) -> Metric:
        return Metric(name, lambda step: measure(Analysis(step, radius, omega)), True)

    return [
        Metric("uncertainty", lambda x: jnp.minimum(_variance(x), x.view.spec.noise_sd**2), True),
        Metric("uncapped_uncertainty", _variance, True),
        metric("gamma_uncertainty", Analysis.gamma_variance),
        metric("squared_interval", lambda x: 4 * x.view.radius**2 * _variance(x.step)),
        metric("squared_regret", lambda x: x.step.regret**2),
        metric("covered", Analysis.covered),
        metric("reasonable", Analysis.reasonable),
        metric("optimism_needed", lambda x: x.needed() ** 2),
        metric("optimism_shown", lambda x: x.shown() ** 2),
        metric("optimistic", Analysis.optimistic),
        metric("survivors", Analysis.survivors),
        metric("overruled", Analysis.overruled),
        Metric("expansion", lambda step: _expansion(step, groups)),
    ]


def _variance(step: Step) -> jax.Array:
    return take(step.view.width, step.arm) ** 2


def _expansion(step: Step, groups: tuple[int, ...] | None) -> jax.Array:
    """t‖Σ‖ on `groups`, for the Σ that chose in round t."""
    view = step.view

    def norm() -> jax.Array:
        blocks = view.covariance_blocks
        return _largest_eigenvalue(blocks if groups is None else blocks[jnp.array(groups)])

    largest = jax.lax.cond(step.stored, norm, _missing)
    return step.round.astype(largest.dtype) * largest


def _largest_eigenvalue(blocks: jax.Array) -> jax.Array:
    """‖Σ‖ of (k, p, p) blocks, as tr(Σᴺ⁺¹)/tr(Σᴺ) for N = 2¹⁴: low by (log p)/N of it at most.

    Not `eigvalsh`: a program that calls LAPACK must leave a core idle.
    """

    def scaled(power: jax.Array) -> jax.Array:
        power = power / jnp.trace(power, axis1=1, axis2=2)[:, None, None]
        return jnp.where(jnp.abs(power) < 1e-15, 0, power)  # products of these would be subnormal

    power = jax.lax.fori_loop(0, _SQUARINGS, lambda _, x: scaled(matmul(x, x)), scaled(blocks))
    return (power * blocks).sum((1, 2)).max()


def _missing() -> jax.Array:
    return jnp.full((), jnp.nan, float)
