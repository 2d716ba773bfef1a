"""A result as columns. They hold numbers and fixed names only."""

from pathlib import Path

import numpy as np

from ..analysis.spectra import Datasets, axes, units
from ..errors import InputError
from ..model.problem import Problem
from ..model.units import ENERGY, MAGNETIC, TESLA, unit_name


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


def _title(name: str, unit: str) -> str:
    return name if unit == "1" else f"{name} ({unit})"


def columns(problem: Problem, datasets: Datasets, group: str, unit: str | None, limits: list[float] | None) -> Datasets:
    """One row for each point of the group's axes."""
    names = axes(problem, group)
    if not any(path.startswith(group) for path in datasets):
        raise InputError(
            "--kind series: WK and field sweeps have no C(t). /samples/series in the file holds their series."
        )
    places = np.meshgrid(*(datasets[f"{group}/{name}"] for name in names), indexing="ij")
    table: Datasets = {}
    for name, values in zip(names, places):
        if name == "field_direction":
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
    return {name: np.ravel(values)[kept] for name, values in table.items()}


def write_csv(path: Path, table: Datasets) -> None:
    np.savetxt(path, np.column_stack(list(table.values())), "%.12g", ",", header=",".join(table), comments="")
