"""The fields and directions at which a run searches, checks and sums."""

from functools import cached_property

import numpy as np

from ...model.powder import Symmetry, about, is_isotropic
from ...model.problem import Problem
from ...model.sphere import patches

_SWEEP_FIELDS = 33  # at which a sweep is checked
_SEARCHED_APART, _CHECKED_APART = np.radians([30, 12])
_FEW_DIRECTIONS = 32  # so many are all checked
_CHECKED_STEPS, _SUM_RULE_STEPS = 8, 4  # of a powder's grid
_SUM_RULE_ORIENTATIONS = 16  # orientations of a fixed grid


def _spread_out(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each is the farthest from those before it. Returns them, and those angles, down to the least that is checked."""
    order, angles, nearest = [0], [np.pi], directions @ directions[0]
    least = 1e-6 if len(directions) <= _FEW_DIRECTIONS else _CHECKED_APART
    while (angle := np.arccos(np.clip(nearest.min(), -1, 1))) > least:
        order.append(int(np.argmax(nearest < nearest.min() + 1e-14)))  # the first of equals, whatever the rounding
        angles.append(angle)
        nearest = np.maximum(nearest, directions @ directions[order[-1]])
    return directions[order], np.array(angles)


class Points:
    """Opposite fields have the same levels and lines. A powder that refines itself has a `symmetry`."""

    def __init__(self, problem: Problem, symmetry: Symmetry | None) -> None:
        self._problem, self.symmetry, experiment = problem, symmetry, problem.experiment
        self.fields = np.unique(np.abs(experiment.fields))  # those that are checked
        if experiment.sweep and len(self.fields) > _SWEEP_FIELDS:
            even = np.linspace(self.fields[0], self.fields[-1], _SWEEP_FIELDS)
            self.fields = np.unique(self.fields[np.searchsorted(self.fields, even).clip(max=len(self.fields) - 1)])
        if symmetry:
            self.directions = patches(symmetry, _CHECKED_STEPS if symmetry.quadrants else 2).directions
        else:
            self.directions = np.array([each.direction for each in problem.orientations])
        # Along a ray, the residuals are checked. Along the first ones, missing levels are searched for too.
        self.rays, angles = _spread_out(self.directions if self.fields[-1] else self.directions[:1])
        self.searched = int((angles >= _SEARCHED_APART).sum())

    @property
    def is_single(self) -> bool:
        return len(self.rays) == len(self.fields) == 1 and (len(self.directions) == 1 or not self.fields[0])

    @cached_property
    def _sum_rule_orientations(self) -> tuple[np.ndarray, np.ndarray]:
        system = self._problem.system
        if self.symmetry:
            grid = patches(self.symmetry, _SUM_RULE_STEPS if self.symmetry.quadrants else 2)
            return grid.directions[grid.weights > 0], grid.weights[grid.weights > 0]
        return (self.directions, np.ones(1)) if is_isotropic(system) else about(system, _SUM_RULE_ORIENTATIONS)

    @cached_property
    def of_sum_rule(self) -> list[tuple[int, int, np.ndarray, float]]:
        """Where whole vectors give the moments, as (field, direction of the experiment, its vector, weight)."""
        problem, experiment, points = self._problem, self._problem.experiment, []
        for scan, direction in enumerate(experiment.directions):
            fields = np.arange(len(experiment.fields))
            if experiment.sweep:
                fields = np.unique(experiment.nearest_to_resonance(problem.g_factors[scan]))
            orientations = list(zip(*self._sum_rule_orientations)) if experiment.powder else [(direction, 1.0)]
            points += [(field, scan, arrow, weight) for field in fields.tolist() for arrow, weight in orientations]
        return points
