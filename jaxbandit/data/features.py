"""What each context column is: a number, categories, or something that is no feature at all."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxbandit.core.text import counted
from jaxbandit.data.categories import categories, distinct, merging_doubts
from jaxbandit.data.numerals import NumberReader, Numerals
from jaxbandit.data.options import Options, option
from jaxbandit.data.sheet import Sheet
from jaxbandit.data.words import find, listed, places_of, tidy
from jaxbandit.errors import InputError

MOST_LEVELS = 100  # unless the column is named in `categorical`
_INDEX_NAME = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__", re.IGNORECASE)
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid|guid|mrn)$|^id[\W_])|[a-z](Id|ID)$")
_DATE_NAME = re.compile(r"(?i:(^|[\W_])(date|datetime|timestamp|dob)($|[\W_]))|[a-z]Date$")
_WITH_UNIT = r"^\s*-?((\d+[.,]\d+ ?|\d+ )[\pL°][\pL/²³]{0,7}|\d+([km]?g|[cmk]m|m[lL]|lbs?))\s*$"
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = (
    r"(?i)^\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?|(19|20)\d\d-[01]\d|"
    rf"\d\d?:\d\d(:\d\d)?|\d\d?\.?[ -]{_MONTH}\.?[ -]\d{{2,4}}|{_MONTH}\.? (\d\d?,? )?\d{{4}})"
    r"($|[T\s,])"
)


class Feature(NamedTuple):
    """One column's part in the context. It has none if `values` is None."""

    name: str
    kind: str
    remark: str = ""
    values: np.ndarray | None = None  # (N,): numbers with NaN for missing, or codes of `levels`
    levels: list[str] | None = None
    missing: int = 0
    decimal: str | None = None

    @property
    def width(self) -> int:
        return 0 if self.values is None else len(self.levels or [None])


def read_features(
    tables: Sequence[tuple[Sheet, int, list[int], NumberReader]], options: Options
) -> list[dict[int, Feature]]:
    """Each table's features by place, from its sheet, its own columns' count, and the free ones.

    A name in the options can be any table's. `features` narrows only a table in which it has one.
    """
    names = [name for sheet, count, *_ in tables for name in sheet.names[:count]]
    dropped = set(find("drop", options.drop, names))
    coded = set(find("categorical", options.categorical, names))
    chosen = set(find("features", options.features or (), names))
    # A pattern is no word on any one column, so what it matches is still looked at.
    parts = [part for name in options.features or () for part in (name, *name.split(","))]
    named = {place for part in parts for place in places_of(part, names)}
    found, first = [], 0
    for sheet, count, free, reader in tables:
        own = range(first, first + count)
        for place in named.intersection(own) - {first + x for x in free}:
            raise InputError(
                f"{names[place]!r} has a role, so it cannot be among the features too."
            )
        narrowed = chosen.intersection(own) or (
            options.features is not None and not chosen and not first
        )
        features = {}
        for place in free:
            at = first + place
            if at in dropped or (narrowed and at not in chosen | coded):
                features[place] = Feature(names[at], "", "as asked")
            else:
                features[place] = _read(sheet, place, reader, options, at in named, at in coded)
            sheet.columns[place] = pa.chunked_array([], pa.null())  # large, and done with
        found.append(features)
        first += count
    return found


def _read(
    sheet: Sheet, place: int, reader: NumberReader, options: Options, named: bool, coded: bool
) -> Feature:
    """Column `place`. It is `named` if the user chose it, and `coded` if it is `categorical`."""
    name, column = sheet.names[place], sheet.columns[place]
    if coded or place in sheet.coded:
        return _categorical(sheet, place, options, as_typed=coded)
    if column.null_count == len(column):
        return Feature(name, "empty")
    if _INDEX_NAME.fullmatch(name) and not named:
        return Feature(name, "index", "it has no name")
    feature = _inferred(sheet, place, reader, options, named or sheet.plain)
    if feature.kind in ("ID", "text") and _share(column, r"^[\[(\s]*[\[(]\s*-?\d") > 0.5:
        sheet.doubts.append(
            f"{name!r} was left out: it holds vectors as text, or of different lengths. Give each "
            f"entry a column, or use {option('drop', name)}."
        )
    if named and feature.kind in ("date", "ID", "text"):
        raise InputError(
            f"features names {name!r}, which looks like {feature.kind} values, not numbers or a "
            f"few categories. Turn it into numbers, or use {option('categorical', name)}."
        )
    return feature


def check_numbers(sheet: Sheet, place: int, numerals: Numerals, remedies: str = "") -> None:
    """Refuse a column of numbers that has anything else in it."""
    wrong = numerals.stray | np.isinf(numerals.values)
    if wrong.any():
        first = int(wrong.argmax())
        cell = tidy(str(sheet.columns[place][first].as_py()))[:60]
        hint = " If that row holds units, delete it." if first == 0 else ""
        hint += " The option decimal names the decimal mark." * bool(re.search(r"\d[.,]\d", cell))
        raise InputError(
            f"Column {sheet.names[place]!r} should hold finite numbers, but row "
            f"{sheet.rows[first]:,} has {cell!r} ({counted(int(wrong.sum()), 'such cell')} in "
            f"all). Correct it, or count it as missing with {option('missing', cell)}"
            f"{remedies}.{hint}"
        )


def _inferred(
    sheet: Sheet, place: int, reader: NumberReader, options: Options, trusted: bool
) -> Feature:
    name, column = sheet.names[place], sheet.columns[place]
    if pa.types.is_temporal(column.type) or _share(column, _DATE) > 0.5:
        return Feature(name, "date")
    numerals = reader.read(place)
    known = numerals.values[~np.isnan(numerals.values)]
    strays = int(numerals.stray.sum())
    if strays and _ID_NAME.search(name) and distinct(column) > len(column) / 2:
        return Feature(name, "ID")
    if strays > len(known):
        # Mostly words. It is still a column of numbers if they are a few words, much repeated.
        words = distinct(column.filter(pa.array(numerals.stray)))
        if len(np.unique(known)) <= max(10, words):
            return _textual(sheet, place, options)
    others = f"; or use {option('categorical', name)} or {option('drop', name)}"
    check_numbers(sheet, place, numerals, others)
    if not len(known):
        return Feature(name, "empty")
    if known.min() == known.max() and options.standardize:
        return Feature(name, "constant")
    if not trusted and (kind := _no_quantity(name, column, known)):
        if not (_ID_NAME.search(name) or _DATE_NAME.search(name)):
            sheet.doubts.append(
                f"{name!r} was left out, as its numbers look like {kind} values. If it is a "
                f"quantity, name it in the option features; if not, use {option('drop', name)}."
            )
        return Feature(name, kind, "the option features or categorical takes it in")
    # A spreadsheet's days from 2000 to 2035. Other quantities can lie there too.
    days = 36_526 <= known.min() <= known.max() <= 49_310 and not (known % 1).any()
    remark = "if these are a spreadsheet's dates, drop it" if days else ""
    missing = len(column) - len(known)
    return Feature(name, "number", remark, numerals.values, None, missing, numerals.mark)


def _share(column: pa.ChunkedArray, pattern: str) -> float:
    """How many of the first cells match, if they are text."""
    top = column[:2000].drop_null()
    top = top if len(top) else column.drop_null()[:2000]
    if column.type != pa.string() or not len(top):
        return 0.0
    return pc.sum(pc.match_substring_regex(top, pattern)).as_py() / len(top)


def _no_quantity(name: str, column: pa.ChunkedArray, known: np.ndarray) -> str | None:
    """Whether numbers are "ID" or "date" values, which measure nothing."""
    if _DATE_NAME.search(name) and known.min() > 10_000:  # serial days, or seconds since 1970
        return "date"
    if (known[:100] % 1).any() or (known % 1).any():
        return None
    low, high, count = known.min(), known.max(), len(known)
    if 19000101 <= low <= high <= 21001231 and (known % 10_000 <= 1231).all():
        return "date"
    if _ID_NAME.search(name) and high - low > 1:
        return "ID"
    serial = (count >= 10 and high - low == count - 1) or (count >= 100 and high - low < 2 * count)
    long_code = count >= 20 and low >= 1e7 and len(f"{low:.0f}") == len(f"{high:.0f}")
    padded = _share(column, r"^0\d{4,}$") > 0
    return "ID" if padded or ((serial or long_code) and len(np.unique(known)) == count) else None


def _textual(sheet: Sheet, place: int, options: Options) -> Feature:
    name, column = sheet.names[place], sheet.columns[place]
    count, filled = distinct(column), len(column) - column.null_count
    if count > 10 and not _ID_NAME.search(name) and _share(column, _WITH_UNIT) > 0.9:
        example = tidy(column.drop_null()[0].as_py())
        raise InputError(
            f"Column {name!r} has numbers with a unit, such as {example!r}. Move the unit to the "
            f"header; or use {option('categorical', name)} or {option('drop', name)}."
        )
    if count <= 20 * MOST_LEVELS:  # beyond that, no merging of spellings brings it under
        feature = _categorical(sheet, place, options)
        count = feature.width
        prose = count > 20 and _share(column, r"(\S+\s+){4}\S") > 0.5
        if count <= MOST_LEVELS and count <= max(5, filled / 2) and not prose:
            return feature
    kind = "ID" if count > filled / 2 and _share(column, r"\S\s+\S") < 0.5 else "text"
    return Feature(name, kind, f"{count:,} different values; the option categorical takes it in")


def _categorical(sheet: Sheet, place: int, options: Options, as_typed: bool = False) -> Feature:
    name, found = sheet.names[place], categories(sheet.columns[place], options.missing, as_typed)
    codes, levels, merged, _ = found
    sheet.doubts.extend(merging_doubts(name, found))
    missing = int((codes < 0).sum())
    remark = listed(levels, 4) + merging(merged)
    if missing:
        codes, levels = np.where(codes < 0, len(levels), codes), [*levels, "(missing)"]
    if len(levels) == 1:
        return Feature(name, "empty" if missing else "constant")
    return Feature(name, f"{len(levels):,} categories", remark, codes, levels, missing)


def merging(merged: list[tuple[str, str]]) -> str:
    """The remark on spellings that were taken for one."""
    pairs = [f"{other!r} as {first!r}" for first, other in merged]
    return f"; read {listed(pairs, 3)}" if pairs else ""
