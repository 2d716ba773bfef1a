"""The position and the widths of the highest line of a spectrum, with their errors."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from .even_splines import even_spline, refined

SHAPE = ("resonance", "peak", "fwhm", "peak_to_peak")
_FOR_QUINTIC = 16  # points
_DEGREE, _OTHER_DEGREE = 9, 5  # of the splines through an even mesh. A cubic misplaces WK's extreme slopes by 3%
_PADDING = 12  # points beyond each end, within which a spline's swings there die out
_MESH_ERROR = 2  # times the difference between two splines: on a Gaussian, at least the better one's error
_FOOT = 0.3  # of the peak: noise moves no half-height point beyond the outermost points this high
_FLANK = 2.0  # FWHMs beyond the half-height points, where a Gaussian has ended and only wings or background remain
_CLEAR = 16  # times the height there: a Lorentzian is then judged by its upper half
_FINE_POINTS = 8192  # on which the spline through a line is evaluated
_REFINEMENTS, _FINE_VALUES = (8, 32), 1 << 22  # of the mesh, at least and at most, while all replicas hold so many
_DIP = 0.02  # of the peak: a shallower dip is no structure
# A parameter jumps if there is a dip between two maxima that both pass `sides`, and it falls below `bottom`.
_JUMPS = {
    "resonance": {"sides": 0.5, "bottom": 0.45},
    "peak": {"sides": 0.8, "bottom": 1.0},
    "fwhm": {"sides": 0.4, "bottom": 0.6},
    "peak_to_peak": {"sides": 0.25, "bottom": 1.0},
}


class Parameter(NamedTuple):
    value: float
    error: float
    ambiguous: bool = False  # several peaks compete for it
    mesh_error: float = 0.0  # from the gaps between the points, where the line is not known


def _is_even(x: np.ndarray) -> bool:
    return bool(np.ptp(np.diff(x)) <= 1e-5 * abs(x[1] - x[0]))


def _slopes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The fifth degree follows a line of few points five times better, but swings between uneven ones."""
    if len(y) and len(x) >= _FOR_QUINTIC and _is_even(x):
        return even_spline(y, 5)(np.arange(len(x)), 1).T * ((len(x) - 1) / (x[-1] - x[0]))
    return CubicSpline(x, y, axis=1)(x, 1)


def derivative(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Along the last axis, by a spline. NaN wherever y is."""
    known, slope = np.isfinite(y[0]), np.full(y.shape, np.nan)
    usable = np.isfinite(y[:, known]).all(axis=1)
    if known.sum() > 1:
        slope[np.ix_(usable, known)] = _slopes(x[known], y[np.ix_(usable, known)])
    return slope


def _summit(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Where each row is largest, refined by a parabola; NaN at the edge."""
    top = y.argmax(axis=1)
    k = np.clip(top, 1, len(x) - 2)
    left, middle, right = y[np.arange(len(y)), k + np.array([[-1], [0], [1]])]
    steps = (left - right) / (2 * (left - 2 * middle + right))
    return np.where(k == top, x[k] + steps * np.where(steps > 0, x[k + 1] - x[k], x[k] - x[k - 1]), np.nan)


def _rise(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Where each row first reaches half its maximum; NaN if it starts above."""
    half, rows = y.max(axis=1) / 2, np.arange(len(y))
    k = (y >= half[:, None]).argmax(axis=1)
    fraction = (half - y[rows, k - 1]) / (y[rows, k] - y[rows, k - 1])
    return np.where(k > 0, x[k - 1] + fraction * (x[k] - x[k - 1]), np.nan)


def _centroid(x: np.ndarray, y: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of what stands clear of each row's wings and background: all of an isolated line, and at least its upper half.

    `left` and `right` are the points at half height.
    """
    start, stop = left - _FLANK * (right - left), right + _FLANK * (right - left)
    wings = np.array([np.abs(np.interp(ends, x, row)).max() for row, *ends in zip(y, start, stop)])
    level = np.minimum(_CLEAR * wings, y.max(axis=1) / 2)
    weights = np.maximum(y - level[:, None], 0)
    weights *= (x >= start[:, None]) & (x <= stop[:, None])
    trapezoids = np.convolve(np.diff(x), [1, 1])
    return weights @ (trapezoids * x) / (weights @ trapezoids)


def _replicas(variants: np.ndarray) -> np.ndarray:
    """The spectrum, and copies that differ from it by as much as another run's would.

    A jackknife's variants differ too little to move a maximum or a half-height point to another peak.
    """
    others = variants[1:][np.isfinite(variants[1:]).all(axis=1)]
    if len(others) < 2:
        return variants[:1]
    noise = np.sqrt(len(others) - 1) * (others - others.mean(axis=0))
    return np.concatenate([variants[:1], variants[0] + noise, variants[0] - noise])


def _sides(height: np.ndarray) -> np.ndarray:
    """At each point, the lower of the highest points to its left and to its right."""
    return np.minimum(np.maximum.accumulate(height), np.maximum.accumulate(height[::-1])[::-1])


def second_line(profile: np.ndarray) -> float:
    """How far any other maximum rises above the dip between it and the highest."""
    return float((_sides(profile) - profile).max())


def _ambiguous(profile: np.ndarray) -> dict[str, bool]:
    height = profile / profile.max()
    sides = _sides(height)
    dips = sides - height > _DIP
    sides, height = sides[dips], height[dips]
    return {name: bool(((sides > at["sides"]) & (height < at["bottom"])).any()) for name, at in _JUMPS.items()}


def _padded(rows: np.ndarray) -> np.ndarray:
    """Beyond its ends a row goes on as chi'' does through zero, turned about that point."""
    return np.pad(rows, [(0, 0), (_PADDING, _PADDING)], "reflect", reflect_type="odd")


def _through(x: np.ndarray, padded: np.ndarray, degree: int, fine: np.ndarray) -> np.ndarray:
    """A spline through each row, on the mesh that divides each step of `x` evenly."""
    if _is_even(x):
        return refined(padded, degree, (len(fine) - 1) // (len(x) - 1), _PADDING)
    return make_interp_spline(_padded(x[None])[0], padded, degree, axis=1, check_finite=False)(fine)


def _measured(x: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
    """Of each row, on a fine mesh."""
    left, right, slopes = _rise(x, values), _rise(x[::-1], values[:, ::-1]), np.diff(values) / np.diff(x)
    between = (x[1:] + x[:-1]) / 2
    return {
        "resonance": _centroid(x, values, left, right),
        "peak": _summit(x, values),
        "fwhm": right - left,
        "peak_to_peak": np.abs(_summit(between, -slopes) - _summit(between, slopes)),
    }


def line_shape(x: np.ndarray, variants: np.ndarray) -> dict[str, Parameter]:
    """Of variants[0], with errors from the jackknife's other rows. NaN where the range cuts the line."""
    if len(x) < 4 or not variants[0].max() > 0:
        return dict.fromkeys(SHAPE, Parameter(np.nan, np.nan))
    # The mesh has few points to a line, so a spline is laid through them.
    inside = np.flatnonzero(variants[0] > _FOOT * variants[0].max())
    margin = 12 + math.ceil(_FLANK * np.ptp(inside))
    near = slice(max(0, inside[0] - margin), inside[-1] + margin + 1)
    x, replicas = x[near], _replicas(variants[:, near])
    least = np.clip(_FINE_VALUES // replicas.size, 1, _REFINEMENTS[0])
    refinement = int(np.clip(_FINE_POINTS // len(x), least, _REFINEMENTS[1]))
    fine = np.append(x[:-1, None] + np.diff(x)[:, None] * (np.arange(refinement) / refinement), x[-1])
    padded = _padded(replicas)
    values = _through(x, padded, _DEGREE if _is_even(x) else 3, fine)
    # Two splines differ by a ripple. Moved by half a step too, it cannot vanish by chance where a parameter is read.
    ripple = _through(x, padded[:1], _OTHER_DEGREE, fine)[0] - values[0]
    rippled = values[0] + [np.roll(ripple, shift) for shift in (0, refinement // 2, -refinement // 2)]
    shape, ambiguous = {}, _ambiguous(values[0])
    for name, found in _measured(fine, np.vstack([values, rippled])).items():
        changes, by_ripples = found[1 : len(values)] - found[0], found[len(values) :] - found[0]
        changes = changes[np.isfinite(changes)]
        error = np.sqrt(np.mean(changes**2)) if len(changes) else np.nan
        mesh_error = _MESH_ERROR * np.fmax.reduce(np.abs(by_ripples), initial=0)
        shape[name] = Parameter(found[0], error, ambiguous[name], mesh_error)
    return shape
