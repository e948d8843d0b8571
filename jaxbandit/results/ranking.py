"""Which settings could be the best."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxbandit.results.caveats import skew_warning
from jaxbandit.results.outcome import Outcome
from jaxbandit.results.statistics import Comparison

if TYPE_CHECKING:
    import pandas as pd

_NOISIER = 3  # times the standard error of the best setting


class Contest(NamedTuple):
    """Settings of one environment and horizon, tested against each other."""

    rows: list[int]  # of those that have a result, the best first
    kept: dict[int, tuple[float, ...]]  # those that none beats, each with its test against the best
    needed: int  # the replications that the most skewed test needs, or 0

    def too_noisy(self, errors: np.ndarray) -> list[int]:
        """The rows that are kept for their noise, and not for being close to the best.

        Such a setting has a worse mean than one that was dropped, or a far larger standard error
        than the best one. `errors` is (setting,).
        """
        ahead = next((n for n, row in enumerate(self.rows) if row not in self.kept), len(self.rows))
        close = {x for x in self.rows[:ahead] if not errors[x] > _NOISIER * errors[self.rows[0]]}
        return [row for row in self.kept if row not in close]


def contests(
    outcome: Outcome, confidence: float, groups: Iterable[Iterable[int]] | None = None
) -> list[Contest]:
    """One for each environment and horizon, within each of the `groups` of rows if they are given.

    The truly best of k settings is dropped only if one of the k − 1 others beats it in a test. Each
    test gets a share 1/(k − 1) of the error, which also pays for picking the rival from the data.
    Of settings with the very same mean, the first is taken as the best.
    """
    (_, means, _, errors), envs, ends = outcome.at_end, outcome.envs, outcome.horizons
    losses = outcome.sign() * means
    at_worst = np.nan_to_num(losses + 2 * errors, nan=np.inf)
    found: dict[tuple[int, str, int], list[int]] = {}
    for number, group in enumerate([range(len(means))] if groups is None else groups):
        for row in (row for row in group if not np.isnan(means[row])):
            found.setdefault((number, envs[row], ends[row]), []).append(row)
    ranked = (sorted(rows, key=losses.__getitem__) for rows in found.values())
    return [_tested(outcome, x, min(x, key=at_worst.__getitem__), confidence) for x in ranked]


def _tested(outcome: Outcome, rows: list[int], surest: int, confidence: float) -> Contest:
    """Each row meets the best one, and then `surest`: a noisy best mean rules nothing out."""
    kept: dict[int, tuple[float, ...]] = {}
    relied_on: list[Comparison] = []
    rivals = max(len(rows) - 1, 1)
    level, sign = 1 - (1 - confidence) / rivals, 1 if outcome.lower_is_better else -1

    def loses(test: Comparison) -> bool:
        # With unequal replications, a worse mean can be ahead on the draws that both have.
        return sign * test.difference > 0 and test.p_value * rivals < 1 - confidence

    for row in rows:
        test = outcome.compare(row, rows[0], level)
        relied_on.append(test)
        if loses(test):
            continue
        if len({row, rows[0], surest}) == 3:
            second = outcome.compare(row, surest, level)
            if loses(second):
                relied_on.append(second)
                continue
        kept[row] = (*test[:3], np.minimum(test.p_value * rivals, 1), test.replications_needed)
    needs = [x.replications_needed for x in relied_on if x.skewed and rows[1:]]
    return Contest(rows, kept, max(needs, default=0))


def doubt_of(found: Iterable[Contest], outcome: Outcome) -> str:
    """A warning if one of the tests cannot be trusted, or ""."""
    needed = max((contest.needed for contest in found), default=0)
    subject = "a difference from the best setting"
    return skew_warning(outcome, subject, needed) if needed else ""


def contenders(
    outcome: Outcome, summary: "pd.DataFrame", confidence: float
) -> tuple["pd.DataFrame", str]:
    """The table of `Results.best`, and a warning if one of its tests cannot be trusted."""
    found = contests(outcome, confidence)
    kept = {row: test for contest in found for row, test in contest.kept.items()}
    best = summary.loc[list(kept)]
    *columns, needs = np.reshape(list(kept.values()), (-1, 5)).T
    needs = np.maximum(needs, outcome.needed[list(kept)]).astype(int)
    best = best.assign(skewed=best["replications"] < needs, replications_needed=needs)
    names = ("difference", "low", "high", "p_value")
    best = best.rename(columns={name: f"policy_{name}" for name in names})  # parameters so called
    return best.assign(**dict(zip(names, columns, strict=True))), doubt_of(found, outcome)
