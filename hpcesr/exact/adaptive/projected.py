"""The lines of a small system: levels interpolated between knots of the field, and projected over the sphere."""

import math
from collections.abc import Iterator

import numpy as np

from ...model.powder import Symmetry
from ...model.problem import Problem
from ...model.sphere import Patches, patches
from ..kept_lines import far_bins
from ..kubo import Found
from .grid import Grid, prefixed, unprefixed
from .knots import KnotSolver, Solved
from .projection import Projection

PART_BYTES = 1 << 24
_PART_CUBES = 4e8  # diagonalisations x states^3: a few seconds
_KINDS = "all_", "proven_"  # of knots, in the names of the two sums' arrays


class Projected:
    def __init__(self, problem: Problem, direction: int, solver: KnotSolver, symmetry: Symmetry | None) -> None:
        """A powder has a `symmetry`."""
        self._problem, self._direction, self._solver = problem, direction, solver
        self.bins = far_bins(problem, solver.highest_line)
        self._symmetry = symmetry

    def begin(self, grid: Grid) -> int:
        solver, self._knots = self._solver, grid.knots
        if self._symmetry:
            self._patches = patches(self._symmetry, grid.steps)
        else:
            self._patches = Patches.point(self._problem.experiment.directions[self._direction])
        self._proven = ~np.isin(grid.knots, grid.on_trial)
        kinds = (False, True) if len(grid.on_trial) else (False,)
        self._sums = [Projection(self._problem, self._direction, solver, self.bins, grid, proven) for proven in kinds]
        size = 8 * (len(grid.knots) * solver.width + len(solver.fields) * solver.states)
        nodes = min(PART_BYTES / size, _PART_CUBES / (len(grid.knots) * solver.rows**3))
        self._patches_in_part = max(1, int(nodes / 3))
        return math.ceil(len(self._patches.nodes) / self._patches_in_part)

    def add(self, part: int) -> Iterator[None]:
        some = self._patches.part(slice(part * self._patches_in_part, (part + 1) * self._patches_in_part))
        solved = self._solver.solved(some.directions, self._knots)
        self._sums[0].add(some, solved)
        for without_trial in self._sums[1:]:
            without_trial.add(some, Solved(*(values.compress(self._proven, axis=-1) for values in solved)))
        return iter(())

    def arrays(self) -> dict[str, np.ndarray]:
        arrays: dict[str, np.ndarray] = {}
        for kind, each in zip(_KINDS, self._sums):
            arrays |= prefixed(each.arrays(), kind)
        return arrays

    def include(self, arrays: dict[str, np.ndarray]) -> None:
        for kind, each in zip(_KINDS, self._sums):
            each.include(unprefixed(arrays, kind))

    def clear(self) -> None:
        for each in self._sums:
            each.clear()

    def take(self) -> list[Found]:
        return [each.take() for each in self._sums]
