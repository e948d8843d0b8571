"""One figure: its panels, and how the lines of each policy are told apart."""

import collections
import contextlib
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_hex
from matplotlib.figure import Figure

from jaxbandit.errors import InputError
from jaxbandit.results import factors, style
from jaxbandit.results.factors import Cell, Panel
from jaxbandit.results.outcome import doubts_of, judged, lacking, unfinished
from jaxbandit.store.manifest import Manifest

_NAMES = {"alpha": "Sieving rate α", "radius": "Radius ρ", "horizon": "Horizon T"}


def axis_name(name: str) -> str:
    return _NAMES.get(name, name.removeprefix("env_"))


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
    first: dict[str, Axes] = {}
    for panel, ax in zip(panels, axes, strict=True):
        if (other := first.setdefault(panel.title.partition("\n")[0], ax)) is not ax:
            ax.sharex(other)
            ax.sharey(other)


class Chart:
    """Settings laid out in panels. Given axes are never split further than by environment."""

    def __init__(self, data: xr.Dataset, manifest: Manifest, metric: str | None) -> None:
        self.data, self.manifest, self.outcome = data, manifest, judged(data, manifest, metric)
        self.cells = factors.cells_of(manifest)
        self._numbers = {name: n for n, name in enumerate(manifest.experiment["policies"])}
        self._legends: dict[Axes, list[Any]] = {}
        self._bars: dict[str, ScalarMappable] = {}
        self._looks: dict[tuple[str, str], dict[str, Any]] = {}
        self.notes: list[str] = []
        self.banded: list[int] = []  # the rows that were drawn with a band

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
            self.notes += [note] * bool(note)
        self._panels = panels
        self._choose_looks()
        with style.ours() if own else contextlib.nullcontext():
            if ax is None:
                import matplotlib.pyplot as plt

                ax = plt.figure()
            axes = style.grid_of(len(panels), ax) if own else np.ravel(ax)
            if len(axes) != len(panels):
                raise InputError(
                    f"There are {len(panels)} panels and {len(axes)} axes. Pass one for each, or "
                    "narrow the results with select(env=...)."
                )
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
            yield Line(cells, look | {"label": label}, "marker" not in look, opacity)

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
                self._bars[f"{policy}: {axis_name(*names)}"] = bar
                colours = list(bar.to_rgba(np.array(values)))
            else:
                places = np.argsort(np.argsort(values)) if numeric else np.arange(len(own))
                steps = 0.1 + 0.75 * places / max(len(own) - 1, 1)
                colours = list(style.shades(base)(steps)) if len(own) > 1 else [base]
                listed += [(policy, label) for label in own]
            for label, colour in zip(own, colours, strict=True):
                self._looks[policy, label] = {"color": to_hex(colour)}
        for number, key in enumerate(listed):
            self._looks[key] |= style.marks(number, len(listed))

    def name(self, ax: Axes, artist: Any) -> None:
        """Put `artist` into the legend."""
        self._legends.setdefault(ax, []).append(artist)

    def _groups(self, cells: list[Cell]) -> Iterator[tuple[str, str, dict[str, Any], list[Cell]]]:
        """For each line: its policy, its label, the values in that, and its settings."""
        for policy, own in factors.by_policy(cells).items():
            names = [name for name in factors.varying(own) if name not in self._on_axes]
            for given, group in factors.by_values(own, names).items():
                yield policy, factors.labelled(policy, given), dict(given), group

    def _finish(self, axes: np.ndarray, labels: tuple[str, str], own: bool) -> None:
        shared, note = own and len(axes) > 1, "\n".join(self.notes)
        missing, unreliable = lacking(self.data), self.outcome.unreliable(self.data)
        for panel, ax in zip(self._panels, axes, strict=True):
            rows, title = [cell.row for cell in panel.cells], panel.title
            if missing[:, rows].any():
                title += f" (unfinished: {unfinished(self.data, rows)})"
            if doubts_of([self.outcome.settings[row] for row in rows]):
                title += "\n(unreliable: doubtful data)"
            elif count := unreliable[rows].sum():
                title += f"\n(unreliable: {count:,} of {len(rows):,} settings)"
            ax.set_title(style.plain(title))
            legend = () if shared else (self._legends.get(ax, ()), note)
            style.finish(ax, *labels, *legend)
            if shared and len(axes) > 2 and ax.get_subplotspec().colspan.start:
                ax.set_ylabel("")
        figure = axes[0].figure
        for title, bar in self._bars.items():
            slim = {"aspect": 12 + 8 * len(axes[::3])}
            figure.colorbar(bar, ax=list(axes), label=style.plain(title), **slim)
        named = {x.get_label(): x for each in self._legends.values() for x in each}
        if shared and (named or note):
            width = figure.get_figwidth()
            style.legend(figure, list(named.values()), note, width, loc="outside lower center")
        if own:
            style.make_room(figure)
