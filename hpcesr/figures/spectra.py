"""Results as figures: spectra overlaid or stacked, maps, line parameters and C(t)."""

import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis import flags
from ..analysis.datasets import axes
from ..analysis.health import CHECKS, Health
from ..errors import InputError
from ..measured import Overlay
from ..model.units import ENERGY
from ..result import Result
from ..results.export import absorption_name, axis_unit, covering, overlaid_name, within
from ..results.summary import condition_text
from .canvas import canvas
from .directions import ScanAxis, direction_axis, turn_axis
from .levels import draw_levels

_MOST_STACKED = 24
_FOOTNOTE_WIDTH = 140  # characters
_LABELS = {"chi": "χ″ (1/K)", "spectral_density": "G (1/K)", "derivative": "dχ″/dB (1/K per {})"}


class _View(NamedTuple):
    results: dict[str, Result]
    unit: str | None
    limits: list[float] | None

    @property
    def first(self) -> Result:
        return next(iter(self.results.values()))

    @property
    def sweep(self) -> bool:
        return self.first._problem.experiment.sweep

    def scale(self) -> tuple[str, float]:
        default = "mT" if self.sweep and self.first._problem.experiment.in_tesla else None
        return axis_unit(self.first._problem, self.unit or default, self.sweep)

    def x(self, result: Result) -> np.ndarray:
        return (result.field if self.sweep else result.omega) * self.scale()[1]

    def label(self, name: str) -> str:
        return f"{name} ({self.results[name].attributes['method'].upper()})"

    @property
    def quantity(self) -> str:
        names = {absorption_name(result._problem) for result in self.results.values()}
        return "chi" if names == {"chi"} else "spectral_density"

    def span(self) -> tuple[float, float]:
        """The range asked for, or else a sweep's whole, or else where the lines are."""
        if self.limits:
            within(self.x(self.first), self.limits)
            return self.limits[0], self.limits[1]
        ends = []
        for result in self.results.values():
            y, x = np.nan_to_num(result[f"spectrum/{self.quantity}"]), self.x(result)
            y = y.reshape(-1, len(x))
            tall = np.flatnonzero((y > 0.02 * y.max(axis=1, keepdims=True)).any(axis=0))
            low, high = tall[[0, -1]] if len(tall) and not self.sweep else (0, len(x))
            margin = 4 + (high - low) // 4
            ends += [x[max(0, low - margin)], x[min(len(x) - 1, high + margin)]]
        return min(ends), max(ends)


def _conditions(result: Result) -> Iterator[tuple[tuple[int, ...], str]]:
    places = list(np.ndindex(result.chi.shape[:-1]))
    for place in places[:: -(-len(places) // _MOST_STACKED)]:
        yield place, condition_text(result._problem, result.axes[:-1], place)


def _with_legend(figure: Figure, legend: dict[str, Any]) -> Figure:
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=2, frameon=False, fontsize=8)
    return figure


def _footnote(figure: Figure, view: _View, more: list[str]) -> None:
    """What is wrong with a result travels with its figure."""
    lines = []
    for path, result in view.results.items():
        if (done := result.attributes["fraction_done"]) < 1:
            lines.append(f"{path} is unfinished: {100 * done:.0f}% done.")
        if failed := Health.read(result._datasets).failed:
            lines.append(f"{path} failed a health check: {'; '.join(CHECKS[name].what for name in failed)}.")
    if lines + more:
        wrapped = [part for line in lines + more for part in textwrap.wrap(line, _FOOTNOTE_WIDTH)]
        figure.supxlabel("\n".join(wrapped), x=0.01, ha="left", fontsize=7, color="firebrick")


def _band(axis: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, colour: str) -> object:
    axis.fill_between(x, y - error, y + error, color=colour, alpha=0.25, linewidth=0)
    return axis.plot(x, y, color=colour, linewidth=1.1)[0]


def _draw_overlay(panels: dict[str, Axes], view: _View, overlay: Overlay) -> object:
    """On the panel of its kind, scaled to the first computed curve."""
    factor = view.scale()[1]
    overlay.check_range(view.limits, factor)
    panel = panels[overlaid_name(overlay, view.quantity)]
    y = overlay.scaled_to(np.asarray(panel.lines[0].get_ydata()))
    return panel.plot(overlay.x * factor, y, color="k", linewidth=0.7)[0]


def _spectra(view: _View, overlay: Overlay | None) -> Figure:
    names = ["chi", "derivative"] if view.sweep and view.quantity == "chi" else [view.quantity]
    stacked = len(view.first.axes) > 1
    figure, panels = canvas(len(names), 6.4 if stacked or len(names) > 1 else 4.6)
    (unit, factor), (low, high), legend = view.scale(), view.span(), {}
    for name, axis in zip(names, panels):
        heights: dict[str, tuple[int, float]] = {}  # a condition keeps its level and scale in every result
        for k, (path, result) in enumerate(view.results.items()):
            x = view.x(result)
            shown = covering(x, low, high)
            for place, text in _conditions(result):
                y, error = (result[f"spectrum/{name}{end}"][place][shown] for end in ("", "_error"))
                y, error = (y / factor, error / factor) if name == "derivative" else (y, error)
                if stacked:
                    peak = np.nanmax(np.abs(y), initial=0) or 1.0
                    if text not in heights:
                        heights[text] = len(heights), peak * (2.1 if name == "derivative" else 1.1)
                        where = axis.get_yaxis_transform()
                        axis.text(1.01, len(heights) - 1, f"{text}\npeak {peak:.3g}", transform=where, fontsize=7)
                    y, error = heights[text][0] + y / heights[text][1], error / heights[text][1]
                legend[view.label(path)] = _band(axis, x[shown], y, error, f"C{k}")
        axis.set_ylabel(_LABELS[name].format(unit) + ("\neach scaled to its peak" if stacked else ""))
        if stacked:
            axis.set_yticks([])
    if overlay:
        legend[overlay.label] = _draw_overlay(dict(zip(names, panels)), view, overlay)
    panels[-1].set(xlabel=f"{'field' if view.sweep else 'frequency'} ({unit})", xlim=(low, high))
    return _with_legend(figure, legend)


def _is_rotation(result: Result) -> bool:
    """Whether it is spectra against the direction of the field, and nothing else."""
    shape = dict(zip(result.axes[:-1], result.chi.shape))
    return shape.pop("field_direction", 1) > 1 and all(size == 1 for size in shape.values())


def _map_rotation(view: _View) -> Figure:
    figure, (axis,) = canvas()
    scan, x = _scan_axis(view, "field_direction"), view.x(view.first)
    shown, order = within(x, list(view.span())), np.argsort(scan.places[0], kind="stable")
    values = view.first[f"spectrum/{view.quantity}"].reshape(-1, len(x))[order][:, shown].T
    mesh = axis.pcolormesh(scan.places[0][order], x[shown], values, vmin=0, cmap="magma_r", rasterized=True)
    figure.colorbar(mesh, label=_LABELS[view.quantity])
    axis.set(xlabel=scan.label, ylabel=f"{'field' if view.sweep else 'frequency'} ({view.scale()[0]})")
    if scan.ticks:
        axis.set_xticks(range(len(scan.ticks)), scan.ticks, rotation=30, ha="right", fontsize=8)
    return figure


def _map(view: _View) -> Figure:
    result = view.first
    if len(view.results) == 1 and _is_rotation(result):
        return _map_rotation(view)
    if len(view.results) > 1 or result.axes != ("field", "omega") or len(result.field) < 2:
        raise InputError(
            "--kind map: it needs one result that scans experiment.field_direction alone, or experiment.field alone "
            "without a frequency."
        )
    figure, (axis,) = canvas()
    (low, high), x, order = view.span(), view.x(result), np.argsort(result.field)
    field_unit, factor = axis_unit(result._problem, "mT" if result._problem.experiment.in_tesla else None, True)
    shown = within(x, [low, high])
    values = result[f"spectrum/{view.quantity}"][order][:, shown].T
    mesh = axis.pcolormesh(result.field[order] * factor, x[shown], values, vmin=0, cmap="magma_r", rasterized=True)
    figure.colorbar(mesh, label=_LABELS[view.quantity])
    axis.set(xlabel=f"field ({field_unit})", ylabel=f"frequency ({view.scale()[0]})")
    return figure


def _scan_axis(view: _View, name: str) -> ScanAxis:
    results = view.results.values()
    if name == "field_direction":
        experiments = [result._problem.experiment for result in results]
        turns = [experiment.turn for experiment in experiments if experiment.turn]
        axis = turn_axis(turns) if len(turns) == len(experiments) else None
        return axis or direction_axis([experiment.directions for experiment in experiments])
    if name == "frequency":
        return ScanAxis([result["line/frequency"] / ENERGY["GHz"] for result in results], "frequency (GHz)", None)
    units = {result.units(f"line/{name}") for result in results}
    if len(units) > 1:
        raise InputError("--kind line: these results give their fields in different units. Plot them apart.")
    return ScanAxis([result[f"line/{name}"] for result in results], f"{name} ({units.pop()})", None)


def _mark(axis: Axes, x: np.ndarray, y: np.ndarray, bits: np.ndarray, colour: Any) -> None:
    """Flagged values become open circles. Each kind of mark is named once, beside its first."""
    axis.plot(x[bits > 0], y[bits > 0], "o", ms=6, color=colour, markerfacecolor="white", zorder=3)
    for value, first in zip(*np.unique(bits, return_index=True)):
        if value:
            text = "\n".join(flags.names(value))
            axis.annotate(text, (x[first], y[first]), (4, 4), textcoords="offset points", fontsize=6, color=colour)


def _parameters(view: _View) -> Figure:
    figure, panels = canvas(2, 5.6)
    (unit, factor), legend = view.scale(), {}
    scans = {axes(result._problem, "line") for result in view.results.values()}
    if len(scans) > 1 or not (names := scans.pop()):
        raise InputError("--kind line: it needs results that scan the same keys of [experiment].")
    along = int(np.argmax(view.first["line/shift"].shape))
    scan = _scan_axis(view, names[along])
    if scan.ticks and view.limits:
        raise InputError("--range: these directions lie in no one plane, so their axis has no numbers. Remove it.")
    raised, ranges = 0, False
    style = "o" if scan.ticks else "o-"  # nothing lies between two categories
    for (path, result), x in zip(view.results.items(), scan.places):
        order = np.argsort(x, kind="stable")
        for place in list(np.ndindex(*np.delete(result["line/shift"].shape, along)))[:_MOST_STACKED]:
            label = f"{view.label(path)} {condition_text(result._problem, names[:along] + names[along + 1 :], place)}"
            for axis, name in zip(panels, ("shift", "fwhm")):
                y, error = (np.moveaxis(result[f"line/{name}{e}"], along, -1)[place] * factor for e in ("", "_error"))
                bars = error[order] if (error > 0).any() else None
                legend[label] = axis.errorbar(x[order], y[order], bars, fmt=style, ms=4, capsize=2)
                bits = np.moveaxis(result[f"line/{name}_flag"], along, -1)[place]
                colour = legend[label][0].get_color()
                if name == "fwhm" and "line/fwhm_low" in result:
                    low, high = (
                        np.moveaxis(result[f"line/fwhm_{end}"], along, -1)[place] * factor for end in ("low", "high")
                    )
                    axis.vlines(x, low, high, colour, linewidth=6, alpha=0.3)
                    y, ranges = np.where(np.isnan(y), (low + high) / 2, y), True
                _mark(axis, x, y, bits, colour)
                raised |= int(np.bitwise_or.reduce(bits))
    notes = ["Pale bars span the widths over the cutoffs that the cluster supports."] if ranges else []
    _footnote(figure, view, notes + (["Open circles are marked:", *flags.legend(raised)] if raised else []))
    panels[0].set_ylabel(f"shift ({unit})")
    panels[1].set(ylabel=f"FWHM ({unit})", xlabel=scan.label, xlim=view.limits)
    if scan.ticks:
        panels[1].set_xticks(range(len(scan.ticks)), scan.ticks, rotation=30, ha="right", fontsize=8)
    return _with_legend(figure, legend)


def _correlation(view: _View) -> Figure:
    if view.unit or not all("series/correlation" in result for result in view.results.values()):
        raise InputError(
            "--kind correlation: it needs AC, ED or Lanczos results that are not field sweeps, and takes no --unit."
        )
    figure, (axis,) = canvas()
    legend = {}
    for path, result in view.results.items():
        for place, text in _conditions(result):
            legend[f"{view.label(path)} {text}"] = axis.plot(result.time, result.correlation[place].real, lw=0.5)[0]
    axis.set(xlabel="time (1/K)", ylabel="Re C(t)", xlim=view.limits)
    return _with_legend(figure, legend)


def _against_cutoff(view: _View) -> Figure:
    if not all("torque/fwhm" in result for result in view.results.values()):
        raise InputError('--kind torque: it needs results of name = "torque".')
    figure, (axis,) = canvas()
    unit, factor = view.scale()
    legend: dict[str, object] = {}
    for path, result in view.results.items():
        tau = result["torque/tau"]
        for place, text in _conditions(result):
            width, error = (result[f"torque/fwhm{end}"][place] * factor for end in ("", "_error"))
            colour = f"C{len(legend)}"
            legend[f"{view.label(path)} {text}"] = _band(axis, tau, width, error, colour)
            given = result["line/fwhm"][place] * factor
            if np.isfinite(given) and not result._problem.experiment.powder:
                axis.plot(tau[np.abs(width - given).argmin()], given, "o", color=colour, ms=4)
    mean = ", mean over the orientations" if view.first._problem.experiment.powder else ""
    axis.set(xlabel="cutoff time τ (1/K)", ylabel=f"FWHM ({unit}){mean}", xlim=view.limits or (0, None))
    axis.set_ylim(bottom=min(0, axis.get_ylim()[0]))
    return _with_legend(figure, legend)


def draw_results(
    results: dict[str, Result], kind: str | None, unit: str | None, limits: list[float] | None, overlay: Overlay | None
) -> Figure:
    view = _View(results, unit, limits)
    experiments = [result._problem.experiment for result in results.values()]
    if len({(e.sweep, e.sweep and e.in_tesla) for e in experiments}) > 1:
        raise InputError(
            "plot: these results have different axes (frequency, or field in different units). Plot them apart."
        )
    if kind is None:
        turned = len(results) == 1 and not overlay and experiments[0].turn and _is_rotation(view.first)
        kind = "map" if turned else "spectrum"
    if kind == "levels":
        if len(results) > 1:
            raise InputError("--kind levels: it draws one result. Plot them apart.")
        return draw_levels(view.first, unit, limits)
    if kind == "line":
        return _parameters(view)
    figure = (
        _spectra(view, overlay)
        if kind == "spectrum"
        else {"map": _map, "correlation": _correlation, "torque": _against_cutoff}[kind](view)
    )
    _footnote(figure, view, [])
    return figure
