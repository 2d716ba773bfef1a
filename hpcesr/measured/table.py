"""What every reader gives: titled columns, of which none is yet the axis or the signal."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from .titles import Title

MAX_BYTES = 1 << 26  # a thousand times a long sweep; a larger file is something else
FEWEST_POINTS = 3  # a peak and its two sides


class Column(NamedTuple):
    number: int  # as --data-columns counts; 0 is the axis of a Bruker file
    title: Title
    values: np.ndarray
    flaw: str | None = None  # why it cannot be used, with the cure

    def __str__(self) -> str:
        if self.title.text:
            return f'"{self.title.text}"'
        return f"no. {self.number}"


class DataTable(NamedTuple):
    files: list[Path]
    columns: list[Column]
    frequency: float | None  # of the microwaves, in GHz
    unit: str | None = None  # of the axis, where a heading gives it without saying which column that is

    def listing(self) -> str:
        return ", ".join(
            f"{column.number} {column}" if column.title.text else str(column.number)
            for column in self.columns
            if column.number
        )
