"""The final outcome over two swept quantities, with its optimum marked."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from jaxbandit.errors import InputError
from jaxbandit.results import factors, style
from jaxbandit.results.chart import Chart
from jaxbandit.results.factors import Panel
from jaxbandit.results.ranking import contests
from jaxbandit.results.wording import axis_name

_HALO = withStroke(linewidth=1.5, foreground="white")


def heatmap(chart: Chart, ax: Any, x: str, y: str) -> Any:
    panels = [
        Panel(panel.facets | {"policy": policy}, own)
        for panel in factors.by_environment(chart.cells, (x, y))
        for policy, own in factors.by_policy(panel.cells).items()
        if {x, y} <= set(factors.varying(own))
    ]
    if not panels or x == y:
        swept = ", ".join(factors.varying(chart.cells)) or "nothing"
        raise InputError(
            f"A heat map needs a policy for which {x} and {y} both vary. Here, {swept} does."
        )
    means = chart.outcome.at_end.mean
    with chart.drawn(panels, ax, (x, y), 0, (axis_name(x), axis_name(y))) as pairs:
        for panel, own in pairs:
            across, up = (factors.levels(panel.cells, name) for name in (x, y))
            column, line = ({value: n for n, value in enumerate(each)} for each in (across, up))
            places = {c.row: (column[c.values[x]], line[c.values[y]]) for c in panel.cells}
            values = np.full((len(up), len(across)), np.nan)
            for row, place in places.items():
                values[place[::-1]] = means[row]
            _paint(chart, own, values)
            style.name_ticks(own, "y", up)
            style.name_ticks(own, "x", across)
            _mark_optima(chart, own, places, factors.of_the_contest(x), factors.of_the_contest(y))
            chart.mark_unstopped(own, [*places], *np.transpose([*places.values()]) + 0.3)
        if pairs[1:]:
            chart.notes.append("Each panel has its own colour scale")
    return chart.axes


def _paint(chart: Chart, ax: Axes, values: np.ndarray) -> None:
    """`values` (y, x) on a scale of their own: one for all panels would hide each one's optimum."""
    known = values[np.isfinite(values)]
    least, most = (known.min(), known.max()) if len(known) else (0, 0)
    scale = (LogNorm if 0 < 10 * least < most else Normalize)(least, most)
    colours = matplotlib.colormaps["viridis_r" if chart.outcome.lower_is_better else "viridis"]
    image = ax.imshow(values, colours, scale, aspect="auto", origin="lower")
    ax.grid(visible=False)
    label = f"Mean final {chart.outcome.title.lower()}" if chart.ends_a_row(ax) else ""
    bar = style.colour_bar(image, [ax], label)
    if isinstance(scale, LogNorm):
        bar.ax.yaxis.set_minor_locator(NullLocator())
        bar.locator = LogLocator(subs=(1, 2, 5) if most < 100 * least else (1,))
        bar.formatter = StrMethodFormatter("{x:g}")


def _mark_optima(
    chart: Chart, ax: Axes, places: dict[int, tuple[int, int]], by_column: bool, by_row: bool
) -> None:
    """Settings in different environments do not compete, so each row or column may have its own."""
    if by_column and by_row:
        return
    found = contests(chart.outcome, 0.95, [places])
    errors = chart.outcome.at_end.se
    best = [contest.rows[0] for contest in found]
    noisy = [row for contest in found for row in contest.too_noisy(errors)]
    tied = sorted({row for contest in found for row in contest.kept} - {*best, *noisy})
    where = " in its row" if by_row else " in its column" if by_column else ""
    # Marks must leave the colours of a fine grid in view.
    cell = 72 * min(style.room(ax) / (np.max(list(places.values()), 0) + 1))
    for rows, marker, size, label in (
        (best, "*", np.clip(cell, 7, 9), f"best{where}"),
        (tied, "o", np.clip(cell / 2, 0.8, 3.2), "tied with it (95%)"),
        (noisy, "$?$", np.clip(cell, 4, 6), "too noisy to tell from it"),
    ):
        if rows:
            x, y = np.transpose([places[row] for row in rows])
            look: dict[str, Any] = {"c": "white", "edgecolors": "black", "linewidths": 0.6}
            look |= {"clip_on": False, "zorder": 4 if rows is best else 3}
            if rows is noisy:  # too thin a mark for an outline, so it gets a halo
                look |= {"c": "black", "linewidths": 0, "path_effects": [_HALO]}
            chart.name(ax, ax.scatter(x, y, size**2, marker=marker, label=label, **look))
    chart.doubt_tests(found)
