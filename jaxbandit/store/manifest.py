"""The manifest: what a results folder is meant to hold. See docs/reference/store.md."""

import dataclasses
import functools
import hashlib
import importlib.metadata
import json
import math
import platform
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxbandit.compat import from_format_1
from jaxbandit.core import limits
from jaxbandit.core.machine import host_memory
from jaxbandit.errors import InputError, StoreError, size_text

FORMAT_VERSION = 3  # the newest; see `Manifest.version`
NAME = "manifest.json"
_KEYS = {"format_version", "problems", "rounds", "software"}  # a file with two of them is ours
# With a sieve, each run also stores the rates between which it is the same.
INTERVAL = ("alpha_low", "alpha_high")
# For each kind of metric, the axes of one run's values.
AXES = {
    "cumulative": ("round",),
    "sampled": ("round",),
    "final": ("coordinate",),
    "vector": ("round", "coordinate"),
}


@dataclass(frozen=True)
class Manifest:
    """An experiment as plain data.

    Attributes:
        experiment: what was asked for: envs, policies, horizon, replications, seed, dtype, record.
            Merged results have the `draws` of each replication instead: its seed and its index.
        settings: in order, each with its id, label, resolved parameters, marks and more.
        rounds: the stored rounds, counted from 1.
        variables: the dtype of each metric; the first is the outcome.
        kinds: for each metric, one of those in `AXES`.
        problems: for each environment, the sizes and bounds that its policies were told.
        format_version: of the file that this was read from.
        lengths: of the vector metrics that have an axis of their own.
    """

    experiment: dict[str, Any]
    settings: list[dict[str, Any]]
    rounds: list[int]
    variables: dict[str, str]
    kinds: dict[str, str]
    problems: dict[str, dict[str, Any]]
    software: dict[str, str]
    device: str
    format_version: int = FORMAT_VERSION
    lengths: dict[str, int] = dataclasses.field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = state if "kinds" in state else from_format_1(state)  # in old pickles
        vars(self).update({"lengths": {}} | state)

    @property
    def version(self) -> int:
        """The oldest format that can hold it, and in which it is written."""
        return 3 if self.lengths or self.merged else 2

    @property
    def merged(self) -> bool:
        """Whether it describes a folder of merged results, which are no single experiment."""
        return "draws" in self.experiment

    def asked(self) -> np.ndarray:
        """(setting, replication): the runs that it is meant to hold. Merged ones can lack some."""
        asked = np.full((len(self.settings), self.replications), not self.merged)
        for row, entry in enumerate(self.settings if self.merged else ()):
            for start, stop in entry["asked"]:
                asked[row, start:stop] = True
        return asked

    def with_doubts(self, found: Mapping[str, Iterable[str]], key: str = "id") -> "Manifest":
        """With more warnings about some settings' results. `found` has them by each one's `key`."""
        entries = []
        for entry in self.settings:
            doubts = sorted({*entry.get("doubts", ()), *found.get(entry[key], ())})
            entries.append(entry | {"doubts": doubts} if doubts else entry)
        return dataclasses.replace(self, settings=entries)

    @property
    def replications(self) -> int:
        return self.experiment["replications"]

    @property
    def runs(self) -> int:
        return len(self.settings) * self.replications

    def axes(self, name: str) -> tuple[str, ...]:
        """Of a variable. One that is no metric has one number a run."""
        own = AXES[self.kinds[name]] if name in self.kinds else ()
        own = (*own[:-1], f"{name}_index") if name in self.lengths else own
        return "setting", "replication", *own

    def shape(self, name: str) -> tuple[int, ...]:
        """Of one run's values of a metric."""
        length = self.lengths.get(name) or max(x["dim"] for x in self.problems.values())
        return tuple(len(self.rounds) if x == "round" else length for x in self.axes(name)[2:])

    @property
    def run_bytes(self) -> int:
        """The size of one run's stored values."""
        return sum(
            math.prod(self.shape(k)) * np.dtype(x).itemsize for k, x in self.variables.items()
        )

    def to_bytes(self) -> bytes:
        content = json.loads(json.dumps(vars(self) | {"format_version": self.version}))
        return json.dumps(content | {"sha256": _digest(content)}, indent=1).encode()

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        path = folder / NAME
        if not path.is_file():
            raise InputError(f"{folder} holds no results: it has no {NAME}. Check the path.")
        try:
            content = json.loads(path.read_bytes())
            if not (isinstance(content, dict) and len(content.keys() & _KEYS) > 1):
                raise InputError(
                    f"{path} is not a file of jaxbandit's, so {folder} cannot hold results. "
                    "Nothing was changed. Choose another folder."
                )
            version = content["format_version"]
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{folder} has format version {version}, and this jaxbandit reads up to "
                    f"{FORMAT_VERSION}. Upgrade jaxbandit."
                )
            if version != 1 and content.pop("sha256") != _digest(content):
                raise ValueError("its checksum does not match")
            content = from_format_1(content) if version == 1 else content
            content.setdefault("lengths", {})
            return cls(**{field.name: content[field.name] for field in dataclasses.fields(cls)})
        except InputError:
            raise
        except (
            OSError,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            RecursionError,
        ) as error:
            raise StoreError(
                f"{path} is damaged ({error!r}). Move it away and run the same experiment into "
                "the folder again: its shards are kept and used."
            ) from None


def _digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@functools.cache
def software() -> dict[str, str]:
    """The versions of everything that a result depends on."""
    versions = {"python": platform.python_version()}
    for name in ("jaxbandit", "jax", "jaxlib", "numpy"):
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


_SMALLER = "Ask for fewer replications, settings or recorded variables"


def check_memory(manifest: Manifest, remedy: str) -> None:
    """Refuse to hold all of an experiment's results at once, if they would fill the memory."""
    need = manifest.runs * manifest.run_bytes
    if need > 0.7 * host_memory():
        raise InputError(
            f"The results of {_sizes(manifest)} take {size_text(need)} of memory, and this machine "
            f"has {size_text(host_memory())}. {remedy}. Or: {_SMALLER.lower()}."
        )


def check_runs(manifest: Manifest) -> None:
    """Refuse more runs than the planner can keep track of."""
    limits.RUNS.check(f"The number of runs, {_sizes(manifest)},", manifest.runs)


def check_disk(manifest: Manifest, runs: int, folder: Path) -> None:
    """Refuse to start `runs` more runs if the disk that holds `folder` cannot take them."""
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    need, free = runs * manifest.run_bytes, shutil.disk_usage(existing).free
    if need > free:
        raise InputError(
            f"The results of {_sizes(manifest)} need {size_text(need)} more disk space, and "
            f"{existing} has {size_text(free)} free. {_SMALLER}, or choose another disk."
        )


def _sizes(manifest: Manifest) -> str:
    return f"{len(manifest.settings):,} settings × {manifest.replications:,} replications"
