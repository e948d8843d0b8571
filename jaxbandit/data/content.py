"""A file's bytes: unpacked, and if they are text, as UTF-8."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow as pa

from jaxbandit.core import limits
from jaxbandit.core.machine import host_memory
from jaxbandit.core.text import marked_encoding
from jaxbandit.data.options import option
from jaxbandit.errors import InputError, size_text

ZIP = b"PK\x03\x04"


def unpacked(path: Path) -> bytes:
    """The content of `path`. Its first bytes say how it is packed, whatever its name says."""
    try:
        check_size("The file", path.stat().st_size)
        with path.open("rb") as file:
            # A pipe or a device has no size, and may have no end.
            content = file.read() if path.is_file() else file.read(limits.STREAM_BYTES + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot read it: {reason}. Check the path.") from None
    if not path.is_file() and len(content) > limits.STREAM_BYTES:
        most = size_text(limits.STREAM_BYTES)
        raise InputError(f"It is a stream of over {most}, which is the limit. Save it as a file.")
    try:
        opener = _opener(content)
        if opener is None:
            return content
        _check_unpacked(len(content), opener)
        with opener() as stream:
            return stream.read()
    except (
        OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile
    ) as error:  # fmt: skip
        if isinstance(error, InputError):
            raise
        raise InputError(f"It cannot be unpacked ({error}). Save or copy it again.") from None


def check_size(subject: str, size: int) -> None:
    """Refuse a table of `size` bytes that cannot be read, as that takes at least two copies."""
    if size > host_memory() // 2:
        raise InputError(
            f"{subject} has {size_text(size)}, and the limit is half of the memory, "
            f"{size_text(host_memory() // 2)}. Use fewer rows or columns."
        )


def _opener(content: bytes) -> Callable[[], Any] | None:
    """What opens the unpacked content as a stream; None if it is not packed."""
    if content.startswith(b"\x1f\x8b"):
        return lambda: gzip.open(io.BytesIO(content))
    if re.match(rb"BZh\d1AY", content):
        return lambda: bz2.open(io.BytesIO(content))
    if content.startswith(b"\xfd7zXZ"):
        return lambda: lzma.open(io.BytesIO(content))
    if content.startswith(b"\x28\xb5\x2f\xfd"):
        return lambda: pa.input_stream(pa.py_buffer(content), compression="zstd")
    if not content.startswith(ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    _check_ratio(len(content), sum(member.file_size for member in archive.infolist()))
    names = archive.namelist()
    if "[Content_Types].xml" in names:
        return None  # a workbook
    files = [name for name in names if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
    if files and all(name.endswith(".npy") for name in files):
        return lambda: archive.open(files[0])  # whose first bytes name the format
    if len(files) != 1:
        raise InputError(
            f"It is an archive of {len(files)} files. Unpack it, or save the table as CSV."
        )
    return lambda: archive.open(files[0])


def _check_unpacked(packed: int, opener: Callable[[], Any]) -> None:
    """Unpack once without keeping anything, so that a file which is too large fills no memory."""
    size = 0
    with opener() as stream:
        while piece := stream.read(1 << 22):
            size += len(piece)
            _check_ratio(packed, size)


def _check_ratio(packed: int, size: int) -> None:
    most = max(limits.UNPACKED_BYTES, limits.UNPACKED_RATIO * packed)
    if size > most:
        raise InputError(
            f"It unpacks to over {size_text(most)}, which is the limit for a packed file of "
            f"{size_text(packed)}. If that size is right, unpack it yourself first."
        )
    check_size("Unpacked so far, it", size)


def as_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """`content` in UTF-8 with no byte-order mark."""
    chosen = encoding or marked_encoding(content)
    if chosen is None and content.isascii():
        return content
    try:
        return content.decode(chosen or "utf-8").removeprefix("\ufeff").encode()
    except UnicodeError as error:
        start = getattr(error, "start", 0)
    if chosen is None and _looks_western(content):
        notes.append(
            "It is not UTF-8, and was read as Windows-1252; the option encoding overrides."
        )
        return content.decode("cp1252").encode()
    line = content.count(b"\n", 0, start) + 1
    raise InputError(
        f"Line {line:,} is not {chosen or 'UTF-8'} text. Save the whole file as UTF-8, or name its "
        f"encoding, as in {option('encoding', 'cp1251')}."
    )


def _looks_western(content: bytes) -> bool:
    """Western words have an accent here and there. Other scripts have runs of high bytes."""
    undefined_or_run = rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}"
    partly_utf8 = rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80"
    return not re.search(undefined_or_run + b"|" + partly_utf8, content)
