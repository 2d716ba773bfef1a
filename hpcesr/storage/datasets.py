"""What is to be written, as plain data."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Piece(NamedTuple):
    """A run of values along a dataset's last axis."""

    start: tuple[int, ...]
    values: np.ndarray


@dataclass(frozen=True)
class Spread:
    """A dataset of which each rank holds some bounded `pieces`."""

    shape: tuple[int, ...]
    dtype: np.dtype
    pieces: Iterator[Piece]

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


class Dataset(NamedTuple):
    """A dataset named after its one axis is that axis's dimension scale."""

    values: np.ndarray | Spread
    axes: tuple[str, ...] = ()
    units: str = "1"
    attributes: Mapping[str, Any] = {}
