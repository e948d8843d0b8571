"""Excel workbooks, read by openpyxl."""

import io
import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from jaxbandit.core import limits
from jaxbandit.data.header import TOP, find_header, names_of, title_notes
from jaxbandit.data.options import Options, option
from jaxbandit.data.sheet import Sheet
from jaxbandit.data.words import listed, places_of, tidy
from jaxbandit.errors import InputError, import_extra, suggest


def read_workbook(content: bytes, wanted: Sequence[str], options: Options) -> Sheet:
    """The table on the sheet that is named, or on the only one with the `wanted` columns."""
    openpyxl = import_extra("openpyxl", "excel")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            page = _choose(book.worksheets, wanted, options.sheet)
            cells = _rows(page)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"It is not a sound xlsx file ({error}). Save it again.") from None
    top = _as_text(cells[:TOP])
    header = find_header(top, wanted, options.header)
    columns = [_column(x) for x in itertools.zip_longest(*cells[header:])]
    names = names_of(top, header, len(columns))
    columns += [_column([None] * (len(cells) - header))] * (len(names) - len(columns))
    notes = [f"Read the sheet {tidy(page.title)!r}."] * (len(book.worksheets) > 1)
    rows = np.arange(header, len(cells)) + 1
    return Sheet(names, columns, rows, notes + title_notes(top, header))


def _rows(page: Any, most: int | None = None) -> list[Sequence[Any]]:
    page.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    rows, widest = [], 0
    for row in itertools.islice(page.iter_rows(values_only=True), most):
        rows.append(row)
        widest = max(widest, len(row))
        # One cell in a far corner makes a small file a huge table.
        limits.CELLS.check("The number of cells up to its last row and column", len(rows) * widest)
    return rows


def _as_text(rows: Sequence[Sequence[Any]]) -> list[list[str]]:
    return [["" if cell is None else str(cell) for cell in row] for row in rows]


def _choose(pages: list[Any], wanted: Sequence[str], name: str | None) -> Any:
    titles = [tidy(page.title) for page in pages]
    if name is not None:
        if not (places := places_of(str(name), titles)):
            raise InputError(f"It has no sheet {name!r}. {suggest(name, titles)}")
        return pages[places[0]]
    tops = [_as_text(_rows(page, TOP)) for page in pages]
    used = [n for n, top in enumerate(tops) if any(map(any, top))]
    fitting = [n for n in used if any(all(places_of(x, row) for x in wanted) for row in tops[n])]
    candidates = fitting or used or [0]
    if len(candidates) > 1:
        raise InputError(
            f"The table could be on any of the sheets {listed([titles[n] for n in candidates])}. "
            f"Choose one, as in {option('sheet', titles[candidates[0]])}."
        )
    return pages[candidates[0]]


def _column(cells: Sequence[Any]) -> pa.ChunkedArray:
    """Numbers if every cell is one, and otherwise the text that a CSV file would have."""
    if all(cell is None or type(cell) in (int, float) for cell in cells):
        return pa.chunked_array([[x if x is None else float(x) for x in cells]], pa.float64())
    return pa.chunked_array([[None if x in (None, "") else str(x) for x in cells]], pa.string())
