"""From discrete lines to C(t), and to their spectrum under any window."""

import numpy as np
from scipy import fft

from ..storage.lines import Bins, Lines
from .mesh import Mesh, Sides, gaussian, line_profile

_WINGS = 9  # sigmas, beyond which a Gaussian is below rounding
_FEW_LINES = 4096  # more are binned first
# Bins this narrow change a Gaussian, and the thermal factor across a bin, by less than 1e-8.
_BIN_IN_SIGMAS, _BIN_IN_TEMPERATURES = 1 / 32, 0.05
_HEIGHTS_AT_ONCE = 1 << 15  # lines x points, which then stay in the cache
_POINTS_IN_WIDTH = 16  # cubic interpolation then changes a Lorentzian by 1e-5
_BANDS_FOLDED = 2  # lines beyond so many times pi/dt lend the mesh no wings


def correlation(lines: Lines, mesh: Mesh, beta: float) -> np.ndarray:
    """C(t)"""
    weights = np.concatenate([lines.weight, lines.weight * np.exp(-beta * lines.omega)])
    return mesh.series(np.concatenate([lines.omega, -lines.omega]), weights)


def _with_wings(lines: Lines, mesh: Mesh, beta: float, sigma: float, gamma: float) -> Sides:
    """Every line reaches every point. So they are spread over a finer mesh by cubic interpolation, and folded."""
    spacing = mesh.omega[1]
    refinement = int(np.ceil(_POINTS_IN_WIDTH * spacing / (sigma + gamma)))
    step, last = spacing / refinement, (len(mesh.omega) - 1) * refinement
    reach = _BANDS_FOLDED * last
    lines = lines.where(lines.omega < (reach - 2) * step)
    place = reach + np.concatenate([lines.omega, -lines.omega]) / step
    weights = 2 * np.pi * np.concatenate([lines.weight, lines.weight * np.exp(-beta * lines.omega)])
    below, x = place.astype(int), place % 1
    shares = -x * (x - 1) * (x - 2) / 6, (x**2 - 1) * (x - 2) / 2, -x * (x + 1) * (x - 2) / 2, x * (x**2 - 1) / 6
    size = fft.next_fast_len(2 * (reach + last) + 1, real=True)
    spread = sum(np.bincount(below + k - 1, weights * share, size) for k, share in enumerate(shares))
    profile = line_profile(step * fft.fftfreq(size, 1 / size), sigma, gamma)
    folded, points = fft.irfft(fft.rfft(spread) * fft.rfft(profile), size), refinement * np.arange(len(mesh.omega))
    return Sides(folded[reach + points], folded[reach - points])


def with_lorentzian(sides: Sides, band: Mesh, mesh: Mesh, gamma: float) -> Sides:
    """On `mesh`, from G[..., omega] on the `band`, which must resolve it. What is unknown counts as zero."""
    plus, minus = (np.nan_to_num(side) for side in sides)
    circle, half = np.zeros((*plus.shape[:-1], band.size)), (band.size - 1) // 2
    circle[..., : half + 1], circle[..., : -half - 1 : -1] = plus[..., : half + 1], minus[..., 1 : half + 1]
    return Sides(*(2 * side.real for side in mesh.damped_transform(circle / (band.size * band.dt), gamma)))


def over_fields(lines: Lines, count: int, mesh: Mesh, beta: float, sigma: float, gamma: float) -> Sides:
    """G(+-omega) at the one frequency of `mesh`. The lines' conditions number so many fields."""
    (frequency,), spacing = mesh.omega, np.pi / (mesh.steps * mesh.dt)
    if not gamma:
        lines = lines.where(np.abs(lines.omega - frequency) < _WINGS * sigma + spacing)

    def profile(omega: np.ndarray) -> np.ndarray:
        if sigma or gamma:
            return line_profile(omega - frequency, sigma, gamma)
        return (np.floor((omega - frequency) / spacing + 0.5) == 0) / spacing

    own, balance = profile(lines.omega), np.exp(-beta * lines.omega)
    mirrored = profile(-lines.omega) if gamma or frequency < _WINGS * sigma + spacing else 0.0
    heights = own + balance * mirrored, balance * own + mirrored
    return Sides(*(2 * np.pi * np.bincount(lines.condition, lines.weight * height, count) for height in heights))


def broadened(lines: Lines, mesh: Mesh, beta: float, sigma: float, gamma: float = 0.0) -> Sides:
    """G(omega) and G(-omega): Voigt lines or, if both widths are 0, a histogram with bins centred on the mesh."""
    if gamma:
        return _with_wings(lines, mesh, beta, sigma, gamma)
    spacing, count = np.pi / (mesh.steps * mesh.dt), len(mesh.omega)
    if sigma and len(lines.omega) > _FEW_LINES:
        lines = lines.binned(Bins(min(_BIN_IN_SIGMAS * sigma, _BIN_IN_TEMPERATURES / beta if beta else np.inf)))
    up, down = 2 * np.pi * lines.weight, 2 * np.pi * lines.weight * np.exp(-beta * lines.omega)
    mirrored = lines.omega < _WINGS * sigma + spacing  # their images at -omega reach the mesh
    omega = np.concatenate([lines.omega, -lines.omega[mirrored]])
    weights = np.array([np.concatenate([up, down[mirrored]]), np.concatenate([down, up[mirrored]])])
    nearest = np.floor((omega - mesh.omega[0]) / spacing + 0.5)
    reach, totals = int(np.ceil(_WINGS * sigma / spacing)), np.zeros((2, count))
    at_once = 1 + _HEIGHTS_AT_ONCE // max(1, len(omega))
    for first in range(-reach, reach + 1, at_once):
        places = nearest + np.arange(first, min(first + at_once, reach + 1))[:, None]
        inside = (places >= 0) & (places < count)
        k, line = places[inside].astype(int), np.nonzero(inside)[1]
        shape = gaussian(mesh.omega[k] - omega[line], sigma) if sigma else 1 / spacing
        totals += [np.bincount(k, side[line] * shape, count) for side in weights]
    return Sides(*totals)
