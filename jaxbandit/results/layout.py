"""Where the panels of a figure go, and what their headings say."""

from typing import NamedTuple

from jaxbandit.results.factors import Panel
from jaxbandit.results.wording import heading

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
