"""The records and the choices of AC and WK."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from ...errors import InputError
from ...exact.estimator import FromLines
from ...model.numerics import Numerics
from ...model.powder import grid_shape
from ...model.problem import MAX_SUBSTEPS, Problem
from ...protocol import keys
from ...protocol.method import SampleStatistics
from ...protocol.series import SeriesMethod
from ...spectra.datasets import Datasets
from ...spectra.estimator import analyse
from ...spectra.health import Health
from ...spectra.mesh import Mesh, Sides
from ...storage.samples import SampleFormat, Samples
from ...storage.transitions import LINE_MOMENTS, Transitions
from ...wording import counted
from ..method import SampledMethod
from .estimator import TypicalEstimator
from .points import GridPoint, PointGrid

if TYPE_CHECKING:
    from ...tuning.choices import Choices
    from ...tuning.trial_clusters import Cluster, Eigenpairs
    from ..plan import SamplePlan
    from ..workload import Workload
    from .sampler import TypicalPoint

# Measured in the typical state exp(-beta H / 2) |random>, one value for each sector.
_MEASURED = {
    "log_weight": "1",
    "log_weight_2beta": "1",
    "energy": "K",
    "magnetisation": "1",
    "drive": "1",
    "moment0": "1",
    "moment2": "K^2",
} | LINE_MOMENTS
_SINCE = dict.fromkeys([*LINE_MOMENTS, "step_error"], 2)
_PREVIEW_STEPS = 16  # the fewest that make a spectrum
_WINDOW_END = 0.01  # the height at which a window may be cut off


class TypicalMethod(SampledMethod, SeriesMethod):
    keys = keys.SERIES | keys.SAMPLING | keys.STEPPING
    stage_fields = [("leg", "<i8"), ("tau_left", "<f8"), ("excess", "<f8"), ("step", "<i8"), ("normed_at", "<i8")]
    series_type: ClassVar[np.dtype]
    starts_at: ClassVar[float]  # the evolution starts from exp(-starts_at beta H) |random>
    expectation: ClassVar[type[FromLines]]  # the mean over all samples

    @property
    def one_evolution(self) -> bool:
        """Whether zero field gives the whole sweep."""
        return False

    @cached_property
    def grid(self) -> PointGrid:
        return PointGrid(self.problem, self.one_evolution)

    @property
    def points(self) -> int:
        return len(self.grid)

    @cached_property
    def format(self) -> SampleFormat:
        checks, problem = ("norm_drift", "step_error"), self.problem
        return SampleFormat(
            _MEASURED, checks, problem.steps, problem.dt, self.series_type, self.grid.sectors, "sector", since=_SINCE
        )

    @property
    def working_fields(self) -> list[tuple]:
        return [("log_norm", "<f8", (self.grid.sectors,)), ("norms", "<f8", (2, max(2, self.grid.sectors)))]

    @property
    def evolved_vectors(self) -> int:
        return 1

    @property
    def held_vectors(self) -> int:
        """A Chebyshev series takes one more than it acts on, also when it cools."""
        return self.evolved_vectors + 1 if self.problem.method.propagator == "chebyshev" else 2

    def known_series(self, row: np.ndarray) -> np.ndarray:
        """As much of a row's series as is known, as [sector, time]."""
        return row["series"][:, : row["step"]]

    @property
    def _symmetry(self) -> tuple:
        """Whether dt and the Trotter step need only suit zero field, and which part of the sphere a powder needs."""
        return self.one_evolution, self.problem.experiment.powder and grid_shape(self.problem.system, 2)

    def check(self) -> None:
        super().check()
        if (relied_on := self.problem.method.symmetry) and relied_on != self._symmetry:
            raise InputError(
                "numerics: they were chosen once, for a Hamiltonian of another symmetry. Choose them for this one, "
                "or without `once`."
            )
        for key in ("order", "substeps") if self.problem.method.propagator == "chebyshev" else ():
            if self.problem.method.get(key) is not None:
                raise InputError(f'method.{key}: has no effect with propagator = "chebyshev". Remove one of the two.')

    def inherited(self, earlier: Problem) -> dict:
        settings, asked = super().inherited(earlier), self.problem.method
        if asked.propagator == "chebyshev":
            settings |= {"method.order": None, "method.substeps": None}
        elif asked.order or asked.substeps:
            settings["method.propagator"] = "trotter"
        return settings

    def choose(self) -> Numerics:
        from ...tuning.propagator import shorter_dt

        with threadpool_limits(1):  # the trial clusters' matrices are small, and other ranks hold the other cores
            choices = self._choices(longest_dt=math.inf)
            while (choices.problem.method.substeps or 0) > MAX_SUBSTEPS:
                choices = self._choices(longest_dt=shorter_dt(choices))
        return replace(type(self)(choices.problem).numerics(choices.notes), symmetry=self._symmetry)

    def _choices(self, longest_dt: float) -> "Choices":
        from ...tuning.choices import Choices, check_cooling
        from ...tuning.orientations import fewest_points
        from ...tuning.propagator import choose_propagator

        choices = Choices(self.problem, self.one_evolution)
        choices.sampling_times(longest_dt)
        type(self)(choices.problem).check_window()
        choices.grids(fewest_points)
        method = type(self)(choices.problem)
        method.check_sample_count()
        check_cooling(method.problem.hamiltonian(np.abs(self.grid.fields).max()), self.problem.experiment.betas.max())
        choices.aliasing(folded=True)
        method.choose_more(choices)
        choose_propagator(choices, self.cluster_sides, self.mesh)
        return choices

    def choose_more(self, choices: "Choices") -> None:
        """The method's own choices, once dt is known."""

    def check_window(self) -> None:
        super().check_window()
        sigma, widest = self.problem.window.resolution, np.pi / (4 * self.problem.dt)
        if sigma and sigma > widest:
            raise InputError(
                f"spectrum.resolution: with dt = {self.problem.dt:g}, the wings of a line wider than {widest:.3g} K "
                "pass pi/dt. Lower the resolution's value, or run with a smaller method.dt."
            )

    def describe(self) -> list[str]:
        settings = self.problem.method
        propagator = "Chebyshev"
        if settings.propagator == "trotter":
            propagator = f"Trotter order {settings.order} x {settings.substeps}"
        vectors = counted(self.evolved_vectors, "vector")
        sampling = f"  {self.samples_text()}, {propagator}, {vectors}, {settings.precision} precision"
        return [*super().describe(), sampling, *self.describe_powder()]

    def sampled_at(self, number: int) -> "TypicalPoint":
        from .sampler import TypicalPoint

        point = self.grid.point(number)
        conditions = self.grid.hamiltonian(point), self.grid.beta(point), point.orientation, point.drive
        return TypicalPoint(self.problem, *conditions, self.starts_at, self.problem.steps, self.evolved_vectors)

    def workload(self, plan: "SamplePlan") -> "Workload":
        from .sampler import workload

        return workload(self.sampled_at(self.points // 2), self.steps_held, plan)

    def preview(self, finished: Samples, begun: Callable[[], np.ndarray]) -> tuple["TypicalMethod", Samples] | None:
        """The finished samples or, if there are none, the first steps of those under way."""
        if len(finished):
            return self, finished
        rows = begun()
        known = [self.known_series(row) for row in rows]
        usable = [k for k, series in enumerate(known) if series.shape[1] >= _PREVIEW_STEPS]
        if not usable:
            return None
        steps = min(known[k].shape[1] for k in usable)
        settings: dict[str, float | None] = {"method.steps": steps}
        if self.problem.window.resolution:
            settings |= {"spectrum.resolution": None, "spectrum.alpha": self.problem.sigma * self.problem.duration}
        shorter = type(self)(self.problem.with_choices(settings))
        return shorter, Samples.held(shorter.format, rows[usable], np.array([known[k][:, :steps] for k in usable]))

    @abstractmethod
    def window_at_end(self) -> float:
        """The height of the Gaussian window where the series ends."""

    def checks_before_run(self) -> Health:
        health = super().checks_before_run()
        if self.problem.sigma or self.problem.window.lorentzian:
            health.note("window", self.window_at_end(), _WINDOW_END)
        if self.problem.experiment.powder_points == 1:  # too few to tell their own error
            health.check_fixed_grid(self.problem)
        return health

    @staticmethod
    @abstractmethod
    def cluster_sides(cluster: "Cluster", beta: float, pairs: "Eigenpairs", mesh: Mesh, sigma: float) -> Sides:
        """The estimator's mean when a trial cluster's exact thermal state evolves with these eigenpairs."""

    @abstractmethod
    def estimator(self, records: Samples) -> TypicalEstimator: ...

    @property
    def statistics(self) -> SampleStatistics:
        return self

    def expected(self, exact: Transitions) -> Datasets:
        health = Health()
        health.check_fixed_grid(self.problem)
        return analyse(self.expectation(self.problem, self.band, exact), health)

    def distribution(self, records: Samples, omega: float, place: tuple[int, int, int]) -> np.ndarray:
        return self.estimator(records).each_sample(GridPoint(*place, drive=0), omega)
