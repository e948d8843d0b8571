"""Checking the paper's assumptions, and its bounds, against a simulation."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxbandit.base.checks import POSITIVE, Range
from jaxbandit.base.component import Param
from jaxbandit.diagnosis.findings import Facts, Finding, of_problem, of_rule
from jaxbandit.diagnosis.guarantees import guarantee
from jaxbandit.diagnosis.snapshot import telling_round
from jaxbandit.diagnosis.subject import Subject
from jaxbandit.diagnosis.text import as_text
from jaxbandit.diagnosis.traces import Trace
from jaxbandit.envs.protocol import Environment
from jaxbandit.errors import InputError
from jaxbandit.experiments.experiment import Experiment
from jaxbandit.metrics.basic import Probe
from jaxbandit.metrics.diagnostics import diagnostics
from jaxbandit.policies.greedy import Greedy
from jaxbandit.policies.oful import OFUL
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.radii import check_radius
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.sieve import Sieved, SievedGreedy
from jaxbandit.policies.thompson import ThompsonSampling
from jaxbandit.results.results import Results
from jaxbandit.results.tables import as_csv
from jaxbandit.running.simulate import in_memory
from jaxbandit.store.folder import Folder
from jaxbandit.store.writing import write_whole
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

    def __init__(
        self, experiment: Experiment, results: Results, facts: Facts, radius: Param, omega: Any
    ) -> None:
        self.results, self._experiment, self._facts = results, experiment, facts
        self._radius, self._subjects = radius, list[Subject]()
        rows = [("", *row) for row in of_problem(facts)]
        for number, setting in enumerate(experiment._settings):
            values = {name: results.data[name].values[number] for name in experiment._probes}
            policy, trace, proved = setting.policy, Trace(values, experiment._rounds), None
            if isinstance(policy, Rule):
                proved = guarantee(policy, facts.env, experiment.horizon, radius, facts.linear)
                found = list(of_rule(policy, proved, trace, facts, omega))
            else:
                note = "no diagnostics: the policy does not rank arms"
                found = [Finding("regret", *trace.final("regret"), note=note)]
            rows += [(setting.label, *row) for row in found]
            self._subjects.append(Subject(setting.label, policy, trace, proved))
        self.table = pd.DataFrame(rows, columns=["setting", *Finding._fields])

    def save(self, folder: Folder) -> list[Path]:
        """Write diagnosis.csv, bounds.png, diagnostics.png and round.png, and return the paths."""
        from jaxbandit.diagnosis import plots
        from jaxbandit.results.style import save_figure

        place, experiment = Path(folder).expanduser(), self._experiment
        write_whole(place / "diagnosis.csv", as_csv(self.table))
        env, horizon = self._facts.env, experiment.horizon
        label, sieve = self._sieve()
        figures = {
            "bounds": plots.bounds(self._subjects),
            "diagnostics": plots.diagnostics(self._subjects, env),
            "round": plots.one_round(
                telling_round(env, sieve, horizon, experiment.seed), label, sieve
            ),
        }
        saved = [save_figure(figure, place / f"{name}.png") for name, figure in figures.items()]
        return [place / "diagnosis.csv", *saved]

    def __repr__(self) -> str:
        return as_text(self.table)

    def _sieve(self) -> tuple[str, Sieved]:
        """The first setting that sieves, or else Sieved Greedy with the first one's λ and σ."""
        for label, policy, *_ in self._subjects:
            if isinstance(policy, Sieved) and 0 < policy.alpha < 1:
                return label, policy
        spec = self._experiment._settings[0].believed
        return "SG", SievedGreedy(radius=self._radius)._resolved(spec, self._experiment.horizon)


def diagnose(
    env: Environment,
    policies: Policy | Mapping[str, Policy] | None = None,
    horizon: int | None = None,
    replications: int = 20,
    seed: int = 0,
    *,
    radius: Param = "rho",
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
        policies: left out, greedy, Sieved Greedy at α = 0.5, OFUL and Thompson sampling.
        radius: that of the default policies, and of the confidence bounds by which a rule without
            a radius is judged. For Thompson sampling, "rho" and "eta" stand for ρ′ and η′.
        delta: the gap level δ of the problem's rows. Left out, half the gaps' first quartile.
        omega: ω of optimism in probability. Left out, α for a sieve and 1 for any other rule.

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
    experiment = _Probed(env, policies, horizon, replications, seed, dtype=dtype)
    problems = {setting.problem.label: setting.problem.env for setting in experiment._settings}
    if len(problems) > 1:
        raise InputError(
            f"diagnose takes one environment, with one value for each parameter; got "
            f"{len(problems)}. Call it once for each."
        )
    (env,) = problems.values()
    rounds = min(experiment.horizon, _SURVEY_ROUNDS)
    found = survey(env, rounds, min(experiment.replications, _SURVEY_REPLICATIONS), experiment.seed)
    facts = Facts(env, found, delta, experiment.seed)
    groups = facts.groups if len(facts.groups) < env.spec.groups else None
    probes = dict(diagnostics(radius, omega, groups))
    if facts.entropy is None:
        del probes["gamma_uncertainty"]
    experiment = experiment.recording(probes)
    return Diagnosis(experiment, in_memory(experiment, device, progress), facts, radius, omega)


class _Probed(Experiment):
    """An experiment with probes of its own, stored at rounds that suit a logarithmic axis."""

    @cached_property
    def _rounds(self) -> np.ndarray:
        steps = np.arange(2 * self.horizon.bit_length())
        return np.unique(np.maximum(np.rint(self.horizon / 2 ** (steps / 2)), 1).astype(np.int64))

    def recording(self, probes: dict[str, Probe]) -> "_Probed":
        sizes = self.horizon, self.replications, self.seed
        made = _Probed(self.envs, self.policies, *sizes, dtype=self.dtype, record=list(probes))
        made._probes.update(probes)
        return made
