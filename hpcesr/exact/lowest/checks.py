"""What the vectors must tell before they are let go: the coverage of every condition, and the line's moments."""

from dataclasses import replace

import numpy as np

from ...model.problem import Problem
from ...storage.low_levels import Coverage, LowLevels
from ...storage.transitions import LINE_MOMENTS, Transitions
from ..dense import Dense
from .coverage import share_held
from .coverage_check import CheckedField
from .points import Points
from .search import Search
from .sum_rule_check import COLUMNS, sum_rule_check
from .vectors import Work


class LevelChecks:
    """Its arrays are filled in turn, so that a checkpoint can hold them."""

    def __init__(self, problem: Problem, points: Points, saved: dict[str, np.ndarray]) -> None:
        self._problem, self.points, experiment = problem, points, problem.experiment
        temperatures = len(experiment.betas)
        self._directions = points.rays if experiment.powder else experiment.directions
        shape = temperatures, len(points.fields), len(self._directions)
        self.covered = np.full((5, *shape), np.nan)  # as `Coverage`, without what the sum-rule check gives
        self.sum_rules = np.full((len(points.of_sum_rule), temperatures, COLUMNS), np.nan)
        if saved:
            self.covered, self.sum_rules = saved["surveys"], saved["audits"]

    def arrays(self) -> dict[str, np.ndarray]:
        axes = {"powder_axes": self.points.symmetry.axes} if self.points.symmetry else {}
        return {"surveys": self.covered, "audits": self.sum_rules} | axes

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
                rows = yield from check.along(self.points.fields, direction)
                self._note(number, rows, search.unconverged)
        for number, (field, scan, direction, _) in enumerate(self.points.of_sum_rule):
            if np.isnan(self.sum_rules[number, 0, 0]):
                strength, g = abs(problem.experiment.fields[field]), problem.g_factors[scan]
                self.sum_rules[number] = yield from sum_rule_check(check, strength, direction, g)

    def _means(self) -> np.ndarray:
        """Of the sum-rule checks, as [temperature, field, direction, column]; NaN where there was none."""
        means = np.full((*self._problem.experiment.shape, COLUMNS), np.nan)
        for (field, scan, _, weight), values in zip(self.points.of_sum_rule, self.sum_rules):
            means[:, field, scan] = np.nan_to_num(means[:, field, scan]) + weight * values
        return means

    def _coverage(self, means: np.ndarray) -> Coverage:
        """Between the fields that were checked, the worse neighbour counts; in a powder, the worst direction."""
        experiment, checked = self._problem.experiment, self.points.fields
        below = np.searchsorted(checked, np.abs(experiment.fields), "right") - 1
        above = np.searchsorted(checked, np.abs(experiment.fields))
        both = np.stack([self.covered[:, :, below], self.covered[:, :, above]], axis=-1)
        if experiment.powder:
            both = both.reshape(*both.shape[:3], 1, -1)
        ceiling, left_out = both[0].min(axis=-1), both[1:3].max(axis=-1)
        worst = (both[3] / both[4]).argmax(axis=-1)[None, ..., None]
        residuals = np.take_along_axis(both[3:], worst, axis=-1)[..., 0]
        held, intensity = share_held(self._problem, means), means[..., 3]
        return Coverage(*(column.ravel() for column in (ceiling, *left_out, held, *residuals, intensity)))

    def records(self, transitions: Transitions, dense: Dense) -> LowLevels:
        """The lines of the projected problem, with the line's moments and the coverage."""
        thermal, means, moments = transitions.thermal.copy(), self._means(), len(LINE_MOMENTS)
        thermal[:, -moments:] = means[..., -moments:].reshape(-1, moments)
        levels = np.zeros((0, 0)) if self._problem.experiment.powder else transitions.levels
        transitions = replace(transitions, lines=transitions.lines.sorted(), thermal=thermal, levels=levels)
        return LowLevels.beside(transitions, self._coverage(means), dense.levels, len(dense.zero_field))
