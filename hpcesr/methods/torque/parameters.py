"""The position, width and intensity of the lines of one condition, with their errors and marks."""

import numpy as np

from ...spectra.datasets import Datasets
from ...spectra.flags import Flag
from ...spectra.jackknife import few_samples_factor, jackknife_error
from ...spectra.line import Parameter, line_shape
from ...spectra.parameters import POSITIONS, WIDTHS, Spectrum, as_datasets, from_resonance
from .line import RANGE, SHOWS, Line
from .lorentzian import Lorentzians

_PATTERN_POINTS, _MOST_POINTS = 400, 8000  # across a powder pattern, and across a crystal's lines
_POINTS_IN_HALF_WIDTH = 8
_WINGS = 6  # half widths on each side of them
_LEAST_MARGIN = 1e-9  # of the position, for lines without a width
_COMPETES = 0.4  # of the tallest line's height: a lower one takes no part in the width at half height
_BEARING_ON_THE_LINE = {"typicality", "norm_drift", "torque_shift"}


def _shape_of_sum(line: Line, lines: Lorentzians) -> dict[str, Parameter]:
    """Of one variant."""
    is_powder = line.setup.problem.experiment.powder
    shown = line.taller_than(SHOWS if is_powder else _COMPETES, lines)
    centre, half_width = lines.centre[0, shown], lines.half_width[0, shown]
    margin = _WINGS * half_width.max() + 0.1 * np.ptp(centre) + _LEAST_MARGIN * np.abs(centre).max()
    resolving = np.nan_to_num(_POINTS_IN_HALF_WIDTH * (np.ptp(centre) + 2 * margin) / half_width.min())
    points = _PATTERN_POINTS if is_powder else int(np.clip(resolving, _PATTERN_POINTS, _MOST_POINTS))
    x = np.linspace(centre.min() - margin, centre.max() + margin, points)
    # The sharpest features are smoothed over two points of this mesh.
    return line_shape(x, lines._replace(half_width=np.maximum(lines.half_width, 2 * (x[1] - x[0]))).profile(x))


def _shape(line: Line, lines: Lorentzians) -> dict[str, Parameter]:
    """Of the line alone, without its mirror image or a window."""
    lines = line.on_axis(lines)
    if lines.centre.shape[1] == 1:
        centre, half_width = lines.centre[:, 0], lines.half_width[:, 0]
        found = {
            "resonance": centre,
            "peak": centre,
            "fwhm": 2 * half_width,
            "peak_to_peak": half_width / 0.75**0.5,
        }
        return {name: Parameter(variants[0], float(jackknife_error(variants))) for name, variants in found.items()}
    # Each variant is smooth, so it has a shape of its own, even where a line moves by more than its width.
    shapes = [_shape_of_sum(line, Lorentzians(*variant)) for variant in zip(*(values[:, None] for values in lines))]
    return {
        name: Parameter(
            parameter.value,
            float(jackknife_error(np.array([shape[name].value for shape in shapes]))),
            parameter.ambiguous or _is_split(line),
        )
        for name, parameter in shapes[0].items()
    }


def _is_split(line: Line) -> bool:
    """Whether a crystal has a second line that stands apart from the tallest."""
    centre, half_width, weight = (values[0, line.cutoffs.chosen, 0] for values in line.poles)
    apart = np.abs(centre - centre[0]) > half_width + half_width[0]
    return not line.setup.problem.experiment.powder and bool((weight.real[apart] > SHOWS * weight.real.sum()).any())


def _position_errors(line: Line) -> np.ndarray:
    """How far each line moves with the cutoff, over its last octave. The user's cutoff leaves no such choice."""
    centres = line.poles_on_axis.centre[0]
    moved = np.abs(centres[line.cutoffs.last_octave] - centres[line.cutoffs.chosen]).max(axis=0)
    return 0 * moved if line.setup.cutoff else moved


def _errors_of_one_sample(line: Line, parameters: dict[str, Parameter], slope: float) -> dict[str, float]:
    """From above: a mean in a typical state scatters by its operator's spread over the root of the dimension."""
    scatter, torque = 1 / np.sqrt(line.dimension), np.abs(line.mean["memory"][0, 0])
    width = scatter * (torque * line.cutoffs.taus[line.cutoffs.chosen] / slope + parameters["fwhm"].value)
    position = scatter * np.sqrt(torque) / slope + width
    errors = {name: 2 * scatter * parameters[name].value for name in ("intensity", "second_moment")}
    return errors | dict.fromkeys((*WIDTHS, *RANGE), 2 * width) | dict.fromkeys(("resonance", "peak"), position)


def _with_all_errors(line: Line, parameters: dict[str, Parameter], slope: float) -> dict[str, Parameter]:
    blocks = len(line.mean["z"]) - 1
    errors = {name: few_samples_factor(blocks) * parameter.error for name, parameter in parameters.items()}
    if not blocks:
        errors = _errors_of_one_sample(line, parameters, slope)
    for name in ("resonance", "peak"):
        errors[name] = np.hypot(errors[name], _position_errors(line)[0])
    return {name: parameter._replace(error=errors[name]) for name, parameter in parameters.items()}


def _parameters(line: Line, spectrum: Spectrum) -> dict[str, Parameter]:
    parameters = _shape(line, line.chosen) | {
        name: _shape(line, lines)["fwhm"] for name, lines in line.extremes.items()
    }
    per_kelvin = np.abs(line.on_axis(line.chosen).weight / line.chosen.weight)
    for name, variants in {
        "intensity": (line.chosen.intensity(line.beta) * np.nan_to_num(per_kelvin)).sum(axis=1),
        "second_moment": spectrum.second_moment[:, 0] / spectrum.slope**2,
    }.items():
        parameters[name] = Parameter(variants[0], float(jackknife_error(variants)))
    parameters = _with_all_errors(line, parameters, spectrum.slope)
    parameters["fwhm_gaussian"] = Parameter(2 * line.mean["guess"][0, 0] / spectrum.slope, np.nan)
    return parameters | from_resonance(spectrum, parameters["resonance"])


def line_datasets(line: Line, spectrum: Spectrum) -> Datasets:
    parameters, everything = _parameters(line, spectrum), (*WIDTHS, *POSITIONS, *RANGE, "intensity")
    flags = {name: Flag.PEAKS if parameter.ambiguous else Flag(0) for name, parameter in parameters.items()}
    marked = everything if Flag.BROAD in line.marks else WIDTHS
    flags |= {name: flags[name] | line.marks for name in marked}
    flags |= {name: flags[name] | line.marks & Flag.FINITE for name in everything}
    if line.withheld:
        parameters |= dict.fromkeys(marked, Parameter(np.nan, np.nan))
    if _BEARING_ON_THE_LINE & set(line.health.failed):
        flags |= {name: flags[name] | Flag.HEALTH for name in flags if name != "fwhm_gaussian"}
    return as_datasets(parameters, flags)


def mode_datasets(line: Line) -> Datasets:
    """Each of a crystal's several lines, in the order of the axis."""
    if len(line.setup.parts) == 1 or line.setup.problem.experiment.powder:
        return {}
    centre, half_width, weight = (values[:, line.cutoffs.chosen] for values in line.poles_on_axis)
    factor, order = few_samples_factor(len(centre) - 1), np.argsort(centre[0])
    unknown = Flag.BROAD in line.marks and line.withheld
    found = {
        "resonance": (centre, _position_errors(line), unknown),
        "fwhm": (2 * half_width, np.zeros(1), line.withheld),
        "share": (weight.real / weight.real.sum(axis=1, keepdims=True), np.zeros(1), unknown),
    }
    datasets = {}
    for name, (variants, systematic, withheld) in found.items():
        errors = np.hypot(factor * jackknife_error(variants), systematic)
        for path, values in ((f"modes/{name}", variants[0]), (f"modes/{name}_error", errors)):
            datasets[path] = np.where(withheld, np.nan, values[order])
    return datasets
