"""Sieved Greedy, the paper's Algorithm 3, and its sieve around any other rule. In each round:

1. every arm has the bounds L and U, and the baseline B is the highest L;
2. an arm survives if U ≥ B + α(max U − B);
3. of the survivors, the one with the highest mean is played.

On a CPU, native/src/rules.h plays `SievedGreedy` itself. To try another idea, write a subclass.
"""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp

from jaxbandit.core.component import Param, Scalar, altered, assign, param
from jaxbandit.core.spec import Spec
from jaxbandit.core.ties import TOLERANCE
from jaxbandit.errors import InputError
from jaxbandit.policies import radii
from jaxbandit.policies.choice import Ranking
from jaxbandit.policies.greedy import Greedy
from jaxbandit.policies.learning import learning, own_learning
from jaxbandit.policies.rule import Rule, worths
from jaxbandit.policies.schedule import RATE, Schedule, in_round
from jaxbandit.policies.view import View


def survival(view: View) -> jax.Array:
    """The highest rate that each arm survives, (U − B)/(max U − B): (n,).

    Comparing this with α is the paper's test U ≥ α(max U − B) + B, but cannot round to an empty
    sieve, and says at once what every other rate would have done.
    """
    upper, top, baseline = view.upper, view.best(view.upper), view.baseline  # U, max U, max L
    if upper.dtype == jnp.float64:  # an arm on the threshold survives, however it was rounded
        upper += TOLERANCE * jnp.maximum(abs(top), abs(baseline))
    ratio = jnp.where(upper >= top, 1, (upper - baseline) / (top - baseline))
    return jnp.where(view.available, ratio, -jnp.inf)


class Sieved(Rule):
    """Plays the inner rule's favourite among the arms with U ≥ B + α(max U − B).

    Whatever the inner rule, this keeps OFUL's regret bound up to a factor 1/α. α = 1 is OFUL.

    Args:
        inner: any `Rule`. It keeps its own radius, and shares the model.
        alpha: α, the sieving rate, in [0, 1]; or a `Schedule`.
        radius: ρ in the sieve's bounds: a number, or the name of a formula.
    """

    inner: Rule
    alpha: Param = param(default=0.5, check=RATE)
    radius: Param = "rho"

    def _jb_ranking(self, view: View) -> Ranking:
        worth, rates = worths(self, view), survival(view)
        alpha = in_round(self.alpha, view.round, RATE)
        # Arms are ranked by tier, then by worth. The survivors all have the top tier, α.
        tier = jnp.minimum(rates, alpha)
        # At α = 1 the bound itself decides, so that the choice is OFUL's even among ties.
        oful = alpha >= 1
        return Ranking(
            tier=jnp.where(oful, 1, tier),
            worth=jnp.where(oful & ~jnp.isnan(worth), view.upper, worth),
            sieve=(rates, worth),
        )

    def __post_init__(self) -> None:
        if not isinstance(self.inner, Rule) or isinstance(self.inner, Sieved):
            raise InputError(
                "inner must be a rule that ranks arms and is not sieved already, such as "
                f"ThompsonSampling() or Roful(worth); got {self.inner!r}."
            )
        if type(self.inner).init is not Rule.init:
            raise InputError(
                f"{type(self.inner).__name__} overrides init, but inside a sieve it has no state "
                "of its own. Override init in a subclass of Sieved instead."
            )
        given = {k: x for k, x in own_learning(self.inner).items() if x is not None}
        for name in (name for name in given if getattr(self, name) is not None):
            raise InputError(
                f"{name} is set on both the sieve and its inner rule. They share one "
                "posterior, so set it once."
            )
        assign(self, **given, inner=altered(self.inner, **dict.fromkeys(given)))
        super().__post_init__()

    def worth(self, view: View) -> jax.Array:
        """What the survivors are ranked by: the inner rule's worths."""
        return inner_of(self)._jb_in_a_sieve(view)

    def _jb_resolved(self, spec: Spec, horizon: Scalar) -> Self:
        inner, radius = self.inner._jb_resolved(spec, horizon), self.radius
        inflation = getattr(inner, "inflation", 1.0)
        if isinstance(inflation, str | Schedule):
            if isinstance(radius, str) and radius in radii.PRIMED.values():
                raise InputError(
                    f"radius={radius!r} needs a constant inflation; got {inflation!r}."
                )
            inflation = 1.0
        return altered(self, inner=inner, radius=radii.evaluate(radius, spec, horizon, inflation))


class SievedGreedy(Sieved):
    """Plays the highest estimate among the arms with U ≥ B + α(max U − B) (Algorithm 3).

    α = 0 is exactly `Greedy`, and α = 1 exactly `OFUL`.

    Args:
        alpha: α, the sieving rate, in [0, 1]; or a `Schedule`.
        radius: ρ: a number, or the name of a formula.

    Example:
        >>> import jaxbandit as jb
        >>> policy = jb.SievedGreedy(alpha=[0.2, 0.5, 0.8])
        >>> results = jb.simulate(jb.envs.Sphere(3, 2), {"sg": policy}, horizon=20)
        >>> results.data["regret"].shape
        (3, 50, 20)
    """

    inner: Rule = dataclasses.field(default=Greedy(), init=False, repr=False)  # worth: the mean


def constant_rate(policy: object) -> float | None:
    """α, for a sieve that has no schedule for it."""
    if isinstance(policy, Sieved) and not isinstance(policy.alpha, Schedule):
        return policy.alpha
    return None


def inner_of(sieve: Sieved) -> Rule:
    shared = {k: x for k, x in learning(sieve).items() if k in learning(sieve.inner)}
    return altered(sieve.inner, **shared)
