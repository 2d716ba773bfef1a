"""Which method suits a problem, by rules of thumb. docs/methods.md lists them."""

import math
from typing import NamedTuple

import numpy as np

from ..exact.blocks import largest_block, translations
from ..exact.lowest.level_count import count_levels
from ..methods.registry import method_of
from ..methods.torque.setup import TorqueSetup
from ..model.problem import Problem

_ED_CUBES = 2e11  # states x block^2 over all diagonalisations: some minutes of one core
_ED_AT_ONCE = 2e10  # likewise: not worth another thought
_POWDER_POINTS = 2000  # diagonalisations, as is typical
_FEW_LEVELS = 300
_HOT = 2.0  # temperature over the exchange: all levels then count, and they need not be counted
_COLD = 0.2  # likewise: below, a cluster's torque has no plateau
_NARROWED, _LONG_DECAY = 10, 1000  # exchange over the line's spread, and over the resolution


class Advice(NamedTuple):
    name: str  # of a method
    why: str
    caveat: str = ""

    def unless_followed(self, problem: Problem) -> list[str]:
        text = f'Advice: consider name = "{self.name}": {self.why}.{self.caveat}'
        return [] if self.name == problem.method.name else [text]


_TORQUE = Advice(
    "torque",
    "exchange narrows the line, and no cluster is like the crystal for as long as it lasts",
    " It gives a line's width and shift, not its shape.",
)


def _ed_cubes(problem: Problem) -> float:
    experiment = problem.experiment
    h = problem.hamiltonian(1.0, len(problem.orientations) // 2)
    fields = len(experiment.fields) if h.rotating_frame()[0].moments.any() else 1
    points = fields * len(problem.orientations)
    if experiment.powder and len(problem.orientations) > 1:
        points = _POWDER_POINTS
    return points * h.states * float(largest_block(h, translations(h, h.drive[None]))) ** 2


def _torque_suits(problem: Problem) -> bool:
    """Whether exchange narrows the line of a warm, endless magnet, and a series would have to follow it for long."""
    experiment = problem.experiment
    h = problem.hamiltonian(np.abs(experiment.fields).max(), len(problem.orientations) // 2)
    exchange = h.exchange_rate()
    is_warm = experiment.temperatures.max() > _COLD * exchange
    is_narrowed = exchange > _NARROWED * h.line_spread() and not problem.system.has_fine_structure
    decays_slowly = exchange > _LONG_DECAY * method_of(problem).resolution
    return is_warm and is_narrowed and decays_slowly and not TorqueSetup(problem).finite_pieces


def _best(problem: Problem, threads: int) -> Advice:
    if _torque_suits(problem):
        return _TORQUE
    system, cubes = problem.system, _ed_cubes(problem)
    temperature, exchange = problem.experiment.temperatures.max(), problem.hamiltonian(0.0).exchange_rate()
    exact = Advice("ed", f"{system.states:,} states can be diagonalised in minutes or less, with no sampling error")
    if cubes < _ED_AT_ONCE:
        return exact
    levels = count_levels(problem, threads).levels if temperature < _HOT * exchange else math.inf
    if levels <= _FEW_LEVELS:
        return Advice("lanczos", f"at {temperature:g} K only about {levels:.0f} levels are populated or resonate")
    if cubes < _ED_CUBES:
        return exact
    return Advice("ac", f"at {temperature:g} K many levels count, and the system is too large for ED")


def advice(problem: Problem, threads: int) -> list[str]:
    best = _best(problem, threads)
    return best.unless_followed(problem) or [f'Advice: name = "{best.name}" suits this run: {best.why}.']


def advice_for_long_run(problem: Problem) -> list[str]:
    """Only what takes no time to find out."""
    return _TORQUE.unless_followed(problem) if _torque_suits(problem) else []
