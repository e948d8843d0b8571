"""Numbers as people write them: with either decimal mark, thousands separators, % or a currency."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxbandit.data.options import Options, option
from jaxbandit.data.sheet import Sheet
from jaxbandit.data.words import tidy
from jaxbandit.errors import InputError

# In a column of numbers, and only there, these stand for a missing value.
MISSING = ("", "na", "n/a", "nan", "null", "none", "#n/a", "<na>", "-", "?", ".")
_CURRENCIES = "$€£¥₹"
_SAMPLE = 2000


def _pattern(mark: str) -> str:
    other = "," if mark == "." else "."
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    whole = rf"(?:\d+|{grouped}{indian})"
    return rf"^[+-]?(?:(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?|inf|infinity)$"


class Numerals(NamedTuple):
    """A column read as numbers; the arrays are (N,)."""

    values: np.ndarray  # NaN where a cell is missing or stray
    stray: np.ndarray  # whether a cell is neither a number nor missing
    mark: str | None = None  # the decimal mark; None if the column does not show it


class NumberReader:
    """Reads the columns of one sheet. What one shows about the decimal mark helps with another."""

    def __init__(self, sheet: Sheet, options: Options) -> None:
        self.sheet, self.options = sheet, options
        self._missing = [word.strip().lower() for word in options.missing]
        # With the first rows only: the columns themselves are let go as they are read.
        self._samples = [
            pa.concat_arrays(x[:_SAMPLE].chunks) for x in sheet.columns if x.type == pa.string()
        ]

    def read(self, place: int, mark: str | None = None) -> Numerals:
        column, mark = self.sheet.columns[place], mark or self.options.decimal
        values, stray = self._plain(column, mark), np.zeros(len(column), bool)
        if values is None:
            values, stray, mark = self._written(place, mark)
        for word in self._missing:
            if is_float(word):
                values = np.where(values == float(word), np.nan, values)
        bare = column.type == pa.string() and not _matches(column[:_SAMPLE], "[.,]").any()
        return Numerals(values, stray, None if bare and mark != "," else mark or ".")

    def absent(self, cells: pa.Array) -> np.ndarray:
        """Which of `cells`, numbers or not, stand for a missing value."""
        if cells.type == pa.string():
            return _among(_cleaned(cells), [*MISSING, *self._missing])
        if cells.type != pa.float64():
            return np.zeros(len(cells), bool)
        values = cells.to_numpy()
        return np.isnan(values) | np.isin(values, [float(x) for x in self._missing if is_float(x)])

    def _plain(self, column: pa.ChunkedArray, mark: str | None) -> np.ndarray | None:
        """The quick way, for numbers as programs write them."""
        if column.type == pa.float64():
            return column.to_numpy()
        if mark == ",":
            return None
        try:
            values = column.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            return None
        if self.sheet.delimiter == "," or mark:
            return values
        top = column[:_SAMPLE]
        settled = (_matches(top, _pattern(".")) & ~_matches(top, _pattern(","))).any()
        return values if settled or not pc.any(pc.match_substring(column, ".")).as_py() else None

    def _written(self, place: int, mark: str | None) -> Numerals:
        """The careful way, once for each distinct cell."""
        coded = pc.fill_null(self.sheet.columns[place], "").combine_chunks().dictionary_encode()
        codes, cells = coded.indices.to_numpy(), _cleaned(coded.dictionary)
        absent = _among(cells, [*MISSING, *self._missing])
        percent = _matches(cells, "%$")
        signs = [sign for sign in _CURRENCIES if pc.any(pc.match_substring(cells, sign)).as_py()]
        if percent.any() or len(signs) == 1:
            unit = "%" if percent.any() else signs[0]
            cells = pc.replace_substring_regex(cells, f"^([+-]?)[{unit}] ?| ?[{unit}]$", r"\1")
        fits = {mark: _matches(cells, _pattern(mark)) & ~absent for mark in ".,"}
        mark = mark or self._mark(place, cells, fits, absent)
        digits = pc.if_else(pa.array(fits[mark]), cells, None)
        for separator in " '’" + ("," if mark == "." else "."):
            digits = pc.replace_substring(digits, separator, "")
        digits = pc.replace_substring(digits, ",", ".").cast(pa.float64())
        values = digits.to_numpy(zero_copy_only=False) / np.where(percent, 100, 1)
        return Numerals(values[codes], (~fits[mark] & ~absent)[codes], mark)

    def _mark(
        self, place: int, cells: pa.Array, fits: dict[str, np.ndarray], absent: np.ndarray
    ) -> str:
        """The decimal mark of one column: from its cells, or else from the other columns."""
        points, commas = (int(fits[mark].sum()) for mark in ".,")
        if points != commas:
            return "." if points > commas else ","
        either = fits["."] & fits[","] & _matches(cells, "[.,]")
        if not either.any() or points < (~absent).sum() / 2:
            return "."
        example = cells[int(either.argmax())].as_py()
        if self.sheet.delimiter == "," and "." in example:
            return "."
        if len(self._marks_shown) == 1:
            return next(iter(self._marks_shown))
        name = self.sheet.names[place]
        # Where every cell has the point, the other reading differs by a mere factor of 1000.
        if "." in example and self.sheet.delimiter != ";" and either.sum() == points:
            self.sheet.notes.append(
                f"In {name!r}, the point in {example} was read as a decimal point. If it "
                f"separates thousands, use {option('decimal', ',')}."
            )
            return "."
        raise InputError(
            f"Column {name!r} has numbers such as {tidy(example)}, and nothing shows whether that "
            f"mark separates decimals or thousands. Name the decimal mark: "
            f"{option('decimal', '.')} or {option('decimal', ',')}."
        )

    @cached_property
    def _marks_shown(self) -> set[str]:
        """The decimal marks that some column of numbers cannot be read without."""
        shown = set()
        for sample in self._samples:
            cells = _cleaned(sample.drop_null())
            point, comma = (_matches(cells, _pattern(mark)) for mark in ".,")
            if (point | comma).sum() > len(cells) / 2:
                shown |= {
                    mark
                    for mark, only in ((".", point > comma), (",", comma > point))
                    if only.any()
                }
        return shown


def _cleaned(cells: pa.Array) -> pa.Array:
    if not pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "\u2212", "-")
    return pc.utf8_lower(pc.utf8_trim(cells, " \t\r\n\0\u200b\ufeff"))


def _matches(cells: pa.Array | pa.ChunkedArray, pattern: str) -> np.ndarray:
    return np.asarray(pc.fill_null(pc.match_substring_regex(cells, pattern), False))


def _among(cells: pa.Array, words: Sequence[str]) -> np.ndarray:
    return np.asarray(pc.is_in(cells, pa.array(words, pa.string())))


def is_float(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
