"""Fourier sums between sampling times and frequencies."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

_TERMS_AT_ONCE = 1 << 21  # of a sum that is no FFT
_FEW_TERMS = 1 << 14  # lines x times, up to which the plain sum costs less than calling the FFTs
_TAYLOR_TERMS = 14  # (pi/4)^14 / 14! is below 1e-12


class Sides(NamedTuple):
    """Values at +omega and at -omega."""

    plus: np.ndarray
    minus: np.ndarray

    def plus_line(self, line: np.ndarray) -> "Sides":
        """With a line at zero frequency, which both sides share."""
        return Sides(self.plus + line, self.minus + line)


@dataclass(frozen=True)
class Mesh:
    """Frequencies for series of `steps` values, `dt` apart. `size` is the FFT length that gives them, if any."""

    dt: float
    steps: int
    omega: np.ndarray
    size: int = 0

    @classmethod
    def of(cls, dt: float, steps: int, size: int) -> "Mesh":
        """From 0 to pi/dt, as an FFT of this `size` gives them."""
        return cls(dt, steps, 2 * np.pi / (size * dt) * np.arange(size // 2 + 1), size)

    def at(self, omega: np.ndarray | float) -> "Mesh":
        return Mesh(self.dt, self.steps, np.atleast_1d(omega))

    @cached_property
    def times(self) -> np.ndarray:
        return self.dt * np.arange(self.steps)

    def transform(self, values: np.ndarray, shift: float = 0.0) -> Sides:
        """dt sum_t values exp(-i (+-omega + shift) t), along the last axis."""
        values = values * (self.dt * np.exp(-1j * shift * self.times))
        if self.size:
            sums, k = fft.fft(values, self.size, overwrite_x=True), np.arange(len(self.omega))
            return Sides(sums[..., : len(k)], sums[..., -k])

        def phases(omega: np.ndarray) -> np.ndarray:
            inside = np.abs(omega + shift) <= np.pi / self.dt  # beyond, the sum only repeats the band
            return np.where(inside, np.exp(-1j * np.outer(self.times, omega)), 0)

        return self._summed(values, phases)

    def damped_transform(self, weights: np.ndarray, gamma: float, shift: float = 0.0) -> Sides:
        """The integral of C(t) exp(-gamma t - i (+-omega + shift) t), over half a period of C.

        C has these `weights` at the frequencies of an FFT. A sum over steps would fold the Lorentzian's wings back
        into the band, and know nothing of those beyond it.
        """
        count = weights.shape[-1]
        spacing, numbers = 2 * np.pi / (count * self.dt), np.rint(fft.fftfreq(count, 1 / count)).astype(int)

        def integral(detuning: np.ndarray) -> np.ndarray:
            rate = gamma + 1j * (detuning + shift)
            return -np.expm1(-rate * np.pi / spacing) / rate

        if self.size != count:
            return self._summed(weights, lambda omega: integral(omega - spacing * numbers[:, None]))
        size, k = fft.next_fast_len(2 * count + 1), np.arange(len(self.omega))
        padded = np.zeros((*weights.shape[:-1], size))
        padded[..., numbers] = weights
        sums = fft.ifft(fft.fft(padded) * fft.fft(integral(spacing * fft.fftfreq(size, 1 / size))), overwrite_x=True)
        return Sides(sums[..., k], sums[..., -k])

    def _summed(self, values: np.ndarray, factors: Callable[[np.ndarray], np.ndarray]) -> Sides:
        """`factors` gives [value, omega] for some frequencies."""
        both = np.concatenate([self.omega, -self.omega])
        parts = np.array_split(both, min(len(both), 1 + len(both) * values.shape[-1] // _TERMS_AT_ONCE))
        return Sides(*np.split(np.concatenate([values @ factors(part) for part in parts], axis=-1), 2, axis=-1))

    def series(self, omega: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """sum weights exp(i omega t) at every time: FFTs on a grid, and a Taylor series in what is left."""
        if len(omega) * self.steps <= _FEW_TERMS:
            # Each time is a coarse one plus a fine one, so that few exponentials are needed.
            fine = math.isqrt(self.steps) + 1
            coarse = weights * np.exp(1j * self.times[::fine, None] * omega)
            return (coarse @ np.exp(1j * omega[:, None] * self.times[:fine])).ravel()[: self.steps]
        size = fft.next_fast_len(2 * self.steps)
        spacing = 2 * np.pi / (size * self.dt)
        nearest = np.rint(omega / spacing)
        rest, slots = omega - nearest * spacing, (nearest % size).astype(int)
        # About the middle of the series, |rest t| stays below pi/4.
        middle = self.times[-1] / 2
        term, factor = weights * np.exp(1j * rest * middle), np.ones(self.steps, complex)
        total = np.zeros(self.steps, complex)
        for k in range(1, _TAYLOR_TERMS + 1):
            grid = np.bincount(slots, term.real, size) + 1j * np.bincount(slots, term.imag, size)
            total += factor * fft.ifft(grid, norm="forward")[: self.steps]
            term, factor = term * (rest / spacing), factor * (1j * spacing / k) * (self.times - middle)
        return total


def gaussian(x: np.ndarray, sigma: float) -> np.ndarray:
    return np.exp(-0.5 * (x / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))


def line_profile(x: np.ndarray, sigma: float, gamma: float) -> np.ndarray:
    """A Gaussian folded with a Lorentzian of half width `gamma`, of area 1. One of the two may have no width."""
    return special.voigt_profile(x, sigma, gamma) if gamma else gaussian(x, sigma)
