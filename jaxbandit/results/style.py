"""The look that all figures share."""

import io
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# The colour-blind safe palette of Okabe and Ito, without its pale yellow.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#000000", "#56B4E9")
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)))
_MARKERS = "osD^vPX<>"
PANEL = (5.4, 4.4)  # inches


def line_styles(count: int) -> Iterator[dict[str, Any]]:
    """Styles for `count` lines. Their markers take turns, so that lines that coincide all show."""
    cycles = (itertools.cycle(options) for options in (COLOURS, _DASHES, _MARKERS))
    for number, colour, dashes, marker in zip(range(count), *cycles, strict=False):
        yield {
            "color": colour,
            "linestyle": dashes,
            "marker": marker,
            "markersize": 4.5,
            "markevery": (0.3 * (number + 0.5) / count, 0.3),
            "linewidth": 1.5,
        }


def plain(text: object) -> str:
    """`text` as matplotlib must be given it to print it unchanged."""
    return str(text).replace("$", r"\$")


def finish(ax: Axes, xlabel: str, ylabel: str, lines: Sequence[Any] = (), note: str = "") -> None:
    """Label the axes, and add a legend of `lines`, titled with `note`."""
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.6)
    for line in ax.lines:
        if np.isnan(line.get_xydata()).any(1).all():
            line.set_markevery(None)  # matplotlib cannot space markers along an empty line
    if lines or note:
        labels = [plain(line.get_label()) for line in lines]
        ax.legend(
            lines,
            labels,
            title=note or None,
            fontsize=8,
            title_fontsize=8,
            handlelength=3.2,
            frameon=False,
            # Below the axes, where it can hide no curve.
            loc="upper center",
            bbox_to_anchor=(0.5, -0.15),
            ncols=3 if max(map(len, labels), default=0) <= 20 else 2,
        )


def grid_of(panels: int, figure: Figure) -> np.ndarray:
    """`panels` axes in `figure`, up to three in a row."""
    columns = 2 if panels == 4 else min(panels, 3)
    rows = -(-panels // columns)
    figure.set_size_inches(PANEL[0] * columns, PANEL[1] * rows)
    figure.set_layout_engine("constrained")
    return np.array([figure.add_subplot(rows, columns, place + 1) for place in range(panels)])


def render(figure: Figure, kind: str) -> bytes:
    """`figure` as a file of the format `kind`."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=150)
    return buffer.getvalue()
