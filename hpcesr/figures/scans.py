"""Line parameters along one key of [experiment], from a scan or from results that differ in that key."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.problem import Problem
from ..model.units import ENERGY
from ..result import Result
from ..results.summary import condition_text
from ..spectra.datasets import axes, scales, units
from .directions import ScanAxis, scan_of_directions
from .view import View

_KEYS = ("frequency", "temperature", "field", "field_direction")
_FILES_NAMED = 4


class _Point(NamedTuple):
    x: float
    path: str
    result: Result
    place: tuple[int, ...]


@dataclass
class Curve:
    condition: str
    points: list[_Point] = field(default_factory=list)

    @property
    def x(self) -> np.ndarray:
        return np.array([point.x for point in self.points])

    @property
    def label(self) -> str:
        paths = list(dict.fromkeys(point.path for point in self.points))
        files = ", ".join(paths) if len(paths) <= _FILES_NAMED else f"{paths[0]} and {len(paths) - 1} more"
        return f"{files} ({self.points[0].result.attributes['method'].upper()}) {self.condition}"

    def finite(self) -> "Curve":
        """Without the point at infinite temperature."""
        return Curve(self.condition, [point for point in self.points if np.isfinite(point.x)])

    def values(self, name: str) -> np.ndarray:
        """NaN where a result has no such parameter."""
        path = f"line/{name}"
        return np.array([result[path][place] if path in result else np.nan for *_, result, place in self.points])


def _keys(problem: Problem) -> list[str]:
    """Those that a line belongs to. In a sweep the field is the spectrum's own axis, and else the frequency is."""
    own = "field" if problem.experiment.sweep else "frequency"
    return [key for key in _KEYS if key != own and not (key == "field_direction" and problem.experiment.powder)]


def _settings(problem: Problem, key: str) -> list[tuple[float, ...]]:
    values = problem.experiment.directions if key == "field_direction" else scales(problem)[key][:, None]
    return [tuple(float(f"{part:.12g}") for part in value) for value in values]  # so that 0.3 T is 300 mT


def _varied(view: View) -> str:
    """The first result's longest scan, or else the key in which the results differ most."""
    problems = [result._problem for result in view.results.values()]
    keys = [key for key in _KEYS if all(key in _keys(problem) for problem in problems)]
    for some in (problems[:1], problems):
        counts = {key: len({value for problem in some for value in _settings(problem, key)}) for key in keys}
        if max(counts.values()) > 1:
            return max(keys, key=counts.__getitem__)
    if not (listed := axes(problems[0], "line")):
        raise InputError(
            "--kind line: it needs a scan of a key of [experiment], or several results that differ in one. "
            "For a single line, use hpcesr show."
        )
    return listed[0]


def key_along(view: View, against: str | None) -> str:
    key = {"angle": "field_direction"}.get(against or "", against) or _varied(view)
    if all(key in _keys(result._problem) for result in view.results.values()):
        return key
    cures = {
        "frequency": "these results are at fixed fields, so each spectrum spans all frequencies. Use --against field.",
        "field": "these results are field sweeps, so each spectrum spans all fields. Use --against frequency.",
        "field_direction": "a powder has no direction. Choose another axis.",
    }
    raise InputError(f"--against {against}: {cures[key]}")


def scan_axis(view: View, key: str) -> ScanAxis:
    problems = [result._problem for result in view.results.values()]
    if key == "field_direction":
        return scan_of_directions([problem.experiment for problem in problems])
    if key == "frequency":
        return ScanAxis([scales(problem)[key] / ENERGY["GHz"] for problem in problems], "frequency (GHz)")
    found = {units(problem, f"line/{key}") for problem in problems}
    if len(found) > 1:
        raise InputError("--kind line: these results give their fields in different units. Plot them apart.")
    return ScanAxis([scales(problem)[key] for problem in problems], f"{key} ({found.pop()})")


def _magnet(result: Result) -> str:
    """What must agree for the points of several results to make one curve."""
    tables = result._problem.tables
    rest = {key: value for key, value in tables["experiment"].items() if key not in _KEYS}
    return repr([result.attributes["method"], sorted(tables["system"].items()), sorted(rest.items())])


def curves_along(view: View, key: str, scan: ScanAxis) -> list[Curve]:
    """A result that scans `key` has curves of its own. Those with one value of it join, if all else is alike."""
    curves: dict[object, Curve] = {}
    repeats: Counter[object] = Counter()
    for (path, result), x in zip(view.results.items(), scan.places):
        problem, names = result._problem, axes(result._problem, "line")
        others = {other: _settings(problem, other) for other in _keys(problem) if other != key}
        told = tuple(other for other in others if other in names or _differs(view, other))
        owner = path if len(x) > 1 else _magnet(result)
        for place in np.ndindex(result["line/shift"].shape):
            at = dict.fromkeys(_KEYS, 0) | dict(zip(names, place))
            group = owner, *(values[at[other]] for other, values in others.items())
            repeats[group, x[at[key]]] += len(x) == 1  # a second result at the same place starts another curve
            condition = condition_text(problem, told, tuple(at[other] for other in told))
            curve = curves.setdefault((group, repeats[group, x[at[key]]]), Curve(condition))
            curve.points.append(_Point(x[at[key]], path, result, place))
    for curve in curves.values():
        curve.points.sort(key=lambda point: point.x)
    return list(curves.values())


def _differs(view: View, key: str) -> bool:
    return len({tuple(_settings(result._problem, key)) for result in view.results.values()}) > 1
