"""exp(-tau H) and exp(-i t H) as Chebyshev series of matvecs."""

import numpy as np
from scipy import special

from ..model.hamiltonian import Hamiltonian
from .operator import Operator, energy_bounds
from .state import State

# How far, as a power of e, a vector may shrink in one series. Its rounding errors do not shrink.
_SHRINKAGE = {"double": 4.0, "single": 1.5}


def _cut(coefficients: np.ndarray, precision: str) -> np.ndarray:
    coefficients[1:] *= 2
    needed = np.flatnonzero(np.abs(coefficients) > (1e-17 if precision == "double" else 1e-9))
    return coefficients[: max(2, needed[-1] + 1)]


def cooling_series(z: float, precision: str) -> np.ndarray:
    """exp(-z (x + 1)) in Chebyshev polynomials of x."""
    k = np.arange(int(10 * np.sqrt(z)) + 30)
    return _cut((-1.0) ** k * special.ive(k, z), precision)


def turning_series(z: float, precision: str) -> np.ndarray:
    """exp(-i z x) in Chebyshev polynomials of x."""
    k = np.arange(int(z + 15 * z ** (1 / 3)) + 30)
    return _cut(np.array([1, -1j, -1, 1j])[k % 4] * special.jv(k, z), precision)


def stage_length(excess: float, precision: str) -> float:
    """The imaginary time that is safe for a vector whose energy is `excess` above the lower bound."""
    return _SHRINKAGE[precision] / max(excess, 1e-300)


class Chebyshev:
    """Functions of H, applied in place with the help of two work vectors."""

    def __init__(self, state: State, hamiltonian: Hamiltonian, work: tuple[int, int]) -> None:
        self.state, self.work = state, work
        self.low, high = energy_bounds(hamiltonian)
        self.centre, self.radius = (high + self.low) / 2, (high - self.low) / 2
        self._shifted = Operator(state, hamiltonian.terms(), -self.centre)

    def _apply(self, vector: int, coefficients: np.ndarray) -> None:
        state, (newer, total), older = self.state, self.work, vector
        state.zero(total)
        state.add(total, older, coefficients[0])
        self._shifted.apply(newer, older, 1 / self.radius)
        state.add(total, newer, coefficients[1])
        for k in range(2, len(coefficients)):
            # The vectors hold T_k with the signs + + - -, so that each step only adds to the older one.
            self._shifted.add(older, newer, (-1) ** (k + 1) * 2 / self.radius)
            older, newer = newer, older
            state.add(total, newer, (-1) ** (k // 2) * coefficients[k])
        state.copy(vector, total)

    def turn(self, vector: int, time: float) -> None:
        """vector = exp(-i H time) vector"""
        series = turning_series(time * self.radius, self.state.layout.precision)
        self._apply(vector, series * np.exp(-1j * time * self.centre))

    def normalise(self, vector: int, bins: int) -> np.ndarray:
        """Give each [bin, sample] unit norm, and return the logarithms of the old squared norms."""
        weights = self.state.dot(vector, vector, bins).real
        weights[weights == 0] = 1  # more bins than sectors
        self.state.scale(vector, weights**-0.5)
        return np.log(weights)

    def cool(self, vector: int, most: float, excess: float, bins: int) -> tuple[float, np.ndarray, float]:
        """Apply exp(-tau H) to a normalised vector, for as long a tau <= `most` as is safe, and normalise it.

        `excess` bounds the vector's energy above `low`. Returns tau, the growth of ln(squared norm)
        as [bin, sample], and the excess for the next stage.
        """
        precision = self.state.layout.precision
        tau = min(most, stage_length(excess, precision))
        self._apply(vector, cooling_series(tau * self.radius, precision))
        growth = self.normalise(vector, bins)
        # Energy only falls as a vector cools, so the mean over this stage bounds it from now on.
        return (tau, growth - 2 * tau * self.low, min(excess, max(float(-growth.min()) / (2 * tau), excess / 8)))
