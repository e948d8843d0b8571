"""The rows that set a rule's regret beside each of its bounds."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from jaxbandit.metrics.diagnostics import omega_of
from jaxbandit.policies.oful import OFUL
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.schedule import Schedule
from jaxbandit.policies.sieve import Sieved
from jaxbandit.policies.thompson import ThompsonSampling
from jaxbandit.theory.bayesian import bayesian_sieved_bound
from jaxbandit.theory.bounds import Bound
from jaxbandit.theory.confidence import obstacle
from jaxbandit.theory.diagnosis.facts import TOO_LONG, Facts
from jaxbandit.theory.diagnosis.guarantees import Guarantee
from jaxbandit.theory.diagnosis.rows import Finding, compared
from jaxbandit.theory.diagnosis.traces import Trace
from jaxbandit.theory.polylog import expansion_constants, polylog_bound

# Not 1: a density of gaps that falls between 0 and δ lowers the estimate of τ = 1 by some percent.
_LEAST_EXPONENT = 0.9


def bound_row(kind: str, bound: float | None, note: str, trace: Trace) -> Finding:
    regret = trace.final("regret")
    if bound is None:
        return Finding(f"regret, {kind} bound", *regret, note=note)
    return compared(f"regret, {kind} bound", regret, "<=", bound, trace.replications, note)


def paper_bound(proved: Guarantee, trace: Trace) -> Finding:
    bound = proved.bound(trace.horizon)
    return bound_row(
        "paper", None if bound is None else bound.gap_independent(), proved.note, trace
    )


def bayesian_bound(
    policy: Rule, proved: Guarantee, trace: Trace, too_long: bool = False
) -> Iterator[Finding]:
    if not (isinstance(policy, Sieved) or type(policy) is OFUL):
        return
    alpha, spec = getattr(policy, "alpha", 1.0), proved.spec
    reasons = {
        proved.unlike: True,
        obstacle(spec, bayesian=True): True,
        "the posterior may not be the true one": spec.truth is None,
        TOO_LONG: too_long,
        "the radius changes during a run": isinstance(policy.radius, str | Schedule),
        "alpha is 0": not alpha,
    }
    if reason := next((reason for reason, holds in reasons.items() if reason and holds), None):
        yield bound_row("Bayesian", None, f"none: {reason}", trace)
    else:
        most = bayesian_sieved_bound(spec, trace.horizon, alpha, policy.radius)
        yield bound_row("Bayesian", most, "averaged over the prior", trace)


def regret_bounds(policy: Rule, proved: Guarantee, trace: Trace, facts: Facts) -> Iterator[Finding]:
    bound, row = proved.bound(trace.horizon), partial(bound_row, trace=trace)
    yield paper_bound(proved, trace)
    if bound is not None:
        # A convex worth is highest at an extremal point. A sieve can choose an inner one.
        if facts.structure.crowded and not isinstance(policy, OFUL | ThompsonSampling):
            yield row("gap", None, "none: the rule can play inner points")
        else:
            best = bound.best_delta(facts.survey.gaps)
            yield row("gap", best.regret, f"at the best delta, {best.delta:.4g}")
            yield row("polylog", *_polylog(policy, proved, bound, trace.horizon, facts))
    estimated = f"none: {TOO_LONG}" if facts.too_long else trace.estimated_bounds(proved)
    if isinstance(estimated, str):
        yield row("estimated", None, estimated)
    else:
        yield row("estimated", estimated[-1].gap_independent(), "from the lowest p; no proof")


def _polylog(
    policy: Rule, proved: Guarantee, bound: Bound, horizon: int, facts: Facts
) -> tuple[float | None, str]:
    optimism = math.exp(proved.log_optimism or 0)
    if not facts.structure.one_theta:
        return None, "none: it needs one theta in all runs"
    if not facts.upsilon.value > 0:
        return None, "none: there is no diversity"
    if facts.exponent.value < _LEAST_EXPONENT:
        return None, f"none: the margin exponent is below {_LEAST_EXPONENT}"
    if not optimism * facts.upsilon.value > 1e-100:
        return None, "none: p is too small"
    shared: dict[str, Any] = {"delta": facts.delta, "radius": proved.radius or 0.0}
    expansion = expansion_constants(
        proved.spec,
        horizon,
        upsilon=facts.upsilon.value,
        psi=facts.psi.value,
        optimism=optimism,
        omega=omega_of(policy, None),
        **shared,
    )
    gaps = {"gap_probability": facts.gap_probability.value, "margin": facts.margin.value}
    note = f"t0 = {expansion.t0:.3g}, c2 = {expansion.c2:.3g}"
    return polylog_bound(proved.spec, bound, expansion, **gaps, **shared), note
