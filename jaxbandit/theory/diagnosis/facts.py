"""What a diagnosis knows of the problem, before any policy is run."""

import numpy as np

from jaxbandit.envs.protocol import Environment
from jaxbandit.theory.complexity import optimal_arm
from jaxbandit.theory.diagnosis.traces import Trace
from jaxbandit.theory.estimates import Estimate, average
from jaxbandit.theory.surveys import Survey, structure_of

_ENTROPY_DRAWS = 20_000
TOO_LONG = "an action is longer than the norm in the Spec"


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
            return TOO_LONG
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
