"""The results that a figure shows, and the units and the range in which it shows them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.problem import Problem
from ..model.units import ENERGY, MAGNETIC, split_quantity
from ..result import Result
from ..results.export import absorption_name, axis_unit
from ..results.summary import condition_text

MOST_CURVES = 24
LABELS = {"chi": "χ″ (1/K)", "spectral_density": "G (1/K)", "derivative": "dχ″/dB (1/K per {})"}
ENDS = ("narrowest", "broadest")
RANGE_LABEL = "range of the width"
RANGE_NOTE = "Where the width has no plateau, only its range is known. That range is no error bar."
_TALL = 0.02  # of a spectrum's peak: what rises above it is in view
_MARGIN_POINTS = 4


def field_unit(problem: Problem) -> str:
    """The one in which the run file gives the last of its fields."""
    given = problem.tables["experiment"]["field"]
    items = given.values() if isinstance(given, dict) else given if isinstance(given, list) else [given]
    texts = [item for item in items if isinstance(item, str)]
    return split_quantity(texts[-1], MAGNETIC | ENERGY, "experiment.field")[1] if texts else "K"


def extremes(result: Result, name: str) -> np.ndarray:
    """A spectrum at its narrowest and at its broadest, along a new first axis. They are equal where it is known."""
    plain, paths = result[f"spectrum/{name}"], [f"spectrum/{name}_{end}" for end in ENDS]
    return np.array([np.where(np.isnan(plain), result[path], plain) if path in result else plain for path in paths])


def is_range(result: Result, name: str) -> np.ndarray:
    """For each spectrum, whether its two extremes are all that is known."""
    return (np.isnan(result[f"spectrum/{name}"]) & np.isfinite(extremes(result, name)[0])).any(axis=-1)


def conditions(result: Result) -> Iterator[tuple[tuple[int, ...], str]]:
    places = list(np.ndindex(result.chi.shape[:-1]))
    for place in places[:: -(-len(places) // MOST_CURVES)]:
        yield place, condition_text(result._problem, result.axes[:-1], place)


class View(NamedTuple):
    results: dict[str, Result]
    unit: str | None
    limits: list[float] | None

    @property
    def first(self) -> Result:
        return next(iter(self.results.values()))

    @property
    def sweep(self) -> bool:
        return self.first._problem.experiment.sweep

    def scale(self) -> tuple[str, float]:
        """Unless a unit is asked for: that of the field if it is an energy, and else the spectrometer's."""
        problem = self.first._problem
        own = ("mT" if self.sweep else "GHz") if problem.experiment.in_tesla else field_unit(problem)
        return axis_unit(problem, self.unit or own, self.sweep)

    def x(self, result: Result) -> np.ndarray:
        return (result.field if self.sweep else result.omega) * self.scale()[1]

    @property
    def x_label(self) -> str:
        return f"{'field' if self.sweep else 'frequency'} ({self.scale()[0]})"

    def label(self, name: str) -> str:
        return f"{name} ({self.results[name].attributes['method'].upper()})"

    @property
    def quantity(self) -> str:
        names = {absorption_name(result._problem) for result in self.results.values()}
        return "chi" if names == {"chi"} else "spectral_density"

    @property
    def has_spectrum(self) -> bool:
        return any(np.isfinite(extremes(result, self.quantity)).any() for result in self.results.values())

    def _lines_span(self, result: Result) -> list[float]:
        x = self.x(result)
        y = np.nan_to_num(extremes(result, self.quantity)).reshape(-1, len(x))
        tall = np.flatnonzero((y > _TALL * y.max(axis=1, keepdims=True)).any(axis=0))
        if self.sweep or not len(tall):
            return [x[0], x[-1]] if self.sweep else []
        margin = (x[tall[-1]] - x[tall[0]]) / 4  # not counted in points, since the mesh may be uneven
        low, high = x[np.clip(tall[[0, -1]] + [-_MARGIN_POINTS, _MARGIN_POINTS], 0, len(x) - 1)]
        return [max(x[0], low - margin), min(x[-1], high + margin)]

    def span(self) -> tuple[float, float]:
        """The range asked for, or else a sweep's whole, or else where the lines are."""
        x = self.x(self.first)
        if not self.limits:
            ends = [end for result in self.results.values() for end in self._lines_span(result)] or [x[0], x[-1]]
            return min(ends), max(ends)
        low, high = self.limits
        if high < x[0] or low > x[-1]:
            raise InputError(
                f"--range: it holds no point. The axis runs from {x[0]:.6g} to {x[-1]:.6g} {self.scale()[0]}. "
                "For a range in another unit, add --unit."
            )
        return low, high
