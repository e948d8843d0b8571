"""From a user's table to arrays, with an account of all that was decided on the way."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from jaxbandit.base.text import aligned
from jaxbandit.errors import InputError
from jaxbandit.tables import roles as role_columns
from jaxbandit.tables.contexts import encode
from jaxbandit.tables.features import Feature, merging, read_feature
from jaxbandit.tables.numerals import NumberReader
from jaxbandit.tables.options import Options
from jaxbandit.tables.roles import CHOICES, Target
from jaxbandit.tables.sheet import Sheet
from jaxbandit.tables.sources import read
from jaxbandit.tables.words import counted, find, listed, places_of, tidy

Line = tuple[str, str, str, str]  # a column's name, role, type, and a remark
_MOST_LINES = 30
_PANDAS = " pandas reads NA and None as missing, unless given keep_default_na=False."


class Dataset(NamedTuple):
    """A table as numbers."""

    contexts: np.ndarray  # (N, p)
    features: list[str]  # p names
    arms: list[str]
    targets: dict[str, np.ndarray]  # by role: (N,) codes or numbers; "rewards" is (N, arms)
    account: str


def load(data: Any, roles: dict[str, Any], options: Options) -> Dataset:
    """Read `data`. `roles` has, for each role, its column's name or its values."""
    is_file = isinstance(data, str | os.PathLike)
    try:
        dataset = _load(data, roles, options, tidy(Path(data).name) if is_file else "The table")
    except InputError as error:
        raise InputError(f"{data if is_file else 'The table'}: {error}") from None
    pa.default_memory_pool().release_unused()
    return dataset


def _load(data: Any, roles: dict[str, Any], options: Options, title: str) -> Dataset:
    names = [name for role, x in roles.items() for name in role_columns.names_in(role, x)]
    sheet = read(data, [name for name in names if not {"*", ","} & set(name)], options)
    own = list(sheet.names)  # before arrays join them
    targets = role_columns.locate(sheet, roles)
    reader = NumberReader(sheet, options)
    values, arms, lines = _read_targets(sheet, targets, reader, options)
    features = _read_features(sheet, own, targets, reader, options)
    pa.default_memory_pool().release_unused()
    contexts, columns = encode(list(features.values()), len(sheet.rows), len(arms), options)
    for place, feature in features.items():
        if feature.name or feature.kind != "empty":
            lines[place] = _line(feature)
    if missing := sum(feature.missing for feature in features.values()):
        sheet.notes.append(
            f"{counted(missing, 'missing value')}: a number is replaced by its column's mean, and "
            "missing text is a category of its own."
        )
    head = (
        f"{title}: {counted(len(contexts), 'row')}, {len(arms):,} arms ({listed(arms)}), "
        f"{counted(len(columns), 'feature')}{' with the intercept' * options.intercept}"
    )
    account = [
        head,
        *_described([lines[place] for place in sorted(lines)]),
        *dict.fromkeys(sheet.notes),
    ]
    return Dataset(contexts, columns, arms, values, "\n  ".join(account))


def _read_targets(
    sheet: Sheet, targets: list[Target], reader: NumberReader, options: Options
) -> tuple[dict[str, np.ndarray], list[str], dict[int, Line]]:
    """Each role's values, the arms' names, and the columns' lines. Drops the rows that lack one."""
    arms = [sheet.names[place] for role, place in targets if role == "rewards"]
    columns: dict[str, list[np.ndarray]] = {}
    lines, lacking = {}, np.zeros(len(sheet.rows), bool)
    for target in targets:
        name = sheet.names[target.place]
        if target.role in CHOICES:
            values, arms, merged = role_columns.read_arms(sheet, target, options)
            absent, counts = values < 0, np.bincount(values[values >= 0])
            kind = f"{len(arms):,} arms"
            remark = f"the rarest, {arms[counts.argmin()]!r}, in {counted(counts.min(), 'row')}"
            remark += merging(merged)
        else:
            values = role_columns.read_amounts(sheet, target, reader)
            absent, kind = np.isnan(values), "number"
            if absent.all():
                raise InputError(f"The {target.role} column {name!r} is empty. Choose another.")
            remark = f"from {np.nanmin(values):.4g} to {np.nanmax(values):.4g}"
        columns.setdefault(target.role, []).append(values)
        lines[target.place] = (name, target.role, kind, remark)
        lacking |= absent
        if absent.any():
            sheet.notes.append(
                f"Left out {counted(int(absent.sum()), 'row')} with {name!r} missing; the first "
                f"is row {sheet.rows[absent.argmax()]:,}."
                + _PANDAS
                * (sheet.in_memory and target.role in CHOICES)
            )
    if lacking.all():
        needed = listed([line[0] for line in lines.values()])
        raise InputError(f"Every row lacks a value in one of {needed}. Fill them in.")
    if lacking.any():  # an arm may have gone with its rows, so the rest is read afresh
        sheet.keep(~lacking)
        return _read_targets(sheet, targets, reader, options)
    stacked = {role: np.stack(x, 1) if role == "rewards" else x[0] for role, x in columns.items()}
    return stacked, arms, lines


def _read_features(
    sheet: Sheet, names: list[str], targets: list[Target], reader: NumberReader, options: Options
) -> dict[int, Feature]:
    taken = {target.place for target in targets}
    dropped = set(find("drop", options.drop, names))
    coded = set(find("categorical", options.categorical, names))
    chosen, named = set(range(len(names))), set()
    if options.features is not None:
        chosen = set(find("features", options.features, names)) | coded
        # A pattern is no word on any one column, so what it matches is still looked at.
        parts = [part for name in options.features for part in (name, *name.split(","))]
        named = {place for part in parts for place in places_of(part, names)}
    coded |= sheet.coded
    for place in named & taken:
        raise InputError(f"{names[place]!r} has a role, so it cannot be among the features too.")
    features = {}
    for place in sorted(set(range(len(names))) - taken):
        if place in dropped or place not in chosen:
            features[place] = Feature(names[place], "", "as asked")
        else:
            features[place] = read_feature(
                sheet, place, reader, options, named=place in named, coded=place in coded
            )
        sheet.columns[place] = pa.chunked_array([], pa.null())  # its text is large, and done with
    return features


def _line(feature: Feature) -> Line:
    remarks = [feature.remark, f"{feature.missing:,} missing" if feature.missing else ""]
    role = "feature" if feature.width else "left out"
    return feature.name or "(no name)", role, feature.kind, "; ".join(filter(None, remarks))


def _described(lines: list[Line]) -> list[str]:
    """A row for each column. In a wide table, columns of which the same is said share one."""
    if len(lines) > _MOST_LINES:
        alike: dict[tuple[str, str, str], list[str]] = {}
        for line in lines:
            alike.setdefault(line[1:], []).append(line[0])
        lines = [(listed(names, 2), *said) for said, names in alike.items()]
    return aligned([("column", "role", "type", ""), *lines], "<<<<")
