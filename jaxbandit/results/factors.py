"""What was swept: the quantities by which the settings of some results differ."""

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxbandit.results.grid import column_order
from jaxbandit.store.manifest import Manifest
from jaxbandit.store.requests import of_environment, problem_name

MOST_IN_A_LEGEND, _MOST_PANELS = 8, 12


class Cell(NamedTuple):
    """One setting."""

    row: int
    problem: str  # its environment's name, without the values that are swept
    policy: str
    values: dict[str, Any]  # of what is swept, as they were given: a named radius by its name


class Panel(NamedTuple):
    facets: dict[str, Any]  # what its settings share: the "env", and swept values
    cells: list[Cell]


def of_the_contest(name: str) -> bool:
    """Whether settings that differ in it cannot be compared, and so need a panel each."""
    return of_environment(name) or name == "horizon"


def contest_of(cell: Cell) -> tuple[Any, ...]:
    """What settings that can be compared have in common."""
    return cell.problem, *((k, x) for k, x in cell.values.items() if of_the_contest(k))


def told_of(manifest: Manifest, entry: dict[str, Any]) -> dict[str, Any]:
    """What the setting's policy was told of its problem."""
    return entry.get("problem") or manifest.problems[entry["env"]]


def cells_of(manifest: Manifest) -> list[Cell]:
    found = []
    for row, entry in enumerate(manifest.settings):
        given = entry["parameters"] | entry["named"]
        swept = {k: x for k, x in given.items() if k in entry["swept"] or of_environment(k)}
        found.append(Cell(row, problem_name(manifest, entry), entry["policy"], swept))
    return found


def levels(cells: Iterable[Cell], name: str) -> list[Any]:
    """The values of `name`: numbers in order, and then words."""
    seen = dict.fromkeys(cell.values[name] for cell in cells if name in cell.values)
    return sorted(seen, key=lambda x: (isinstance(x, str), 0 if isinstance(x, str) else x))


def quantities(cells: Iterable[Cell]) -> list[str]:
    """What was swept, the policies' parameters first."""
    names = dict.fromkeys(name for cell in cells for name in cell.values)
    return sorted(names, key=lambda name: (of_the_contest(name), column_order(name)))


def varying(cells: Sequence[Cell]) -> list[str]:
    """What has several values among `cells`."""
    return [name for name in quantities(cells) if len(levels(cells, name)) > 1]


def grouped(cells: Iterable[Cell], key: Any) -> dict[Any, list[Cell]]:
    groups: dict[Any, list[Cell]] = {}
    for cell in cells:
        groups.setdefault(key(cell), []).append(cell)
    return groups


def by_policy(cells: Iterable[Cell]) -> dict[str, list[Cell]]:
    return grouped(cells, lambda cell: cell.policy)


def by_values(cells: Iterable[Cell], names: Sequence[str]) -> dict[Any, list[Cell]]:
    """By the pairs of each of `names` and its value."""
    return grouped(cells, lambda x: tuple((k, x.values[k]) for k in names if k in x.values))


def labelled(name: str, values: Iterable[tuple[str, Any]]) -> str:
    """Such as sg(alpha=0.5)."""
    inside = ", ".join(f"{key.removeprefix('env_')}={tick(x)}" for key, x in values)
    return f"{name}({inside})" if inside else name


def tick(value: Any, digits: int = 6) -> str:
    if isinstance(value, str):
        return value
    return f"{value:.0f}" if 1 <= abs(value) < 1e9 and value % 1 == 0 else f"{value:.{digits}g}"


def by_environment(cells: Sequence[Cell], on_axes: Collection[str]) -> list[Panel]:
    """A panel for each environment and horizon, but for the parameters that are on an axis."""

    def key(cell: Cell) -> tuple[Any, ...]:
        name, *own = contest_of(cell)
        return ("env", name), *(pair for pair in own if pair[0] not in on_axes)

    return [Panel(dict(facets), own) for facets, own in grouped(cells, key).items()]


def split(panels: list[Panel], on_axes: Collection[str], lines: int) -> tuple[list[Panel], str]:
    """More panels, until one parameter is left to tell a policy's lines apart, or none.

    Up to `lines` lines can differ in several. Also a note, if the panels are only a choice.
    """
    everything, names = [cell for panel in panels for cell in panel.cells], []
    for own in by_policy(everything).values():
        free = [x for x in varying(own) if x not in on_axes and not of_the_contest(x)]
        counts = {name: len(levels(own, name)) for name in free}
        if math.prod(counts.values()) > lines:
            kept = max(free, key=counts.__getitem__) if lines else None
            names += [name for name in free if name != kept and name not in names]
    whole = {name: levels(everything, name) for name in names}
    counts = {name: len(values) for name, values in whole.items()}
    while math.prod(counts.values()) > max(_MOST_PANELS // len(panels), 1):
        counts[max(counts, key=counts.__getitem__)] -= 1
    places = {  # spread from end to end, or else the middle one
        k: np.linspace(0, len(whole[k]) - 1, x).round().astype(int) + (x == 1) * len(whole[k]) // 2
        for k, x in counts.items()
    }
    made = []
    for panel in panels:
        own_places = {k: x for k, x in places.items() if levels(panel.cells, k)}
        for chosen in itertools.product(
            *([(k, whole[k][n]) for n in x] for k, x in own_places.items())
        ):
            cells = [x for x in panel.cells if all(x.values.get(k, v) == v for k, v in chosen)]
            if cells:
                made.append(Panel(panel.facets | dict(chosen), cells))
    cut = [f"{x} of {len(whole[k])} values of {k}" for k, x in counts.items() if x < len(whole[k])]
    return made, f"Panels show {' and '.join(cut)}; select others with select()" if cut else ""
