"""The spectrum of known lines."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..model.problem import Problem
from ..spectra.broadening import broadened, correlation, over_fields
from ..spectra.datasets import Datasets, axes, scales
from ..spectra.estimator import Estimator
from ..spectra.health import Health
from ..spectra.jackknife import Estimate
from ..spectra.line import derivative
from ..spectra.mesh import Mesh, Sides
from ..spectra.no_line import faintest
from ..storage.lines import Lines
from ..storage.transitions import THERMAL, Transitions
from .kept_lines import check_limits

_LOST = 0.01  # the share of the lines that may lie beyond the mesh
_CONVERGED = 0.005  # of the peak
_DERIVATIVE_LENIENCE = 2  # a derivative may be off by so much more


def _along_sweep(problem: Problem, lines: Lines, temperature: int, direction: int, mesh: Mesh) -> Sides:
    experiment = problem.experiment
    _, fields, directions = experiment.shape
    first, stop = np.searchsorted(lines.condition, np.array([temperature, temperature + 1]) * fields * directions)
    lines = lines.where(slice(first, stop))
    if directions > 1:
        lines = lines.where(lines.condition % directions == direction)
        lines = lines._replace(condition=lines.condition // directions)
    lines = lines._replace(condition=lines.condition - temperature * fields)
    return over_fields(lines, fields, mesh, experiment.betas[temperature], problem.sigma, problem.window.gamma)


def shown(problem: Problem, lines: Lines, place: tuple[int, int, int], mesh: Mesh) -> np.ndarray:
    """chi'' or, at infinite temperature, G: along the `mesh`, or along a sweep at its one frequency."""
    (temperature, _, direction), experiment = place, problem.experiment
    beta = experiment.betas[temperature]
    if experiment.sweep:
        plus, minus = _along_sweep(problem, lines, temperature, direction, mesh)
    else:
        own = lines.of(int(np.ravel_multi_index(place, experiment.shape)))
        plus, minus = broadened(own, mesh, beta, problem.sigma, problem.window.gamma)
    return (plus - minus) / 2 if beta else plus


def changes(problem: Problem, new: np.ndarray, old: np.ndarray, beta: float, mesh: Mesh) -> np.ndarray:
    """At each point, how far two `shown` curves differ, over the peak. A sweep's derivative counts too."""
    experiment, width = problem.experiment, problem.resolution
    floor = faintest(problem, beta, mesh.omega[-1])
    found = np.abs(new - old) / (np.abs(new).max() + floor)
    if not experiment.sweep:
        return found
    slope, change = np.abs(derivative(experiment.fields, np.array([new, new - old])))
    # A sweep within one broad line has hardly any slope to compare with.
    steepest = slope.max() + floor / width + np.abs(new).max() / np.ptp(experiment.fields)
    return np.maximum(found, change / (_DERIVATIVE_LENIENCE * steepest))


def level_datasets(problem: Problem, transitions: Transitions) -> Datasets:
    if not transitions.levels.size:
        return {}
    _, fields, directions = problem.experiment.shape
    energy = transitions.levels.reshape(fields, directions, -1)
    known, names = scales(problem) | {"level": np.arange(energy.shape[2])}, axes(problem, "levels")
    energy = energy.transpose(1, 0, 2) if problem.experiment.sweep else energy
    energy = energy.reshape([len(known[name]) for name in names])
    return {"levels/energy": energy} | {f"levels/{name}": known[name] for name in names}


class FromLines(Estimator):
    exact = True

    def __init__(self, problem: Problem, band: Mesh, transitions: Transitions) -> None:
        super().__init__(problem, band)
        self.transitions = transitions
        check_limits(problem, transitions.limits)

    @cached_property
    def _elastic_line(self) -> np.ndarray:
        return self.elastic_line(self.mesh)

    @cached_property
    def _elastic(self) -> list[bool]:
        """For each direction, whether symmetry allows a line at zero."""
        problem, experiment = self.problem, self.problem.experiment
        directions = range(len(experiment.directions))
        return [experiment.powder or not problem.hamiltonian(1.0, k).drive_flips_parity for k in directions]

    def sides(self, lines: Lines, estimate: Estimate, beta: float, elastic: bool) -> Sides:
        """Without the line of <M>^2. Unless `elastic`, symmetry forbids any line at zero."""
        sides = broadened(lines, self.mesh, beta, self.problem.sigma, self.problem.window.gamma)
        return sides.plus_line(-estimate["drive_squared"] * self._elastic_line)

    def _check(self, lines: Lines, estimate: Estimate, beta: float, health: Health) -> None:
        health.check_decay(estimate["correlation"][0] - estimate["drive_squared"][0], 0.0, self.problem)
        weights = lines.weight * -np.expm1(-beta * lines.omega) if beta else lines.weight
        health.note("nyquist", weights[lines.omega > self.mesh.omega[-1]].sum() / (weights.sum() + 1e-15), _LOST)

    def _check_grid(self, place: tuple[int, int, int], health: Health) -> None:
        problem, transitions = self.problem, self.transitions
        if coarser := transitions.coarser:
            new, old = (shown(problem, lines, place, self.mesh) for lines in (transitions.lines, coarser.lines))
            change = changes(problem, new, old, problem.experiment.betas[place[0]], self.mesh)
            health.note("powder_change", coarser.share * change.max(), _CONVERGED)

    def _thermal(self, conditions: np.ndarray) -> Estimate:
        thermal = self.transitions.thermal[conditions]
        reached = (np.abs(thermal) > 0).any(axis=1, keepdims=True)  # by a run that may be unfinished
        return dict(zip(THERMAL, np.where(reached, thermal, np.nan).T[:, None]))

    def estimate(self, temperature: int, field: int, direction: int, health: Health) -> Estimate:
        experiment, place = self.problem.experiment, (temperature, field, direction)
        condition = int(np.ravel_multi_index(place, experiment.shape))
        lines, beta = self.transitions.lines.of(condition), experiment.betas[temperature]
        estimate = self._thermal(np.array([condition])) | {"correlation": correlation(lines, self.mesh, beta)[None]}
        self._check(lines, estimate, beta, health)
        self._check_grid(place, health)
        return estimate | self.sides(lines, estimate, beta, self._elastic[direction])._asdict()

    def sweep(self, temperature: int, direction: int, health: Health) -> Iterator[Estimate]:
        shape = self.problem.experiment.shape
        estimate = self._thermal(np.ravel_multi_index((temperature, np.arange(shape[1]), direction), shape))
        sides = _along_sweep(self.problem, self.transitions.lines, temperature, direction, self.mesh)
        self._check_grid((temperature, 0, direction), health)
        yield estimate | sides.plus_line(-estimate["drive_squared"] * self._elastic_line)._asdict()
