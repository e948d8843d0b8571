"""A table as it was read."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa


@dataclass
class Sheet:
    """Named columns of raw cells. An empty cell is null.

    Attributes:
        rows: (N,), each row's number in messages: as a spreadsheet counts a file's rows, or from 0.
        notes: what was done to the file to get here.
        doubts: what a user must be warned of.
        delimiter: of a text file, which hints at its decimal mark.
        coded: the columns of numbers that pandas or ARFF has marked as categories.
        in_memory: whether it came from no file.
        plain: whether it came as an array, or as items with no header: all is meant as features.
        label: the column that its format marks as the label.
    """

    names: list[str]
    columns: list[pa.ChunkedArray]
    rows: np.ndarray
    notes: list[str] = field(default_factory=list)
    delimiter: str | None = None
    coded: set[int] = field(default_factory=set)
    in_memory: bool = False
    plain: bool = False
    label: str | None = None
    doubts: list[str] = field(default_factory=list)

    def keep(self, wanted: np.ndarray) -> None:
        """Drop the rows that are not `wanted` (N,)."""
        if not wanted.all():
            self.rows, mask = self.rows[wanted], pa.array(wanted)
            for place, column in enumerate(self.columns):
                self.columns[place] = column.filter(mask)

    def remove(self, places: Sequence[int]) -> None:
        """Drop these columns."""
        kept = [place for place in range(len(self.names)) if place not in places]
        self.coded = {new for new, old in enumerate(kept) if old in self.coded}
        self.names = [self.names[place] for place in kept]
        self.columns = [self.columns[place] for place in kept]
