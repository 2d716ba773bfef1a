"""WK: from the power spectrum of m(t) to G(omega) and G(-omega), and the band in which they hold."""

import numpy as np
from scipy import fft

from ...spectra.mesh import Mesh, Sides

# Rounding errors in the power spectrum stay below 1% up to this gain.
_LARGEST_GAIN = {"double": 1e12, "single": 1e5}


def _window(mesh: Mesh, sigma: float) -> np.ndarray:
    """It acts on the amplitude, so the power has lines of standard deviation sigma. Its square sums to 1/dt."""
    window = np.exp(-((sigma * (mesh.times - mesh.steps * mesh.dt / 2)) ** 2))
    return window / np.sqrt(mesh.dt * (window**2).sum())


def power(series: np.ndarray, mesh: Mesh, beta: float, sigma: float) -> np.ndarray:
    """|integral m exp(-i omega t) dt|^2 / T, as [..., side, omega].

    A Gaussian line times exp(beta omega / 2) is a shifted Gaussian line. Taking the power at
    +-omega + beta sigma^2 / 2 undoes that shift, so the line is the same as by AC and ED.
    """
    sides = mesh.transform(series * _window(mesh, sigma), beta * sigma**2 / 2)
    return np.stack([side.real**2 + side.imag**2 for side in sides], axis=-2)


def expected_power(covariance: np.ndarray, mesh: Mesh, beta: float, sigma: float) -> np.ndarray:
    """The mean of `power` over all samples, given E m(0) m(t) / Z."""
    overlap = fft.irfft(np.abs(fft.rfft(_window(mesh, sigma), 2 * mesh.steps)) ** 2)[: mesh.steps] * mesh.dt
    overlap[0] /= 2
    return 2 * np.stack(mesh.transform(covariance * overlap, beta * sigma**2 / 2)).real


def _log_gain(omega: np.ndarray, beta: float, sigma: float) -> np.ndarray:
    return np.minimum(beta * omega / 2 + (beta * sigma) ** 2 / 8, 300)


def wk_sides(powers: np.ndarray, omega: np.ndarray, beta: float, sigma: float, limit: float = np.inf) -> Sides:
    """Without a window, half their difference is sinh(beta omega / 2) times the power. NaN from `limit` on."""
    trusted = np.where(omega < limit, 1, np.nan)
    plus, minus = (np.exp(_log_gain(sign * omega, beta, sigma)) * trusted for sign in (1, -1))
    return Sides(plus * powers[..., 0, :], minus * powers[..., 1, :])


def trusted_band(powers: np.ndarray, mesh: Mesh, beta: float, sigma: float, weight: float, precision: str) -> float:
    """The frequency up to which amplified leakage adds under 1% of `weight`, the exact C(0).

    Cutting the series off gives each line a tail, and the gain raises the tail more than the line.
    """
    k = np.arange(mesh.steps)
    distance = 2 * np.pi * np.minimum(k, mesh.steps - k) / mesh.steps
    edge = _window(mesh, sigma)[0] * mesh.dt
    tail = edge**2 / np.maximum(1 - np.cos(distance), 1e-300) * -np.expm1(-beta * distance / (2 * mesh.dt))
    circle = np.concatenate([powers[0], powers[1, (mesh.steps - 1) // 2 : 0 : -1]])
    spacing = 1 / (mesh.steps * mesh.dt)  # of omega / (2 pi)
    leaked = np.abs(fft.irfft(fft.rfft(circle) * fft.rfft(tail), mesh.steps))[: len(mesh.omega)] * spacing
    gain = np.exp(_log_gain(mesh.omega, beta, sigma))
    spoilt = (np.cumsum(gain * leaked) * spacing > 0.01 * weight + 1e-25) | (gain > _LARGEST_GAIN[precision])
    return float(mesh.omega[spoilt.argmax()]) if spoilt.any() else np.inf


def expected_sides(covariance: np.ndarray, mesh: Mesh, beta: float, sigma: float, weight: float) -> Sides:
    """The mean over all samples, given E m(0) m(t) / Z and the exact C(0)."""
    powers = expected_power(covariance, mesh, beta, sigma)
    return wk_sides(powers, mesh.omega, beta, sigma, trusted_band(powers, mesh, beta, sigma, weight, "double"))
