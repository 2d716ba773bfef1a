"""What to say of a spectrum that holds no line: where the nearest is, and how the run file's numbers were read."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model.problem import Problem
from ..model.units import bare_numbers, in_laboratory_unit
from ..spectra.datasets import Datasets
from ..spectra.health import Health
from ..spectra.no_line import holds_no_line
from .nearest_line import MOST_STATES, largest_g, lowest_frequency, nearest_resonance

_TOO_WEAK = (
    "Its levels may be empty at this experiment.temperature, or experiment.drive_direction may not excite it. "
    "Change one of the two."
)
_NONE_DRIVEN = "The drive excites no line between these levels. Change experiment.field or experiment.drive_direction."


class _Empty(NamedTuple):
    omega: float  # a sweep's frequency, or else the highest of the spectrum
    temperature: int
    field: int
    direction: int


def _empty_spectra(problem: Problem, datasets: Datasets) -> Iterator[_Empty]:
    experiment = problem.experiment
    temperatures, fields, directions = experiment.shape
    tops = experiment.frequencies if experiment.sweep else datasets["spectrum/omega"][-1:]
    shape = len(tops), temperatures, 1 if experiment.sweep else fields, directions
    chi, density = (datasets[f"spectrum/{name}"].reshape(*shape, -1) for name in ("chi", "spectral_density"))
    for place in np.ndindex(shape):
        empty = _Empty(float(tops[place[0]]), *place[1:])
        if holds_no_line(problem, experiment.betas[empty.temperature], empty.omega, chi[place], density[place]):
            yield empty


def _frequency_text(kelvin: float) -> str:
    return f"{in_laboratory_unit(kelvin, 'GHz')} ({kelvin:.6g} K)"


def _field_text(problem: Problem, kelvin: float) -> str:
    tesla = in_laboratory_unit(kelvin, "T")
    if problem.experiment.in_tesla:
        return tesla
    return f"{kelvin:.6g} K" + (f" ({tesla})" if problem.system.g_stated else "")


def _subject(problem: Problem, empty: _Empty) -> str:
    """Of a system that is too large to solve, only the line of the mean g is known."""
    if problem.system.states <= MOST_STATES:
        return "The nearest line lies"
    caveat = ", which fine structure may move," if problem.system.has_fine_structure else ""
    return f"The line of the mean g = {problem.g_factors[empty.direction]:.5g}{caveat} lies"


def _of_sweep(problem: Problem, empty: _Empty) -> str:
    experiment, g = problem.experiment, problem.g_factors[empty.direction]
    field: float | None = empty.omega / g if g else None
    if problem.system.states <= MOST_STATES:
        field = nearest_resonance(problem, empty.direction, experiment.betas[empty.temperature], empty.omega)
    if field is None:
        return "No field was found that brings a line to it. Change experiment.frequency or experiment.drive_direction."
    sizes, width = np.abs(experiment.fields), problem.resolution / largest_g(problem)
    low = 0.0 if experiment.fields[0] < 0 < experiment.fields[-1] else sizes.min()
    where = f"{_subject(problem, empty)} near {_field_text(problem, field if experiment.fields[-1] > 0 else -field)}"
    if not low < field < sizes.max() or min(field - low, sizes.max() - field) < min(width, np.ptp(sizes) / 100):
        return f"{where}. Widen or move experiment.field to reach past it, or correct experiment.frequency."
    if np.diff(experiment.fields).max() > min(width, np.ptp(experiment.fields) / 4):
        return f"{where}, where the fields are too far apart to show it. Raise the points of experiment.field."
    return f"{where}, within the sweep, but does not show. {_TOO_WEAK}"


def _at_fixed_field(problem: Problem, empty: _Empty) -> str:
    experiment = problem.experiment
    field = experiment.fields[empty.field]
    omega: float | None = abs(field) * problem.g_factors[empty.direction]
    if problem.system.states <= MOST_STATES:
        omega = lowest_frequency(problem, empty.direction, experiment.betas[empty.temperature], field)
    if not omega:
        return _NONE_DRIVEN
    where = f"{_subject(problem, empty)} near {_frequency_text(omega)}"
    if omega > empty.omega:
        return f"{where}, above the spectrum's end at {_frequency_text(empty.omega)}. Lower method.dt, or remove it."
    return f"{where}, but does not show. {_TOO_WEAK}"


def _how_read(problem: Problem) -> Iterator[str]:
    experiment, given = problem.experiment, problem.tables["experiment"]
    usual = {"frequency": "GHz", "field": "T"}
    for name in (name for name in usual if name in given):
        if numbers := bare_numbers(given[name]):
            yield (
                f"experiment.{name} has no unit, so it was read in kelvin: "
                f"{numbers[0]:g} K is {in_laboratory_unit(numbers[0], usual[name])}."
            )
        elif name == "field" and not experiment.in_tesla and experiment.fields.any():
            yield "experiment.field was read as the energy mu_B B."


def _explanation(problem: Problem, empty: _Empty) -> str:
    if not largest_g(problem):
        return "The spectrum holds no line, since system.g is zero for every spin. Give it a value, like g = 2.0."
    experiment = problem.experiment
    conditions = f"a temperature of {experiment.temperatures[empty.temperature]:.6g} K"
    if "field_direction" in experiment.scanned:
        conditions += ", with the field along ({:.3g}, {:.3g}, {:.3g}),".format(*experiment.directions[empty.direction])
    if experiment.sweep:
        ends = " to ".join(_field_text(problem, field) for field in experiment.fields[[0, -1]])
        start = f"The sweep from {ends} at {_frequency_text(empty.omega)} and {conditions} holds no line."
    else:
        field = _field_text(problem, experiment.fields[empty.field])
        start = f"The spectrum at a field of {field} and {conditions} holds no line."
    return " ".join([start, (_of_sweep if experiment.sweep else _at_fixed_field)(problem, empty), *_how_read(problem)])


def explained_health(problem: Problem, datasets: Datasets) -> Health:
    """A result's checks, with its first empty spectrum explained."""
    health = Health.read(datasets)
    if "no_line" in health and (empty := next(_empty_spectra(problem, datasets), None)):
        health.explanations = {"no_line": _explanation(problem, empty)}
    return health
