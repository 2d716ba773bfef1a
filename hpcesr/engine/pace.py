"""How much work makes one piece, so that a run can stop within seconds however large its state is."""

import contextlib
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..model.matrices import Matrix, entries
from ..parallel.group import Group
from .layout import Layout

PIECE = 1 << 36  # cost x amplitudes in double precision: some seconds on one core
LONGEST_PIECE = 8.0  # seconds. A stop that only one rank was told of takes up to three pieces
_DOUBLE = 16  # bytes of an amplitude


class StepPosition(NamedTuple):
    """How far a step or a stage of cooling has come. It does not depend on the ranks, so a checkpoint can hold it."""

    done: int = 0  # factors of a Trotter step, or Chebyshev series begun
    time: float = 0.0  # that those series cover, real or imaginary
    factors: np.ndarray = np.zeros((0, 2), complex)  # what remains of the last series: scale * (H - root)


def cost(matrices: Iterable[Matrix]) -> float:
    """Of applying or measuring them, for each amplitude: complex multiply-adds, and one more for each load."""
    return sum(1 + len(entries(matrix)[0]) / matrix.shape[0] for matrix in matrices)


def full_budget(layout: Layout, threads: int) -> float:
    """The cost of a piece, unless that proves too slow."""
    return PIECE * threads * _DOUBLE / (layout.held * layout.dtype.itemsize)


class Pace:
    """The same on all ranks of `group`. While pieces are quick it ignores the clock, so results repeat to the bit."""

    def __init__(self, layout: Layout, group: Group, threads: int) -> None:
        self._group = group
        self._full = self.budget = full_budget(layout, threads)

    def count(self, each: float) -> int:
        """How many tasks of this cost make a piece."""
        return max(1, int(self.budget / max(each, 1)))

    @contextlib.contextmanager
    def timing(self, spent: float) -> Iterator[None]:
        """Around a piece of this cost."""
        start = time.monotonic()
        yield
        seconds = self._group.mean(time.monotonic() - start)
        recovered = self.budget < self._full and 0 < seconds < LONGEST_PIECE / 4
        if seconds > LONGEST_PIECE or recovered:
            self.budget = min(self._full, spent * LONGEST_PIECE / 2 / seconds)
