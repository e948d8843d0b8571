"""Whether a log's arms can be predicted from its other columns, or from the order of its rows.

Each family of tests has an error rate of 0.2%. They try each column alone, cut up in several ways;
repeats of an earlier arm; models of all columns together, scored on rows they have not seen; and
arms that are more common than a known ceiling.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc, chdtrc, ndtr

ORDER, ANYWHERE = "the order of the rows", "no column"
SEED = 0x6C6F6773  # a log made with a common seed, such as 0, would share its draws
_LEVEL = 0.002  # of each family
_FEWEST = 8  # events expected in a cell of a chi-square test
_FEW_VALUES, _MOST_CLASSES, _MOST_FITTED = 64, 50, 10_000


def predictor(arms: np.ndarray, columns: Mapping[str, Any], earlier: np.ndarray | None) -> str:
    """What predicts `arms` (m,), or "".

    `columns` has (m,) cells of any type, by how a message names them. `earlier` (m, 2) has the arm
    before each one, and whether that paid well.
    """
    count = int(arms.max(initial=0)) + 1
    if len(arms) < 4 * _FEWEST or count < 2:
        return ""
    ordinals = {name: ordinal(cells) for name, cells in columns.items()}
    ordinals = {name: x for name, x in ordinals.items() if x[0].min() < x[0].max()}
    cuts = [(name, cut) for name, x in ordinals.items() for cut in _cuts(*x, count)]
    guesses = [(name, _last_with_same(x, arms)) for name, (x, _) in ordinals.items()]
    if earlier is not None:
        cuts += [(ORDER, earlier[:, 0]), (ORDER, 2 * earlier[:, 0] + earlier[:, 1])]
        guesses += [(ORDER, earlier[:, 0]), (ORDER, (earlier[:, 0] + 1) % count)]
    for test, trials in ((_independence, cuts), (_hits, guesses)):
        chances = [test(arms, x) for _, x in trials]
        if trials and min(chances) * len(trials) < _LEVEL:
            return trials[int(np.argmin(chances))][0]
    return _together(arms, {name: x for name, (x, _) in ordinals.items()})


def excess(arms: np.ndarray, columns: Mapping[str, Any], ceiling: float) -> str:
    """The column that shows where some arm has a chance above `ceiling`; ANYWHERE; or "".

    `arms` (m,) is −1 for an event that counts for no arm.
    """
    count = int(arms.max(initial=0)) + 1
    cuts = [(ANYWHERE, np.zeros(len(arms), int))]
    cuts += [(name, cut) for name, x in columns.items() for cut in _cuts(*ordinal(x), count)]
    for name, classes in cuts:
        cells = (classes * count + arms)[arms >= 0]
        seen, times = np.unique(cells, return_counts=True)
        chances = bdtrc(times - 1, np.bincount(classes)[seen // count], min(ceiling, 1))
        if chances.min(initial=1) * (classes.max() + 1) * count * len(cuts) < _LEVEL:
            return name
    return ""


def ordinal(cells: Any) -> tuple[np.ndarray, bool]:
    """Numbers in the order of `cells`, and whether they are times, in seconds."""
    series = pd.Series(cells)
    if series.dtype.kind not in "fiubM":
        codes, levels = pd.factorize(series.astype("string"), sort=True, use_na_sentinel=False)
        levels = pd.Series(levels)
        read = pd.to_numeric(levels.str.replace(",", "."), errors="coerce").astype(float)
        if not read.notna().mean() > 0.5:
            read = pd.to_datetime(levels, errors="coerce", format="ISO8601", utc=True)
        series = read[codes] if read.notna().mean() > 0.5 else pd.Series(codes)
    if timed := series.dtype.kind == "M":
        series = (series - pd.Timestamp(0, tz=series.dt.tz)).dt.total_seconds()
    return np.nan_to_num(series.to_numpy(float), nan=-1e300, posinf=1e300, neginf=-1e300), timed


def _cuts(values: np.ndarray, timed: bool, arms: int) -> Iterator[np.ndarray]:
    """Ways to put the rows into a few classes."""
    levels, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    middles = (counts.cumsum() - counts / 2) / len(values)
    yield from ((middles * k).astype(int)[codes] for k in (2, 8, 64) if k < len(levels))
    if len(levels) <= 4 * _FEW_VALUES:
        yield codes
    if timed:  # the hour of the day, and the day of the week
        yield from ((values // unit % k).astype(int) for unit, k in ((3600, 24), (86400, 7)))
    elif len(levels) > _FEW_VALUES and not (levels % 1).any():  # an ID's remainder can pick the arm
        yield from ((values % k).astype(int) for k in {arms, 10})


def _last_with_same(values: np.ndarray, arms: np.ndarray) -> np.ndarray:
    """The arm of the last row with the same value, such as the same user's; −1 if there is none."""
    return pd.Series(arms).groupby(values).shift(fill_value=-1).to_numpy()


def _independence(arms: np.ndarray, classes: np.ndarray) -> float:
    """The p-value of a chi-square test. Rare arms, and then rare classes, are pooled."""
    width = int(arms.max()) + 1
    counts = np.bincount(classes * width + arms, minlength=(classes.max() + 1) * width)
    table: np.ndarray = counts.reshape(-1, width).T
    table = _pooled(table, max(4 * _FEWEST, len(arms) / (4 * width)) if width > 2 else 1)
    table = _pooled(table.T, _FEWEST * len(arms) / table.sum(1).min(initial=len(arms)))
    if min(table.shape) < 2:
        return 1.0
    expected = np.outer(table.sum(1), table.sum(0)) / table.sum()
    freedom = (len(table) - 1) * (table.shape[1] - 1)
    return float(chdtrc(freedom, ((table - expected) ** 2 / expected.clip(1e-9)).sum()))


def _pooled(table: np.ndarray, least: float) -> np.ndarray:
    """`table`, with the rows that have under `least` events added up, or left out if still rare."""
    common = table.sum(1) >= least
    table = np.vstack([table[common], table[~common].sum(0)])
    return table[table.sum(1) >= least]


def _hits(arms: np.ndarray, guesses: np.ndarray) -> float:
    """The p-value of so many right guesses. Hoeffding showed the binomial to be the widest case."""
    made = guesses >= 0
    if not made.any():
        return 1.0
    chance = (np.bincount(arms, minlength=guesses.max() + 1) / len(arms))[guesses[made]].mean()
    return float(bdtrc((arms == guesses).sum() - 1, made.sum(), chance))


def _together(arms: np.ndarray, columns: Mapping[str, np.ndarray]) -> str:
    """The columns that matter most, if a forest or a linear model of them all predicts `arms`."""
    if len(columns) < 2:
        return ""
    from sklearn.ensemble import ExtraTreesRegressor
    from sklearn.linear_model import Ridge

    ranks = pd.DataFrame(dict(enumerate(columns.values()))).rank(pct=True).to_numpy()
    common = np.argsort(np.argsort(-np.bincount(arms), kind="stable")).clip(0, _MOST_CLASSES)[arms]
    rows = np.random.default_rng(SEED).permutation(len(arms))
    fit, held = np.split(rows, [min(len(rows) // 2, _MOST_FITTED)])
    marks = np.eye(common.max() + 1)[common]
    tried = min(len(columns), 20)
    forest = ExtraTreesRegressor(24, min_samples_leaf=10, max_features=tried, random_state=0)
    for model in (forest, Ridge()):
        scores = model.fit(ranks[fit], marks[fit]).predict(ranks[held])
        scores, shares = scores - scores.mean(0), marks[held].mean(0)
        scores -= (scores @ shares)[:, None]
        # If the arms are random, each term has the mean 0 and this variance.
        spread = np.sqrt((scores**2 @ shares).sum())
        if spread > 1e-9 and 2 * ndtr(-(scores * marks[held]).sum() / spread) < _LEVEL:
            weights = forest.feature_importances_ if model is forest else abs(model.coef_).sum(0)
            first, second = (list(columns)[place] for place in np.argsort(-weights)[:2])
            return f"several columns together, such as {first} and {second}"
    return ""
