"""Writing tables and figures into a folder without overwriting a file of the user's."""

import contextlib
import hashlib
import itertools
import os
import re
import time
import warnings
from pathlib import Path

from jaxbandit.errors import JaxbanditError
from jaxbandit.store.manifest import Manifest
from jaxbandit.store.shards import digest_of
from jaxbandit.store.writing import write_whole

RECEIPTS = ".jaxbandit"
_OF_FORMAT_1 = re.compile(
    r"(summary|best)\.csv|experiment\.toml|(regret|reward|alpha|sweep|heatmap(-\d+)?)\.(png|pdf|svg)"
)
_OF_A_DIAGNOSIS = re.compile(r"diagnosis\.csv|(bounds|diagnostics|round)\.png")
_RECEIPT = re.compile(r"(.+)\.[0-9a-f]{32}")


class Outputs:
    """Each file gets a receipt: an empty file in `RECEIPTS`, named after it and its SHA-256.

    A file is replaced only if it has one, so not once the user has edited it. One receipt for each
    version needs no lock, where one list of them would.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def write(self, name: str, content: bytes) -> Path:
        """Write the file, under another name if the user has one of this name. Returns its path."""
        self.adopt()
        wanted = self.folder / name
        others = (f"{wanted.stem}-jaxbandit{n if n > 1 else ''}" for n in itertools.count(1))
        paths = itertools.chain([wanted], map(wanted.with_stem, others))
        path = next(x for x in paths if not os.path.lexists(x) or self._is_ours(x))
        receipt = self._receipt(path.name, digest_of(content))
        write_whole(receipt, b"")
        write_whole(path, content)
        self._prune(path.name)
        if path != wanted:
            warnings.warn(
                f"jaxbandit did not write {wanted}, or it has been edited. It is left as it is, "
                f"and the new one is {path.name}.",
                stacklevel=3,
            )
        return path

    def adopt(self) -> None:
        """Format 1 wrote no receipts. Its files get one, and a copy in case they were edited."""
        if os.path.lexists(self.folder / RECEIPTS):
            return
        try:
            names = _OF_FORMAT_1 if Manifest.read(self.folder).format_version == 1 else None
        except JaxbanditError:  # a diagnosis has no manifest
            names = _OF_A_DIAGNOSIS if self._has_diagnosis() else None
        for path in sorted(self.folder.glob("*.*")):
            if names and names.fullmatch(path.name) and path.is_file():
                write_whole(self.folder / "format-1" / path.name, content := path.read_bytes())
                write_whole(self._receipt(path.name, digest_of(content)), b"")

    def _has_diagnosis(self) -> bool:
        table = self.folder / "diagnosis.csv"
        return table.is_file() and table.read_bytes().startswith(b"setting,quantity,estimate,se,")

    def _is_ours(self, path: Path) -> bool:
        if path.is_symlink() or not (path.is_file() and os.access(path, os.R_OK)):
            return False
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()[:32]
        return self._receipt(path.name, digest).exists()

    def _receipt(self, name: str, digest: str) -> Path:
        return self.folder / RECEIPTS / f"{name}.{digest}"

    def _prune(self, name: str) -> None:
        """Remove old receipts. A recent one may be for what another process is about to write."""
        for receipt in (self.folder / RECEIPTS).iterdir():
            with contextlib.suppress(OSError):
                match = _RECEIPT.fullmatch(receipt.name)
                if match and match[1] == name and time.time() - receipt.stat().st_mtime > 3600:
                    receipt.unlink()
