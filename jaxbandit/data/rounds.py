"""The role columns of a table as rounds: one for each row, or one for each group of rows."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxbandit.core.text import counted
from jaxbandit.data.features import merging
from jaxbandit.data.numerals import NumberReader
from jaxbandit.data.options import Options, option
from jaxbandit.data.roles import CHOICES, PER_ARM, Target, read_amounts, read_arms
from jaxbandit.data.sheet import Sheet
from jaxbandit.data.words import listed, tidy
from jaxbandit.errors import InputError

Line = tuple[str, str, str, str]  # a column's name, role, type, and a remark
_PANDAS = " pandas reads NA and None as missing, unless given keep_default_na=False."


class Rounds(NamedTuple):
    """N rounds of up to n arms."""

    # By role: (N,) codes of arms or numbers, and (N, n) for those in `PER_ARM`.
    values: dict[str, np.ndarray]
    arms: list[str]
    lines: dict[int, Line]
    available: np.ndarray | None = None  # (N, n)
    slots: np.ndarray | None = None  # if a row is a candidate: its place in (N, n), counted flat

    @property
    def length(self) -> int:
        return len(next(iter(self.values.values())))


def by_row(sheet: Sheet, targets: list[Target], reader: NumberReader, options: Options) -> Rounds:
    """Each row is a round. Those that lack a value are dropped from `sheet`."""
    arms = [sheet.names[place] for role, place in targets if role in PER_ARM]
    columns: dict[str, list[np.ndarray]] = {}
    lines, absent = {}, {}
    for target in targets:
        if target.role in CHOICES:
            values, arms, merged, _ = read_arms(sheet, target, reader, options)
            absent[target], counts = values < 0, np.bincount(values[values >= 0])
            rarest = int(counts.argmin())
            remark = f"the rarest, {arms[rarest]!r}, in {counted(int(counts[rarest]), 'row')}"
            kind, remark = f"{len(arms):,} arms", remark + merging(merged)
            lines[target.place] = (sheet.names[target.place], target.role, kind, remark)
        else:
            values, lines[target.place] = _amounts(sheet, target, reader)
            absent[target] = np.isnan(values)
        columns.setdefault(target.role, []).append(values)
    lacking, per_arm = np.stack(list(absent.values()), 1), targets[0].role in PER_ARM
    unavailable = lacking.any(1).all() if options.unavailable is None else options.unavailable
    if per_arm and unavailable and lacking.any():
        dropped = np.asarray(lacking.all(1))
        _note_dropped(sheet, dropped, "no available arm")
        options = options.replace(unavailable=True)
        sheet.notes.append("A missing reward stands for an arm that is not available.")
    else:
        dropped = np.asarray(lacking.any(1))
        for target, rows in absent.items():
            advice = _PANDAS * (sheet.in_memory and target.role in CHOICES)
            _note_dropped(sheet, rows, f"{sheet.names[target.place]!r} missing", advice)
        if per_arm and dropped.any():
            advice = "If a missing reward is an arm that was not available, give unavailable=True"
            said = f"{dropped.mean():.0%} of the rows were left out. {advice} (--unavailable)."
            (sheet.doubts if dropped.mean() > 0.2 else sheet.notes).append(said)
        options = options.replace(unavailable=False)
    if dropped.all():
        needed = listed([line[0] for line in lines.values()])
        raise InputError(f"Every row lacks a value in one of {needed}. Fill them in.")
    if dropped.any():  # an arm may have gone with its rows, so the rest is read afresh
        sheet.keep(~dropped)
        return by_row(sheet, targets, reader, options)
    stacked = {role: np.stack(x, 1) if role in PER_ARM else x[0] for role, x in columns.items()}
    if not lacking.any():
        return Rounds(stacked, arms, lines)
    return Rounds({role: np.nan_to_num(x) for role, x in stacked.items()}, arms, lines, ~lacking)


def by_event(sheet: Sheet, targets: list[Target], reader: NumberReader, options: Options) -> Rounds:
    """Each row is a candidate, and those with the same event make a round."""
    event, *others = sorted(targets, key=lambda target: target.role != "event")
    coded = sheet.columns[event.place].combine_chunks().dictionary_encode()
    codes = pc.fill_null(coded.indices, -1).to_numpy()
    read = {target: _amounts(sheet, target, reader) for target in others}
    values = {target.role: x for target, (x, _) in read.items()}
    for target in (target for target in others if target.role in CHOICES):
        _check_marks(sheet, target, values[target.role])
        if not (values[target.role] == 0).any():  # then a blank is how the others are marked
            values[target.role] = np.nan_to_num(values[target.role])
    is_log = bool(values.keys() & {"reward", "cost"})
    if (dropped := np.append(reader.absent(coded.dictionary), True)[codes]).any():
        _note_dropped(sheet, dropped, f"{sheet.names[event.place]!r} missing")
    elif is_log:
        chosen = _chosen(values, codes, coded.dictionary)
        dropped = ~(np.bincount(codes, chosen) > 0)[codes]
        _note_dropped(sheet, dropped, "no chosen candidate that has all its values in the event")
    elif options.unavailable is False:
        dropped = (np.bincount(codes, np.isnan(*values.values())) > 0)[codes]
        _note_dropped(sheet, dropped, "a reward missing in the event")
    else:
        dropped = np.isnan(*values.values())
        _note_dropped(sheet, dropped, "no reward, as candidates that were not available")
    if dropped.all():
        raise InputError(
            "No event has a candidate with all the values that it needs. Fill them in."
        )
    if dropped.any():
        sheet.keep(~dropped)
        return by_event(sheet, targets, reader, options)
    counts = np.bincount(codes)
    if (width := int(counts.max())) < 2:
        raise InputError(
            f"No two rows have the same {sheet.names[event.place]!r}, so no event has a choice. "
            "event must name the column that the candidates of one round have in common."
        )
    available, slots = np.arange(width) < counts[:, None], _slots(codes, counts)
    if is_log:
        rows = np.flatnonzero(chosen)[np.argsort(codes[chosen])]
        found = {role: x[rows] for role, x in values.items()}
        found["arm"] = (slots[rows] % width).astype(np.int32)
    else:
        ((role, paid),) = values.items()
        found = {role if role in PER_ARM else "rewards": (laid := np.zeros(available.shape))}
        laid.ravel()[slots] = paid
    sizes = f"{counts.min():,} to {width:,}" if counts.min() < width else f"{width:,}"
    lines = {target.place: line for target, (_, line) in read.items()}
    said = f"{len(counts):,} events", f"{sizes} candidates each"
    lines[event.place] = (sheet.names[event.place], "event", *said)
    arms = [str(arm) for arm in range(width)]
    return Rounds(found, arms, lines, None if available.all() else available, slots)


def _amounts(sheet: Sheet, target: Target, reader: NumberReader) -> tuple[np.ndarray, Line]:
    values, name = read_amounts(sheet, target, reader), sheet.names[target.place]
    if np.isnan(values).all():
        raise InputError(f"The {target.role} column {name!r} is empty. Choose another.")
    remark = f"from {np.nanmin(values):.4g} to {np.nanmax(values):.4g}"
    return values, (name, target.role, "number", remark)


def _note_dropped(sheet: Sheet, rows: np.ndarray, reason: str, advice: str = "") -> None:
    if rows.any():
        sheet.notes.append(
            f"Left out {counted(int(rows.sum()), 'row')} with {reason}; the first is row "
            f"{sheet.rows[rows.argmax()]:,}.{advice}"
        )


def _check_marks(sheet: Sheet, target: Target, marks: np.ndarray) -> None:
    if (wrong := (marks != 0) & (marks != 1) & ~np.isnan(marks)).any():
        raise InputError(
            f"With event, the {target.role} column must mark candidates with 1 and 0, but row "
            f"{sheet.rows[wrong.argmax()]:,} has {marks[wrong.argmax()]:g}. For graded values, use "
            f"{option('rewards', sheet.names[target.place])}."
        )


def _chosen(values: dict[str, np.ndarray], codes: np.ndarray, events: pa.Array) -> np.ndarray:
    """Which rows of a log were chosen, and have all their values."""
    paid = values["reward" if "reward" in values else "cost"]
    marked = values["arm"] == 1 if "arm" in values else ~np.isnan(paid)
    counts = np.bincount(codes, marked)
    if counts.max() > 1:
        name, count = tidy(str(events[int(counts.argmax())].as_py())), int(counts.max())
        raise InputError(
            f"In the event {name.removesuffix('.0')!r}, {count} candidates "
            f"{'are marked as chosen' if 'arm' in values else 'have a reward'}, and a log can have "
            "one. Give arm (--arm), a column with 1 for the chosen one; if every candidate's "
            "reward is known, use rewards (--rewards) in place of reward."
        )
    return marked & ~np.isnan(paid) & ~np.isnan(values.get("propensity", paid))


def _slots(codes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each row's place. The rows of an event keep their order, and need not be together."""
    places = np.flatnonzero(np.arange(counts.max()) < counts[:, None])
    if (codes[1:] >= codes[:-1]).all():
        return places
    slots = np.empty_like(places)
    slots[np.argsort(codes, kind="stable")] = places
    return slots
