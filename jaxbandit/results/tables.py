"""The summary as text, HTML and CSV. Names that users gave stay text in each."""

from typing import Any

import pandas as pd
from pandas.api.types import is_string_dtype

from jaxbandit.base.text import aligned
from jaxbandit.results.caveats import unstopped_note
from jaxbandit.results.statistics import skew_warning
from jaxbandit.tables.words import listed

_DETAIL = ("prior_var", "noise_sd", "dtype", "horizon", "replications")


def as_text(summary: pd.DataFrame, most: int | None = None) -> str:
    """An aligned table for a terminal. Beyond `most` rows, the middle ones are left out."""
    brief = _brief(summary)
    rows = brief.to_numpy().tolist()
    if most is not None and len(rows) > most:
        rows[most // 2 : -(most // 2)] = [["..."] * brief.shape[1]]
    return "\n".join(aligned([list(map(str, brief.columns)), *rows], ">" * brief.shape[1]))


def outcome_name(summary: pd.DataFrame) -> str:
    return next((x for x in ("reward", "cost") if f"{x}_low" in summary), "regret")


def notes(summary: pd.DataFrame) -> list[str]:
    """What a reader of a summary must know, and its columns are too narrow for."""
    found = []
    if "doubts" in summary:
        labels = summary.groupby("doubts", sort=False)["setting"].unique()
        found = [f"Doubtful results of {listed(list(own))}: {x}" for x, own in labels.items() if x]
    if "unstopped" in summary and summary["unstopped"].any():
        found.append(
            unstopped_note(*(summary[x].fillna(0).to_numpy() for x in ("unstopped", "setting")))
        )
    return [*found, note] if (note := _skew_note(summary)) else found


def _skew_note(table: pd.DataFrame) -> str:
    """What a reader of a summary must know if some of its intervals cannot be trusted, or ""."""
    skewed = table[table["skewed"]]
    if skewed.empty:
        return ""
    subject = f"{len(skewed):,} of {len(table):,} settings, such as" if len(skewed) > 1 else "the"
    worst = skewed.loc[skewed["replications_needed"].idxmax()]
    name = repr(worst["setting"]) if len(skewed) > 1 else f"setting {worst['setting']!r}"
    return skew_warning(outcome_name(table), f"{subject} {name}", int(worst["replications_needed"]))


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
