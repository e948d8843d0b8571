"""Which settings could be the best."""

from typing import TYPE_CHECKING

import numpy as np

from jaxbandit.results.outcome import outcome_of
from jaxbandit.results.statistics import skew_warning

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def contenders(
    data: "xr.Dataset", summary: "pd.DataFrame", confidence: float
) -> tuple["pd.DataFrame", str]:
    """The table of `Results.best`, and a warning if one of its tests cannot be trusted.

    The truly best of k settings is dropped only if one of the k − 1 others beats it in a test. Each
    test gets a share 1/(k − 1) of the error, which also pays for picking the rival from the data.
    """
    outcome = outcome_of(data)
    mean = f"{outcome.name}_mean"
    table = summary[summary[mean].notna()]
    ranked = table.sort_values(mean, ascending=outcome.lower_is_better, kind="stable")
    kept, needed = {}, 0
    for env in table["env"].unique():
        rows = ranked.index[ranked["env"] == env]
        rivals = max(len(rows) - 1, 1)
        for row in rows:
            test = outcome.compare(data, row, rows[0], 1 - (1 - confidence) / rivals)
            p_value = np.minimum(test.p_value * rivals, 1)
            needed = max(needed, test.replications_needed if test.skewed else 0)
            if not p_value < 1 - confidence:
                kept[row] = (*test[:3], p_value, test.replications_needed)
    best = table.loc[list(kept)]
    *columns, needs = np.reshape(list(kept.values()), (-1, 5)).T
    needs = np.maximum(needs, best["replications_needed"]).astype(int)
    best = best.assign(skewed=best["replications"] < needs, replications_needed=needs)
    names = ("difference", "low", "high", "p_value")
    doubt = (
        skew_warning(outcome.name, "a difference from the best setting", needed) if needed else ""
    )
    return best.assign(**dict(zip(names, columns, strict=True))), doubt
