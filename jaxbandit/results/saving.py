"""Writing results that are in memory into a folder."""

import dataclasses
import json
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from jaxbandit.store.code_hashes import agreement, other_code
from jaxbandit.store.folder import Store
from jaxbandit.store.manifest import Manifest
from jaxbandit.store.shards import Cells, digest_of, rectangles

if TYPE_CHECKING:
    import xarray as xr

_SHARD_BYTES = 64 << 20


def save(data: "xr.Dataset", manifest: Manifest, done: np.ndarray, store: Store) -> None:
    """Store the runs that are `done` (setting, replication), and that the folder lacks."""
    manifest = _of_merged(data, manifest) if "asked" in data.coords else manifest
    manifest = store.claim(manifest, partial(_check_overlap, data, done, store))
    wanted = done & ~store.done(manifest)
    store.set_damaged_aside()
    step = max(1, _SHARD_BYTES // (len(wanted) * manifest.run_bytes))
    for pattern, alike in rectangles(wanted):
        rows, replications = np.flatnonzero(pattern), np.flatnonzero(alike)
        entries = [manifest.settings[row] for row in rows]
        ids, marks = [x["id"] for x in entries], [["", *x["marks"]][-1] for x in entries]
        labels, doubts = [x["label"] for x in entries], [x.get("doubts", []) for x in entries]
        for first in range(0, len(replications), step):
            columns = replications[first : first + step]
            arrays = {str(k): x.values[np.ix_(rows, columns)] for k, x in data.items()}
            store.add(Cells(ids, marks, columns, doubts), labels, manifest, arrays)


def _of_merged(data: "xr.Dataset", manifest: Manifest) -> Manifest:
    """`manifest`, with the labels that only `data` has, and with ids that no experiment has."""
    draws = list(zip(data["seed"].values.tolist(), data["index"].values.tolist(), strict=True))
    whole = digest_of(json.dumps([draws, manifest.rounds, manifest.variables]).encode())
    entries = []
    for entry, asked in zip(manifest.settings, data["asked"].values, strict=True):
        spans = np.flatnonzero(np.diff(asked, prepend=False, append=False)).reshape(-1, 2).tolist()
        facts = whole, spans, *(entry[k] for k in ("label", "merged", "horizon", "dtype", "marks"))
        entries.append(entry | {"asked": spans, "id": digest_of(json.dumps(facts).encode())})
    stored = json.loads(json.dumps([manifest.experiment | {"draws": draws}, entries]))
    return dataclasses.replace(manifest, experiment=stored[0], settings=stored[1])


def _check_overlap(
    data: "xr.Dataset", done: np.ndarray, store: Store, manifest: Manifest, rows: list[int]
) -> None:
    """Runs from other software may join the folder's if those that both have are the same."""
    there = store.done(manifest)
    both = there & done
    both &= both.cumsum(1) <= 16
    stored = store.runs(manifest, both)
    for row in (row for row in rows if there[row].any()):
        columns, entry = np.flatnonzero(both[row]).tolist(), manifest.settings[row]
        if not columns:
            raise other_code(store.folder, entry["label"], "may differ, and no run is in both")
        ours = {name: data[name].values[row, columns] for name in manifest.kinds}
        theirs = {name: np.stack([stored[row, x][name] for x in columns]) for name in ours}
        same = agreement(ours, theirs, manifest, row) == len(manifest.rounds)
        # In float32, rounding can send some runs another way.
        if same.mean() < (1 if entry["dtype"] == "float64" else 0.5):
            raise other_code(store.folder, entry["label"], "gives other results")
