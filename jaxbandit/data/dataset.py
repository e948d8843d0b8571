"""From a user's table to arrays, with an account of all that was decided on the way."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from jaxbandit.core.text import aligned, counted
from jaxbandit.data import roles as role_columns
from jaxbandit.data.arrays import has_arm_axis, read_array
from jaxbandit.data.contexts import Column, check_size, encode
from jaxbandit.data.features import Feature, read_features
from jaxbandit.data.items import in_order_of, join, read_items
from jaxbandit.data.numerals import NumberReader
from jaxbandit.data.options import Options
from jaxbandit.data.propensities import Columns, chances_of
from jaxbandit.data.rounds import Line, Rounds, by_event, by_row
from jaxbandit.data.sheet import Sheet
from jaxbandit.data.sources import read
from jaxbandit.data.words import listed, tidy
from jaxbandit.errors import InputError

_MOST_LINES = 30


class Dataset(NamedTuple):
    """A table as numbers: N rounds of n arms."""

    contexts: np.ndarray  # (N, p); or (N, n, d), with features for each arm
    features: list[str]  # the names of the model's coordinates, for one arm
    arms: list[str]
    targets: dict[str, np.ndarray]  # as `Rounds.values`; a log always has a "propensity"
    available: np.ndarray | None  # (N, n)
    items: np.ndarray | None  # (n, q)
    crossed: int  # how many of the first columns of `contexts` are multiplied by the items'
    account: str
    doubts: list[str]  # what a user must be warned of
    encoding: tuple[list[Column], Options, int]  # for new rows


class _Parsed(NamedTuple):
    """A table whose columns have been read, and are yet to be encoded."""

    rounds: Rounds
    features: dict[int, Feature]  # by their column's place
    item_features: dict[int, Feature] | None
    candidates: bool
    width: int  # the number of its columns
    notes: list[str]
    doubts: list[str]


def load(data: Any, roles: dict[str, Any], options: Options) -> Dataset:
    """Read `data`. `roles` has, for each role that is not None, its column's name or its values."""
    is_file = isinstance(data, str | os.PathLike)
    roles = {role: given for role, given in roles.items() if given is not None}
    try:
        parsed = (_parse_array if has_arm_axis(data) else _parse)(data, roles, options)
        pa.default_memory_pool().release_unused()
        dataset = _encoded(parsed, options, tidy(Path(data).name) if is_file else "The table")
    except InputError as error:
        raise InputError(f"{data if is_file else 'The table'}: {error}") from None
    del parsed
    pa.default_memory_pool().release_unused()
    return dataset


def _read_main(data: Any, roles: dict[str, Any], options: Options) -> Sheet:
    wanted: list[str] = []
    keys: list[str] = []
    for role, given in roles.items():
        for name in role_columns.names_in(role, given):
            wanted += re.findall(r"\d+", name) if re.fullmatch(r"[\d, ]+", name) else [name]
            keys += [name] * (role in (*role_columns.CHOICES, "event"))
    # A vector in one of the keys names a single arm or event.
    options = options.replace(categorical=(*options.categorical, *keys))
    return read(data, [name for name in wanted if not {"*", ","} & set(name)], options)


def _parse(data: Any, roles: dict[str, Any], options: Options) -> _Parsed:
    sheet, candidates = _read_main(data, roles, options), "event" in roles
    items = None if options.items is None else read_items(sheet, options)
    if candidates and items:
        join(sheet, items, options)
    roles = role_columns.completed(sheet, roles, options)
    own = len(sheet.names)  # before arrays join them
    targets, reader = role_columns.locate(sheet, roles), NumberReader(sheet, options)
    rounds = (by_event if candidates else by_row)(sheet, targets, reader, options)
    free = sorted(set(range(own)) - {target.place for target in targets})
    if "arm" in rounds.values:

        def cells(number: int, rows: np.ndarray) -> Any:
            return sheet.columns[free[number]].take(rows).to_pandas()

        columns = Columns([sheet.names[place] for place in free], cells, candidates)
        rounds.values["propensity"] = chances_of(rounds, columns, sheet.doubts, sheet.notes)
    tables = [(sheet, own, free, reader)]
    if items and not candidates:
        key = next((sheet.names[x] for role, x in targets if role in role_columns.CHOICES), "")
        place, count = in_order_of(items, rounds.arms, key, sheet.notes), len(items.names)
        rest = [x for x in range(count) if x != place]
        tables.append((items, count, rest, NumberReader(items, options)))
    features, *of_items = read_features(tables, options)
    return _Parsed(
        rounds, features, next(iter(of_items), None), candidates, own, sheet.notes, sheet.doubts
    )


def _parse_array(data: Any, roles: dict[str, Any], options: Options) -> _Parsed:
    role_columns.check_has_outcome(roles)
    notes: list[str] = []
    doubts: list[str] = []
    rounds, features = read_array(data, roles, options, notes, doubts)
    if "arm" in rounds.values:
        used = {x.name: x.values for x in features if x.values is not None}
        columns = Columns(list(used), lambda j, rows: list(used.values())[j][rows], True)
        rounds.values["propensity"] = chances_of(rounds, columns, doubts, notes)
    return _Parsed(rounds, dict(enumerate(features)), None, True, len(features), notes, doubts)


def _encoded(parsed: _Parsed, options: Options, title: str) -> Dataset:
    rounds, features, item_features, candidates, width, notes, doubts = parsed
    arms, own, items, crossed = rounds.arms, list(features.values()), None, 0
    shape = (rounds.length, len(arms)) if candidates else (rounds.length,)
    check_size(own, shape, 1 if candidates or item_features is not None else len(arms), options)
    contexts, names, columns = encode(own, shape, options, rounds.slots)
    if contexts.dtype == np.float32:
        notes.append("The features are kept in float32, as there are so many.")
    if item_features is not None:
        items, crossed, names = _with_items(list(item_features.values()), len(arms), names, options)
    lines = [x for _, x in sorted((rounds.lines | _lines(features, "feature")).items())]
    lines += _lines(item_features or {}, "item feature").values()
    if missing := sum(x.missing for x in (*own, *(item_features or {}).values())):
        notes.append(
            f"{counted(missing, 'missing value')}: a number is replaced by its column's mean, and "
            "missing text is a category of its own."
        )
    if own and items is None and not any(feature.width for feature in own):
        kinds = listed([f"{x.name or '(no name)'} ({x.kind or 'as asked'})" for x in own], 4)
        doubts.append(
            f"{title} has no feature left, so policies see no context. Left out: {kinds}. The "
            "options features and categorical take a column in; delimiter and header may be wrong."
        )
    if candidates and (shared := [x.name for x in own if _is_shared(x, rounds)]):
        doubts.append(
            f"All the candidates of a round have the same {listed(list(map(repr, shared)))}, so in "
            "their shared model it cancels, and cannot change which is best. Cross it with their "
            "own features: replace it by its products with them, or by a column that joins the two "
            "categories. Or give a row for each round and the option items, which does so."
        )
    sizes = f"{counted(rounds.length, 'row')}, {len(arms):,} arms ({listed(arms)})"
    if candidates:
        sizes = f"{counted(rounds.length, 'round')} of up to {len(arms):,} candidates"
    head = f"{title}: {sizes}, {counted(len(names), 'feature')}"
    head += " with the intercept" * options.intercept
    head += ", in one shared model" * (candidates or items is not None)
    account = "\n  ".join([head, *_described(lines), *dict.fromkeys(notes)])
    found = rounds.values, rounds.available, items, crossed
    encoding = columns, options.replace(items=None), width
    return Dataset(contexts, names, arms, *found, account, list(dict.fromkeys(doubts)), encoding)


def _is_shared(feature: Feature, rounds: Rounds) -> bool:
    """Whether a feature of candidates differs between rounds, but never within one."""
    if feature.values is None:
        return False
    for end in (1000, len(feature.values)):  # the first rows settle it for most features
        values = feature.values[:end]
        slots = np.arange(len(values)) if rounds.slots is None else rounds.slots[:end]
        events, of_round = slots // len(rounds.arms), np.empty(rounds.length)
        of_round[events] = values
        if not np.array_equal(of_round[events], values, equal_nan=True):
            return False
    return bool((values != values[0]).any())


def _with_items(
    features: list[Feature], arms: int, context: list[str], options: Options
) -> tuple[np.ndarray, int, list[str]]:
    """The items (n, q), `Dataset.crossed`, and the names of the shared model's features."""
    if not any(feature.width for feature in features):
        raise InputError(
            "No column of the item table is left as a feature, so the model could not tell the "
            "items apart. Name one with the option categorical, or leave out items."
        )
    items, names, _ = encode(features, (arms,), options.replace(intercept=False))
    crossed = len(context) - options.intercept if options.interactions else 0
    products = [f"{item} × {own}" for item in names for own in context[:crossed]]
    if len(products) > 5000:
        raise InputError(
            f"{len(names):,} item features × {crossed:,} of the context make {len(products):,} "
            "products, and the limit is 5,000. Choose fewer with the option features, or give "
            "interactions=False (--no-interactions)."
        )
    return items, crossed, [*names, *products, *context]


def _lines(features: dict[int, Feature], role: str) -> dict[int, Line]:
    def line(feature: Feature) -> Line:
        remarks = [feature.remark, f"{feature.missing:,} missing" if feature.missing else ""]
        said = role if feature.width else "left out", feature.kind, "; ".join(filter(None, remarks))
        return feature.name or "(no name)", *said

    return {place: line(x) for place, x in features.items() if x.name or x.kind != "empty"}


def _described(lines: list[Line]) -> list[str]:
    """A row for each column. In a wide table, columns of which the same is said share one."""
    if len(lines) > _MOST_LINES:
        alike: dict[tuple[str, str, str], list[str]] = {}
        for line in lines:
            alike.setdefault(line[1:], []).append(line[0])
        lines = [(listed(names, 2), *said) for said, names in alike.items()]
    return aligned([("column", "role", "type", ""), *lines], "<<<<")
