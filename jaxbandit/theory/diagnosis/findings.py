"""The rows of a diagnosis: each quantity's estimate, beside what the paper asks of it."""

import math
from collections.abc import Iterator
from typing import Any

from jaxbandit.envs.protocol import Environment
from jaxbandit.metrics.diagnostics import omega_of
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.sieve import Sieved
from jaxbandit.theory.complexity import finite_complexity, unstructured_complexity
from jaxbandit.theory.confidence import LATE, is_bayesian
from jaxbandit.theory.diagnosis.facts import TOO_LONG, Facts
from jaxbandit.theory.diagnosis.guarantees import Guarantee, is_delayed
from jaxbandit.theory.diagnosis.regret import bayesian_bound, bound_row, paper_bound, regret_bounds
from jaxbandit.theory.diagnosis.rows import Finding, compared, positive, word
from jaxbandit.theory.diagnosis.traces import UNLISTED, Trace, without_rounding
from jaxbandit.theory.estimates import Estimate


def of_problem(facts: Facts) -> Iterator[Finding]:
    """The rows that need no policy."""
    groups = facts.env.spec.groups
    yield Finding("linear means", math.nan, holds=word(facts.structure.linear))
    yield Finding("gap level", facts.delta, note="delta")
    yield Finding("gap probability", *facts.gap_probability, note="q at delta")
    yield Finding("margin constant", *facts.margin, note="c0")
    yield Finding("margin exponent", *facts.exponent, note="tau")
    yield positive("diversity", facts.upsilon, "upsilon")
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
        holds = word(trace.rarely_fails(name))
        yield Finding(quantity, *trace.per_round(name), holds=holds, note="share of rounds")
    yield from _optimism(policy, proved, trace, omega)
    yield from _expansion(trace)
    if isinstance(policy, Sieved):
        yield Finding("survivors", *trace.per_round("survivors"), note="arms a round")
        yield Finding("overruled", *trace.per_round("overruled"), note="share of rounds")
    yield from regret_bounds(policy, proved, trace, facts)
    yield from bayesian_bound(policy, proved, trace, facts.too_long)


def on_a_ball(policy: Rule, env: Environment, proved: Guarantee, trace: Trace) -> Iterator[Finding]:
    """The rows of one setting that need no list of arms."""
    yield from _uncertainty(proved, trace, env)
    yield from _expansion(trace)
    yield paper_bound(proved, trace)
    yield bound_row("gap", None, f"none: {UNLISTED}", trace)
    yield from bayesian_bound(policy, proved, trace)


def _expansion(trace: Trace) -> Iterator[Finding]:
    yield Finding("expansion", *trace.final("expansion"), note="t |Sigma| at the horizon")
    yield Finding("expansion growth", *trace.expansion_growth(), note="0: linear; 1: stalled")


def _uncertainty(
    proved: Guarantee, trace: Trace, env: Environment, too_long: bool = False
) -> Iterator[Finding]:
    reasons = {TOO_LONG: too_long, LATE: is_delayed(env), proved.unlike: bool(proved.unlike)}
    why = next((reason for reason, holds in reasons.items() if holds), None)
    for name, capped in (("uncertainty", True), ("uncapped_uncertainty", False)):
        row = Finding(name.replace("_", " "), *trace.final(name))
        if why:
            yield row._replace(note=f"no bound: {why}")
        else:
            most = unstructured_complexity(proved.spec, trace.horizon, capped=capped)
            # One round can meet the uncapped bound exactly, so float32 needs some room.
            holds = word(trace.values[name][:, -1].max() <= most * (1 + 1e-5))
            yield row._replace(needs="<=", reference=most, holds=holds, note="in every run")


def _gamma_uncertainty(proved: Guarantee, trace: Trace, facts: Facts) -> Iterator[Finding]:
    if facts.entropy is not None:
        total = trace.final("gamma_uncertainty")
        if is_bayesian(proved.spec) and not is_delayed(facts.env) and not proved.unlike:
            sizes: dict[str, Any] = {
                "prior_var": proved.spec.prior_var,
                "norm": facts.structure.longest,
            }
            most = finite_complexity(facts.entropy.value, proved.spec.noise_sd, **sizes)
            yield compared("gamma uncertainty", total, "<=", most, trace.replications, "on average")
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
        yield compared("optimism", optimism, ">=", least, trace.replications, "p, all rounds")
    else:
        yield positive("optimism", optimism, "p, all rounds")
    lowest, end = trace.lowest_optimism()
    yield positive("lowest optimism", lowest, f"p, near round {end}")
    weight = omega_of(policy, omega)
    chance = Estimate(*(weight**2 * x for x in trace.per_round("optimistic")))
    yield positive("optimism in probability", chance, f"p at omega = {weight:.4g}")
    gain = trace.ratio("squared_interval", "squared_regret")
    if known and proved.radius is not None:
        yield compared("gain rate", gain, ">=", least / 2, trace.replications, "G, at D = 0")
    else:
        yield Finding("gain rate", *gain, note="G, at D = 0")
