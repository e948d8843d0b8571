"""Writing a file so that a reader sees all of it or none, and taking turns to change one."""

import contextlib
import errno
import os
import re
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from jaxbandit.errors import StoreError

_TEMPORARY = ".tmp-"
_LOCK, _LOCK_SECONDS = ".jaxbandit-lock", 30
_OURS = re.compile(r"\.tmp-[0-9a-f]{32}")


class ReadOnlyError(StoreError):
    """The folder may not be written to."""


def write_whole(path: Path, content: bytes | Callable[[BinaryIO], None]) -> None:
    """Write under a temporary name, then rename. A function writes what is too large to copy."""
    temporary = path.with_name(f"{_TEMPORARY}{uuid.uuid4().hex}")
    try:
        with _writing(path):
            with temporary.open("wb") as file:
                content(file) if callable(content) else file.write(content)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def alone_in(folder: Path) -> Iterator[None]:
    """Keep other processes out of this block, for a moment.

    The lock is a directory, since many cluster file systems lack `flock`. One that stays unchanged
    for long was left by a killed process.
    """
    lock, seen, since = folder / _LOCK, None, 0.0
    with _writing(lock):
        while True:
            with contextlib.suppress(FileExistsError):
                lock.mkdir()
                break
            with contextlib.suppress(FileNotFoundError):
                if seen != (seen := lock.stat().st_mtime_ns):
                    since = time.monotonic()
                elif time.monotonic() - since > _LOCK_SECONDS:
                    lock.rmdir()
            time.sleep(0.02)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            lock.rmdir()


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some disk space" if full else "Choose a folder that you can write to"
        denied = error.errno in (errno.EACCES, errno.EPERM, errno.EROFS)
        raise (ReadOnlyError if denied else StoreError)(
            f"Cannot write {path}: {error.strerror or error}. {remedy}, and run the same command "
            "again. What was stored before is unharmed."
        ) from None


def sweep_temporaries(folder: Path) -> None:
    """Remove what killed processes left. A recent file may be another process's, and stays."""
    for path in folder.glob(f"{_TEMPORARY}*"):
        with contextlib.suppress(OSError):
            if _OURS.fullmatch(path.name) and time.time() - path.stat().st_mtime > 3600:
                path.unlink()
