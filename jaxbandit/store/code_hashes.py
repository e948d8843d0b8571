"""Code hashes, stored as "marks", keep a folder from mixing runs from two versions of the code."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxbandit.errors import InputError
from jaxbandit.store.manifest import Manifest

# Relative differences below these are rounding.
_ROUNDING = {"float32": 1e-4, "float64": 1e-8}


class CodeHash(NamedTuple):
    """Three digests. All are empty for a run of format 1, which has no mark."""

    code: str = ""  # of one traced round, and of all the parameters' values
    software: str = ""
    machine: str = ""

    @classmethod
    def parse(cls, text: str) -> "CodeHash":
        return cls(*text.split("-")[:3])

    def __str__(self) -> str:
        return "-".join(self)


def version(mark: str) -> tuple[str, str]:
    """What `mark` says of the code. Equal code gives equal runs on any machine, up to rounding."""
    return CodeHash.parse(mark)[:2]


def reconcile(
    old: Mapping[str, Sequence[str]], new: Manifest, folder: Path
) -> tuple[Manifest, list[int]]:
    """`new` with the `old` marks of each id too, and the rows for which that needs proof.

    Another trace from the same software on the same machine means an edit, and is refused. After
    an upgrade the trace may differ though the runs do not, so the caller must compare runs.
    """
    entries, doubtful = [], []
    for row, entry in enumerate(new.settings):
        stored = list(old.get(entry["id"], ()))
        known = set(map(version, stored))
        fresh = [mark for mark in entry["marks"] if version(mark) not in known]
        if stored and len(fresh) == len(entry["marks"]):
            if {CodeHash.parse(x)[1:] for x in stored} & {CodeHash.parse(x)[1:] for x in fresh}:
                raise other_code(folder, entry["label"], "has changed since they were stored")
            doubtful.append(row)
        entries.append(entry | {"marks": stored + fresh})
    return dataclasses.replace(new, settings=entries), doubtful


def other_code(folder: Path, label: str, reason: str) -> InputError:
    return InputError(
        f"{folder} holds runs of {label!r} from other code: its policy, its environment, a metric "
        f"or something that one of them reads {reason}. Nothing was changed. Choose another "
        "folder, or undo the edit."
    )


def agreement(
    first: Mapping[str, np.ndarray], second: Mapping[str, np.ndarray], manifest: Manifest, row: int
) -> np.ndarray:
    """For how many stored rounds two versions of runs agree: (run,), from (run, ...) arrays."""
    tolerance, rounds = _ROUNDING[manifest.settings[row]["dtype"]], len(manifest.rounds)
    lengths = []
    for name, kind in manifest.kinds.items():
        # Past the shorter of two arrays, the longer has only padding.
        both = tuple(map(slice, np.minimum(first[name].shape, second[name].shape)))
        ours, theirs = (np.atleast_3d(np.asarray(x[name][both], float)) for x in (first, second))
        scale = np.abs(np.nan_to_num(ours, posinf=0, neginf=0)).max((1, 2), keepdims=True)
        differs = ~np.isclose(ours, theirs, rtol=0, atol=tolerance * scale, equal_nan=True).all(2)
        start = rounds - 1 if kind == "final" else differs.argmax(1)
        lengths.append(np.where(differs.any(1), start, rounds))
    return np.min(lengths, 0)
