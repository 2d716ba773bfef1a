"""From a method's estimates of G to the datasets of a result: spectra, line parameters, thermal means and health."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ..model.problem import Problem
from ..storage.transitions import LINE_MOMENTS
from .datasets import Assembly, Datasets
from .health import Health
from .jackknife import Estimate, jackknife_error
from .line import derivative
from .mesh import Mesh, line_profile
from .no_line import check_for_line
from .parameters import Spectrum, line_datasets

_MEANS = ("log_z", "log_z_2beta", "energy", "magnetisation", *LINE_MOMENTS)


class Estimator(ABC):
    """What a method knows about each spectrum. `band` is its mesh from 0 to pi/dt."""

    exact = False  # if so, its errors are 0 and not unknown

    def __init__(self, problem: Problem, band: Mesh) -> None:
        self.problem, self.band = problem, band
        frequency = problem.experiment.frequency
        self.mesh = band if frequency is None else band.at(frequency)

    @abstractmethod
    def estimate(self, temperature: int, field: int, direction: int, health: Health) -> Estimate:
        """One spectrum's "plus" and "minus", which are G(+-omega) on `self.mesh`.

        It may add the thermal means that `_MEANS` names, which are otherwise NaN, and "correlation" and "intensity".
        """

    def sweep(self, temperature: int, direction: int, health: Health) -> Iterator[Estimate]:
        """The estimates of a sweep's fields, in one or more parts."""
        for field in range(len(self.problem.experiment.fields)):
            yield self.estimate(temperature, field, direction, health)

    def completed(self, estimate: Estimate, temperature: int, health: Health) -> Estimate:
        """With what only a whole spectrum, over all fields of a sweep, can tell."""
        return estimate

    def elastic_line(self, mesh: Mesh, gamma: float | None = None) -> np.ndarray:
        """G for C(t) = 1. `gamma` replaces the half width of the window's Lorentzian."""
        sigma, gamma = self.problem.sigma, self.problem.window.gamma if gamma is None else gamma
        if sigma or gamma:
            return 2 * np.pi * line_profile(mesh.omega, sigma, gamma)
        return np.where(mesh.omega == 0, 2 * self.problem.duration, 0.0)


def second_moment(estimate: Estimate) -> np.ndarray:
    """The variance of the line's frequency, in K^2."""
    weight, first, second = (estimate[name] for name in LINE_MOMENTS)
    return np.maximum(second / weight - (first / weight) ** 2, 0)  # below 0 by rounding alone


def curves(spectrum: Spectrum, estimate: Estimate) -> Datasets:
    """The datasets of one spectrum but for its line parameters, each with its jackknife error."""
    experiment, chi = spectrum.problem.experiment, spectrum.chi
    found = {
        "spectrum/chi": chi,
        "spectrum/absorption": spectrum.omega * chi / 2,
        "spectrum/spectral_density": spectrum.plus,
        **{f"thermal/{name}": estimate[name] for name in ("log_z", "energy", "magnetisation")},
        "thermal/effective_dimension": np.exp(2 * estimate["log_z"] - estimate["log_z_2beta"]),
    }
    if experiment.sweep:
        found["spectrum/derivative"] = derivative(experiment.field_axis, chi)
    if "correlation" in estimate:
        found["series/correlation"] = estimate["correlation"]
    errors = {f"{path}_error": jackknife_error(variants) for path, variants in found.items()}
    return {path: variants[0] for path, variants in found.items()} | errors


@np.errstate(invalid="ignore", divide="ignore", over="ignore")  # NaN marks what cannot be known
def analyse(estimator: Estimator, before_run: Health) -> Datasets:
    """`before_run` holds the checks that need no records, and bear on every spectrum."""
    problem, experiment = estimator.problem, estimator.problem.experiment
    assembly = Assembly(problem)
    for temperature, field, direction in np.ndindex(assembly.shape):
        health = Health(before_run)
        if experiment.sweep:
            parts = list(estimator.sweep(temperature, direction, health))
            estimate = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
        else:
            estimate = estimator.estimate(temperature, field, direction, health)
        unknown = np.nan * estimate["plus"][:, : None if experiment.sweep else 1]
        estimate = dict.fromkeys(_MEANS, unknown) | estimator.completed(estimate, temperature, health)
        spectrum = Spectrum(
            problem,
            estimator.mesh.omega,
            estimate["plus"],
            estimate["minus"],
            second_moment(estimate),
            beta=experiment.betas[temperature],
            field=experiment.fields[field],
            g=problem.g_factors[direction],
            intensity=estimate.get("intensity"),
            exact=estimator.exact,
        )
        found = curves(spectrum, estimate)
        if estimator.exact:
            found |= {f"{path}_error": 0 * values for path, values in found.items() if f"{path}_error" in found}
        check_for_line(spectrum, found, health)
        found |= line_datasets(spectrum, health)
        if "no_line" in health:  # its ends say nothing then
            health.pop("sweep_edge", None)
        assembly.add((temperature, field, direction), found, health)
    return assembly.datasets(omega=estimator.band.omega, time=estimator.band.times)
