"""The outcome over time, against one quantity, and its distribution."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxbandit.results import factors, style
from jaxbandit.results.chart import Chart, Line
from jaxbandit.results.factors import MOST_IN_A_LEGEND
from jaxbandit.results.selection import check_label
from jaxbandit.results.statistics import BANDS, band_edges, check_band, quantile_edges
from jaxbandit.results.wording import axis_name


class Shown(NamedTuple):
    """What is drawn of each setting: its mean, or its difference from a baseline's, and a band."""

    chart: Chart
    band: str | None
    baselines: dict[int, int] | None  # for each setting's row, that of its baseline

    def of(self, row: int, over_time: bool) -> np.ndarray:
        """The mean and the band's two edges: (3, round), or (3,) at the horizon."""
        outcome = self.chart.outcome
        rows = [row] if self.baselines is None else [row, self.baselines[row]]
        spread = outcome.spread(rows, over_time)
        edges: Any = spread.mean, spread.mean
        if self.band == "quantile":
            runs = outcome.runs(rows, over_time)
            edges = quantile_edges(runs[0] - runs[1] if rows[1:] else runs[0])
        elif self.band:
            edges = band_edges(spread, self.band)
        return np.array([spread.mean, *np.where(np.isnan(spread.mean), np.nan, edges)])

    def title(self, final: bool) -> str:
        outcome = self.chart.outcome
        title = outcome.final_title if final else outcome.title
        if self.baselines is None:
            return title
        cell = self.chart.cells[next(iter(self.baselines.values()))]
        own = [(k, x) for k, x in cell.values.items() if not factors.of_the_contest(k)]
        return f"{title}, minus that of {factors.labelled(cell.policy, own)}"

    def note(self) -> None:
        """Say what the bands are, if any line has one, and mark those that are too narrow."""
        chart = self.chart
        if not (self.band and chart.banded):
            return
        chart.notes.append(f"Bands: {BANDS[self.band]}")
        skewed = chart.outcome.skewed
        doubted = {x.look["label"] for x in chart.banded for cell in x.cells if skewed[cell.row]}
        if doubted and self.band in ("se", "ci"):
            chart.mark(doubted, "†")
            chart.notes.append("† A few runs weigh so much that the band is too narrow")


def over_time(chart: Chart, ax: Any, band: str | None, baselines: dict[int, int] | None) -> Any:
    check_band(band)
    shown, rounds = Shown(chart, band, baselines), chart.outcome.rounds

    def curve(line: Line) -> np.ndarray:
        values = (shown._replace(band=None) if line.bar else shown).of(line.cells[0].row, True)
        known = ~np.isnan(values[0])  # merged horizons store different rounds
        return np.vstack([rounds, values])[:, known if known.any() else slice(None)]

    time = "Round" if chart.main.name == "regret" else "Logged event"
    return _one_line_each(chart, ax, curve, (time, shown.title(False)), shown)


def distribution(chart: Chart, ax: Any) -> Any:
    def curve(line: Line) -> np.ndarray:
        (runs,) = chart.outcome.runs([line.cells[0].row], False)
        values = np.repeat(np.sort(runs[~np.isnan(runs)]), 2)
        steps = np.arange(1, len(values) + 1) // 2 / max(len(values) // 2, 1)
        if chart.outcome.name == "stopping_time":
            steps = steps.clip(max=1 - 2 * chart.unstopped[line.cells[0].row] / max(len(values), 1))
        return np.array([values, steps]) if len(values) else np.full((2, 1), np.nan)

    shown = Shown(chart, None, None)
    return _one_line_each(chart, ax, curve, (shown.title(True), "Share of runs at or below"), shown)


def _one_line_each(
    chart: Chart,
    ax: Any,
    curve: Callable[[Line], np.ndarray],
    labels: tuple[str, str],
    shown: Shown,
) -> Any:
    """`curve` gives a setting's x and y, and the edges of its band if there is one."""
    panels = factors.by_environment(chart.cells, ())
    with chart.drawn(panels, ax, (), MOST_IN_A_LEGEND, labels) as pairs:
        for panel, own in pairs:
            lines = [(x, y) for x in chart.lines(panel) if chart.has_values(x, (y := curve(x))[1])]
            if many := [(line, values[:2].T) for line, values in lines if line.bar]:
                paths, colours = [path for _, path in many], [x.look["color"] for x, _ in many]
                own.add_collection(LineCollection(paths, colors=colours, linewidths=0.8))
                own.autoscale_view()
            for line, values in lines:
                if not line.bar:
                    _draw(chart, own, line, shown.band, *values)
            own.margins(x=0 if labels[0] in ("Round", "Logged event") else 0.03)
        shown.note()
    return chart.axes


def _draw(chart: Chart, ax: Axes, line: Line, band: str | None, x: Any, y: Any, *edge: Any) -> None:
    (artist,) = ax.plot(x, y, **line.look)
    if not line.bar:
        chart.name(ax, artist)
        if band:
            ax.fill_between(x, *edge, color=line.look["color"], alpha=line.opacity, linewidth=0)
            chart.banded.append(line)


def against(
    chart: Chart, ax: Any, x: str, band: str | None, baselines: dict[int, int] | None
) -> Any:
    """`x` is a label, or a metric: then each line follows its policy's first swept parameter."""
    check_band(band)
    shown, along, title, main = Shown(chart, band, baselines), x, axis_name(x), chart.main
    if is_metric := x in (main.name, *main.curves()):
        places, along = main.of(x).at_end.mean, next(iter(factors.varying(chart.cells)), "")
        title = main.of(x).title
    else:
        places = main.data[check_label(main, x)].values
    on_axes = [along]
    words = any(isinstance(place, str) for place in places)
    ranks = {level: rank for rank, level in enumerate(factors.levels(chart.cells, x))}
    panels = factors.by_environment(chart.cells, on_axes)
    with chart.drawn(panels, ax, on_axes, 1, (title, shown.title(True))) as pairs:
        for panel, own in pairs:
            if words and ranks:
                style.name_ticks(own, "x", list(ranks))
            for line in chart.lines(panel):
                rows = _in_order(line, along, None if is_metric or words else places)
                values = np.array([shown.of(row, False) for row in rows]).T
                if not chart.has_values(line, values[0]):
                    continue
                if is_metric and not chart.has_values(line, values[0] + places[rows], x):
                    continue
                if not (is_metric or x in line.cells[0].values):
                    _level(chart, own, line, band, *values[:, 0])
                    continue
                if "markevery" in line.look and len(rows) <= 25:
                    line.look["markevery"] = 1
                spots = [ranks[chart.cells[y].values[x]] for y in rows] if words else places[rows]
                _draw(chart, own, line, None if is_metric else band, spots, *values)
                chart.mark_unstopped(own, rows, spots, values[0])
                if is_metric and band:
                    own.vlines(spots, *values[1:], color=line.look["color"], alpha=0.5)
                    chart.banded.append(line)
                if is_metric and not line.bar:
                    _name_points(own, line, along, rows, spots, values[0])
        shown.note()
    return chart.axes


def _name_points(ax: Axes, line: Line, along: str, rows: list[int], x: Any, y: Any) -> None:
    """No axis shows `along`, so write its values at the line's two ends."""
    given = {cell.row: cell.values[along] for cell in line.cells if along in cell.values}
    for end in {0, len(rows) - 1} if given else ():
        text = style.plain(f"{along.removeprefix('env_')}={factors.tick(given[rows[end]])}")
        side = "right" if x[end] > np.mean(x) else "left"
        look = {"color": line.look["color"], "ha": side, "fontsize": "x-small"}
        ax.annotate(text, (x[end], y[end]), (0, 4), textcoords="offset points", **look)


def _in_order(line: Line, along: str, places: np.ndarray | None) -> list[int]:
    """The line's rows, by their `places`, or else by their values of `along`."""
    if places is not None:
        return sorted((cell.row for cell in line.cells), key=places.__getitem__)
    order = {value: n for n, value in enumerate(factors.levels(line.cells, along))}
    return [x.row for x in sorted(line.cells, key=lambda x: order.get(x.values.get(along), 0))]


def _level(
    chart: Chart, ax: Axes, line: Line, band: str | None, mean: float, low: float, high: float
) -> None:
    """A setting that does not have the parameter."""
    artist = ax.axhline(mean, **line.look)
    artist.set_marker("")
    if not line.bar:
        chart.name(ax, artist)
        if band and np.isfinite(low + high):
            ax.axhspan(low, high, color=line.look["color"], alpha=line.opacity, linewidth=0)
            chart.banded.append(line)
