"""A diagnosis as text: a block of rows for the problem, and one for each setting."""

import math
from itertools import islice

import pandas as pd

from jaxbandit.core.text import aligned

_HEADER = ("", "estimate", "se", "needs", "holds", "")


def as_text(table: pd.DataFrame) -> str:
    """The table of a `Diagnosis`, with columns that line up across its blocks."""
    blocks: dict[str, list[tuple[str, ...]]] = {}
    for row in table.itertuples():
        needs = f"{row.needs} {_number(row.reference, 4)}".strip()
        numbers = _number(row.estimate, 4), _number(row.se, 2)
        block = blocks.setdefault(row.setting or "(problem)", [])
        block.append((f"  {row.quantity}", *numbers, needs, row.holds, row.note))
    rows = [_HEADER, *(row for block in blocks.values() for row in block)]
    header, *lines = aligned(rows, "<>><<<")
    left = iter(lines)
    parts = ["\n".join([name, *islice(left, len(block))]) for name, block in blocks.items()]
    return header + "\n" + "\n\n".join(parts)


def _number(value: float, digits: int) -> str:
    if math.isnan(value):
        return ""
    if 10**digits <= abs(value) < 1e7:
        return f"{value:,.0f}"
    text = f"{value:.{digits}g}"
    # A share just below 1 must not read as "always".
    return f"{value:.9g}" if text == "1" and 0.999 < value < 1 else text
