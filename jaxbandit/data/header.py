"""Finding a file's header among the rows at the top, and noticing that it has none."""

import re
from collections.abc import Sequence

import numpy as np

from jaxbandit.core.text import counted
from jaxbandit.data.numerals import MISSING, is_float
from jaxbandit.data.options import option
from jaxbandit.data.sheet import Sheet
from jaxbandit.data.words import listed, places_of, tidy
from jaxbandit.errors import InputError

TOP = 200  # rows that are searched for the header


def find_header(top: Sequence[Sequence[str]], wanted: Sequence[str], given: int | None) -> int:
    """The row of column names in `top`, counted from 1; 0 if the user says that there is none.

    It is the first row about as full as the data, unless a later one has the `wanted` names.
    """
    filled = [sum(bool(cell.strip()) for cell in row) for row in top]
    if not any(filled):
        raise InputError("It is empty. Check that it was saved whole.")
    if given is not None:
        if given > len(top):
            raise InputError(f"header is {given}, but only the first {len(top)} rows can be one.")
        return given
    typical = np.median([count for count in filled if count])
    full = [n for n, count in enumerate(filled) if count >= max(typical - 1, min(typical, 2))]
    for n in full:
        places = [places_of(name, top[n]) for name in wanted]
        if places and all(places):
            # In a column of "treatment" and "control", the word is a value and not a name.
            column = places[0][0]
            peers = [top[k] for k in full if k > n or filled[k] >= filled[n]]
            cells = [row[column] for row in peers if len(row) > column]
            if n == full[0] or len(places_of(wanted[0], cells)) == 1:
                return n + 1
        if top[n][0].startswith("#"):
            continue
        fraction = any(re.fullmatch(r"\s*-?\d+[.,]\d+\s*", cell) for cell in top[n])
        # Numbers that are wanted as names would turn up in some later row of data.
        by_number = all(map(_is_number, wanted)) and any(map(_is_number, top[n]))
        if fraction or (by_number and filled[n] >= typical):
            break  # the data have begun
    return full[0] + 1


def names_of(top: Sequence[Sequence[str]], header: int, width: int) -> list[str]:
    """`width` column names. Without a header they are 1, 2, ..."""
    if header == 0:
        return [str(place + 1) for place in range(width)]
    names = [tidy(cell) for cell in top[header - 1]]
    return names + [""] * (width - len(names))


def title_notes(top: Sequence[Sequence[str]], header: int) -> list[str]:
    above = sum(any(cell.strip() for cell in row) for row in top[: max(header - 1, 0)])
    return [f"The header is row {header}; skipped {counted(above, 'row')} above it."] * bool(above)


def header_signs(sheet: Sheet) -> int:
    """How much the names differ from the cells below: 0 if they are data, 2 if they are not."""
    numbers, titles = [], 0
    fractions = words = repeated = novel = False
    for name, column in zip(sheet.names, sheet.columns, strict=True):
        cells = [tidy(str(x)) for x in column[:TOP].drop_null().to_pylist()]
        cells = [x for x in cells if x.lower() not in MISSING]
        if _is_number(name):
            numbers.append(name)
            novel |= name not in cells
            fractions |= any(re.search(r"[.,]\d*[1-9]", x) for x in cells)
        elif name in cells:
            repeated = True
        elif name[:1].isalpha() and name.lower() not in MISSING:  # not a spoilt cell, as #DIV/0!
            titles += sum(map(_is_number, cells)) > len(cells) / 2
            words |= not re.search(r"\d", name)  # IDs and dates have digits
    if titles or not numbers:  # one word above numbers could be a stray cell
        return 2 if titles != 1 or novel or not numbers else 1
    if repeated or len(set(numbers)) < len(numbers) or not all(map(str.isdecimal, numbers)):
        return 0
    rising = numbers == sorted(numbers, key=float)  # as pandas numbers an array's columns
    return 2 if rising and fractions else int(rising or fractions or words)


def check_header(sheet: Sheet, wanted: Sequence[str]) -> None:
    """Where columns are asked for by number, a row of data can hold those numbers by chance."""
    places = all(x.isdecimal() and float(x) <= len(sheet.names) for x in wanted)
    if wanted and places and (signs := header_signs(sheet)) < 2:
        doubt = (
            f"The header, {listed(sheet.names)}, looks like a row of data. If the file has no "
            f"header, give {option('header', 0)}, which names the columns 1, 2, ...; if that row "
            f"is its header, give {option('header', int(sheet.rows[0]) - 1)}."
        )
        if not signs:
            raise InputError(doubt)
        sheet.doubts.append(doubt)


def _is_number(cell: str) -> bool:
    return is_float(cell.replace(",", ".")) and cell.lower() not in MISSING
