"""Which settings could be the best."""

from typing import TYPE_CHECKING

import numpy as np

from jaxbandit.results.outcome import Outcome, horizons
from jaxbandit.results.statistics import skew_warning

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def undefeated(
    data: "xr.Dataset", outcome: Outcome, confidence: float
) -> tuple[dict[int, tuple[float, ...]], int]:
    """The rows that no test tells from the best of their environment and horizon, the best first.

    The truly best of k settings is dropped only if one of the k − 1 others beats it in a test. Each
    test gets a share 1/(k − 1) of the error, which also pays for picking the rival from the data.
    Each row has its test. The number is the replications that the most skewed test needs, or 0.
    """
    means = outcome.at_end(data).mean
    contests: dict[tuple[str, int], list[int]] = {}
    for row, key in enumerate(zip(data["env"].values, horizons(data), strict=True)):
        if not np.isnan(means[row]):
            contests.setdefault(key, []).append(row)
    kept: dict[int, tuple[float, ...]] = {}
    needed = 0
    for rows in contests.values():
        rows.sort(key=lambda row: means[row] if outcome.lower_is_better else -means[row])
        rivals = max(len(rows) - 1, 1)
        for row in rows:
            test = outcome.compare(data, row, rows[0], 1 - (1 - confidence) / rivals)
            p_value = np.minimum(test.p_value * rivals, 1)
            needed = max(needed, test.replications_needed if test.skewed and rows[1:] else 0)
            if not p_value < 1 - confidence:
                kept[row] = (*test[:3], p_value, test.replications_needed)
    return kept, needed


def contenders(
    data: "xr.Dataset", outcome: Outcome, summary: "pd.DataFrame", confidence: float
) -> tuple["pd.DataFrame", str]:
    """The table of `Results.best`, and a warning if one of its tests cannot be trusted."""
    kept, needed = undefeated(data, outcome, confidence)
    best = summary.loc[list(kept)]
    *columns, needs = np.reshape(list(kept.values()), (-1, 5)).T
    needs = np.maximum(needs, best["replications_needed"]).astype(int)
    best = best.assign(skewed=best["replications"] < needs, replications_needed=needs)
    names = ("difference", "low", "high", "p_value")
    best = best.rename(columns={name: f"policy_{name}" for name in names})  # parameters so called
    doubt = (
        skew_warning(outcome.name, "a difference from the best setting", needed) if needed else ""
    )
    return best.assign(**dict(zip(names, columns, strict=True))), doubt
