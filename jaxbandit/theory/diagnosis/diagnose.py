"""Checking the paper's assumptions, and its bounds, against a simulation."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxbandit.core.checks import POSITIVE, Range
from jaxbandit.engine import devices
from jaxbandit.envs.protocol import Environment
from jaxbandit.errors import InputError
from jaxbandit.experiments.experiment import Experiment
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.experiments.settings import problems
from jaxbandit.experiments.simulate import check_in_memory, in_memory
from jaxbandit.metrics.diagnostics import diagnostics
from jaxbandit.policies.greedy import Greedy
from jaxbandit.policies.oful import OFUL
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.radii import Radius, check_radius
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.sieve import Sieved, SievedGreedy
from jaxbandit.policies.stopped import Stopped
from jaxbandit.policies.thompson import ThompsonSampling
from jaxbandit.results.results import Results
from jaxbandit.results.summary import as_csv
from jaxbandit.store.folder import Folder
from jaxbandit.store.outputs import Outputs
from jaxbandit.theory.diagnosis.facts import Facts
from jaxbandit.theory.diagnosis.findings import of_problem, of_rule, on_a_ball
from jaxbandit.theory.diagnosis.guarantees import at_its_lowest_rate, guarantee
from jaxbandit.theory.diagnosis.rows import Finding
from jaxbandit.theory.diagnosis.snapshot import telling_round
from jaxbandit.theory.diagnosis.text import as_text
from jaxbandit.theory.diagnosis.traces import Subject, Trace
from jaxbandit.theory.surveys import survey

_SURVEY_ROUNDS, _SURVEY_REPLICATIONS = 2000, 50


class Diagnosis:
    """What `diagnose` returns. Printing it shows the table.

    Attributes:
        table: a `pandas.DataFrame` with a row for each `setting` and `quantity`; the problem's rows
            have the setting "". `estimate` and `se` are measured. The paper `needs` the estimate
            to be above or below `reference`, and `holds` is "no" if the runs refute that.
        results: the runs, with every diagnostic recorded at rounds a factor of √2 apart.
    """

    table: pd.DataFrame
    results: Results

    def __init__(
        self,
        prepared: Prepared,
        results: Results,
        facts: Facts | None,
        radius: Radius,
        omega: float | None,
    ) -> None:
        self.results, self._design, env = results, prepared, prepared.settings[0].problem.env
        self._radius, self._subjects = radius, list[Subject]()
        rows = [("", *row) for row in of_problem(facts)] if facts else []
        for number, setting in enumerate(prepared.settings):
            values = {x.name: results.data[x.name].values[number] for x in prepared.stored}
            policy, trace, proved = setting.policy, Trace(values, prepared.rounds), None
            if isinstance(policy, Rule):
                policy = at_its_lowest_rate(policy, trace.horizon)
                refuted = facts.refutation(trace) if facts else ""
                proved = guarantee(policy, env, trace.horizon, radius, refuted)
                found = list(
                    of_rule(policy, proved, trace, facts, omega)
                    if facts
                    else on_a_ball(policy, env, proved, trace)
                )
            else:
                note = "no diagnostics: the policy does not rank arms"
                if isinstance(policy, Stopped):
                    note = "no diagnostics: its runs end early, so diagnose its inner rule alone"
                found = [Finding("regret", *trace.final("regret"), note=note)]
            rows += [(setting.label, *row) for row in found]
            self._subjects.append(Subject(setting.label, policy, trace, proved))
        self.table = pd.DataFrame(rows, columns=["setting", *Finding._fields])

    def save(self, folder: Folder) -> list[Path]:
        """Write diagnosis.csv, bounds.png, diagnostics.png and round.png, and return the paths.

        A ball has no round.png. A file of the user's is never overwritten: ours then gets another
        name.
        """
        from jaxbandit.results.style import render
        from jaxbandit.theory.diagnosis import plots

        outputs, experiment = Outputs(Path(folder).expanduser()), self._design.experiment
        table = outputs.write("diagnosis.csv", as_csv(self.table))
        env, (label, sieve) = self._design.settings[0].problem.env, self._sieve()
        figures = {
            "bounds.png": plots.bounds(self._subjects),
            "diagnostics.png": plots.diagnostics(self._subjects, env),
        }
        if not env.spec.continuous:
            snapshot = telling_round(env, sieve, experiment.horizon, experiment.seed)
            figures["round.png"] = plots.one_round(snapshot, label, sieve)
        return [table, *(outputs.write(name, render(x, "png")) for name, x in figures.items())]

    def __repr__(self) -> str:
        return as_text(self.table)

    def _sieve(self) -> tuple[str, Sieved]:
        """The first setting that sieves, or else Sieved Greedy with the first one's λ and σ."""
        for setting in self._design.settings:
            if isinstance(setting.policy, Sieved) and 0 < (setting.rate or 0) < 1:
                return setting.label, setting.policy
        first = self._design.settings[0]
        scales = {name: first.columns.get(name) for name in ("prior_var", "noise_sd")}
        scales["noise_sd"] = scales["noise_sd"] or first.problem.spec.noise_sd or 1
        return "SG", SievedGreedy(radius=self._radius, **scales)


def diagnose(
    env: Environment,
    policies: Policy | Mapping[str, Policy] | None = None,
    horizon: int | None = None,
    replications: int = 20,
    seed: int = 0,
    *,
    radius: Radius = "rho",
    delta: float | None = None,
    omega: float | None = None,
    dtype: Any = None,
    device: str = "auto",
    progress: bool | None = None,
) -> Diagnosis:
    """Simulate, estimate each of the paper's assumptions, and set the regret beside its bounds.

    The arguments that are not listed are those of `simulate`.

    Args:
        env: one environment, with one value for each parameter.
        policies: defaults to greedy, Sieved Greedy at α = 0.5, OFUL and Thompson sampling.
        radius: that of the default policies, and of the confidence bounds by which a rule without
            a radius is judged. For Thompson sampling, "rho" and "eta" stand for ρ′ and η′.
        delta: the gap level δ of the problem's rows. Defaults to half the gaps' first quartile.
        omega: ω of optimism in probability. Defaults to α for a sieve and 1 for any other rule.

    Example:
        >>> import jaxbandit as jb
        >>> found = jb.diagnose(jb.envs.Sphere(3, 2), {"oful": jb.OFUL()}, horizon=100)
        >>> found.table.set_index(["setting", "quantity"]).loc[("oful", "optimism"), "holds"]
        'yes'
    """
    radius = check_radius("radius", radius)
    delta = None if delta is None else POSITIVE("delta", delta)
    omega = None if omega is None else Range(0, 1, strict=True)("omega", omega)
    if policies is None:
        policies = {
            "greedy": Greedy(),
            "sg": SievedGreedy(radius=radius),
            "oful": OFUL(radius=radius),
            "ts": ThompsonSampling(),
        }
    experiment = Experiment(env, policies, horizon, replications, seed, dtype=dtype)
    found = problems(experiment.envs)
    if len(found) > 1:
        raise InputError(
            f"diagnose takes one environment, with one value for each parameter; got "
            f"{len(found)}. Call it once for each."
        )
    env, horizon, seed = found[0].env, experiment.horizon, experiment.seed
    # Stored at rounds that suit a logarithmic axis.
    steps = np.arange(2 * horizon.bit_length())
    rounds = np.unique(np.maximum(np.rint(horizon / 2 ** (steps / 2)), 1).astype(np.int64))
    check_in_memory(Prepared(experiment, rounds), devices.find(device)[0])
    sizes = min(horizon, _SURVEY_ROUNDS), min(experiment.replications, _SURVEY_REPLICATIONS)
    facts = None if env.spec.continuous else Facts(env, survey(env, *sizes, seed), delta, seed)
    groups = facts.groups if facts and len(facts.groups) < env.spec.groups else None
    metrics = diagnostics(radius, omega, groups)
    if facts is None or facts.entropy is None:
        metrics = [metric for metric in metrics if metric.name != "gamma_uncertainty"]
    prepared = Prepared(dataclasses.replace(experiment, record=tuple(metrics)), rounds)
    return Diagnosis(prepared, in_memory(prepared, device, progress), facts, radius, omega)
