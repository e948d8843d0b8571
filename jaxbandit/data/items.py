"""A second table, with a row of features for each item."""

import os
from pathlib import Path

import numpy as np
import pyarrow as pa

from jaxbandit.core.text import counted
from jaxbandit.data.categories import categories, rows_with
from jaxbandit.data.header import header_signs
from jaxbandit.data.numerals import is_float
from jaxbandit.data.options import Options
from jaxbandit.data.sheet import Sheet
from jaxbandit.data.sources import read
from jaxbandit.data.words import listed, places_of
from jaxbandit.errors import InputError

_NO_HEADER = " Its first row was read as the header; if it has none, add one."


def read_items(main: Sheet, options: Options) -> Sheet:
    """Its layout is found from the file: the options that name one are for the main table."""
    given = options.items
    if hasattr(given, "iloc") and given.ndim == 2 and given.index.nlevels == 1:
        index = given.index  # it may name the items, unless it only counts the rows
        if index.name not in given.columns and (index.name or type(index).__name__ != "RangeIndex"):
            given = given.reset_index(names=[index.name or ""])
    reading = Options(
        categorical=options.categorical, encoding=options.encoding, decimal=options.decimal
    )
    try:
        items = read(given, (), reading)
        shared = any(places_of(x, main.names) for x in items.names if x and not is_float(x))
        if items.rows[0] > 1 and not shared and not header_signs(items):  # only a header is row 1
            items = read(given, (), reading.replace(header=0))
            items.names, items.plain = [f"item_{x}" for x in items.names], True
            main.notes.append("The item table has no header; its columns are item_1, item_2, ...")
    except InputError as error:
        name = Path(options.items) if isinstance(options.items, str | os.PathLike) else "items"
        raise InputError(f"{name}: {error}") from None
    items.doubts = main.doubts
    return items


def in_order_of(items: Sheet, wanted: list[str], name: str, notes: list[str]) -> int | None:
    """Keep the row of each `wanted` item, in that order, and return the place of their key.

    The key is the column called `name`, or else the one that has the most of them. An array
    needs none.
    """
    named = places_of(name, items.names) if name else []
    if items.plain:  # its columns' numbers can equal the main table's by chance
        named = [x for x in named if all(rows_with(items.columns[x], wanted))]
    found = {x: rows_with(items.columns[x], wanted) for x in named or range(len(items.names))}
    # An unnamed index often counts as the items do, so it comes last.
    fits = {x: (sum(map(bool, rows)), bool(items.names[x])) for x, rows in found.items()}
    key = max(fits, key=fits.__getitem__)
    rivals = [x for x in found if fits[x] == fits[key] and all(len(r) == 1 for r in found[x])]
    disagree = any(found[x] != found[rivals[0]] for x in rivals)
    # A column that has most of the items may be their key, with the rest missing.
    keyed = sum(len(x) == 1 for x in found[key]) > len(wanted) / 2
    if items.plain and (items.in_memory or not keyed) and (disagree or not rivals):
        _by_position(items, wanted, name, keyed, notes)
        return None
    if disagree:
        raise InputError(
            f"The item table's columns {listed([items.names[x] for x in rivals])} could each name "
            "the items, and they disagree. Give the right one the same name as the main table's "
            "column of arms."
        )
    key = next(iter(rivals), key)
    for problem, wrong in (("no row", [0]), ("several rows", range(2, len(items.rows) + 1))):
        if names := [x for x, rows in zip(wanted, found[key], strict=True) if len(rows) in wrong]:
            raise InputError(
                f"The item table has {problem} for {listed(names)} in its column "
                f"{items.names[key]!r}. It needs one for each item, named as in the main table."
                + _NO_HEADER
                * bool(items.rows[0] > 1)
            )
    if items.plain and items.in_memory:
        items.doubts.append(
            f"Column {key} of the item array holds each arm's number, so it was taken for their "
            "key, and is no feature. To say which column is the key, give items as a DataFrame."
        )
    by = f"column {items.names[key]!r}" if items.names[key] else "index"
    notes.append(f"The items are matched by their table's {by}.")
    _keep(items, np.ravel(found[key]), notes)
    return key


def _by_position(items: Sheet, wanted: list[str], name: str, keyed: bool, notes: list[str]) -> None:
    """Row i is the i-th arm; or, with more rows than arms, the arm whose number is i."""
    count, numbered = len(items.rows), all(map(str.isdecimal, wanted))
    order = np.array(wanted, float) if numbered and count > len(wanted) else np.arange(len(wanted))
    if order.max() >= count or (count > len(wanted) and not numbered):
        raise InputError(
            f"items has {counted(count, 'row')}, and the arms are {listed(wanted)}. Give a row for "
            "each arm in that order, or a table with a header and a column that names them."
        )
    pairs = listed([f"row {row:.0f} is {arm!r}" for row, arm in zip(order, wanted, strict=True)], 4)
    said = f"No column names the items, so they are matched by position: {pairs}."
    if not keyed and (not name or (numbered and (count == len(wanted) or order[0] == 0))):
        notes.append(said)
    else:
        items.doubts.append(f"{said} If that is wrong, add a column with their names.")
    _keep(items, order.astype(int), notes)


def _keep(items: Sheet, order: np.ndarray, notes: list[str]) -> None:
    if unused := len(items.rows) - len(order):
        notes.append(f"Left out {counted(unused, 'item')} that the main table does not have.")
    items.rows, items.columns = items.rows[order], [x.take(order) for x in items.columns]


def join(sheet: Sheet, items: Sheet, options: Options) -> None:
    """Add each candidate's item features to its row, by the column that the two tables share."""
    shared = [name for name in items.names if name and places_of(name, sheet.names)]
    if len(shared) != 1:
        raise InputError(
            "The item table must have exactly one column name in common with the main table, that "
            f"of the items; it has {listed(shared) or 'none'}. Rename a column. An array, or a "
            "file with no header, needs column names first."
        )
    codes, levels, *_ = categories(
        sheet.columns[places_of(shared[0], sheet.names)[0]], options.missing
    )
    key, rows = in_order_of(items, levels, shared[0], sheet.notes), pa.array(codes, mask=codes < 0)
    for place, (name, column) in enumerate(zip(items.names, items.columns, strict=True)):
        if name and place != key:
            sheet.coded |= {len(sheet.names)} if place in items.coded else set()
            sheet.names.append(name)
            sheet.columns.append(column.take(rows))
