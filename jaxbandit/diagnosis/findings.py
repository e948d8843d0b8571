"""The rows of a diagnosis: each quantity's estimate, beside what the paper asks of it."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxbandit.diagnosis.guarantees import DISCOUNTED, Guarantee, is_delayed
from jaxbandit.diagnosis.traces import LEVEL, UNLISTED, Trace, without_rounding
from jaxbandit.envs.protocol import Environment
from jaxbandit.metrics.diagnostics import omega_of
from jaxbandit.policies.oful import OFUL
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.sieve import Sieved
from jaxbandit.policies.thompson import ThompsonSampling
from jaxbandit.theory.bayesian import bayesian_sieved_bound
from jaxbandit.theory.complexity import finite_complexity, optimal_arm, unstructured_complexity
from jaxbandit.theory.confidence import LATE, is_bayesian, obstacle
from jaxbandit.theory.estimates import Estimate, average
from jaxbandit.theory.polylog import expansion_constants, polylog_bound
from jaxbandit.theory.surveys import Survey, structure_of

_ENTROPY_DRAWS = 20_000
_TOO_LONG = "an action is longer than the norm in the Spec"
# Not 1: a density of gaps that falls between 0 and δ lowers the estimate of τ = 1 by some percent.
_LEAST_EXPONENT = 0.9


class Finding(NamedTuple):
    """One row. `holds` is "yes", "no", or "" if there is nothing to check."""

    quantity: str
    estimate: float
    se: float = math.nan
    needs: str = ""
    reference: float = math.nan
    holds: str = ""
    note: str = ""


class Facts:
    """A problem's parameters at one gap level."""

    def __init__(self, env: Environment, survey: Survey, delta: float | None, seed: int) -> None:
        self.env, self.survey, self.structure = env, survey, structure_of(survey)
        finite = survey.gaps[np.isfinite(survey.gaps)]
        # Half, so that a constant gap lies clear above δ.
        self.delta = delta or (float(np.quantile(finite, 0.25)) / 2 if finite.size else 1.0)
        self.groups = survey.near_optimal_groups(self.delta)
        self.gap_probability = survey.gap_probability(self.delta)
        self.margin = survey.margin(self.delta)
        self.exponent = survey.margin_exponent(self.delta)
        self.upsilon, self.psi = survey.diversity(self.delta)
        self.entropy = self._entropy(seed) if self.structure.action_sets else None

    def refutation(self, trace: Trace) -> str:
        """What the rounds or the runs show to be wrong with the model that a bound assumes."""
        if not self.structure.linear:
            return "the means are not linear in the actions"
        if self.too_long:
            return _TOO_LONG
        return "" if trace.rarely_fails("covered") else "the confidence bounds fail in these runs"

    @property
    def too_long(self) -> bool:
        return self.structure.longest > self.env.spec.norm * (1 + 1e-6)

    def _entropy(self, seed: int) -> Estimate:
        """H(A*) under N(0, λI), on which λ has no effect."""
        dim = self.env.spec.dim
        found = [
            optimal_arm(x, np.zeros(dim), np.eye(dim), samples=_ENTROPY_DRAWS, seed=seed + row)
            for row, x in enumerate(self.structure.action_sets)
        ]
        if len(found) == 1:
            return Estimate(found[0].entropy, found[0].entropy_se)
        return average(np.array([each.entropy for each in found]))


def of_problem(facts: Facts) -> Iterator[Finding]:
    """The rows that need no policy."""
    groups = facts.env.spec.groups
    yield Finding("linear means", math.nan, holds=_word(facts.structure.linear))
    yield Finding("gap level", facts.delta, note="delta")
    yield Finding("gap probability", *facts.gap_probability, note="q at delta")
    yield Finding("margin constant", *facts.margin, note="c0")
    yield Finding("margin exponent", *facts.exponent, note="tau")
    yield _positive("diversity", facts.upsilon, "upsilon")
    yield Finding("diversity spread", *facts.psi, note="psi")
    names = ", ".join(map(str, facts.groups))
    note = "all" if len(facts.groups) == groups else f"{names}, of {groups}"
    yield Finding("near-optimal groups", len(facts.groups), note=note)
    if facts.entropy is not None:
        yield Finding("entropy of best arm", *facts.entropy, note="nats, under a normal prior")


def of_rule(
    policy: Rule, proved: Guarantee, trace: Trace, facts: Facts, omega: float | None
) -> Iterator[Finding]:
    """The rows of one setting."""
    yield from _uncertainty(proved, trace, facts.env, facts.too_long)
    yield from _gamma_uncertainty(proved, trace, facts)
    for quantity, name in (("confidence bounds hold", "covered"), ("reasonable", "reasonable")):
        holds = _word(trace.rarely_fails(name))
        yield Finding(quantity, *trace.per_round(name), holds=holds, note="share of rounds")
    yield from _optimism(policy, proved, trace, omega)
    yield from _expansion(trace)
    if isinstance(policy, Sieved):
        yield Finding("survivors", *trace.per_round("survivors"), note="arms a round")
        yield Finding("overruled", *trace.per_round("overruled"), note="share of rounds")
    yield from _regret(policy, proved, trace, facts)
    yield from _bayesian_bound(policy, proved, trace, facts.too_long)


def on_a_ball(policy: Rule, env: Environment, proved: Guarantee, trace: Trace) -> Iterator[Finding]:
    """The rows of one setting that need no list of arms."""
    yield from _uncertainty(proved, trace, env)
    yield from _expansion(trace)
    yield _paper_bound(proved, trace)
    yield _bound("gap", None, f"none: {UNLISTED}", trace)
    yield from _bayesian_bound(policy, proved, trace)


def _expansion(trace: Trace) -> Iterator[Finding]:
    yield Finding("expansion", *trace.final("expansion"), note="t |Sigma| at the horizon")
    yield Finding("expansion growth", *trace.expansion_growth(), note="0: linear; 1: stalled")


def _uncertainty(
    proved: Guarantee, trace: Trace, env: Environment, too_long: bool = False
) -> Iterator[Finding]:
    reasons = {_TOO_LONG: too_long, LATE: is_delayed(env), DISCOUNTED: proved.discounted}
    why = next((reason for reason, holds in reasons.items() if holds), None)
    for name, capped in (("uncertainty", True), ("uncapped_uncertainty", False)):
        row = Finding(name.replace("_", " "), *trace.final(name))
        if why:
            yield row._replace(note=f"no bound: {why}")
        else:
            most = unstructured_complexity(proved.spec, trace.horizon, capped=capped)
            # One round can meet the uncapped bound exactly, so float32 needs some room.
            holds = _word(trace.values[name][:, -1].max() <= most * (1 + 1e-5))
            yield row._replace(needs="<=", reference=most, holds=holds, note="in every run")


def _gamma_uncertainty(proved: Guarantee, trace: Trace, facts: Facts) -> Iterator[Finding]:
    if facts.entropy is not None:
        total = trace.final("gamma_uncertainty")
        if is_bayesian(proved.spec) and not is_delayed(facts.env) and not proved.discounted:
            sizes: dict[str, Any] = {
                "prior_var": proved.spec.prior_var,
                "norm": facts.structure.longest,
            }
            most = finite_complexity(facts.entropy.value, proved.spec.noise_sd, **sizes)
            yield _compared(
                "gamma uncertainty", total, "<=", most, trace.replications, "on average"
            )
        else:
            note = "no bound: the posterior may not be the true one"
            yield Finding("gamma uncertainty", *total, note=note)


def _optimism(
    policy: Rule, proved: Guarantee, trace: Trace, omega: float | None
) -> Iterator[Finding]:
    optimism = without_rounding(trace.ratio("optimism_shown", "optimism_needed"))
    known = proved.log_optimism is not None and math.exp(proved.log_optimism) > 0
    least = math.exp(proved.log_optimism or 0)
    if known:
        yield _compared("optimism", optimism, ">=", least, trace.replications, "p, all rounds")
    else:
        yield _positive("optimism", optimism, "p, all rounds")
    lowest, end = trace.lowest_optimism()
    yield _positive("lowest optimism", lowest, f"p, near round {end}")
    weight = omega_of(policy, omega)
    chance = Estimate(*(weight**2 * x for x in trace.per_round("optimistic")))
    yield _positive("optimism in probability", chance, f"p at omega = {weight:.4g}")
    gain = trace.ratio("squared_interval", "squared_regret")
    if known and proved.radius is not None:
        yield _compared("gain rate", gain, ">=", least / 2, trace.replications, "G, at D = 0")
    else:
        yield Finding("gain rate", *gain, note="G, at D = 0")


def _bound(kind: str, bound: float | None, note: str, trace: Trace) -> Finding:
    regret = trace.final("regret")
    if bound is None:
        return Finding(f"regret, {kind} bound", *regret, note=note)
    return _compared(f"regret, {kind} bound", regret, "<=", bound, trace.replications, note)


def _paper_bound(proved: Guarantee, trace: Trace) -> Finding:
    bound = proved.bound(trace.horizon)
    return _bound("paper", None if bound is None else bound.gap_independent(), proved.note, trace)


def _bayesian_bound(
    policy: Rule, proved: Guarantee, trace: Trace, too_long: bool = False
) -> Iterator[Finding]:
    if not (isinstance(policy, Sieved) or type(policy) is OFUL):
        return
    alpha, spec = getattr(policy, "alpha", 1.0), proved.spec
    reasons = {
        DISCOUNTED: proved.discounted,
        obstacle(spec, bayesian=True): True,
        "the posterior may not be the true one": spec.truth is None,
        _TOO_LONG: too_long,
        "the radius changes with the data": isinstance(policy.radius, str),
        "alpha is 0": not alpha,
    }
    if reason := next((reason for reason, holds in reasons.items() if reason and holds), None):
        yield _bound("Bayesian", None, f"none: {reason}", trace)
    else:
        most = bayesian_sieved_bound(spec, trace.horizon, alpha, policy.radius)
        yield _bound("Bayesian", most, "averaged over the prior", trace)


def _regret(policy: Rule, proved: Guarantee, trace: Trace, facts: Facts) -> Iterator[Finding]:
    bound, row = proved.bound(trace.horizon), partial(_bound, trace=trace)
    yield _paper_bound(proved, trace)
    if bound is not None:
        # A convex worth is highest at an extremal point. A sieve can choose an inner one.
        if facts.structure.crowded and not isinstance(policy, OFUL | ThompsonSampling):
            yield row("gap", None, "none: the rule can play inner points")
        else:
            best = bound.best_delta(facts.survey.gaps)
            yield row("gap", best.regret, f"at the best delta, {best.delta:.4g}")
            yield row("polylog", *_polylog(policy, proved, trace.horizon, facts))
    estimated = f"none: {_TOO_LONG}" if facts.too_long else trace.estimated_bounds(proved)
    if isinstance(estimated, str):
        yield row("estimated", None, estimated)
    else:
        yield row("estimated", estimated[-1].gap_independent(), "from the lowest p; no proof")


def _polylog(
    policy: Rule, proved: Guarantee, horizon: int, facts: Facts
) -> tuple[float | None, str]:
    bound, optimism = proved.bound(horizon), math.exp(proved.log_optimism or 0)
    if not facts.structure.one_theta:
        return None, "none: it needs one theta in all runs"
    if not facts.upsilon.value > 0:
        return None, "none: there is no diversity"
    if facts.exponent.value < _LEAST_EXPONENT:
        return None, f"none: the margin exponent is below {_LEAST_EXPONENT}"
    if bound is None or not optimism * facts.upsilon.value > 1e-100:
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


def _compared(
    quantity: str, found: Estimate, needs: str, reference: float, count: int, note: str
) -> Finding:
    """A row that fails only if a t-test on `count` replications says so."""
    from scipy.special import stdtrit

    excess = found.value - reference if needs == "<=" else reference - found.value
    allowed = stdtrit(max(count - 1, 1), 1 - LEVEL) * found.se
    holds = "yes" if excess <= 0 or excess <= allowed else "no" if excess > allowed else ""
    return Finding(quantity, *found, needs, reference, holds, note)


def _positive(quantity: str, found: Estimate, note: str) -> Finding:
    holds = "" if math.isnan(found.value) else _word(found.value > 0)
    return Finding(quantity, *found, ">", 0.0, holds, note)


def _word(holds: bool) -> str:
    return "yes" if holds else "no"
