"""The axes and units of a result's derived datasets, and their assembly from single spectra."""

import numpy as np

from ..model.problem import Problem
from .health import Health

Datasets = dict[str, np.ndarray]  # by their paths in the result file
_OWN_AXES = {"spectrum": ("omega",), "series": ("time",), "torque": ("tau",), "modes": ("mode",)}


def axes(problem: Problem, group: str) -> tuple[str, ...]:
    """The names of the axes of a group's datasets."""
    experiment = problem.experiment
    if group == "levels":
        scanned = tuple(name for name in experiment.scanned if name in ("field", "field_direction"))
        return (*scanned[::-1], "level") if experiment.sweep else (*scanned, "level")
    if experiment.sweep:
        scanned = tuple(name for name in experiment.scanned if name != "field")
        return (*scanned, "field") if group in ("spectrum", "thermal") else scanned + _OWN_AXES.get(group, ())
    return experiment.scanned + _OWN_AXES.get(group, ())


def units(problem: Problem, path: str) -> str:
    name = path.split("/")[1].removesuffix("_error").removesuffix("_narrowest").removesuffix("_broadest")
    field = "T" if problem.experiment.in_tesla else "K"
    x = field if problem.experiment.sweep else "K"
    return {
        **dict.fromkeys(["chi", "spectral_density", "time", "tau"], "1/K"),
        **dict.fromkeys(["omega", "frequency", "temperature", "energy"], "K"),
        **dict.fromkeys(["resonance", "peak", "shift", "fwhm", "peak_to_peak", "intensity"], x),
        **dict.fromkeys(["fwhm_low", "fwhm_high", "fwhm_gaussian"], x),
        "field": field,
        "angle": "degree",
        "torque": "K^2",
        "derivative": f"1/(K {field})",
        "second_moment": f"{x}^2",
    }.get(name, "1")


def scales(problem: Problem) -> Datasets:
    """Of the axes that a run file can scan."""
    experiment = problem.experiment
    return {
        "frequency": experiment.frequencies,
        "temperature": experiment.temperatures,
        "field": experiment.field_axis,
        "field_direction": np.arange(len(experiment.directions)),
    }


def over_frequencies(problem: Problem, parts: list[Datasets]) -> Datasets:
    """From the datasets of `problem.at_each_frequency()`."""
    if "frequency" not in problem.experiment.scanned:
        return parts[0]
    health, datasets = Health(), {}
    for part in parts:
        health.include(Health.read(part))
    for path, values in parts[0].items():
        group, name = path.split("/")
        if group != "health":
            datasets[path] = values if name in axes(problem, group) else np.stack([part[path] for part in parts])
            datasets[f"{group}/frequency"] = problem.experiment.frequencies
    return datasets | health.datasets()


class Assembly:
    """Takes the datasets of one spectrum after another, and lays them out along the scan's axes."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.health = problem, Health()
        temperatures, fields, directions = problem.experiment.shape
        self.shape = (temperatures, 1 if problem.experiment.sweep else fields, directions)
        self._datasets: Datasets = {}

    def add(self, place: tuple[int, ...], found: Datasets, health: Health) -> None:
        """`place` is the spectrum's index in `shape`."""
        for path, values in found.items():
            values = np.asarray(values)
            if path not in self._datasets:
                self._datasets[path] = np.empty(self.shape + values.shape, values.dtype)
            self._datasets[path][place] = values
        self.health.include(health)

    def datasets(self, **own_scales: np.ndarray) -> Datasets:
        """With the scales of all axes, of which the method gives those that are not scanned."""
        problem, datasets = self.problem, self.health.datasets()
        known = own_scales | scales(problem)
        for path, values in self._datasets.items():
            group = path.split("/")[0]
            datasets[path] = values.reshape([len(known[axis]) for axis in axes(problem, group)])
            datasets |= {f"{group}/{axis}": known[axis] for axis in axes(problem, group)}
        return datasets
