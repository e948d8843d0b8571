"""The table of `Results.summary`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxbandit.results.caveats import uncounted, unstopped
from jaxbandit.results.factors import tick, told_of
from jaxbandit.results.outcome import curves, horizons, judged, outcome_of, unfinished
from jaxbandit.store.manifest import Manifest


def summary_of(data: xr.Dataset, manifest: Manifest) -> pd.DataFrame:
    labels = {
        name: coord.values
        for name, coord in data.coords.items()
        if coord.dims == ("setting",) and name != "horizon"
    }
    outcome = judged(data, manifest)
    columns = outcome.columns(data) | outcome.skew(data)
    if outcome.name == "regret":
        problems = [told_of(manifest, x) for x in manifest.settings]
        whole = np.where(outcome.stops, np.nan, columns["regret_mean"])  # over every round
        columns |= _on_a_table(problems, whole, horizons(data))
    for metric in curves(data):
        columns |= outcome_of(data, metric).columns(data)
    if (counts := unstopped(data, outcome)) is not None:
        unknown = uncounted(data, outcome)
        columns["unstopped"] = np.where(unknown, np.nan, counts) if unknown.any() else counts
    columns |= {"replications": outcome.done(data).sum(0), "horizon": horizons(data)}
    if "alpha_low" in data:
        columns["alpha_low"] = np.fmax.reduce(data["alpha_low"].values, 1)
        columns["alpha_high"] = np.fmin.reduce(data["alpha_high"].values, 1)
    if any(doubts := [" ".join(x.get("doubts", ())) for x in manifest.settings]):
        columns |= {"unreliable": outcome.unreliable(data), "doubts": np.array(doubts, object)}
    if state := unfinished(data):
        columns["unfinished"] = np.full(len(doubts), state)
    columns |= {k: x for k, x in _names(manifest.settings).items() if k not in labels}
    last = {name: labels.pop(name) for name in ("dtype", "setting")}
    return pd.DataFrame(labels | columns | last)


def _names(settings: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    """For each parameter whose name has become a number: its values as they were given, as text."""
    given = [entry["parameters"] | entry["named"] for entry in settings]
    resolved = (
        k for x in settings for k, name in x["named"].items() if name != x["parameters"].get(k)
    )
    return {
        f"{key}_name": np.array([tick(x[key], 15) if key in x else "" for x in given], object)
        for key in dict.fromkeys(resolved)
    }


def _on_a_table(
    problems: Sequence[dict[str, Any]], regret: np.ndarray, horizon: np.ndarray
) -> dict[str, Any]:
    """The summary's columns for tables, from each setting's problem and its mean regret."""
    best, fixed = (
        np.array([x.get(name, np.nan) for x in problems])
        for name in ("best_reward", "fixed_arm_reward")
    )
    columns = {}
    for name, sign in (("reward", 1), ("cost", -1)):
        own = np.array([x.get("costs") == (sign < 0) for x in problems])
        columns[f"{name}_per_round"] = np.where(own, sign * (best - regret / horizon), np.nan)
        columns[f"fixed_arm_{name}"] = np.where(own, sign * fixed, np.nan)
    columns["fixed_arm_regret"] = horizon * (best - fixed)
    return {name: x for name, x in columns.items() if not np.isnan(x).all()}
