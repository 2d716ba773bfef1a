"""Kubo's sum: each pair of levels n below m gives a line at E_m - E_n, of weight p_n |M_mn|^2."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ..model.problem import Orientation, Problem
from ..storage.lines import Binning, Lines
from ..storage.transitions import Limits
from .blocks import ELEMENTS_AT_ONCE
from .kept_lines import far_bins, fineness, off_resonance
from .sums import Sums, scaled

FORBIDDEN = 1e-24  # |M|^2 that is only rounding
EMPTY = 1e-30  # the weight of a line from a level that nothing populates
_LINES_AT_ONCE = 1 << 14  # a small block's lines are taken for many temperatures together


class Found(NamedTuple):
    """Lines and thermal means have the orientation's weight."""

    lines: Lines
    conditions: np.ndarray
    thermal: np.ndarray  # [condition, THERMAL]
    levels: np.ndarray  # [field, level]

    @classmethod
    def of(cls, problem: Problem, orientation: Orientation, fields: np.ndarray, sums: Sums) -> "Found":
        """From the sums over all levels, at the experiment's fields of these numbers."""
        temperatures = np.arange(len(problem.experiment.betas))[:, None]
        conditions = np.ravel_multi_index((temperatures, fields, orientation.scan), problem.experiment.shape).ravel()
        lines = scaled(sums.lines, sums.scale - sums.levels.log_z)
        lines = lines.where(lines.weight > EMPTY)
        lines = Lines(conditions[lines.condition], lines.omega, orientation.weight * lines.weight)
        thermal = orientation.weight * sums.levels.table(len(orientation.drives))
        return cls(lines, conditions, thermal, sums.levels.lowest)


def each_pair_once(levels: int) -> np.ndarray:
    """The factors of |M|^2 within one set of levels. A level with itself counts half."""
    return np.tri(levels) - np.eye(levels) / 2


def kubo_lines(
    problem: Problem, first: np.ndarray, second: np.ndarray, squares: np.ndarray, scale: np.ndarray, kept: Limits
) -> Iterator[Lines]:
    """Between two sets of energies[field, level], with |M|^2 as squares[field, first, second].

    A level has the population exp(-beta E - scale[temperature, field]). Conditions count through `scale`.
    """
    fields, rows, columns = squares.shape
    populations = np.exp(-problem.experiment.betas[:, None, None] * np.hstack([first, second]) - scale[..., None])
    populations = populations.reshape(len(scale), -1)
    fullest = populations.max(axis=0)
    fields_at_once, rows_at_once = (max(1, ELEMENTS_AT_ONCE // size) for size in (rows * columns, columns))
    places = np.arange(len(fullest)).reshape(fields, -1)  # of the levels, among the populations
    for first_field, first_row in product(range(0, fields, fields_at_once), range(0, rows, rows_at_once)):
        some = slice(first_field, first_field + fields_at_once), slice(first_row, first_row + rows_at_once)
        gaps, strength = second[some[0], None] - first[some][..., None], squares[some]
        lower = np.where(gaps > 0, places[:, :rows][some][..., None], places[some[0], None, rows:])
        omega = np.abs(gaps, out=gaps)
        distance = off_resonance(problem, omega)
        counts = (strength > FORBIDDEN) & (strength * fullest[lower] > EMPTY) & (distance <= kept.wing_reach)
        near, far = (
            _Pairs(lower[chosen], omega[chosen], strength[chosen])
            for chosen in (counts & (distance <= kept.reach), counts & (distance > kept.reach))
        )
        del gaps, lower, omega, distance  # they are as large as the lines
        yield from _at_each_temperature(problem, near, far, populations, fields)


class _Pairs(NamedTuple):
    lower: np.ndarray  # the place of the lower level among the populations
    omega: np.ndarray
    strength: np.ndarray

    def weights(self, populations: np.ndarray) -> np.ndarray:
        """As [temperature, pair]."""
        weights = self.strength * populations.take(self.lower, axis=1)
        return np.where(weights > EMPTY, weights, 0)


def _at_each_temperature(
    problem: Problem, near: _Pairs, far: _Pairs, populations: np.ndarray, fields: int
) -> Iterator[Lines]:
    """Pairs that are `far` from a sweep's frequency are binned, and their bins serve all temperatures."""
    levels = populations.shape[1] // fields
    near_fields = near.lower // levels
    binning = None
    if len(far.omega):
        binning = Binning(far.lower // levels, far.omega, far_bins(problem, far.omega.max()).divided(fineness(problem)))
    at_once = 1 + _LINES_AT_ONCE // max(1, len(near.omega) + len(far.omega))
    for start in range(0, len(populations), at_once):
        some = populations[start : start + at_once]
        offsets = fields * (start + np.arange(len(some)))
        conditions = offsets[:, None] + near_fields
        lines = Lines(conditions.ravel(), np.tile(near.omega, len(some)), near.weights(some).ravel())
        yield lines.where(lines.weight > 0)
        if binning:
            yield binning.lines(far.weights(some), offsets)
