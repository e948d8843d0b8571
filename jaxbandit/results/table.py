"""The final results as a table for a paper: its cells, their marks, and its headings."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxbandit.core.text import counted
from jaxbandit.errors import InputError, suggest
from jaxbandit.results import factors
from jaxbandit.results.caveats import BEST, FLAGS, NOISY, Flag, caveats, unfinished, unstopped
from jaxbandit.results.factors import Cell
from jaxbandit.results.optimum import optimum_table
from jaxbandit.results.outcome import Outcome
from jaxbandit.results.ranking import contests
from jaxbandit.results.statistics import half_width
from jaxbandit.results.wording import heading, symbol

Names = str | Sequence[str] | None
_ERRORS = {"se": "one standard error", "sd": "one standard deviation", "ci": "half a 95% interval"}


class Entry(NamedTuple):
    """One setting's result."""

    mean: str
    error: str
    marks: list[Flag]


class Table(NamedTuple):
    header: list[str]
    rows: list[tuple[Sequence[str], list[Entry | None]]]  # each row's headings, and its cells
    title: str
    marks: list[Flag]  # those that some cell has
    notes: list[str]


class _Axes(NamedTuple):
    """`rows` and `columns` have a key for each setting, which ends with its headings."""

    corner: list[str]
    rows: list[Any]
    columns: list[Any]


def table_of(
    outcome: Outcome, error: str = "se", rows: Names = None, columns: Names = None
) -> Table:
    if error not in _ERRORS:
        raise InputError(f"Unknown error {error!r}. {suggest(error, _ERRORS)}")
    by_label = rows is None and columns is None
    axes = _by_label(outcome) if by_label else _by_value(outcome.cells, rows, columns)
    spread, marks = outcome.at_end, _marks(outcome)
    errors = half_width(spread) if error == "ci" else getattr(spread, error)
    shown = np.flatnonzero(~np.isnan(spread.mean)).tolist()
    if not shown:
        raise InputError(
            f"No setting has a value of {outcome.name} in all its runs, so the table would be "
            "empty. Finish the runs, or merge only the parts that recorded it."
        )
    entries = {
        (axes.rows[row], axes.columns[row]): Entry(
            *_rounded(spread.mean[row], errors[row]), [x for x in marks if marks[x][row]]
        )
        for row in shown
    }
    down, across = (sorted({keys[row] for row in shown}) for keys in axes[1:])
    # Caveats go in the header, because a caption is left behind when a table is pasted.
    doubtful = {row for row in shown if outcome.settings[row].get("doubts")}
    sound = {axes.columns[row] for row in shown if row not in doubtful}
    header = axes.corner + [x[-1] + " (doubtful)" * (x not in sound) for x in across]
    header[0] += " (some results are doubtful)" * any(
        axes.columns[row] in sound for row in doubtful
    )
    header[0] += f" (unfinished: {state})" if (state := unfinished(outcome)) else ""
    counts = set(outcome.done.sum(0)[shown])
    over = f", over {counted(counts.pop(), 'replication')}" if len(counts) == 1 else ""
    return Table(
        header,
        [(y[-1], [entries.get((y, x)) for x in across]) for y in down],
        f"{outcome.final_title}: mean ± {_ERRORS[error]}{over}.",
        [mark for mark, where in marks.items() if where[shown].any()],
        [" ".join(doubt.split()) for doubt in caveats(outcome)],
    )


def table_of_optima(outcome: Outcome, name: str) -> Table:
    """A row for each best value of `name`, with the range that cannot be told from it."""
    found = optimum_table(outcome, name, 0.95)[0]
    labels = [*found.columns[: found.columns.get_loc("high") + 1]]
    flags = {key: mark for key, mark in FLAGS.items() if key in found and found[key].any()}
    rows: list[tuple[Sequence[str], list[Entry | None]]] = []
    for row in found.to_dict("records"):
        numbers = _rounded(row[f"{outcome.name}_mean"], row[f"{outcome.name}_se"])
        entry = Entry(*numbers, [mark for key, mark in flags.items() if row[key]])
        rows.append((["" if row[x] != row[x] else factors.tick(row[x]) for x in labels], [entry]))
    header = [*map(symbol, labels[:-3]), f"Best {symbol(name)}", "From", "To", outcome.title]
    header[0] += f" (unfinished: {state})" if (state := unfinished(outcome)) else ""
    title = f"{outcome.final_title} at the best {symbol(name)}: mean ± {_ERRORS['se']}."
    notes = ["From and To enclose the values that cannot be told from it.", *caveats(outcome)]
    return Table(header, rows, title, [*flags.values()], [" ".join(x.split()) for x in notes])


def _marks(outcome: Outcome) -> dict[Flag, np.ndarray]:
    """For each mark, whether each setting has it: (setting,)."""
    found, errors = contests(outcome, 0.95), outcome.at_end.se
    rows, unreliable = np.arange(len(errors)), outcome.unreliable()
    kept = np.isin(rows, [row for x in found for row in x.kept]) & np.isfinite(errors)
    noisy = np.isin(rows, [row for x in found for row in x.too_noisy(errors)])
    return {
        BEST: kept & ~noisy,
        NOISY: kept & noisy,
        FLAGS["unreliable" if unreliable.any() else "skewed"]: outcome.skewed | unreliable,
        FLAGS["unstopped"]: unstopped(outcome) > 0,
    }


def _by_label(outcome: Outcome) -> _Axes:
    """A row for each policy and its values, and a column for each environment and horizon."""
    envs, names, ends = outcome.envs.tolist(), outcome.labels.tolist(), outcome.horizons
    if all(name.startswith(f"{env}/") for env, name in zip(envs, names, strict=True)):
        names = [name.removeprefix(f"{env}/") for env, name in zip(envs, names, strict=True)]
    if len(set(ends)) > 1:
        names = [re.sub(r"(, horizon=\d+(?=\)$)|\(horizon=\d+\)$)", "", name) for name in names]
        envs = [f"{env}, T = {end:,}" for env, end in zip(envs, ends, strict=True)]
    down, across = ({x: n for n, x in enumerate(dict.fromkeys(own))} for own in (names, envs))
    return _Axes(["Policy"], [(down[x], (x,)) for x in names], [(across[x], x) for x in envs])


def _by_value(cells: list[Cell], rows: Names, columns: Names) -> _Axes:
    """Whatever else varies joins the side that was left open, or the rows. None is averaged."""
    values = [{"env": x.problem, "policy": x.policy, **x.values} for x in cells]
    order = {k: list(dict.fromkeys(x[k] for x in values)) for k in ("env", "policy")}
    order |= {name: factors.levels(cells, name) for name in factors.quantities(cells)}
    down, across = ([x] if isinstance(x, str) else list(x or ()) for x in (rows, columns))
    for name in (named := down + across):
        if name not in order:
            raise InputError(f"{name!r} is not swept in these results. {suggest(name, order)}")
        if named.count(name) > 1:
            raise InputError(f"{name!r} is named twice in rows and columns. Name it once.")
    rest = [k for k in order if k not in named and len({x.get(k) for x in values}) > 1]
    # A policy that lacks the parameter of the columns gets a column, and no nearly empty rows.
    if "policy" in rest and any(x.keys().isdisjoint(across) for x in values) and across:
        across.insert(0, rest.pop(rest.index("policy")))
    # Likewise, one that lacks that of the rows gets a row with its name.
    if "policy" in rest and any(x.keys().isdisjoint(down) for x in values) and down and not across:
        down.insert(0, rest.pop(rest.index("policy")))
    down, across = (rest + down, across) if across else (down, rest)
    down, across = down or ["env" if "policy" in across else "policy"], across or ["env"]
    ranks = {name: {x: n for n, x in enumerate(levels)} for name, levels in order.items()}

    def place(own: dict[str, Any], names: list[str]) -> tuple[int, ...]:
        return tuple(ranks[k].get(own.get(k), len(ranks[k])) for k in names)

    return _Axes(
        list(map(symbol, down)),
        [(place(x, down), tuple(factors.tick(x.get(k, "")) for k in down)) for x in values],
        [(place(x, across), heading((k, x[k]) for k in across if k in x)) for x in values],
    )


def _rounded(mean: float, error: float) -> tuple[str, str]:
    """The error to two digits, and the mean to the same place; without one, the mean to four."""
    if not (math.isfinite(mean) and error > 1e-7 * abs(mean) and math.isfinite(error)):
        return f"{mean:z.0f}" if abs(mean) >= 1e4 else f"{mean:z.4g}", "0" * math.isfinite(error)
    place = 1 - math.floor(math.log10(float(f"{error:.2g}")))
    power = 0 if -5 < place < 7 else math.floor(math.log10(max(abs(mean), error)))
    digits, suffix = max(place + power, 0), f"e{power}" * bool(power)
    mean_text, error_text = (
        f"{round(x, place) / 10**power:z.{digits}f}{suffix}" for x in (mean, error)
    )
    return mean_text, error_text
