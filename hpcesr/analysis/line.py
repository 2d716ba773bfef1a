"""Line parameters: the position and the widths of a spectrum."""

import numpy as np
from scipy.interpolate import CubicSpline


def derivative(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Along the last axis, by a cubic spline. NaN wherever y is."""
    known, slope = np.isfinite(y[0]), np.full(y.shape, np.nan)
    usable = np.isfinite(y[:, known]).all(axis=1)
    if known.sum() > 1:
        slope[np.ix_(usable, known)] = CubicSpline(x[known], y[np.ix_(usable, known)], axis=1)(x[known], 1)
    return slope


def _summit(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Where each row is largest, refined by a parabola; NaN at the edge."""
    top = y.argmax(axis=1)
    k = np.clip(top, 1, len(x) - 2)
    left, middle, right = (y[np.arange(len(y)), k + d] for d in (-1, 0, 1))
    place = np.interp(k + (left - right) / (2 * (left - 2 * middle + right)), np.arange(len(x)), x)
    return np.where(k == top, place, np.nan)


def _rise(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Where each row first reaches half its maximum; NaN if it starts above."""
    half, rows = y.max(axis=1) / 2, np.arange(len(y))
    k = (y >= half[:, None]).argmax(axis=1)
    fraction = (half - y[rows, k - 1]) / (y[rows, k] - y[rows, k - 1])
    return np.where(k > 0, x[k - 1] + fraction * (x[k] - x[k - 1]), np.nan)


def _mean(x: np.ndarray, y: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.trapezoid(y * values, x) / np.trapezoid(y, x)


def line_shape(x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
    """Of each row of y: centroid, central second moment, highest point, FWHM and peak-to-peak width."""
    shape = {name: np.full(len(y), np.nan) for name in ("resonance", "second_moment", "peak", "fwhm", "peak_to_peak")}
    if len(x) < 4 or not y[0].max() > 0:
        return shape
    first, last = np.flatnonzero(y[0] > 0.1 * y[0].max())[[0, -1]]
    if first > 0 and last < len(x) - 1:  # or else the range cuts the line
        shape["second_moment"] = _mean(x, y, (x - _mean(x, y, x)[:, None]) ** 2)
        # Far wings hold satellites, and noise with a long lever. The position is taken without them.
        core = slice(max(0, 2 * first - last - 2), 2 * last - first + 3)
        shape["resonance"] = _mean(x[core], y[:, core], x[core])
    # The mesh has few points to a line, so the widths come from a spline around it.
    inside, usable = np.flatnonzero(y[0] > 0.02 * y[0].max()), np.isfinite(y).all(axis=1)
    near = slice(max(0, inside[0] - 6), inside[-1] + 7)
    spline, count = CubicSpline(x[near], y[usable, near], axis=1), len(x[near])
    places = np.linspace(0, count - 1, (count - 1) * int(np.clip(4096 // count, 1, 16)) + 1)
    fine = np.interp(places, np.arange(count), x[near])
    values, slopes = spline(fine), spline(fine, 1)
    shape["peak"][usable] = _summit(fine, values)
    shape["fwhm"][usable] = _rise(fine[::-1], values[:, ::-1]) - _rise(fine, values)
    shape["peak_to_peak"][usable] = np.abs(_summit(fine, -slopes) - _summit(fine, slopes))
    return shape
