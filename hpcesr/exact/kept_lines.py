"""Which lines an ED result keeps, in which bins, and which windows they can serve afterwards."""

import math

import numpy as np

from ..errors import InputError
from ..model.problem import Problem
from ..storage.lines import Bins, GradedBins
from ..storage.transitions import Limits, TransitionBuffer

_WINGS = 8  # sigmas, beyond which a line adds under 1e-13 of its height
_REWINDOWING = 4  # how much wider than its own a window may later be laid on a sweep
_SHARPENING = 0.42  # and how much narrower on interpolated lines
_MESH_STEPS_KEPT = 72  # in an unwindowed sweep: enough for that with the default alpha
_LORENTZIAN_WINGS = 200  # half widths, beyond which a Lorentzian has 0.3% of its area
_ALL_LINES = 1 << 24  # over all conditions and orientations: up to so many, far ones cost little
_BIN = 0.7  # resolutions. Two lines then stand for a bin within 2e-4 of a line's height
# Which lines share a bin depends on the symmetry blocks. The error of a bin goes as the fourth power of its width, so
# with so many bins for one, a broken symmetry makes the spectrum jump by under 1e-10 of its peak.
_FINER_IN_SWEEP, _FINER_ON_MESH = 16, 4


def limits(problem: Problem, interpolated: bool = False) -> Limits:
    experiment = problem.experiment
    finest = _SHARPENING * problem.resolution if interpolated else 0.0
    if not experiment.sweep:
        return Limits(finest=finest)
    reach = _REWINDOWING * _WINGS * problem.resolution
    if not (problem.sigma or problem.window.gamma):
        reach = _MESH_STEPS_KEPT * np.pi / problem.duration
    lines = problem.system.states**2 / 2 * math.prod(experiment.shape[:2]) * len(problem.orientations)
    needs_smooth_wings = problem.window.gamma and not problem.system.keeps_symmetry
    if interpolated or lines <= _ALL_LINES or needs_smooth_wings:
        return Limits(reach, np.inf, finest)
    return Limits(reach, max(reach, 2 * _LORENTZIAN_WINGS * problem.window.gamma))


def check_limits(problem: Problem, kept: Limits) -> None:
    if _WINGS * problem.sigma > kept.reach:
        raise InputError(
            "spectrum.resolution: this sweep kept its lines for a resolution up to "
            f"{kept.reach / _WINGS:.3g} K. Run it again with the wider one."
        )
    if _LORENTZIAN_WINGS * problem.window.gamma > kept.wing_reach:
        raise InputError(
            "spectrum.lorentzian: this sweep kept its lines for a Lorentzian up to "
            f"{2 * kept.wing_reach / _LORENTZIAN_WINGS:.3g} K. Run it again with the wider one in the run file."
        )
    if kept.finest and (problem.resolution < kept.finest or not (problem.sigma or problem.window.gamma)):
        raise InputError(
            f"spectrum.resolution: this run interpolated its lines for a resolution down to {kept.finest:.3g} K. "
            'Run it again with the finer one or, for no window, with method.grid = "fixed".'
        )


def off_resonance(problem: Problem, omega: np.ndarray) -> np.ndarray:
    """The distance from the nearest frequency of a sweep, or else from zero."""
    first, *others = problem.experiment.frequencies.tolist() or [0.0]
    distance = np.abs(omega - first)
    for frequency in others:
        distance = np.minimum(distance, np.abs(omega - frequency))
    return distance


def fineness(problem: Problem) -> int:
    """Into how many parts each bin is divided."""
    if problem.system.keeps_symmetry:
        return 1
    return _FINER_IN_SWEEP if problem.experiment.sweep else _FINER_ON_MESH


def storage_bins(problem: Problem) -> Bins:
    """For when the lines are too many. No bin straddles one of the histogram's, at the first frequency of a sweep."""
    spacing, frequencies = np.pi / problem.duration, problem.experiment.frequencies
    if not len(frequencies):
        return Bins(spacing / 16 / fineness(problem), -spacing / 2)
    return Bins(spacing / 2 / fineness(problem), frequencies[0] - spacing / 2)


def transition_buffer(problem: Problem, levels: int) -> TransitionBuffer:
    """A crystal keeps so many `levels` at each field and direction."""
    shape = problem.experiment.shape
    table = (0, 0) if problem.experiment.powder else (math.prod(shape[1:]), levels)
    return TransitionBuffer(math.prod(shape), table, storage_bins(problem))


def far_bins(problem: Problem, top: float) -> GradedBins:
    """For lines up to `top`, of which only those near a sweep's frequency, or on the mesh, need fine ones."""
    if problem.experiment.sweep:
        return GradedBins.around(problem.experiment.frequencies, _BIN * problem.resolution, top)
    spacing = np.pi / problem.duration
    end = min(top, np.pi / problem.dt + _WINGS * problem.resolution)
    return GradedBins.up_to(end, Bins(spacing / 2, -spacing / 2), top)
