"""From a method's estimates to the datasets of a result: spectra, line parameters, thermal means and health."""

import numpy as np

from ..model.problem import Problem
from ..model.units import TESLA
from .estimates import Estimate, Estimator, FromLines
from .line import derivative, line_shape
from .samples import jackknife_error

Datasets = dict[str, np.ndarray]  # by their paths in the result file


def axes(problem: Problem, group: str) -> tuple[str, ...]:
    """The names of the axes of a group's datasets."""
    experiment = problem.experiment
    if experiment.sweep:
        scanned = tuple(name for name in experiment.scanned if name != "field")
        return scanned if group == "line" else (*scanned, "field")
    return experiment.scanned + {"spectrum": ("omega",), "series": ("time",)}.get(group, ())


def units(problem: Problem, path: str) -> str:
    name, sweep = path.split("/")[1].removesuffix("_error"), problem.experiment.sweep
    field = "T" if problem.experiment.in_tesla else "K"
    x = field if sweep else "K"
    return {
        **dict.fromkeys(["chi", "spectral_density", "time"], "1/K"),
        **dict.fromkeys(["omega", "temperature", "energy"], "K"),
        **dict.fromkeys(["resonance", "peak", "shift", "fwhm", "peak_to_peak", "intensity"], x),
        "field": field,
        "derivative": f"1/(K {field})",
        "second_moment": f"{x}^2",
        "moment2": "K^2",
    }.get(name, "1")


def _line(estimator: Estimator, found: Datasets, beta: float, field: float, g: float) -> Datasets:
    problem, experiment = estimator.problem, estimator.problem.experiment
    shown = found["spectrum/chi" if beta else "spectrum/spectral_density"]
    scale = TESLA if experiment.sweep and experiment.in_tesla else 1.0
    x = experiment.field_axis if experiment.sweep else estimator.mesh.omega
    sides = [np.isfinite(shown[0]) & (sign * x >= 0) for sign in (1, -1)]
    known = sides[int(shown[0, sides[1]].sum() > 1.5 * shown[0, sides[0]].sum() + 1e-300)]  # of a sweep through zero
    x, shown, absorption = x[known], shown[:, known], found["spectrum/absorption"][:, known]
    # Where M commutes with H, chi'' is rounding noise and has no shape.
    silent = np.abs(shown[0]).max(initial=0) <= 1e-13 * (
        1 + np.nanmax(found["spectrum/spectral_density"][0], initial=0)
    )
    line = line_shape(x, shown * (not silent))
    line["intensity"] = np.trapezoid(absorption, x) if len(x) else np.full(len(shown), np.nan)
    if experiment.frequency is None:
        line["shift"] = line["resonance"] - g * abs(field)
        line["effective_g"] = line["resonance"] / (abs(field) or np.nan)
        line["second_moment"] -= problem.sigma**2
    else:
        line["shift"] = np.abs(line["resonance"]) - experiment.frequency / (g * scale)
        line["effective_g"] = experiment.frequency / (np.abs(line["resonance"]) * scale)
        line["second_moment"] -= (problem.sigma / (g * scale)) ** 2
        ends = np.abs(shown[:, [0, -1]]) / np.abs(shown[0]).max() if not silent else np.ones((1, 2))
        estimator.health.note("sweep_edge", max(0, (ends[0] - 3 * np.nan_to_num(jackknife_error(ends))).max()), 0.01)
    return {f"line/{name}": values for name, values in line.items()}


def _derived(estimator: Estimator, estimate: Estimate, beta: float, field: float, g: float) -> Datasets:
    """Every dataset of one spectrum, for each variant."""
    experiment = estimator.problem.experiment
    chi = (estimate["plus"] - estimate["minus"]) / 2 * bool(beta)
    found = {
        "spectrum/chi": chi,
        "spectrum/absorption": estimator.mesh.omega * chi / 2,
        "spectrum/spectral_density": estimate["plus"],
        **{f"thermal/{name}": estimate[name] for name in ("log_z", "energy", "magnetisation")},
        "thermal/effective_dimension": np.exp(2 * estimate["log_z"] - estimate["log_z_2beta"]),
    }
    if experiment.sweep:
        found["spectrum/derivative"] = derivative(experiment.field_axis, chi)
    if "correlation" in estimate:
        found["series/correlation"] = estimate["correlation"]
    return found | _line(estimator, found, beta, field, g)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")  # NaN marks what cannot be known
def analyse(estimator: Estimator) -> Datasets:
    problem, experiment = estimator.problem, estimator.problem.experiment
    temperatures, fields, directions = experiment.shape
    leading = (temperatures, 1 if experiment.sweep else fields, directions)
    datasets: Datasets = {}
    for t, d in np.ndindex(temperatures, directions):
        estimates = estimator.by_field(t, d)
        if experiment.sweep:
            parts = list(estimates)
            estimates = iter([{name: np.hstack([part[name] for part in parts]) for name in parts[0]}])
        for f, estimate in enumerate(estimates):
            found = _derived(estimator, estimate, experiment.betas[t], experiment.fields[f], problem.g_factors[d])
            for path, variants in found.items():
                error = 0 * variants[0] if isinstance(estimator, FromLines) else jackknife_error(variants)
                for name, values in ((path, variants[0]), (path + "_error", error)):
                    if name not in datasets:
                        datasets[name] = np.empty(leading + values.shape, values.dtype)
                    datasets[name][t, f, d] = values
    sizes = {"temperature": temperatures, "field": fields, "field_direction": directions, "omega": -1, "time": -1}
    for path, values in datasets.items():
        datasets[path] = values.reshape([sizes[axis] for axis in axes(problem, path.split("/")[0])])
    estimator.health.check_grids(problem)
    scales = {
        "temperature": experiment.temperatures,
        "field": experiment.field_axis,
        "field_direction": np.arange(directions),
        "omega": estimator.band.omega,
        "time": estimator.band.times,
    }
    for group in sorted({path.split("/")[0] for path in datasets}):
        datasets |= {f"{group}/{axis}": scales[axis] for axis in axes(problem, group)}
    return datasets | {f"health/{name}": np.array(pair) for name, pair in estimator.health.items()}
