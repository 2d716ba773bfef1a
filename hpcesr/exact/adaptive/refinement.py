"""Which grid comes next, and when the spectrum has converged.

Each grid is summed with and without the knots on trial, which shows where the field needs more of them. Part of that
difference averages out over a finer sphere, so knots are added only while it counts beside the sphere's own error.
Then the sphere is refined, until the change shows that little error is left.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...model.problem import Problem
from ...spectra.mesh import Mesh
from ...storage.transitions import THERMAL, Coarser
from ..estimator import changes, shown
from ..kubo import Found
from .grid import Grid, as_arrays, from_arrays
from .knots import distinct_fields, resonance_knots

STEPS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_MOST_SUMMED_STEPS = 64
_SPHERE_ERROR = 0.003  # of the peak
_HOPELESS = 2  # times that: the next grid would hardly pass, and is left out
# What a knot on trial may change, over the peak, without more beside it. It stays, so far less error is left.
_CRYSTAL_CHANGE, _POWDER_CHANGE = 0.001, 0.004
_SETTLED_CHANGE, _DROPPED_CHANGE = 0.002, 0.0005  # with less, a powder ends its trial, or does without it
_PUT_OFF = 0.1  # of the sphere's error: with less, it stays on trial
_THERMAL_CHANGE = 1e-3  # of the largest magnetisation
_LEVEL_CHANGE = 0.01  # of the resolution
# Of the frequency: how far a line may move between the first knots. A line that only an anticrossing allows grows as
# the inverse square of its frequency, so the knots then see it coming.
_FIRST_TRAVEL = 0.5
_FEWEST_INTERVALS = 2


def first_knots(problem: Problem, direction: int, steepest_line: float | None) -> np.ndarray:
    """Without a bound on the lines' slopes, nothing is interpolated."""
    fields, experiment = distinct_fields(problem)[0], problem.experiment
    if not experiment.sweep or steepest_line is None:
        return np.arange(len(fields))
    travel = np.ptp(fields) * steepest_line / (_FIRST_TRAVEL * experiment.frequencies.min())
    count = int(np.clip(np.ceil(travel), _FEWEST_INTERVALS, 2 * len(fields)))
    even = np.searchsorted(fields, np.linspace(fields[0], fields[-1], count + 1)).clip(0, len(fields) - 1)
    return np.union1d(even, resonance_knots(problem, direction))


def _middles(knots: np.ndarray) -> np.ndarray:
    return (knots[:-1] + knots[1:]) // 2


@dataclass(frozen=True)
class Level:
    """How far the refinement has come: all that a checkpoint needs of it."""

    grid: Grid  # the one to sum next
    last: Found | None  # on the last sphere
    last_steps: int = 0

    @property
    def share_of_change(self) -> float:
        """That is left as this grid's error. Errors fall about as steps^-3, and are taken to fall as steps^-2."""
        return min(1.0, self.last_steps**2 / (self.grid.steps**2 - self.last_steps**2))

    @property
    def coarser(self) -> Coarser | None:
        return self.last and Coarser(self.last.lines, self.share_of_change)

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = {name: np.array(values) for name, values in self.grid._asdict().items()}
        arrays["last_steps"] = np.array(self.last_steps)
        return arrays | (as_arrays(self.last, "last_") if self.last else {})

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Level":
        last = from_arrays(arrays, "last_") if "last_omega" in arrays else None
        grid = Grid(int(arrays["steps"]), arrays["knots"], arrays["on_trial"], arrays["seen"])
        return cls(grid, last, int(arrays["last_steps"]))


class Refinement:
    def __init__(self, problem: Problem, band: Mesh, direction: int, steepest_line: float | None) -> None:
        self._steepest_line = steepest_line
        self._most_steps = _MOST_SUMMED_STEPS if steepest_line is None else STEPS[-1]
        self._problem, self._direction, experiment = problem, direction, problem.experiment
        meshes = [band.at(frequency) for frequency in experiment.frequencies] or [band]
        self._field_numbers = distinct_fields(problem)[1]
        self._known_curves: list[tuple[Found, list[np.ndarray]]] = []
        temperatures, fields, _ = experiment.shape
        places = [(t, f, direction) for t, f in np.ndindex(temperatures, 1 if experiment.sweep else fields)]
        self._spectra = [(place, mesh) for place in places for mesh in meshes]

    def first(self) -> Level:
        seen = np.zeros(len(self._problem.experiment.betas))
        knots = first_knots(self._problem, self._direction, self._steepest_line)
        on_trial = np.setdiff1d(_middles(knots), knots)
        return Level(Grid(STEPS[0], np.union1d(knots, on_trial), on_trial, seen), None)

    def _curves(self, found: Found) -> list[np.ndarray]:
        for known, curves in self._known_curves:
            if known is found:
                return curves
        self._known_curves.append((found, [shown(self._problem, found.lines, *each) for each in self._spectra]))
        return self._known_curves[-1][1]

    def _seen(self, found: Found) -> np.ndarray:
        betas, width = self._problem.experiment.betas, self._problem.resolution
        seen = np.full(len(betas), np.inf)
        for ((t, _, _), mesh), curve in zip(self._spectra, self._curves(found)):
            thermal = -np.expm1(-betas[t] * mesh.omega[-1]) / 2 if betas[t] else 1.0
            seen[t] = min(seen[t], np.abs(curve).max() * width / (np.sqrt(2 * np.pi) * thermal))
        return seen

    def _changes(self, found: Found, last: Found, compared: np.ndarray | bool = True) -> np.ndarray:
        """Along a sweep's fields, or else along the mesh: the worst over all spectra."""
        problem, betas = self._problem, self._problem.experiment.betas
        each = [
            changes(problem, new, np.where(compared, old, new), betas[t], mesh)
            for old, new, ((t, _, _), mesh) in zip(self._curves(last), self._curves(found), self._spectra)
        ]
        return np.max(each, axis=0)

    def _means_change(self, found: Found, proven: Found) -> np.ndarray:
        """For each field, whether the magnetisation or a level has changed."""
        problem, column = self._problem, list(THERMAL).index("magnetisation")
        new, old = (each.thermal[:, column].reshape(-1, len(self._field_numbers)) for each in (found, proven))
        least = _THERMAL_CHANGE**2 * problem.g_factors.max()
        changed = (np.abs(new - old) > _THERMAL_CHANGE * (np.abs(new).max(axis=1, keepdims=True) + least)).any(axis=0)
        return changed | (np.abs(found.levels - proven.levels) > _LEVEL_CHANGE * problem.resolution).any(axis=1)

    def _trial_changes(self, grid: Grid, sums: list[Found]) -> np.ndarray:
        """What each knot on trial changes in its interval, over the peak."""
        if not len(grid.on_trial):
            return np.zeros(0)
        proven, change = grid.proven, self._changes(sums[0], sums[1], grid.is_tried(self._field_numbers))
        change[self._means_change(*sums)] = np.inf
        worst = np.zeros(len(proven) + 1)
        np.maximum.at(worst, np.searchsorted(proven, self._field_numbers, "right"), change)
        return worst[np.searchsorted(proven, grid.on_trial)]

    def _with_next_knots(self, grid: Grid, change: np.ndarray, needed: np.ndarray) -> Grid:
        """Both are given for the knots on trial. The halves beside a needed one go on trial in turn."""
        is_needed = np.isin(grid.knots, grid.on_trial[needed])
        new = np.setdiff1d(_middles(grid.knots)[is_needed[:-1] | is_needed[1:]], grid.knots)
        kept = np.setdiff1d(grid.knots, grid.on_trial[self._problem.experiment.powder & (change < _DROPPED_CHANGE)])
        undecided = grid.on_trial[~needed & (change > _SETTLED_CHANGE)]
        return grid._replace(knots=np.union1d(kept, new), on_trial=np.union1d(undecided, new))

    def _sphere_error(self, level: Level, found: Found) -> float:
        """Over the peak. 0 if the sphere cannot be refined, and infinite if it is the first."""
        if not self._problem.experiment.powder or level.grid.steps >= self._most_steps:
            return 0.0
        return level.share_of_change * self._changes(found, level.last).max() if level.last else np.inf

    def after(self, level: Level, sums: list[Found]) -> Level | None:
        """`sums` are those over the level's grid. None if the first is the result."""
        grid, found = level.grid, sums[0]
        self._known_curves = [each for each in self._known_curves if each[0] is level.last]
        error, change = self._sphere_error(level, found), self._trial_changes(grid, sums)
        is_powder, converged = self._problem.experiment.powder, error <= _SPHERE_ERROR
        needed = change > (max(_POWDER_CHANGE, _PUT_OFF * error) if is_powder else _CRYSTAL_CHANGE)
        grid = self._with_next_knots(grid, change, needed)._replace(seen=self._seen(found))
        if needed.any() and len(grid.on_trial):
            return replace(level, grid=grid)
        if converged:
            return None
        hopeless = level.last and error > _HOPELESS * _SPHERE_ERROR and 2 * grid.steps <= self._most_steps
        return Level(grid._replace(steps=STEPS[STEPS.index(grid.steps) + (2 if hopeless else 1)]), found, grid.steps)
