"""Text: decoding a file as editors save it, and lining up a table."""

import codecs
import re
from collections.abc import Sequence

from jaxbandit.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it must be tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes show: by a byte-order mark, or by UTF-16's zeros."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:200:2], start[1:200:2]
    if odd and odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    if even and even.count(0) > len(even) / 2:
        return "utf-16-be"
    return None


def decode(content: bytes) -> str:
    """`content` as text: UTF-8, unless it is marked as something else."""
    try:
        return content.decode(marked_encoding(content) or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} is not {error.encoding} text. Save the file as UTF-8."
        ) from None


def aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """A line for each row. `sides` has "<" or ">" for each column, to set it left or right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def line(row: Sequence[str]) -> str:
        cells = zip(row, sides, widths, strict=True)
        return "  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip()

    return [line(row) for row in rows]


def without_addresses(value: object) -> str:
    """The `repr` of `value`, without the memory addresses that differ between processes."""
    return re.sub(r" at 0x[0-9a-f]+", "", repr(value))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
