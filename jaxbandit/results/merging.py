"""Joining results. A replication is a seed and an index, so runs pair only on the same draws.

Each is a manifest's entry, with its requests as "merged" and its metrics as "record".
"""

import dataclasses
import functools
import itertools
import json
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxbandit.errors import InputError
from jaxbandit.results.factors import told_of
from jaxbandit.results.grid import Grid, merged_labels
from jaxbandit.results.pooling import check_one_version, pooled
from jaxbandit.results.results import Results, judged, load, manifest_of
from jaxbandit.store.folder import Folder
from jaxbandit.store.manifest import Manifest, check_memory
from jaxbandit.store.requests import Request, of_environment, requests_of, respelt, unequal

# Releases 1 and 2 stored no defaults. These are known, and those of `_TOLD` show in the `Spec`.
_DEFAULTS = {"delay": 0, "batch": 1, "redraw": True, "shuffle": True}
_TOLD = ("num_arms", "dim", "prior_var", "noise_sd")
_Thing = Request  # its name in pickles of release 2


def merge(parts: Iterable[Results | Folder]) -> Results:
    """Join results, or folders of them, that have other policies, values, seeds or horizons.

    A setting that several parts have gains their replications, and a run that several have counts
    once. Another horizon makes another setting, with the label `horizon`. Two runs are paired only
    if they have the same seed and replication. Policies of one name that differ in their
    model get the label `model`. Other different things with one name get "#2" after it.
    It refuses to pool runs unless the same code made them, from the same request.

    Example:
        >>> import jaxbandit as jb
        >>> parts = [jb.simulate(jb.envs.Sphere(3, 2), jb.Greedy(), T, 4) for T in (10, 20)]
        >>> jb.merge(parts).summary()["horizon"].tolist()
        [10, 20]
    """
    if isinstance(parts, Results | str | os.PathLike) or not (given := list(parts)):
        raise InputError(
            "merge takes a list of results or folders, such as merge([first, second])."
        )
    found = [x if isinstance(x, Results) else load(x) for x in given]
    if len(kinds := {judged(x).name for x in found}) > 1:
        raise InputError(
            f"Results of {' and of '.join(sorted(kinds))} cannot be merged. Keep them apart."
        )
    draws = sorted({pair for part in found for pair in _draws(part)})
    entries, rows = _settings(found)
    for name in {"seed", "index"} & {key for entry in entries for key in entry["parameters"]}:
        raise InputError(f"Merged results use the name {name!r}. Rename that parameter.")
    manifest = _manifest([manifest_of(x) for x in found], entries, len(draws))
    check_memory(manifest, "Narrow the parts with select first")
    grid, asked = Grid(manifest), np.zeros((len(entries), len(draws)), bool)
    columns = {pair: place for place, pair in enumerate(draws)}
    for part, own in zip(found, rows, strict=True):
        data, places = part.data, np.array([columns[pair] for pair in _draws(part)])
        outcome = judged(part)
        done = outcome.done.T
        asked[np.ix_(own, places)] |= done | outcome.lacking.T
        rounds = np.searchsorted(manifest.rounds, data["round"])
        for name in grid.arrays.keys() & data.keys():
            settings, runs = np.nonzero(done)
            values, dims = data[name].values[settings, runs], data[name].dims[2:]
            inner = [rounds if x == "round" else np.arange(data.sizes[x]) for x in dims]
            flat, *inner = np.ix_(np.arange(len(runs)), *inner)
            place = own[settings][flat], places[runs][flat], *inner
            kept = grid.arrays[name][place]
            blank = np.isnan(kept) if kept.dtype.kind == "f" else kept == -1
            grid.arrays[name][place] = np.where(blank, values, kept)
    return Results(grid.dataset().assign_coords(merged_labels(draws, asked)), manifest)


def _draws(part: Results) -> list[tuple[int, int]]:
    data = part.data
    if "asked" in data.coords:
        return list(zip(data["seed"].values.tolist(), data["index"].values.tolist(), strict=True))
    return [(manifest_of(part).experiment["seed"], x) for x in data["replication"].values.tolist()]


def _found(part: Results, others: list[Results]) -> list[dict[str, Any]]:
    """The part's entries, each with its requests, its problem, its metrics and its horizon."""
    manifest, entries = manifest_of(part), []
    if "defaults" not in told_of(manifest, manifest.settings[0]):  # of release 1 or 2
        newer = (dataclasses.replace(manifest_of(x), software=manifest.software) for x in others)
        manifest = functools.reduce(respelt, newer, manifest)
    for entry, horizon in zip(manifest.settings, judged(part).horizons, strict=True):
        own = {"problem": told_of(manifest, entry), "horizon": int(horizon)}
        if "merged" not in entry:
            own |= {"merged": requests_of(manifest, entry), "record": manifest.experiment["record"]}
        else:
            env, policy = map(Request._make, entry["merged"])  # a folder has them as lists
            # Release 2 listed a policy's classes, the inner one first.
            if isinstance(kinds := json.loads(policy.rest), list) and len(kinds) < 3:
                rest = ({"inner": {"type": kinds[0]}} if kinds[1:] else {}) | {"type": kinds[-1]}
                policy = policy._replace(rest=json.dumps(rest))
            own["merged"] = env, policy
        entries.append(entry | own)
    return entries


def _with_defaults(found: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The values of each entry's environment, with its defaults."""
    defaults = {x["merged"][0][:2]: own for x in found if (own := x["problem"].get("defaults"))}
    names: dict[Any, dict[str, Any]] = {}
    for env in (entry["merged"][0] for entry in found):
        names[env[:2]] = names.get(env[:2], {}) | env.values | defaults.get(env[:2], {})

    def values(env: Request, told: dict[str, Any]) -> dict[str, Any]:
        usual = told.get("defaults") or defaults.get(env[:2])
        known = (usual or _DEFAULTS | {name: told[name] for name in _TOLD}) | env.values
        return {name: known.get(name, "default") for name in names[env[:2]]}

    return [values(entry["merged"][0], entry["problem"]) for entry in found]


def _settings(parts: list[Results]) -> tuple[list[dict[str, Any]], list[np.ndarray]]:
    """The merged manifest's entries, and where each part's settings are among them."""
    found = [entry for part in parts for entry in _found(part, parts)]
    check_one_version(found)
    env_names, policy_names = (_names([x["merged"][place] for x in found]) for place in (0, 1))
    models = _models([x["merged"][1] for x in found])
    env_values = _with_defaults(found)
    env_swept = _swept(zip((x["merged"][0] for x in found), env_values, strict=True))
    swept = _swept((x["merged"][1], _chosen(x["merged"][1].values, x["problem"])) for x in found)
    several, entries, keys = len({x["horizon"] for x in found}) > 1, dict[Any, Any](), []
    problems: dict[Any, dict[str, Any]] = {}
    for entry, filled in zip(found, env_values, strict=True):
        (env, policy), told = entry["merged"], entry["problem"]
        values = {k: filled[k] for k in env_swept[env[:2]]}
        own = {k: policy.values[k] for k in swept[policy[:2]] if k in policy.values}
        own |= {"horizon": entry["horizon"]} if several else {}
        problem, name = env_names[env[:2]], policy_names[policy[:2]]
        if policy[:2] in models:
            name, own = policy.name, {"model": models[policy[:2]]} | own
        keys.append(key := (_label(problem, values), _label(name, own)))
        for differing in unequal(problems.setdefault((key[0], entry["horizon"]), told), told):
            raise InputError(
                f"The parts have two problems called {key[0]!r}, which differ in {differing}. Give "
                "one of them another name."
            )
        numbers = {k: x for k, x in entry["parameters"].items() if not of_environment(k)}
        numbers |= {"horizon": entry["horizon"]} | {f"env_{k}": x for k, x in values.items()}
        if policy[:2] in models:
            numbers["model"] = own["model"]
        new = {"env": key[0], "policy": name, "parameters": numbers, "swept": list(own)}
        first = entries.get(key)
        entries[key] = (
            pooled(first, entry, key[1]) if first else entry | new | {"problem_name": problem}
        )
    envs = {env: place for place, env in enumerate(dict.fromkeys(env for env, _ in entries))}
    order = sorted(entries, key=lambda key: envs[key[0]])
    places = iter(map({key: row for row, key in enumerate(order)}.__getitem__, keys))
    rows = [np.array([next(places) for _ in manifest_of(part).settings]) for part in parts]
    labels = ("/".join(key) if len(envs) > 1 else key[1] for key in order)
    return [entries[key] | {"label": x} for key, x in zip(order, labels, strict=True)], rows


def _names(things: list[Request]) -> dict[tuple[str, str], str]:
    names: dict[tuple[str, str], str] = {}
    for name, rest in dict.fromkeys(thing[:2] for thing in things):
        options = (f"{name} #{n}" if n > 1 else name for n in itertools.count(1))
        names[name, rest] = next(x for x in options if x not in names.values())
    return names


def _models(policies: list[Request]) -> dict[tuple[str, str], str]:
    """For policies of one name that differ only in their model: the name of each one's."""
    by_name: dict[str, dict[str, tuple[str, Any]]] = {}
    for name, rest, values in policies:
        described = json.loads(rest)
        rule = described.get("inner", {}) if described.get("type") == "Stopped" else described
        default = {"type": "Mixture" if rule.get("type") == "Auto" else "Ridge"}
        if isinstance(model := rule.pop("model", default), dict) and "model" not in values:
            kind = str(model.get("type")).split()[0]  # a user's is module:Name and its source
            short = kind.partition(":")[2] or kind.lower()
            by_name.setdefault(name, {})[rest] = short, described
    found: dict[tuple[str, str], str] = {}
    for name, own in by_name.items():
        models, others = zip(*own.values(), strict=True)
        if len(set(models)) > 1 and all(x == others[0] for x in others):
            numbered = _names([Request(model, rest, {}) for rest, (model, _) in own.items()])
            found |= {(name, rest): model for (_, rest), model in numbered.items()}
    return found


def _chosen(values: dict[str, Any], told: dict[str, Any]) -> dict[str, Any]:
    """A policy's values, with None for a λ or σ that only follows the environment's."""
    return values | {k: None for k in ("prior_var", "noise_sd") if values.get(k) == told.get(k)}


def _swept(things: Iterable[tuple[Request, dict[str, Any]]]) -> dict[Any, list[str]]:
    """For each environment or policy, the parameters that have several values."""
    by_name: dict[Any, list[dict[str, Any]]] = {}
    for thing, values in things:
        by_name.setdefault(thing[:2], []).append(values)
    return {
        name: [
            key
            for key in dict.fromkeys(key for values in own for key in values)
            if len({values.get(key) for values in own}) > 1
        ]
        for name, own in by_name.items()
    }


def _label(name: str, values: dict[str, Any]) -> str:
    parts = (
        f"{k}={x if isinstance(x, str | int) else format(x, '.15g')}" for k, x in values.items()
    )
    return f"{name}({', '.join(parts)})" if values else name


def _manifest(parts: list[Manifest], entries: list[dict[str, Any]], replications: int) -> Manifest:
    variables: dict[str, str] = {}
    kinds: dict[str, str] = {}
    for part in parts:
        for name, dtype in part.variables.items():
            variables[name] = max(dtype, variables.get(name, dtype))
            if kinds.setdefault(name, part.kinds[name]) != part.kinds[name]:
                raise InputError(
                    f"The parts mean different things by the metric {name!r}. Rename one."
                )
    own = {name for part in parts for name in part.lengths}
    lengths = {k: max(x.shape(k)[-1] for x in parts if k in x.kinds) for k in own}
    envs: dict[str, dict[str, list[Any]]] = {}  # as if each had been one sweep
    for entry in entries:
        for key, value in entry["merged"][0].values.items():
            envs.setdefault(entry["problem_name"], {}).setdefault(key, []).append(value)
    experiment = {
        "envs": {x["problem_name"]: envs.get(x["problem_name"], {}) for x in entries},
        "policies": {entry["policy"]: {} for entry in entries},
        "replications": replications,
    }
    return dataclasses.replace(
        parts[0],
        experiment=experiment,
        settings=entries,
        rounds=sorted({t for part in parts for t in part.rounds}),
        variables=variables,
        kinds=kinds,
        lengths=lengths,
        problems={entry["env"]: entry["problem"] for entry in entries},
    )
