"""The look that all figures share. Whatever the user's matplotlib style sets is left as it is."""

import contextlib
import io
import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import AutoLocator, FixedLocator

from jaxbandit.results.factors import tick
from jaxbandit.results.markup import as_latex

# The colour-blind safe palette of Okabe and Ito, without its pale yellow.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#000000", "#56B4E9")
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)))
_MARKERS = "osD^vPX<>"
COLUMN, PAGE = 3.4, 7.0  # inches: the widths of a journal's column, and of two
_LETTER = 0.62  # the width of a digit or of a wide letter, as a share of the font's size
_OURS: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": "medium",
    "legend.fontsize": "small",
    "legend.title_fontsize": "small",
    "legend.frameon": False,
    "legend.handlelength": 3,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "savefig.dpi": 220,
}


def _is_set(key: Any) -> bool:
    return bool(matplotlib.rcParams[key] != matplotlib.rcParamsDefault[key])


@contextlib.contextmanager
def ours() -> Iterator[None]:
    """Our settings for small print, in place of those of matplotlib's own that are unchanged."""
    with matplotlib.rc_context({key: x for key, x in _OURS.items() if not _is_set(key)}):
        yield


def colour(number: int) -> Any:
    """That of the policy with this number."""
    own = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color")
    colours = own if own and _is_set("axes.prop_cycle") else (*COLOURS, "#882255", "#999933")
    return colours[number % len(colours)]


def shades(base: Any) -> LinearSegmentedColormap:
    """From a light to a dark form of one colour."""
    middle = np.array(to_rgb(base)) if any(to_rgb(base)) else np.full(3, 0.35)
    return LinearSegmentedColormap.from_list("shades", [0.6 + 0.4 * middle, middle, 0.35 * middle])


def marks(number: int, count: int) -> dict[str, Any]:
    """For line `number` of `count`. Markers take turns, so that lines that coincide all show."""
    return {
        "linestyle": _DASHES[number % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "markevery": (0.3 * (number + 0.5) / count, 0.3),
    }


def line_styles(count: int) -> Iterator[dict[str, Any]]:
    """Styles for `count` unrelated lines."""
    for number in range(count):
        yield {"color": colour(number), **marks(number, count)}


def plain(text: object) -> str:
    """`text` as matplotlib must be given it to print it unchanged."""
    if matplotlib.rcParams["text.usetex"]:
        return as_latex(str(text))
    return str(text).replace("$", r"\$")


def room(ax: Axes) -> np.ndarray:
    """The width and the height in inches that `ax` can count on, once the figure is laid out."""
    figure, place = ax.figure, ax.get_subplotspec()
    if place is None or figure.get_figure(root=True).get_layout_engine() is None:  # type: ignore[union-attr]
        return np.array(ax.bbox.size) / figure.dpi
    share = np.divide((len(place.colspan), len(place.rowspan)), place.get_geometry()[1::-1])
    cell = share * figure.bbox.size / figure.dpi
    # Ticks and labels take the rest, and so does the colour bar of an image.
    named = ax.get_yticklabels() if isinstance(ax.yaxis.get_major_locator(), FixedLocator) else []
    letters = max([4, *(len(text.get_text()) for text in named)])
    labels = (
        np.array([4.5 + _LETTER * letters + 3 * bool(ax.images), 4])
        * matplotlib.rcParams["font.size"]
        / 72
    )
    return np.maximum(cell - labels, 0.4 * cell)


def _points(key: Any) -> float:
    return FontProperties(size=matplotlib.rcParams[key]).get_size_in_points()


def _wrapped(text: str, inches: float, size: str, letter: float = _LETTER) -> str:
    """`text` for matplotlib, in lines of about `inches`. `size` is the setting for its font."""
    letters = max(int(72 * inches / (letter * _points(size))), 12)
    tied = "\xa0=\xa0"  # no line ends between a name and its value
    lines = (x for y in text.replace(" = ", tied).splitlines() for x in textwrap.wrap(y, letters))
    return "\n".join(map(plain, lines)).replace(tied, " = ")


def set_title(ax: Axes, text: str) -> None:
    ax.set_title(_wrapped(text, room(ax)[0] + 0.2, "axes.titlesize"))


def head_row(ax: Axes, text: str) -> None:
    """The heading of a row of panels, to the left of its first."""
    where: dict[str, Any] = {"xycoords": ax.yaxis.label, "textcoords": "offset points"}
    look: dict[str, Any] = {"rotation": 90, "ha": "right", "va": "center", "ma": "center"}
    text, size = _wrapped(text, room(ax)[1], "axes.titlesize"), _points("axes.titlesize")
    ax.annotate(text, (0, 0.5), (-0.8 * size, 0), fontsize=size, **where, **look)


def head_figure(figure: Figure, text: str) -> None:
    text = _wrapped(text, figure.get_figwidth() - 0.2, "axes.titlesize")
    figure.suptitle(text, fontsize=_points("axes.titlesize"))


def name_ticks(ax: Axes, axis: str, levels: Sequence[Any]) -> None:
    """Write `levels` at 0, 1, 2... along "x" or "y": as many as fit. Long words are turned."""
    short = [tick(level, 3) for level in levels]
    names = short if len(set(short)) == len(short) else [tick(level) for level in levels]
    size, length = _points(f"{axis}tick.labelsize") / 72, room(ax)["xy".index(axis)]
    wide = (_LETTER * max(map(len, names)) + 0.6) * size
    upright = axis == "x" and wide * len(names) > length and isinstance(levels[-1], str)
    step = math.ceil(len(names) * (wide if axis == "x" and not upright else 1.4 * size) / length)
    # Ticks look best if both ends have one.
    step = next((x for x in range(step, 2 * step + 1) if (len(names) - 1) % x == 0), step)
    places = range(0, len(names), step)
    texts = [plain(names[place]) for place in places]
    getattr(ax, f"set_{axis}ticks")(places, texts)
    if upright:
        ax.tick_params("x", labelrotation=90)


def colour_bar(scale: Any, axes: list[Axes], label: str) -> Any:
    """One bar beside all of `axes`."""
    rows = len({ax.get_position().y0 for ax in axes})
    text = _wrapped(label, rows * room(axes[0])[1], "axes.labelsize", 0.55)
    near: dict[str, Any] = {"pad": 0.03} if axes[0].images or axes[1:] else {}
    bar = axes[0].figure.colorbar(scale, ax=axes, label=text, aspect=12 + 8 * rows, **near)
    bar.ax.tick_params(which="both", labelsize=_points("ytick.labelsize"))
    return bar


def finish(ax: Axes, xlabel: str, ylabel: str, lines: Sequence[Any] = (), note: str = "") -> None:
    """Label the axes, and add a legend of `lines`, titled with `note`."""
    figure, (width, height) = ax.figure, room(ax)
    ax.set_xlabel(_wrapped(xlabel, width + 0.2, "axes.labelsize", 0.55))
    ax.set_ylabel(_wrapped(ylabel, height + 0.1, "axes.labelsize", 0.55))
    _space_ticks(ax, width)
    for line in ax.lines:
        if np.isnan(line.get_xydata()).any(1).all():
            line.set_markevery(None)  # matplotlib cannot space markers along an empty line
    if not (lines or note):
        return
    if figure.get_figure(root=True).get_layout_engine() is None:  # type: ignore[union-attr]
        legend(ax, lines, note, width, 1, loc="best")  # nothing would make room for it outside
        return
    # Below the axes and their labels, where it can hide no curve.
    taken = ax.xaxis.get_tightbbox() or ax.bbox
    drop = (0, (taken.y0 - ax.bbox.y0) / figure.dpi - 0.4 * matplotlib.rcParams["font.size"] / 72)
    below = ax.transAxes + matplotlib.transforms.ScaledTranslation(*drop, figure.dpi_scale_trans)
    where: dict[str, Any] = {"bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    legend(ax, lines, note.replace("; ", ";\n"), width + 0.3, loc="upper center", **where)


def _space_ticks(ax: Axes, width: float) -> None:
    """matplotlib leaves room for about four digits, and none for a common factor such as 1e6."""
    locator, (low, high) = ax.xaxis.get_major_locator(), ax.get_xlim()
    if not (isinstance(locator, AutoLocator) and low < high):
        return
    largest, size = max(abs(low), abs(high)), _points("xtick.labelsize")
    decimals = max(math.ceil(math.log10(10 / (high - low))), 0)
    letters = len(f"{largest:.{decimals}f}") + (low < 0)
    if letters > 4:
        each = (_LETTER * min(letters, 8) + 1) * size / 72
        locator.set_params(nbins=int(np.clip(width / each, 2, 9)))
    if not 1e-4 < largest < 1e6 or high - low < largest / 100:
        ax.xaxis.labelpad = matplotlib.rcParams["axes.labelpad"] + 1.2 * size


def legend(
    holder: Any, lines: Sequence[Any], note: str, width: float, most: int = 6, **where: Any
) -> None:
    """With as many columns as fit in `width` inches, up to `most`."""
    size = _points("legend.fontsize") / 72
    labels = [_wrapped(str(x.get_label()), width - 4 * size, "legend.fontsize") for x in lines]
    widths = [(0.58 * max(map(len, x.split("\n"))) + 5) * size for x in labels]
    fits = (
        count
        for count in range(min(most, len(labels)), 1, -1)
        if sum(map(max, np.array_split(widths, count))) <= width
    )
    rows = math.ceil(len(labels) / next(fits, 1)) or 1
    title = _wrapped(note, width, "legend.fontsize", 0.55) or None
    columns = math.ceil(len(labels) / rows) or 1
    made = holder.legend(lines, labels, title=title, ncols=columns, columnspacing=1.2, **where)
    made.get_title().set_multialignment("center")


def grid_of(
    places: Sequence[tuple[int, int]], figure: Figure, size: tuple[float, float] | None = None
) -> np.ndarray:
    """Axes in `figure`, at each (row, column). One fits a column, and four in a row fit a page."""
    rows, columns = (np.max(places, 0) + 1).tolist()
    if size is None and _is_set("figure.figsize"):
        size = matplotlib.rcParams["figure.figsize"]
    height = 2.4 if columns < 3 and rows < 3 else 1.9 if rows < 3 else 1.6
    width, height = size or (min(COLUMN, PAGE / min(columns, 4)), height)
    figure.set_size_inches(width * columns, height * rows)
    figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(rows, columns)
    axes = [figure.add_subplot(grid[place]) for place in places]
    for ax in axes:  # ticks that are made later would take the settings of that moment
        ax.tick_params("x", which="both", labelsize=_points("xtick.labelsize"))
        ax.tick_params("y", which="both", labelsize=_points("ytick.labelsize"))
    return np.array(axes)


def make_room(figure: Figure) -> None:
    """Make `figure` taller by its legends and headings, unless the user's style sets its size."""
    if _is_set("figure.figsize"):
        return
    legends = [*figure.legends, *(x for ax in figure.axes if (x := ax.get_legend()))]
    extra = max((x.get_window_extent().height for x in legends), default=0) / figure.dpi
    rows: dict[float, float] = {}  # for each row of panels, the lines of text that it has in excess
    for ax in figure.axes:
        turned = ax.get_xticklabels() if ax.xaxis.get_tick_params().get("rotation") else ()
        lines = ax.get_title().count("\n") + 0.4 * max(
            (len(x.get_text()) for x in turned), default=0
        )
        rows[ax.get_position().y0] = max(rows.get(ax.get_position().y0, 0), lines)
    more = sum(rows.values()) + len(figure.get_suptitle().splitlines())
    extra += more * 1.3 * _points("axes.titlesize") / 72
    figure.set_figheight(figure.get_figheight() + extra)


def render(figure: Figure, kind: str) -> bytes:
    """`figure` as a file of the format `kind`. From then on, its layout is fixed."""
    buffer = io.BytesIO()
    manual: dict[Any, bool] = {"figure.autolayout": False, "figure.constrained_layout.use": False}
    with ours(), matplotlib.rc_context(manual):
        # Left to itself, savefig would draw the whole figure once more, only to lay it out.
        if engine := figure.get_layout_engine():
            dpi = matplotlib.rcParams["savefig.dpi"]
            figure.set_dpi(figure.dpi if dpi == "figure" else dpi)
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format=kind)
    return buffer.getvalue()
