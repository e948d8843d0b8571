"""The columns that are no features: labels, arms, rewards and logging probabilities."""

import numbers
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from jaxbandit.data.categories import Categories, categories, distinct, merging_doubts
from jaxbandit.data.columns import as_column, as_matrix, dense
from jaxbandit.data.features import check_numbers
from jaxbandit.data.numerals import MISSING, NumberReader, is_float
from jaxbandit.data.options import Options, option, texts
from jaxbandit.data.sheet import Sheet
from jaxbandit.data.words import find, listed, places_of, tidy
from jaxbandit.errors import InputError

CHOICES = ("label", "arm")  # the roles whose values are arms; most others hold numbers
PER_ARM = ("rewards", "costs")  # those with a number for every arm


class Target(NamedTuple):
    """A column with a role."""

    role: str
    place: int


def names_in(role: str, given: Any) -> tuple[str, ...]:
    """The column names that an argument gives; none if it holds the values themselves."""
    single = isinstance(given, str | numbers.Integral)
    several = role in PER_ARM and not hasattr(given, "columns") and hasattr(given, "__iter__")
    several &= not hasattr(given, "toarray") and len(getattr(given, "shape", ())) < 2
    several |= isinstance(given, list | tuple) and len(given) == 1
    if single or (several and all(isinstance(x, str | numbers.Integral) for x in given)):
        return texts(role, given)
    return ()


def check_has_outcome(roles: dict[str, Any]) -> None:
    if not roles.keys() - {"event"}:
        raise InputError(
            "A table needs either label (--label), the column with each row's right arm, or "
            "rewards (--rewards) or costs, a column for each arm. A log of decisions needs arm and "
            "reward (--arm, --reward), and is a Replay."
        )


def completed(sheet: Sheet, roles: dict[str, Any], options: Options) -> dict[str, Any]:
    """`roles`, with the label that the file's format marks, and one-hot labels as one column."""
    if sheet.label is not None and not roles.keys() - {"event"}:
        roles = roles | {"rewards" if "event" in roles else "label": sheet.label}
    check_has_outcome(roles)
    if options.bands is not None and ("label" not in roles or "event" in roles):
        raise InputError("bands cuts each row's label into arms. Give label, and no event.")
    return roles | {x: _undone(sheet, x, roles[x], options) for x in CHOICES if x in roles}


def _undone(sheet: Sheet, role: str, given: Any, options: Options) -> Any:
    """`given`, unless it is one-hot: then each row's arm. Columns that held it leave the sheet."""
    if names := names_in(role, given):
        places = find(role, names, sheet.names)
        if len(places) == 1:
            return given
        reader, arms = NumberReader(sheet, options), [sheet.names[place] for place in places]
        marks = np.stack([read_amounts(sheet, Target(role, x), reader) for x in places], 1)
        sheet.remove(places)
    elif np.ndim(given) == 2:
        _check_not_a_feature(sheet, role, given)
        marks = dense(role, given)
        arms = list(map(str, getattr(given, "columns", range(marks.shape[1]))))
        if len(arms) == 1:
            return marks[:, 0]
    else:
        return given
    ones = marks == 1
    wrong = (ones.sum(1) > 1) | (~ones & (marks != 0) & (marks == marks)).any(1)
    if wrong.any():
        raise InputError(
            f"{role} must be one column, or one-hot: a column for each arm, with at most one 1 in "
            f"a row and 0 elsewhere. Row {wrong.argmax():,} of {listed(arms)} is not. If several "
            "arms can pay, give them as rewards."
        )
    return np.where(ones.any(1), np.array(arms, object)[ones.argmax(1)], None)


def locate(sheet: Sheet, roles: dict[str, Any]) -> list[Target]:
    """The columns of each role. Values that were given as arrays join the sheet."""
    targets = []
    for role, given in roles.items():
        names = names_in(role, given)
        places = find(role, names, sheet.names) if names else _append(sheet, role, given)
        wide = role in PER_ARM and "event" not in roles
        if (len(places) > 1) != wide:
            need = "a column for each of two arms or more" if wide else "one column"
            need += ", or one column and an event (--event) for a row each" * wide
            raise InputError(
                f"{role} must be {need}; got {listed([sheet.names[x] for x in places])}."
            )
        targets += [Target(role, place) for place in places]
    places = [target.place for target in targets]
    for place in {place for place in places if places.count(place) > 1}:
        raise InputError(f"Column {sheet.names[place]!r} has two roles. Give each its own column.")
    return targets


def _check_not_a_feature(sheet: Sheet, role: str, given: Any) -> None:
    for name in getattr(given, "columns", [getattr(given, "name", None)]):
        if name in sheet.names:
            raise InputError(
                f"{role} has the column {name!r}, which is in the table too and would be a "
                f"feature. Give {role} as the column's name instead."
            )


def _append(sheet: Sheet, role: str, given: Any) -> list[int]:
    _check_not_a_feature(sheet, role, given)
    if role in PER_ARM and np.ndim(given) != 1:
        matrix = as_matrix(role, given, "arms")
        named = list(zip(getattr(given, "columns", range(matrix.shape[1])), matrix.T, strict=True))
    elif np.ndim(given) == 1:
        typed = hasattr(given, "iloc") or isinstance(given, list)  # NumPy would make NaN a word
        named = [(f"({role})", given if typed else dense(role, given))]
    else:
        raise InputError(f"{role} must be a column's name, or one value for each row.")
    for name, values in named:
        if len(values) != len(sheet.rows):
            raise InputError(
                f"{role} has {len(values):,} rows, and the table {len(sheet.rows):,}. "
                "They must match."
            )
        sheet.names.append(tidy(str(name)))
        sheet.columns.append(as_column(values))
    return list(range(len(sheet.names) - len(named), len(sheet.names)))


def read_arms(sheet: Sheet, target: Target, reader: NumberReader, options: Options) -> Categories:
    """The column whose values are the arms, unless it cannot be that."""
    name, column = sheet.names[target.place], sheet.columns[target.place]
    if options.bands is not None:
        return _banded(name, read_amounts(sheet, target, reader), options.bands)
    count, rows = distinct(column), len(column) - column.null_count
    cut = f", such as by {option('bands', 3)}" * (target.role == "label")
    if count <= max(1000, rows / 2):
        as_typed = any(places_of(given, [name]) for given in options.categorical)
        arms = categories(column, options.missing, as_typed)
        known = [x for x in arms.levels if x.lower() not in MISSING]
        numeric = len(known) > 1 and all(is_float(x.replace(",", ".")) for x in known)
        numeric &= not as_typed
        if numeric and len(known) < len(arms.levels):
            arms = categories(column, (*options.missing, *MISSING))
        count, rows = len(arms.levels), int((arms.codes >= 0).sum())
        if count < 2:
            found = f"the one value {arms.levels[0]!r}" if count else "no values"
            raise InputError(
                f"The {target.role} column {name!r} has {found}, and a bandit needs two arms or "
                "more. Choose another column."
            )
        if count <= max(2, rows / 2, min(10, 0.8 * rows)):
            if numeric and _is_measured(arms, target.role):
                sheet.doubts.append(
                    f"The {target.role} column {name!r} looks like a measurement, and each of its "
                    f"{count:,} values has become an unrelated arm. Group its values{cut}; "
                    f"{option('categorical', name)} keeps them without this warning."
                )
            sheet.doubts.extend(merging_doubts(name, arms))
            return arms
    raise InputError(
        f"The {target.role} column {name!r} has {count:,} different values in {rows:,} rows, so it "
        "is an ID or a measurement, not a choice among arms. Choose another column, or group its "
        f"values{cut}."
    )


def _is_measured(arms: Categories, role: str) -> bool:
    """Whether numbers are amounts: many with fractions, or many whose extremes are rare."""
    values = np.array([float(level.replace(",", ".")) for level in arms.levels])
    counts = np.bincount(arms.codes[arms.codes >= 0])
    if (values != np.floor(values)).any():
        return len(values) > 10
    # Items have numbers too, and some are seldom shown. Class codes run without gaps.
    tapering = max(counts[0], counts[-1]) < counts.max() / 5 or np.ptp(values) > 1.2 * len(values)
    return role == "label" and len(values) > 15 and (tapering or values.min() > 1)


def _banded(name: str, values: np.ndarray, bands: int | tuple[float, ...]) -> Categories:
    """`values` in bands that are about equally full, or that end at the given edges."""
    known, edges = values[~np.isnan(values)], np.ravel(bands)
    if isinstance(bands, int) and len(known):
        edges = np.quantile(known, np.arange(1, bands) / bands, method="inverted_cdf")
    ends = np.append(np.unique(edges), np.inf)
    ends = ends[np.unique(np.searchsorted(ends, known))]  # a band with no row is no arm
    if len(ends) < 2:
        raise InputError(f"All of {name!r} falls into one band. Give bands other edges.")
    levels = [f"up to {end:.12g}" for end in ends[:-1]] + [f"over {ends[-2]:.12g}"]
    codes = np.where(np.isnan(values), -1, np.searchsorted(ends[:-1], values))
    return Categories(codes.astype(np.int32), levels, [], [])


def read_amounts(sheet: Sheet, target: Target, reader: NumberReader) -> np.ndarray:
    """A column of rewards or probabilities: (N,), NaN where missing. True and yes count 1."""
    name, column = sheet.names[target.place], sheet.columns[target.place]
    if pa.types.is_temporal(column.type):
        raise InputError(f"The {target.role} column {name!r} holds dates. Choose one of numbers.")
    numerals = reader.read(target.place)
    values = numerals.values
    if numerals.stray.any() and distinct(column) < 20:
        truths = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
        codes, levels, *_ = categories(column, ())
        worth = np.array([*(truths.get(level.lower(), np.nan) for level in levels), np.nan])[codes]
        values = np.where(numerals.stray, worth, values)
        numerals = numerals._replace(stray=numerals.stray & np.isnan(worth))
    check_numbers(sheet, target.place, numerals)
    if target.role == "propensity" and (wrong := (values <= 0) | (values > 1)).any():
        raise InputError(
            f"Row {sheet.rows[wrong.argmax()]:,} has {values[wrong.argmax()]:g} in {name!r}. A "
            "propensity is the probability with which the logged arm was chosen, in (0, 1]."
        )
    return values + 0.0
