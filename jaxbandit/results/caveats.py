"""What must be said beside a result: the flags that a setting can have, and their words."""

from typing import Any, NamedTuple

import numpy as np

from jaxbandit.core.text import counted
from jaxbandit.data.words import listed
from jaxbandit.results.outcome import ALL, Outcome


class Flag(NamedTuple):
    """A sign after a table's cell. The caption explains those that are used."""

    sign: str
    latex: str  # in a superscript
    meaning: str


# LaTeX and Markdown show this one as bold type.
BEST = Flag("*", "", "the best in its environment, or tied with it (t-tests, 5% over all)")
NOISY = Flag("?", "?", "too noisy to tell from the best")
# By the name of their column in a summary.
FLAGS = {
    "skewed": Flag("†", r"\dagger", "a few runs weigh so much that the error is too small"),
    "unreliable": Flag("†", r"\dagger", "the error cannot be trusted"),
    "unstopped": Flag("‡", r"\ddagger", "some runs did not stop"),
}


def caveats(outcome: Outcome, rows: Any = ALL) -> list[str]:
    """The sentences for the settings in these `rows`."""
    rows = np.arange(len(outcome.settings))[rows]
    found, labels = doubts_of([outcome.settings[row] for row in rows]), outcome.labels[rows]
    if (counts := unstopped(outcome)[rows]).any():
        others = counted(int(counts.sum() - counts.max()), "run")
        found.append(
            f"{counted(int(counts.max()), 'run')} of {labels[counts.argmax()]!r} did not stop"
            f"{f', nor did {others} of other settings' * bool(counts.max() < counts.sum())}. They "
            "count with their values at the horizon, so mean stopping times and regrets are too "
            "low. Use a longer horizon, or explore more, as with a wider radius or a higher α."
        )
    if len(empty := labels[(np.isnan(outcome.at_end.mean) & outcome.done.any(0))[rows]]):
        found.append(
            f"Left out, for lack of a value of {outcome.name} in some runs: {empty[0]!r}"
            f"{f' and {len(empty) - 1:,} more' * (len(empty) > 1)}. It was not recorded for "
            "them, or does not apply."
        )
    stops, kind = outcome.stops[rows], outcome.data[outcome.variables[0]].attrs.get("kind")
    if kind == "cumulative" and outcome.name != "stopping_time" and len(set(stops)) > 1:
        found.append(
            f"Some settings stop and others play on, so their {outcome.name} is summed over "
            "different rounds. Compare each kind by itself, with select."
        )
    if uncounted(outcome)[rows].any():
        found.append("Some runs may never have stopped. To count them, record 'stopping_time'.")
    return found


def notes(outcome: Outcome) -> list[str]:
    """Those for a summary, which has every setting's own interval."""
    if not (count := outcome.skewed.sum()):
        return caveats(outcome)
    worst = np.where(outcome.skewed, outcome.needed, 0).argmax()
    among = (
        f"{count:,} of {len(outcome.labels):,} settings, such as" if count > 1 else "the setting"
    )
    subject = f"{among} {outcome.labels[worst]!r}"
    return [*caveats(outcome), skew_warning(outcome, subject, outcome.needed[worst])]


def in_brief(outcome: Outcome, rows: list[int]) -> list[str]:
    """A few words for each, for the title of a panel."""
    found = [f"unfinished: {state}"] if (state := unfinished(outcome, rows)) else []
    if count := outcome.unreliable()[rows].sum():
        found.append(f"unreliable: {count:,} of {len(rows):,} settings")
    if count := unstopped(outcome)[rows].sum():
        found.append(f"{counted(count, 'run')} did not stop")
    return found


def skew_warning(outcome: Outcome, subject: str, needed: int) -> str:
    """For a mean or a difference."""
    return (
        f"The {outcome.name} is skewed for {subject}: a few runs hold much of it, so standard "
        f"errors and intervals are too narrow. Use about {needed:,} replications or more."
    )


def doubts_of(settings: list[dict[str, Any]]) -> list[str]:
    """The warnings that are stored with these settings, each with whose they are."""
    labels: dict[str, list[str]] = {}
    for entry in settings:
        for doubt in entry.get("doubts", ()):
            labels.setdefault(doubt, []).append(entry["label"])
    return [f"Doubtful results of {listed(own)}: {doubt}" for doubt, own in labels.items()]


def unfinished(outcome: Outcome, rows: Any = ALL) -> str:
    """Such as "8 of 64 runs are done", or "" if these settings have all theirs."""
    done, missing = (x[:, rows].sum() for x in (outcome.done, outcome.lacking))
    return f"{done:,} of {done + missing:,} runs are done" if missing else ""


def counts_stops(outcome: Outcome) -> bool:
    return bool(outcome.stops.any()) and "stopping_time" in outcome.data


def unstopped(outcome: Outcome) -> np.ndarray:
    """For each setting, its runs that could have stopped, and are known not to have."""
    return outcome.stops * (_stopping_times(outcome) == outcome.horizons).sum(0)


def uncounted(outcome: Outcome) -> np.ndarray:
    """For each setting, whether it can stop and has no record of when it did."""
    return outcome.stops & (np.isnan(_stopping_times(outcome)) & outcome.done).any(0)


def _stopping_times(outcome: Outcome) -> np.ndarray:
    return outcome.stored("stopping_time") if counts_stops(outcome) else np.full((1, 1), np.nan)
