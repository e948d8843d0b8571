"""One shard: a netCDF-4 file with the results of some settings on some replications."""

import hashlib
import io
import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxbandit.store.manifest import Manifest

# The first and the last replication, the step between them, and the start of the file's SHA-256.
_NAME = re.compile(r"r(\d+)-(\d+)-(\d+)-([0-9a-f]{32})\.nc")
_NAME_IN_FORMAT_1 = re.compile(r"r\d{6,}-[0-9a-f]{16}\.nc")


class Cells(NamedTuple):
    """The runs in a shard: each of the settings on each of the replications."""

    ids: Sequence[str]
    marks: Sequence[str]  # of the code that made each setting's runs
    replications: np.ndarray
    doubts: Sequence[Sequence[str]] = ()  # the warnings about each setting's runs, if there are any


class DamagedShardError(Exception):
    """The file is cut short, or its bytes have changed."""


def rectangles(wanted: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Masks of (settings, replications) that together cover `wanted` (setting, replication)."""
    left = wanted.any(0)
    while left.any():
        pattern = wanted[:, left.argmax()]
        alike = (wanted == pattern[:, None]).all(0)
        left &= ~alike
        yield pattern, alike


def is_ours(path: Path) -> bool:
    """Whether the file has the name of a shard. Any other is the user's."""
    return bool(_NAME.fullmatch(path.name) or _NAME_IN_FORMAT_1.fullmatch(path.name))


def may_hold(path: Path, replications: np.ndarray) -> bool:
    """False if the name shows that the shard has none of `replications`."""
    if (match := _NAME.fullmatch(path.name)) is None:
        return True
    first, last, step = map(int, match.groups()[:3])
    inside = replications[(replications >= first) & (replications <= last)]
    return bool(((inside - first) % max(step, 1) == 0).any())


def encode(
    cells: Cells, labels: Sequence[str], manifest: Manifest, arrays: Mapping[str, np.ndarray]
) -> tuple[str, bytes]:
    """The file's name and bytes. Built in memory, as HDF5 does not recover from a full disk."""
    import h5netcdf
    import h5py

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        made_by = {"device": manifest.device, **manifest.software}
        file.attrs.update({"format_version": manifest.version, **made_by})
        if any(cells.doubts):
            file.attrs["doubts"] = json.dumps(cells.doubts)
        file.dimensions["setting"] = len(cells.ids)
        texts = {"setting": labels, "setting_id": cells.ids, "setting_mark": cells.marks}
        for name, text in texts.items():
            file.create_variable(name, ("setting",), h5py.string_dtype(), np.array(text, object))
        for name, numbers in (("replication", cells.replications), ("round", manifest.rounds)):
            file.dimensions[name] = len(numbers)
            file.create_variable(name, (name,), data=np.array(numbers, np.int64))
        for name, array in arrays.items():
            kind, axes = manifest.kinds.get(name), manifest.axes(name)
            if axes[-1] not in file.dimensions:
                file.dimensions[axes[-1]] = array.shape[-1]
            variable = file.create_variable(name, axes, data=array)
            variable.attrs.update({"coordinates": "setting_id setting_mark"})
            variable.attrs.update({"kind": kind} if kind else {})
    content, numbers = buffer.getvalue(), np.asarray(cells.replications, np.int64)
    span = f"r{numbers.min():06d}-{numbers.max():06d}-{np.gcd.reduce(numbers - numbers[0])}"
    return f"{span}-{digest_of(content)}.nc", content


def read(path: Path, names: Collection[str] = ()) -> tuple[Cells, dict[str, np.ndarray]]:
    """The shard's cells, and those of the variables in `names` that it has. It checks all of it."""
    import h5py

    try:
        stream = path.open("rb")  # not by HDF5, whose locks many cluster file systems lack
    except FileNotFoundError:
        raise DamagedShardError(path) from None
    with stream:
        if named := _NAME.fullmatch(path.name):
            # HDF5 can hang or crash on damaged bytes, so it sees none that have not been checked.
            content = stream.read()
            if digest_of(content) != named[4]:
                raise DamagedShardError(path)
            with h5py.File(io.BytesIO(content), "r") as file:
                return _cells(file, file["setting_mark"].asstr()[:].tolist()), _arrays(file, names)
        try:
            with h5py.File(stream, "r") as file:
                return _format_1(file, names)
        except (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError):
            raise DamagedShardError(path) from None


def _format_1(file: Any, names: Collection[str]) -> tuple[Cells, dict[str, np.ndarray]]:
    """Such a shard has no digest and no marks. Reading every array checks its Fletcher-32."""
    if "setting_mark" in file or any("_FillValue" in file[name].attrs for name in file):
        raise ValueError("a renamed shard of format 2, or a user's copy that xarray has written")
    cells = _cells(file, [""] * len(file["setting_id"]))
    arrays = _arrays(file, [name for name in file if getattr(file[name], "ndim", 0) > 1])
    if any(x.shape[:2] != (len(cells.ids), len(cells.replications)) for x in arrays.values()):
        raise ValueError("its arrays do not fit its index")
    return cells, {name: arrays[name] for name in names if name in arrays}


def _cells(file: Any, marks: list[str]) -> Cells:
    doubts = json.loads(file.attrs.get("doubts", "[]"))
    return Cells(file["setting_id"].asstr()[:].tolist(), marks, file["replication"][:], doubts)


def _arrays(file: Any, names: Collection[str]) -> dict[str, np.ndarray]:
    return {name: file[name][...] for name in names if name in file}


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
