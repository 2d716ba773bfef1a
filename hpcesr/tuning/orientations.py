"""How many orientations a sampled powder needs, judged on small clusters. The seed has no say, so runs can merge."""

from itertools import islice

import numpy as np

from ..model.hamiltonian import Hamiltonian
from ..model.powder import grid_shape
from ..model.problem import Problem
from ..spectra.broadening import broadened
from ..spectra.mesh import Mesh
from ..spectra.orientation_error import NullRules
from ..storage.lines import Lines
from .pieces import patches
from .trial_clusters import SolvedSites

_POINTS = (3, 4, 6, 8, 12, 16, 24, 32)
_MOST_ORIENTATIONS = 256
_WANTED_ERROR = 0.01  # of the peak
_STATES, _MOST_CLUSTERS = 128, 2
_NEGLIGIBLE = 1e-10  # of the strongest line
_LONGEST_MESH = 1 << 14  # a finer one would resolve the cluster's single lines, which the whole does not have


def _lines(part: Hamiltonian, drives: list[np.ndarray], beta: float) -> Lines:
    levels = SolvedSites(part)
    lower, upper = np.triu_indices(len(levels.energies), 1)
    squares = sum(np.abs(levels.in_eigenbasis(drive)[lower, upper]) ** 2 for drive in drives)
    lines = Lines(0 * lower, levels.energies[upper] - levels.energies[lower], levels.populations(beta)[lower] * squares)
    return lines.where(lines.weight > _NEGLIGIBLE * lines.weight.max())


def _error(problem: Problem, sites: list[int]) -> float:
    """Over the peak, along the frequency: at the strongest field or resonance, and at the lowest temperature."""
    experiment = problem.experiment
    g = problem.g_factors[0]
    field = experiment.frequencies.max() / g if experiment.sweep and g else np.abs(experiment.fields).max()
    beta, sigma = experiment.betas.max(), problem.resolution
    duration = min(problem.duration, _LONGEST_MESH * problem.dt)
    sigma *= problem.duration / duration
    steps = int(np.ceil(duration * (1 / problem.dt + field * g / np.pi)))
    mesh, curves = Mesh.of(duration / steps, steps, 2 * steps), []
    for number, orientation in enumerate(problem.orientations):
        parts = [problem.hamiltonian(field, number, drive).select(sites) for drive in range(len(orientation.drives))]
        plus, minus = broadened(_lines(parts[0], [part.drive for part in parts], beta), mesh, beta, sigma)
        curves.append(orientation.weight * (plus - minus if beta else plus))
    assert experiment.powder_points
    rules = NullRules(*grid_shape(problem.system, experiment.powder_points))
    sums = rules.factors @ curves
    error = np.linalg.norm(rules.shares(sums, 0.0)[:, None] * sums, axis=0)
    return float(error.max() / (np.sum(curves, axis=0).max() + np.finfo(float).tiny))


def fewest_points(problem: Problem) -> int:
    """The first grid on which the clusters' spectra have an error of 1%, or else the finest that is affordable."""
    clusters = list(islice(patches(problem, _STATES), _MOST_CLUSTERS))
    grids = [problem.with_choices({"experiment.powder_points": points}) for points in _POINTS]
    grids = [grid for grid in grids if len(grid.orientations) <= _MOST_ORIENTATIONS]
    for points, grid in zip(_POINTS, grids[:-1]):
        if all(_error(grid, cluster.sites) <= _WANTED_ERROR for cluster in clusters):
            return points
    return _POINTS[len(grids) - 1]
