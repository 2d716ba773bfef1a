"""One direction of a crystal, or a whole powder, on ever finer grids. The ranks of a group share each grid's parts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ...model.powder import Symmetry
from ...model.problem import Problem
from ...parallel.group import Group
from ...protocol.tasks import Progress, Solving, pauses
from ...spectra.mesh import Mesh
from ...storage.snapshots import ArraySnapshot
from ...storage.transitions import Transitions
from ..dense import Dense
from ..kept_lines import limits
from ..kubo import Found
from .grid import Integrator, as_arrays, from_arrays, prefixed, total, unprefixed
from .knots import KnotSolver
from .refinement import STEPS, Level, Refinement
from .summed import EveryField

_RUNNING = "running_"  # starts the names of a checkpoint's running sums
_LINES = "sum_", "proven_sum_"  # older checkpoints hold lines in their place


class _GridSum:
    """The sum over the grid of one level, from where a snapshot's `arrays` left it."""

    def __init__(self, integrator: Integrator, group: Group, level: Level, arrays: dict[str, np.ndarray]) -> None:
        self._integrator, self._group, self._level = integrator, group, level
        self._done = np.zeros(integrator.begin(level.grid), bool)
        self._has_advanced = False
        self._older_lines: list[Found] = []  # of some of the parts that are done
        # Another version may have cut the grid into other parts or sums. The grid then starts again.
        if not arrays or len(arrays["parts_done"]) != len(self._done):
            return
        running = unprefixed(arrays, _RUNNING)
        lines = [from_arrays(arrays, prefix) for prefix in _LINES if prefix + "omega" in arrays]
        if running or len(lines) == 1 + bool(len(level.grid.on_trial)):
            self._done, self._older_lines = arrays["parts_done"] > 0, lines
        if running and group.rank == 0:
            integrator.include(running)

    def _my_parts(self) -> Iterator[None]:
        for part in np.array_split(np.flatnonzero(~self._done), self._group.size)[self._group.rank]:
            yield from self._integrator.add(int(part))
            self._done[part] = self._has_advanced = True
            yield

    def pieces(self) -> Iterator[None]:
        for _ in pauses(self._my_parts(), self._group, in_step=False):
            self._done = self._group.sum(self._done.astype(int)) > 0
            yield

    def progress(self, slot: int, before: Progress) -> Progress:
        """No one knows the last grid. Each is taken to be half of what remains."""
        fraction = 1 - 0.5 ** ((STEPS.index(self._level.grid.steps) + float(self._done.mean())) / 2)
        has_advanced = before.has_advanced or self._has_advanced
        return Progress(max(before.fraction, fraction), lambda: ArraySnapshot(slot, self._arrays()), has_advanced)

    def _collect(self) -> None:
        """Moves all running sums to the first rank."""
        group, integrator = self._group, self._integrator
        for arrays in group.funnel(iter([integrator.arrays()] if group.rank else [])):
            integrator.include(arrays)
        if group.rank:
            integrator.clear()

    def take(self) -> list[Found]:
        """With and without the knots on trial. Only those of the first rank count."""
        self._collect()
        parts = filter(None, [self._older_lines, self._integrator.take()])
        return [total(list(each), self._integrator.bins) for each in zip(*parts, strict=True)]

    def _arrays(self) -> dict[str, np.ndarray]:
        """Only those of the first rank count."""
        self._collect()
        arrays = self._level.arrays() | {"parts_done": self._done.astype(np.int8)}
        for prefix, found in zip(_LINES, self._older_lines):
            arrays |= as_arrays(found, prefix)
        return arrays | prefixed(self._integrator.arrays(), _RUNNING)


def refine(
    problem: Problem,
    band: Mesh,
    group: Group,
    threads: int,
    dense: Dense | None,
    symmetry: Symmetry | None,
    direction: int,
    arrays: dict[str, np.ndarray],
) -> Solving:
    """It interpolates the levels of `dense`, or else diagonalises the whole system at every field.

    A powder has a `symmetry`. `arrays` are a snapshot's, or empty. Only the first rank's `Transitions` count.
    """
    if dense:
        from .projected import Projected  # it loads numba, which takes longer than most other runs

        solver = KnotSolver(problem, direction, threads, dense)
        integrator: Integrator = Projected(problem, direction, solver, symmetry)
        refinement = Refinement(problem, band, direction, solver.steepest_line)
    else:
        integrator, refinement = EveryField(problem), Refinement(problem, band, direction, None)
    level = Level.from_arrays(arrays) if arrays else refinement.first()
    grid_sum, progress = _GridSum(integrator, group, level, arrays), Progress(0.0)

    while True:
        with threadpool_limits(1 if dense else threads):  # small matrices go to the threads one by one
            for _ in grid_sum.pieces():
                progress = grid_sum.progress(direction, progress)
                yield progress
        sums = grid_sum.take()
        finer = refinement.after(level, sums) if group.rank == 0 else None
        shared = group.broadcast(finer and replace(finer, last=None))  # only the first rank compares lines
        if not shared:  # the spectrum has converged
            coarser = level.coarser if problem.experiment.powder else None
            return Transitions(*sums[0], np.array([direction]), limits(problem, interpolated=bool(dense)), coarser)
        level = finer or shared
        grid_sum = _GridSum(integrator, group, level, {})
        progress = grid_sum.progress(direction, progress._replace(has_advanced=True))
        yield progress
