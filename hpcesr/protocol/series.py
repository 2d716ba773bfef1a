"""What methods share whose spectrum lies on the mesh of a series of `steps` values, `dt` apart."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.compare import DifferentProblem
from ..model.numerics import Numerics
from ..model.problem import Problem
from ..spectra.datasets import Datasets, over_frequencies
from ..spectra.estimator import Estimator, analyse
from ..spectra.health import Health
from ..spectra.mesh import Mesh
from ..wording import counted
from .method import Method

_FINEST = 3  # resolution x duration, below which the window is cut off too early
_FINEST_LORENTZIAN = 4.7  # half width x duration, likewise: the window then ends below 1%


def width_key(problem: Problem) -> str:
    """The key that sets the length of the series."""
    return "spectrum.resolution" if problem.window.has_gaussian else "spectrum.lorentzian"


class SeriesMethod(Method):
    @staticmethod
    def mesh(dt: float, steps: int) -> Mesh:
        """In steps of pi/T."""
        return Mesh.of(dt, steps, size=2 * steps)

    @property
    def band(self) -> Mesh:
        return self.mesh(self.problem.dt, self.problem.steps)

    @property
    def resolution(self) -> float:
        return self.problem.window.asked_width or self.problem.resolution

    def check(self) -> None:
        if self.problem.method.steps is None and self.problem.window.asked_width is None:
            raise InputError("method.steps: missing. Add it, or give the line width you need as spectrum.resolution.")

    def numerics(self, notes: list[str]) -> Numerics:
        """Once no choice is open. The `notes` gain a warning for each check that fails before the run."""
        health = self.checks_before_run()
        return Numerics.of(self.problem, notes + [f"Warning: {health.complaint(name)}" for name in health.failed])

    def inherited(self, earlier: Problem) -> dict[str, Any]:
        settings, duration = super().inherited(earlier), self.problem.window.asked_duration
        if duration and self.problem.method.steps is None:
            settings["spectrum.alpha"] = None
            if duration > earlier.duration + earlier.dt:
                raise DifferentProblem(width_key(self.problem))
        return settings

    def check_window(self) -> None:
        sigma, duration = self.problem.window.resolution, self.problem.duration
        if sigma and sigma * duration < _FINEST:
            raise InputError(
                f"spectrum.resolution: a series of length T = {duration:.6g} resolves no finer than "
                f"3/T = {_FINEST / duration:.3g} K. Raise the resolution's value, or run more steps."
            )
        if not self.problem.sigma and 0 < self.problem.window.gamma * duration < _FINEST_LORENTZIAN:
            raise InputError(
                f"spectrum.lorentzian: a series of length T = {duration:.6g} resolves none narrower than "
                f"{2 * _FINEST_LORENTZIAN / duration:.3g} K. Raise it, add spectrum.resolution, or run more steps."
            )

    def describe(self) -> list[str]:
        problem, window = self.problem, "Lorentzian lines" if self.problem.window.lorentzian else "no window"
        if problem.sigma:
            window = f"Gaussian lines of sigma = {problem.sigma:.4g} K (alpha = {problem.sigma * problem.duration:.3g})"
        return [f"Method: {self.name.upper()}, {problem.steps} steps of dt = {problem.dt:.6g} / K, {window}"]

    def describe_powder(self) -> list[str]:
        return [f"  {counted(len(self.problem.orientations), 'orientation')}"] if self.problem.experiment.powder else []

    def checks_before_run(self) -> Health:
        health = Health()
        for problem in self.problem.at_each_frequency() if self.problem.experiment.sweep else ():
            line_step = np.diff(problem.experiment.fields).max() * problem.steepest_g
            health.note("field_step", line_step / problem.resolution, 1)
        return health

    @abstractmethod
    def estimator(self, records: Any) -> Estimator: ...

    def analyse(self, records: Any) -> Datasets:
        methods = map(type(self), self.problem.at_each_frequency())
        parts = [analyse(method.estimator(records), method.checks_before_run()) for method in methods]
        return over_frequencies(self.problem, parts)
