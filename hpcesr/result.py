"""A result, as scripts and notebooks see it."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .analysis.estimates import FromLines, FromSamples, estimator_of
from .analysis.health import Health
from .analysis.samples import Samples
from .analysis.spectra import analyse, axes, units
from .analysis.summary import summary
from .analysis.transitions import Transitions
from .errors import InputError
from .io.result_file import Stored, read_stored
from .io.runfile import amended
from .job.unfinished import latest, preview


@dataclass(frozen=True)
class Distribution:
    """Each sample's own estimate of chi'' at `omega`. Their mean is the spectrum there."""

    omega: float
    values: np.ndarray

    @property
    def mean(self) -> float:
        return float(self.values.mean())

    @property
    def deviation(self) -> float:
        return float(self.values.std(ddof=1)) if len(self.values) > 1 else np.nan

    @property
    def relative_deviation(self) -> float:
        return self.deviation / self.mean


def _dataset(path: str) -> Any:
    def read(result: "Result") -> np.ndarray:
        if path not in result:
            raise AttributeError(f"this result has no {path}")
        return result[path]

    return property(read, doc=f"The dataset /{path}.")


class Result:
    """`result["line/fwhm"]` gives any dataset of the groups spectrum, series, line, thermal and health.

    The commonest are attributes too. Each scanned quantity adds a leading axis; `axes` names them.
    """

    omega = _dataset("spectrum/omega")
    field = _dataset("spectrum/field")
    chi = _dataset("spectrum/chi")
    chi_error = _dataset("spectrum/chi_error")
    absorption = _dataset("spectrum/absorption")
    spectral_density = _dataset("spectrum/spectral_density")
    derivative = _dataset("spectrum/derivative")
    time = _dataset("series/time")
    correlation = _dataset("series/correlation")

    def __init__(self, stored: Stored) -> None:
        self._stored, self._problem = stored, stored.problem
        self.attributes: dict[str, Any] = stored.attributes

    @cached_property
    def _datasets(self) -> dict[str, np.ndarray]:
        return self._stored.derived or analyse(estimator_of(self._problem, self._stored.data))

    def __getitem__(self, path: str) -> np.ndarray:
        if path not in self:
            raise KeyError(f"this result has no {path}, but: {', '.join(self)}")
        return self._datasets[path.strip("/")]

    def __contains__(self, path: str) -> bool:
        return path.strip("/") in self._datasets

    def __iter__(self) -> Any:
        return iter(sorted(self._datasets))

    @property
    def axes(self) -> tuple[str, ...]:
        """Of `chi`."""
        return axes(self._problem, "spectrum")

    def units(self, path: str) -> str:
        return units(self._problem, path.strip("/"))

    @property
    def warnings(self) -> list[str]:
        """The health checks that failed, each with what to change."""
        health = Health.read(self._datasets)
        return [health.text(name) for name in health.failed]

    def summary(self) -> str:
        """Line parameters, error bars and health checks."""
        return "\n".join(summary(self._problem, self._datasets))

    def rewindow(
        self, window: str | None = None, alpha: float | None = None, resolution: float | str | None = None
    ) -> "Result":
        """The same data under another [spectrum] table. It costs no new run."""
        if alpha is not None and resolution is not None:
            raise InputError("spectrum.alpha and spectrum.resolution both set the line width. Give one of them.")
        stored, before = self._stored, self._problem.window
        if alpha is None and resolution is None and str(window).lower() != "none":
            alpha, resolution = before.alpha, before.resolution
        table = {"window": window, "alpha": alpha, "resolution": resolution}
        problem = amended(stored.problem, {"spectrum": table})
        problem.check_window()
        estimator = estimator_of(problem, stored.data)
        if isinstance(stored.data, Transitions):
            estimator = FromLines(problem, stored.data, self.attributes["method"].removeprefix("expected "))
        return Result(replace(stored, problem=problem, derived=analyse(estimator)))

    def expected(self, method: str) -> "Result":
        """From an ED result: the mean of the "ac" or "wk" estimator over all samples, at this T and window."""
        stored = self._stored
        if not isinstance(stored.data, Transitions) or stored.problem.experiment.sweep or method not in ("ac", "wk"):
            raise InputError('expected: it takes "ac" or "wk", and needs an ED result that is not a field sweep.')
        derived = analyse(FromLines(stored.problem, stored.data, method))
        return Result(replace(stored, derived=derived, attributes=self.attributes | {"method": f"expected {method}"}))

    def distribution(
        self, omega: float, temperature: int = 0, field: int = 0, field_direction: int = 0
    ) -> Distribution:
        """The samples at the mesh point nearest to `omega`. In a scan, the other arguments count from 0."""
        problem, data = self._problem, self._stored.data
        if not isinstance(data, Samples) or problem.experiment.sweep or problem.experiment.powder:
            raise InputError("distribution: it needs an AC or WK result that is neither a field sweep nor a powder.")
        place = (temperature, field, field_direction, 0)
        if not 0 <= omega <= self.omega[-1] or not all(0 <= k < n for k, n in zip(place, problem.grid)):
            raise InputError(f"distribution: give omega from 0 to {self.omega[-1]:.4g} K, at a point of the scan.")
        nearest, point = (
            float(self.omega[np.abs(self.omega - omega).argmin()]),
            int(np.ravel_multi_index(place, problem.grid)),
        )
        if point not in data.records["point"]:
            raise InputError("distribution: no sample of this point is finished. Resume the run.")
        return Distribution(nearest, FromSamples(problem, data).each_sample(point, nearest))


def load(path: str | os.PathLike) -> Result:
    """Open a result file. For an unfinished run, give the same path: its checkpoint is found."""
    stored = read_stored(latest(Path(path)))
    return Result(stored if stored.derived else preview(stored))
