"""The line's position and width against frequency, field, temperature or angle."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..results.export import within
from ..spectra import flags
from .canvas import canvas
from .directions import label_scan
from .notes import add_footnote, add_legend, notice
from .scans import Curve, curves_along, key_along, scan_axis
from .view import MOST_CURVES, RANGE_LABEL, View

_LEAST_SPAN = 2e-4  # of a panel's values, so that rounding does not look like a trend
_CROSS_HEIGHT = 0.03  # of a panel: below every value
_MARGIN = 0.2  # of the values' span, which leaves room for the names of marks


class _Panel(NamedTuple):
    name: str
    label: str
    factor: float


def _panels(view: View, key: str) -> list[_Panel]:
    unit, factor = view.scale()
    panels = [_Panel("shift", f"shift ({unit})", factor), _Panel("fwhm", f"FWHM ({unit})", factor)]
    if key not in ("frequency", "field"):
        return panels
    resonance = _Panel("resonance", f"resonance\n{view.x_label}", factor)
    return [resonance, _Panel("effective_g", "effective g", 1.0), *panels]


def _draw_ranges(
    axis: Axes, x: np.ndarray, low: np.ndarray, high: np.ndarray, alone: np.ndarray, colour: str
) -> object:
    """A bar at each point, and a band between neighbours at which the range is `alone` in being known."""
    axis.fill_between(x, low, high, where=alone, color=colour, alpha=0.12, linewidth=0)
    return axis.vlines(x, low, high, colour, linewidth=6, alpha=0.35)


def _mark(axis: Axes, x: np.ndarray, y: np.ndarray, bits: np.ndarray, colour: str, where: Any) -> None:
    """Each kind of mark is named once, beside its first."""
    for value, first in zip(*np.unique(bits, return_index=True)):
        if value:
            text, point = "\n".join(flags.names(value)), (x[first], y[first])
            axis.annotate(text, point, (5, 4), where, "offset points", fontsize=6, color=colour, in_layout=False)


class _Drawn(NamedTuple):
    points: object
    ranges: object | None
    bits: int
    has_gaps: bool


def _draw_curve(axis: Axes, panel: _Panel, curve: Curve, colour: str, joined: bool) -> _Drawn:
    x, bits, ranges = curve.x, curve.values(f"{panel.name}_flag").astype(int), None
    y, error, low, high = (curve.values(panel.name + end) * panel.factor for end in ("", "_error", "_low", "_high"))
    bars = error if (error > 0).any() else None
    points = axis.errorbar(x, y, bars, fmt="o-" if joined else "o", color=colour, ms=4, capsize=2)
    axis.plot(x[bits > 0], y[bits > 0], "o", ms=6, color=colour, markerfacecolor="white", zorder=3)
    if np.isfinite(low).any():
        ranges = _draw_ranges(axis, x, low, high, np.isnan(y) & joined, colour)
        y = np.where(np.isnan(y), high, y)  # only its mark stands there: a range has no best value
    gaps, foot = np.isnan(y), np.full(len(x), _CROSS_HEIGHT)
    _mark(axis, x[~gaps], y[~gaps], bits[~gaps], colour, "data")
    if gaps.any():
        axis.plot(x[gaps], foot[gaps], "x", ms=5, color=colour, transform=axis.get_xaxis_transform())
        _mark(axis, x[gaps], foot[gaps], bits[gaps], colour, axis.get_xaxis_transform())
    return _Drawn(points, ranges, int(np.bitwise_or.reduce(bits)), bool(gaps.any()))


def _finish_panel(axis: Axes, panel: _Panel, curves: list[Curve]) -> None:
    axis.set_ylabel(panel.label)
    axis.ticklabel_format(axis="y", useOffset=False)
    axis.margins(y=_MARGIN)
    low, high = axis.get_ylim()
    if not _has_values(panel, curves):
        axis.set_yticks([])
        axis.text(0.5, 0.5, "no value is given", transform=axis.transAxes, ha="center", color="0.4")
    elif high - low < (least := _LEAST_SPAN * abs(high)):
        axis.set_ylim((low + high - least) / 2, (low + high + least) / 2)


def _has_values(panel: _Panel, curves: list[Curve]) -> bool:
    return any(np.isfinite(curve.values(panel.name + end)).any() for curve in curves for end in ("", "_low"))


def _notes(drawn: list[_Drawn], curves: list[Curve]) -> list[str]:
    raised = int(np.bitwise_or.reduce([each.bits for each in drawn]))
    has_ranges, has_gaps = any(each.ranges for each in drawn), any(each.has_gaps for each in drawn)
    remarks = {
        f"Only the first {MOST_CURVES} of {len(curves)} curves are drawn.": len(curves) > MOST_CURVES,
        "Infinite temperature has no place on this axis.": any(np.isinf(curve.x).any() for curve in curves),
        "Pale bars span the widths over the cutoffs that the cluster supports. They are no error bars.": has_ranges,
        "A cross at the foot of a panel stands where a value is withheld or not defined.": has_gaps,
        "Marks are named beside their first point, and marked values are open circles:": raised,
    }
    return [remark for remark, applies in remarks.items() if applies] + flags.legend(raised)


def draw_parameters(view: View, against: str | None) -> Figure:
    key = key_along(view, against)
    scan, panels = scan_axis(view, key), _panels(view, key)
    if scan.ticks and view.limits:
        raise InputError("--range: these directions lie in no one plane, so their axis has no numbers. Remove it.")
    curves = curves_along(view, key, scan)
    within(np.concatenate(scan.places), view.limits)  # it refuses a range that holds no point
    finite = [curve.finite() for curve in curves[:MOST_CURVES] if np.isfinite(curve.x).any()]
    if not any(_has_values(panel, finite) for panel in panels):
        return notice(view, "position or width of a line")
    figure, axes = canvas(len(panels), 2.8 + 1.4 * len(panels))
    legend, drawn = {}, []
    for axis, panel in zip(axes, panels):
        for k, curve in enumerate(finite):
            drawn.append(_draw_curve(axis, panel, curve, f"C{k}", joined=not scan.ticks))
            legend[curve.label] = drawn[-1].points
        _finish_panel(axis, panel, finite)
    label_scan(axes[-1], scan)
    axes[-1].set(xlim=view.limits)
    figure.align_ylabels()
    if ranges := [each.ranges for each in drawn if each.ranges]:
        legend[RANGE_LABEL] = ranges[0]
    add_legend(figure, legend)
    add_footnote(figure, view, _notes(drawn, curves))
    return figure
