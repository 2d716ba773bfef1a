"""What the methods share that know their levels, and sum the lines between them."""

from abc import abstractmethod

import numpy as np
from threadpoolctl import threadpool_limits

from ..model.numerics import Numerics
from ..model.powder import points_needed
from ..protocol.series import SeriesMethod
from ..spectra.datasets import Datasets
from ..spectra.health import Health
from ..spectra.mesh import Mesh
from ..storage.transitions import Transitions
from .estimator import level_datasets

_FIXED_POWDER_POINTS = 4, 64  # at least and at most


class LevelsMethod(SeriesMethod):
    accepts_other_keys = True
    title: str  # in messages

    @property
    @abstractmethod
    def adaptive(self) -> bool:
        """Whether its grids refine themselves."""

    @property
    @abstractmethod
    def interpolates(self) -> bool:
        """Whether its levels are interpolated on those."""

    @property
    def band(self) -> Mesh:
        """A sweep is broadened at its frequencies alone, and needs no times."""
        problem = self.problem
        return super().band if problem.method.dt else Mesh(problem.duration, 1, problem.experiment.frequencies)

    def powder_points(self) -> int | None:
        if self.adaptive:
            return None
        problem = self.problem
        needed = points_needed(problem.system, np.abs(problem.experiment.fields).max(), problem.resolution)
        return int(np.clip(needed, *_FIXED_POWDER_POINTS))

    def resolved_with(self, settings: dict[str, object], forecasts_band: bool) -> Numerics:
        """With the method's own `settings`. It may ask small clusters whether lines lie beyond pi/dt."""
        from ..tuning.choices import Choices

        choices, given, sweep = Choices(self.problem), self.problem.method, self.problem.experiment.sweep
        choices.set(settings)
        with threadpool_limits(1):  # the trial clusters' matrices are small, and other ranks hold the other cores
            if given.dt or not (sweep and self.problem.window.asked_width):
                choices.sampling_times()
            method = type(self)(choices.problem)
            method.check_window()
            choices.grids(lambda _: method.powder_points())
            if forecasts_band and not sweep:
                choices.aliasing(folded=False)
        if idle := given.idle:
            choices.notes.append(f"{self.title} is exact and does not use method.{', method.'.join(idle)}.")
        return type(self)(choices.problem).numerics(choices.notes)

    def describe(self) -> list[str]:
        problem, experiment = self.problem, self.problem.experiment
        if experiment.sweep and problem.sigma:
            lines = [f"Method: {self.name.upper()}, Gaussian lines of sigma = {problem.sigma:.4g} K"]
        elif experiment.sweep and problem.window.lorentzian:
            lines = [f"Method: {self.name.upper()}, Lorentzian lines"]
        else:
            lines = super().describe()
        if not self.adaptive:
            return lines + self.describe_powder()
        grids = {"fields": experiment.sweep and self.interpolates, "orientations": experiment.powder}
        refined = " and ".join(name for name, is_refined in grids.items() if is_refined)
        return [*lines, f"  the {refined} that are diagonalised are refined until the spectrum has converged"]

    def check_window(self) -> None:
        """An interpolated sweep has no series. Its lines carry their own limits."""
        if not (self.interpolates and self.problem.experiment.sweep):
            super().check_window()

    def checks_before_run(self) -> Health:
        health = super().checks_before_run()
        health.check_fixed_grid(self.problem)
        return health

    def analyse(self, records: Transitions) -> Datasets:
        return super().analyse(records) | level_datasets(self.problem, records)
