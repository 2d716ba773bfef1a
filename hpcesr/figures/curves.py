"""Spectra as curves, overlaid or stacked, with their error bands and ranges."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..measured.overlay import Overlay
from ..results.export import covering, overlaid_name
from ..spectra import flags
from .canvas import canvas
from .notes import add_footnote, add_legend, notice, why_withheld
from .view import ENDS, LABELS, RANGE_LABEL, RANGE_NOTE, View, conditions, extremes, is_range

_END_STYLES = ("--", ":")
_ON_THE_WHOLE_LINE = flags.Flag.BROAD | flags.Flag.CUTOFF | flags.Flag.FINITE  # and not just on a number read from it


def error_band(axis: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, colour: str) -> object:
    axis.fill_between(x, y - error, y + error, color=colour, alpha=0.25, linewidth=0)
    return axis.plot(x, y, color=colour, linewidth=1.1)[0]


def _range_band(axis: Axes, x: np.ndarray, ends: np.ndarray, colour: str) -> dict[str, object]:
    """It has no solid curve, so that it cannot pass for a spectrum with its error band."""
    band = axis.fill_between(x, *ends, color=colour, alpha=0.3, linewidth=0)
    edges = [axis.plot(x, y, style, color=colour, linewidth=1.1)[0] for y, style in zip(ends, _END_STYLES)]
    return {RANGE_LABEL: band} | {f"the line at its {end}": edge for end, edge in zip(ENDS, edges)}


class _Stack:
    """A condition keeps its level and its scale in every result."""

    def __init__(self, axis: Axes, name: str) -> None:
        self._axis, self._room = axis, 2.1 if name == "derivative" else 1.1
        self._levels: dict[str, int] = {}
        self._peaks: dict[str, float] = {}

    def place(self, text: str, ends: np.ndarray) -> tuple[int, float]:
        """The level of this condition, and the value that is one level high."""
        level = self._levels.setdefault(text, len(self._levels))
        if np.isfinite(ends).any():
            self._peaks.setdefault(text, np.nanmax(np.abs(ends)))
        return level, self._room * (self._peaks.get(text) or 1.0)

    def label(self) -> None:
        where = self._axis.get_yaxis_transform()
        for text, level in self._levels.items():
            height = f"peak {self._peaks[text]:.3g}" if text in self._peaks else "withheld"
            self._axis.text(1.01, level, f"{text}\n{height}", transform=where, fontsize=7)
        self._axis.update_datalim([(0, 0), (0, len(self._levels) - 0.5)], updatex=False)
        self._axis.autoscale_view(scalex=False)
        self._axis.set_yticks([])


def _draw_panel(axis: Axes, view: View, name: str, stacked: bool) -> tuple[dict[str, Any], np.ndarray]:
    """Returns its entries in the legend, and its first curve: of a range, the middle."""
    (unit, factor), span, stack = view.scale(), view.span(), _Stack(axis, name)
    per_unit, middles = factor if name == "derivative" else 1.0, []
    legend: dict[str, Any] = {}
    for k, (path, result) in enumerate(view.results.items()):
        shown = covering(view.x(result), *span)
        x, all_ends, ranges = view.x(result)[shown], extremes(result, name), is_range(result, name)
        for place, text in conditions(result):
            ends = np.array([end[place][shown] for end in all_ends]) / per_unit
            error = result[f"spectrum/{name}_error"][place][shown] / per_unit
            level, scale = stack.place(text, ends) if stacked else (0, 1.0)
            ends = level + ends / scale
            middles.append(ends.mean(axis=0))
            if ranges[place]:
                entries = _range_band(axis, x, ends, f"C{k}")
                legend |= {f"{view.label(path)}: {what}": handle for what, handle in entries.items()}
            elif np.isfinite(ends).any():
                legend[view.label(path)] = error_band(axis, x, ends[0], error / scale, f"C{k}")
    axis.set_ylabel(LABELS[name].format(unit) + ("\neach scaled to its peak" if stacked else ""))
    if stacked:
        stack.label()
    return legend, middles[0]


def notes_on_spectra(view: View) -> list[str]:
    """On those of which only a range is known, and on those that are withheld or marked."""
    notes = [RANGE_NOTE for result in view.results.values() if is_range(result, view.quantity).any()]
    for path, result in view.results.items():
        if (withheld := np.isnan(extremes(result, view.quantity)).all(axis=(0, -1))).any():
            some = "The spectrum" if withheld.size == 1 else f"{withheld.sum()} of the {withheld.size} spectra"
            notes.append(f"{some} of {path} {'is' if withheld.sum() == 1 else 'are'} withheld.")
            notes += why_withheld(result, withheld)
        if bits := int(np.bitwise_or.reduce(result["line/fwhm_flag"][~withheld], axis=None)) & _ON_THE_WHOLE_LINE:
            notes += [f"The line of {path} is marked:", *flags.legend(bits)]
    return list(dict.fromkeys(notes))


def draw_spectra(view: View, overlay: Overlay | None) -> Figure:
    if not view.has_spectrum and not overlay:
        return notice(view, "spectrum")
    names = ["chi", "derivative"] if view.sweep and view.quantity == "chi" else [view.quantity]
    stacked = len(view.first.axes) > 1
    figure, panels = canvas(len(names), 6.4 if stacked or len(names) > 1 else 4.6)
    legend: dict[str, Any] = {}
    firsts = {}
    for name, axis in zip(names, panels):
        entries, firsts[name] = _draw_panel(axis, view, name, stacked)
        legend |= entries
    if overlay:
        name, factor = overlaid_name(overlay, view.quantity), view.scale()[1]
        overlay.check_range(view.limits, factor)
        y = overlay.scaled_to(firsts[name])
        legend[overlay.label] = panels[names.index(name)].plot(overlay.x * factor, y, color="k", linewidth=0.7)[0]
    panels[-1].set(xlabel=view.x_label, xlim=view.span())
    add_legend(figure, legend)
    add_footnote(figure, view, notes_on_spectra(view))
    return figure
