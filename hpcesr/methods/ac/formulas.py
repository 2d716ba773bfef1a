"""AC: from C(t) to G(omega) and G(-omega), whose half difference is chi''."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ...spectra.mesh import Mesh, Sides

_REACH = 96  # steps on either side from which C(t + i beta) is interpolated
_TAPER = 6.5  # standard deviations of the interpolation's Gaussian taper within that reach: it ends below 1e-9
_HOT = 1.0  # beta omega, above which the direct estimate of G(-omega) is hardly noisier, and exact for any window


def _window(mesh: Mesh, sigma: float) -> np.ndarray:
    window = np.exp(-0.5 * (sigma * mesh.times) ** 2)
    window[0] = 0.5
    return window


def _balanced(density: Callable[[float], Sides], omega: np.ndarray, beta: float, sigma: float) -> Sides:
    """G(-omega) from detailed balance, which is far less noisy than its direct estimate when it is hot.

    A Gaussian line times exp(-beta omega) is a shifted Gaussian line, so the broadened G obeys
    G(-omega) = exp(-beta omega + (beta sigma)^2 / 2) G(omega - beta sigma^2) exactly.
    """
    plus, minus = density(0.0)
    tilted = density(-beta * sigma**2).plus if beta * sigma else plus
    exponent = (beta * sigma) ** 2 / 2 - beta * omega
    return Sides(plus, np.where(exponent <= 0, np.exp(np.minimum(exponent, 0)) * tilted, minus))


def ac_sides(correlation: np.ndarray, mesh: Mesh, beta: float, sigma: float) -> Sides:
    windowed = correlation * _window(mesh, sigma)

    def density(shift: float) -> Sides:
        plus, minus = mesh.transform(windowed, shift)
        return Sides(2 * plus.real, 2 * minus.real)

    return _balanced(density, mesh.omega, beta, sigma)


class Populations(NamedTuple):
    shares: np.ndarray  # [..., sector, field]
    log_z: np.ndarray  # [..., field]

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of values[..., sector], at each field."""
        return (self.shares * values[..., None]).sum(axis=-2)


def sector_populations(log_z: np.ndarray, beta: float, fields: np.ndarray) -> Populations:
    """From ln Z_m[..., sector] at zero field, with S^z falling from its largest value. `fields` holds g B."""
    sectors = log_z.shape[-1]
    sz = (sectors - 1) / 2 - np.arange(sectors)
    exponents = log_z[..., None] + beta * np.outer(sz, fields)
    return Populations(special.softmax(exponents, axis=-2), special.logsumexp(exponents, axis=-2))


def sweep_sides(
    lowering: np.ndarray, log_z: np.ndarray, fields: Mesh, frequency: float, beta: float, sigma: float, gamma: float
) -> Sides:
    """Every field from one evolution. `lowering`[..., sector, t] correlates the part of M that lowers S^z.

    `fields.omega` holds g B. Time reversal turns the raising part at B into the lowering part at -B.
    """
    windowed = lowering * _window(fields, sigma)
    weights = fft.fft(windowed, 2 * fields.steps).real / fields.steps if gamma else windowed
    along, against = (sector_populations(log_z, beta, sign * fields.omega).shares for sign in (1, -1))

    def at(omega: float) -> np.ndarray:
        above, below = fields.damped_transform(weights, gamma, omega) if gamma else fields.transform(windowed, omega)
        return 2 * (along * below + against * above).sum(axis=-2)

    def density(shift: float) -> Sides:
        return Sides(at(frequency + shift).real, at(shift - frequency).real)

    if not gamma:
        return _balanced(density, np.array(frequency), beta, sigma)
    exponent = (beta * sigma) ** 2 / 2 - beta * frequency
    if exponent > 0 or beta * (frequency + gamma) > _HOT:
        return density(0.0)
    # As in `_balanced`. The shift of t by i beta turns a Lorentzian by the phase beta gamma, and passes its kink at
    # t = 0. That leaves a faint background, which is taken to leading order.
    tilted = np.exp(exponent + 1j * beta * gamma) * at(frequency - beta * sigma**2)
    total = ((along + against) * lowering[..., :1].real).sum(axis=-2)
    background = gamma * beta**2 * total * np.exp(-beta * (2 * frequency + np.abs(fields.omega)) / 3)
    return Sides(at(frequency).real, tilted.real + background)


def extra_steps(beta: float) -> int:
    """How far beyond T one-vector AC must run."""
    return _REACH if beta else 0


def both_halves(even: np.ndarray, beta: float, dt: float) -> np.ndarray:
    """C(t) = C_even(t) + conj C_even(t + i beta), which is `extra_steps` shorter than C_even[..., t]."""
    if not beta:
        return even + even.conj()
    x = np.arange(-_REACH, _REACH + 1) + 1j * beta / dt
    kernel = np.sinc(x) * np.exp(-0.5 * (_TAPER * x / _REACH) ** 2)
    whole = np.concatenate([even[..., _REACH:0:-1].conj(), even], axis=-1)
    return even[..., :-_REACH] + np.apply_along_axis(np.convolve, -1, whole, kernel, "valid").conj()
