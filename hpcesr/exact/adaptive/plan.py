"""What the refinement needs. Its time is a guess, since the last grid is not known beforehand."""

import math

import numpy as np

from ...kernels.cache import projection_kernel, spread_kernel
from ...model.powder import highest_symmetry, points_needed
from ...protocol.method import OVERHEAD, Forecast
from ...wording import clock, counted
from ..kept_lines import far_bins
from ..plan import SharingPlan, eigh_seconds
from .knots import REMEMBERED, distinct_fields, steepest_line
from .refinement import STEPS, first_knots

_WORK_ARRAYS = 1 << 27  # bytes, for one part of a grid
_BYTES_OF_BIN = 450  # its moments and lines, with and without the knots on trial, and its lines on the last grid
_START_UP = 1.0  # seconds
_STEPS_IN_ROOT = 4  # steps of the last grid over the root of those of a fixed one, as is typical
_KNOTS_IN_FIRST = 3  # likewise
_ALL_GRIDS = 4  # the time of all grids with their projection, over that of the last one's eigh
_SLOWEST_CUBE = 1e-8  # seconds


class RefinedPlan(SharingPlan):
    @property
    def memory(self) -> int:
        problem, states = self.method.problem, self.method.problem.system.states
        temperatures, fields, _ = problem.experiment.shape
        top = 1e4 * problem.resolution if problem.experiment.sweep else np.pi / problem.dt
        bins = len(far_bins(problem, top).edges)
        # At worst, every field is a knot. A patch has six nodes, each with its table, strengths and slopes.
        patch = (6 if problem.experiment.powder else 1) * 3 * fields * 4 * states**2
        return OVERHEAD + REMEMBERED + max(_WORK_ARRAYS, patch) + _BYTES_OF_BIN * temperatures * fields * bins

    def cures(self, memory: int) -> str:
        return 'Take fewer fields or temperatures in one run, or set method.grid = "fixed".'

    def prepare(self) -> None:
        projection_kernel(), spread_kernel()

    @property
    def _diagonalisations(self) -> int:
        problem = self.method.problem
        first = first_knots(problem, 0, steepest_line(problem))
        knots = min(_KNOTS_IN_FIRST * len(first), len(distinct_fields(problem)[0]))
        if not problem.experiment.powder:
            return knots * len(problem.orientations)
        fixed = points_needed(problem.system, np.abs(problem.experiment.fields).max(), problem.resolution)
        steps = int(np.clip(_STEPS_IN_ROOT * math.sqrt(fixed), STEPS[1], STEPS[-1]))
        return knots * max(4 * steps, highest_symmetry(problem.system).quadrants * (steps + 1) * (steps + 2) // 2)

    def _seconds(self, each: float) -> float:
        return _START_UP + _ALL_GRIDS * self._diagonalisations * each / self.resources.ranks

    def may_exceed(self, seconds: float) -> bool:
        states = self.method.problem.system.states
        return states > 16 and self._seconds(_SLOWEST_CUBE * states**3) > seconds

    def forecast(self, threads_here: int, node_memory: int, network_rate: float | None = None) -> Forecast:
        states = self.method.problem.system.states
        seconds = self._seconds(eigh_seconds(states))
        cause = (
            f"  The cost is some {counted(self._diagonalisations, 'diagonalisation')} of {states} states. "
            "A wider spectrum.resolution or a shorter sweep takes fewer."
        )
        return Forecast(seconds, [f"Time: roughly {clock(seconds)}, as the grids find their own size"], cause)
