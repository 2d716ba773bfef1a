"""Whether a spectrum holds no line at all."""

import numpy as np

from ..model.problem import Problem
from .datasets import Datasets
from .health import Health
from .parameters import Spectrum

_FAINTEST = 1e-9  # of an allowed line's height: a spectrum below it is only rounding and far wings


def faintest(problem: Problem, beta: float, omega: float) -> float:
    """The least chi'' that counts, at frequencies up to `omega`. At infinite temperature, the least G."""
    thermal = -np.expm1(-beta * omega) if beta else 1.0
    g = problem.g_factors.max() or 1.0  # opposite g can cancel in the mean
    return _FAINTEST * thermal * g**2 / problem.resolution


def holds_no_line(problem: Problem, beta: float, omega: float, chi: np.ndarray, density: np.ndarray) -> bool:
    """`omega` is its highest frequency. A sweep that rises only towards its ends holds mere wings."""
    shown, floor = chi if beta else density, faintest(problem, beta, omega)
    if not problem.experiment.sweep:
        known = shown[np.isfinite(shown)]
        return bool(known.size and np.abs(known).max() <= floor)
    foot = np.maximum(np.minimum.accumulate(shown), np.minimum.accumulate(shown[::-1])[::-1])
    return bool((shown - foot).max() <= floor)  # never, if a part is unknown


def check_for_line(spectrum: Spectrum, found: Datasets, health: Health) -> None:
    """`found` holds its datasets."""
    chi, density = found["spectrum/chi"], found["spectrum/spectral_density"]
    if holds_no_line(spectrum.problem, spectrum.beta, spectrum.omega[-1], chi, density):
        health.note("no_line", 1, 0)
