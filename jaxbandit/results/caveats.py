"""What must be said beside a comparison: doubtful data, missing values and unstopped runs."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbandit.core.text import counted
from jaxbandit.results.outcome import Outcome, doubts_of, horizons, outcome_of, stored

if TYPE_CHECKING:
    import xarray as xr

_ALL = slice(None)


def caveats(data: "xr.Dataset", outcome: Outcome, rows: Any = _ALL) -> list[str]:
    """Of the settings in these `rows`."""
    rows = np.arange(len(outcome.settings))[rows]
    found = doubts_of([outcome.settings[row] for row in rows])
    if (counts := unstopped(data, outcome)) is not None and counts[rows].any():
        found.append(unstopped_note(counts[rows], data["setting"].values[rows]))
    empty = np.isnan(outcome.at_end(data).mean) & outcome_of(data).done(data).any(0)
    if len(labels := data["setting"].values[rows[empty[rows]]]):
        found.append(
            f"Left out, for lack of a value of {outcome.name} in some runs: {labels[0]!r}"
            f"{f' and {len(labels) - 1:,} more' * (len(labels) > 1)}. It was not recorded for "
            "them, or does not apply."
        )
    return found + unequal(data, outcome, rows)


def unstopped(data: "xr.Dataset", outcome: Outcome) -> np.ndarray | None:
    """For each setting, its runs that could have stopped and did not. None if none could."""
    if not (outcome.stops.any() and "stopping_time" in data):
        return None
    return outcome.stops * (stored(data, "stopping_time") == horizons(data)).sum(0)


def uncounted(data: "xr.Dataset", outcome: Outcome) -> np.ndarray:
    """For each setting, whether it can stop and has no record of when it did."""
    times = stored(data, "stopping_time") if "stopping_time" in data else np.nan
    return outcome.stops & (np.isnan(times) & outcome_of(data).done(data)).any(0)


def unequal(data: "xr.Dataset", outcome: Outcome, rows: Any = _ALL) -> list[str]:
    """Why these settings' values may cover different rounds, beyond what `unstopped` says."""
    found, stops = [], outcome.stops[rows]
    summed = data[outcome.variables[0]].attrs.get("kind") == "cumulative"
    if summed and outcome.name != "stopping_time" and stops.any() and not stops.all():
        found.append(
            f"Some settings stop and others play on, so their {outcome.name} is summed over "
            "different rounds. Compare each kind by itself, with select."
        )
    if uncounted(data, outcome)[rows].any():
        found.append("Some runs may never have stopped. To count them, record 'stopping_time'.")
    return found


def unstopped_note(counts: np.ndarray, labels: np.ndarray) -> str:
    """For settings with so many runs that have not stopped."""
    others = counted(int(counts.sum() - counts.max()), "run")
    return (
        f"{counted(int(counts.max()), 'run')} of {labels[counts.argmax()]!r} did not stop"
        f"{f', nor did {others} of other settings' * bool(counts.max() < counts.sum())}. They "
        "count with their values at the horizon, so mean stopping times and regrets are too low. "
        "Use a longer horizon, or explore more, as with a wider radius or a higher α."
    )
