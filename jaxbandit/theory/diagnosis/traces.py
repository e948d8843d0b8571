"""Turning the recorded sums of one setting into estimates of the paper's parameters."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxbandit.policies.protocol import Policy
from jaxbandit.theory.bounds import Bound, roful_bound
from jaxbandit.theory.diagnosis.guarantees import Guarantee
from jaxbandit.theory.estimates import Estimate, average, jackknife
from jaxbandit.theory.instances import default_deviation

# The chance of calling a true assumption false.
LEVEL = 1e-3
UNLISTED = "it needs a finite set of arms"
# A p below this is the rounding of (worth − B)², and stands for 0.
_NO_OPTIMISM = 1e-10


class Trace:
    """The metrics' values for one setting, each (replication, stored round).

    A span is the rounds after one stored round, up to and with the next.
    """

    def __init__(self, values: Mapping[str, np.ndarray], rounds: np.ndarray) -> None:
        self.values = {name: np.asarray(x, np.float64) for name, x in values.items()}
        self.rounds, self.horizon = rounds, int(rounds[-1])
        self.replications = len(self.values["regret"])

    def final(self, name: str) -> Estimate:
        """The mean value at the horizon."""
        return average(self.values[name][:, -1])

    def per_round(self, name: str) -> Estimate:
        """The mean of what a sum adds in a round."""
        return average(self.values[name][:, -1] / self.horizon)

    def ratio(self, above: str, below: str) -> Estimate:
        """The ratio of two sums' means."""
        return jackknife(np.divide, self.values[above][:, -1], self.values[below][:, -1])

    def spans(self, name: str) -> np.ndarray:
        """What a sum adds in a round of each span: (replication, span)."""
        # A compensated sum can step back by its last bit.
        added = np.maximum(np.diff(self.values[name], prepend=0), 0)
        return added / np.diff(self.rounds, prepend=0)

    def span_ratios(self, above: str, below: str) -> np.ndarray:
        """`ratio` in each span: (span,). It is not finite where `below` adds nothing."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.spans(above).mean(0) / self.spans(below).mean(0)

    def lowest_optimism(self) -> tuple[Estimate, int]:
        """p in the span where it is lowest, and that span's last round.

        Definition 7 asks for one p in every round, which the ratio over a whole run can hide.
        """
        ratios = self.span_ratios("optimism_shown", "optimism_needed")
        span = np.where(np.isnan(ratios), np.inf, ratios).argmin()
        sums = (self.spans(name)[:, span] for name in ("optimism_shown", "optimism_needed"))
        return without_rounding(jackknife(np.divide, *sums)), int(self.rounds[span])

    def rarely_fails(self, name: str) -> bool:
        """Whether the counted event could have probability 1 − t⁻³ in round t.

        If so, a run misses it after round s with probability at most Σ_{t>s} t⁻³, however its
        rounds depend on each other. That makes an exact binomial test for each stored s.
        """
        from scipy.special import bdtrc, zeta

        misses = self.rounds - self.values[name]
        runs = (misses[:, -1:] - misses > 0.5).sum(0)
        chances = bdtrc(runs - 1, self.replications, zeta(3, self.rounds + 1))
        return bool(chances.min() * len(self.rounds) >= LEVEL)

    def expansion_growth(self) -> Estimate:
        """The exponent of t in t‖Σ_t‖ over the last factor of 4: 0 if linear expansion holds."""
        start = max(int(np.searchsorted(self.rounds, self.horizon / 4, "right")) - 1, 0)
        if self.rounds[start] == self.horizon:
            return Estimate(np.nan, np.nan)
        norms, span = self.values["expansion"], np.log(self.horizon / self.rounds[start])
        return jackknife(lambda a, b: np.log(b / a) / span, norms[:, start], norms[:, -1])

    def estimated_bounds(self, proved: Guarantee) -> list[Bound] | str:
        """Corollary 1 at each stored round, from the measured p and Σ(U − L)²; or why not."""
        spec = proved.spec
        if proved.unlike or (spec.truth is not None and spec.truth.moving):
            return proved.note
        if spec.continuous:
            return f"none: {UNLISTED}"
        optimism = self.lowest_optimism()[0].value
        if not self.rarely_fails("covered"):
            return "none: the confidence bounds fail"
        if not self.rarely_fails("reasonable"):
            return "none: the worth is not reasonable"
        if not optimism > 0:
            return "none: there is no optimism"
        sums = self.values["squared_interval"].mean(0)
        return [
            roful_bound(total, min(optimism, 1), t, deviation=default_deviation(spec, t))
            for total, t in zip(sums, self.rounds, strict=True)
        ]


class Subject(NamedTuple):
    """One setting, with what was measured and what is proved."""

    label: str
    policy: Policy
    trace: Trace
    proved: Guarantee | None  # None unless the policy is a rule


def without_rounding(optimism: Estimate) -> Estimate:
    """An estimate of p, or exactly 0 if it is only rounding."""
    return Estimate(0.0, 0 * optimism.se) if optimism.value < _NO_OPTIMISM else optimism
