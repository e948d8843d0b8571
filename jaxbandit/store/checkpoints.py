"""Checkpoints: the state of the jobs under way, so that an interrupted one goes on."""

import hashlib
import re
from pathlib import Path

import numpy as np

from jaxbandit.store.shards import Cells
from jaxbandit.store.writing import write_whole

Arrays = dict[str, np.ndarray]
_NAME = re.compile(r"r\d{6,}-[0-9a-f]{16}\.npz")


class Checkpoints:
    """A folder's checkpoints. A `maker` says all that a saved state is valid for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def paths(self) -> list[Path]:
        return [path for path in self.folder.glob("*.npz") if _NAME.fullmatch(path.name)]

    def save(self, cells: Cells, maker: str, arrays: Arrays) -> None:
        arrays = arrays | {"digest": _digest(cells, maker, arrays)}
        write_whole(self._path(cells), lambda file: np.savez(file, allow_pickle=False, **arrays))

    def load(self, cells: Cells, maker: str) -> Arrays | None:
        """The job's checkpoint, unless there is none, or it is damaged or another `maker`'s."""
        try:
            with self._path(cells).open("rb") as file, np.load(file) as archive:
                arrays = dict(archive)
            stored = arrays.pop("digest")
        except Exception:  # a flipped bit makes zipfile and NumPy raise a dozen kinds of error
            return None
        return arrays if stored == _digest(cells, maker, arrays) else None

    def remove(self, cells: Cells) -> None:
        self._path(cells).unlink(missing_ok=True)

    def _path(self, cells: Cells) -> Path:
        text = f"{','.join(cells.ids)};{','.join(map(str, cells.replications))}"
        digest = hashlib.sha256(text.encode()).hexdigest()[:16]
        return self.folder / f"r{cells.replications[0]:06d}-{digest}.npz"


def _digest(cells: Cells, maker: str, arrays: Arrays) -> np.ndarray:
    digest = hashlib.sha256(f"{maker};{','.join(cells.marks)}".encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.dtype}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).data)  # in place, as a state can fill the memory
    return np.array(digest.hexdigest())
