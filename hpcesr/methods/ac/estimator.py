"""AC's spectrum: from samples of C(t), from the sectors of one evolution, or as its mean over all samples."""

import numpy as np

from ...exact.estimator import FromLines
from ...sampling.typical.estimator import Moments, TypicalEstimator, effective_dimensions
from ...sampling.typical.method import Point
from ...spectra.estimator import Estimator
from ...spectra.health import Health
from ...spectra.jackknife import Estimate, Pool
from ...spectra.mesh import Mesh, Sides
from ...storage.lines import Lines
from ...storage.transitions import LINE_MOMENTS
from .formulas import ac_sides, sector_populations, sweep_sides

_OFF_THE_LINE = 0.02  # of a sweep's peak
_BIAS = 0.25  # of an error bar, which then covers as often as without it
_SOUND_SAMPLES = 8  # with fewer, a number can lie very far outside its error bar


def _sides(
    estimator: Estimator,
    correlation: np.ndarray,
    mesh: Mesh,
    beta: float,
    mean_squared: np.ndarray | None,
    gamma: float | None = None,
) -> Sides:
    """Unless `mean_squared` is None, the plateau of C(t) is kept from leaking, and <M>^2 is removed."""
    sigma, gamma = estimator.problem.sigma, estimator.problem.window.gamma if gamma is None else gamma
    if mean_squared is None:
        return ac_sides(correlation, mesh, beta, sigma, gamma)
    plateau = correlation.real.mean(axis=-1, keepdims=True)
    return ac_sides(correlation - plateau, mesh, beta, sigma, gamma).plus_line(
        (plateau - mean_squared) * estimator.elastic_line(mesh, gamma)
    )


class FromCorrelations(TypicalEstimator):
    def _mean_squared(self, moments: Moments, point: Point) -> np.ndarray | None:
        """<M>^2, or None if symmetry forbids an elastic line."""
        return None if self.method.hamiltonian(point).drive_flips_parity else moments.mean_squared[:, None]

    def _checked_band(
        self, correlation: np.ndarray, moments: Moments, point: Point, scatter: float, health: Health
    ) -> Sides:
        """Without any Lorentzian, which has no second moment."""
        beta = self.method.beta(point)
        sides = _sides(self, correlation, self.band, beta, self._mean_squared(moments, point), gamma=0.0)
        shows_chi = bool(beta) and not self.method.one_evolution
        self.check_band(sides, shows_chi, moments.sum_rules(self.problem.sigma), scatter, health)
        health.check_decay(correlation[0] - moments.mean_squared[0], scatter, self.problem)
        return sides

    def at_point(self, pool: Pool, point: Point, health: Health) -> Estimate:
        estimate, moments = self.thermal_means(pool), self.moments(pool)
        correlation = pool.mean_series()[:, 0]
        scatter = self.check_samples(pool, effective_dimensions(estimate), health)
        sides = self._checked_band(correlation, moments, point, scatter, health)
        beta, sigma = self.method.beta(point), self.problem.sigma or self.problem.window.gamma
        # A series that only a Lorentzian would damp needs a Gaussian in its place, which keeps the intensity.
        damped = sides if sigma == self.problem.sigma else ac_sides(correlation, self.band, beta, sigma)
        estimate |= self.absorbed(damped, moments, beta, sigma)
        if self.problem.experiment.sweep or self.problem.window.lorentzian:
            sides = _sides(self, correlation, self.mesh, self.method.beta(point), self._mean_squared(moments, point))
        if not self.problem.experiment.sweep:
            estimate["correlation"] = correlation
        return estimate | {"plus": sides.plus, "minus": sides.minus if self.has_line(moments) else sides.plus}

    def scatter_allowed(self, samples: int) -> float:
        """More, where the error bars can be trusted and hide the bias. A powder's shrink, while its bias stays."""
        allowed, orientations = super().scatter_allowed(samples), self.problem.orientations
        if samples < _SOUND_SAMPLES:
            return allowed
        points = sum(len(orientation.drives) for orientation in orientations if orientation.scan == 0)
        return max(allowed, _BIAS / np.sqrt(points))

    def _missing(self) -> Estimate:
        series = {} if self.problem.experiment.sweep else {"correlation": self.unknown(self.problem.steps) + 0j}
        return super()._missing() | series

    def sides_of_samples(self, pool: Pool, point: Point, mesh: Mesh) -> Sides:
        mean_squared = self._mean_squared(self.moments(pool), point)
        parts = [_sides(self, piece[:, 0], mesh, self.method.beta(point), mean_squared) for piece in pool.series()]
        return Sides(*np.concatenate(parts, axis=1))


class FromSectors(FromCorrelations):
    """Every field of a sweep from one evolution at zero field."""

    def _over_fields(self, lowering: np.ndarray, sectors: Estimate, point: Point) -> Estimate:
        experiment, beta = self.problem.experiment, self.method.beta(point)
        assert experiment.frequency is not None
        zeeman = self.method.hamiltonian(point).moments[0, 2] * experiment.fields
        widths = self.problem.sigma, self.problem.window.gamma
        sides = sweep_sides(lowering, sectors["log_z"], self.band.at(zeeman), experiment.frequency, beta, *widths)
        populations = sector_populations(sectors["log_z"], beta, zeeman)
        along = sector_populations(sectors["log_z"], beta, np.abs(zeeman))  # opposite fields have the same line
        moment = populations.mean(sectors["magnetisation"])
        return {
            "plus": sides.plus,
            "minus": sides.minus,
            "log_z": populations.log_z,
            "log_z_2beta": sector_populations(sectors["log_z_2beta"], 2 * beta, zeeman).log_z,
            "energy": populations.mean(sectors["energy"]) - experiment.fields * moment,
            "magnetisation": moment,
            **{name: along.mean(sectors[name]) for name in LINE_MOMENTS},
        }

    def at_point(self, pool: Pool, point: Point, health: Health) -> Estimate:
        sectors, lowering = self.thermal_means(pool), pool.mean_series()
        estimate = self._over_fields(lowering, sectors, point)
        # A strong field far from the line leaves few states, and does no harm.
        signal = np.abs(estimate["plus"][0])
        on_the_line = signal >= _OFF_THE_LINE * signal.max()
        scatter = self.check_samples(pool, effective_dimensions(estimate)[on_the_line], health)
        # The checks look at the spectrum at zero field, to which both parts of M add alike.
        zero_field = sector_populations(sectors["log_z"], self.method.beta(point), np.zeros(1))
        square, commutator = (2 * zero_field.mean(pool.mean_of(name))[:, 0] for name in ("moment0", "moment2"))
        correlation = 2 * (zero_field.shares * lowering).sum(axis=1)
        self._checked_band(correlation, Moments(0 * square, square, commutator), point, scatter, health)
        return estimate


class Expectation(FromLines):
    def sides(self, lines: Lines, estimate: Estimate, beta: float, elastic: bool) -> Sides:
        return _sides(self, estimate["correlation"], self.mesh, beta, estimate["drive_squared"] if elastic else None)
