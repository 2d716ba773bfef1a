"""What the vectors must tell before they are let go: the coverage of every condition, and the line's moments."""

import numpy as np

from ...model.problem import Problem
from ...storage.low_levels import Coverage
from .coverage import share_held
from .coverage_check import CheckedField
from .points import Points
from .search import Search
from .sum_rule_check import COLUMNS, sum_rule_check
from .vectors import Work


class LevelChecks:
    """Its arrays are filled in turn, so that a checkpoint can hold them."""

    def __init__(self, problem: Problem, points: Points) -> None:
        self._problem, self._points, experiment = problem, points, problem.experiment
        temperatures = len(experiment.betas)
        self._directions = points.rays if experiment.powder else experiment.directions
        shape = temperatures, len(points.fields), len(self._directions)
        self.covered = np.full((5, *shape), np.nan)  # as `Coverage`, without what the sum-rule check gives
        self.sum_rules = np.full((len(points.of_sum_rule), temperatures, COLUMNS), np.nan)

    @property
    def done(self) -> float:
        return float(np.mean([*np.isfinite(self.covered[-1, 0, 0]), *np.isfinite(self.sum_rules[:, 0, 0])]))

    def _note(self, direction: int, rows: list[CheckedField], unconverged: float) -> None:
        for field, row in enumerate(rows):
            allowed = min(row.residual_allowed, unconverged / 10) if unconverged else row.residual_allowed
            columns = row.ceiling, row.weight_left_out, row.absorption_left_out, max(row.residual, unconverged), allowed
            self.covered[:, :, field, direction] = np.broadcast_arrays(*columns)

    def gather(self, search: Search) -> Work[None]:
        problem, check = self._problem, search.coverage_check()
        for number, direction in enumerate(self._directions):
            if np.isnan(self.covered[-1, 0, 0, number]):
                rows = yield from check.along(self._points.fields, direction, search.space.group)
                self._note(number, rows, search.unconverged)
        for number, (field, scan, direction, _) in enumerate(self._points.of_sum_rule):
            if np.isnan(self.sum_rules[number, 0, 0]):
                place = abs(problem.experiment.fields[field]), direction, problem.g_factors[scan]
                vectors = search.magnet, search.space, search.subspace
                self.sum_rules[number] = yield from sum_rule_check(problem, *vectors, check, *place)

    def means(self) -> np.ndarray:
        """Of the sum-rule checks, as [temperature, field, direction, column]; NaN where there was none."""
        means = np.full((*self._problem.experiment.shape, COLUMNS), np.nan)
        for (field, scan, _, weight), values in zip(self._points.of_sum_rule, self.sum_rules):
            means[:, field, scan] = np.nan_to_num(means[:, field, scan]) + weight * values
        return means

    def coverage(self) -> Coverage:
        """Between the fields that were checked, the worse neighbour counts; in a powder, the worst direction."""
        experiment, covered = self._problem.experiment, self.covered
        wanted = np.abs(experiment.fields)
        left, right = (
            np.searchsorted(self._points.fields, wanted, "right") - 1,
            np.searchsorted(self._points.fields, wanted),
        )
        both = np.stack([covered[:, :, left], covered[:, :, right]], axis=-1)
        if experiment.powder:
            both = both.reshape(*both.shape[:3], 1, -1)
        worst = (both[3] / both[4]).argmax(axis=-1)[None, ..., None]
        residuals = np.take_along_axis(both[3:], worst, axis=-1)[..., 0]
        means = self.means()
        columns = (
            both[0].min(axis=-1),
            *both[1:3].max(axis=-1),
            share_held(self._problem, means),
            *residuals,
            means[..., 3],
        )
        return Coverage(*(column.ravel() for column in columns))
