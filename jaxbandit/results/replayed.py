"""Statistics of a replayed log, whose replications all draw on the same events.

Their spread shows what the order of events and a policy's own draws do, but not the luck of the
log: a fixed rule on a uniform log accepts the same events every time, and has no spread at all.
So the variance of a mean over R replications is taken to be

    v + sd²/R,

with v the variance of one run's estimate. For rejection sampling it is s²/n, from the n accepted
rewards. The other estimators are ratios sum(value)/sum(count), and v comes from the delta method.
The term is exact for that fixed rule. It is cautious where runs accept different events.

Where one reward is common, such as no purchase, a few events can hold all the variance. They are
counted in the log's own units, its `levels`, so that no flag depends on what a reward is worth.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxbandit.results.statistics import Moments, band_edges, difference, half_width, moments

WEIGHTED = (
    *("weighted_value", "weighted_count"),
    *("weighted_value_squared", "weighted_value_count", "weighted_count_squared"),
    *("weight", "weight_squared"),
)
NO_LEVELS = (np.nan,) * 4
_FEWEST_EVENTS, _FEWEST_OF_A_KIND = 100, 10


class Sums(NamedTuple):
    """Over the events of each run. All are (replication, ...), NaN if not run.

    The first three are over the accepted events. The next are those of `WEIGHTED`, and NaN for
    rejection sampling. The last five are the same in every run: the log's `envs.replay.levels`, NaN
    where unknown, and the relative error that rounding may have left in a sum.
    """

    accepted: np.ndarray
    rewards: np.ndarray
    squares: np.ndarray
    values: np.ndarray
    counts: np.ndarray
    value_squares: np.ndarray
    products: np.ndarray
    count_squares: np.ndarray
    weights: np.ndarray
    weight_squares: np.ndarray
    usual: np.ndarray
    other: np.ndarray
    least: np.ndarray
    most: np.ndarray
    rounding: np.ndarray

    @classmethod
    def of(cls, arrays: Iterable[np.ndarray], levels: Any = NO_LEVELS, eps: Any = 0.0) -> "Sums":
        """`eps` is that of the dtype in which the sums were taken."""
        given = [np.asarray(array, np.float64) for array in arrays]
        rest = [*[np.nan] * (3 + len(WEIGHTED) - len(given)), *levels, 8 * eps]
        return cls._make(given + [np.broadcast_to(x, given[0].shape) for x in rest])

    def weighted(self) -> np.ndarray:
        return ~np.isnan(self.weights).all(0)

    def events(self) -> np.ndarray:
        """The effective sample size: as many equal weights would give the same variance."""
        total, squares = moments(self.weights).mean, moments(self.weight_squares).mean
        effective = total**2 / np.where(squares > 0, squares, np.inf)
        return np.where(self.weighted(), effective, moments(self.accepted).mean)

    def ratios(self) -> np.ndarray:
        """Each run's estimate; NaN if it has none.

        Weighted runs are pooled, as one run's ratio is biased. These then average to that ratio.
        """
        pooled, count = self.pooled()
        shares = pooled + (self.values - pooled * self.counts) / count
        own = self.rewards / np.where(self.accepted > 0, self.accepted, np.nan)
        return np.where(self.weighted(), shares, own)

    def pooled(self) -> tuple[np.ndarray, np.ndarray]:
        """The weighted estimate from all runs, and the mean of a run's sum(count)."""
        count = moments(self.counts).mean
        count = np.where(count > 0, count, np.nan)
        return moments(self.values).mean / count, count

    def constant(self) -> np.ndarray:
        """Whether each run's rewards were all the same, as far as its sums can tell."""
        others = self._about_usual()[0]
        spread = self.squares * self.accepted - self.rewards**2
        varies = np.where(
            self._two_valued() & ~self.weighted(),
            (others > 0) & (others < self.accepted),
            spread > self.rounding * self.squares * self.accepted,
        )
        return np.asarray(~varies.any(0))

    def standardised(self) -> tuple[np.ndarray, np.ndarray]:
        """The means of z and of z² − z, where z is 0 for the usual reward and 1 for the other."""
        first, second, accepted = (moments(x).mean for x in (*self._about_usual(), self.accepted))
        accepted = np.where(accepted > 0, accepted, np.nan)
        weighted = (self.clipped(self.pooled()[0]) - self.usual[0]) / (self.other - self.usual)[0]
        return np.where(self.weighted(), weighted, first / accepted), (second - first) / accepted

    def clipped(self, means: np.ndarray) -> np.ndarray:
        """`means`, kept between the least and the most that an event can pay."""
        least, most = self.least[0], self.most[0]
        return np.where(means < least, least, np.where(means > most, most, means))

    def _two_valued(self) -> np.ndarray:
        ends = np.sort([self.usual[0], self.other[0]], 0)
        return (ends[0] == self.least[0]) & (ends[1] == self.most[0])

    def _about_usual(self) -> tuple[np.ndarray, np.ndarray]:
        """Each run's sums of z and z². With two values both are a count, whatever was rounded."""
        step, two = self.other[0] - self.usual[0], self._two_valued()
        first, second = _about(self.usual[0], *self[:3])
        count = (first / step).round()
        return np.where(two, count, first / step), np.where(two, count, second / step**2)


def _about(centre: Any, count: np.ndarray, total: np.ndarray, squares: np.ndarray) -> Any:
    """The sums of r − centre and of its square, from those of 1, r and r²."""
    return total - centre * count, squares - centre * (2 * total - centre * count)


def levels_in(sums: Sums) -> list[Any] | None:
    """`envs.replay.levels`, as far as a log's sums (replication, setting, round) show them.

    Results of releases 1 and 2 have nothing else. The last round must be the horizon.
    """
    count, total, squares = (np.nan_to_num(x) for x in sums[:3])
    # The longest start of a run in which all rewards are the same.
    same = np.where(count * squares - total**2 <= sums.rounding * count * squares, count, 0)
    longest = np.unravel_index(same.argmax(), same.shape)
    usual = float(total[longest] / count[longest]) if same.any() else 0.0
    first, second = _about(usual, count, total, squares)
    slack = sums.rounding * (squares + usual**2 * count)
    if not (moved := second > slack).any():
        return [0.0, usual or 1.0, *sorted((0.0, usual or 1.0))]
    if not ((first[moved] > 0).all() or (first[moved] < 0).all()):
        return None  # the other rewards lie on both sides, and cancel
    step = float(second[..., -1].sum() / first[..., -1].sum())
    if (abs(second - step * first) <= slack.max()).all():
        return [usual, usual + step, *sorted((usual, usual + step))]
    ends = (usual, None) if step > 0 else (None, usual)
    return [usual, usual + step, *ends] if same.max() >= 5 else None  # fewer can be chance


def estimate(sums: Sums) -> Moments:
    """The mean of the runs' ratios. Its `n` is one more than the degrees of freedom of its `se`."""
    return _with_luck(moments(sums.ratios()), _luck(sums), sums.events())


def interval(sums: Sums) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the 95% interval."""
    low, high = map(sums.clipped, band_edges(estimate(sums), "ci"))
    return low, high


def contrast(pair: Sums) -> Moments:
    """Like `estimate`, for the first of two settings less the second: (replication, 2, ...).

    No sum says how the log's luck in one bears on the other, and it can help one just where it
    hurts the other. So their SDs are added, which is enough whatever the correlation.
    """
    spread = difference(*pair.ratios().swapaxes(0, 1))
    return _with_luck(spread, np.sqrt(_luck(pair)).sum(0) ** 2, pair.events().min(0))


def alike(pair: Sums) -> bool:
    """Whether two settings have the same sums in all the runs that both have, and there are any."""
    gaps = [abs(x[:, 0] - x[:, 1]) for x in pair[: 3 + len(WEIGHTED)]]
    return bool((gaps[0] == 0).any() and not any((x > 0).any() for x in gaps))


def unreliable(sums: Sums, horizon: np.ndarray) -> np.ndarray:
    """For each setting, whether its interval cannot be trusted."""
    scarce = (sums.events() < _FEWEST_EVENTS) | (_rarer(sums) < _FEWEST_OF_A_KIND)
    return scarce | ~np.isnan(lost_weight(sums, horizon))


def lost_weight(sums: Sums, horizon: np.ndarray) -> np.ndarray:
    """The mean weight of an event where it is clearly not 1, and NaN elsewhere."""
    mean, square = (moments(x).mean / horizon for x in (sums.weights, sums.weight_squares))
    error = np.sqrt((square - mean**2).clip(0) / horizon)
    return np.where(abs(mean - 1) > 3 * error + 0.005, mean, np.nan)


def shortage(sums: Sums) -> str | None:
    """Why the events are too few to rank the settings of one log, if they are."""
    events, rarer, means = sums.events(), _rarer(sums), moments(sums.ratios()).mean
    if np.isnan(events).all():
        return None
    if (fewest := np.nanmin(events)) < _FEWEST_EVENTS:
        reason = ""
    elif (rarer < _FEWEST_OF_A_KIND).any():
        reason = f": all but about {np.nanmin(rarer):.0f} of them have the same reward"
    else:
        ends = [np.nanargmax(means), np.nanargmin(means)]
        gap = contrast(Sums._make(x[:, ends] for x in sums))
        if gap.mean == 0 or gap.mean > half_width(gap):
            return None
        reason = ": not even the best and the worst setting can be told apart"
    if sums.weighted().any():
        return (
            f"a run has an effective sample of about {fewest:,.0f} events, too few to rank "
            f"policies{reason}. If a few propensities are tiny, clip (--clip) raises them; "
            "otherwise only a longer log gives more."
        )
    return (
        f"a run accepts about {fewest:,.0f} events, too few to rank policies{reason}. Further "
        "replications do not help. Where a few propensities are small, estimator='weighted' "
        "(--estimator weighted) uses many more events; otherwise only a longer log does."
    )


def _rarer(sums: Sums) -> np.ndarray:
    """How many of the effective events have the rarer of two rewards, or as much variance."""
    share, excess = sums.standardised()
    count = sums.events() * (np.minimum(share, 1 - share) + excess).clip(0)
    # Rounding, which differs with the units, must not take a count of just ten below it.
    return np.where(sums.constant(), 0 * sums.events(), count * (1 + 1e-4))


def _luck(sums: Sums) -> np.ndarray:
    """v, the variance that the log's own rewards give to an estimate."""
    means = Sums._make(moments(x).mean for x in sums)
    events, (pooled, count), (share, excess) = sums.events(), sums.pooled(), sums.standardised()
    residual = means.value_squares - 2 * pooled * means.products + pooled**2 * means.count_squares
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = (means.squares - means.rewards**2 / events).clip(0)
        variance = spread / np.where(events > 1, events - 1, np.nan)
        # Two more of each level (Agresti and Coull), or a log with no click would seem certain.
        share, step = (events * share + 2) / (events + 4), sums.other[0] - sums.usual[0]
        padded = (share * (1 - share) + excess * events / (events + 4)).clip(0) * step**2
        plain = np.where(np.isnan(step), variance, padded) / np.where(events, events, np.nan)
    one_sided = sums.constant() & ~np.isnan(step)
    return np.where(sums.weighted() & ~one_sided, residual.clip(0) / count**2, plain)


def _with_luck(spread: Moments, luck: np.ndarray, events: np.ndarray) -> Moments:
    """`spread` with the log's variance added, and Satterthwaite's degrees of freedom."""
    between = np.nan_to_num(spread.se**2)  # a single replication has none
    weights = luck**2 / np.maximum(events - 1, 1) + between**2 / np.maximum(spread.n - 1, 1)
    freedom = np.maximum((luck + between) ** 2 / np.where(weights > 0, weights, np.inf), 1)
    return Moments(freedom + 1, spread.mean, spread.sd, np.sqrt(luck + between))
