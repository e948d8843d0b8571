"""One figure: its panels, and how the lines of each policy are told apart."""

import collections
import contextlib
import copy
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_hex
from matplotlib.figure import Figure

from jaxbandit.errors import InputError
from jaxbandit.results import factors, style
from jaxbandit.results.caveats import in_brief, unstopped
from jaxbandit.results.factors import Cell, Panel
from jaxbandit.results.outcome import Outcome
from jaxbandit.results.ranking import Contest
from jaxbandit.results.wording import axis_name, heading

_MOST_COLUMNS = 6


class Layout(NamedTuple):
    """Each list has an item for each panel."""

    places: list[tuple[int, int]]  # its row and its column
    titles: list[str]
    sides: list[str]  # the heading of its row, if it is the first there
    common: str  # what all panels share, which is said once


def wrapped_places(panels: int) -> list[tuple[int, int]]:
    """Up to three in a row."""
    return [divmod(place, 2 if panels == 4 else 3) for place in range(panels)]


def layout_of(panels: list[Panel], as_grid: bool, fitting: int) -> Layout:
    """Panels that cross two or more quantities make a grid, with headings on rows and columns.

    `fitting` panels fit side by side on a page.
    """
    names = dict.fromkeys(name for panel in panels for name in panel.facets)
    levels = {k: list(dict.fromkeys(panel.facets.get(k) for panel in panels)) for k in names}
    varying = [k for k in names if levels[k][1:] or not panels[1:]]
    common = heading((k, levels[k][0]) for k in names if k not in varying)
    own = [{k: x for k, x in panel.facets.items() if k in varying} for panel in panels]

    def crossed(name: str) -> bool:
        rows = {tuple(x.get(k) for k in varying if k != name) for x in own}
        whole = len(rows) * len(levels[name]) == len(panels) and None not in levels[name]
        return whole and len(rows) > 1 and len(levels[name]) <= _MOST_COLUMNS

    def unsuitable(name: str) -> tuple[int, int]:
        return max(len(levels[name]), fitting), -len(levels[name])

    across = min(filter(crossed, reversed(varying)), key=unsuitable, default=None)
    if across is None or not as_grid:
        titles = [heading(x.items()) for x in own]
        return Layout(wrapped_places(len(panels)), titles, [""] * len(panels), common)
    rows = [tuple(pair for pair in x.items() if pair[0] != across) for x in own]
    order = {row: number for number, row in enumerate(dict.fromkeys(rows))}
    places = [(order[y], levels[across].index(x[across])) for x, y in zip(own, rows, strict=True)]
    return Layout(
        places,
        ["" if y else heading([(across, levels[across][x])]) for y, x in places],
        ["" if x else heading(row) for (_, x), row in zip(places, rows, strict=True)],
        common,
    )


class Panels(np.ndarray):
    """An array of axes. A method such as `set` is called on each, and a getter on the first."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if not callable(first := getattr(self.flat[0], name)) or name.startswith("get_"):
            return first
        return lambda *given, **named: [getattr(ax, name)(*given, **named) for ax in self.flat]


class Line(NamedTuple):
    """The settings that make one line, and its look. With a `bar`, it is in no legend."""

    cells: list[Cell]
    look: dict[str, Any]
    bar: bool
    opacity: float  # of its band; less for a policy with many lines, as theirs overlap


def _share_scales(panels: list[Panel], axes: np.ndarray) -> None:
    """The panels of one environment get the same limits, so that they can be compared."""
    first: dict[Any, Axes] = {}
    for panel, ax in zip(panels, axes, strict=True):
        env = tuple(
            x for x in panel.facets.items() if x[0] == "env" or factors.of_the_contest(x[0])
        )
        if (other := first.setdefault(env, ax)) is not ax:
            ax.sharex(other)
            ax.sharey(other)


class Chart:
    """Settings laid out in panels. Given axes are never split further than by environment.

    Attributes:
        notes: lines of text to print above the legend. Add them while drawing.
        unstopped: for each setting, its runs that did not stop.
        left_out: once drawn, what to tell the user of lines that have no values, or "".
    """

    def __init__(self, main: Outcome, metric: str | None, say: Callable[[str], str] = str) -> None:
        """`say` words the labels of settings and environments."""
        self.main, self.outcome, self.cells = main, main.of(metric), main.cells
        self._numbers = {name: n for n, name in enumerate(main.manifest.experiment["policies"])}
        self._legends: dict[Axes, dict[str, Any]] = {}
        self._bars: dict[str, ScalarMappable] = {}
        self._looks: dict[tuple[str, str], dict[str, Any]] = {}
        self._empty: dict[str, str] = {}  # for the label of a line with no values, what it lacks
        self._say, self.left_out, self.unstopped = say, "", unstopped(main)
        self.notes: list[str] = []
        self.banded: list[Line] = []  # those that were drawn with a band

    @contextlib.contextmanager
    def drawn(
        self,
        panels: list[Panel],
        ax: Any,
        on_axes: Collection[str],
        lines: int,
        labels: tuple[str, str],
    ) -> Iterator[list[tuple[Panel, Axes]]]:
        """Each panel with its axes, to draw in. `ax` is None, axes, or an empty figure to fill."""
        own, self._on_axes = ax is None or isinstance(ax, Figure), on_axes
        finer, note = factors.split(panels, on_axes, lines)
        if own or (np.size(ax) == len(finer) != len(panels)) or not lines:
            panels = finer
            if note:
                self.notes.append(note)
        # Panels without lines are heat maps, which are wider by a colour bar.
        self._panels, self._layout = panels, layout_of(panels, own, 4 if lines else 3)
        self._choose_looks()
        if ax is None:
            import matplotlib.pyplot as plt

            # Not within our style. A notebook turns on showing figures when its first one is made,
            # and leaving the style would turn that off again.
            ax = plt.figure()
        with style.ours() if own else contextlib.nullcontext():
            axes = style.grid_of(self._layout.places, ax) if own else np.ravel(ax)
            if len(axes) != len(panels):
                raise InputError(
                    f"There are {len(panels)} panels and {len(axes)} axes. Pass one for each, or "
                    "narrow the results with select(env=...)."
                )
            ends = dict(sorted(self._layout.places))
            pairs = zip(axes, self._layout.places, strict=True)
            self._last = [x for x, (row, column) in pairs if column == ends[row] or not own]
            if own and lines:
                _share_scales(panels, axes)
            yield list(zip(panels, axes, strict=True))
            self._finish(axes, labels, own)
        self.axes = axes[0] if len(axes) == 1 else axes.view(Panels)

    def lines(self, panel: Panel) -> Iterator[Line]:
        groups = list(self._groups(panel.cells))
        counts = collections.Counter(group[0] for group in groups)
        for policy, label, _, cells in groups:
            look, opacity = self._looks[policy, label], 0.16 / counts[policy] ** 0.6
            yield Line(cells, look | {"label": self._say(label)}, "marker" not in look, opacity)

    def _choose_looks(self) -> None:
        """Each policy has one colour. Its lines differ in shade, dashes and markers."""
        found: dict[str, dict[str, dict[str, Any]]] = {}
        for panel in self._panels:
            for policy, label, given, _ in self._groups(panel.cells):
                found.setdefault(policy, {})[label] = given
        listed = []
        for policy, own in found.items():
            base, names = style.colour(self._numbers[policy]), {k for x in own.values() for k in x}
            values = [value for given in own.values() for value in given.values()]
            numeric = len(names) == 1 and len(values) == len(own)
            numeric &= not any(isinstance(value, str) for value in values)
            if numeric and len(own) > factors.MOST_IN_A_LEGEND:
                wide = min(values) > 0 and np.median(values) < max(values) / 5
                scale = (LogNorm if wide else Normalize)(min(values), max(values))
                bar = ScalarMappable(scale, style.shades(base))
                self._bars[f"{self._say(policy)}: {axis_name(*names)}"] = bar
                colours = list(bar.to_rgba(np.array(values)))
            else:
                places = np.argsort(np.argsort(values)) if numeric else np.arange(len(own))
                steps = 0.3 + 0.6 * places / max(len(own) - 1, 1)
                colours = list(style.shades(base)(steps)) if len(own) > 1 else [base]
                listed += [(policy, label) for label in own]
            for label, colour in zip(own, colours, strict=True):
                self._looks[policy, label] = {"color": to_hex(colour)}
        for number, key in enumerate(listed):
            self._looks[key] |= style.marks(number, len(listed))

    def name(self, ax: Axes, artist: Any) -> None:
        """Put `artist` into the legend."""
        self._legends.setdefault(ax, {})[artist.get_label()] = artist

    def mark(self, labels: Collection[str], sign: str) -> None:
        """Put `sign` after these entries of the legend."""
        for named in self._legends.values():
            for label in named.keys() & labels:
                named[label] = copy.copy(named[label])  # the line itself keeps its label
                named[label].set_label(f"{label} {sign}")

    def ends_a_row(self, ax: Axes) -> bool:
        return ax in self._last

    def has_values(self, line: Line, values: np.ndarray, metric: str | None = None) -> bool:
        """If not, the line must not be drawn, and a note names it."""
        if np.isnan(values).all():
            self._empty[line.look["label"]] = metric or self.outcome.name
            return False
        return True

    def mark_unstopped(self, ax: Axes, rows: Sequence[int], x: Any, y: Any) -> None:
        """Cross the points of those settings whose mean includes runs that did not stop."""
        if (cut := self.unstopped[rows] > 0).any():
            look: dict[str, Any] = {"color": "red", "linewidths": 0.9, "zorder": 5}
            x, y = np.array([x, y])[:, cut]
            self.name(ax, ax.scatter(x, y, 18, marker="x", label="some did not stop", **look))

    def doubt_tests(self, contests: Sequence[Contest]) -> None:
        """Add a note if the tests behind the figure's marks cannot all be trusted."""
        note = "Skewed runs may rule a value out wrongly"
        if any(contest.needed for contest in contests) and note not in self.notes:
            self.notes.append(note)

    def _groups(self, cells: list[Cell]) -> Iterator[tuple[str, str, dict[str, Any], list[Cell]]]:
        """For each line: its policy, its label, the values in that, and its settings."""
        for policy, own in factors.by_policy(cells).items():
            names = [name for name in factors.varying(own) if name not in self._on_axes]
            for given, group in factors.by_values(own, names).items():
                yield policy, factors.labelled(policy, given), dict(given), group

    def _note_empty_lines(self) -> None:
        if names := list(self._empty):
            listed = ", ".join(names[:3]) + f" and {len(names) - 3:,} more" * (len(names) > 3)
            self.notes.append(f"Not drawn where there are no values: {listed}")
            lacks = " or ".join(dict.fromkeys(self._empty.values()))
            self.left_out = (
                f"The figure leaves out {listed} where {lacks} has no values: the runs "
                "are missing, or it is NaN in them."
            )

    def _finish(self, axes: np.ndarray, labels: tuple[str, str], own: bool) -> None:
        self._note_empty_lines()
        shared, note, layout = own and len(axes) > 1, "\n".join(self.notes), self._layout
        for number, (panel, ax) in enumerate(zip(self._panels, axes, strict=True)):
            said = in_brief(self.outcome, [cell.row for cell in panel.cells])
            title = [self._say(layout.titles[number]), *(f"({x})" for x in said)]
            style.set_title(ax, "\n".join(filter(None, title)))
            legend = () if shared else ([*self._legends.get(ax, {}).values()], note)
            style.finish(ax, *labels, *legend)
            row, column = layout.places[number]
            if shared and (row + 1, column) in layout.places:
                ax.set_xlabel("")
            if shared and column and (len(axes) > 2 or ax.images):
                ax.set_ylabel("")
            if side := layout.sides[number]:
                style.head_row(ax, self._say(side))
        for label, bar in self._bars.items():
            style.colour_bar(bar, list(axes), label)
        figure = axes[0].figure
        named = {k: x for each in self._legends.values() for k, x in each.items()}
        if any(layout.sides):
            figure.align_ylabels(axes)
        if shared and layout.common:
            style.head_figure(figure, self._say(layout.common))
        if shared and (named or note):
            width = figure.get_figwidth()
            style.legend(figure, list(named.values()), note, width, loc="outside lower center")
        if own:
            style.make_room(figure)
