"""From the samples of each point to one spectrum, with the checks that AC and WK share."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...model.powder import grid_shape
from ...spectra.estimator import Estimator
from ...spectra.health import Health
from ...spectra.jackknife import Estimate, Mixture, Pool, jackknife_error
from ...spectra.mesh import Mesh, Sides
from ...spectra.orientation_error import NullRules, with_deviations
from ...spectra.parameters import intensity_of
from ...storage.samples import Samples
from ...storage.transitions import LINE_MOMENTS
from .points import GridPoint, PointGrid

_FEWEST_BLOCKS, _MOST_BLOCKS = 16, 256
_VALUES_IN_VARIANTS = 1 << 22  # long series get fewer blocks, so that their variants fit the memory
_SCATTER = 0.1  # of a mean, above which its bias is no longer small beside 1%
_NORM_DRIFT = {"double": 1e-8, "single": 1e-4}
_STEP_ERROR = 0.03  # three times what an automatic step aims at
_POWDER_ERROR = 0.03  # of the peak: three times what an automatic grid aims at
_TOP_OF_BAND, _AT_TOP = 0.95, 0.01  # of pi/dt, and the share of the weight that may lie above
_NULL = "null:"  # starts the name of an estimate's sums by the null rules
_BEYOND = "intensity beyond the band"
_NO_LINE = 1e-20  # |[H, M]|^2 dt^2 / |M|^2 that is only rounding


def check_sampling(pool: Pool, dimension: float, precision: str, health: Health, limit: float = _SCATTER) -> float:
    """Returns the relative scatter of a mean over `pool`, whose states have this effective `dimension`."""
    scatter = 1 / np.sqrt(max(1, dimension) * len(pool))
    health.note("typicality", scatter, limit)
    health.note("norm_drift", pool.records["norm_drift"].max(), _NORM_DRIFT[precision])
    return scatter


class DriveMoments(NamedTuple):
    """Of M in the typical states, each as [variant]."""

    mean_squared: np.ndarray  # <M>^2
    square: np.ndarray  # <M^2>
    commutator: np.ndarray  # <|[H, M]|^2>

    def sum_rules(self, sigma: float) -> dict[int, np.ndarray]:
        """The integrals of G and omega^2 G, over 2 pi."""
        weight = self.square - self.mean_squared
        return {0: weight, 2: self.commutator + sigma**2 * weight}


class TypicalEstimator(Estimator):
    def __init__(self, grid: PointGrid, band: Mesh, samples: Samples) -> None:
        super().__init__(grid.problem, band)
        self.grid, self.samples = grid, samples
        size = grid.sectors * max(self.problem.steps, len(self.problem.experiment.fields))
        self._most_blocks = int(np.clip(_VALUES_IN_VARIANTS // size, _FEWEST_BLOCKS, _MOST_BLOCKS))
        self.blocks = min(int(samples.identities.max(initial=0)) + 1, self._most_blocks)
        points = self.problem.experiment.powder_points
        self._null_rules = NullRules(*grid_shape(self.problem.system, points)) if points else NullRules(1, 0)

    @abstractmethod
    def at_point(self, pool: Pool, point: GridPoint, health: Health) -> Estimate: ...

    @abstractmethod
    def sides_of_samples(self, pool: Pool, point: GridPoint, mesh: Mesh) -> Sides:
        """Each sample's own G(+-omega), as [sample, omega]."""

    def estimate(self, temperature: int, field: int, direction: int, health: Health) -> Estimate:
        """The mean over the orientations and drives that count towards this direction."""
        weights = {
            GridPoint(temperature, field, number, drive): orientation.weight / len(orientation.drives)
            for number, orientation in enumerate(self.problem.orientations)
            if orientation.scan == direction
            for drive in range(len(orientation.drives))
        }
        mixture = Mixture(len(weights), self.blocks, self._most_blocks)
        sums: Estimate = {}
        for point, weight in weights.items():
            number = self.grid.number(point)
            if (rows := self.samples.rows(number)).start == rows.stop:
                estimate = self._missing()
            else:
                estimate = self.at_point(Pool(self.samples, number, self.blocks), point, health)
            mixture.add(estimate, weight)
            for name, variants in estimate.items() if self._null_rules else ():
                factors = weight * self._null_rules.factors[:, point.orientation, None]
                sums[_NULL + name] = sums.get(_NULL + name, 0) + factors * variants[0]
        return mixture.total | sums

    def completed(self, estimate: Estimate, temperature: int, health: Health) -> Estimate:
        """The intensity's variants gain the error from lines beyond pi/dt, as far as the noise lets them show."""
        estimate = self._with_orientation_error(estimate, temperature, health)
        if len(beyond := estimate.get(_BEYOND, np.zeros(0))) > 1:
            lacking = np.maximum(beyond[:1] - jackknife_error(beyond), 0)
            estimate["intensity"] = with_deviations(estimate["intensity"], lacking)
        return estimate

    def _with_orientation_error(self, estimate: Estimate, temperature: int, health: Health) -> Estimate:
        if not (rules := self._null_rules):
            return estimate

        def shown(prefix: str) -> np.ndarray:
            plus, minus = estimate[prefix + "plus"], estimate[prefix + "minus"]
            return plus - minus if self.problem.experiment.betas[temperature] else plus

        def shares(variants: np.ndarray, sums: np.ndarray) -> np.ndarray:
            noise = np.nansum(np.abs(jackknife_error(variants)) ** 2) if len(variants) > 1 else None
            return rules.shares(sums, noise)[rules.highest, None]

        # The two sides must move together, since chi'' is their difference.
        of_spectrum, completed = shares(shown(""), shown(_NULL)), {}
        for name in (name for name in estimate if not name.startswith(_NULL)):
            variants, sums = estimate[name], estimate[_NULL + name]
            own = of_spectrum if name in Sides._fields else shares(variants, sums)
            completed[name] = with_deviations(variants, own * sums[rules.highest])
        if peak := np.nanmax(np.abs(shown("")[0]), initial=0):
            error = np.nanmax(np.linalg.norm(of_spectrum * shown(_NULL)[rules.highest], axis=0))
            noise = np.nanmax(jackknife_error(shown("")), initial=0)
            health.note("powder_error", error / peak, _POWDER_ERROR + noise / peak)
        return completed

    def sweep(self, temperature: int, direction: int, health: Health) -> Iterator[Estimate]:
        return (self.estimate(temperature, field, direction, health) for field in range(len(self.grid.fields)))

    def unknown(self, size: int) -> np.ndarray:
        return np.full((1 + self.blocks if self.blocks > 1 else 1, size), np.nan)

    def _missing(self) -> Estimate:
        """For a point that an unfinished run has not reached."""
        fields = len(self.problem.experiment.fields) if self.grid.one_evolution else 1
        thermal = ("log_z", "log_z_2beta", "energy", "magnetisation", *LINE_MOMENTS)
        sides = dict.fromkeys(["plus", "minus"], self.unknown(fields * len(self.mesh.omega)))
        return dict.fromkeys(thermal, self.unknown(fields)) | sides

    def thermal_means(self, pool: Pool) -> Estimate:
        """Each as [variant, sector]."""
        means = {name: pool.mean_of(name) for name in ("energy", "magnetisation", *LINE_MOMENTS)}
        return means | {"log_z": pool.log_mean("log_weight"), "log_z_2beta": pool.log_mean("log_weight_2beta")}

    def moments(self, pool: Pool) -> DriveMoments:
        mean, square, commutator = (pool.mean_of(name)[:, 0] for name in ("drive", "moment0", "moment2"))
        return DriveMoments(mean**2, square, commutator)

    def has_line(self, moments: DriveMoments) -> bool:
        """If M commutes with H, what is left of chi'' is rounding and leakage."""
        return bool(moments.commutator[0] > _NO_LINE * moments.square[0] / self.problem.dt**2)

    def check_samples(self, pool: Pool, dimensions: np.ndarray, health: Health) -> float:
        """Returns the relative scatter of a mean, at the smallest of the effective `dimensions`."""
        if not np.isnan(pool.records["step_error"]).all():
            health.note("time_step", np.nanmax(pool.records["step_error"]), _STEP_ERROR)
        dimension, limit = dimensions.min(initial=np.inf), self.scatter_allowed(len(pool))
        return check_sampling(pool, dimension, self.problem.method.precision, health, limit)

    def scatter_allowed(self, samples: int) -> float:
        """Of a mean over so many `samples`. Its bias is the square of that."""
        return _SCATTER

    def check_band(self, sides: Sides, shows_chi: bool, expected: dict, scatter: float, health: Health) -> None:
        """The sum rules, and the weight near pi/dt."""
        health.check_sum_rules(sides, self.band, expected, scatter)
        plus, minus = sides.plus[0], sides.minus[0]
        rounding = 1e-9 * np.nansum(np.abs(plus)) + 1e-9
        shown, omega = np.nan_to_num(plus - minus if shows_chi else plus), self.band.omega
        at_top = abs(shown[omega > _TOP_OF_BAND * omega[-1]].sum())
        health.note("nyquist", at_top / (np.abs(shown).sum() + rounding), _AT_TOP)

    def absorbed(self, sides: Sides, moments: DriveMoments, beta: float, sigma: float) -> Estimate:
        """The intensity, and the most that lines beyond pi/dt can add to it. A sweep's comes from its fields.

        `sides` have a Gaussian of this `sigma`, but no Lorentzian, whose wings would reach beyond any band.
        """
        if self.problem.experiment.sweep:
            return {}
        omega, chi = self.band.omega, (sides.plus - sides.minus) / 2 * (beta > 0 and self.has_line(moments))
        held = np.trapezoid(np.nan_to_num(sides.plus + sides.minus) * omega**2, omega) / (2 * np.pi)
        # A line absorbs pi tanh(beta omega / 2) / (2 omega) times its second moment, and that falls with omega.
        beyond = (moments.sum_rules(sigma)[2] - held) * np.pi / 2 * np.tanh(beta * omega[-1] / 2) / omega[-1]
        return {"intensity": intensity_of(omega, omega * chi / 2, chi[0]), _BEYOND: beyond[:, None]}

    def each_sample(self, point: GridPoint, omega: float) -> np.ndarray:
        """Every sample's own estimate of chi'' (of G at infinite temperature), such that their mean is the result."""
        if (number := self.grid.number(point)) not in self.samples.records["point"]:
            raise InputError("distribution: no sample of this point is finished. Resume the run.")
        pool = Pool(self.samples, number, 1)
        sides = self.sides_of_samples(pool, point, self.band.at(omega))
        values = (sides.plus - sides.minus) / 2 if self.grid.beta(point) else sides.plus
        return values[:, 0] * pool.weights[:, 0] * len(pool)


def effective_dimensions(estimate: Estimate) -> np.ndarray:
    return np.exp(2 * estimate["log_z"][0] - estimate["log_z_2beta"][0])
