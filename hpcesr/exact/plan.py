"""What ED needs: memory for its largest block, and time for the cubes of all."""

import math
from functools import cached_property

import numpy as np

from ..parallel.machine import median_seconds
from ..protocol.method import OVERHEAD, Forecast, Plan
from ..wording import clock, counted
from .diagonalisation import Diagonalisation

_ORIENTATIONS_SIZED = 64
_START_UP, _EACH_ORIENTATION, _EACH_LINE = 1.5, 0.01, 5e-8  # seconds
_TIMED_BLOCK = 16, 300  # states, at least and at most
_SLOWEST_CUBE = 5e-9  # seconds for each block size cubed, on a slow core


def eigh_seconds(size: int) -> float:
    matrix = np.random.default_rng(0).normal(size=(size, 2 * size)).view(complex)
    return median_seconds(lambda: np.linalg.eigh(matrix), 0.3)


class SharingPlan(Plan):
    """Every rank can be a group. With fewer tasks than ranks, those of a group share a task."""

    def groups_for(self, tasks: int) -> int:
        return max(1, min(self.groups, tasks))


class DensePlan(SharingPlan):
    @cached_property
    def _first(self) -> Diagonalisation:
        return Diagonalisation(self.method.problem, 0)

    @cached_property
    def memory(self) -> int:
        problem, count = self.method.problem, len(self.method.problem.orientations)
        some = range(0, count, 1 + count // _ORIENTATIONS_SIZED)
        return OVERHEAD + max(Diagonalisation(problem, orientation).memory for orientation in some)

    def arithmetic(self) -> str:
        return f"{super().arithmetic()}, for dense blocks of about {self._first.block} states"

    def cures(self, memory: int) -> str:
        return 'Use name = "ac", a system with fewer states, or fewer ranks on a node.'

    @property
    def _diagonalised_fields(self) -> int:
        return 1 if self._first.rigid else len(self.method.problem.experiment.fields)

    def _seconds(self, one_block: float) -> float:
        """Within a factor of a few."""
        problem, solver = self.method.problem, self._first
        temperatures, fields, _ = problem.experiment.shape
        lines = _EACH_LINE * solver.block**2 * fields * temperatures
        each = problem.system.states / solver.block * (one_block * self._diagonalised_fields + lines) / 2
        shares = len(problem.orientations) * math.ceil(fields / solver.fields_at_once) * (1 + solver.shifts // 2)
        return _START_UP + (each + _EACH_ORIENTATION) * len(problem.orientations) / min(self.resources.ranks, shares)

    def may_exceed(self, seconds: float) -> bool:
        return self._seconds(_SLOWEST_CUBE * max(self._first.block, _TIMED_BLOCK[0]) ** 3) > seconds

    def forecast(self, threads_here: int, node_memory: int, network_rate: float | None = None) -> Forecast:
        block = self._first.block
        size = int(np.clip(block, *_TIMED_BLOCK))
        seconds = self._seconds(eigh_seconds(size) * (block / size) ** (3 if block > size else 2))
        cause = (
            f"  The cost is {counted(len(self.method.problem.orientations), 'orientation')} x "
            f"{counted(self._diagonalised_fields, 'field')} x dense blocks of about {block} states, cubed. "
            'Take fewer of these, or name = "ac".'
        )
        return Forecast(seconds, [f"Time: roughly {clock(seconds)}"], cause)
