"""The outcome over time, against one quantity, over two, and its distribution."""

from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from jaxbandit.errors import InputError
from jaxbandit.results import factors, style
from jaxbandit.results.chart import Chart, Line, axis_name
from jaxbandit.results.factors import MOST_IN_A_LEGEND, Panel
from jaxbandit.results.outcome import curves, horizons, judged, outcome_of
from jaxbandit.results.statistics import BANDS, band_edges, check_band, quantile_edges


class Shown(NamedTuple):
    """What is drawn of each setting: its mean, or its difference from a baseline's, and a band."""

    chart: Chart
    band: str | None
    baselines: dict[int, int] | None  # for each setting's row, that of its baseline

    def of(self, row: int, over_time: bool) -> np.ndarray:
        """The mean and the band's two edges: (3, round), or (3,) at the horizon."""
        outcome, data = self.chart.outcome, self.chart.data
        rows = [row] if self.baselines is None else [row, self.baselines[row]]
        spread = outcome.spread(data, rows, over_time)
        edges: Any = spread.mean, spread.mean
        if self.band == "quantile":
            runs = outcome.runs(data, rows, over_time)
            edges = quantile_edges(runs[0] - runs[1] if rows[1:] else runs[0])
        elif self.band:
            edges = band_edges(spread, self.band)
        return np.array([spread.mean, *np.where(np.isnan(spread.mean), np.nan, edges)])

    def title(self, final: bool) -> str:
        data, title = self.chart.data, self.chart.outcome.title
        if final:
            ends = set(horizons(data))
            title += f" at round {ends.pop():,}" if len(ends) == 1 else " at the horizon"
        if self.baselines is None:
            return title
        cell = self.chart.cells[next(iter(self.baselines.values()))]
        own = [(k, x) for k, x in cell.values.items() if not factors.of_the_contest(k)]
        return f"{title}, minus that of {factors.labelled(cell.policy, own)}"

    def note(self) -> None:
        """Say what the bands are, if any line has one."""
        if not (self.band and (rows := sorted(set(self.chart.banded)))):
            return
        skewed = int(self.chart.outcome.skew(self.chart.data)["skewed"][rows].sum())
        doubt = f"; too narrow for {skewed} skewed setting{'s' * (skewed > 1)}"
        doubted = skewed and self.band in ("se", "ci")
        self.chart.notes.append(f"Bands: {BANDS[self.band]}{doubt if doubted else ''}")


def over_time(chart: Chart, ax: Any, band: str | None, baselines: dict[int, int] | None) -> Any:
    check_band(band)
    shown, rounds = Shown(chart, band, baselines), chart.data["round"].values

    def curve(line: Line) -> np.ndarray:
        values = (shown._replace(band=None) if line.bar else shown).of(line.cells[0].row, True)
        known = ~np.isnan(values[0])  # merged horizons store different rounds
        return np.vstack([rounds, values])[:, known if known.any() else slice(None)]

    return _one_line_each(chart, ax, curve, ("Round", shown.title(False)), shown)


def distribution(chart: Chart, ax: Any) -> Any:
    def curve(line: Line) -> np.ndarray:
        (runs,) = chart.outcome.runs(chart.data, [line.cells[0].row], False)
        values = np.repeat(np.sort(runs[~np.isnan(runs)]), 2)
        steps = np.arange(1, len(values) + 1) // 2 / max(len(values) // 2, 1)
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
            lines = list(chart.lines(panel))
            if many := [line for line in lines if line.bar]:
                paths, colours = [curve(x)[:2].T for x in many], [x.look["color"] for x in many]
                own.add_collection(LineCollection(paths, colors=colours, linewidths=0.8))
                own.autoscale_view()
            for line in (line for line in lines if not line.bar):
                _draw(chart, own, line, shown.band, *curve(line))
            own.margins(x=0 if labels[0] == "Round" else 0.03)
        shown.note()
    return chart.axes


def _draw(chart: Chart, ax: Axes, line: Line, band: str | None, x: Any, y: Any, *edge: Any) -> None:
    (artist,) = ax.plot(x, y, **line.look)
    if not line.bar:
        chart.name(ax, artist)
        if band:
            ax.fill_between(x, *edge, color=line.look["color"], alpha=line.opacity, linewidth=0)
            chart.banded += [cell.row for cell in line.cells]


def against(
    chart: Chart, ax: Any, x: str, band: str | None, baselines: dict[int, int] | None
) -> Any:
    """`x` is a label, or a metric: then each line follows its policy's first swept parameter."""
    check_band(band)
    shown, data, along, title = Shown(chart, band, baselines), chart.data, x, axis_name(x)
    if is_metric := x in (outcome_of(data).name, *curves(data)):
        metric = judged(data, chart.manifest, x)
        places, along = metric.at_end(data).mean, next(iter(factors.varying(chart.cells)), "")
        title = metric.title
    else:
        places = data[x].values
    on_axes = [along]
    words = any(isinstance(place, str) for place in places)
    panels = factors.by_environment(chart.cells, on_axes)
    with chart.drawn(panels, ax, on_axes, 1, (title, shown.title(True))) as pairs:
        for panel, own in pairs:
            for line in chart.lines(panel):
                rows = _in_order(line, along, None if is_metric or words else places)
                values = np.array([shown.of(row, False) for row in rows]).T
                if not (is_metric or x in line.cells[0].values):
                    _level(chart, own, line, band, *values[:, 0])
                    continue
                if "markevery" in line.look and len(rows) <= 25:
                    line.look["markevery"] = 1
                spots = [factors.tick(places[row]) for row in rows] if words else places[rows]
                _draw(chart, own, line, None if is_metric else band, spots, *values)
                if is_metric and band:
                    own.vlines(spots, *values[1:], color=line.look["color"], alpha=0.5)
                    chart.banded += rows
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
            chart.banded += [cell.row for cell in line.cells]


def heatmap(chart: Chart, ax: Any, x: str, y: str) -> Any:
    data, outcome = chart.data, chart.outcome
    panels = [
        Panel(f"{panel.title}: {policy}", own)
        for panel in factors.by_environment(chart.cells, (x, y))
        for policy, own in factors.by_policy(panel.cells).items()
        if {x, y} <= set(factors.varying(own))
    ]
    if not panels or x == y:
        swept = ", ".join(factors.varying(chart.cells)) or "nothing"
        raise InputError(
            f"A heat map needs a policy for which {x} and {y} both vary. Here, {swept} does."
        )
    means = outcome.at_end(data).mean
    known = means[[cell.row for panel in panels for cell in panel.cells]]
    known = known[~np.isnan(known)] if not np.isnan(known).all() else np.zeros(1)
    scale = (LogNorm if 0 < 10 * known.min() < known.max() else Normalize)(known.min(), known.max())
    colours = matplotlib.colormaps["viridis_r" if outcome.lower_is_better else "viridis"]
    with chart.drawn(panels, ax, (x, y), 0, (axis_name(x), axis_name(y))) as pairs:
        for panel, own in pairs:
            across, up = (factors.levels(panel.cells, name) for name in (x, y))
            values = np.full((len(up), len(across)), np.nan)
            column, line = ({value: n for n, value in enumerate(each)} for each in (across, up))
            for cell in panel.cells:
                values[line[cell.values[y]], column[cell.values[x]]] = means[cell.row]
            image = own.imshow(values, colours, scale, aspect="auto", origin="lower")
            for ticks, labels in ((own.set_xticks, across), (own.set_yticks, up)):
                places = range(0, len(labels), -(-len(labels) // 6))
                ticks(places, [style.plain(factors.tick(labels[place], 3)) for place in places])
            own.grid(visible=False)
        label = style.plain(f"Mean final {outcome.title.lower()}")
        bar = own.figure.colorbar(image, ax=[each for _, each in pairs], label=label)
        if isinstance(scale, LogNorm):
            bar.ax.yaxis.set_minor_formatter(NullFormatter())
            bar.set_ticks(LogLocator(subs=(1, 2, 5) if known.max() < 1e3 * known.min() else (1,)))
            bar.formatter = StrMethodFormatter("{x:g}")
    return chart.axes
