"""From the samples of each point to the line of each condition, and to the result's datasets."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...analysis.datasets import Assembly, Datasets
from ...analysis.flags import Flag
from ...analysis.health import Health
from ...analysis.jackknife import Estimate, Pool, few_samples_factor, jackknife_error
from ...analysis.line import Parameter, line_shape
from ...analysis.no_line import check_for_line
from ...analysis.parameters import POSITIONS, WIDTHS, Spectrum, as_datasets, from_resonance
from ...analysis.spectra import curves, second_moment
from ...model import powder
from ...records.samples import Samples
from ...records.transitions import LINE_MOMENTS
from ..typical.estimator import check_sampling
from . import Torque
from .lorentzian import Lorentzians, resolving_mesh
from .memory import gaussian_guess, memory
from .verdict import Cutoffs, judge

_MOST_BLOCKS, _MOST_BLOCKS_IN_POWDERS = 64, 16
_FINE_ORIENTATIONS = 2000  # between which a powder's line is interpolated
_PATTERN_POINTS = 400  # across a powder pattern
_WINGS = 6  # half widths on each side of it
_THERMAL = ("log_z", "log_z_2beta", "energy", "magnetisation")
_RANGE = ("fwhm_low", "fwhm_high")
_BEARING_ON_THE_LINE = {"typicality", "norm_drift", "torque_shift"}


def _complex(pool: Pool, name: str) -> np.ndarray:
    return pool.mean_of(f"{name}_re") + 1j * pool.mean_of(f"{name}_im")


def _at_point(method: Torque, pool: Pool, taus: np.ndarray) -> list[Estimate]:
    """For each temperature."""
    means = {name: pool.mean_of(name) for name in ("energy", "magnetisation", *LINE_MOMENTS)}
    means |= {"log_z": pool.log_mean("log_weight"), "log_z_2beta": pool.log_mean("log_weight_2beta")}
    series, square, cross = pool.mean_series(), pool.mean_of("slow_square"), pool.mean_of("slow_cross")
    mean_l, mean_k = _complex(pool, "mean_l"), _complex(pool, "mean_k")
    drives = range(len(method.problem.orientations[0].drives))
    overlaps = [_complex(pool, f"overlap{k}") - mean_l.conj() * pool.mean_of(f"drive{k}") for k in drives]
    guess = gaussian_guess(*(pool.records[name].mean() for name in ("plain_square", "plain_moment2", "plain_moment4")))
    estimates = []
    for t in range(series.shape[1]):
        frame, elastic = pool.records["frame"][0], np.array([mean_l[:, t], mean_k[:, t]])
        found = memory(series[:, t], method.problem.dt, frame, square[:, t], cross[:, t], elastic)
        estimate = {name: values[:, t, None] for name, values in means.items()}
        estimate |= {
            "frequency": found.frequency[:, None],
            "z": found.z(taus),
            "memory": found.at_steps,
            "weight": (np.mean(np.abs(overlaps) ** 2, axis=0)[:, t] / found.weight)[:, None],
            "guess": np.full((len(series), 1), guess),
            "share": np.full((len(series), 1), pool.records["drive_share"][0]),
        }
        estimates.append(estimate)
    return estimates


class _Orientations(NamedTuple):
    """Those that make a spectrum, and how values at those that were run carry over to them."""

    directions: np.ndarray
    weights: np.ndarray
    interpolation: np.ndarray  # [here, run]


@dataclass
class _Line:
    """One condition."""

    method: Torque
    cutoffs: Cutoffs
    place: tuple[int, ...]  # temperature, field, direction
    run: Estimate  # each as [variant, n, orientation that was run]
    run_numbers: list[int]
    orientations: _Orientations
    health: Health

    def __post_init__(self) -> None:
        problem = self.method.problem
        temperature, self.field, self.direction = self.place
        self.beta = float(problem.experiment.betas[temperature])
        chosen = [problem.orientations[number] for number in self.run_numbers]
        weights = np.array([orientation.weight for orientation in chosen])
        self.mean = {name: values @ weights for name, values in self.run.items()}
        self.shifts = self.run["frequency"] + self.run["z"].imag - self._larmor(np.array([o.direction for o in chosen]))
        self.marks = Flag(0)
        if np.isfinite(self.mean["z"][0]).all():
            lasting, shift = np.abs(self.run["memory"][0]) @ weights, self.shifts[0, self.cutoffs.chosen] @ weights
            share = self.mean["share"][0, 0]
            self.marks = judge(self.method, self.cutoffs, self.mean["z"].real, lasting, share, shift, self.health)

    def _larmor(self, directions: np.ndarray) -> np.ndarray:
        return np.abs(self.method.fields(self.field, directions)) * self.method.problem.system.mean_g(directions)

    @property
    def withheld(self) -> bool:
        """The user's cutoff gives a width in any case, though a marked one."""
        return bool(self.marks & (Flag.BROAD | Flag.PLATEAU)) and not self.method.cutoff

    def lorentzians(self, tau: int, half_widths: np.ndarray | None = None) -> Lorentzians:
        """At this one of the cutoffs, perhaps with other half widths at the orientations that were run."""
        directions, weights, interpolation = self.orientations
        half_widths = self.run["z"][:, tau].real if half_widths is None else half_widths
        centre = self._larmor(directions) + self.shifts[:, tau] @ interpolation.T
        weight = weights * (self.run["weight"][:, 0] @ interpolation.T)
        return Lorentzians(centre, np.maximum(half_widths @ interpolation.T, 0), weight)

    @cached_property
    def chosen(self) -> Lorentzians:
        return self.lorentzians(self.cutoffs.chosen)

    def on_axis(self, lines: Lorentzians) -> Lorentzians:
        """In the result's unit. In a sweep the line's frequency is taken to go as the field."""
        experiment = self.method.problem.experiment
        if experiment.frequency is None:
            return lines
        slope = lines.centre / self.method.fields(0, self.orientations.directions) * experiment.field_unit
        return Lorentzians(experiment.frequency / slope, lines.half_width / slope, lines.weight / slope)

    def shape(self, lines: Lorentzians) -> dict[str, Parameter]:
        """Of the line alone, without its mirror image or a window."""
        on_axis = self.on_axis(lines)
        centre, half_width = on_axis.centre, on_axis.half_width
        if centre.shape[1] == 1:
            variants = {
                "resonance": centre,
                "peak": centre,
                "fwhm": 2 * half_width,
                "peak_to_peak": half_width / 0.75**0.5,
            }
            return {name: Parameter(v[0, 0], float(jackknife_error(v[:, 0]))) for name, v in variants.items()}
        # A powder pattern. Its sharpest features are smoothed over two points of this mesh.
        margin = _WINGS * half_width[0].max() + 0.1 * np.ptp(centre[0])
        x = np.linspace(centre[0].min() - margin, centre[0].max() + margin, _PATTERN_POINTS)
        smoothed = on_axis._replace(half_width=np.maximum(half_width, 2 * (x[1] - x[0])))
        return line_shape(x, smoothed.sides(x, np.ones(1), 0.0, 0.0).plus)

    def fwhm_against_cutoff(self) -> np.ndarray:
        """As [variant, tau]; in a powder, the mean over the orientations."""
        problem = self.method.problem
        slope = problem.g_factors[self.direction] * problem.experiment.field_unit if problem.experiment.sweep else 1.0
        if not problem.experiment.powder:
            taus = range(len(self.cutoffs.taus))
            widths = [
                self.on_axis(self.lorentzians(tau)._replace(half_width=self.run["z"][:, tau].real)) for tau in taus
            ]
            return 2 * np.hstack([lines.half_width for lines in widths])
        return 2 * self.mean["z"].real / slope

    def spectrum(self, omega: np.ndarray) -> Spectrum:
        problem, experiment = self.method.problem, self.method.problem.experiment
        scale, points = np.ones(1), omega
        if experiment.sweep:
            scale = np.abs(experiment.fields) / self.method.fields(0, self.orientations.directions)[:, None]
            points = np.full(len(experiment.fields), omega[0])
        lines = self.chosen._replace(half_width=self.chosen.half_width + problem.window.gamma)
        sides = lines.sides(points, scale, self.beta, problem.window.resolution or 0.0)
        plus, minus = (np.nan * side if self.withheld else side for side in sides)
        field, g = experiment.fields[self.field], problem.g_factors[self.direction]
        return Spectrum(problem, omega, plus, minus, second_moment(self.mean), self.beta, field, g)

    def parameters(self, spectrum: Spectrum) -> dict[str, Parameter]:
        line, curve = self.shape(self.chosen), self.mean["z"][0].real
        supported = np.flatnonzero(self.cutoffs.supported)
        for name, pick in zip(_RANGE, (np.argmin, np.argmax)):
            line[name] = self.shape(self.lorentzians(supported[pick(curve[supported])]))["fwhm"]
        per_kelvin = self.on_axis(self.chosen).weight / self.chosen.weight
        for name, variants in {
            "intensity": (self.chosen.intensity(self.beta) * np.nan_to_num(per_kelvin)).sum(axis=1),
            "second_moment": spectrum.second_moment[:, 0] / spectrum.slope**2,
        }.items():
            line[name] = Parameter(variants[0], float(jackknife_error(variants)))
        factor = few_samples_factor(len(self.mean["z"]) - 1)
        line = {name: parameter._replace(error=factor * parameter.error) for name, parameter in line.items()}
        line["fwhm_gaussian"] = Parameter(2 * self.mean["guess"][0, 0] / spectrum.slope, np.nan)
        return line | from_resonance(spectrum, line["resonance"])

    def line_datasets(self, spectrum: Spectrum) -> Datasets:
        line = self.parameters(spectrum)
        flags = {name: Flag.PEAKS if parameter.ambiguous else Flag(0) for name, parameter in line.items()}
        marked = (*WIDTHS, *POSITIONS, *_RANGE, "intensity") if self.marks & Flag.BROAD else WIDTHS
        flags |= {name: flags[name] | self.marks for name in marked}
        if self.withheld:
            line |= dict.fromkeys(marked, Parameter(np.nan, np.nan))
        if _BEARING_ON_THE_LINE & set(self.health.failed):
            flags |= {name: flags[name] | Flag.HEALTH for name in flags if name != "fwhm_gaussian"}
        return as_datasets(line, flags)

    def check_grids(self) -> None:
        """Whether the spectrum's fields and orientations resolve the line. Its parameters do not depend on them."""
        problem, lines = self.method.problem, self.chosen
        width = np.hypot(np.median(lines.half_width[0]) + problem.window.gamma, problem.window.resolution or 0.0)
        if self.withheld or not np.isfinite(width):
            return
        if problem.experiment.sweep:
            step = np.diff(problem.experiment.fields).max() * problem.g_factors.max()
            self.health.note("field_step", step / width, 1)
        if lines.centre.shape[1] > 1:
            free = np.abs(self.method.fields(self.field, self.orientations.directions)) * problem.g_factors[0]
            centres = np.sort(lines.centre[0] - free)
            self.health.note("torque_powder", np.diff(centres).max() / width, 1)

    def datasets(self, omega: np.ndarray) -> Datasets:
        experiment, spectrum = self.method.problem.experiment, self.spectrum(omega)
        thermal = {name: self.mean[name] for name in _THERMAL}
        if experiment.sweep:  # they are known at the resonance alone
            thermal = dict.fromkeys(_THERMAL, np.nan * spectrum.plus)
        found = curves(spectrum, thermal) | self.line_datasets(spectrum)
        for path, variants in (("torque/fwhm", self.fwhm_against_cutoff()), ("series/torque", self.mean["memory"])):
            found |= {path: variants[0], f"{path}_error": jackknife_error(variants)}
        self.check_grids()
        check_for_line(spectrum, found, self.health)
        return found


class _Points:
    """The estimates of every point, and the lines that they make."""

    def __init__(self, method: Torque, samples: Samples) -> None:
        self.method, self.cutoffs = method, Cutoffs.of(method)
        most = _MOST_BLOCKS_IN_POWDERS if method.problem.experiment.powder else _MOST_BLOCKS
        blocks = min(int(samples.identities.max(initial=0)) + 1, most)
        numbers = np.unique(samples.records["point"]).tolist()
        self._pools = {method.point(number): Pool(samples, number, blocks) for number in numbers}
        self._estimates = {point: _at_point(method, pool, self.cutoffs.taus) for point, pool in self._pools.items()}
        # For a point that an unfinished run has not reached.
        self._missing = {name: np.nan * values for name, values in next(iter(self._estimates.values()))[0].items()}

    @cached_property
    def _powder(self) -> _Orientations:
        problem = self.method.problem
        directions, weights = powder.about(problem.system, _FINE_ORIENTATIONS)
        run = np.array([orientation.direction for orientation in problem.orientations])
        return _Orientations(directions, weights, powder.interpolation(problem.system, run, directions))

    def line(self, place: tuple[int, ...]) -> _Line:
        (temperature, field, direction), problem, health = place, self.method.problem, Health()
        numbers = [k for k, orientation in enumerate(problem.orientations) if orientation.scan == direction]
        estimates = []
        for point in ((field, number) for number in numbers):
            estimate = self._estimates[point][temperature] if point in self._estimates else self._missing
            estimates.append(estimate)
            if point in self._pools:
                dimension = np.exp(2 * estimate["log_z"][0, 0] - estimate["log_z_2beta"][0, 0])
                check_sampling(self._pools[point], dimension, problem.method.precision, health)
        run = {name: np.stack([estimate[name] for estimate in estimates], axis=-1) for name in estimates[0]}
        single = _Orientations(problem.orientations[numbers[0]].direction[None], np.ones(1), np.ones((1, 1)))
        orientations = self._powder if problem.experiment.powder else single
        return _Line(self.method, self.cutoffs, place, run, numbers, orientations, health)


def _mesh(method: Torque, lines: list[_Line]) -> np.ndarray:
    experiment, window = method.problem.experiment, method.problem.window
    folded = (window.resolution or 0.0) + window.gamma
    if experiment.frequency is not None:
        return np.array([experiment.frequency])
    known = [line.chosen for line in lines if np.isfinite(line.chosen.centre[0]).all()]
    centres = np.array([(found.centre[0].min() + found.centre[0].max()) / 2 for found in known])
    widths = np.array([np.ptp(found.centre[0]) / 2 + found.half_width[0].mean() + folded for found in known])
    return resolving_mesh(centres, widths, float((2 * centres + 50 * widths).max(initial=0)) or 1.0)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")  # NaN marks what cannot be known
def analyse(method: Torque, samples: Samples) -> Datasets:
    assembly, points = Assembly(method.problem), _Points(method, samples)
    lines = [points.line(place) for place in np.ndindex(assembly.shape)]
    omega = _mesh(method, lines)
    for line in lines:
        assembly.add(line.place, line.datasets(omega), line.health)
    times = method.problem.dt * np.arange(method.problem.steps)
    return assembly.datasets(omega=omega, time=times, tau=points.cutoffs.taus)
