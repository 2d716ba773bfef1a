"""The projected problem along one direction: how right its levels are, and how much of the spectrum they hold."""

from typing import NamedTuple

import numpy as np

from ...model.problem import Problem
from ..dense import lowest
from .coverage import KeptLevels, drive_matrices
from .subspace import Subspace
from .vectors import Work

_LEVEL_ERROR = 2e-9  # of the bandwidth, where the levels are a result
_LINE_ERROR = 2e-3  # of the resolution
_ERRORS = 1e-12, 1e-6  # of the bandwidth, at least and at most: rounding in the residuals, and the lines' strengths
NEAREST_MIXING = 3e-3  # of the bandwidth: the field is taken to mix in levels from no nearer
AIMED = 0.002  # of the absorption: what a default run lets its levels miss


class CheckedField(NamedTuple):
    """At one field. The last ones are for each temperature."""

    following: float  # the lowest level that is left out
    residual: float  # of the worst level, over the bandwidth
    residual_allowed: float
    ceiling: np.ndarray
    safe_ceiling: np.ndarray  # at which only `AIMED` may be missing
    weight_left_out: np.ndarray
    absorption_left_out: np.ndarray


def level_error(problem: Problem, bandwidth: float) -> float:
    """That a run allows, over the bandwidth."""
    error = min(_LINE_ERROR * problem.resolution / bandwidth, np.inf if problem.experiment.powder else _LEVEL_ERROR)
    return float(np.clip(error, *_ERRORS))


class CoverageCheck:
    """Of `count` levels, in a subspace that holds `reach` of them. See `KeptLevels.of` for `beyond`."""

    def __init__(
        self, problem: Problem, subspace: Subspace, count: int, reach: int, beyond: np.ndarray, bandwidth: float
    ) -> None:
        self.problem, self.subspace, self._beyond, self._bandwidth = problem, subspace, beyond, bandwidth
        self.count, self._reach, self._moment = count, min(reach, len(subspace)), subspace.dense(count).moment

    def levels(self, field: float, direction: np.ndarray) -> tuple[KeptLevels, np.ndarray, np.ndarray]:
        """With the energies and the states of all that it holds."""
        energies, states = lowest(self.subspace.hamiltonian(field * direction), self._reach)
        drives = drive_matrices(self.problem, self._moment, direction, states[:, : self.count])
        return KeptLevels.of(self.problem, field, energies[: self.count + 1], drives, self._beyond), energies, states

    def _row(self, field: float, direction: np.ndarray) -> CheckedField:
        (levels, energies, states), kept = self.levels(field, direction), slice(self.count)
        residuals = self.subspace.residuals(field * direction, energies[kept], states[:, kept]) / self._bandwidth
        # A level is off by its squared residual, over its distance from those that the subspace lacks.
        distances = np.maximum((energies[-1] - energies[kept]) / self._bandwidth, NEAREST_MIXING)
        allowed = np.sqrt(level_error(self.problem, self._bandwidth) * distances)
        worst, left_out = (residuals / allowed).argmax(), levels.weight_left_out
        ceilings = levels.ceiling(), levels.ceiling(AIMED)
        return CheckedField(
            levels.following, residuals[worst], allowed[worst], *ceilings, left_out, left_out / levels.absorption
        )

    def along(self, fields: np.ndarray, direction: np.ndarray) -> Work[list[CheckedField]]:
        """The ranks share the `fields`."""
        rows, group = [], self.subspace.space.group
        for start in range(0, len(fields), group.size):
            mine = fields[start : start + group.size][group.rank : group.rank + 1]
            rows += [row for own in group.allgather([self._row(field, direction) for field in mine]) for row in own]
            yield
        return rows
