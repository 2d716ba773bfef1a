"""From the samples of one field and orientation to the matrix of its lines, at each temperature."""

from functools import cache

import numpy as np

from ...spectra.jackknife import Estimate, Pool
from ...storage.transitions import LINE_MOMENTS
from .memory import Correlations, Memory, adjoint, among_lowering, gaussian_guess, hermitian_part, memory
from .setup import TorqueSetup


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left.conj()[:, :, None] * right[:, None, :]


class PointEstimator:
    def __init__(self, setup: TorqueSetup, pool: Pool) -> None:
        self._setup, self._pool = setup, pool
        self._frame = pool.records["frame"][0]
        self._series = self._by_temperature(pool.mean_series())
        self._mean = cache(self._mean_of)

    def _by_temperature(self, values: np.ndarray) -> np.ndarray:
        """From [variant, part, ...] to [temperature, partner, variant, ..., mode, mode]."""
        values = values.reshape(len(values), *self._setup.series_shape, *values.shape[2:])
        return np.moveaxis(values, (4, 1, 2, 3), (0, 1, -2, -1))

    def _mean_of(self, name: str) -> np.ndarray:
        """With its imaginary part, if that is recorded."""
        pool, recorded = self._pool, self._pool.records.dtype.names or ()
        if name.startswith("log_weight"):
            return self._by_temperature(pool.log_mean(name))
        real = pool.mean_of(name if name in recorded else f"{name}_re")
        return self._by_temperature(real + 1j * pool.mean_of(f"{name}_im") if f"{name}_im" in recorded else real)

    def _correlations(self, temperature: int, partner: int) -> Correlations:
        """The means are a line at zero frequency, and no part of the resonance."""
        square, cross, mean_l, mean_k = (
            self._mean(name)[temperature, partner] for name in ("slow_square", "slow_cross", "mean_l", "mean_k")
        )
        mean_l, mean_k, series = mean_l[:, 0], mean_k[:, 0], self._series[temperature, partner]
        times = self._setup.problem.dt * np.arange(series.shape[1])
        turning = np.exp(1j * (-1) ** partner * self._frame * times)[:, None, None]
        elastic = _outer(mean_k, mean_k)[:, None] * turning
        return Correlations(square - _outer(mean_l, mean_l), cross - _outer(mean_l, mean_k), series - elastic)

    def _memory(self, correlations: Correlations) -> Memory:
        parts = self._setup.parts
        return memory(correlations, self._setup.problem.dt, len(parts), parts.joined)

    def _line_matrix(self, found: Memory, taus: np.ndarray) -> np.ndarray:
        """Over the parts, in the laboratory frame."""
        count, frequency = len(self._setup.parts), found.of_total(found.frequency).real[:, None]
        return among_lowering(found.line_matrix(taus), count, frequency) + self._frame * np.eye(count)

    def _weights(self, temperature: int, found: Memory) -> np.ndarray:
        """The drive's overlaps with the parts, multiplied in pairs and averaged over the drives."""
        mean_l, weights = self._mean("mean_l")[temperature, 0, :, 0], []
        for drive in range(len(self._setup.problem.orientations[0].drives)):
            overlap, mean = (self._mean(f"{name}{drive}")[temperature, 0, :, :, 0] for name in ("overlap", "drive"))
            along = (found.basis @ (overlap - mean_l.conj() * mean)[..., None])[:, : len(self._setup.parts)]
            weights.append(along @ adjoint(along))
        return np.mean(weights, axis=0)

    def estimate(self, temperature: int, taus: np.ndarray) -> Estimate:
        records, correlations = self._pool.records, self._correlations(temperature, 0)
        found = self._memory(correlations)
        matrix = self._line_matrix(found, taus)
        if self._setup.problem.method.get("partners"):
            # The positions are in the Hermitian part, and the widths in the rest.
            symmetrised = self._memory(correlations.symmetrised(self._correlations(temperature, 1)))
            matrix += hermitian_part(self._line_matrix(symmetrised, taus) - matrix)
        names = {name: name for name in ("energy", "magnetisation", *LINE_MOMENTS)}
        names |= {"log_z": "log_weight", "log_z_2beta": "log_weight_2beta"}
        guess = gaussian_guess(*(records[name].mean() for name in ("plain_square", "plain_moment2", "plain_moment4")))
        return {name: self._mean(record)[temperature, 0, :, :1, 0] for name, record in names.items()} | {
            "matrix": matrix,
            "weights": self._weights(temperature, found),
            "z": found.z(taus),
            "memory": found.at_steps,
            "guess": np.full((len(matrix), 1), guess),
            "share": np.full((len(matrix), 1), records["drive_share"][0]),
        }
