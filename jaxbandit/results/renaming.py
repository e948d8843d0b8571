"""Other names for the policies and the environments of some results."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxbandit.errors import InputError, shown, suggest
from jaxbandit.store.manifest import Manifest
from jaxbandit.store.requests import Request, problem_name


def renamed(manifest: Manifest, names: Mapping[str, str]) -> Manifest:
    _check(manifest, names)

    def env_label(entry: dict[str, Any]) -> str:
        old = problem_name(manifest, entry)
        return names.get(old, old) + entry["env"].removeprefix(old)

    def setting(entry: dict[str, Any]) -> dict[str, Any]:
        env, policy = env_label(entry), names.get(entry["policy"], entry["policy"])
        own = entry["label"].removeprefix(f"{entry['env']}/")
        prefix = "" if own == entry["label"] else f"{env}/"
        label = prefix + policy + own.removeprefix(entry["policy"])
        new: dict[str, Any] = {"env": env, "policy": policy, "label": label}
        if "merged" in entry:  # so that a later merge knows them by their new names
            new["problem_name"] = names.get(entry["problem_name"], entry["problem_name"])
            olds = entry["problem_name"], entry["policy"]
            pairs = zip(olds, entry["merged"], strict=True)
            new["merged"] = tuple(Request(names.get(old, x[0]), *x[1:]) for old, x in pairs)
        return entry | new

    sections = {
        key: {names.get(name, name): x for name, x in manifest.experiment[key].items()}
        for key in ("envs", "policies")
    }
    return dataclasses.replace(
        manifest,
        experiment=manifest.experiment | sections,
        settings=[setting(entry) for entry in manifest.settings],
        problems={env_label(x): manifest.problems[x["env"]] for x in manifest.settings},
    )


def _check(manifest: Manifest, names: Mapping[str, str]) -> None:
    if not isinstance(names, Mapping):
        raise InputError(f"rename takes a dict, such as {{'sg': 'Ours'}}; got {shown(names)}.")
    kinds = manifest.experiment["policies"], manifest.experiment["envs"]
    for old, new in names.items():
        if not any(old in kind for kind in kinds):
            hint = suggest(old, [*kinds[0], *kinds[1]])
            raise InputError(f"No policy or environment is called {old!r}. {hint}")
        if not isinstance(new, str) or not new or not new.isprintable():
            raise InputError(f"A name must be one line of text; got {shown(new)}.")
    if any(len({names.get(name, name) for name in kind}) < len(kind) for kind in kinds):
        raise InputError("Two policies or two environments would have one name. Give each its own.")
