"""The spectrum of Lorentzian lines with their mirror images, and a mesh that resolves them."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ...spectra.mesh import Sides
from .memory import eigen

_NARROWEST = 1e-13  # of its frequency: a line without width must still have a height
_POINTS_IN_ALL, _POINTS_OF_A_LINE = 1 << 13, (15, 401)
_BACKGROUND_POINTS = 257
_TERMS_AT_ONCE = 1 << 21


def _complex_voigt(detuning: np.ndarray, sigma: float, half_width: np.ndarray) -> np.ndarray:
    """Absorption of unit area, plus i times its dispersion."""
    if not sigma:
        return 1 / (np.pi * (half_width - 1j * detuning))
    return special.wofz((detuning + 1j * half_width) / (sigma * np.sqrt(2))) / (sigma * np.sqrt(2 * np.pi))


class Lorentzians(NamedTuple):
    """Each as [variant, line], in kelvin. G holds 2 pi `weight` in each.

    Lines that overlap and are coupled have complex weights: each then holds some of its dispersion.
    """

    centre: np.ndarray
    half_width: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, matrices: np.ndarray, weights: np.ndarray) -> "Lorentzians":
        """From line matrices and the drive's weights, both as [..., part, part]. Each is as [..., line]."""
        poles, vectors = eigen(matrices)
        return cls(
            poles.real, -poles.imag, np.einsum("...jp,...pq,...qj->...j", np.linalg.inv(vectors), weights, vectors)
        )

    def strength(self, beta: float) -> np.ndarray:
        """The line's share of the static susceptibility, over beta."""
        return self.weight * special.exprel(-beta * self.centre)

    def intensity(self, beta: float) -> np.ndarray:
        """The area of omega chi'' / 2 along the frequency, for lines that are narrow."""
        return np.pi / 2 * beta * self.strength(beta).real * self.centre**2

    @property
    def height(self) -> np.ndarray:
        return np.abs(self.weight) / self._widths

    @property
    def _widths(self) -> np.ndarray:
        return np.maximum(self.half_width, _NARROWEST * np.abs(self.centre) + np.finfo(float).tiny)

    def profile(self, x: np.ndarray) -> np.ndarray:
        """The sum of the lines alone, without their mirror images, as [variant, point]."""
        each = (
            _complex_voigt(x - centre[:, None], 0, width[:, None]) for centre, width in zip(self.centre, self._widths)
        )
        return np.array([(weight @ shapes).real for weight, shapes in zip(self.weight, each)])

    def _relaxation(self, omega: np.ndarray, scale: np.ndarray, beta: float, sigma: float) -> np.ndarray:
        """chi'' / (beta omega), with each centre times `scale`, as [variant, point]."""
        half_width = self._widths
        strength, total = self.strength(beta), np.zeros((len(self.centre), len(omega)))
        count = max(1, _TERMS_AT_ONCE // total.size)
        for start in range(0, self.centre.shape[1], count):
            some = np.s_[:, start : start + count, None]
            centre = self.centre[some] * (scale[start : start + count] if scale.ndim == 2 else scale)
            shapes = sum(_complex_voigt(sign * omega - centre, sigma, half_width[some]) for sign in (1, -1))
            total += np.pi * (strength[some] * shapes).real.sum(axis=1)
        return total

    def sides(self, omega: np.ndarray, scale: np.ndarray, beta: float, sigma: float) -> Sides:
        """G(+-omega), by detailed balance. In a sweep, `scale`[line, field] is the field over that of the run."""
        relaxation = self._relaxation(omega, scale, beta, sigma)
        return Sides(*(2 * relaxation / special.exprel(-sign * beta * omega) for sign in (1, -1)))


def followed(lines: Lorentzians, reference: Lorentzians) -> Lorentzians:
    """With each set along the last axis in the order of the nearest lines of the `reference`, which is broadcast."""
    poles, known = (np.nan_to_num(each.centre + 1j * each.half_width) for each in (lines, reference))
    if poles.shape[-1] == 1:
        return lines
    distances = np.abs(known[..., None] - poles[..., None, :]) ** 2
    order = [optimize.linear_sum_assignment(each)[1] for each in distances.reshape(-1, *distances.shape[-2:])]
    return Lorentzians(*(np.take_along_axis(values, np.reshape(order, poles.shape), -1) for values in lines))


def resolving_mesh(centres: np.ndarray, half_widths: np.ndarray, top: float) -> np.ndarray:
    """From 0 to `top`, with steps that grow with the distance from each of these lines."""
    count = int(np.clip(_POINTS_IN_ALL // max(1, len(centres)), *_POINTS_OF_A_LINE)) | 1
    parts = [np.linspace(0, top, _BACKGROUND_POINTS)]
    for centre, half_width in zip(centres, np.maximum(half_widths, _NARROWEST * top)):
        reach = np.arcsinh(top / half_width)
        parts.append(centre + half_width * np.sinh(np.linspace(-reach, reach, count)))
    omega = np.unique(np.concatenate(parts))
    return omega[(omega >= 0) & (omega <= top)]
