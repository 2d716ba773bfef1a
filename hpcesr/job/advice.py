"""Which method suits a problem, by rules of thumb. docs/methods.md lists them."""

import math

import numpy as np

from ..exact.blocks import largest_block, translations
from ..exact.lowest.level_count import count_levels
from ..methods.registry import method_of
from ..methods.torque.setup import TorqueSetup
from ..model.hamiltonian import Hamiltonian
from ..model.problem import Problem
from ..protocol.series import SeriesMethod

_ED_CUBES = 2e11  # states x block^2 over all diagonalisations: some minutes of one core
_ED_AT_ONCE = 2e10  # likewise: not worth another thought
_POWDER_POINTS = 2000  # diagonalisations, as is typical
_FEW_LEVELS = 300
_HOT = 2.0  # temperature over the exchange: all levels then count, and they need not be counted
_COLD = 0.2  # likewise: below, a cluster's torque has no plateau
_NARROWED, _LONG_DECAY = 10, 1000  # exchange over the line's spread, and over the resolution


def _ed_cubes(problem: Problem) -> float:
    experiment = problem.experiment
    h = problem.hamiltonian(1.0, len(problem.orientations) // 2)
    fields = len(experiment.fields) if h.rotating_frame()[0].moments.any() else 1
    points = fields * len(problem.orientations)
    if experiment.powder and len(problem.orientations) > 1:
        points = _POWDER_POINTS
    return points * h.states * float(largest_block(h, translations(h, h.drive[None]))) ** 2


def _decays_slowly(problem: Problem, h: Hamiltonian) -> bool:
    """Whether exchange narrows the line, and the run would have to follow it for long."""
    has_series, exchange = isinstance(method_of(problem), SeriesMethod), h.exchange_rate()
    resolution = (problem.window.asked_width or problem.resolution) if has_series else 0.0
    is_narrowed = exchange > _NARROWED * h.line_spread() and not problem.system.has_fine_structure
    return is_narrowed and exchange > _LONG_DECAY * resolution


def _best(problem: Problem, threads: int) -> tuple[str, str]:
    """Its name, and why."""
    experiment, system, cubes = problem.experiment, problem.system, _ed_cubes(problem)
    h = problem.hamiltonian(np.abs(experiment.fields).max(), len(problem.orientations) // 2)
    temperature, exchange = experiment.temperatures.max(), h.exchange_rate()
    if temperature > _COLD * exchange and _decays_slowly(problem, h) and not TorqueSetup(problem).finite_pieces:
        return "torque", "exchange narrows the line, and no cluster is like the crystal for as long as it lasts"
    exact = "ed", f"{system.states:,} states can be diagonalised in minutes or less, with no sampling error"
    if cubes < _ED_AT_ONCE:
        return exact
    levels = count_levels(problem, threads).levels if temperature < _HOT * exchange else math.inf
    if levels <= _FEW_LEVELS:
        return "lanczos", f"at {temperature:g} K only about {levels:.0f} levels are populated or resonate"
    if cubes < _ED_CUBES:
        return exact
    return "ac", f"at {temperature:g} K many levels count, and the system is too large for ED"


def advice(problem: Problem, threads: int) -> list[str]:
    name, why = _best(problem, threads)
    if name == problem.method.name:
        return [f'Advice: name = "{name}" suits this run: {why}.']
    only = " It gives a line's width and shift, not its shape." if name == "torque" else ""
    return [f'Advice: consider name = "{name}": {why}.{only}']
