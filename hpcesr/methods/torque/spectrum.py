"""The spectrum of one condition, and all its datasets."""

import numpy as np

from ...spectra.datasets import Datasets
from ...spectra.estimator import curves, second_moment
from ...spectra.jackknife import Estimate, jackknife_error
from ...spectra.no_line import check_for_line
from ...spectra.parameters import Spectrum
from .line import RANGE, SHOWS, Line
from .lorentzian import Lorentzians
from .parameters import line_datasets, mode_datasets

_THERMAL = ("log_z", "log_z_2beta", "energy", "magnetisation")
_CURVES = ("chi", "absorption", "spectral_density", "derivative")


def _spectrum(line: Line, omega: np.ndarray, lines: Lorentzians, withheld: bool) -> Spectrum:
    problem, experiment = line.setup.problem, line.setup.problem.experiment
    scale, points = np.ones(1), omega
    if experiment.sweep:
        scale = np.abs(experiment.fields) / line.fields[:, None]
        points = np.full(len(experiment.fields), omega[0])
    if withheld:
        plus = minus = np.full((len(lines.centre), len(points)), np.nan)
    else:
        lines = lines._replace(half_width=lines.half_width + problem.window.gamma)
        plus, minus = lines.sides(points, scale, line.beta, problem.window.resolution or 0.0)
    field, g = experiment.fields[line.field], problem.g_factors[line.direction]
    return Spectrum(problem, omega, plus, minus, second_moment(line.mean), line.beta, field, g)


def _range_datasets(line: Line, omega: np.ndarray, thermal: Estimate) -> Datasets:
    datasets: Datasets = {}
    for name, end in RANGE.items():
        lines = Lorentzians(*(values[:1] for values in line.extremes[name]))
        found = curves(_spectrum(line, omega, lines, line.has_no_line), thermal)
        datasets |= {f"{path}_{end}": found[path] for path in found if path.split("/")[1] in _CURVES}
    return datasets


def _check_grids(line: Line) -> None:
    """Whether the spectrum's fields and orientations resolve the line. Its parameters do not depend on them."""
    problem, lines = line.setup.problem, line.chosen
    shown = line.taller_than(SHOWS, lines)
    half_width = np.median(lines.half_width[0, shown])
    width = np.hypot(half_width + problem.window.gamma, problem.window.resolution or 0.0)
    if line.withheld or not np.isfinite(width):
        return
    if problem.experiment.sweep:
        step = np.diff(problem.experiment.fields).max() * problem.g_factors.max()
        line.health.note("field_step", step / width, 1)
    if len(line.orientations.weights) > 1:
        centres = np.sort((lines.centre[0] - np.abs(line.fields) * problem.g_factors[0])[shown])
        line.health.note("torque_powder", np.diff(centres).max() / width, 1)


def condition_datasets(line: Line, omega: np.ndarray) -> Datasets:
    experiment, spectrum = line.setup.problem.experiment, _spectrum(line, omega, line.chosen, line.withheld)
    thermal = {name: line.mean[name] for name in _THERMAL}
    if experiment.sweep:  # they are known at the resonance alone
        thermal = dict.fromkeys(_THERMAL, np.nan * spectrum.plus)
    found = curves(spectrum, thermal) | line_datasets(line, spectrum) | mode_datasets(line)
    fwhm = 2 * line.poles_on_axis.half_width[..., 0]
    for path, variants in (("torque/fwhm", fwhm), ("series/torque", line.mean["memory"])):
        found |= {path: variants[0], f"{path}_error": jackknife_error(variants)}
    _check_grids(line)
    check_for_line(spectrum, found, line.health)
    return found | _range_datasets(line, omega, thermal)
