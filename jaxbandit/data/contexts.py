"""Features as one matrix of contexts: a table's own, and those of new rows."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import psutil

from jaxbandit.core.machine import host_memory
from jaxbandit.core.text import counted
from jaxbandit.data.categories import level_codes
from jaxbandit.data.features import Feature, check_numbers
from jaxbandit.data.numerals import NumberReader
from jaxbandit.data.options import Options, option
from jaxbandit.data.sources import read
from jaxbandit.data.words import listed, places_of
from jaxbandit.errors import InputError, doubt, size_text, suggest

Column = tuple[Feature, float, float, float]  # a feature without its values, and its `_scaling`
_BLOCK_BYTES = 1 << 20
_MOST_IN_FLOAT64 = 50_000_000  # numbers, where each arm has features of its own


def encode(
    features: Sequence[Feature],
    shape: tuple[int, ...],
    options: Options,
    slots: np.ndarray | None = None,
) -> tuple[np.ndarray, list[str], list[Column]]:
    """The features as (*shape, p), the p names, and how to encode more rows.

    `slots` has each row's place, counted flat.
    """
    used = [feature for feature in features if feature.width]
    width = sum(feature.width for feature in used) + options.intercept
    if not width:
        raise InputError("No column is left as a feature. Choose some, or keep the intercept.")
    scalings = [_scaling(feature, options.standardize) for feature in used]
    contexts = _aligned_zeros(math.prod(shape), width, _dtype(shape, width))
    step, rows = max(256, _BLOCK_BYTES // (8 * width)), len(contexts if slots is None else slots)
    # In blocks of rows, as a whole column would be written with a cache miss for every cell.
    for start in range(0, rows, step):
        block = np.zeros((min(step, rows - start), width))
        first, span = 0, slice(start, start + step)
        for feature, (mean, centre, scale) in zip(used, scalings, strict=True):
            assert feature.values is not None
            values = feature.values[span]
            if feature.levels:
                block[np.arange(len(block)), first + values] = 1
            else:  # adding 0 turns -0.0 into 0.0, which has another fingerprint
                values = np.where(np.isnan(values), mean, values.astype(float))
                block[:, first] = (values - centre) / scale + 0.0
            first += feature.width
        block[:, first:] = 1
        contexts[span if slots is None else slots[span]] = block
    contexts.flags.writeable = False
    names = [f"{x.name}={level}" if level else x.name for x in used for level in x.levels or [""]]
    columns = [(x._replace(values=None), *own) for x, own in zip(used, scalings, strict=True)]
    return contexts.reshape(*shape, width), names + ["(intercept)"] * options.intercept, columns


def _dtype(shape: tuple[int, ...], width: int) -> np.dtype:
    large = len(shape) > 1 and math.prod(shape) * width > _MOST_IN_FLOAT64
    return np.dtype(np.float32 if large else np.float64)


def _scaling(feature: Feature, standardize: bool) -> tuple[float, float, float]:
    """What stands in for a missing number, what is taken from each, and what it is divided by."""
    if feature.levels or feature.values is None:
        return 0.0, 0.0, 1.0
    known = feature.values[~np.isnan(feature.values)].astype(float, copy=False)
    with np.errstate(over="ignore", invalid="ignore"):
        mean, sd = float(known.mean()), float(known.std())
    if not np.isfinite(sd) or (standardize and sd == 0):
        raise InputError(
            f"The numbers in {feature.name!r} are too extreme to square. Rescale them."
        )
    return (mean, mean, sd) if standardize else (mean, 0.0, 1.0)


def check_size(
    used: Sequence[Feature], shape: tuple[int, ...], models: int, options: Options
) -> None:
    """Refuse features that would not fit in memory, once encoded."""
    rows, width = math.prod(shape), sum(feature.width for feature in used) + options.intercept
    table, model = _dtype(shape, width).itemsize * rows * width, 8 * models * width * width
    free = min(psutil.virtual_memory().available, host_memory())
    if table + 4 * model > free:  # a run works on several copies of its model
        widest = max(used, key=lambda feature: feature.width, default=None)
        remedy = "Use fewer rows, or choose columns with the option features"
        if widest is not None and widest.width > width / 4:
            remedy = (
                f"{widest.name!r} alone makes {widest.width:,} features; leave it out with "
                f"{option('drop', widest.name)}"
            )
        raise InputError(
            f"Encoded, {rows:,} rows × {width:,} features need {size_text(table)}, and a model of "
            f"{counted(models, 'arm')} {size_text(4 * model)}; {size_text(free)} of memory is "
            f"free. {remedy}."
        )


def _aligned_zeros(rows: int, width: int, dtype: np.dtype) -> np.ndarray:
    """XLA on the CPU uses an array in place if it starts at a multiple of 64 bytes."""
    room = np.zeros(rows * width + 16, dtype)
    start = -room.ctypes.data % 64 // dtype.itemsize
    return room[start : start + rows * width].reshape(rows, width)


def encoded(rows: Any, columns: list[Column], options: Options, width: int) -> np.ndarray:
    """(m, p), for m `rows` that have the `columns` among theirs. The table had `width` in all."""
    if isinstance(rows, Mapping) and not any(map(np.ndim, rows.values())):
        rows = [rows]
    if isinstance(rows, list | tuple) and rows and isinstance(rows[0], Mapping):
        # pandas would fill the gaps of a column that only some rows have.
        rows = pd.DataFrame(rows).filter([x for x in rows[0] if all(x in row for row in rows)])
    sheet = read(rows, [], options)
    if sheet.plain and len(sheet.names) != width:
        raise InputError(f"An array has no names, so it needs all {width} columns of the table.")
    reader, parts = NumberReader(sheet, options), []
    usual = options.decimal or ("," if any(x.decimal == "," for x, *_ in columns) else ".")
    for feature, mean, centre, scale in columns:
        name, levels = feature.name, feature.levels
        if len(places := places_of(name, sheet.names)) != 1:
            raise InputError(f"Each row must have one {name!r}. {suggest(name, sheet.names)}")
        (place,) = places
        if levels is None:
            check_numbers(sheet, place, numerals := reader.read(place, feature.decimal or usual))
            numbers = np.where(np.isnan(numerals.values), mean, numerals.values)
            parts.append((numbers[:, None] - centre) / scale)
            continue
        codes, unseen = level_codes(sheet.columns[place], levels, options.missing)
        if unseen:
            doubt(
                f"The table had no {listed(list(map(repr, unseen)))} in {name!r}, so all the "
                "features of that column are 0 there."
            )
        parts.append(codes[:, None] == np.arange(len(levels)))
    return np.hstack([*parts, np.ones((len(sheet.rows), int(options.intercept)))])
