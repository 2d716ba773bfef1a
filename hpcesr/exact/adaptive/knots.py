"""A small system's levels and line strengths at chosen fields and directions, by batches of dense matrices."""

from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ...model.hamiltonian import curie_weights
from ...model.problem import Problem
from ..dense import Dense, combined, squared

REMEMBERED = 1 << 27  # bytes
_ELEMENTS_AT_ONCE = 1 << 17
_NUDGE = 1e-6  # of the resolution: a field that parts the degenerate levels of zero field, and moves no line
_PER_LEVEL = 7  # rows of a `Solved` before the strengths


class Solved(NamedTuple):
    """Views of one table. Levels rise, and pairs come in the order of `KnotSolver.pairs`."""

    energies: np.ndarray  # [node, level, knot]
    moments: np.ndarray  # along the field: -dE/dB
    drives: np.ndarray  # [node, drive, level, knot]: <M>
    line_moments: np.ndarray  # [node, moment, level, knot]; NaN where they are not wanted
    strengths: np.ndarray  # [node, pair, knot]: |M|^2, and half of that for a level with itself


def _across(axes: np.ndarray) -> np.ndarray:
    """Two unit vectors that make a right-handed frame with each of the unit `axes`."""
    first = np.cross(axes, np.eye(3)[np.abs(axes).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(axes, first)], axis=1)


class KnotSolver:
    """For one of the experiment's directions, or its powder.

    Opposite fields have the same levels and lines, so `fields` holds the distinct strengths.
    """

    def __init__(self, problem: Problem, direction: int, threads: int, dense: Dense) -> None:
        system, experiment = problem.system, problem.experiment
        self._problem, self._threads, self._g = problem, threads, system.g[system.occupied]
        self._mean_g = problem.g_factors[direction]
        self.fields, self.field_numbers = distinct_fields(problem)
        self._shows_moments = np.isin(np.arange(len(self.fields)), resonance_knots(problem, direction))
        self._drives = None if experiment.powder else problem.orientations[direction].drives
        self._dense, self.states, self.rows = dense, dense.levels, len(dense.zero_field)
        self.steepest_line = steepest_line(problem) if dense.spins is not None else _steepest_within(dense)
        self.pairs = np.column_stack(np.triu_indices(self.states))
        self.width = _PER_LEVEL * self.states + len(self.pairs)  # numbers for a node and a knot
        self._known: OrderedDict[bytes, tuple[np.ndarray, np.ndarray]] = OrderedDict()
        self._bytes_known = 0

    @property
    def highest_line(self) -> float:
        """A bound."""
        return float(np.ptp(np.linalg.eigvalsh(self._dense.zero_field)) + self.fields[-1] * self.steepest_line)

    def _drive_directions(self, directions: np.ndarray) -> np.ndarray:
        if self._drives is not None:
            return np.broadcast_to(self._drives, (len(directions), *self._drives.shape))
        return directions[:, None] if self._problem.experiment.parallel else _across(directions)

    def _line_moments(
        self, directions: np.ndarray, fields: np.ndarray, energies: np.ndarray, states: np.ndarray
    ) -> np.ndarray:
        """As `moments.LineMoments`, from the eigenstates."""
        system, spins = self._problem.system, self._dense.spins
        assert spins is not None
        axes = directions @ np.average(self._g, axis=0, weights=curie_weights(system.spin_values))
        axes = np.where(axes.any(axis=1, keepdims=True), axes, directions)
        ladder = np.array([1, -1j]) @ _across(axes / np.linalg.norm(axes, axis=1, keepdims=True))
        shares = np.einsum("nda,sab,nb->nds", self._drive_directions(directions), self._g, ladder.conj()) / 2
        factors = (shares * system.resonating)[..., None] * ladder[:, None, None]
        lowering = combined(factors.reshape(*shares.shape[:2], -1), spins)
        squares = squared(states.conj().mT[:, None] @ lowering @ states[:, None]).mean(axis=1)
        detuning = energies[:, :, None] - energies[:, None] - self._mean_g * fields[:, None, None]
        return np.stack([(squares * detuning**power).sum(axis=1) for power in range(3)], axis=1)

    def _rows(self, directions: np.ndarray, knots: np.ndarray) -> np.ndarray:
        fields, (lower, upper) = self.fields[knots], self.pairs.T
        along = combined(directions, self._dense.moment)
        energies, states = self._dense.eigenstates(self._dense.zero_field - fields[:, None, None] * along)
        bras = states.conj()
        # Two drives are the Hermitian and the anti-Hermitian part of one matrix.
        drives = self._drive_directions(directions)
        count = drives.shape[1]
        both = bras.mT @ (combined(np.array([1, 1j])[:count] @ drives, self._dense.moment) @ states)
        per_level = np.full((len(knots), _PER_LEVEL, self.states), np.nan)
        per_level[:, 0], per_level[:, 1] = energies, (bras * (along @ states)).real.sum(axis=1)
        means = both.diagonal(axis1=1, axis2=2)
        per_level[:, 2], per_level[:, 3] = means.real, means.imag if count == 2 else means.real
        if (some := self._shows_moments[knots]).any() and self._dense.spins is not None:
            per_level[some, 4:] = self._line_moments(directions[some], fields[some], energies[some], states[some])
        squares = squared(both)
        strengths = (squares + squares.mT)[:, lower, upper] * (np.where(lower == upper, 0.25, 0.5) / count)
        return np.hstack([per_level.reshape(len(knots), -1), strengths])

    def _remember(self, key: bytes, knots: np.ndarray, rows: np.ndarray) -> None:
        if key in self._known:
            self._bytes_known -= self._known.pop(key)[1].nbytes
        self._known[key] = knots, rows.copy()
        self._bytes_known += rows.nbytes
        while self._bytes_known > REMEMBERED:
            self._bytes_known -= self._known.popitem(last=False)[1][1].nbytes

    def _table(self, directions: np.ndarray, knots: np.ndarray) -> np.ndarray:
        """As [node, knot, number]. Neighbouring patches and finer grids ask again for much of it."""
        table = np.empty((len(directions), len(knots), self.width))
        missing, keys = np.ones(table.shape[:2], bool), [each.tobytes() for each in directions.round(12) + 0.0]
        for node, key in enumerate(keys):
            if key in self._known:
                known, rows = self._known[key]
                places = np.searchsorted(known, knots).clip(0, len(known) - 1)
                table[node], missing[node] = rows[places], known[places] != knots
        nodes, columns = np.nonzero(missing)
        count = max(1, _ELEMENTS_AT_ONCE // self.rows**2)

        def fill(start: int) -> None:
            some = nodes[start : start + count], columns[start : start + count]
            table[some] = self._rows(directions[some[0]], knots[some[1]])

        starts = range(0, len(nodes), count)
        with ThreadPoolExecutor(self._threads) as pool:
            list((pool.map if min(self._threads, len(starts)) > 1 else map)(fill, starts))
        for node in np.unique(nodes):
            self._remember(keys[node], knots, table[node])
        return table

    def solved(self, directions: np.ndarray, knots: np.ndarray) -> Solved:
        table = self._table(directions, knots).transpose(0, 2, 1)
        per_level = table[:, : _PER_LEVEL * self.states].reshape(len(directions), _PER_LEVEL, self.states, -1)
        strengths = np.ascontiguousarray(table[:, _PER_LEVEL * self.states :])
        return Solved(per_level[:, 0], per_level[:, 1], per_level[:, 2:4], per_level[:, 4:], strengths)


def distinct_fields(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The strengths of the fields, rising; and which of them each field has."""
    least = _NUDGE * problem.resolution
    # Mirror images that differ by rounding would make an interval without length.
    steps = np.maximum(np.round(np.abs(problem.experiment.fields) / least), 1)
    _, first, numbers = np.unique(steps, return_index=True, return_inverse=True)
    return np.maximum(np.abs(problem.experiment.fields[first]), least), numbers


def resonance_knots(problem: Problem, direction: int) -> np.ndarray:
    """The distinct fields at which the line's second moment is given."""
    experiment, numbers = problem.experiment, distinct_fields(problem)[1]
    if not experiment.sweep:
        return np.unique(numbers)
    return numbers[experiment.nearest_to_resonance(problem.g_factors[direction])]


def _steepest_within(dense: Dense) -> float:
    """A bound on d(frequency)/d(field), in any direction."""
    return float(2 * np.sqrt(np.linalg.eigvalsh((dense.moment @ dense.moment).sum(axis=0))[-1]))


def steepest_line(problem: Problem) -> float:
    """A bound on d(frequency)/d(field): that of turning all spins over."""
    system = problem.system
    return float(2 * system.spin_values @ np.linalg.norm(system.g[system.occupied], 2, axis=(1, 2)))
