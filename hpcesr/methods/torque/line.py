"""The lines of one temperature, field and direction: their spectrum and their parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...spectra.datasets import Datasets
from ...spectra.estimator import curves, second_moment
from ...spectra.flags import Flag
from ...spectra.health import Health
from ...spectra.jackknife import Estimate, few_samples_factor, jackknife_error
from ...spectra.line import Parameter, line_shape
from ...spectra.no_line import check_for_line
from ...spectra.parameters import POSITIONS, WIDTHS, Spectrum, as_datasets, from_resonance
from .lorentzian import Lorentzians, followed
from .method import Point, Torque
from .verdict import Cutoffs, Findings, judge

_PATTERN_POINTS, _MOST_POINTS = 400, 8000  # across a powder pattern, and across a crystal's lines
_POINTS_IN_HALF_WIDTH = 8
_WINGS = 6  # half widths on each side of them
_LEAST_MARGIN = 1e-9  # of the position, for lines without a width
_SHOWS = 0.05  # of the tallest line's height: the width of a lower one is not judged
_COMPETES = 0.4  # likewise: a lower one takes no part in the width at half height
_THERMAL = ("log_z", "log_z_2beta", "energy", "magnetisation")
_RANGE = {"fwhm_low": "narrowest", "fwhm_high": "broadest"}
_CURVES = ("chi", "absorption", "spectral_density", "derivative")
_BEARING_ON_THE_LINE = {"typicality", "norm_drift", "torque_shift"}


class Orientations(NamedTuple):
    """Those that make a spectrum, and how values at those that were run carry over to them."""

    directions: np.ndarray
    weights: np.ndarray
    interpolation: np.ndarray  # [here, run]


@dataclass
class Line:
    """One condition. It has a Lorentzian for each orientation and part."""

    method: Torque
    cutoffs: Cutoffs
    place: tuple[int, ...]  # temperature, field, direction
    run: Estimate  # each as [variant, ..., orientation that was run]
    run_numbers: list[int]
    orientations: Orientations
    health: Health

    def __post_init__(self) -> None:
        problem = self.method.problem
        temperature, self.field, self.direction = self.place
        self.beta = float(problem.experiment.betas[temperature])
        chosen = [problem.orientations[number] for number in self.run_numbers]
        self.run_weights = np.array([orientation.weight for orientation in chosen])
        self.mean = {name: values @ self.run_weights for name, values in self.run.items()}
        self.dimension = float(np.exp(2 * self.mean["log_z"][0, 0] - self.mean["log_z_2beta"][0, 0]))
        free = self._larmor(np.array([orientation.direction for orientation in chosen]))
        self.shifts = self.run["matrix"] - np.moveaxis(free, 0, -1)
        known = np.isfinite(self.mean["z"][0]).all()
        self.marks = judge(self.method, self.cutoffs, self._findings(), self.health) if known else Flag(0)

    def _larmor(self, directions: np.ndarray) -> np.ndarray:
        """The line matrix of free parts, for each direction."""
        fields, parts = np.abs(self.method.fields(self.field, directions)), self.method.parts
        return (fields[:, None] * parts.g_factors(directions))[:, :, None] * np.eye(len(parts))

    @cached_property
    def poles(self) -> Lorentzians:
        """As [variant, tau, orientation that was run, line], with the tallest line first."""
        matrices, weights = (np.moveaxis(self.run[name], -1, -3) for name in ("matrix", "weights"))
        lines = Lorentzians.of(matrices, weights[:, None])
        chosen = Lorentzians(*(values[0, self.cutoffs.chosen] for values in lines))
        order = np.argsort(-chosen.height, axis=-1)
        return followed(lines, Lorentzians(*(np.take_along_axis(values, order, -1) for values in chosen)))

    def _findings(self) -> Findings:
        chosen, weights = self.cutoffs.chosen, self.run_weights
        heights = self.poles.height[0, chosen]
        showing = (heights >= _SHOWS * heights[:, :1]).T * weights
        half_widths = [self.poles.half_width[..., k] @ own / own.sum() for k, own in enumerate(showing) if own.any()]
        broadest = self.run_numbers[self.run["z"][0, chosen].real.argmax()]
        return Findings(
            hamiltonian=self.method.hamiltonian(Point(self.field, broadest)),
            beta=self.beta,
            half_widths=half_widths,
            whole_width=self.mean["z"].real,
            memory=np.abs(self.run["memory"][0]) @ weights,
            share=self.mean["share"][0, 0],
            frequency=abs(self.poles.centre[0, chosen, :, 0] @ weights),
            shift=np.trace(self.shifts[0, chosen] @ weights).real / len(self.method.parts),
            dimension=self.dimension,
        )

    @property
    def _has_no_line(self) -> bool:
        """The user's cutoff gives a width in any case, though a marked one."""
        return (Flag.BROAD in self.marks or "torque_finite" in self.health.failed) and not self.method.cutoff

    @property
    def withheld(self) -> bool:
        return self._has_no_line or Flag.PLATEAU in self.marks

    def lorentzians(self, tau: int) -> Lorentzians:
        """At this one of the cutoffs."""
        directions, weights, interpolation = self.orientations
        shifts, overlaps = (
            np.moveaxis(run @ interpolation.T, -1, 1) for run in (self.shifts[:, tau], self.run["weights"])
        )
        lines = Lorentzians.of(self._larmor(directions) + shifts, weights[:, None, None] * overlaps)
        centre, half_width, weight = (values.reshape(len(values), -1) for values in lines)
        return Lorentzians(centre, np.maximum(half_width, 0), weight)

    @cached_property
    def chosen(self) -> Lorentzians:
        return self.lorentzians(self.cutoffs.chosen)

    @cached_property
    def extremes(self) -> dict[str, Lorentzians]:
        """At the cutoffs where the tallest line is narrowest and broadest."""
        supported = np.flatnonzero(self.cutoffs.supported)
        curve = self.poles.half_width[0, supported, :, 0] @ self.run_weights
        return {name: self.lorentzians(supported[pick(curve)]) for name, pick in zip(_RANGE, (np.argmin, np.argmax))}

    @cached_property
    def _fields(self) -> np.ndarray:
        """At which each Lorentzian was computed."""
        return np.repeat(self.method.fields(self.field, self.orientations.directions), len(self.method.parts))

    def on_axis(self, lines: Lorentzians) -> Lorentzians:
        """In the result's unit. In a sweep the line's frequency is taken to go as the field."""
        experiment = self.method.problem.experiment
        if experiment.frequency is None:
            return lines
        slope = lines.centre / self._fields * experiment.field_unit
        # A higher field is a lower frequency, which turns the dispersion round.
        return Lorentzians(experiment.frequency / slope, lines.half_width / slope, lines.weight.conj() / slope)

    def _taller_than(self, share: float, lines: Lorentzians) -> np.ndarray:
        """Than this share of the tallest line of their orientation."""
        heights = lines.height[0].reshape(-1, len(self.method.parts))
        return ~(heights < share * heights.max(axis=1, keepdims=True)).ravel()

    def spans(self) -> list[tuple[float, float]]:
        """The middle and the half width of each line or powder pattern, in kelvin."""
        shown = self._taller_than(_SHOWS, self.chosen)
        centre, half_width = self.chosen.centre[0, shown], self.chosen.half_width[0, shown]
        if not np.isfinite(centre).all():
            return []
        if self.method.problem.experiment.powder:
            return [((centre.min() + centre.max()) / 2, np.ptp(centre) / 2 + half_width.mean())]
        return list(zip(centre, half_width))

    def _shape_of_sum(self, lines: Lorentzians) -> dict[str, Parameter]:
        """Of one variant."""
        is_powder = self.method.problem.experiment.powder
        shown = self._taller_than(_SHOWS if is_powder else _COMPETES, lines)
        centre, half_width = lines.centre[0, shown], lines.half_width[0, shown]
        margin = _WINGS * half_width.max() + 0.1 * np.ptp(centre) + _LEAST_MARGIN * np.abs(centre).max()
        resolving = np.nan_to_num(_POINTS_IN_HALF_WIDTH * (np.ptp(centre) + 2 * margin) / half_width.min())
        points = _PATTERN_POINTS if is_powder else int(np.clip(resolving, _PATTERN_POINTS, _MOST_POINTS))
        x = np.linspace(centre.min() - margin, centre.max() + margin, points)
        # The sharpest features are smoothed over two points of this mesh.
        return line_shape(x, lines._replace(half_width=np.maximum(lines.half_width, 2 * (x[1] - x[0]))).profile(x))

    def shape(self, lines: Lorentzians) -> dict[str, Parameter]:
        """Of the line alone, without its mirror image or a window."""
        lines = self.on_axis(lines)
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
        shapes = [self._shape_of_sum(Lorentzians(*variant)) for variant in zip(*(values[:, None] for values in lines))]
        return {
            name: Parameter(
                parameter.value,
                float(jackknife_error(np.array([shape[name].value for shape in shapes]))),
                parameter.ambiguous or self._is_split,
            )
            for name, parameter in shapes[0].items()
        }

    @cached_property
    def _is_split(self) -> bool:
        """Whether a crystal has a second line that stands apart from the tallest."""
        centre, half_width, weight = (values[0, self.cutoffs.chosen, 0] for values in self.poles)
        apart = np.abs(centre - centre[0]) > half_width + half_width[0]
        return not self.method.problem.experiment.powder and bool(
            (weight.real[apart] > _SHOWS * weight.real.sum()).any()
        )

    @cached_property
    def _poles_on_axis(self) -> Lorentzians:
        """As [variant, tau, line]; in a powder, the mean over the orientations."""
        problem = self.method.problem
        lines = Lorentzians(*(np.moveaxis(values, 2, -1) @ self.run_weights for values in self.poles))
        if not problem.experiment.powder:
            return self.on_axis(lines)
        slope = problem.g_factors[self.direction] * problem.experiment.field_unit if problem.experiment.sweep else 1.0
        return Lorentzians(*(values / slope for values in lines))

    @cached_property
    def _position_errors(self) -> np.ndarray:
        """How far each line moves with the cutoff, over its last octave. The user's cutoff leaves no such choice."""
        centres = self._poles_on_axis.centre[0]
        moved = np.abs(centres[self.cutoffs.last_octave] - centres[self.cutoffs.chosen]).max(axis=0)
        return 0 * moved if self.method.cutoff else moved

    def spectrum(self, omega: np.ndarray, lines: Lorentzians, withheld: bool) -> Spectrum:
        problem, experiment = self.method.problem, self.method.problem.experiment
        scale, points = np.ones(1), omega
        if experiment.sweep:
            scale = np.abs(experiment.fields) / self._fields[:, None]
            points = np.full(len(experiment.fields), omega[0])
        if withheld:
            plus = minus = np.full((len(lines.centre), len(points)), np.nan)
        else:
            lines = lines._replace(half_width=lines.half_width + problem.window.gamma)
            plus, minus = lines.sides(points, scale, self.beta, problem.window.resolution or 0.0)
        field, g = experiment.fields[self.field], problem.g_factors[self.direction]
        return Spectrum(problem, omega, plus, minus, second_moment(self.mean), self.beta, field, g)

    def _errors_of_one_sample(self, line: dict[str, Parameter], slope: float) -> dict[str, float]:
        """From above: a mean in a typical state scatters by its operator's spread over the root of the dimension."""
        scatter, torque = 1 / np.sqrt(self.dimension), np.abs(self.mean["memory"][0, 0])
        width = scatter * (torque * self.cutoffs.taus[self.cutoffs.chosen] / slope + line["fwhm"].value)
        position = scatter * np.sqrt(torque) / slope + width
        errors = {name: 2 * scatter * line[name].value for name in ("intensity", "second_moment")}
        return errors | dict.fromkeys((*WIDTHS, *_RANGE), 2 * width) | dict.fromkeys(("resonance", "peak"), position)

    def _with_all_errors(self, line: dict[str, Parameter], slope: float) -> dict[str, Parameter]:
        blocks = len(self.mean["z"]) - 1
        errors = {name: few_samples_factor(blocks) * parameter.error for name, parameter in line.items()}
        if not blocks:
            errors = self._errors_of_one_sample(line, slope)
        for name in ("resonance", "peak"):
            errors[name] = np.hypot(errors[name], self._position_errors[0])
        return {name: parameter._replace(error=errors[name]) for name, parameter in line.items()}

    def parameters(self, spectrum: Spectrum) -> dict[str, Parameter]:
        line = self.shape(self.chosen) | {name: self.shape(lines)["fwhm"] for name, lines in self.extremes.items()}
        per_kelvin = np.abs(self.on_axis(self.chosen).weight / self.chosen.weight)
        for name, variants in {
            "intensity": (self.chosen.intensity(self.beta) * np.nan_to_num(per_kelvin)).sum(axis=1),
            "second_moment": spectrum.second_moment[:, 0] / spectrum.slope**2,
        }.items():
            line[name] = Parameter(variants[0], float(jackknife_error(variants)))
        line = self._with_all_errors(line, spectrum.slope)
        line["fwhm_gaussian"] = Parameter(2 * self.mean["guess"][0, 0] / spectrum.slope, np.nan)
        return line | from_resonance(spectrum, line["resonance"])

    def line_datasets(self, spectrum: Spectrum) -> Datasets:
        line, everything = self.parameters(spectrum), (*WIDTHS, *POSITIONS, *_RANGE, "intensity")
        flags = {name: Flag.PEAKS if parameter.ambiguous else Flag(0) for name, parameter in line.items()}
        marked = everything if Flag.BROAD in self.marks else WIDTHS
        flags |= {name: flags[name] | self.marks for name in marked}
        flags |= {name: flags[name] | self.marks & Flag.FINITE for name in everything}
        if self.withheld:
            line |= dict.fromkeys(marked, Parameter(np.nan, np.nan))
        if _BEARING_ON_THE_LINE & set(self.health.failed):
            flags |= {name: flags[name] | Flag.HEALTH for name in flags if name != "fwhm_gaussian"}
        return as_datasets(line, flags)

    def mode_datasets(self) -> Datasets:
        """Each of a crystal's several lines, in the order of the axis."""
        if len(self.method.parts) == 1 or self.method.problem.experiment.powder:
            return {}
        centre, half_width, weight = (values[:, self.cutoffs.chosen] for values in self._poles_on_axis)
        factor, order = few_samples_factor(len(centre) - 1), np.argsort(centre[0])
        unknown = Flag.BROAD in self.marks and self.withheld
        found = {
            "resonance": (centre, self._position_errors, unknown),
            "fwhm": (2 * half_width, np.zeros(1), self.withheld),
            "share": (weight.real / weight.real.sum(axis=1, keepdims=True), np.zeros(1), unknown),
        }
        datasets = {}
        for name, (variants, systematic, withheld) in found.items():
            errors = np.hypot(factor * jackknife_error(variants), systematic)
            for path, values in ((f"modes/{name}", variants[0]), (f"modes/{name}_error", errors)):
                datasets[path] = np.where(withheld, np.nan, values[order])
        return datasets

    def _range_datasets(self, omega: np.ndarray, thermal: Estimate) -> Datasets:
        datasets: Datasets = {}
        for name, end in _RANGE.items():
            lines = Lorentzians(*(values[:1] for values in self.extremes[name]))
            found = curves(self.spectrum(omega, lines, self._has_no_line), thermal)
            datasets |= {f"{path}_{end}": found[path] for path in found if path.split("/")[1] in _CURVES}
        return datasets

    def check_grids(self) -> None:
        """Whether the spectrum's fields and orientations resolve the line. Its parameters do not depend on them."""
        problem, lines = self.method.problem, self.chosen
        shown = self._taller_than(_SHOWS, lines)
        half_width = np.median(lines.half_width[0, shown])
        width = np.hypot(half_width + problem.window.gamma, problem.window.resolution or 0.0)
        if self.withheld or not np.isfinite(width):
            return
        if problem.experiment.sweep:
            step = np.diff(problem.experiment.fields).max() * problem.g_factors.max()
            self.health.note("field_step", step / width, 1)
        if len(self.orientations.weights) > 1:
            centres = np.sort((lines.centre[0] - np.abs(self._fields) * problem.g_factors[0])[shown])
            self.health.note("torque_powder", np.diff(centres).max() / width, 1)

    def datasets(self, omega: np.ndarray) -> Datasets:
        experiment, spectrum = self.method.problem.experiment, self.spectrum(omega, self.chosen, self.withheld)
        thermal = {name: self.mean[name] for name in _THERMAL}
        if experiment.sweep:  # they are known at the resonance alone
            thermal = dict.fromkeys(_THERMAL, np.nan * spectrum.plus)
        found = curves(spectrum, thermal) | self.line_datasets(spectrum) | self.mode_datasets()
        fwhm = 2 * self._poles_on_axis.half_width[..., 0]
        for path, variants in (("torque/fwhm", fwhm), ("series/torque", self.mean["memory"])):
            found |= {path: variants[0], f"{path}_error": jackknife_error(variants)}
        self.check_grids()
        check_for_line(spectrum, found, self.health)
        return found | self._range_datasets(omega, thermal)
