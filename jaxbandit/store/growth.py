"""Whether a folder can grow from the experiment that it holds into another."""

import dataclasses
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxbandit.errors import InputError
from jaxbandit.store.manifest import Manifest, as_list
from jaxbandit.store.requests import respelt, stored_ids


def grown(old: Manifest, new: Manifest, folder: Path) -> Manifest:
    """`new`, with the ids that the folder uses. It must ask for everything that `old` does."""
    if old.merged or new.merged:
        if _ids(old) == _ids(new):  # the same results, saved again
            return new
        what = "merged results, which cannot be extended" if old.merged else "other results"
        raise InputError(f"{folder} holds {what}. Nothing was changed. Choose another folder.")
    old = respelt(old, new)
    pairs = zip(new.settings, stored_ids(old, new), strict=True)
    new = dataclasses.replace(new, settings=[entry | {"id": id_} for entry, id_ in pairs])
    kept = _ids(old) <= _ids(new)
    problem = next(_differences(old.experiment, new.experiment, (), kept), None)
    if problem is None and not kept:
        problem = "it has settings that this one lacks"
    if problem is None and old.rounds != new.rounds:
        problem = "it stores other rounds"
    if problem is None and old.variables.keys() != new.variables.keys():
        problem = "it stores other sums. A log that is weighted needs more than one that is not"
    problem = problem or next(_other_values(old, new), None)
    if problem is not None:
        raise InputError(
            f"{folder} holds a different experiment: {problem}. Nothing was changed. A folder "
            "takes more replications, values, policies or environments; for anything else, "
            "choose another folder."
        )
    return new


def _ids(manifest: Manifest) -> set[str]:
    return {setting["id"] for setting in manifest.settings}


def _other_values(old: Manifest, new: Manifest) -> Iterator[str]:
    """The same request can resolve to other numbers, if a default or a formula has changed."""
    entries = {entry["id"]: entry for entry in new.settings}
    for entry in old.settings:
        now = entries[entry["id"]]
        pairs = (
            (entry["parameters"], now["parameters"]),
            (old.problems[entry["env"]], new.problems[now["env"]]),
        )
        for before, after in pairs:
            for name in unequal(before, after):
                there, here = before[name], after[name]
                yield f"{name} of {entry['label']!r} is {there} there, and {here} here"


def unequal(first: dict[str, Any], second: dict[str, Any]) -> Iterator[str]:
    """The names of the numbers and words that both have, and that differ by more than rounding."""
    for name, one in first.items():
        other = second.get(name, one)
        numbers = isinstance(one, float) and isinstance(other, float)
        if not (
            isinstance(one, dict | list) or one == other or (numbers and _is_close(one, other))
        ):
            yield name


def _is_close(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-6) or (first != first and second != second)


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
        fine = kept or all(x in as_list(new) for x in as_list(old))
    else:
        fine = old == new
    if not fine:
        absent = "absent" if len(path) == 2 else "the default"
        there, here = (absent if x is None else _brief(x) for x in (old, new))
        yield f"{'.'.join(path)} is {there} there, and {here} here"


def _brief(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 80 else f"{text[:77]}..."
