"""Choosing dt and the number of steps, and refusing a mesh that would give a wrong spectrum."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..engine.bounds import energy_bounds
from ..errors import InputError
from ..model.hamiltonian import Hamiltonian
from ..model.problem import MAX_STEPS, MAX_VALUES, Problem
from ..protocol.series import width_key
from .trial_clusters import TrialClusters

_FEWEST_STEPS = 16
# Shares of the spectrum beyond pi/dt: what an automatic dt leaves, what gets a warning, and what is refused.
_LEFT_OUT, _WARNED, _REFUSED = 1e-4, 1e-3, 1e-2
_HEADROOM = 1.2  # above the clusters' bandwidth, since a larger system reaches a little further
_WINGS = 6  # sigmas of a line that must lie below pi/dt too
_LONGEST_COOLING = 2e6  # beta x bandwidth, which is about the number of matvecs
_DRIVE_JUMP = 0.3  # by which the cosine between two drives may fall short of that between their fields


def rounded_down(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit + 1e-6) * unit:.2g}")


def jumping_drive(problem: Problem) -> list[str]:
    """A warning, if need be: no rule for a perpendicular drive is smooth in every plane of rotation."""
    for a, b in () if problem.experiment.powder or problem.experiment.parallel else pairwise(problem.orientations):
        if abs(a.drives[0] @ b.drives[0]) < abs(a.direction @ b.direction) - _DRIVE_JUMP:
            return [
                "Warning: experiment.drive_direction: the default drive jumps between two directions of this "
                "scan, and the intensity may jump with it. Give the axis of rotation as the drive."
            ]
    return []


def check_cooling(hamiltonian: Hamiltonian, beta: float) -> None:
    low, high = energy_bounds(hamiltonian)
    if beta * (high - low) > _LONGEST_COOLING:
        raise InputError(
            "experiment.temperature: cooling that far would take millions of matvecs. "
            f"Use {(high - low) / _LONGEST_COOLING:.1g} K or more; below the gap nothing changes."
        )


class Choices:
    """A problem whose open choices are made one after another, and the notes that tell the user of them."""

    def __init__(self, problem: Problem, one_evolution: bool = False) -> None:
        """With `one_evolution`, zero field gives the whole sweep."""
        self.problem, self.one_evolution = problem, one_evolution
        self.notes: list[str] = []
        self._needed_frequency = 0.0 if one_evolution else problem.experiment.frequencies.max(initial=0)
        settings = problem.method
        # With steps and a resolution, dt is the user's choice too.
        self.free_dt = settings.dt is None and not (settings.steps and problem.window.asked_width)
        self.dt_key = "method.dt" if settings.dt or self.free_dt else "method.steps"

    def set(self, settings: dict[str, Any]) -> None:
        self.problem = self.problem.with_choices(settings)

    @cached_property
    def trial(self) -> TrialClusters:
        return TrialClusters(self.problem, self.one_evolution)

    def _safe_dt(self, steps: int | None) -> float:
        """The whole spectrum, some more, and the wings of a line all lie below pi/dt."""
        window = self.problem.window
        band = _HEADROOM * max(self.trial.bandwidth(_LEFT_OUT), self._needed_frequency)
        if window.asked_width:
            return rounded_down(np.pi / (band + _WINGS * ((window.resolution or 0) + window.lorentzian)))
        assert steps
        wings = min(np.pi / 2, _WINGS * window.sigma(steps))  # times dt
        return rounded_down((np.pi - wings) / (band if band > 1e-9 else 1.0))

    def sampling_times(self, longest_dt: float = math.inf) -> None:
        dt, steps, duration = self.problem.method.dt, self.problem.method.steps, self.problem.window.asked_duration
        if dt is None:
            dt = duration / steps if duration and steps else min(self._safe_dt(steps), longest_dt)
            self.notes.append(f"Chose dt = {dt:.6g}, which holds frequencies up to pi/dt = {np.pi / dt:.4g} K.")
        if steps is None:
            assert duration
            steps = max(_FEWEST_STEPS, math.ceil(duration / dt - 1e-9))
            if steps > MAX_STEPS:
                raise InputError(
                    f"{width_key(self.problem)}: it needs {steps} steps of dt = {dt:g}, above the limit of "
                    f'{MAX_STEPS}. Raise it. A field sweep with name = "ed" needs no steps.'
                )
        elif self.problem.window.alpha and duration and abs(steps * dt - duration) > dt:
            raise InputError("spectrum.alpha: it contradicts resolution x steps x dt. Remove one of the four.")
        self.set({"method.dt": dt, "method.steps": steps} | ({"spectrum.alpha": None} if duration else {}))

    def grids(self, powder_points: Callable[[Problem], int | None]) -> None:
        """The orientations, the drives, and the size of the result. A grid that refines itself has no points."""
        problem, experiment = self.problem, self.problem.experiment
        if experiment.powder and not experiment.powder_points and (points := powder_points(problem)):
            self.set({"experiment.powder_points": points})
            self.notes.append(f"Chose powder_points = {points}.")
        values = math.prod(experiment.shape) * (1 if experiment.sweep else problem.steps)
        if values > MAX_VALUES:
            raise InputError(
                f"experiment: scan points x steps = {values}, above the limit of {MAX_VALUES}. Split the scan."
            )
        self.notes += jumping_drive(self.problem)

    def aliasing(self, folded: bool) -> None:
        """What lies beyond pi/dt is `folded` back, which can be refused, or else only lost."""
        nyquist = np.pi / self.problem.dt
        beyond, missed = self.trial.weight_beyond(nyquist), self._needed_frequency >= nyquist
        if beyond < _WARNED and not missed:
            if self.trial.may_miss_lines(nyquist):
                self.notes.append(
                    f"Warning: {self.dt_key}: these spins are too large to tell beforehand whether lines lie above "
                    f"pi/dt = {nyquist:.4g} K. None does with dt = {self._safe_dt(self.problem.steps):g} or less."
                )
            return
        what = f"{100 * beyond:.2g}% of the spectrum lies" if beyond >= _WARNED else "experiment.frequency lies"
        text = (
            f"{self.dt_key}: {what} above pi/dt = {nyquist:.4g} K, and would be {'folded back' if folded else 'lost'}. "
            f"Use dt = {self._safe_dt(self.problem.steps):g} or less, or give only spectrum.resolution."
        )
        if folded and (beyond > _REFUSED or missed):
            raise InputError(text)
        self.notes.append(f"Warning: {text}")
