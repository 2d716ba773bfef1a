"""Where the lines of a small system lie, from its levels. It serves any method's empty spectrum."""

import numpy as np

from ..model.basis import sparse_matrix
from ..model.problem import Problem

MOST_STATES = 256  # the search diagonalises some dozens of times
_FORBIDDEN = 1e-12  # |M|^2, over the largest element of M squared
_SEEN = 1e-3  # of the strongest line at a field
_DEGENERATE = 1e-10  # of the span of the levels
_FLAT = 1e-6  # a line's slope in the field, over g
_NEWTON_STEPS, _CONVERGED = 8, 1e-6


def largest_g(problem: Problem) -> float:
    """Of any spin in any direction. Unlike the mean g, it vanishes only if no spin feels a field."""
    return float(np.linalg.norm(problem.system.g[problem.system.occupied], 2, axis=(1, 2)).max())


class _Levels:
    """For one direction of the field, and one temperature."""

    def __init__(self, problem: Problem, direction: np.ndarray, beta: float) -> None:
        system, self._beta, self._g = problem.system, beta, largest_g(problem)
        driven = [system.in_crystal_axes(0.0, direction, drive) for drive in problem.experiment.drives(direction)]
        h = driven[0]
        terms = h.terms(), h.site_terms(h.moments), *(h.site_terms(each.drive) for each in driven)
        self._zero_field, self._moment, *self._drives = (sparse_matrix(each, h.dims).toarray() for each in terms)

    def lines(self, field: float) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies and slopes with the field, of those that show beside the strongest, however weak that is."""
        energies, states = np.linalg.eigh(self._zero_field - field * self._moment)
        squares = np.sum([np.abs(states.conj().T @ drive @ states) ** 2 for drive in self._drives], axis=0)
        gaps = energies - energies[:, None]
        lower, upper = np.nonzero((squares > _FORBIDDEN * squares.max()) & (gaps > _DEGENERATE * gaps.max()))
        omega, moments = gaps[lower, upper], (states.conj() * (self._moment @ states)).sum(axis=0).real
        # As logarithms, since the cold may leave no population that a float can hold.
        strength = np.log(squares[lower, upper]) - self._beta * energies[lower]
        strength += np.log(-np.expm1(-self._beta * omega)) if self._beta else 0.0
        seen = strength > strength.max(initial=-np.inf) + np.log(_SEEN)
        return omega[seen], (moments[lower] - moments[upper])[seen]

    def resonance(self, frequency: float, field: float) -> float | None:
        """The field at which the line nearest to `field` has this frequency, by Newton's method."""
        for _ in range(_NEWTON_STEPS):
            omega, slope = self.lines(field)
            moving = np.abs(slope) > _FLAT * self._g
            if not moving.any():
                return None
            fields = np.abs(field + (frequency - omega[moving]) / slope[moving])  # opposite fields have the same lines
            before, field = field, float(fields[np.abs(fields - field).argmin()])
            if abs(field - before) <= _CONVERGED * frequency / self._g:
                return field
        return None


def _levels(problem: Problem, direction: int, beta: float) -> list[_Levels]:
    """The three axes stand for a powder."""
    experiment = problem.experiment
    directions = np.eye(3) if experiment.powder else experiment.directions[direction, None]
    return [_Levels(problem, each, beta) for each in directions]


def nearest_resonance(problem: Problem, direction: int, beta: float, frequency: float) -> float | None:
    """The size of the resonance field that lies nearest to the sweep, if one is found."""
    sizes, free = np.abs(problem.experiment.fields), frequency / (problem.g_factors[direction] or largest_g(problem))
    low, high = sizes.min(), sizes.max()
    starts = max(low, high / 100), high, free  # at zero field, degenerate levels have no single slope
    found = [levels.resonance(frequency, start) for levels in _levels(problem, direction, beta) for start in starts]
    return min((field for field in found if field is not None), key=lambda b: max(low - b, b - high), default=None)


def lowest_frequency(problem: Problem, direction: int, beta: float, field: float) -> float | None:
    """Of the lines at a fixed field, if there are any."""
    omega = np.concatenate([levels.lines(field)[0] for levels in _levels(problem, direction, beta)])
    return float(omega.min()) if omega.size else None
