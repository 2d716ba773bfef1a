"""The conditions at which AC and WK draw their samples."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...model.hamiltonian import Hamiltonian
from ...model.problem import Problem


class GridPoint(NamedTuple):
    """An index into each axis of the grid."""

    temperature: int
    field: int
    orientation: int
    drive: int


class PointGrid:
    """Records number its points. With `one_evolution`, zero field gives the whole sweep."""

    def __init__(self, problem: Problem, one_evolution: bool) -> None:
        self.problem, self.one_evolution = problem, one_evolution
        self.fields = np.zeros(1) if one_evolution else problem.experiment.fields
        self.sectors = problem.system.sectors if one_evolution else 1  # a sample has a series for each

    @cached_property
    def shape(self) -> tuple[int, int, int, int]:
        orientations = self.problem.orientations
        return len(self.problem.experiment.betas), len(self.fields), len(orientations), len(orientations[0].drives)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def point(self, number: int) -> GridPoint:
        return GridPoint(*map(int, np.unravel_index(number, self.shape)))

    def number(self, point: GridPoint) -> int:
        return int(np.ravel_multi_index(point, self.shape))

    def beta(self, point: GridPoint) -> float:
        return float(self.problem.experiment.betas[point.temperature])

    def hamiltonian(self, point: GridPoint) -> Hamiltonian:
        return self.problem.hamiltonian(self.fields[point.field], point.orientation, point.drive)

    def is_elastic(self, point: GridPoint) -> bool:
        """Whether there may be a line at zero frequency, which only a symmetry forbids."""
        return not (self.problem.system.keeps_symmetry and self.hamiltonian(point).drive_flips_parity)
