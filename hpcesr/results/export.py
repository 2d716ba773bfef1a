"""A result as columns. They hold numbers and fixed names only."""

import math
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..measured.overlay import ComputedAxis, Overlay
from ..model.problem import Problem
from ..model.units import ENERGY, HERTZ, MAGNETIC, TESLA, unit_name
from ..spectra.datasets import Datasets, axes, units
from ..spectra.health import Health
from ..storage.drafts import replacing

MEASURED = "measured_"  # starts the title of the column of --data
_PEAK_KEPT = 0.8  # of the measured peak: an axis that keeps less has fewer than about three points on the line
_END_ROUNDING = 1e-9  # of the measured range, so that a change of unit does not drop its end points


def axis_unit(problem: Problem, wanted: str | None, magnetic: bool, key: str = "--unit") -> tuple[str, float]:
    """A unit for the result's field axis or its frequency axis, and the factor that converts to it."""
    in_tesla = magnetic and problem.experiment.in_tesla
    known = MAGNETIC if in_tesla else ENERGY
    try:
        name = unit_name(wanted or ("T" if in_tesla else "K"), known, key)
    except InputError as error:
        axis = "a field in tesla" if in_tesla else "a field given as an energy" if magnetic else "a frequency"
        raise InputError(f"{error} This result's axis is {axis}.") from None
    return name, (TESLA if in_tesla else 1) / known[name]


def within(x: np.ndarray, limits: list[float] | None) -> np.ndarray:
    inside = (x >= limits[0]) & (x <= limits[1]) if limits else np.ones(x.shape, bool)
    if not inside.any():
        raise InputError(f"--range: it holds no point. The axis runs from {x.min():.6g} to {x.max():.6g}.")
    return inside


def covering(x: np.ndarray, low: float, high: float) -> slice:
    """The points of a rising axis that a curve needs to reach both ends of a range."""
    return slice(max(0, np.searchsorted(x, low) - 1), np.searchsorted(x, high) + 1)


def absorption_name(problem: Problem) -> str:
    """At infinite temperature only G is left."""
    return "spectral_density" if np.isinf(problem.experiment.temperatures).any() else "chi"


def computed_axis(problem: Problem, datasets: Datasets) -> ComputedAxis:
    path = f"spectrum/{axes(problem, 'spectrum')[-1]}"
    if len(problem.experiment.frequencies) > 1:
        raise InputError("--data: a measurement has one frequency, and this result has several. Run that one alone.")
    frequency = problem.experiment.frequency
    return ComputedAxis(datasets[path], units(problem, path), None if frequency is None else frequency / HERTZ / 1e9)


def overlaid_name(overlay: Overlay, absorption: str) -> str:
    """The computed quantity that the measurement is compared with. `absorption` is the one that is drawn."""
    if overlay.kind == "absorption":
        return absorption
    if absorption != "chi":
        raise InputError("--data: at infinite temperature the result has no derivative. Compute it at a finite one.")
    return "derivative"


def _measured(
    problem: Problem, datasets: Datasets, overlay: Overlay, factor: float, limits: list[float] | None
) -> Datasets:
    """Scaled to the first spectrum, as in a figure, and repeated beside each spectrum of a scan."""
    overlay.check_range(limits, factor)
    name = overlaid_name(overlay, absorption_name(problem))
    x, spectra = computed_axis(problem, datasets).values, datasets[f"spectrum/{name}"]
    first = spectra.reshape(-1, len(x))[0]
    y = overlay.scaled_to(first[covering(x * factor, *limits)] if limits else first)
    margin = _END_ROUNDING * np.ptp(overlay.x)
    inside = (x >= overlay.x[0] - margin) & (x <= overlay.x[-1] + margin)
    values = np.where(inside, np.interp(x, overlay.x, y), np.nan)
    peak_is_inside = x.min() <= overlay.x[np.abs(y).argmax()] <= x.max()
    if peak_is_inside and np.nanmax(np.abs(values), initial=0) < _PEAK_KEPT * np.abs(y).max():
        print("Warning: the computed axis is too coarse to hold the peak of --data. Compute more points across it.")
    return {_title(MEASURED + name, units(problem, f"spectrum/{name}")): np.broadcast_to(values, spectra.shape)}


def _title(name: str, unit: str) -> str:
    return name if unit == "1" else f"{name} ({unit})"


def columns(
    problem: Problem,
    datasets: Datasets,
    group: str,
    unit: str | None,
    limits: list[float] | None,
    overlay: Overlay | None = None,
) -> Datasets:
    """One row for each point of the group's axes."""
    names = axes(problem, group)
    if group == "torque" and "torque/fwhm" not in datasets:
        raise InputError('--kind torque: it needs a result of name = "torque".')
    if not any(path.startswith(group) for path in datasets):
        raise InputError(
            "--kind series: this result holds no C(t). For sampled methods, /samples/series holds what there is."
        )
    places = np.meshgrid(*(datasets[f"{group}/{name}"] for name in names), indexing="ij")
    table: Datasets = {}
    for name, values in zip(names, places):
        if name == "field_direction":
            if turn := problem.experiment.turn:
                table["angle (degree)"] = turn.angles[values]
            table |= {f"direction_{c}": problem.experiment.directions[values, k] for k, c in enumerate("xyz")}
        elif group == "spectrum" and name == names[-1]:
            unit, factor = axis_unit(problem, unit, name == "field")
            table[_title(name, unit)] = values * factor
        else:
            table[_title(name, units(problem, f"{group}/{name}"))] = values
    kept = within(list(table.values())[-1].ravel(), limits) if limits else slice(None)
    paths = [path for path in datasets if path.startswith(group) and f"{path}_error" in datasets]
    for path in (p + end for p in sorted(paths, key=lambda p: (p != "spectrum/chi", p)) for end in ("", "_error")):
        name, values = path.split("/")[1], datasets[path]
        parts = {"_re": values.real, "_im": values.imag} if np.iscomplexobj(values) else {"": values}
        table |= {_title(name + end, units(problem, path)): part for end, part in parts.items()}
    if group == "levels":
        table["energy (K)"] = datasets["levels/energy"]
    elif group == "line":
        table |= {f"{path.split('/')[1]}_flag": datasets[f"{path}_flag"] for path in sorted(paths)}
    elif failed := Health.read(datasets).failed:
        table["failed_checks"] = np.full(datasets[paths[0]].shape, len(failed))
    if overlay:
        table |= _measured(problem, datasets, overlay, axis_unit(problem, unit, problem.experiment.sweep)[1], limits)
    return {name: np.ravel(values)[kept] for name, values in table.items()}


def write_csv(path: Path, table: Datasets) -> None:
    # Where nothing was measured the cell is empty. A computed value that is not known stays nan.
    gaps = ["" if title.startswith(MEASURED) else "nan" for title in table]
    with replacing(path) as file:
        file.write(f"{','.join(table)}\n".encode())
        for row in np.column_stack(list(table.values())):
            cells = (gap if math.isnan(value) else f"{value:.12g}" for value, gap in zip(row.tolist(), gaps))
            file.write(f"{','.join(cells)}\n".encode())
