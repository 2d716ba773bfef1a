"""AC's spectrum: from samples of C(t), from the sectors of one evolution, or as its mean over all samples."""

from functools import cached_property

import numpy as np

from ...exact.estimator import FromLines
from ...sampling.typical.estimator import DriveMoments, TypicalEstimator, effective_dimensions
from ...sampling.typical.points import GridPoint
from ...spectra.broadening import with_lorentzian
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


class _Transform:
    """G from C(t). Unless `mean_squared` is None, the plateau of C(t) is kept from leaking, and <M>^2 is removed."""

    def __init__(
        self, estimator: Estimator, correlation: np.ndarray, beta: float, mean_squared: np.ndarray | None
    ) -> None:
        self._estimator, self._beta, self._sigma = estimator, beta, estimator.problem.sigma
        plateau = 0.0 if mean_squared is None else correlation.real.mean(axis=-1, keepdims=True)
        self._moving, self._elastic = correlation - plateau, 0.0 if mean_squared is None else plateau - mean_squared

    @cached_property
    def _on_band(self) -> Sides:
        return ac_sides(self._moving, self._estimator.band, self._beta, self._sigma)

    @cached_property
    def unfolded(self) -> Sides:
        """On the whole band, for the checks: without the Lorentzian, which has no second moment."""
        return self._on_band.plus_line(self._elastic * self._estimator.elastic_line(self._estimator.band, gamma=0.0))

    def on(self, mesh: Mesh) -> Sides:
        band, gamma = self._estimator.band, self._estimator.problem.window.gamma
        if mesh is band and not gamma:
            return self.unfolded
        if gamma:  # detailed balance holds before the Lorentzian is folded in
            sides = with_lorentzian(self._on_band, band, mesh, gamma)
        else:
            sides = ac_sides(self._moving, mesh, self._beta, self._sigma)
        return sides.plus_line(self._elastic * self._estimator.elastic_line(mesh))


class FromCorrelations(TypicalEstimator):
    def _transform(self, correlation: np.ndarray, moments: DriveMoments, point: GridPoint) -> _Transform:
        mean_squared = moments.mean_squared[:, None] if self.grid.is_elastic(point) else None
        return _Transform(self, correlation, self.grid.beta(point), mean_squared)

    def _checked(
        self, correlation: np.ndarray, moments: DriveMoments, point: GridPoint, scatter: float, health: Health
    ) -> _Transform:
        transform, sum_rules = self._transform(correlation, moments, point), moments.sum_rules(self.problem.sigma)
        shows_chi = bool(self.grid.beta(point)) and not self.grid.one_evolution
        self.check_band(transform.unfolded, shows_chi, sum_rules, scatter, health)
        health.check_decay(correlation[0] - moments.mean_squared[0], scatter, self.problem)
        return transform

    def at_point(self, pool: Pool, point: GridPoint, health: Health) -> Estimate:
        estimate, moments = self.thermal_means(pool), self.moments(pool)
        beta, sigma = self.grid.beta(point), self.problem.sigma or self.problem.window.gamma
        correlation = pool.mean_series()[:, 0]
        scatter = self.check_samples(pool, effective_dimensions(estimate), health)
        transform = self._checked(correlation, moments, point, scatter, health)
        # A series that only a Lorentzian would damp needs a Gaussian in its place, which keeps the intensity.
        damped = transform.unfolded if sigma == self.problem.sigma else ac_sides(correlation, self.band, beta, sigma)
        estimate |= self.absorbed(damped, moments, beta, sigma)
        if not self.problem.experiment.sweep:
            estimate["correlation"] = correlation
        plus, minus = transform.on(self.mesh)
        return estimate | {"plus": plus, "minus": minus if self.has_line(moments) else plus}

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

    def sides_of_samples(self, pool: Pool, point: GridPoint, mesh: Mesh) -> Sides:
        moments = self.moments(pool)
        parts = [self._transform(piece[:, 0], moments, point).on(mesh) for piece in pool.series()]
        return Sides(*np.concatenate(parts, axis=1))


class FromSectors(FromCorrelations):
    """Every field of a sweep from one evolution at zero field."""

    def _over_fields(self, lowering: np.ndarray, sectors: Estimate, point: GridPoint) -> Estimate:
        experiment, beta = self.problem.experiment, self.grid.beta(point)
        assert experiment.frequency is not None
        zeeman = self.grid.hamiltonian(point).moments[0, 2] * experiment.fields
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

    def at_point(self, pool: Pool, point: GridPoint, health: Health) -> Estimate:
        sectors, lowering = self.thermal_means(pool), pool.mean_series()
        estimate = self._over_fields(lowering, sectors, point)
        # A strong field far from the line leaves few states, and does no harm.
        signal = np.abs(estimate["plus"][0])
        on_the_line = signal >= _OFF_THE_LINE * signal.max()
        scatter = self.check_samples(pool, effective_dimensions(estimate)[on_the_line], health)
        # The checks look at the spectrum at zero field, to which both parts of M add alike.
        zero_field = sector_populations(sectors["log_z"], self.grid.beta(point), np.zeros(1))
        square, commutator = (2 * zero_field.mean(pool.mean_of(name))[:, 0] for name in ("moment0", "moment2"))
        correlation = 2 * (zero_field.shares * lowering).sum(axis=1)
        self._checked(correlation, DriveMoments(0 * square, square, commutator), point, scatter, health)
        return estimate


class ExpectedCorrelation(FromLines):
    def sides(self, lines: Lines, estimate: Estimate, beta: float, elastic: bool) -> Sides:
        mean_squared = estimate["drive_squared"] if elastic else None
        return _Transform(self, estimate["correlation"], beta, mean_squared).on(self.mesh)
