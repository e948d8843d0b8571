"""What was asked of a setting, read from a manifest, and whether two manifests ask the same."""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from jaxbandit.store.manifest import Manifest

# These parts of a description can differ between machines though the code is the same. Releases 1
# and 2 put the path of any module that a function names into its "values".
_LOCAL = re.compile(r" (values|code):[0-9a-f]{16}| from '[^']*'(?=>)")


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


def portable(described: Any) -> Any:
    """JSON data, without what depends on the machine. The marks cover that part of the code."""
    return json.loads(_LOCAL.sub("", json.dumps(described)))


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
        code = portable([*env[:2], *policy[:2], entry["dtype"]])
        return *code, *(frozenset(x.items()) for x in values)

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
