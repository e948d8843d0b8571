"""Which format a file has, and LIBSVM files."""

import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxbandit.core.text import marked_encoding
from jaxbandit.data.arff import read_arff
from jaxbandit.data.columns import as_column, dense
from jaxbandit.data.options import Options
from jaxbandit.data.sheet import Sheet
from jaxbandit.errors import InputError

_TOP = 1 << 16  # bytes that tell a text file's format
# How other formats start. Read as delimited text, some would give a table of nonsense.
_UNREAD = (
    rb"(?s:.{0,511})\0|\x1f\x9d|\xd0\xcf\x11\xe0|%PDF-|%%MatrixMarket",
    rb"(?i:\s*<(\?xml|!doctype html|html)\b)",
    rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*\[\s*[-\d"]',  # JSON
    rb"\s*\d+[ \t]+\S+[ \t]+[01][ \t]+\|user\b",  # Yahoo's R6
    # Vowpal Wabbit's
    rb"\s*(shared |-?\d+:[-\d.e]+(:[\d.e-]+)?( \S+)* ?|(-?[\d.]+ )+)\|\w* ([^|\n]*[a-zA-Z]\w*:"
    rb"-?[\d.]|[^|\n]*\n\s*(-?\d+:[-\d.e]+:[\d.e-]+ ?)?\|\w* )|\s*\d+:[-\d.e]+:[\d.e-]+ ?\|",
)
_ARFF = rb"(?i)(\s|%[^\r\n]*+)*+@relation\s"
# With the multi-label forms, so that they can be named: any number of labels, and a line of sizes.
_LIBSVM_LINE = re.compile(
    rb"(\d+:[^\s:,;]+|[+-]?[\d.](, |[\d.,eE+-])*+)([ \t]+(qid|\d+):[^\s:,;]+)*"
)
_SIZES = rb"\A\d+ \d+ \d+[ \r]*\n"
_MULTI_LABEL = _SIZES + rb"|(?m:^[ \t]*\d+(, ?\d|:))"


def refuse_unread(content: bytes, path: Path, encoding: str | None) -> None:
    text = content[:_TOP].decode(encoding or marked_encoding(content) or "latin-1", "ignore")
    top = text.encode("latin-1", "ignore")
    if ".vw" in path.suffixes or any(re.match(start, top) for start in _UNREAD):
        raise InputError(
            "Its format is none that can be read: delimited text, Parquet, xlsx, LIBSVM or ARFF, "
            "plain or inside gzip, bzip2, xz, zstd or zip. Unpack it, save it as one of those, or "
            "load it in Python and pass the DataFrame or the array."
        )


def _is_libsvm(top: bytes) -> bool:
    whole = top if len(top) < _TOP else top.rpartition(b" ")[0]  # its last pair may be cut
    whole = re.sub(_SIZES, b"", whole)
    lines = [x for line in whole.splitlines() if (x := line.partition(b"#")[0].strip())]
    return any(b":" in line for line in lines) and all(map(_LIBSVM_LINE.fullmatch, lines))


def read_known(
    content: bytes, wanted: Sequence[str], options: Options, notes: list[str]
) -> Sheet | None:
    """The table in UTF-8 text, if that is in one of the two formats."""
    top = content[:_TOP]
    if re.match(_ARFF, content):
        return read_arff(content.decode(), notes)
    return _read_libsvm(content, wanted, options, notes) if _is_libsvm(top) else None


def _read_libsvm(
    content: bytes, wanted: Sequence[str], options: Options, notes: list[str]
) -> Sheet:
    from sklearn.datasets import load_svmlight_file

    lines = io.BytesIO(re.sub(rb"\r\n?", b"\n", content))
    try:
        matrix, labels, queries = load_svmlight_file(lines, query_id=True)
    except (ValueError, OverflowError) as error:
        if re.search(_MULTI_LABEL, lines.getvalue()):
            raise InputError(
                "It is a multi-label LIBSVM file, which cannot be read. Load it, without any first "
                "line of sizes, by sklearn.datasets.load_svmlight_file(multilabel=True), and pass "
                "the features, with MultiLabelBinarizer's matrix of the labels as rewards."
            ) from None
        raise InputError(
            f"It looks like a LIBSVM file, but is no sound one ({error}). Each line needs one "
            "label, and then index:value pairs in rising order."
        ) from None
    columns = [labels, *dense("It", matrix, order="F").T]
    names = ["label", *(f"f{place}" for place in range(1, len(columns)))]
    if options.header == 0 or "1" in wanted:
        names = [str(place + 1) for place in range(len(columns))]
    if len(queries) == len(labels) and queries.any():
        names, columns = [*names, "qid"], [*columns, queries]
    notes.append("Read as LIBSVM: the label is first, and an absent feature is 0.")
    rows = np.arange(1, len(labels) + 1)
    return Sheet(names, list(map(as_column, columns)), rows, notes, plain=True, label=names[0])
