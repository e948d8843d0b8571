"""The manifest: what a results folder is meant to hold. `docs/store.md` gives the format."""

import dataclasses
import importlib.metadata
import json
import platform
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxbandit.errors import InputError, StoreError

FORMAT_VERSION = 1
NAME = "manifest.json"


@dataclass(frozen=True)
class Manifest:
    """An experiment as plain data.

    Attributes:
        experiment: what was asked for: envs, policies, horizon, replications, seed, dtype, record.
        settings: in order, each with its id, label, env, policy, dtype and resolved parameters.
        rounds: the stored rounds, counted from 1.
        variables: the dtype of each variable that has a round axis; the first is the outcome.
        problems: for each environment, the sizes and bounds that its policies were told.
    """

    experiment: dict[str, Any]
    settings: list[dict[str, Any]]
    rounds: list[int]
    variables: dict[str, str]
    problems: dict[str, dict[str, Any]]
    software: dict[str, str]
    device: str

    @property
    def replications(self) -> int:
        return self.experiment["replications"]

    def to_bytes(self) -> bytes:
        return json.dumps({"format_version": FORMAT_VERSION, **vars(self)}, indent=1).encode()

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        path = folder / NAME
        if not path.is_file():
            raise InputError(f"{folder} holds no results: it has no {NAME}. Check the path.")
        try:
            content = json.loads(path.read_bytes())
            version = content["format_version"]
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{folder} has format version {version}, and this jaxbandit reads up to "
                    f"{FORMAT_VERSION}. Upgrade jaxbandit."
                )
            return cls(**{field.name: content[field.name] for field in dataclasses.fields(cls)})
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StoreError(
                f"{path} is damaged ({error!r}). Move it away and run the same experiment into "
                "the folder again: its shards are kept and used."
            ) from None


def software() -> dict[str, str]:
    """The versions of everything that a result depends on."""
    versions = {"python": platform.python_version()}
    for name in ("jaxbandit", "jax", "jaxlib", "numpy"):
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions


def check_grows(old: Manifest, new: Manifest, folder: Path) -> None:
    """Refuse `new` unless it asks for everything that `old` does."""
    kept = _ids(old) <= _ids(new)
    problem = next(_differences(old.experiment, new.experiment, (), kept), None)
    if problem is None and not kept:
        problem = "it has settings that this one lacks"
    if problem is not None:
        raise InputError(
            f"{folder} holds a different experiment: {problem}. Nothing was changed. A folder "
            "takes more replications, values, policies or environments; for anything else, "
            "choose another folder."
        )


def _ids(manifest: Manifest) -> set[str]:
    return {setting["id"] for setting in manifest.settings}


def _differences(old: Any, new: Any, path: tuple[str, ...], kept: bool) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        # An environment or a policy may be added. A parameter that is absent has its default.
        for key in old if len(path) == 1 else {**old, **new}:
            yield from _differences(old.get(key), new.get(key), (*path, key), kept)
        return
    if path == ("replications",):
        fine = new >= old
    elif len(path) > 2 and (isinstance(new, list) or isinstance(old, list)):
        # Whether a list holds the default shows only in whether the old settings are all `kept`.
        fine = kept or all(x in _listed(new) for x in _listed(old))
    else:
        fine = old == new
    if not fine:
        absent = "absent" if len(path) == 2 else "the default"
        there, here = (absent if x is None else _brief(x) for x in (old, new))
        yield f"{'.'.join(path)} is {there} there, and {here} here"


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _brief(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 80 else f"{text[:77]}..."
