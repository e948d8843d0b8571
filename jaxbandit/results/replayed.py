"""Statistics of a replayed log, whose replications all draw on the same events.

Their spread shows what the order of events and a policy's own draws do, but not the luck of the
log: a fixed rule on a uniform log accepts the same events every time, and has no spread at all.
So the variance of a mean over R replications is taken to be

    s²/n + sd²/R,

with s² the variance of the accepted rewards and n the events that one run accepts. The first term
is exact for that fixed rule. It is cautious where runs accept different events.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxbandit.results.statistics import Comparison, Moments, band_edges, half_width, moments

VARIABLES = ("accepted", "accepted_reward", "accepted_reward_squared")
_FEWEST_EVENTS, _FEWEST_OF_A_KIND = 100, 10


class Sums(NamedTuple):
    """Over the events that each run has accepted. All are (replication, ...), NaN if not run."""

    accepted: np.ndarray
    rewards: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, arrays: Iterable[np.ndarray]) -> "Sums":
        return cls._make(np.asarray(array, np.float64) for array in arrays)

    def events(self) -> np.ndarray:
        return moments(self.accepted).mean

    def ratios(self) -> np.ndarray:
        """Each run's reward per accepted event; NaN if it has accepted none."""
        return self.rewards / np.where(self.accepted > 0, self.accepted, np.nan)

    def binary(self) -> np.ndarray:
        """Whether all rewards were 0 or 1."""
        return ~(abs(self.squares - self.rewards) > 0).any(0)


def estimate(sums: Sums) -> Moments:
    """The mean of the runs' ratios. Its `n` is one more than the degrees of freedom of its `se`."""
    return _with_luck(moments(sums.ratios()), _luck(sums), sums.events())


def interval(sums: Sums) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the 95% interval."""
    low, high = (np.where(sums.binary(), x.clip(0, 1), x) for x in band_edges(estimate(sums), "ci"))
    return low, high


def compare(pair: Sums, confidence: float) -> Comparison:
    """The difference of two settings, from their sums (replication, 2).

    It treats the two estimates as independent, since which events both accepted is not stored.
    That is conservative for similar policies.
    """
    from scipy.special import stdtr

    first, second = pair.ratios().T
    spread = moments(first - second)
    pairs = int(spread.n)
    if pairs and not any((abs(x[:, 0] - x[:, 1]) > 0).any() for x in pair):
        return Comparison(0.0, 0.0, 0.0, 1.0, pairs)
    spread = _with_luck(spread, _luck(pair).sum(), pair.events().min())
    mean, half = float(spread.mean), float(half_width(spread, confidence))
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = float(2 * stdtr(spread.n - 1, -abs(spread.mean) / spread.se))
    return Comparison(mean, mean - half, mean + half, p_value, pairs)


def shortage(sums: Sums) -> str | None:
    """Why the events are too few to rank the settings of one log, if they are."""
    events, paid = sums.events(), moments(sums.rewards).mean
    if np.isnan(events).all():
        return None
    fewest, means = np.nanmin(events), moments(sums.ratios()).mean
    rarer = np.where(sums.binary(), np.minimum(paid, events - paid), np.inf)
    if fewest < _FEWEST_EVENTS:
        reason = ""
    elif (rarer < _FEWEST_OF_A_KIND).any():
        reason = f": all but about {np.nanmin(rarer):.0f} of them have the same reward"
    else:
        ends = [np.nanargmax(means), np.nanargmin(means)]
        test = compare(Sums.of(x[:, ends] for x in sums), 0.95)
        if test.difference == 0 or test.low > 0:
            return None
        reason = ": not even the best and the worst setting can be told apart"
    return (
        f"a run accepts about {fewest:,.0f} events, too few to rank policies{reason}. Only a "
        "longer log, or one with larger propensities, gives more; further replications do not."
    )


def _luck(sums: Sums) -> np.ndarray:
    """s²/n, the variance that the log's own rewards give to an estimate."""
    events, rewards, squares = (moments(x).mean for x in sums)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = (squares - rewards**2 / events).clip(0) / np.where(
            events > 1, events - 1, np.nan
        )
        # Two more of each reward (Agresti and Coull), or a log with no click would seem certain.
        share = (rewards + 2) / (events + 4)
        return np.where(sums.binary(), share * (1 - share), variance) / np.where(
            events, events, np.nan
        )


def _with_luck(spread: Moments, luck: np.ndarray, events: np.ndarray) -> Moments:
    """`spread` with the log's variance added, and Satterthwaite's degrees of freedom."""
    between = np.nan_to_num(spread.se**2)  # a single replication has none
    weights = luck**2 / np.maximum(events - 1, 1) + between**2 / np.maximum(spread.n - 1, 1)
    freedom = np.maximum((luck + between) ** 2 / np.where(weights > 0, weights, np.inf), 1)
    return Moments(freedom + 1, spread.mean, spread.sd, np.sqrt(luck + between))
