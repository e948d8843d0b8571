"""A results folder: a manifest, immutable shards, and checkpoints of the jobs under way."""

import contextlib
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxbandit.errors import InputError
from jaxbandit.store import shards
from jaxbandit.store.checkpoints import Arrays, Checkpoints
from jaxbandit.store.code_hashes import reconcile, version
from jaxbandit.store.manifest import INTERVAL, NAME, Manifest
from jaxbandit.store.outputs import Outputs
from jaxbandit.store.requests import grown
from jaxbandit.store.shards import Cells, DamagedShardError
from jaxbandit.store.writing import ReadOnlyError, alone_in, sweep_temporaries, write_whole

Folder = str | os.PathLike[str]
Place = tuple[np.ndarray, ...]  # an index into (setting, replication)
# Raises unless today's code gives the stored runs of these rows of the manifest.
Proof = Callable[[Manifest, list[int]], None]


class Store:
    """Any number of processes may use one folder at once. They take turns only for the manifest.

    Attributes:
        damaged: the shards found unreadable so far.
        doubts: the warnings in the shards read so far, by their setting's id.
        only: if set, shards are read only if they may hold one of these replications.
    """

    def __init__(self, folder: Folder) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(
                f"A results folder must be a path; got {type(folder).__name__}. For results in "
                "memory, call their own methods, such as plot() and to_latex()."
            )
        self.folder = Path(folder).expanduser()
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file. Results need a folder.")
        self.checkpoints = Checkpoints(self.folder / "checkpoints")
        self.damaged: set[Path] = set()
        self.doubts: dict[str, set[str]] = {}
        self.only: np.ndarray | None = None
        self._index: dict[Path, Cells | None] = {}  # a shard never changes, so it is scanned once

    @property
    def exists(self) -> bool:
        return os.path.lexists(self.folder / NAME)

    def manifest(self) -> Manifest:
        return Manifest.read(self.folder)

    def admit(self, manifest: Manifest, prove: Proof) -> tuple[Manifest, Manifest | None]:
        """`manifest` with the folder's marks added, and the folder's own. Nothing is written."""
        old, marks = self.manifest() if self.exists else None, dict[str, list[str]]()
        if old is not None:
            manifest = grown(old, manifest, self.folder)
            marks = {entry["id"]: entry["marks"] for entry in old.settings}
        else:  # the manifest may have been lost
            for cells, _ in self._read(()):
                marks |= {id_: [mark] for id_, mark in zip(cells.ids, cells.marks, strict=True)}
        merged, doubtful = reconcile(marks, manifest, self.folder)
        if doubtful:
            prove(merged, doubtful)
        return merged, old

    def claim(self, manifest: Manifest, prove: Proof) -> Manifest:
        """Start the folder with `manifest`, or extend what it holds to that."""
        merged, old = self.admit(manifest, prove)
        needed = True
        if old is not None:
            if (old.settings, old.experiment) == (merged.settings, merged.experiment):
                return merged
            # New marks need not be written, so a finished folder may be read-only, or of format 1.
            needed = old.experiment != merged.experiment or len(old.settings) < len(merged.settings)
            needed = needed or not self.done(merged).all()
            if not needed and old.format_version == 1:
                return merged
        with contextlib.suppress(*(() if needed else (ReadOnlyError,))):
            if old is not None:
                Outputs(self.folder).adopt()
            if not self._replaced(old, merged):
                return self.claim(manifest, prove)
        return merged

    def _replaced(self, old: Manifest | None, new: Manifest) -> bool:
        """Write `new`, unless another process has changed the manifest since it was `old`."""
        content, expected = new.to_bytes(), old and old.to_bytes()
        with alone_in(self.folder):
            unchanged = (self.manifest().to_bytes() if self.exists else None) == expected
            if unchanged:
                write_whole(self.folder / NAME, content)
        return unchanged

    def add(
        self,
        cells: Cells,
        labels: Sequence[str],
        manifest: Manifest,
        arrays: Mapping[str, np.ndarray],
    ) -> None:
        """Store the results of `cells`."""
        wanted = {name: arrays[name] for name in (*manifest.variables, *INTERVAL) if name in arrays}
        name, content = shards.encode(cells, labels, manifest, wanted)
        write_whole(self.folder / "shards" / name, content)
        self._index.pop(self.folder / "shards" / name, None)
        self.checkpoints.remove(cells)

    def blocks(
        self, manifest: Manifest, names: Collection[str] = ()
    ) -> Iterator[tuple[Place, Arrays]]:
        """For each sound shard: the place of its runs, and their variables in `names`.

        Runs that the manifest does not list, or that other code has made, are left out.
        """
        rows = {
            (entry["id"], version(mark)): row
            for row, entry in enumerate(manifest.settings)
            for mark in entry["marks"] or [""]  # merging can leave a setting with none
        }
        for cells, arrays in self._read(names):
            keys = zip(cells.ids, cells.marks, strict=True)
            settings = np.array([rows.get((id_, version(mark)), -1) for id_, mark in keys])
            for id_, doubts in zip(cells.ids, cells.doubts, strict=False):
                self.doubts.setdefault(id_, set()).update(doubts)
            numbers = cells.replications
            wanted = settings >= 0, (numbers >= 0) & (numbers < manifest.replications)
            place = np.ix_(settings[wanted[0]], numbers[wanted[1]])
            yield place, {name: array[np.ix_(*wanted)] for name, array in arrays.items()}

    def done(self, manifest: Manifest) -> np.ndarray:
        """Which runs are stored: (setting, replication) booleans."""
        done = np.zeros((len(manifest.settings), manifest.replications), bool)
        for place, _ in self.blocks(manifest):
            done[place] = True
        return done

    def runs(self, manifest: Manifest, wanted: np.ndarray) -> dict[tuple[int, int], Arrays]:
        """The metrics of the stored runs among `wanted` (setting, replication), by their place."""
        found = {}
        for (rows, columns), arrays in self.blocks(manifest, manifest.variables):
            for i, j in np.argwhere(wanted[rows, columns]):
                key = int(rows[i, 0]), int(columns[0, j])
                found[key] = {name: array[i, j].copy() for name, array in arrays.items()}
        return found

    def could_be_complete(self, manifest: Manifest) -> bool:
        """False if the shards are too small to hold every run. None of them is read."""
        least = manifest.runs * len(manifest.rounds) * 4
        return sum(path.stat().st_size for path in self._paths()) >= least

    def set_damaged_aside(self) -> list[Path]:
        """Rename the unreadable shards, so that their runs are computed again."""
        moved = []
        for path in sorted(self.damaged):
            with contextlib.suppress(FileNotFoundError):
                moved.append(path.replace(path.with_suffix(".damaged")))
            del self._index[path]
        self.damaged.clear()
        return moved

    def tidy(self) -> None:
        """Once every run is stored, remove what only an unfinished one needs."""
        for path in self.checkpoints.paths():
            with contextlib.suppress(OSError):
                path.unlink()
        for name in (".", "shards", "checkpoints"):
            sweep_temporaries(self.folder / name)

    def _paths(self) -> list[Path]:
        """Files with other names come first, so that a shard's own copy of a run wins."""
        found = (path for path in (self.folder / "shards").glob("*.nc") if path.is_file())
        return sorted(found, key=lambda path: (shards.is_ours(path), path))

    def _read(self, names: Collection[str]) -> Iterator[tuple[Cells, Arrays]]:
        for path in self._paths():
            if self.only is not None and not shards.may_hold(path, self.only):
                continue
            arrays: Arrays = {}
            if path not in self._index or (names and self._index[path]):
                try:
                    self._index[path], arrays = shards.read(path, names)
                except (DamagedShardError, PermissionError) as error:
                    # Format 1 let a shard be renamed, so a file of another name is tried too.
                    if shards.is_ours(path):
                        if isinstance(error, PermissionError):
                            raise
                        self.damaged.add(path)
                    self._index[path] = None
            if cells := self._index[path]:
                yield cells, arrays
