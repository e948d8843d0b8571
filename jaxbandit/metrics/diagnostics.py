"""The paper's assumptions about a policy, measured in each round of a run.

All but `expansion` are sums over the rounds so far, so the difference between two stored rounds
covers every round between them. They are NaN for a policy that does not rank arms, and on a
replayed log, which has no true means.
"""

import functools
from collections.abc import Callable
from functools import cached_property

import jax
import jax.numpy as jnp

from jaxbandit.base.component import Param
from jaxbandit.metrics.basic import Moment, Probe
from jaxbandit.policies import radii
from jaxbandit.policies.choice import pick
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.sieve import Sieved, survival
from jaxbandit.policies.thompson import ThompsonSampling
from jaxbandit.policies.view import View
from jaxbandit.posterior.actions import take
from jaxbandit.posterior.gaussian import matmul
from jaxbandit.theory.instances import PRIMED

_GAMMA_DRAWS = 128
_SQUARINGS = 14
# XLA may round two copies of U differently, and OFUL's worth must still lie inside its bounds.
_SLACK_ULPS = 32


class Analysis:
    """One round of one rule, in the terms of the paper's Section 5."""

    def __init__(self, moment: Moment, radius: Param, omega: float | None) -> None:
        assert moment.view is not None
        assert isinstance(moment.policy, Rule)
        self.moment, self.policy, self.plain = moment, moment.policy, moment.view
        self._radius, self._omega = radius, omega

    @cached_property
    def view(self) -> View:
        """The view with the rule's own bounds, or with the analysis's if it has none."""
        policy, view, radius = self.policy, self.plain, self._radius
        _ = view.mean, view.width  # so that all copies of the view share them
        if hasattr(policy, "radius"):
            return policy._own(view)
        if isinstance(policy, ThompsonSampling) and radius in PRIMED:
            inflation = view._number(policy.inflation)
            radius = radii.evaluate(PRIMED[radius], view.spec, view.horizon, inflation)
        return view._with_radius(radius)

    @cached_property
    def worth(self) -> jax.Array:
        """(n,). A rule without one, such as a sieve, has U for its choice and L for the rest."""
        view = self.view
        if type(self.policy)._worth is not Rule._worth:
            return self.policy._rank(self.plain)
        chosen = jnp.arange(len(view.available), dtype=jnp.int32) == self.moment.arm
        return jnp.where(chosen, view.upper, view.lower)

    def inside(self, values: jax.Array) -> jax.Array:
        """Whether `values` (n,) lie between the bounds of all available arms."""
        view = self.view
        reach = view.radius * view.width
        slack = _SLACK_ULPS * jnp.finfo(reach.dtype).eps * (jnp.abs(view.mean) + reach)
        return ((jnp.abs(values - view.mean) <= reach + slack) | ~view.available).all()

    def variance(self) -> jax.Array:
        return take(self.plain.width, self.moment.arm) ** 2

    def covered(self) -> jax.Array:
        return self.inside(self.moment.round.means)

    def reasonable(self) -> jax.Array:
        return self.inside(self.worth)

    def needed(self) -> jax.Array:
        """M(A*) − B, where the confidence bounds hold."""
        best = self.view.best(self.moment.round.means)
        return jnp.where(self.covered(), jnp.maximum(best - self.view.baseline, 0), 0)

    def shown(self) -> jax.Array:
        """The chosen arm's worth less B, where the worth is reasonable."""
        own = take(self.worth, self.moment.arm)
        return jnp.where(self.reasonable(), jnp.maximum(own - self.view.baseline, 0), 0)

    def optimistic(self) -> jax.Array:
        return omega_of(self.policy, self._omega) * self.needed() <= self.shown()

    def survivors(self) -> jax.Array:
        if not isinstance(self.policy, Sieved):
            return _missing()
        return (survival(self.view) >= self.policy.alpha).sum()

    def overruled(self) -> jax.Array:
        if not isinstance(self.policy, Sieved):
            return _missing()
        worth, moment = self.policy.inner._rank(self.plain), self.moment
        return pick(jnp.zeros_like(worth), worth, moment.ties, self.plain.available) != moment.arm

    def expansion(self, groups: tuple[int, ...] | None) -> jax.Array:
        """t‖Σ‖ on `groups`, for the Σ that chose in round t."""

        def norm() -> jax.Array:
            blocks = self.moment.state.posterior.covariance
            blocks = blocks if groups is None else blocks[jnp.array(groups)]
            return _largest_eigenvalue(blocks)

        largest = jax.lax.cond(self.moment.kept, norm, _missing)
        return (self.moment.t + 1).astype(largest.dtype) * largest

    def gamma_variance(self) -> jax.Array:
        """‖A‖²_Γ: the variance of the chosen arm's mean that knowing the best arm would explain."""
        view, moment = self.plain, self.moment
        # Another key, since the policy may have chosen by this round's own draws.
        key = jax.random.fold_in(view.key, 1)
        draws = View(moment.state, key, view.actions, view.available).sample(_GAMMA_DRAWS)
        best = jnp.where(view.available[None], draws, -jnp.inf).argmax(1)
        own = jax.vmap(take, (0, None))(draws, moment.arm)
        own -= own.mean()
        classes = jax.nn.one_hot(best, draws.shape[1], dtype=draws.dtype)
        counts = classes.sum(0)
        between = ((classes * own[:, None]).sum(0) ** 2 / jnp.maximum(counts, 1)).sum()
        # The means of J classes differ by chance too. As in an analysis of variance, that is
        # J − 1 times the variance within them.
        used = jnp.minimum(counts, 1).sum()
        within = ((own * own).sum() - between) / jnp.maximum(_GAMMA_DRAWS - used, 1)
        return (between - (used - 1) * within) / _GAMMA_DRAWS


def omega_of(policy: Rule, omega: float | None) -> Param:
    """ω of optimism in probability: as given, or else α for a sieve and 1 for any other rule."""
    if omega is not None:
        return omega
    return policy.alpha if isinstance(policy, Sieved) else 1.0


@functools.cache  # equal probes find their compiled program again
def diagnostics(
    radius: Param = "rho", omega: float | None = None, groups: tuple[int, ...] | None = None
) -> dict[str, Probe]:
    """The probes by name.

    Args:
        radius: for rules that have none. For Thompson sampling, ρ and η stand for ρ′ and η′.
        omega: see `omega_of`.
        groups: the near-optimal ones. None stands for all.
    """

    def probe(
        measure: Callable[[Analysis], jax.Array], cumulative: bool = True, intrusive: bool = True
    ) -> Probe:
        def of(moment: Moment) -> jax.Array:
            if moment.view is None or moment.round.revealed is not None:
                return _missing()
            return measure(Analysis(moment, radius, omega))

        return Probe(of, cumulative=cumulative, intrusive=intrusive)

    # Whatever reads the policy is intrusive: to share a run, the engine plays Greedy as a sieve.
    return {
        "uncertainty": probe(
            lambda x: jnp.minimum(x.variance(), x.plain.spec.noise_sd**2), intrusive=False
        ),
        "uncapped_uncertainty": probe(Analysis.variance, intrusive=False),
        "gamma_uncertainty": probe(Analysis.gamma_variance),
        "squared_interval": probe(lambda x: 4 * x.view.radius**2 * x.variance()),
        "squared_regret": probe(
            lambda x: take(x.moment.regrets, x.moment.arm) ** 2, intrusive=False
        ),
        "covered": probe(Analysis.covered),
        "reasonable": probe(Analysis.reasonable),
        "optimism_needed": probe(lambda x: x.needed() ** 2),
        "optimism_shown": probe(lambda x: x.shown() ** 2),
        "optimistic": probe(Analysis.optimistic),
        "survivors": probe(Analysis.survivors),
        "overruled": probe(Analysis.overruled),
        "expansion": probe(lambda x: x.expansion(groups), cumulative=False),
    }


def _largest_eigenvalue(blocks: jax.Array) -> jax.Array:
    """‖Σ‖ of (k, p, p) blocks, as tr(Σᴺ⁺¹)/tr(Σᴺ) for N = 2¹⁴: low by (log p)/N of it at most.

    Not `eigvalsh`: a batch of those waits on XLA's CPU thread pool, and hangs for good when every
    thread of the pool is playing a tile.
    """

    def scaled(power: jax.Array) -> jax.Array:
        power = power / jnp.trace(power, axis1=1, axis2=2)[:, None, None]
        return jnp.where(jnp.abs(power) < 1e-15, 0, power)  # products of these would be subnormal

    power = jax.lax.fori_loop(0, _SQUARINGS, lambda _, x: scaled(matmul(x, x)), scaled(blocks))
    return (power * blocks).sum((1, 2)).max()


def _missing() -> jax.Array:
    return jnp.full((), jnp.nan, float)
