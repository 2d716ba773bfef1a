"""Figures against a time: C(t), and the torque method's width against its cutoff."""

import numpy as np
from matplotlib.figure import Figure

from ..errors import InputError
from .canvas import canvas
from .curves import error_band
from .notes import add_footnote, add_legend, why_withheld
from .view import RANGE_LABEL, View, conditions


def draw_correlation(view: View) -> Figure:
    if view.unit or not all("series/correlation" in result for result in view.results.values()):
        raise InputError(
            "--kind correlation: it needs AC, ED or Lanczos results that are not field sweeps, and takes no --unit."
        )
    figure, (axis,) = canvas()
    legend = {}
    for path, result in view.results.items():
        for place, text in conditions(result):
            legend[f"{view.label(path)} {text}"] = axis.plot(result.time, result.correlation[place].real, lw=0.5)[0]
    axis.set(xlabel="time (1/K)", ylabel="Re C(t)", xlim=view.limits)
    add_legend(figure, legend)
    add_footnote(figure, view, [])
    return figure


def draw_against_cutoff(view: View) -> Figure:
    if not all("torque/fwhm" in result for result in view.results.values()):
        raise InputError('--kind torque: it needs results of name = "torque".')
    figure, (axis,) = canvas()
    unit, factor = view.scale()
    legend: dict[str, object] = {}
    ranges, notes = {}, []
    for path, result in view.results.items():
        tau = result["torque/tau"]
        for place, text in conditions(result):
            width, error = (result[f"torque/fwhm{end}"][place] * factor for end in ("", "_error"))
            colour = f"C{len(legend)}"
            legend[f"{view.label(path)} {text}"] = error_band(axis, tau, width, error, colour)
            given, low, high = (result[f"line/fwhm{end}"][place] * factor for end in ("", "_low", "_high"))
            if np.isnan(given):
                notes += why_withheld(result, place)
            if result._problem.experiment.powder:  # its line parameters are those of the whole pattern
                continue
            if np.isfinite(given):
                axis.plot(tau[np.abs(width - given).argmin()], given, "o", color=colour, ms=4)
            elif np.isfinite(low):
                ranges[RANGE_LABEL] = axis.axhspan(low, high, color=colour, alpha=0.12, linewidth=0)
    mean = ", mean over the orientations" if view.first._problem.experiment.powder else ""
    axis.set(xlabel="cutoff time τ (1/K)", ylabel=f"FWHM ({unit}){mean}", xlim=view.limits or (0, None))
    axis.set_ylim(bottom=min(0, axis.get_ylim()[0]))
    add_legend(figure, legend | ranges)
    add_footnote(figure, view, list(dict.fromkeys(notes)))
    return figure
