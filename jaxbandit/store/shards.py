"""One shard: a netCDF-4 file with the results of some settings on some replications."""

import hashlib
import io
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import h5netcdf
import h5py
import numpy as np

from jaxbandit.store.manifest import FORMAT_VERSION

AXES = ("setting", "replication", "round")


class Cells(NamedTuple):
    """The runs in a shard: each of the settings on each of the replications."""

    ids: Sequence[str]
    replications: Sequence[int]

    @property
    def name(self) -> str:
        """Depends on the cells alone, so that work done twice lands in one file."""
        text = f"{','.join(self.ids)};{','.join(map(str, self.replications))}"
        return f"r{self.replications[0]:06d}-{hashlib.sha256(text.encode()).hexdigest()[:16]}"


class DamagedShardError(Exception):
    """The file is cut short or fails its checksums."""


def encode(
    cells: Cells,
    labels: Sequence[str],
    rounds: Sequence[int],
    arrays: dict[str, np.ndarray],
    attributes: dict[str, str],
) -> bytes:
    """The file's bytes. Built in memory, as HDF5 does not recover from a full disk."""
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update({"format_version": FORMAT_VERSION, **attributes})
        file.dimensions = dict(zip(AXES, map(len, (*cells, rounds)), strict=True))
        for name, texts in (("setting", labels), ("setting_id", cells.ids)):
            file.create_variable(name, AXES[:1], h5py.string_dtype(), np.array(texts, object))
        for name, numbers in (("replication", cells.replications), ("round", rounds)):
            file.create_variable(name, (name,), data=np.array(numbers, np.int64), fletcher32=True)
        for name, array in arrays.items():
            chunks = (max(1, min(len(array), (1 << 18) // array[0].size)), *array.shape[1:])
            axes = AXES[: array.ndim]
            variable = file.create_variable(name, axes, data=array, chunks=chunks, fletcher32=True)
            variable.attrs["coordinates"] = "setting_id"
    return buffer.getvalue()


def read(path: Path, names: Collection[str] = ()) -> tuple[Cells, dict[str, np.ndarray]]:
    """The shard's cells, and those of the variables in `names` that it has."""
    content = None
    try:
        # Shards never change, and many cluster file systems have no locks.
        with path.open("rb") as content, h5py.File(content, "r") as file:
            cells = Cells(file["setting_id"].asstr()[:].tolist(), file["replication"][:].tolist())
            return cells, {name: file[name][...] for name in names if name in file}
    except (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError) as error:
        if content is None and not isinstance(error, FileNotFoundError):
            raise  # a file that may not be opened is not a damaged one
        raise DamagedShardError(f"{path}: {error}") from None
