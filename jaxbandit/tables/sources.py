"""One `Sheet` from a file, a DataFrame or an array."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxbandit.errors import InputError
from jaxbandit.tables.content import ZIP, check_size, unpacked
from jaxbandit.tables.delimited import read_delimited
from jaxbandit.tables.options import Options
from jaxbandit.tables.sheet import Sheet
from jaxbandit.tables.words import fold, tidy
from jaxbandit.tables.workbook import read_workbook

_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|totaal|totale|sum|summe|gesamt|average|mean):?")


def read(data: Any, wanted: Sequence[str], options: Options) -> Sheet:
    """`data` without its empty rows. `wanted` are names that a file's header should have."""
    if isinstance(data, str | os.PathLike):
        sheet = _read_file(Path(data).expanduser(), wanted, options)
    else:
        sheet = _from_memory(data)
        sheet.in_memory = True
    if not len(sheet.rows) or not sheet.columns:
        raise InputError("It has no rows of data. Check that it was saved whole.")
    return sheet


def as_column(values: Any) -> pa.ChunkedArray:
    """One column as float64, text, or dates. A missing value is null."""
    try:
        column = (
            values if isinstance(values, pa.ChunkedArray) else pa.array(values, from_pandas=True)
        )
    except (pa.ArrowException, TypeError, OverflowError):  # objects of several types
        import pandas as pd

        column = pa.array([None if pd.isna(x) is True else str(x) for x in values], pa.string())
    if not isinstance(column, pa.ChunkedArray):
        column = pa.chunked_array([column])
    if pa.types.is_dictionary(column.type):
        chunks = [chunk.dictionary_decode() for chunk in column.chunks]
        column = pa.chunked_array(chunks, column.type.value_type)
    if getattr(column.type, "extension_name", "") in ("pandas.interval", "pandas.period"):
        column = pa.chunked_array([column.to_pandas().map(str, na_action="ignore")], pa.string())
    kind = column.type
    if pa.types.is_temporal(kind):
        return column
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        # Codes too long for a float64 would run together.
        huge = pa.types.is_integer(kind) and (pc.max(column).as_py() or 0) > 2**53
        return column.cast(pa.string() if huge else pa.float64(), safe=False)
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return pa.chunked_array([[x if x is None else str(x) for x in column.to_pylist()]])


def _read_file(path: Path, wanted: Sequence[str], options: Options) -> Sheet:
    content = unpacked(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It is an old or a locked Excel file. Save it as plain xlsx, or as CSV.")
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:99]):
        import pyarrow.parquet

        try:
            file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
            stored = file.metadata
            groups = map(stored.row_group, range(stored.num_row_groups))
            numbers = 8 * stored.num_rows * stored.num_columns
            check_size("Unpacked, it", max(numbers, sum(x.total_byte_size for x in groups)))
            return _from_memory(file.read())
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"It is not a sound Parquet file ({error}). Save it again.") from None
    reader = read_workbook if content.startswith(ZIP) else read_delimited
    sheet = reader(content, wanted, options)
    _drop_empty_rows(sheet)
    _drop_totals(sheet)
    return sheet


def _from_memory(data: Any) -> Sheet:
    plain = False
    if isinstance(data, pa.Table):
        pairs = list(zip(data.column_names, data.columns, strict=True))
    elif isinstance(data, Mapping) or (hasattr(data, "iloc") and data.ndim == 2):
        pairs = list(data.items())
    elif hasattr(data, "__arrow_c_stream__") and hasattr(data, "columns"):
        return _from_memory(pa.table(data))
    else:
        pairs, plain = list(enumerate(as_matrix("data", data, "features").T)), True
    arrays = [(name, x if hasattr(x, "__len__") else [x]) for name, x in pairs]
    columns = [as_column(values) for _, values in arrays]
    if len({len(column) for column in columns}) > 1:
        raise InputError("Its columns have different lengths. Give each a value for every row.")
    rows = np.arange(len(columns[0]) if columns else 0)
    marked = [str(getattr(values, "dtype", "")) == "category" for _, values in pairs]
    coded = {n for n, column in enumerate(columns) if marked[n] and column.type == pa.float64()}
    return Sheet([tidy(str(name)) for name, _ in pairs], columns, rows, coded=coded, plain=plain)


def as_matrix(argument: str, values: Any, across: str) -> np.ndarray:
    """`values` as an array with two axes."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.empty(0)
    if array.ndim != 2:
        raise InputError(
            f"{argument} must be {'a path, a DataFrame' if argument == 'data' else 'column names'} "
            f"or an array of shape (rows, {across}); got {type(values).__name__} of shape "
            f"{array.shape}."
        )
    return array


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
