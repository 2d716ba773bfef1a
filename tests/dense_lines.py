"""The reference for line parameters: their definitions in docs/results.md, on Kubo's sum and a very fine mesh."""

from typing import NamedTuple

import dense
import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.signal import oaconvolve
from scipy.special import logsumexp, voigt_profile

FINE = 40  # points in a resolution
BETWEEN = 3  # fields that are diagonalised, for each one of a sweep


class Spins(NamedTuple):
    """A magnet, with every tensor written out."""

    values: list[float]
    g: np.ndarray  # [spin, 3, 3]
    bonds: list[tuple[int, int]]
    couplings: list[np.ndarray]
    crystal_fields: list[np.ndarray | None]

    def mean_moment(self, direction):
        return np.average(direction @ self.g, axis=0, weights=[s * (s + 1) for s in self.values])

    def summed(self, vectors):
        """sum vectors[i].S_i"""
        return dense.operators([], [], 0 * vectors, vectors, self.values)[1]


class Window(NamedTuple):
    sigma: float
    gamma: float = 0.0

    def __call__(self, detuning):
        return voigt_profile(detuning, self.sigma, self.gamma)


def summit(x, y):
    k = y.argmax()
    if k in (0, len(x) - 1):
        return np.nan
    curvature, slope, _ = np.polyfit(x[k - 1 : k + 2] - x[k], y[k - 1 : k + 2], 2)
    return x[k] - slope / (2 * curvature)


def shape(x, y):
    """Positions and widths of a curve on a fine mesh."""
    half, slope = y.max() / 2, np.gradient(y, x)
    found = {"peak": summit(x, y), "peak_to_peak": abs(summit(x, -slope) - summit(x, slope))}
    first, last = np.flatnonzero(y >= half)[[0, -1]]
    if first == 0 or last == len(x) - 1:
        return found | {"resonance": np.nan, "fwhm": np.nan}
    left, right = (np.interp(half, y[pair], x[pair]) for pair in ([first - 1, first], [last + 1, last]))
    ends = left - 2 * (right - left), right + 2 * (right - left)
    level = min(16 * np.abs(np.interp(ends, x, y)).max(), half)
    above = np.maximum(y - level, 0) * (x >= ends[0]) * (x <= ends[1])
    return found | {"resonance": above @ x / above.sum(), "fwhm": right - left}


def broadened(frequencies, weights, window):
    """From zero up, on a fine mesh that skips the stretches between the lines."""
    step, seen = max(window) / FINE, np.abs(weights) > 1e-8 * weights.max()
    below, share = np.divmod(frequencies[seen] / step, 1)
    below, weights = below.astype(int), weights[seen]
    reach = np.ptp(below) + 20 * FINE if window.gamma else 10 * FINE
    blocks = np.unique(np.append(below // reach, 0)[:, None] + [-1, 0, 1])
    points = (reach * blocks[:, None] + np.arange(reach)).ravel()
    places = np.searchsorted(points, below)
    binned = sum(np.bincount(places + k, weights * part, len(points)) for k, part in enumerate((1 - share, share)))
    heights = oaconvolve(binned, window(step * np.arange(-reach, reach + 1)), "same")
    return step * points[points >= 0], heights[points >= 0]


class Kubo:
    """For one direction of the field, and one of the drive."""

    def __init__(self, spins, direction, drive):
        self.along, self.drive = spins.summed(direction @ spins.g), spins.summed(drive @ spins.g)
        nothing = np.zeros((len(spins.values), 3))
        terms = spins.values, spins.crystal_fields
        self.zero_field = dense.operators(spins.bonds, spins.couplings, nothing, nothing, *terms)[0]
        self.g = np.linalg.norm(spins.mean_moment(direction))
        z = spins.mean_moment(direction) / self.g
        x = np.cross(z, [0.3, 0.5, 0.7]) / np.linalg.norm(np.cross(z, [0.3, 0.5, 0.7]))
        ladder = x - 1j * np.cross(z, x)
        self.lowering = spins.summed(np.outer(drive @ spins.g @ ladder.conj(), ladder))

    def at(self, field):
        return dense.Exact(self.zero_field - field * self.along, self.drive)

    def second_moment(self, exact, temperature):
        """Van Vleck's, from the lines of L."""
        squares = np.abs(exact.states.conj().T @ self.lowering @ exact.states).T ** 2
        weights = exact.populations(temperature)[:, None] * squares
        return np.average((exact.gaps - np.average(exact.gaps, weights=weights)) ** 2, weights=weights)

    def thermal(self, exact, temperature):
        p = exact.populations(temperature)
        moments = (exact.states.conj() * (self.along @ exact.states)).sum(axis=0).real
        log_z = logsumexp(-exact.energies / temperature)
        return {"log_z": log_z, "energy": p @ exact.energies, "magnetisation": p @ moments}

    def spectrum(self, exact, field, temperature, window):
        """The frequencies, chi'' and the parameters. `exact` is that of this field."""
        p = exact.populations(temperature)
        weights = (np.pi * (p[:, None] - p) * np.abs(exact.m) ** 2).ravel()
        omega, chi = broadened(exact.gaps.ravel(), weights, window)
        line = shape(omega, chi)
        line |= {"shift": line["resonance"] - self.g * field, "effective_g": line["resonance"] / field}
        line |= {"intensity": weights @ exact.gaps.ravel() / 4, "second_moment": self.second_moment(exact, temperature)}
        return omega, chi, line | self.thermal(exact, temperature)

    def _heights(self, field, frequency, temperature, window):
        """G(omega) and G(-omega)."""
        exact = self.at(field)
        p = exact.populations(temperature)
        weights = 2 * np.pi * p[:, None] * np.abs(exact.m - (p @ np.diag(exact.m)) * np.eye(len(p))) ** 2
        near = np.abs(exact.gaps - frequency) < (np.inf if window.gamma else 8 * window.sigma)
        heights = window(exact.gaps[near] - frequency)
        return weights[near] @ heights, weights.T[near] @ heights

    def sweep(self, fields, frequency, temperature, window):
        """As `spectrum`, along evenly spaced positive fields."""
        solved, fine = (np.linspace(fields[0], fields[-1], (len(fields) - 1) * k + 1) for k in (BETWEEN, FINE))
        heights = [self._heights(field, frequency, temperature, window) for field in solved]
        plus, minus = make_interp_spline(solved, heights, 5)(fine).T
        line, chi = shape(fine, plus + minus), (plus - minus) / 2
        line |= {"shift": line["resonance"] - frequency / self.g, "effective_g": frequency / line["resonance"]}
        nearest = self.at(fields[np.abs(self.g * fields - frequency).argmin()])
        line["second_moment"] = self.second_moment(nearest, temperature) / self.g**2
        line["intensity"] = np.trapezoid(frequency * chi / 2, fine)
        return fine, chi, line | {"ends": (plus + minus)[[0, -1]].max() / (plus + minus).max()}
