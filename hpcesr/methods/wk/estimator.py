"""WK's spectrum: from samples of m(t), or as its mean over all samples."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from ...errors import InputError
from ...exact.estimator import FromLines
from ...sampling.typical.estimator import TypicalEstimator, effective_dimensions
from ...sampling.typical.points import GridPoint
from ...spectra.broadening import with_lorentzian
from ...spectra.estimator import Estimator
from ...spectra.health import Health
from ...spectra.jackknife import Estimate, Pool
from ...spectra.mesh import Mesh, Sides
from ...storage.lines import Lines
from .formulas import expected_sides, power, trusted_band, wk_sides

_TINY = 1e-300
_STATIC = 1e-9  # omega T of a line that belongs to the elastic one


def _folded(estimator: Estimator, sides: Sides, limit: float) -> Sides:
    """With the window's Lorentzian. From `limit` on, the spectrum stays unknown."""
    mesh, gamma = estimator.mesh, estimator.problem.window.gamma
    folded = with_lorentzian(sides, estimator.band, mesh, gamma)
    return Sides(*(np.where(mesh.omega < limit, side, np.nan) for side in folded))


class FromPowers(TypicalEstimator):
    def _constants(self, pool: Pool, point: GridPoint) -> np.ndarray:
        """What each m(t) loses first, as [row, 1]: where there is an elastic line, its constant is huge.

        A sample's own mean also holds a little of its slow lines, which a window would spread. So with
        a window, the mean over all samples is taken: what it leaves of the constant cancels in chi''.
        """
        if not self.grid.is_elastic(point):
            return np.zeros(pool.weights.shape)
        own = np.concatenate([piece.mean(axis=-1) for piece in pool.series()])
        roots = np.sqrt(np.maximum(pool.weights, _TINY))
        return (own * roots).mean() / roots if self.problem.sigma else own

    def _powers(self, pool: Pool, point: GridPoint, mesh: Mesh) -> Iterator[np.ndarray]:
        """Of each row."""
        constants, start = self._constants(pool, point), 0
        for piece in pool.series():
            moving = piece - constants[start : start + len(piece), :, None]
            yield from power(moving, mesh, self.grid.beta(point), self.problem.sigma)
            start += len(piece)

    def _noise(self, sides: Sides, samples: int) -> float:
        """Of the second moment. A sample's power scatters by its own size, independently a resolution apart."""
        omega = self.band.omega
        terms = np.nan_to_num(sides.plus[0] + sides.minus[0]) * omega**2
        alike = max(1, 2 * np.sqrt(np.pi) * self.problem.sigma / omega[1])
        return np.sqrt(alike * (terms**2).sum() / samples) / (terms.sum() + _TINY)

    def _check_decay(self, pool: Pool, health: Health) -> None:
        """From the covariance of the first few samples."""
        series, steps = next(pool.series())[:, 0], self.problem.steps
        spectrum = (np.abs(fft.rfft(series - series.mean(axis=1, keepdims=True))) ** 2).mean(axis=0)
        covariance = fft.irfft(spectrum)[: 1 + steps // 2] / steps
        scatter = covariance.std() / (covariance[0] + 1e-12) / np.sqrt(len(series))
        health.check_decay(covariance, scatter, self.problem)

    def at_point(self, pool: Pool, point: GridPoint, health: Health) -> Estimate:
        problem, band, beta, sigma = self.problem, self.band, self.grid.beta(point), self.problem.sigma
        estimate, moments = self.thermal_means(pool), self.moments(pool)
        scatter = self.check_samples(pool, effective_dimensions(estimate), health)
        expected = moments.sum_rules(sigma)
        powers = pool.mean(self._powers(pool, point, band))[:, 0]
        limit = trusted_band(powers[0], band, beta, sigma, expected[0][0], problem.method.precision)
        health.note("band", max(0, 1 - limit / band.omega[-1]), 1e-9)
        sides = wk_sides(powers, band.omega, beta, sigma, limit)
        if self.grid.is_elastic(point):  # with part of that line gone, the spectrum cannot meet C(0)
            del expected[0]
        self.check_band(sides, bool(beta), expected, np.hypot(self._noise(sides, len(pool)), scatter), health)
        self._check_decay(pool, health)
        estimate |= self.absorbed(sides, moments, beta, sigma)
        if problem.window.lorentzian:
            sides = _folded(self, sides, limit)
        elif problem.experiment.sweep:
            sides = wk_sides(pool.mean(self._powers(pool, point, self.mesh))[:, 0], self.mesh.omega, beta, sigma, limit)
        if sigma:  # the mean over the samples took one part in their number of <M>^2 with it
            sides = sides.plus_line(-moments.mean_squared[:, None] * (1 - 1 / len(pool)) * self.elastic_line(self.mesh))
        return estimate | {"plus": sides.plus, "minus": sides.minus if self.has_line(moments) else sides.plus}

    def sides_of_samples(self, pool: Pool, point: GridPoint, mesh: Mesh) -> Sides:
        if self.problem.window.lorentzian:
            raise InputError("distribution: WK gives none under spectrum.lorentzian. Use rewindow(lorentzian=0) first.")
        powers = np.concatenate(list(self._powers(pool, point, mesh)))
        return wk_sides(powers, mesh.omega, self.grid.beta(point), self.problem.sigma)


class ExpectedPower(FromLines):
    def sides(self, lines: Lines, estimate: Estimate, beta: float, elastic: bool) -> Sides:
        mesh, sigma = self.mesh, self.problem.sigma
        if elastic and not sigma:
            lines = lines.where(lines.omega > _STATIC / self.problem.duration)
        covariance = 2 * mesh.series(lines.omega, lines.weight * np.exp(-beta * lines.omega / 2)).real
        sides = expected_sides(covariance, mesh, beta, sigma, estimate["correlation"][0, 0].real)
        sides = Sides(sides.plus[None], sides.minus[None])  # the one variant
        if self.problem.window.lorentzian:
            sides = _folded(self, sides, mesh.omega[np.isnan(sides.plus[0])].min(initial=np.inf))
        return sides.plus_line(-estimate["drive_squared"] * self.elastic_line(mesh)) if sigma else sides
