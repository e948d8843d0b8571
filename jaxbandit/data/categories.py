"""A column read as categories: labels, arms, or a text feature."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxbandit.data.options import option
from jaxbandit.data.words import fold, tidy

_NUMBER = re.compile(r"[+-]?\d+([.,]0{1,2}|\.\d+)?(e[+-]\d\d)?")


class Categories(NamedTuple):
    """Levels in sorted order, so that neither the spelling nor the order of rows changes a code."""

    codes: np.ndarray  # (N,) int32; -1 where the cell is missing
    levels: list[str]
    merged: list[tuple[str, str]]  # spellings that were taken for one level
    doubtful: list[tuple[str, str]]  # those of them that are too common to be slips


def distinct(column: pa.ChunkedArray) -> int:
    return pc.count_distinct(column).as_py()


def categories(
    column: pa.ChunkedArray, missing: Sequence[str], as_typed: bool = False
) -> Categories:
    """Only an empty cell, or one of the words in `missing`, is missing: "NA" is a level.

    Spellings that differ only in case are one level, unless they are taken `as_typed`.
    """
    coded = column.combine_chunks().dictionary_encode()
    spellings = [_spelling(value) for value in coded.dictionary.to_pylist()]
    absent = {_key(word) for word in ("", *missing)}
    keys = [_key(text) for text in spellings]
    if as_typed:
        pairs = zip(keys, spellings, strict=True)
        keys = [x if x in absent or not x[2] else (*x[:2], f"{x[2]}\0{text}") for x, text in pairs]
    order = {key: code for code, key in enumerate(sorted(set(keys) - absent))}
    places = pc.fill_null(coded.indices, len(keys)).to_numpy()
    levels: dict[int, str] = {}
    counts, merged, doubtful = np.bincount(places, minlength=len(keys))[: len(keys)], [], []
    # A level is shown in its commonest spelling.
    for place in np.argsort(-counts, kind="stable"):
        text, key = spellings[place], keys[place]
        if key in order and levels.setdefault(order[key], text) != text:
            merged.append((levels[order[key]], text))
            if key[2] and counts[place] >= max(5, len(places) / 20):
                doubtful.append(merged[-1])
    codes = np.array([*(order.get(key, -1) for key in keys), -1], np.int32)
    return Categories(codes[places], [levels[x] for x in range(len(order))], merged, doubtful)


def merging_doubts(name: str, found: Categories) -> list[str]:
    """The warning, if common spellings in the column `name` were taken for one."""
    return [
        f"In {name!r}, {first!r} and {other!r} are both common, and were read as one. If they "
        f"differ, use {option('categorical', name)}; if not, spell them alike."
        for first, other in found.doubtful[:1]
    ]


def rows_with(column: pa.ChunkedArray, levels: Sequence[str]) -> list[list[int]]:
    """For each of `levels`, the rows that have it in any spelling."""
    rows: dict[tuple[int, float, str], list[int]] = {}
    for row, value in enumerate(column.to_pylist()):
        rows.setdefault(_key("" if value is None else _spelling(value)), []).append(row)
    return [rows.get(_key(level), []) for level in levels]


def level_codes(
    column: pa.ChunkedArray, levels: list[str], missing: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """The place among `levels` of each cell, or −1, and the cells that are none of them."""
    places = {_key(level): place for place, level in enumerate(levels)}
    exact, absent = {x: n for n, x in enumerate(levels)}, {_key(x) for x in ("", *missing)}
    texts = ["" if cell is None else _spelling(cell) for cell in column.to_pylist()]
    texts = ["(missing)" if _key(text) in absent else text for text in texts]
    codes = np.array([exact.get(text, places.get(_key(text), -1)) for text in texts])
    return codes, sorted({text for text, code in zip(texts, codes, strict=True) if code < 0})


def _spelling(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else str(int(value) if value.is_integer() else value)
    return tidy(str(value))


def _key(text: str) -> tuple[int, float, str]:
    """Numbers sort by value and before words, and 2 is 2.0."""
    folded = fold(text)
    if len(folded) < 16 and _NUMBER.fullmatch(folded):
        return 0, float(folded.replace(",", ".")), ""
    return 1, 0.0, folded
