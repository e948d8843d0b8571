"""What a manifest asks of each setting, and whether a folder can grow into another request."""

import dataclasses
import json
import math
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxbandit.errors import InputError
from jaxbandit.store.manifest import Manifest, as_list

_DESCRIBED_CODE = re.compile(
    r'"([^" ]+:[^" ]+)( source:\w+)?( code:\w+)?( values:\w+)?( modules)?"'
)
_PATH = re.compile(r"(?<=<module ')([\w.]+)' from '[^']*'>")


class Request(NamedTuple):
    """An environment or a policy. Those with the same name and `rest` differ only in `values`."""

    name: str
    rest: str  # its class, code and data, as JSON
    values: dict[str, Any]


def of_environment(name: str) -> bool:
    return name.startswith("env_")


def problem_name(manifest: Manifest, entry: dict[str, Any]) -> str:
    """The name that the setting's environment was given."""
    if not any(map(of_environment, entry["parameters"])):
        return entry["env"]
    names = (x for x in manifest.experiment["envs"] if entry["env"].startswith(f"{x}("))
    return max(names, key=len, default=entry["env"])


def requests_of(manifest: Manifest, entry: dict[str, Any]) -> tuple[Request, Request]:
    """A setting's environment, whose values may lack its defaults, and its policy."""
    name, given = problem_name(manifest, entry), entry["parameters"] | entry["named"]
    swept = {k.removeprefix("env_"): x for k, x in given.items() if of_environment(k)}
    described = manifest.experiment["envs"][name] | swept
    defaults = manifest.problems[entry["env"]].get("defaults", {})
    for key in described.keys() & defaults.keys():
        if isinstance(described[key], list) and len(described[key]) == 1:  # a sweep of one value
            described[key] = described[key][0]
    plain = {k: x for k, x in described.items() if k != "type" and _is_value(x)}
    own = {k: x for k, x in given.items() if not of_environment(k)}
    policy = manifest.experiment["policies"][entry["policy"]]
    rests = {k: x for k, x in described.items() if k not in plain}, _without(policy, own)
    env_rest, policy_rest = (json.dumps(x, sort_keys=True) for x in rests)
    return Request(name, env_rest, plain), Request(entry["policy"], policy_rest, own)


def respelt(old: Manifest, new: Manifest) -> Manifest:
    """`old`, with `new`'s description of any code that only another machine can explain.

    Releases 1 and 2 put the path of any module that a function names into its "values". Another
    version of Python or of optax changes them too. The marks still cover what such code does.
    """
    python = old.software["python"].split(".")[:2] != new.software["python"].split(".")[:2]
    text, ours = json.dumps(old.experiment), json.dumps(new.experiment)
    known = {found.group(1, 2): found for found in _DESCRIBED_CODE.finditer(ours)}

    def spelling(found: re.Match[str]) -> str:
        other = known.get(found.group(1, 2), found)
        local = python or found[1].startswith("optax:") or (other[5] and not found[5])
        return other[0] if local and found[0] not in ours else found[0]

    text = _PATH.sub(r"\1'>", _DESCRIBED_CODE.sub(spelling, text))
    return dataclasses.replace(old, experiment=json.loads(text))


def stored_ids(old: Manifest, new: Manifest) -> list[str]:
    """For each of `new`'s settings, the id that `old` has for the same request, or its own."""
    if {x["id"] for x in old.settings} <= {x["id"] for x in new.settings}:
        return [x["id"] for x in new.settings]
    defaults = {
        problem_name(new, x): new.problems[x["env"]].get("defaults", {}) for x in new.settings
    }

    def key(manifest: Manifest, entry: dict[str, Any]) -> Any:
        env, policy = requests_of(manifest, entry)
        values = defaults.get(env.name, {}) | env.values, policy.values
        return *env[:2], *policy[:2], entry["dtype"], *(frozenset(x.items()) for x in values)

    ids = {key(old, entry): entry["id"] for entry in old.settings}
    return [ids.get(key(new, entry), entry["id"]) for entry in new.settings]


def _is_value(described: Any) -> bool:
    """Whether it is a number or a word, and not the fingerprint of an array or of code."""
    return (
        ":" not in described if isinstance(described, str) else isinstance(described, int | float)
    )


def _without(described: Any, parameters: Collection[str], parent: str = "") -> Any:
    """A described policy, less its parameters. The arguments of a `functools.partial` are none."""
    if not isinstance(described, Mapping) or "keywords" in described:
        return described
    rest = {}
    for key, value in described.items():
        named = key != "type" and (key in parameters or f"{parent}_{key}" in parameters)
        if isinstance(value, Mapping) or " sha256:" in str(value) or not named:
            rest[key] = _without(value, parameters, key)
    return {key: value for key, value in rest.items() if value != {}}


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
