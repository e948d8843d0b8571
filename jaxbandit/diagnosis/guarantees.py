"""Which of the paper's bounds is proved for a policy on an environment, if any."""

import math
from typing import NamedTuple

from jaxbandit.base.component import Param
from jaxbandit.base.spec import Spec
from jaxbandit.envs.linear import Linear
from jaxbandit.envs.protocol import Environment
from jaxbandit.policies import radii
from jaxbandit.policies.oful import OFUL
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.sieve import Sieved
from jaxbandit.policies.thompson import ThompsonSampling
from jaxbandit.theory.bounds import Bound, log
from jaxbandit.theory.instances import PRIMED, inflated_log_optimism, instance


class Guarantee(NamedTuple):
    """What the paper proves of one setting."""

    spec: Spec  # with the policy's λ and σ
    log_optimism: float | None  # None if no p is known
    radius: float | None  # None if no bound is proved
    note: str  # where the bound comes from, or why there is none

    def bound(self, horizon: int) -> Bound | None:
        """The bound on the first `horizon` rounds."""
        if self.radius is None or self.log_optimism is None:
            return None
        return instance(self.spec, horizon, self.radius, self.log_optimism)


def is_delayed(env: Environment) -> bool:
    """Whether some choices are made without the last reward."""
    return env.delay > 0 or env.batch > 1


def is_bayesian(env: Environment, believed: Spec) -> bool:
    """Whether a normal posterior with `believed`'s λ and σ is known to be the true one."""
    return (
        isinstance(env, Linear)
        and env.theta is None
        and (type(env).init, type(env).draw) == (Linear.init, Linear.draw)
        and env._theta_moments == (0, believed.prior_var)
        and (env.noise, env.noise_sd) == ("gaussian", believed.noise_sd)
    )


def _noise_scale(env: Environment) -> float:
    """The σ for which the noise is sub-Gaussian. An environment's `Spec` is taken at its word."""
    kind = env.noise if isinstance(env, Linear) else "gaussian"
    return {"heavy-tailed": math.inf, "bernoulli": 0.5}.get(kind, float(env.spec.noise_sd))


def guarantee(
    policy: Rule, env: Environment, horizon: int, radius: Param, linear: bool
) -> Guarantee:
    """For a resolved `policy`. `radius` is the analysis's; `linear` is whether the means are."""
    spec = policy._believed(env.spec)
    bayesian = is_bayesian(env, spec)
    own = radii.evaluate(getattr(policy, "radius", radius), spec, horizon)
    log_optimism, source = None, "the paper proves no p for this rule"
    if isinstance(policy, Sieved):
        log_optimism, source = 2 * log(policy.alpha), "Section 6.5"
    elif type(policy) is OFUL:
        log_optimism, source = 0.0, "Section 6.1"
    elif type(policy) is ThompsonSampling:
        inflation = policy.inflation
        if isinstance(inflation, str):
            source = "the inflation changes with the data"
        elif bayesian and inflation == 1:
            log_optimism, source = 0.0, "Section 6.2"
        elif radius in PRIMED:
            log_optimism, source = inflated_log_optimism(own, inflation), "Section 6.3"
        else:
            source = "the worst-case analysis needs the radius rho or eta"
        if radius in PRIMED and not isinstance(inflation, str):
            own = radii.evaluate(PRIMED[radius], spec, horizon, inflation)

    formulas = [radii.rho, radii.eta, *([radii.rho_double_prime] if bayesian else [])]
    least = min(formula(spec, horizon) for formula in formulas)
    if log_optimism is None:
        obstacle = source
    elif log_optimism == -math.inf:
        obstacle = "p is 0"
    elif not linear:
        obstacle = "the means are not linear in the actions"
    elif is_delayed(env):
        obstacle = "rewards are delayed or batched"
    elif spec.noise_sd < _noise_scale(env):
        obstacle = "the noise is not sub-Gaussian at the policy's sigma"
    elif isinstance(env, Linear) and env.theta is None and env._theta_moments[1] > 1:
        obstacle = "the paper's tail bound on theta needs a variance of at most 1"
    elif isinstance(own, str):
        obstacle = "the radius changes with the data"
    elif own < least * (1 - 1e-9):
        obstacle = f"the radius is below {least:.4g}, the least that is proved"
    else:
        return Guarantee(spec, log_optimism, float(own), source)
    return Guarantee(spec, log_optimism, None, f"none: {obstacle}")
