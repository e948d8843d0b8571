"""Means, spreads and paired intervals over replications, of which some may be missing."""

from typing import NamedTuple

import numpy as np

from jaxbandit.errors import InputError, suggest

BANDS = {
    "se": "±2 standard errors",
    "sd": "±2 standard deviations",
    "ci": "95% confidence",
    "quantile": "10% to 90% of the runs",
}


class Moments(NamedTuple):
    """Over replications. The spread of fewer than two is NaN."""

    n: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    se: np.ndarray


class _Test(NamedTuple):
    difference: float
    low: float
    high: float
    p_value: float
    replications: int


class Comparison(_Test):
    """A paired t-test of two settings on the replications that both have.

    It is a named tuple of the first five attributes.

    Attributes:
        difference: the mean of first − second.
        low: the lower end of its confidence interval.
        high: the upper end.
        p_value: two-sided. It is 1 if the two settings agree in every replication.
        replications: the number of pairs. It is 0 if the two share few draws or none, as with two
            seeds. The test is then Welch's, on all their runs.
        skewed: whether a few runs weigh so much that the interval cannot be trusted.
        replications_needed: about how many would do.
    """

    replications_needed: int = 0
    runs: int | None = None  # of the smaller side, if the test is not paired

    @property
    def skewed(self) -> bool:
        return (self.runs or self.replications) < self.replications_needed

    def __repr__(self) -> str:
        flag = f", skewed=True, replications_needed={self.replications_needed}" * self.skewed
        return f"{super().__repr__()[:-1]}{flag})"


def moments(values: np.ndarray) -> Moments:
    """The moments along the first axis, ignoring NaN, in float64."""
    values = np.asarray(values, np.float64)
    count = (~np.isnan(values)).sum(0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, 0) / count
        variance = np.nansum((values - mean) ** 2, 0) / np.where(count > 1, count - 1, np.nan)
        return Moments(count, mean, np.sqrt(variance), np.sqrt(variance / count))


def replications_needed(values: np.ndarray) -> np.ndarray:
    """About how many values a t-interval on the mean of the first axis needs: 40 · skewness².

    Cochran's rule has 25 times the true skewness squared. A sample that lacks the rare runs shows
    less than the true one, and with 25, up to 15% of such intervals missed and had no flag.
    It is no more than there are, if normal values would show such a skewness one time in twenty.
    """
    spread = moments(values)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        scaled = (np.asarray(values, np.float64) - spread.mean) / spread.sd
        second, third = (np.nansum(scaled**power, 0) / spread.n for power in (2, 3))
        # Runs that differ only by rounding have no skew to speak of.
        varies = spread.sd > 1e-6 * abs(spread.mean)
        square, n = np.where(varies, third**2 / second**3, 0), spread.n
        by_chance = square < 4 * 6 * (n - 2) / ((n + 1) * (n + 3))  # two standard errors
        return np.ceil(np.where(by_chance, np.minimum(40 * square, n), 40 * square)).astype(int)


def medians(values: np.ndarray) -> np.ndarray:
    """Along the first axis, ignoring NaN."""
    ordered, count = np.sort(np.asarray(values, np.float64), 0), (~np.isnan(values)).sum(0)
    middle = np.stack([(count - 1) // 2, count // 2]).clip(0)
    return np.take_along_axis(ordered, middle, 0).mean(0)


def half_width(spread: Moments, confidence: float = 0.95) -> np.ndarray:
    """Half the width of Student's interval for the mean."""
    from scipy.special import stdtrit

    return stdtrit(np.maximum(spread.n - 1, 1), (1 + confidence) / 2) * spread.se


def check_band(band: str | None) -> None:
    if band is not None and band not in BANDS:
        raise InputError(f"Unknown band {band!r}. {suggest(band, BANDS)}")


def band_edges(spread: Moments, band: str) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper edge of one of `BANDS`, other than the quantiles."""
    half = half_width(spread) if band == "ci" else 2 * getattr(spread, band)
    return spread.mean - half, spread.mean + half


def quantile_edges(values: np.ndarray) -> np.ndarray:
    """The 10% and 90% quantiles along the first axis, ignoring NaN."""
    empty = np.isnan(values).all(0)
    return np.where(empty, np.nan, np.nanquantile(np.where(empty, 0, values), [0.1, 0.9], axis=0))


def difference(first: np.ndarray, second: np.ndarray) -> Moments:
    """Of first − second, along the first axis: paired, or by Welch if few runs are pairs."""
    if _pairs(first, second):
        return moments(first - second)
    return _independent(moments(first), moments(second))


def _pairs(first: np.ndarray, second: np.ndarray) -> int:
    """How many to test on: 0 if pairing would leave out half or more of each side's runs."""
    pairs, *sides = (
        int((~np.isnan(x)).sum(0).max(initial=0)) for x in (first - second, first, second)
    )
    return pairs if 2 * pairs > min(sides) else 0


def _independent(first: Moments, second: Moments) -> Moments:
    """Of the difference of two estimates. `n` is one more than Welch's degrees of freedom."""
    with np.errstate(invalid="ignore", divide="ignore"):
        one, other = first.se**2, second.se**2
        freedom = (one + other) ** 2 / (one**2 / (first.n - 1) + other**2 / (second.n - 1))
    count = np.where(np.isfinite(freedom), freedom, 1) + 1
    return Moments(
        count, first.mean - second.mean, np.hypot(first.sd, second.sd), np.sqrt(one + other)
    )


def t_test(spread: Moments, confidence: float, pairs: int) -> Comparison:
    """Of whether one difference is 0."""
    from scipy.special import stdtr

    mean, half = float(spread.mean), float(half_width(spread, confidence))
    if spread.se == 0:
        p_value = float(mean == 0)
    else:
        p_value = float(2 * stdtr(spread.n - 1, -abs(mean) / spread.se))
    return Comparison(mean, mean - half, mean + half, p_value, pairs)


def paired(first: np.ndarray, second: np.ndarray, confidence: float) -> Comparison:
    """Compare two (replication,) arrays whose entries came from the same draws, or are NaN."""
    first, second = np.asarray(first, np.float64), np.asarray(second, np.float64)
    pairs = _pairs(first, second)
    test = t_test(difference(first, second), confidence, pairs)
    # Rare runs of either setting make the difference skewed, even if this sample of it is not.
    samples = np.column_stack([first, second, first - second])
    test.replications_needed = int(replications_needed(samples).max())
    test.runs = pairs or int(moments(samples[:, :2]).n.min())
    return test
