"""Which format a file has, LIBSVM files, and the names of the formats that are not read."""

import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxbandit.errors import InputError
from jaxbandit.tables.arff import read_arff
from jaxbandit.tables.columns import as_column, dense
from jaxbandit.tables.options import Options
from jaxbandit.tables.sheet import Sheet

_TOP = 1 << 16  # bytes that tell a text file's format
_CONVERT = "Save the table as CSV or Parquet, or load it in Python and pass the DataFrame."
_UNPACK = "Unpack it first."
# How each format starts, and what to do about it.
_UNREAD = {
    "a .Z file, packed by Unix compress": (rb"\x1f\x9d", "Unpack it with `gzip -d`."),
    "a 7z archive": (rb"7z\xbc\xaf", _UNPACK),
    "a RAR archive": (rb"Rar!\x1a", _UNPACK),
    "a tar archive": (rb"(?s:.{257})ustar[\0 ]", _UNPACK),
    "an old or a locked Excel file": (rb"\xd0\xcf\x11\xe0", "Save it as plain xlsx, or as CSV."),
    "an HDF5 or netCDF file": (rb"\x89HDF|CDF[\x01\x02\x05]", _CONVERT),
    "a NumPy file": (rb"\x93NUMPY", "Load it with numpy.load, and pass the array."),
    "a pickle": (rb"\x80[\x02-\x05]", _CONVERT),
    "a MATLAB file": (rb"MATLAB \d", _CONVERT),
    "an R data file": (rb"RD[XA][23]\n|X\n\0\0\0", _CONVERT),
    "an SQLite database": (rb"SQLite format 3\0", _CONVERT),
    "a Feather or Arrow file": (rb"ARROW1\0|FEA1\0", _CONVERT),
    "an Avro file": (rb"Obj\x01", _CONVERT),
    "an SPSS file": (rb"\$FL[23]@", _CONVERT),
    "a Stata file": (rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0", _CONVERT),
    "a SAS file": (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", _CONVERT),
    "a PDF": (rb"%PDF-", _CONVERT),
    "a Matrix Market file": (rb"%%MatrixMarket", "Load it with scipy.io.mmread, and pass that."),
    "an HTML or XML file": (rb"(?i:\s*<(\?xml|!doctype html|html)\b)", _CONVERT),
    "a JSON file": (rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*\[\s*[-\d"]', _CONVERT),
    "a click log in Yahoo's R6 format": (
        rb"\s*\d+[ \t]+\S+[ \t]+[01][ \t]+\|user\b",
        "Write it as CSV with a row for each candidate, and give event, arm and reward.",
    ),
    "in Vowpal Wabbit's format": (
        rb"\s*(shared |-?\d+:[-\d.e]+(:[\d.e-]+)?( \S+)* ?|(-?[\d.]+ )+)\|\w* ([^|\n]*[a-zA-Z]\w*:"
        rb"-?[\d.]|[^|\n]*\n\s*(-?\d+:[-\d.e]+:[\d.e-]+ ?)?\|\w* )|\s*\d+:[-\d.e]+:[\d.e-]+ ?\|",
        "Write it as CSV, with columns for the arm, the cost, the propensity and each feature.",
    ),
}
_ARFF = rb"(?i)(\s|%[^\r\n]*+)*+@relation\s"
# With the multi-label forms, so that they can be named: any number of labels, and a line of sizes.
_LIBSVM_LINE = re.compile(
    rb"(\d+:[^\s:,;]+|[+-]?[\d.](, |[\d.,eE+-])*+)([ \t]+(qid|\d+):[^\s:,;]+)*"
)
_SIZES = rb"\A\d+ \d+ \d+[ \r]*\n"
_MULTI_LABEL = _SIZES + rb"|(?m:^[ \t]*\d+(, ?\d|:))"


def refuse_unread(content: bytes, path: Path) -> None:
    top = content[:_TOP].removeprefix(b"\xef\xbb\xbf")
    for name, (start, remedy) in _UNREAD.items():
        if re.match(start, top) or (".vw" in path.suffixes and "Vowpal" in name):
            raise InputError(f"It is {name}, which cannot be read. {remedy}")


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
