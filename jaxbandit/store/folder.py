"""A results folder: a manifest, immutable shards, and checkpoints of the jobs under way."""

import contextlib
import io
import os
import zipfile
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from jaxbandit.errors import InputError
from jaxbandit.results.grid import INTERVAL
from jaxbandit.store import shards
from jaxbandit.store.manifest import NAME, Manifest, check_grows
from jaxbandit.store.shards import Cells, DamagedShardError
from jaxbandit.store.writing import sweep_temporaries, write_whole

Folder = str | os.PathLike[str]
Arrays = dict[str, np.ndarray]


class Store:
    """Any number of processes may use one folder at once. None of them takes a lock."""

    def __init__(self, folder: Folder) -> None:
        self.folder = Path(folder).expanduser()
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file. Results need a folder.")
        self.damaged: set[Path] = set()  # the shards found unreadable so far

    @property
    def exists(self) -> bool:
        return (self.folder / NAME).exists()

    def manifest(self) -> Manifest:
        return Manifest.read(self.folder)

    def claim(self, manifest: Manifest) -> None:
        """Start the folder with `manifest`, or extend what it holds to that."""
        if not self.exists and write_whole(self.folder / NAME, manifest.to_bytes(), replace=False):
            return
        old = self.manifest()
        check_grows(old, manifest, self.folder)
        if (old.settings, old.experiment) != (manifest.settings, manifest.experiment):
            write_whole(self.folder / NAME, manifest.to_bytes())

    def add(self, cells: Cells, labels: Sequence[str], manifest: Manifest, arrays: Arrays) -> None:
        """Store the results of `cells`."""
        attributes = {"device": manifest.device, **manifest.software}
        arrays = {name: arrays[name] for name in _stored(manifest) if name in arrays}
        content = shards.encode(cells, labels, manifest.rounds, arrays, attributes)
        path = self.folder / "shards" / f"{cells.name}.nc"
        write_whole(path, content, replace=False)
        self._checkpoint(cells).unlink(missing_ok=True)

    def blocks(
        self, manifest: Manifest, names: Collection[str] = ()
    ) -> Iterator[tuple[tuple[np.ndarray, ...], Arrays]]:
        """For each sound shard: its place in the (setting, replication) grid, and its variables."""
        rows = {setting["id"]: row for row, setting in enumerate(manifest.settings)}
        for path in sorted((self.folder / "shards").glob("*.nc")):
            try:
                cells, arrays = shards.read(path, names)
            except DamagedShardError:
                self.damaged.add(path)
                continue
            settings = np.array([rows.get(setting, -1) for setting in cells.ids])
            replications = np.array(cells.replications)
            wanted = settings >= 0, replications < manifest.replications
            place = np.ix_(settings[wanted[0]], replications[wanted[1]])
            yield place, {name: array[np.ix_(*wanted)] for name, array in arrays.items()}

    def done(self, manifest: Manifest, *, verify: bool = False) -> np.ndarray:
        """(setting, replication) booleans. Finds a cut shard; with `verify`, any damaged one."""
        done = np.zeros((len(manifest.settings), manifest.replications), bool)
        names = _stored(manifest) if verify else []
        for place, _ in self.blocks(manifest, names):
            done[place] = True
        return done

    def set_damaged_aside(self) -> list[Path]:
        """Rename the unreadable shards, so that their runs are computed again."""
        moved = []
        for path in sorted(self.damaged):
            with contextlib.suppress(FileNotFoundError):
                moved.append(path.replace(path.with_suffix(".damaged")))
        self.damaged.clear()
        return moved

    def save_checkpoint(self, cells: Cells, arrays: Arrays) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **arrays)
        write_whole(self._checkpoint(cells), buffer.getvalue())

    def load_checkpoint(self, cells: Cells) -> Arrays | None:
        """The job's checkpoint, unless there is none or it is damaged."""
        try:
            with self._checkpoint(cells).open("rb") as file, np.load(file) as archive:
                return dict(archive)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def checkpoints(self) -> list[Path]:
        return list((self.folder / "checkpoints").glob("*.npz"))

    def tidy(self) -> None:
        """Once every run is stored, remove what only an unfinished one needs."""
        for path in self.checkpoints():
            path.unlink(missing_ok=True)
        for name in (".", "shards", "checkpoints"):
            sweep_temporaries(self.folder / name)

    def _checkpoint(self, cells: Cells) -> Path:
        return self.folder / "checkpoints" / f"{cells.name}.npz"


def _stored(manifest: Manifest) -> list[str]:
    return [*manifest.variables, *INTERVAL]
