"""The best value of one parameter, against another swept quantity."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from jaxbandit.errors import InputError, suggest
from jaxbandit.results import factors, style
from jaxbandit.results.chart import Chart, Line
from jaxbandit.results.factors import Cell
from jaxbandit.results.optimum import numbers_of, optima
from jaxbandit.results.wording import axis_name, symbol

_SIDESTEP = 3.5 / 72  # inches between the bars of two lines


def companions(cells: list[Cell], name: str) -> list[str]:
    """The other quantities that are swept for a policy whose `name` is."""
    groups = factors.grouped(cells, lambda cell: (cell.problem, cell.policy)).values()
    found = {key for own in map(factors.varying, groups) if name in own for key in own}
    return [key for key in factors.varying(cells) if key in found - {name}]


def optimum_against(chart: Chart, ax: Any, name: str, x: str | None, confidence: float) -> Any:
    found = optima(chart.outcome, name, confidence)
    others = companions(chart.cells, name)
    if not others:
        raise InputError(
            f"Nothing is swept together with {name}, so there is nothing to draw its optimum "
            f"against. optimum({name!r}) gives it as a table."
        )
    if (x := others[0] if x is None else x) not in others:
        raise InputError(f"{x!r} is not swept together with {name}. {suggest(x, others)}")
    cells = [cell for cell in chart.cells if {name, x} <= cell.values.keys()]
    heights, places = _places(chart, cells, name, False), _places(chart, cells, x, True)
    by_row = {each.best: each for each in found}
    labels = axis_name(x), f"Best {symbol(name)}"
    panels = factors.by_environment(cells, (name, x))
    with chart.drawn(panels, ax, (name, x), 1, labels) as pairs:
        for panel, own in pairs:
            lines = list(chart.lines(panel))
            for number, line in enumerate(lines):
                rows = sorted(
                    (c.row for c in line.cells if c.row in by_row), key=places.__getitem__
                )
                kept = [heights[list(by_row[row].contest.kept)] for row in rows]
                points = [(places[row], heights[row]) for row in rows]
                _draw(chart, own, line, number - (len(lines) - 1) / 2, points, kept)
            # All the values that were tried are in view, so that an optimum at an end shows as one.
            own.update_datalim([(places[c.row], heights[c.row]) for c in panel.cells])
            own.margins(x=0.1)
            for axis, key, spots in (("y", name, heights), ("x", x, places)):
                if not np.array_equal(spots, numbers_of(chart.outcome, key), equal_nan=True):
                    style.name_ticks(own, axis, factors.levels(cells, key))
                elif 0 < 30 * np.nanmin(spots) < np.nanmax(spots) and key != "alpha":
                    own.set(**{f"{axis}scale": "log"})
            own.autoscale_view()
        if any(own.collections for _, own in pairs):
            chart.notes.append(
                f"Bars: the values that cannot be told from the best ({100 * confidence:g}%)"
            )
            chart.doubt_tests([each.contest for each in found])
    return chart.axes


def _places(chart: Chart, cells: list[Cell], name: str, as_given: bool) -> np.ndarray:
    """(setting,): along an axis. It is the value, unless some are words: then it is its rank."""
    numbers, levels = numbers_of(chart.outcome, name), factors.levels(cells, name)
    named = as_given and any(isinstance(level, str) for level in levels)
    if not (named or np.isnan(numbers[[cell.row for cell in cells]]).any()):
        return numbers
    ranks = {level: rank for rank, level in enumerate(levels)}
    return np.array([ranks.get(cell.values.get(name), np.nan) for cell in chart.cells], float)


def _draw(
    chart: Chart, ax: Axes, line: Line, steps: float, points: list[Any], kept: list[np.ndarray]
) -> None:
    """The line is set `steps` to the side, as the bars of several would hide each other."""
    if not chart.has_values(line, np.array(points)):
        return
    x, y = np.transpose(points)
    if line.bar:
        ax.plot(x, y, **line.look)
        return
    aside = ax.transData + ScaledTranslation(steps * _SIDESTEP, 0, ax.figure.dpi_scale_trans)
    line.look["markevery"] = 1
    chart.name(ax, *ax.plot(x, y, transform=aside, **line.look))
    ends = [each.min() for each in kept], [each.max() for each in kept]
    ax.vlines(x, *ends, color=line.look["color"], alpha=0.45, linewidth=2.2, transform=aside)
