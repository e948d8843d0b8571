"""The best value of one parameter, for each combination of the other swept quantities."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxbandit.errors import InputError, suggest
from jaxbandit.results import factors
from jaxbandit.results.caveats import counts_stops, unfinished, unstopped
from jaxbandit.results.factors import Cell
from jaxbandit.results.outcome import Outcome
from jaxbandit.results.ranking import Contest, contests, doubt_of

if TYPE_CHECKING:
    import pandas as pd

_OWN_COLUMNS = ("low", "high", "gaps", "at_edge", "tied")


class Optimum(NamedTuple):
    """Of settings that differ in one parameter alone."""

    contest: Contest
    ordered: list[int]  # the rows whose value is a number or stands for one, by that number

    @property
    def best(self) -> int:
        return self.contest.rows[0]

    @property
    def span(self) -> list[int]:
        """The rows from the lowest value that is kept to the highest."""
        places = [n for n, row in enumerate(self.ordered) if row in self.contest.kept]
        return self.ordered[places[0] : places[-1] + 1] if places else []


def tunable(cells: list[Cell]) -> list[str]:
    """The parameters that have an optimum."""
    return [name for name in factors.varying(cells) if _rivals(cells, name)]


def _rivals(cells: list[Cell], name: str) -> list[list[int]]:
    """The rows of each group of two or more settings that differ in this parameter alone."""

    def others(cell: Cell) -> Any:
        return cell.problem, cell.policy, frozenset(x for x in cell.values.items() if x[0] != name)

    having = (cell for cell in cells if name in cell.values and not factors.of_the_contest(name))
    return [[x.row for x in own] for own in factors.grouped(having, others).values() if own[1:]]


def optima(outcome: Outcome, name: str, confidence: float) -> list[Optimum]:
    """One for each group of settings that differ only in `name`, if it has a result."""
    if not (groups := isinstance(name, str) and _rivals(outcome.cells, name)):
        names = tunable(outcome.cells)
        remedy = suggest(name, names) if names else "Give one a list, as in alpha=[0.2, 0.5]."
        raise InputError(
            f"An optimum needs a policy's parameter that is swept while all else stays the same, "
            f"and {name!r} is none. {remedy}"
        )
    numbers = numbers_of(outcome, name)

    def by_number(rows: list[int]) -> list[int]:
        return [rows[place] for place in np.argsort(numbers[rows], kind="stable")]

    return [
        Optimum(contest, [row for row in by_number(contest.rows) if not np.isnan(numbers[row])])
        for contest in contests(outcome, confidence, map(by_number, groups))
    ]


def numbers_of(outcome: Outcome, name: str) -> np.ndarray:
    """(setting,): a parameter's values, with NaN for a word that stands for no one number."""
    return np.array([np.nan if isinstance(x, str) else x for x in outcome.data[name].values], float)


def optimum_table(outcome: Outcome, name: str, confidence: float) -> tuple["pd.DataFrame", str]:
    """The table of `Results.optimum`, and a warning if one of its tests cannot be trusted."""
    import pandas as pd

    found, cells, spread = optima(outcome, name, confidence), outcome.cells, outcome.at_end
    best, skewed = [each.best for each in found], outcome.skewed

    def given(key: str, rows: list[int | None]) -> list[Any]:
        return [np.nan if row is None else cells[row].values.get(key, np.nan) for row in rows]

    def tied(each: Optimum) -> str:
        rows = dict.fromkeys(x for x in (*each.span, *each.contest.rows) if x in each.contest.kept)
        return ", ".join(map(factors.tick, given(name, [*rows])))

    swept = {key for row in best for key in cells[row].values} - {name}
    labels = [*(key for key in factors.quantities(cells) if key in swept), name]
    columns: dict[str, Any] = {
        "env": [cells[row].problem for row in best],
        "policy": [cells[row].policy for row in best],
        **{f"policy_{k}" if k in _OWN_COLUMNS else k: given(k, [*best]) for k in labels},
        "low": given(name, [x.span[0] if x.span else None for x in found]),
        "high": given(name, [x.span[-1] if x.span else None for x in found]),
        "gaps": [not x.contest.kept.keys() >= set(x.span) for x in found],
        "at_edge": [bool({*x.ordered[:1], *x.ordered[-1:]} & set(x.span)) for x in found],
        f"{outcome.name}_mean": spread.mean[best],
        f"{outcome.name}_se": spread.se[best],
        "skewed": [bool(x.contest.needed or skewed[[*x.contest.kept]].any()) for x in found],
    }
    if (unreliable := outcome.unreliable()).any():
        columns["unreliable"] = [bool(unreliable[x.contest.rows].any()) for x in found]
    if counts_stops(outcome):
        columns["unstopped"] = unstopped(outcome)[best]
    if state := unfinished(outcome):
        columns["unfinished"] = [state] * len(found)
    columns |= {"tied": [*map(tied, found)], "setting": outcome.labels[best]}
    return pd.DataFrame(columns), doubt_of((x.contest for x in found), outcome)
