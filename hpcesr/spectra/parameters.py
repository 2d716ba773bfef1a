"""The line parameters of one spectrum, each with its error bar and its flags."""

from dataclasses import dataclass

import numpy as np

from ..model.problem import Problem
from .flags import Flag
from .health import Health
from .jackknife import few_samples_factor, jackknife_error
from .line import Parameter, line_shape, second_line

POSITIONS = ("resonance", "peak", "shift", "effective_g")
WIDTHS = ("fwhm", "peak_to_peak")
_GAUSSIAN_FWHM = np.sqrt(8 * np.log(2))
_OWN_WIDTH = 0.9  # the least share of a printed width that must be the line's own, in quadrature
_MIRROR = 3  # within so many sigma of zero, a line merges with its mirror image
_NOISE = 0.1  # of the peak: noise that is larger raises the maximum, and so narrows the line
_CUT = 0.05  # of the peak: a band that ends higher up has lost a part of the intensity
_MESH_NEGLECTED = 1e-3  # of the FWHM: below it, the mesh's error leaves an exact method without an error bar
# The check on the step sees one line's decay, and not how the step shifts weight between several. That was found to be
# up to seven times more. So it counts tenfold, up to what an automatic step aims at.
_STEP_MARGIN, _STEP_AIM = 10, 0.005
_SWEEP_EDGE = 0.01  # of the peak
_SECOND_LINE, _SECOND_LINE_ERRORS = 0.05, 4  # another line counts above this share of the peak and so many errors
_DISPLACED = 0.1  # of the free line's position: beyond it, the Zeeman term no longer dominates


@dataclass(frozen=True)
class Spectrum:
    """One temperature, direction and (but for a sweep) field. Arrays are [variant, point]."""

    problem: Problem
    omega: np.ndarray
    plus: np.ndarray  # G(omega)
    minus: np.ndarray  # G(-omega)
    second_moment: np.ndarray  # in K^2, at each field
    beta: float
    field: float
    g: float
    intensity: np.ndarray | None = None  # over all frequencies, where the mesh does not hold it
    exact: bool = False  # whether it is free of sampling

    @property
    def chi(self) -> np.ndarray:
        return (self.plus - self.minus) / 2 if self.beta else 0 * self.plus

    @property
    def slope(self) -> float:
        """Kelvin of frequency to one unit of the axis."""
        experiment = self.problem.experiment
        return self.g * experiment.field_unit if experiment.sweep else 1.0

    def profile(self) -> np.ndarray:
        """What the shape is taken from.

        Along a sweep, the window folds in lines of other frequencies, and chi'' weights each by its own
        population difference: that moves the line. The mean of G(+-omega) has the shape of chi'' without this.
        """
        shown = self.chi if self.beta else self.plus
        # Where M commutes with H, chi'' is rounding noise and has no shape.
        if np.nanmax(np.abs(shown[0]), initial=0) <= 1e-13 * (1 + np.nanmax(self.plus[0], initial=0)):
            return 0 * shown
        return (self.plus + self.minus) / 2 if self.problem.experiment.sweep else shown


def _described_side(x: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """Of a sweep through zero field, the positive side, unless the other clearly holds more of the line."""
    positive, negative = (np.isfinite(profile) & (sign * x >= 0) for sign in (1, -1))
    return negative if profile[negative].sum() > 1.5 * profile[positive].sum() else positive


def _band_cuts_line(profile: np.ndarray) -> bool:
    """Whether the method withholds the spectrum from a frequency on that is still on the line."""
    known = profile[np.isfinite(profile)]
    return 0 < len(known) < len(profile) and bool(known[-1] > _CUT * known.max())


def intensity_of(x: np.ndarray, absorption: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """Of each variant, as [variant, 1], where the `profile` is known. NaN if that leaves out a part of the line."""
    known = _described_side(x, profile)
    if not known.any() or _band_cuts_line(profile):
        return np.full((len(absorption), 1), np.nan)
    return np.trapezoid(absorption[:, known], x[known])[:, None]


def _pooled(variants: np.ndarray) -> Parameter:
    return Parameter(float(variants[0]), float(jackknife_error(variants)))


def _free_line(spectrum: Spectrum) -> float:
    """Where the mean g alone would put the line, along the axis."""
    frequency = spectrum.problem.experiment.frequency
    return spectrum.g * abs(spectrum.field) if frequency is None else frequency / spectrum.slope


def from_resonance(spectrum: Spectrum, resonance: Parameter) -> dict[str, Parameter]:
    free, size = _free_line(spectrum), np.abs(resonance.value)
    if spectrum.problem.experiment.sweep:
        effective_g = spectrum.g * free / size
    else:
        effective_g = size / abs(spectrum.field) if spectrum.field else np.nan
    return {
        "shift": resonance._replace(value=size - free),
        "effective_g": resonance._replace(value=effective_g, error=effective_g * resonance.error / size),
    }


def _second_moment(spectrum: Spectrum) -> Parameter:
    """In a sweep, at the field that is nearest to resonance."""
    experiment = spectrum.problem.experiment
    (field,) = experiment.nearest_to_resonance(spectrum.g) if experiment.sweep else (0,)
    return _pooled(spectrum.second_moment[:, field] / spectrum.slope**2)


def _check_sweep_ends(profile: np.ndarray, health: Health) -> None:
    height = np.abs(profile[0]).max(initial=0)
    ends = np.abs(profile[:, [0, -1]]) / height if height else np.ones((1, 2))
    beyond_noise = ends[0] - 3 * np.nan_to_num(jackknife_error(ends))
    health.note("sweep_edge", max(0, beyond_noise.max()), _SWEEP_EDGE)


def _split(spectrum: Spectrum, line: dict[str, Parameter], profile: np.ndarray) -> tuple[str, ...]:
    """The parameters that stand for one line near g B, where fine or hyperfine structure leaves no such line."""
    if not (spectrum.problem.system.has_fine_structure and profile.size):
        return ()
    noise = np.nan_to_num(jackknife_error(profile)).max()
    several = second_line(profile[0]) > _SECOND_LINE * profile[0].max() + _SECOND_LINE_ERRORS * noise
    near = _DISPLACED * _free_line(spectrum)
    names: tuple[str, ...] = POSITIONS + WIDTHS if several else ()
    if abs(line["shift"].value) > near:
        # Along a sweep, such a line need not move with g, so nothing tells its width from the window's.
        names += ("effective_g", *(WIDTHS if spectrum.problem.experiment.sweep else ()))
    if spectrum.problem.experiment.sweep and line["second_moment"].value > near**2:
        names += ("second_moment",)  # it is one of frequencies, divided by g^2
    return names


def _flags(spectrum: Spectrum, line: dict[str, Parameter], profile: np.ndarray, health: Health) -> dict[str, Flag]:
    problem = spectrum.problem
    flags = {name: Flag.PEAKS if parameter.ambiguous else Flag(0) for name, parameter in line.items()}

    def mark(names: tuple[str, ...], flag: Flag) -> None:
        flags.update({name: flags[name] | flag for name in names})

    fwhm, lorentzian = line["fwhm"].value * spectrum.slope, problem.window.lorentzian
    gaussian = _GAUSSIAN_FWHM * (problem.sigma if lorentzian else problem.resolution)
    # Gaussian widths add in quadrature, and Lorentzian ones linearly.
    if gaussian**2 > (1 - _OWN_WIDTH**2) * fwhm**2 or lorentzian > (1 - _OWN_WIDTH) * fwhm:
        mark(WIDTHS, Flag.WINDOW)
    elif fwhm / 2 < problem.system.recurrence_rate:
        mark(WIDTHS, Flag.CLUSTER)
    if abs(line["resonance"].value) * spectrum.slope < _MIRROR * (problem.sigma + lorentzian):
        mark(POSITIONS, Flag.WINDOW)
    if profile.size:
        top = profile[:, profile[0].argmax()]
        if jackknife_error(top) > _NOISE * top[0]:
            mark(POSITIONS + WIDTHS, Flag.NOISE)
    mark(_split(spectrum, line, profile), Flag.SPLIT)
    if health.failed:
        mark((*POSITIONS, *WIDTHS, "intensity"), Flag.HEALTH)
    if "typicality" in health.failed:  # the only check that bears on what commutators give
        mark(("second_moment",), Flag.HEALTH)
    return flags


def _with_mesh_errors(line: dict[str, Parameter]) -> dict[str, Parameter]:
    """Of an exact method, which has no others."""
    neglected = _MESH_NEGLECTED * np.nan_to_num(line["fwhm"].value)
    return {
        name: parameter._replace(
            error=0 * abs(parameter.value) + parameter.mesh_error * (parameter.mesh_error > neglected)
        )
        for name, parameter in line.items()
    }


def _with_all_errors(line: dict[str, Parameter], blocks: int, step_error: float) -> dict[str, Parameter]:
    """Sampling, and the measured effects of time stepping and of the mesh, which can be larger if samples are many."""
    fwhm, position = np.nan_to_num(line["fwhm"].value), np.abs(line["resonance"].value)
    scales = {
        "resonance": fwhm / 2,
        "peak": fwhm / 2,
        "fwhm": fwhm,
        "peak_to_peak": fwhm,
        "intensity": line["intensity"].value * np.fmin(1, fwhm / position),  # it goes as the frequency squared
        "second_moment": 0.0,
    }
    factor, step_error = few_samples_factor(blocks), max(step_error, min(_STEP_MARGIN * step_error, _STEP_AIM))
    return {
        name: each._replace(error=np.hypot.reduce([factor * each.error, step_error * scales[name], each.mesh_error]))
        for name, each in line.items()
    }


def line_datasets(spectrum: Spectrum, health: Health) -> dict[str, np.ndarray]:
    """Each parameter as line/<name>, with <name>_error and <name>_flag. `health` holds this spectrum's checks."""
    experiment, profile = spectrum.problem.experiment, spectrum.profile()
    x = experiment.field_axis if experiment.sweep else spectrum.omega
    side = _described_side(x, profile[0])
    intensity = spectrum.intensity
    if intensity is None or not side.any():
        intensity = intensity_of(x, spectrum.omega * spectrum.chi / 2, profile[0])
    x, profile = x[side], profile[:, side]
    if experiment.sweep:
        _check_sweep_ends(profile, health)
    line = line_shape(x, profile)
    line["intensity"] = _pooled(intensity[:, 0])
    line["second_moment"] = _second_moment(spectrum)
    step_error = health["time_step"].value if "time_step" in health else 0.0
    line = _with_mesh_errors(line) if spectrum.exact else _with_all_errors(line, len(profile) - 1, step_error)
    line |= from_resonance(spectrum, line["resonance"])
    flags = _flags(spectrum, line, profile, health)
    return as_datasets(line, {name: flags[name] if np.isfinite(line[name].value) else Flag(0) for name in line})


def as_datasets(line: dict[str, Parameter], flags: dict[str, Flag]) -> dict[str, np.ndarray]:
    datasets = {}
    for name, parameter in line.items():
        datasets[f"line/{name}"] = np.array(parameter.value)
        datasets[f"line/{name}_error"] = np.array(parameter.error)
        datasets[f"line/{name}_flag"] = np.array(int(flags[name]))
    return datasets
