"""One `Sheet` from a file, a DataFrame or an array."""

import contextlib
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxbandit.data.columns import as_column, as_matrix, as_vectors
from jaxbandit.data.content import ZIP, as_utf8, check_size, unpacked
from jaxbandit.data.delimited import read_delimited
from jaxbandit.data.formats import read_known, refuse_unread
from jaxbandit.data.header import check_header
from jaxbandit.data.options import Options
from jaxbandit.data.sheet import Sheet
from jaxbandit.data.words import fold, listed, places_of, tidy
from jaxbandit.data.workbook import read_workbook
from jaxbandit.errors import InputError

_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|totaal|totale|sum|summe|gesamt|average|mean):?")


def read(data: Any, wanted: Sequence[str], options: Options) -> Sheet:
    """`data` without its empty rows. `wanted` are names that a file's header should have.

    A column of vectors becomes a column for each entry, unless it is in `options.categorical`.
    """
    if isinstance(data, str | os.PathLike):
        sheet = _read_file(Path(data).expanduser(), wanted, options)
    else:
        sheet = _from_memory(data, options)
        sheet.in_memory = True
    if not len(sheet.rows) or not sheet.columns:
        raise InputError("It has no rows of data. Check that it was saved whole.")
    return sheet


def _read_file(path: Path, wanted: Sequence[str], options: Options) -> Sheet:
    if _is_plain_parquet(path):
        return _read_parquet(path, options)
    content = unpacked(path)
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:99]):
        return _read_parquet(pa.BufferReader(content), options)
    if content.startswith(ZIP):
        return _trimmed(read_workbook(content, wanted, options), wanted, options)
    refuse_unread(content, path, options.encoding)
    notes: list[str] = []
    content = as_utf8(content, options.encoding, notes)
    known = read_known(content, wanted, options, notes)
    return known or _trimmed(read_delimited(content, wanted, options, notes), wanted, options)


def _trimmed(sheet: Sheet, wanted: Sequence[str], options: Options) -> Sheet:
    if options.header is None and len(sheet.rows):
        check_header(sheet, wanted)
    _drop_empty_rows(sheet)
    _drop_totals(sheet)
    return sheet


def _is_plain_parquet(path: Path) -> bool:
    """If so, it need not be held in memory beside its columns."""
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(5) == b"PAR1\x15"
    return False


def _read_parquet(source: Any, options: Options) -> Sheet:
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(source) as file:
            stored, names = file.metadata, file.schema_arrow.names
            groups = map(stored.row_group, range(stored.num_row_groups))
            numbers = 8 * stored.num_rows * stored.num_columns
            check_size("Unpacked, it", max(numbers, sum(x.total_byte_size for x in groups)))
            if len(set(names)) < len(names):
                return _from_memory(file.read(), options)
            # Parquet itself keeps the categories of text only.
            described = (file.schema_arrow.pandas_metadata or {}).get("columns", [])
            marked = {tidy(str(x["name"])) for x in described if x["pandas_type"] == "categorical"}
            # A column at a time, so that no second copy of them all is made.
            sheet = _from_pairs(((x, file.read([x])[x].combine_chunks()) for x in names), options)
            numeric = (n for n, x in enumerate(sheet.columns) if x.type == pa.float64())
            sheet.coded |= {n for n in numeric if sheet.names[n] in marked}
            return sheet
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"It is not a sound Parquet file ({error}). Save it again.") from None


def _from_memory(data: Any, options: Options) -> Sheet:
    if isinstance(data, pa.Table):
        return _from_pairs(zip(data.column_names, data.columns, strict=True), options)
    if isinstance(data, Mapping) or (hasattr(data, "iloc") and data.ndim == 2):
        return _from_pairs(data.items(), options)
    if names := getattr(getattr(data, "dtype", None), "names", None):  # a record array
        return _from_pairs((pair for x in names for pair in _fields(x, data[x])), options)
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "columns"):
        return _from_memory(pa.table(data), options)
    return _from_pairs(enumerate(as_matrix("data", data, "features").T), options, plain=True)


def _from_pairs(pairs: Iterable[tuple[Any, Any]], options: Options, plain: bool = False) -> Sheet:
    sheet = Sheet([], [], np.arange(0), plain=plain)
    whole = [part for name in options.categorical for part in (name, *name.split(","))]
    for key, values in pairs:
        name = tidy(str(key))
        values = values if getattr(values, "ndim", hasattr(values, "__len__")) else [values]
        vectors = None if places_of(name, whole) else as_vectors(name, values)
        parts = [values] if vectors is None else list(vectors.T)
        sheet.names += [f"{name}[{j}]" if len(parts) > 1 else name for j in range(len(parts))]
        sheet.columns += map(as_column, parts)
        marked = str(getattr(values, "dtype", "")) == "category"
        marked |= isinstance(getattr(values, "type", None), pa.DictionaryType)
        if marked and sheet.columns[-1].type == pa.float64():
            sheet.coded.add(len(sheet.columns) - 1)
    lengths = {len(x): name for name, x in zip(sheet.names, sheet.columns, strict=True)}
    if len(lengths) > 1:
        found = listed([f"{length:,} in {name!r}" for length, name in lengths.items()])
        raise InputError(
            f"Its columns have different lengths: {found}. Give each a value for every row."
        )
    sheet.rows = np.arange(max(lengths, default=0))
    return sheet


def _fields(name: str, values: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """A record array's field as columns: several, if each record has an array there."""
    if values.ndim == 1:
        return [(name, values)]
    return [(f"{name}_{j}", x) for j, x in enumerate(values.reshape(len(values), -1).T)]


def _drop_empty_rows(sheet: Sheet) -> None:
    empty = np.ones(len(sheet.rows), bool)
    for column in sheet.columns:
        if column.type == pa.string():
            column = pc.fill_null(pc.utf8_is_space(column), True)
        else:
            column = column.is_null()
        empty &= column.to_numpy()
        if not empty.any():
            return
    sheet.keep(~empty)


def _drop_totals(sheet: Sheet) -> None:
    """Leave out a last row whose first cell says "Total", if no other row's does."""
    if len(sheet.rows) < 2:
        return
    column = next((x for x in sheet.columns if tidy(str(x[-1].as_py() or ""))), sheet.columns[0])
    word = column[-1].as_py()
    if _TOTAL.fullmatch(fold(str(word))) and pc.sum(pc.equal(column, word)).as_py() == 1:
        sheet.notes.append(f"Left out row {sheet.rows[-1]:,}, which is headed {tidy(word)!r}.")
        sheet.keep(sheet.rows != sheet.rows[-1])
