"""A result, as scripts and notebooks see it."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .methods.registry import METHODS, method_of
from .results.empty import explained_health
from .results.stored import Stored, previewed, read_newest
from .results.summary import summary
from .runfile.problem import with_window
from .spectra.datasets import axes, units
from .storage.transitions import Transitions

_EXPECTED = "expected "  # starts the `method` attribute of an estimator's mean


@dataclass(frozen=True)
class Distribution:
    """Each sample's own estimate of chi'', in 1/K, at `omega`, in K. Their mean is the spectrum there."""

    omega: float
    values: np.ndarray

    @property
    def mean(self) -> float:
        return float(self.values.mean())

    @property
    def deviation(self) -> float:
        """The standard deviation of one sample; NaN if there is only one."""
        return float(self.values.std(ddof=1)) if len(self.values) > 1 else np.nan

    @property
    def relative_deviation(self) -> float:
        return self.deviation / self.mean if self.mean else np.nan


def _dataset(path: str) -> Any:
    def read(result: "Result") -> np.ndarray:
        if path not in result:
            raise AttributeError(f"this result has no {path}")
        return result[path]

    return property(read, doc=f"The dataset /{path}.")


class Result:
    """`result["line/fwhm"]` gives any dataset of the groups spectrum, series, line, thermal, levels and health.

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
        return self._stored.derived or self._stored.method.analyse(self._stored.records)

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
        """The names of the axes of `chi`: those that are scanned, and then "omega" or, in a sweep, "field"."""
        return axes(self._problem, "spectrum")

    def units(self, path: str) -> str:
        """Of a dataset, such as "K", "T" or "1/K"; "1" for a pure number."""
        self[path]  # raises KeyError, with the paths that there are
        return units(self._problem, path.strip("/"))

    @property
    def warnings(self) -> list[str]:
        """The health checks that failed, each with what to change."""
        health = explained_health(self._problem, self._datasets)
        return [health.text(name) for name in health.failed]

    def summary(self) -> str:
        """Line parameters, error bars and health checks."""
        remarks = self._stored.method.remarks(self._stored.records)
        return "\n".join([*remarks, *summary(self._problem, self._datasets)])

    def rewindow(
        self,
        window: str | None = None,
        alpha: float | None = None,
        resolution: float | str | None = None,
        lorentzian: float | str | None = None,
    ) -> "Result":
        """The same data under another [spectrum] table, analysed anew. It costs no new run.

        `window` is "gaussian" or "none". The lines' standard deviation is `resolution` (in kelvin, or with a unit) or
        `alpha` / T; with neither, it stays. `lorentzian` is the FWHM of a Lorentzian to fold in; 0 takes it out.
        Raises InputError if the series is too short or too coarse for the window.
        """
        if alpha is not None and resolution is not None:
            raise InputError("spectrum.alpha and spectrum.resolution both set the line width. Give one of them.")
        stored, before = self._stored, self._problem.window
        if alpha is None and resolution is None and str(window or "").lower() != "none":
            alpha, resolution = before.alpha, before.resolution
        lorentzian = (before.lorentzian if lorentzian is None else lorentzian) or None
        table = {"window": window, "alpha": alpha, "resolution": resolution, "lorentzian": lorentzian}
        method = method_of(with_window(stored.problem, table))
        method.check()
        method.check_window()
        if self.attributes["method"].startswith(_EXPECTED):
            return Result(replace(stored, method=method)).expected(self.attributes["method"].removeprefix(_EXPECTED))
        return Result(replace(stored, method=method, derived=method.analyse(stored.records)))

    def expected(self, method: str) -> "Result":
        """From an ED result: the mean of the "ac" or "wk" estimator over all samples, at this T and window.

        Raises InputError for a field sweep, whose result keeps too few lines.
        """
        stored = self._stored
        statistics = METHODS[method](stored.problem).statistics if method in METHODS else None
        if statistics is None or type(stored.records) is not Transitions or stored.problem.experiment.sweep:
            raise InputError('expected: it takes "ac" or "wk", and needs an ED result that is not a field sweep.')
        derived = statistics.expected(stored.records)
        return Result(replace(stored, derived=derived, attributes=self.attributes | {"method": _EXPECTED + method}))

    def distribution(
        self, omega: float, temperature: int = 0, field: int = 0, field_direction: int = 0
    ) -> Distribution:
        """Each sample's chi'' at the mesh point nearest to `omega`, in kelvin. In a scan, the rest count from 0.

        Raises InputError unless this is an AC or WK result, and neither a field sweep nor a powder.
        """
        statistics, experiment = self._stored.method.statistics, self._problem.experiment
        if statistics is None or experiment.sweep or experiment.powder:
            raise InputError("distribution: it needs an AC or WK result that is neither a field sweep nor a powder.")
        place = temperature, field, field_direction
        if not 0 <= omega <= self.omega[-1] or not all(0 <= k < size for k, size in zip(place, experiment.shape)):
            raise InputError(f"distribution: give omega from 0 to {self.omega[-1]:.4g} K, at a point of the scan.")
        nearest = float(self.omega[np.abs(self.omega - omega).argmin()])
        return Distribution(nearest, statistics.distribution(self._stored.records, nearest, place))


def load(path: str | os.PathLike) -> Result:
    """Open a result file of this or any earlier version. For an unfinished run, give the same path.

    Raises InputError if the file is missing, damaged or newer, or if the run has no spectrum yet.
    """
    stored = read_newest(Path(path))
    return Result(stored if stored.derived else previewed(stored))
