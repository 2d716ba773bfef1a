"""The lines of a powder that is too large to interpolate: Gauss's grid, and every field diagonalised."""

import math
from collections.abc import Iterator

import numpy as np

from ...model.problem import Problem
from ...storage.lines import Collector, Lines
from ...storage.transitions import THERMAL
from ..diagonalisation import Diagonalisation
from ..fixed import all_batches
from ..kept_lines import storage_bins
from ..kubo import Found
from ..sums import Total
from .grid import Grid


class EveryField:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.bins = storage_bins(problem)

    def begin(self, grid: Grid) -> int:
        self._fixed = self._problem.with_choices({"experiment.powder_points": grid.steps, "method.grid": "fixed"})
        self._batches = list(all_batches(self._fixed))
        self.clear()
        return len(self._batches)

    def clear(self) -> None:
        self._collector = Collector(self.bins)
        self._thermal = np.zeros((math.prod(self._problem.experiment.shape), len(THERMAL)))

    def add(self, part: int) -> Iterator[None]:
        batch, total = self._batches[part], Total(self.bins)
        solver = Diagonalisation(self._fixed, batch.orientation)
        solver.begin(batch.fields)
        for momentum in range(len(solver.copies)):
            for _ in solver.add_blocks(momentum, 0, total):
                yield
        sums = total.sums()
        assert sums
        found = Found.of(self._fixed, solver.orientation, batch.fields, sums)
        self._collector.add(found.lines)
        self._thermal[found.conditions] += found.thermal

    def arrays(self) -> dict[str, np.ndarray]:
        collector = self._collector
        return collector.lines()._asdict() | {"is_binned": np.array(int(collector.is_binned)), "thermal": self._thermal}

    def include(self, arrays: dict[str, np.ndarray]) -> None:
        self._collector.add(Lines(*(arrays[name] for name in Lines._fields)))
        self._collector.is_binned |= bool(arrays["is_binned"])
        self._thermal += arrays["thermal"]

    def take(self) -> list[Found]:
        lines = self._collector.lines()
        if self._collector.is_binned:  # which lines have escaped that so far depends on their order
            lines = lines.binned(self.bins)
        found = Found(lines, np.arange(len(self._thermal)), self._thermal, np.zeros((0, 0)))
        self.clear()
        return [found]
