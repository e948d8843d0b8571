"""Telling a user's own source files from those of Python, of a library, or of this package."""

import os
import sysconfig
from pathlib import Path

_LIBRARIES = (f"{sysconfig.get_path('stdlib')}{os.sep}", f"{Path(__file__).parents[1]}{os.sep}")


def is_users(filename: str) -> bool:
    """Whether a traceback's or a module's file is the user's. A notebook's cell is."""
    installed = {"site-packages", "dist-packages"} & set(Path(filename).parts)
    # Compiled extensions, such as NumPy's, report frames in the files that they were made from.
    return not (installed or filename.startswith((*_LIBRARIES, "<frozen")) or ".pyx" in filename)
