"""Writing a file so that a reader sees all of it or none of it."""

import contextlib
import errno
import os
import re
import time
import uuid
from pathlib import Path

from jaxbandit.errors import StoreError

_TEMPORARY = ".tmp-"
_OURS = re.compile(r"\.tmp-[0-9a-f]{32}")


class ReadOnlyError(StoreError):
    """The folder may not be written to."""


def write_whole(path: Path, content: bytes, *, replace: bool = True) -> bool:
    """Write under a temporary name, then rename. False if `path` exists and is not to `replace`."""
    temporary = path.with_name(f"{_TEMPORARY}{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if not replace:
            try:
                os.link(temporary, path)  # fails, atomically, if another process was first
                return True
            except OSError:  # or if the file system has no hard links
                if path.exists():
                    return False
        temporary.replace(path)
        return True
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some disk space" if full else "Choose a folder that you can write to"
        denied = error.errno in (errno.EACCES, errno.EPERM, errno.EROFS)
        raise (ReadOnlyError if denied else StoreError)(
            f"Cannot write {path}: {error.strerror or error}. {remedy}, and run the same command "
            "again. What was stored before is unharmed."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def sweep_temporaries(folder: Path) -> None:
    """Remove what killed processes left. A recent file may be another process's, and stays."""
    for path in folder.glob(f"{_TEMPORARY}*"):
        with contextlib.suppress(OSError):
            if _OURS.fullmatch(path.name) and time.time() - path.stat().st_mtime > 3600:
                path.unlink()
