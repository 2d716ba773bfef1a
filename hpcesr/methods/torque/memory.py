"""From the torques' correlations to the memory function F(t), and from that to the lines at each cutoff.

All are matrices over the slow modes, in their last two axes. With one part they hold one number.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import make_interp_spline

_REFINEMENT = 8  # points of the interpolation to a step
_SPLINE_DEGREE = 7
# The padding and the damping over it, which leave exp(-16) of a series to wrap around in a Fourier transform.
_PADDING, _DAMPING = 4, 16.0
_ITERATIONS = 3  # of the lines' own frequencies. Each gains a factor of about width x memory time


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def hermitian_part(matrices: np.ndarray) -> np.ndarray:
    return (matrices + adjoint(matrices)) / 2


def eigen(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As numpy's eig, but a matrix that is not known gives NaN."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0], np.ones_like(matrices)
    known = np.isfinite(matrices).all(axis=(-1, -2))[..., None]
    values, vectors = np.linalg.eig(np.where(known[..., None], matrices, 0))
    return np.where(known, values, np.nan), vectors


def _power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices))
    return vectors * values[..., None, :] ** exponent @ adjoint(vectors)


class Correlations(NamedTuple):
    """Of the modes L and of K = [H, L] - frame L, without their means, for each variant."""

    square: np.ndarray  # <L+ L>
    cross: np.ndarray  # <L+ K>
    series: np.ndarray  # <K+ K(t)>[variant, step], in the frame that turns at `frame`

    def symmetrised(self, partner: "Correlations") -> "Correlations":
        """With those of the time-reversed partners, which stand for <L(t) L+>.

        At zero field the two mirror each other, noise included, so that no shift is left.
        """
        square, cross, series = partner.square, -partner.cross, adjoint(partner.series)
        return Correlations((self.square + square) / 2, (self.cross + cross) / 2, (self.series + series) / 2)


class Memory(NamedTuple):
    """For each variant, over orthonormal modes. Frequencies count from the frame's."""

    basis: np.ndarray  # the orthonormal modes, in terms of those that were run
    total: np.ndarray  # [variant, mode, 1]: the L of the whole system
    frequency: np.ndarray  # to first order
    function: np.ndarray  # F[variant, time], in K^2
    times: np.ndarray  # finer than the run's

    def of_total(self, matrices: np.ndarray) -> np.ndarray:
        """The element for the whole system's L."""
        return np.einsum("vp,v...pq,vq->v...", self.total[..., 0].conj(), matrices, self.total[..., 0])

    @property
    def _turning(self) -> np.ndarray:
        """F in the frame of omega_1."""
        return self.function * np.exp(1j * self.of_total(self.frequency).real[:, None] * self.times)[..., None, None]

    @property
    def at_steps(self) -> np.ndarray:
        """The F(t) of the whole system."""
        return self.of_total(self._turning[:, ::_REFINEMENT])

    def _windows(self, taus: np.ndarray) -> np.ndarray:
        """Gaussians times the weights of the trapezoid rule, as [tau, time]."""
        windows = self.times[1] * np.exp(-0.5 * (self.times / taus[:, None]) ** 2)
        windows[:, [0, -1]] /= 2
        return windows

    def z(self, taus: np.ndarray) -> np.ndarray:
        """That of the whole system, as [variant, tau]."""
        return self.of_total(self._turning) @ self._windows(taus).T

    def _at_own_frequencies(self, matrix: np.ndarray, window: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Each line meets F at its own frequency, less the `offset` by which z moves them all."""
        for _ in range(_ITERATIONS):
            poles, vectors = eigen(matrix)
            phases = window * np.exp(1j * (poles.real - offset[:, None])[..., None] * self.times)
            z = np.einsum("vjpq,vqj->vpj", _integral(phases, self.function), vectors)
            matrix = self.frequency - 1j * z @ np.linalg.inv(vectors)
        return matrix

    def line_matrix(self, taus: np.ndarray) -> np.ndarray:
        """omega_1 - i z as [variant, tau]. Its eigenvalues are the lines: centre - i half width."""
        windows = self._windows(taus)
        z = _integral(windows, self._turning)
        matrices = self.frequency[:, None] - 1j * z
        if matrices.shape[-1] > 1:
            offsets = self.of_total(z).imag
            for k, window in enumerate(windows):
                matrices[:, k] = self._at_own_frequencies(matrices[:, k], window, offsets[:, k])
        return matrices


def _integral(weights: np.ndarray, function: np.ndarray) -> np.ndarray:
    """Of function[variant, time] under each of weights[..., time]."""
    variants, times, *modes = function.shape
    return (weights @ function.reshape(variants, times, -1)).reshape(variants, -1, *modes)


def _without_feedback(function: np.ndarray, feedback: np.ndarray, step: float) -> np.ndarray:
    """The solution of the Volterra equation G(t) = function(t) + integral of feedback(t - s) G(s) ds up to t."""
    count = function.shape[1]
    length = fft.next_fast_len(_PADDING * count)
    damping = np.exp(-_DAMPING * np.arange(count) / length)[:, None, None]
    damping[0] = 0.5  # the trapezoid rule. The feedback starts from 0, so its end needs none
    source, kernel = (fft.fft(series * damping, length, axis=1) for series in (function, step * feedback))
    solved = np.linalg.solve(np.eye(function.shape[-1]) - kernel, source)
    return fft.ifft(solved, axis=1)[:, :count] / damping


def _first_moments(cross: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Hermitian, as the true ones are. The total's come from its own torque alone, which is free of exchange noise."""
    hermitian = hermitian_part(cross)
    rest = (np.eye(cross.shape[-1]) - total @ adjoint(total)) @ (cross - hermitian) @ total
    return hermitian + rest @ adjoint(total) + total @ adjoint(rest)


def _relative_modes(total: np.ndarray, joined: np.ndarray) -> np.ndarray:
    """The projector on all but the L of each group of parts that bonds join."""
    return np.eye(len(joined)) - joined * (total @ adjoint(total)) / (joined @ np.abs(total) ** 2)


def memory(found: Correlations, dt: float, parts: int, joined: np.ndarray) -> Memory:
    """The first `parts` of the modes add up to L. `joined` says between which modes there are bonds.

    The run cannot use the true torque A = K - L frequency, since only all samples together give the frequency.
    But <L+ K(t)> and <L+ L(t)> are the first and second integrals of <K+ K(t)>, so it follows from what was run.
    """
    square, cross, series = (joined * values for values in found)
    steps, basis = series.shape[1], _power(square, -0.5)
    total = _power(square, 0.5)[..., :parts].sum(axis=-1, keepdims=True)
    total /= np.linalg.norm(total, axis=1, keepdims=True)
    frequency = _first_moments(basis @ cross @ basis, total)[:, None]
    series = np.nan_to_num(basis[:, None] @ series @ basis[:, None])
    both_ways = np.hstack([adjoint(series[:, :0:-1]), series])
    degree = min(_SPLINE_DEGREE, 2 * steps - 3)
    spline = make_interp_spline(dt * np.arange(1 - steps, steps), both_ways, degree, axis=1)
    times = dt * np.arange((steps - 1) * _REFINEMENT + 1) / _REFINEMENT
    first, second, elapsed = spline.antiderivative(1), spline.antiderivative(2), times[:, None, None]
    once = first(times) - first([0.0])
    twice = second(times) - second([0.0]) - first([0.0]) * elapsed
    l_with_k = frequency - 1j * once
    l_with_l = np.eye(len(joined)) - 1j * frequency * elapsed - twice
    a_with_l = l_with_k - frequency @ l_with_l
    function = spline(times) - frequency @ l_with_k - a_with_l @ frequency
    if len(joined) > 1:
        # The whole line outlasts the series. A difference between parts need not, and its decay is no part of F.
        feedback = 1j * a_with_l @ _relative_modes(total, joined)[:, None]
        function = _without_feedback(function, feedback, times[1])
    return Memory(basis, total, frequency[:, 0], function, times)


def among_lowering(matrices: np.ndarray, parts: int, frequency: np.ndarray) -> np.ndarray:
    """The line matrix of the first `parts` modes, with what the others add to it at this `frequency`."""
    lowering, others = slice(parts), slice(parts, None)
    detuning = frequency[..., None, None] * np.eye(matrices.shape[-1] - parts) - matrices[..., others, others]
    inverse = np.linalg.pinv(np.nan_to_num(detuning))
    return (
        matrices[..., lowering, lowering] + matrices[..., lowering, others] @ inverse @ matrices[..., others, lowering]
    )


def gaussian_guess(square: float, second: float, fourth: float) -> float:
    """The half width sqrt(pi/2) M2^(3/2) / M4^(1/2), from the unnormalised moments of S-."""
    return float(np.sqrt(np.pi / 2) * (second / square) ** 1.5 / np.sqrt(fourth / square)) if fourth > 0 else 0.0
