"""Whether ED's grids refine themselves. The problem's choices may still be open."""

import math

from ...errors import InputError
from ...model.powder import is_isotropic
from ...model.problem import Problem
from .limits import LARGEST_INTERPOLATED

_QUICK_SWEEP = 4e6  # fields x directions x states^2: up to about a second, every field is diagonalised


def _why_fixed(problem: Problem) -> str | None:
    """What rules out grids that refine themselves, with the cure."""
    experiment = problem.experiment
    if experiment.powder_points:
        return "contradicts experiment.powder_points. Remove one of the two."
    if not problem.window.has_width:
        return "needs lines that have a width. Give spectrum.resolution, or remove it."
    if experiment.powder:
        return None
    if not experiment.sweep:
        return "applies to field sweeps and powders. Remove it."
    if problem.system.states > LARGEST_INTERPOLATED:
        return f"interpolates a sweep of up to {LARGEST_INTERPOLATED} states. Remove it."
    return None


def _gains_by_refining(problem: Problem) -> bool:
    experiment = problem.experiment
    if experiment.powder:
        return not is_isotropic(problem.system)
    if math.prod(experiment.shape[1:]) * problem.system.states**2 <= _QUICK_SWEEP:
        return False
    # Where the field only shifts the blocks, one diagonalisation serves all.
    return any(h.rotating_frame()[0].moments.any() for h in problem.hamiltonians(1.0))


def chosen_grid(problem: Problem) -> str:
    asked, why = problem.method.get("grid"), _why_fixed(problem)
    if asked == "adaptive" and why:
        raise InputError(f'method.grid: "adaptive" {why}')
    return asked or ("adaptive" if not why and _gains_by_refining(problem) else "fixed")
