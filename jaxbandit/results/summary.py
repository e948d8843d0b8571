"""The table of `Results.summary`, and its text, HTML and CSV. Users' names stay text in each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from jaxbandit.core.text import aligned
from jaxbandit.results.caveats import counts_stops, uncounted, unfinished, unstopped
from jaxbandit.results.factors import tick, told_of
from jaxbandit.results.outcome import Outcome
from jaxbandit.results.statistics import medians


def summary_of(outcome: Outcome) -> pd.DataFrame:
    data, manifest, horizons = outcome.data, outcome.manifest, outcome.horizons
    own = (name for name, x in data.coords.items() if x.dims == ("setting",) and name != "horizon")
    labels, columns = {name: data[name].values for name in own}, outcome.columns()
    columns[f"{outcome.name}_median"] = medians(outcome.runs().T)
    columns |= {"skewed": outcome.skewed, "replications_needed": outcome.needed}
    if outcome.name == "regret":
        problems = [told_of(manifest, x) for x in manifest.settings]
        whole = np.where(outcome.stops, np.nan, columns["regret_mean"])  # over every round
        columns |= _on_a_table(problems, whole, horizons)
    for metric in outcome.curves():
        columns |= outcome.of(metric).columns()
    if counts_stops(outcome):
        counts, unknown = unstopped(outcome), uncounted(outcome)
        columns["unstopped"] = np.where(unknown, np.nan, counts) if unknown.any() else counts
    columns |= {"replications": outcome.done.sum(0), "horizon": horizons}
    if "alpha_low" in data:
        columns["alpha_low"] = np.fmax.reduce(data["alpha_low"].values, 1)
        columns["alpha_high"] = np.fmin.reduce(data["alpha_high"].values, 1)
    if any(doubts := [" ".join(x.get("doubts", ())) for x in manifest.settings]):
        columns |= {"unreliable": outcome.unreliable(), "doubts": np.array(doubts, object)}
    if state := unfinished(outcome):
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


_DETAIL = ("prior_var", "noise_sd", "dtype", "horizon", "replications")


def as_text(summary: pd.DataFrame, most: int | None = None) -> str:
    """An aligned table for a terminal. Beyond `most` rows, the middle ones are left out."""
    brief = _brief(summary)
    rows = brief.to_numpy().tolist()
    if most is not None and len(rows) > most:
        rows[most // 2 : -(most // 2)] = [["..."] * brief.shape[1]]
    return "\n".join(aligned([list(map(str, brief.columns)), *rows], ">" * brief.shape[1]))


def as_html(summary: pd.DataFrame) -> str:
    """A table for a notebook. The class keeps MathJax from reading a `$` in a name."""
    return _brief(summary).to_html(index=False, max_rows=60, border=0, classes="mathjax_ignore")


def as_csv(table: pd.DataFrame) -> bytes:
    """UTF-8 CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.astype(object).map(_inert).rename(columns=_inert)
    return safe.to_csv(index=False, lineterminator="\n").encode()


def _inert(cell: Any) -> Any:
    formula = isinstance(cell, str) and cell.lstrip(" ").startswith(
        ("=", "+", "-", "@", "\t", "\r")
    )
    return f"'{cell}" if formula else cell


def _brief(summary: pd.DataFrame) -> pd.DataFrame:
    """Cells as text, without the columns that say nothing."""
    alike = [name for name in _DETAIL if name in summary and summary[name].nunique() <= 1]
    empty = [name for name in ("alpha", "radius") if name in summary and summary[name].isna().all()]
    if "unreliable" in summary and not summary["unreliable"].any():
        empty += ["unreliable"]
    if "skewed" in summary and not summary["skewed"].any():
        empty += ["skewed", "replications_needed"]
    # The outcome's columns come first. Of the other metrics, the mean and its error will do.
    empty += [
        name for name in summary if str(name).endswith("_sd") and f"{name[:-3]}_se" in summary
    ][1:]
    kept = summary.drop(columns=["setting", "doubts", *alike, *empty], errors="ignore")
    cells = kept.astype(object).map(_cell)
    for name in [x for x in cells if is_string_dtype(kept.get(f"{x}_name"))]:  # as in rho=50.31
        pairs = zip(cells.pop(f"{name}_name"), cells[name], strict=True)
        cells[name] = [f"{x}={y}" if x[:1].isalpha() and x != y else y for x, y in pairs]
    return cells


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if value != value:
        return ""
    return f"{value:.1f}" if 100 <= abs(value) < 1e9 else f"{value:.4g}"
