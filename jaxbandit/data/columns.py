"""What a user holds in memory, as Arrow columns and NumPy arrays."""

import math
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxbandit.data.content import check_size
from jaxbandit.errors import InputError

FLATTEN = " If x holds images, or other contexts with several axes, pass x.reshape(len(x), -1)."


def as_column(values: Any) -> pa.ChunkedArray:
    """One column as float64, text, or dates. A missing value is null."""
    try:
        column = (
            values
            if isinstance(values, pa.Array | pa.ChunkedArray)
            else pa.array(values, from_pandas=True)
        )
    except (pa.ArrowException, TypeError, OverflowError):  # objects of several types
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


def as_vectors(name: str, values: Any) -> np.ndarray | None:
    """(N, k), if a column has an array of one size in each row. A missing one is all NaN."""
    if getattr(values, "ndim", 1) > 1:
        array = dense(name, values)
        return array.reshape(len(array), math.prod(array.shape[1:]))
    if isinstance(values, pa.Array | pa.ChunkedArray):
        if not getattr(values.type, "storage_type", values.type).num_fields:
            return None
        values = values.to_numpy(zero_copy_only=False)
    if getattr(getattr(values, "dtype", None), "kind", "O") != "O":
        return None
    first = next((x for x in values if hasattr(x, "__len__")), "")
    if isinstance(first, str | bytes | dict):
        return None
    try:
        if (first := np.asarray(list(first))).dtype.kind not in "biufO":
            return None
        blank = np.full(first.shape, np.nan)
        array = np.array([blank if pd.isna(x) is True else x for x in values], float)
    except (ValueError, TypeError):
        return None
    return array.reshape(len(array), -1) if array.size else None


def as_matrix(argument: str, values: Any, across: str) -> np.ndarray:
    """`values` as an array with two axes."""
    try:
        array = dense(argument, values)
    except InputError:
        raise
    except ValueError:
        array = np.empty(0)
    if array.ndim != 2:
        raise InputError(
            f"{argument} must be {'a path, a DataFrame' if argument == 'data' else 'column names'} "
            f"or an array of shape (rows, {across}); got {type(values).__name__} of shape "
            f"{array.shape}.{FLATTEN * (argument == 'data' and array.ndim > 2)}"
        )
    return array


def dense(subject: str, values: Any, order: str = "C") -> np.ndarray:
    """`values` as an array. A sparse matrix gets its zeros, if they fit; a mask means missing."""
    if np.ma.is_masked(values):
        blank: Any = np.nan if values.dtype.kind in "biuf" else None
        return np.where(np.ma.getmaskarray(values), blank, values.data)
    if not hasattr(values, "toarray"):
        return np.asarray(values)
    rows, columns = values.shape[0], values.shape[-1]
    check_size(f"{subject} is {rows:,} × {columns:,}. With its zeros, it", 8 * rows * columns)
    return values.toarray(order=order)
