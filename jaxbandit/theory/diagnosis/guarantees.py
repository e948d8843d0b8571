"""Which of the paper's bounds is proved for a policy on an environment, if any."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbandit.core.component import altered
from jaxbandit.core.spec import MOVING, Spec
from jaxbandit.envs.protocol import Environment
from jaxbandit.models import Mixture, Ridge
from jaxbandit.policies import radii
from jaxbandit.policies.learning import model_of
from jaxbandit.policies.oful import OFUL
from jaxbandit.policies.radii import PRIMED, Radius
from jaxbandit.policies.rule import Rule, assumed
from jaxbandit.policies.schedule import RATE, Schedule, in_round
from jaxbandit.policies.sieve import Sieved
from jaxbandit.policies.thompson import ThompsonSampling
from jaxbandit.theory import confidence
from jaxbandit.theory.bounds import Bound, log
from jaxbandit.theory.instances import inflated_log_optimism, instance


class Guarantee(NamedTuple):
    """What the paper proves of one setting."""

    spec: Spec  # with the policy's λ and σ
    log_optimism: float | None  # None if no p is known
    radius: float | None  # None if no bound is proved
    note: str  # where the bound comes from, or why there is none
    covering: float | None = None  # see `instance`
    unlike: str = ""  # how its posterior differs from the paper's, if it does

    def bound(self, horizon: int) -> Bound | None:
        """The bound on the first `horizon` rounds."""
        if self.radius is None or self.log_optimism is None:
            return None
        return instance(self.spec, horizon, self.radius, self.log_optimism, covering=self.covering)


def _unlike(policy: Rule) -> str:
    model = model_of(policy)
    if isinstance(model, Mixture):
        return "the rule learns lambda and sigma"
    if type(model) is not Ridge:
        return "the rule's model is not the ridge"
    return "the rule discounts old rewards" if float(model.discount or 1) < 1 else ""


def at_its_lowest_rate(policy: Rule, horizon: int) -> Rule:
    """An arm that survives a scheduled α survives its lowest value, so that one's bounds hold."""
    if not (isinstance(policy, Sieved) and isinstance(policy.alpha, Schedule)):
        return policy
    rounds = jnp.arange(1, horizon + 1, dtype=float)
    lowest = jax.vmap(lambda t: in_round(policy.alpha, t, RATE))(rounds)
    return altered(policy, alpha=float(jnp.nanmin(lowest)))


def is_delayed(env: Environment) -> bool:
    """Whether some choices are made without the last reward."""
    return env.delay > 0 or env.batch > 1


def guarantee(
    policy: Rule, env: Environment, horizon: int, radius: Radius, refuted: str = ""
) -> Guarantee:
    """For a resolved `policy`, judged by `radius` if it has none.

    `refuted` is what the simulation has shown to be wrong with the paper's model, if anything.
    """
    spec, unlike = assumed(policy, env.spec), _unlike(policy)
    bayesian, covering = confidence.is_bayesian(spec) and not unlike, None
    own = radii.evaluate(getattr(policy, "radius", radius), spec, horizon)
    log_optimism, source = None, "the paper proves no p for this rule"
    if isinstance(policy, Sieved):
        log_optimism, source = 2 * log(policy.alpha), "Section 6.5"
    elif type(policy) is OFUL:
        log_optimism, source = 0.0, "Section 6.1"
    elif type(policy) is ThompsonSampling:
        inflation = policy.inflation
        if isinstance(inflation, str | Schedule):
            source = "the inflation changes during a run"
        elif bayesian and inflation == 1:
            log_optimism, source = 0.0, "Section 6.2"
        elif isinstance(radius, str) and radius in PRIMED:
            covering = float(own)
            log_optimism, source = inflated_log_optimism(own, inflation), "Section 6.3"
        else:
            source = "the worst-case analysis needs the radius rho or eta"
        if (
            isinstance(radius, str)
            and radius in PRIMED
            and not isinstance(inflation, str | Schedule)
        ):
            own = radii.evaluate(PRIMED[radius], spec, horizon, inflation)

    finite = [radii.rho_double_prime] if bayesian and not spec.continuous else []
    least = min(formula(spec, horizon) for formula in (radii.rho, radii.eta, *finite))
    if unlike or confidence.obstacle(spec) == MOVING:
        # The p of Thompson sampling rests on the paper's model; that of the others does not.
        log_optimism = None if type(policy) is ThompsonSampling else log_optimism
        obstacle = unlike or MOVING
    elif log_optimism is None:
        obstacle = source
    elif log_optimism == -math.inf:
        obstacle = "p is 0"
    elif reason := confidence.obstacle(spec) or (is_delayed(env) and confidence.LATE):
        obstacle = reason
    elif spec.truth is not None and spec.truth.theta_sd > 1 and not bayesian:
        obstacle = "the paper's tail bound on theta needs a variance of at most 1"
    elif isinstance(own, str | Schedule):
        obstacle = "the radius changes during a run"
    elif own < least * (1 - 1e-9):
        obstacle = f"the radius is below {least:.4g}, the least that is proved"
    elif refuted:
        obstacle = refuted
    else:
        return Guarantee(spec, log_optimism, float(own), source, covering)
    return Guarantee(spec, log_optimism, None, f"none: {obstacle}", unlike=unlike)
