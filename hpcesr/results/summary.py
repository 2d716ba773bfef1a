"""A result as text."""

import numpy as np

from ..model.problem import Problem
from ..model.units import ENERGY
from ..spectra import flags
from ..spectra.datasets import Datasets, axes, units
from ..spectra.health import CHECKS
from .empty import explained_health

PARAMETERS = {
    "line/intensity": "intensity",
    "line/resonance": "resonance",
    "line/peak": "highest point",
    "line/shift": "shift",
    "line/effective_g": "effective g",
    "line/second_moment": "second moment",
    "line/fwhm": "FWHM",
    "line/fwhm_low": "  over cutoffs, from",
    "line/fwhm_high": "  over cutoffs, to",
    "line/fwhm_gaussian": "  Gaussian guess",
    "line/peak_to_peak": "peak-to-peak width",
    "thermal/log_z": "ln Z",
    "thermal/energy": "energy",
    "thermal/magnetisation": "magnetisation",
    "thermal/effective_dimension": "effective dimension",
}
_EXACT_DIGITS, _MOST_DIGITS = 7, 12
_DIGITS_WITHOUT_ERROR = {"line/fwhm_gaussian": 2}
_ONE_SAMPLE_DIGITS = 4
_SHARE_LISTED = 0.01  # of the intensity: a weaker line of several is not printed


def with_error(value: float, error: float, unknown_digits: int = _ONE_SAMPLE_DIGITS) -> str:
    """Rounded at the error's second digit. An error of 0 means an exact value, and NaN an unknown error."""
    if not np.isfinite(value):
        return "-"
    if not 0 < error < np.inf:
        return f"{value:.{_EXACT_DIGITS if error == 0 else unknown_digits}g}"
    last = int(f"{error:.1e}".partition("e")[2]) - 1  # the power of ten of the last digit
    rounded = round(float(value), -last)
    digits = min(_MOST_DIGITS, int(f"{rounded:e}".partition("e")[2]) - last + 1)
    shown = f"{rounded:#.{digits}g}".replace(".e", "e").rstrip(".") if rounded else "0"
    return f"{shown} +- {error:#.2g}".rstrip(".")


def _several_lines(problem: Problem, datasets: Datasets, place: tuple[int, ...]) -> list[str]:
    """Those of inequivalent parts, by the torque method. They have the marks of the width."""
    if "modes/share" not in datasets:
        return []
    lines, unit = [], units(problem, "modes/resonance")
    marks = flags.names(int(datasets["line/fwhm_flag"][place]) & ~flags.Flag.PEAKS)
    for mode in np.flatnonzero(np.abs(datasets["modes/share"][place]) >= _SHARE_LISTED):
        position, fwhm, share = (
            with_error(datasets[f"modes/{name}"][place][mode], datasets[f"modes/{name}_error"][place][mode])
            for name in ("resonance", "fwhm", "share")
        )
        text = f"{position} {unit}, FWHM {fwhm}{'' if fwhm == '-' else ' ' + unit}, share {share}"
        lines.append(f"  {f'line {mode + 1}':<21}{text}" + (f"  [{', '.join(marks)}]" if marks else ""))
    return lines


def vector_text(direction: np.ndarray) -> str:
    return "({:.3g}, {:.3g}, {:.3g})".format(*direction.round(9) + 0.0)


def condition_text(problem: Problem, names: tuple[str, ...], place: tuple[int, ...]) -> str:
    experiment = problem.experiment
    texts = {
        "frequency": lambda k: f"{experiment.frequencies[k] / ENERGY['GHz']:.6g} GHz",
        "temperature": lambda k: f"{experiment.temperatures[k]:.6g} K",
        "field": lambda k: f"B = {experiment.field_axis[k]:.6g} {units(problem, 'line/field')}",
        "field_direction": lambda k: f"B along {vector_text(experiment.directions[k])}",
    }
    if turn := experiment.turn:
        texts["field_direction"] = lambda k: f"B at {turn.angles[k]:.6g} degrees"
    return ", ".join(texts[name](k) for name, k in zip(names, place))


def summary(problem: Problem, datasets: Datasets, most: int | None = None) -> list[str]:
    """With `most`, only so many conditions, and only the checks that failed."""
    names, is_sweep, lines = axes(problem, "line"), problem.experiment.sweep, []
    # In a sweep, thermal means have one value to a field, and not one to a spectrum.
    paths = [path for path in PARAMETERS if path in datasets and (path.startswith("line") or not is_sweep)]
    places = list(np.ndindex(datasets[paths[0]].shape)) if paths else []
    subject, raised = "Line" if "line/peak" in datasets else "Means", 0
    for place in places[:most]:
        lines.append(f"{subject} at {condition_text(problem, names, place)}:" if names else f"{subject}:")
        lines += _several_lines(problem, datasets, place)
        for path in paths:
            value, unit = datasets[path][place], units(problem, path)
            digits = _DIGITS_WITHOUT_ERROR.get(path, _ONE_SAMPLE_DIGITS)
            text = with_error(float(value), float(datasets[path + "_error"][place]), digits)
            if unit != "1" and np.isfinite(value):
                text += f" {unit}"
            if path.startswith("line") and (bits := int(datasets[path + "_flag"][place])):
                text += f"  [{', '.join(flags.names(bits))}]"
                raised |= bits
            lines.append(f"  {PARAMETERS[path]:<21}{text}")
    if "line/fwhm_gaussian" in datasets:
        lines.append("The Gaussian guess is the usual estimate from two moments at infinite temperature, not a result.")
    lines += flags.legend(raised)
    if most and len(places) > most:
        lines.append(f"({len(places) - most} more conditions: see hpcesr show.)")
    if np.isinf(problem.experiment.temperatures).any():
        lines.append("At infinite temperature chi'' vanishes, and the line is that of G.")
    health = explained_health(problem, datasets)
    if problem.method.get("samples") == 1 and "powder_error" in health:
        lines.append("With one sample, the error bars are rough: they come from the scatter between orientations.")
    elif problem.method.get("samples") == 1 and np.isfinite(datasets.get("line/second_moment_error", np.nan)).any():
        lines.append(
            "With one sample, the error bars are upper estimates from the number of states. Raise method.samples."
        )
    elif problem.method.get("samples") == 1:
        lines.append("One sample gives no error bars. Raise method.samples.")
    lines.append(f"Health: {len(health) - len(health.failed)} of {len(health)} checks pass.")
    return lines + [f"  {health.text(name)}" for name in (health.failed if most else CHECKS) if name in health]
