"""Splines through points at 0, 1, 2 and so on. A long scan needs many, so what they share is worked out once."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.linalg import lapack

_KEPT = 256  # meshes
_LONGEST_KEPT = 4096  # points: on more, the arithmetic outweighs the setting up


@lru_cache(_KEPT)
def _factorised(count: int, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The knots, and the banded LU factors and pivots that take values to coefficients."""
    points = np.arange(count, dtype=float)
    knots = make_interp_spline(points, points, degree).t
    matrix, band = BSpline.design_matrix(points, knots, degree).tocoo(), np.zeros((3 * degree + 1, count))
    band[2 * degree + matrix.row - matrix.col, matrix.col] = matrix.data
    return knots, *lapack.dgbtrf(band, degree, degree)[:2]


def even_spline(y: np.ndarray, degree: int) -> BSpline:
    """Through each row. Its values come as [place, row]."""
    count = y.shape[1]
    if count > _LONGEST_KEPT:
        return make_interp_spline(np.arange(count), y.T, degree, check_finite=False)
    knots, factors, pivots = _factorised(count, degree)
    coefficients = lapack.dgbtrs(factors, degree, degree, y.T, pivots)[0]
    return BSpline.construct_fast(knots, np.ascontiguousarray(coefficients), degree)


@lru_cache(_KEPT)
def _basis(degree: int, refinement: int) -> np.ndarray:
    """The B-splines that reach into one step of even knots, as [spline, place in the step]."""
    knots = np.arange(-degree, degree + 2, dtype=float)
    return BSpline.design_matrix(np.arange(refinement) / refinement, knots, degree).toarray().T


def refined(y: np.ndarray, degree: int, refinement: int, margin: int) -> np.ndarray:
    """Each row at `refinement` places to a step, without `margin` points at each end. The degree is odd, and less."""
    spline, steps = even_spline(y, degree), y.shape[1] - 2 * margin - 1
    reaching = margin - degree // 2 + np.arange(steps + 1)[:, None] + np.arange(degree + 1)
    values = (spline.c.T[:, reaching] @ _basis(degree, refinement)).reshape(len(y), -1)[:, : steps * refinement + 1]
    # Near the ends the knots are not even, so there the B-splines have other shapes.
    first = np.arange(min(max(0, degree + degree // 2 - margin), steps) * refinement + 1)
    ends = np.concatenate([first, steps * refinement - first])
    values[:, ends] = spline(margin + ends / refinement).T
    return values
