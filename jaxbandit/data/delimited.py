"""Delimited text. Python's csv module looks at the top, and Arrow reads every cell as text."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from jaxbandit.core.text import counted
from jaxbandit.data.header import TOP, find_header, names_of, title_notes
from jaxbandit.data.numerals import is_float
from jaxbandit.data.options import Options, option
from jaxbandit.data.sheet import Sheet
from jaxbandit.data.words import places_of, tidy
from jaxbandit.errors import InputError

# A tie goes to the earlier one: commas turn up inside cells far more often than the others.
_DELIMITERS = "\t;|,"


def read_delimited(
    content: bytes, wanted: Sequence[str], options: Options, notes: list[str]
) -> Sheet:
    """The table in UTF-8 text. `wanted` are names that its header should have."""
    delimiter = options.delimiter or _delimiter(content, wanted)
    if delimiter == " ":
        content = _single_spaced(content)
    top, start = _top(content, delimiter)
    spaced = _top(content, delimiter, skipinitialspace=True)[0]
    if [[x.lstrip(" ") for x in row] for row in top] != [
        [x.lstrip(" ") for x in r] for r in spaced
    ]:
        content = _without_spaces(content, delimiter)  # Arrow sees no quote after a space
        top, start = _top(content, delimiter)
    header = find_header(top, wanted, options.header)
    body = [row for row in top[header:] if any(cell.strip() for cell in row)]
    body = [row for row in body if not _is_comment(delimiter.join(row))] or body
    if not body:
        raise InputError("It has a header, but no rows of data. Check that it was saved whole.")
    width = Counter(map(len, body)).most_common(1)[0][0]
    rest = memoryview(content)[start[header] :]
    # R separates by spaces or quotes its row names. Elsewhere, a short header may lack any name.
    like_r = delimiter in " \t" or rest[:1] == b'"'
    names = _fitted(names_of(top, header, 0 if header else width), body, width, like_r, notes)
    columns, rows = _cells(rest, delimiter, len(names), header, notes)
    if b'"' in content:
        _check_quotes(content, columns, rows, notes)
    return Sheet(names, columns, rows, notes + title_notes(top, header), delimiter)


def _delimiter(content: bytes, wanted: Sequence[str]) -> str:
    best = max(_DELIMITERS, key=lambda x: _regularity(content, x))
    regularity, spaced = _regularity(content, best), _single_spaced(content[: 1 << 20])
    even = max(_regularity(x, " ") for x in (spaced, spaced.partition(b"\n")[2]))  # without header
    # Cells can hold spaces too. So only numbers show that spaces separate, where nothing else does.
    if regularity > (0.9 if best == "\t" else 0) or even <= 0.9:
        return best
    if any(
        places_of(name, row)
        for row in _top(content, best)[0][:1]
        for name in wanted
        if not name.isdigit()
    ):
        return best
    cells = [cell for row in _top(spaced, " ")[0] for cell in row]
    return " " if sum(map(is_float, cells)) > len(cells) / 5 else best


def _single_spaced(content: bytes) -> bytes:
    """`content` with one space for each run of spaces and tabs, and none at a line's ends."""
    return re.sub(rb"(?<![^\r\n]) | (?![^\r\n])", b"", re.sub(rb"[ \t]{2,}|\t", b" ", content))


def _top(content: bytes, delimiter: str, **dialect: Any) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the byte at which each starts."""
    position, rows, starts = 0, [], [0]

    def lines() -> Any:
        nonlocal position
        for line in io.TextIOWrapper(io.BytesIO(content), "utf-8", newline=""):
            position += len(line.encode())
            yield line

    try:
        for row in itertools.islice(csv.reader(lines(), delimiter=delimiter, **dialect), TOP):
            rows.append(row)
            starts.append(position)
    except csv.Error:  # a cell without end; what is wrong with it is found when all is read
        pass
    return rows, starts


def _regularity(content: bytes, delimiter: str) -> float:
    """The share of rows that `delimiter` cuts into one and the same number of cells."""
    top = _top(content, delimiter, skipinitialspace=True)[0]
    top = [row for row in top if not _is_comment(delimiter.join(row))] or top
    widths = [len(row) for row in top if any(cell.strip() for cell in row)]
    common = Counter(width for width in widths if width > 1).most_common(1)
    return common[0][1] / len(widths) if common else -1 if delimiter != "," else 0


def _is_comment(line: str) -> bool:
    return line == "#" or line.startswith("# ")


def _without_spaces(content: bytes, delimiter: str) -> bytes:
    source, out = io.StringIO(content.decode(), newline=""), io.StringIO()
    try:
        rows = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
        csv.writer(out, delimiter=delimiter).writerows(rows)
    except csv.Error as error:
        raise InputError(f"It is not valid CSV ({error}). Look for an unclosed quote.") from None
    return out.getvalue().encode()


def _fitted(
    names: list[str], body: list[list[str]], width: int, like_r: bool, notes: list[str]
) -> list[str]:
    """The header, made as wide as the data where the reason for a difference is plain."""
    if len(names) == width + 1 and names[0] in ("#", "%", "//"):
        return names[1:]  # NumPy's savetxt writes the header as a comment
    rows = [row for row in body if len(row) == width]
    if not any(names[width:]) and not any(x.strip() for row in rows for x in row[len(names) :]):
        return (names + [""] * width)[:width]
    firsts = [row[0].strip() for row in rows]
    if width == len(names) + 1 and firsts == [str(n + 1) for n in range(len(rows))]:
        return ["", *names]  # R's write.table leaves out the cell above its row numbers
    fractions = any("." in x and is_float(x) for x in firsts)
    if width == len(names) + 1 and like_r and len(set(firsts)) == len(rows) and not fractions:
        notes.append("The header is one cell short, so the first column was taken for row names.")
        return ["", *names]
    return names


def _cells(
    body: memoryview, delimiter: str, width: int, header: int, notes: list[str]
) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    """`width` columns of text, and the number of each row."""
    skipped, ragged = [], []

    def irregular(row: Any) -> str:
        comment = _is_comment(row.text)
        if comment or re.fullmatch(rf"[\s\x1a{re.escape(delimiter)}]*|```", row.text):
            notes.extend(["Skipped comments, which start with #."] * comment)
            skipped.append(row.number - 1)
            return "skip"
        ragged.append(row)
        return "error"

    keys = [str(place) for place in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            # Only a single thread knows the number of the row that it is in.
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=16 << 20),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=irregular,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(keys, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid as error:
        if not ragged:
            raise InputError(f"It is not valid CSV ({error}). Look for an open quote.") from None
        row = ragged[0]
        raise InputError(
            f"Row {header + row.number:,} has {counted(row.actual_columns, 'cell')}, and the "
            f"header has {width}: {tidy(row.text)[:60]!r}. Correct or delete the row; a cell with "
            f"{delimiter!r} in it needs quotes. If the separator is another, name it, as in "
            f"{option('delimiter', ';')}; the option header gives the row of column names."
        ) from None
    return table.columns, np.delete(np.arange(len(table) + len(skipped)), skipped) + header + 1


def _check_quotes(
    content: bytes, columns: list[pa.ChunkedArray], rows: np.ndarray, notes: list[str]
) -> None:
    """A stray quote swallows the rows after it, and what is left can still be a regular table."""
    if not len(rows):
        return
    if "\n" in (columns[-1][-1].as_py() or "") and content.count(b'"') % 2:
        raise InputError(
            f"Row {rows[-1]:,} opens a quote that is never closed. Remove or close it."
        )
    if (extra := content.count(b"\n") - rows[-1]) > 0:
        notes.append(f"Read {counted(extra, 'line break')} between quotes as part of a cell.")
