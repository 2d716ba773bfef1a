"""From results to the kind of figure that is asked for."""

import numpy as np
from matplotlib.figure import Figure

from ..errors import InputError
from ..measured.overlay import Overlay
from ..result import Result
from .curves import draw_spectra
from .levels import draw_levels
from .maps import draw_map, scanned_alone
from .parameters import draw_parameters
from .times import draw_against_cutoff, draw_correlation
from .view import ENDS, View


def _with_extremes(path: str, result: Result) -> Result:
    """Results of earlier versions have a range for a width, but not the lines to it."""
    lacks_lines = "line/fwhm_low" in result and f"spectrum/chi_{ENDS[0]}" not in result
    if not (lacks_lines and (np.isnan(result["line/fwhm"]) & np.isfinite(result["line/fwhm_low"])).any()):
        return result
    print(f"{path} holds a range for the width but not its lines, so they are derived anew from its samples.")
    return result.rewindow()


def _of_spectra(view: View) -> View:
    """For the figures that have the spectrum's own axis, to which --range then applies."""
    results = {path: _with_extremes(path, result) for path, result in view.results.items()}
    is_magnetic = view.sweep and view.first._problem.experiment.in_tesla
    in_kelvin = view.limits and not view.unit and not is_magnetic  # like any bare number, in scripts of any version
    return View(results, "K" if in_kelvin else view.unit, view.limits)


def draw_results(
    results: dict[str, Result],
    kind: str | None,
    unit: str | None,
    limits: list[float] | None,
    overlay: Overlay | None,
    against: str | None = None,
) -> Figure:
    view = View(results, unit, limits)
    experiments = [result._problem.experiment for result in results.values()]
    if len({(e.sweep, e.sweep and e.in_tesla) for e in experiments}) > 1:
        raise InputError(
            "plot: these results have different axes (frequency, or field in different units). Plot them apart."
        )
    if kind == "levels" and len(results) > 1:
        raise InputError("--kind levels: it draws one result. Plot them apart.")
    is_rotation = experiments[0].turn and scanned_alone(view.first) == "field_direction"
    default = "map" if is_rotation and len(results) == 1 and not overlay else "spectrum"
    return {
        "spectrum": lambda: draw_spectra(_of_spectra(view), overlay),
        "map": lambda: draw_map(_of_spectra(view)),
        "line": lambda: draw_parameters(view, against),
        "levels": lambda: draw_levels(view.first, unit, limits),
        "correlation": lambda: draw_correlation(view),
        "torque": lambda: draw_against_cutoff(view),
    }[kind or default]()
