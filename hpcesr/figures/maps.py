"""Spectra side by side in colour, against the field or its direction."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from ..errors import InputError
from ..result import Result
from ..results.export import axis_unit
from .canvas import canvas
from .curves import notes_on_spectra
from .directions import ScanAxis, label_scan, scan_of_directions
from .notes import add_footnote, notice
from .view import ENDS, LABELS, View, extremes, field_unit, is_range

_ROWS, _MOST_COLUMNS = 200, 300  # of cells, so that each is about two pixels across
_WIDEST = 1 / 8  # of the scan: a wider column would claim fields far from its own
_TICKED = 8  # so few columns get a tick each
_FAINT, _EMPTY = 0.08, 1e-6  # of the highest peak
_FAINT_SHARE = 0.1  # of the spectra, which may be faint on a linear scale
_BELOW_FAINT = 30  # how far a logarithmic scale reaches below the faint peaks
_THIN = 1.5  # a line is thin if its peak is so many times its value at the edges of its cell
_COLOURS = colormaps["magma_r"].with_extremes(bad="0.75")


def scanned_alone(result: Result) -> str | None:
    """The key of [experiment] in which its spectra differ, if there is just one."""
    names = [name for name, size in zip(result.axes[:-1], result.chi.shape) if size > 1]
    return names[0] if len(names) == 1 else None


def _scan(view: View) -> ScanAxis:
    name, problem = scanned_alone(view.first), view.first._problem
    if len(view.results) > 1 or name not in ("field", "field_direction"):
        raise InputError(
            "--kind map: it needs one result that scans experiment.field_direction alone, or experiment.field alone "
            "without a frequency."
        )
    if name == "field_direction":
        return scan_of_directions([problem.experiment])
    unit, factor = axis_unit(problem, field_unit(problem), True)
    return ScanAxis([view.first.field * factor], f"field ({unit})")


def _in_rows(x: np.ndarray, spectra: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, bool]:
    """The highest value of each spectrum in each row, and whether a line is thinner than its row."""
    at_edges = np.array([np.interp(edges, x, y, left=np.nan, right=np.nan) for y in spectra])
    rims = np.fmax(at_edges[:, :-1], at_edges[:, 1:])
    cells, inside = rims.copy(), (x >= edges[0]) & (x < edges[-1])
    np.fmax.at(cells.T, np.searchsorted(edges, x[inside], side="right") - 1, spectra.T[inside])
    peaks = np.fmax.reduce(cells, axis=1, keepdims=True)
    return cells, bool(((cells == peaks) & (cells > _THIN * np.abs(rims))).any())


def _in_columns(places: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ma.MaskedArray, np.ndarray]:
    """Edges, values, and which columns are gaps. Spectra that lie too close share a column, with their highest."""
    order = np.argsort(places, kind="stable")
    places, span = places[order], np.ptp(places) or 1.0
    starts = np.unique(np.round((places - places[0]) / span * _MOST_COLUMNS), return_index=True)[1]
    middles = np.add.reduceat(places, starts) / np.diff(starts, append=len(places))
    halves = np.minimum(np.diff(middles), _WIDEST * span) / 2 if len(middles) > 1 else np.array([_WIDEST / 2])
    steps = np.concatenate([halves[:1], halves, halves[-1:]])
    edges = np.column_stack([middles - steps[: len(middles)], middles + steps[-len(middles) :]]).ravel()
    values = np.repeat(np.fmax.reduceat(cells[order], starts), 2, axis=0)[:-1]
    return np.maximum.accumulate(edges), np.ma.masked_invalid(values), np.arange(len(values)) % 2 == 1


def _colour_scale(cells: np.ndarray) -> Normalize:
    """Logarithmic where a linear one would hide whole spectra."""
    peaks = np.nan_to_num(cells).max(axis=-1).ravel()
    if (top := peaks.max()) <= 0:
        return Normalize(0, 1)
    faint = np.quantile(peaks[peaks > _EMPTY * top], _FAINT_SHARE, method="lower")
    return LogNorm(faint / _BELOW_FAINT, top) if faint < _FAINT * top else Normalize(0, top)


def draw_map(view: View) -> Figure:
    """If a width has only a range, one map shows the lines at their narrowest and one at their broadest."""
    scan, result = _scan(view), view.first
    if not view.has_spectrum:
        return notice(view, "spectrum")
    count = len(ENDS) if is_range(result, view.quantity).any() else 1
    figure, panels = canvas(count, 1.0 + 3.6 * count)
    x, rows = view.x(result), np.linspace(*view.span(), _ROWS + 1)
    cells, thin = zip(*(_in_rows(x, end.reshape(-1, len(x)), rows) for end in extremes(result, view.quantity)[:count]))
    norm = _colour_scale(np.array(cells))
    for axis, end, some in zip(panels, ENDS, cells):
        columns, values, gaps = _in_columns(scan.places[0], np.clip(some, norm.vmin, None))
        opacity = np.broadcast_to(np.where(gaps, 0.0, 1.0), values.T.shape)
        mesh = axis.pcolormesh(columns, rows, values.T, norm=norm, cmap=_COLOURS, alpha=opacity, rasterized=True)
        axis.set_ylabel(view.x_label)
        if count > 1:
            axis.set_title(f"Range of the width: the lines at their {end}", fontsize=9)
    bar = figure.colorbar(mesh, ax=list(panels), label=LABELS[view.quantity], format="%g", aspect=20 * count)
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    if len(scan.places[0]) <= _TICKED and np.diff(np.sort(scan.places[0])).min() >= np.ptp(scan.places[0]) / _TICKED:
        panels[-1].set_xticks(scan.places[0])
    label_scan(panels[-1], scan)
    remarks = {
        "A line that is too narrow to be seen is drawn thicker, at its true height.": any(thin),
        "The colours are on a logarithmic scale, since the heights differ widely.": isinstance(norm, LogNorm),
        "Nothing was computed in the white gaps.": (np.diff(columns)[gaps] > np.ptp(columns) / _MOST_COLUMNS).any(),
        "Grey stands where the result holds no value.": np.isnan(cells).any(),
    }
    add_footnote(figure, view, notes_on_spectra(view) + [remark for remark, applies in remarks.items() if applies])
    return figure
