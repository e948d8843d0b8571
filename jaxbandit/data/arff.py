"""Weka's ARFF files, dense or sparse. SciPy's reader knows neither sparse rows nor strings."""

import io
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from jaxbandit.data.columns import as_column
from jaxbandit.data.sheet import Sheet
from jaxbandit.data.words import tidy
from jaxbandit.errors import InputError

_ATTRIBUTE = re.compile(
    r"""(?i)@attribute\s++('.*?'|".*?"|[^\s{]++)\s*+"""
    r"(?:\{(.*)\}|(numeric|real|integer)\b.*|string|date\b.*)"
)
# A sparse row's index, a cell and its comma; or else what is wrong.
_CELL = re.compile(
    r"""\s*+(?:(\d+)\s++(?!,))?('(?:\\.|[^'\\])*+'|"(?:\\.|[^"\\])*+"|[^\s,'"{}]*+)\s*+,|(.+)"""
)
_ESCAPE = re.compile(r"\\(?:[0-7]{1,3}|u[0-9a-f]{4}|[tnrbf])|\\(.)")


class _Attribute(NamedTuple):
    name: str
    numeric: bool
    levels: dict[str | None, None]  # in their order, if it is nominal


def read_arff(text: str, notes: list[str]) -> Sheet:
    attributes: list[_Attribute] = []
    rows, in_data = [], False
    for number, whole in enumerate(io.StringIO(text, newline=None), 1):
        line = whole.strip()
        while line and not line.startswith("%"):
            try:
                if in_data:
                    rows.append(_row(line, attributes))
                elif line.lower().startswith("@attribute"):
                    attributes.append(_attribute(line))
                in_data |= line.lower().startswith("@data")
                break
            except ValueError as error:
                # Values such as 10% are often left unquoted, so a comment is the second guess.
                if not 0 < line.count("%") < 1000:
                    raise InputError(
                        f"Line {number:,} of this ARFF file, {tidy(whole)[:60]!r}, cannot be read: "
                        f"{tidy(str(error))[:99]}. Correct it, or save the table as CSV."
                    ) from None
                line = line.rpartition("%")[0].rstrip()
    if not rows:
        raise InputError("This ARFF file has no rows after @data. Check that it was saved whole.")
    names, coded = [x.name for x in attributes], {n for n, x in enumerate(attributes) if x.levels}
    columns = [as_column(pa.array(cells)) for cells in zip(*rows, strict=True)]
    notes.append("Read as ARFF.")
    return Sheet(names, columns, np.arange(len(rows)) + 1, notes, ",", coded, label=names[-1])


def _attribute(line: str) -> _Attribute:
    if not (found := _ATTRIBUTE.fullmatch(line)):
        raise ValueError("it needs a name, and then numeric, string, date or {a list}")
    levels = _cells(found[2]).values() if found[2] else ()
    return _Attribute(tidy(found[1].strip("'\"")), bool(found[3]), dict.fromkeys(levels))


def _row(line: str, attributes: list[_Attribute]) -> list[float | str | None]:
    sparse = line[0] + line[-1] == "{}"
    cells = _cells(line[1:-1], sparse=True) if sparse else _cells(line)
    if max(cells, default=0) >= len(attributes) or not (sparse or len(cells) == len(attributes)):
        raise ValueError(f"its values do not match the {len(attributes):,} attributes")
    row: list[float | str | None] = []
    for place, (name, numeric, levels) in enumerate(attributes):
        cell = cells.get(place, next(iter(levels)) if levels else "0")
        if levels and cell is not None and cell not in levels:
            raise ValueError(f"{cell!r} is not among the values listed for {name!r}")
        row.append(float(cell) if numeric and cell is not None else cell)
    return row


def _cells(text: str, sparse: bool = False) -> dict[int, str | None]:
    """By their places. A missing one is None."""
    cells: dict[int, str | None] = {}
    for place, (index, cell, wrong) in enumerate(_CELL.findall(text + ",")):
        if wrong or (cell and bool(index) != sparse):
            raise ValueError("values need commas between them, and quotes if they have spaces")
        if cell.startswith(("'", '"')):
            cell = _ESCAPE.sub(lambda x: x[1] or x[0].encode().decode("unicode_escape"), cell[1:-1])
            cells[int(index or place)] = cell
        elif cell or not sparse:
            cells[int(index or place)] = None if cell in ("", "?") else cell
    return cells
