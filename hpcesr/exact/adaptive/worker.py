"""A task is one direction of a crystal, or a whole powder. The ranks of a group share the parts of each grid."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ...model.powder import Symmetry
from ...model.problem import Problem
from ...parallel.group import Group
from ...protocol.tasks import PAUSE_AFTER, Task
from ...protocol.worker import Worker
from ...spectra.mesh import Mesh
from ...storage.snapshots import ArraySnapshot, SavedTask
from ...storage.transitions import Coarser, Transitions
from ..dense import Dense
from ..diagonalisation import Found
from ..kept_lines import limits
from .grid import Integrator, as_arrays, from_arrays, prefixed, total, unprefixed
from .knots import Solver
from .refinement import STEPS, Ladder, Rung
from .summed import Summed

_RUNNING = "running_"  # starts the names of a checkpoint's running sums
_LINES = "sum_", "proven_sum_"  # older checkpoints hold lines in their place


class Refiner(Worker):
    """It interpolates the levels of `dense`, or else diagonalises the whole system at every field."""

    def __init__(
        self, problem: Problem, band: Mesh, group: Group, threads: int, dense: Dense | None, symmetry: Symmetry | None
    ) -> None:
        self._problem, self._band, self._group, self._threads = problem, band, group, threads
        self._dense, self._symmetry, self._interpolates = dense, symmetry, dense is not None
        self._done = np.zeros(0, bool)  # the parts of the grid at hand
        self._older_lines: list[Found] = []  # of some of those parts

    def _prepare(self, direction: int) -> tuple[Integrator, Ladder]:
        problem, band = self._problem, self._band
        if self._dense is None:
            return Summed(problem), Ladder(problem, band, direction, None)
        from .projected import Projected

        solver = Solver(problem, direction, self._threads, self._dense)
        ladder = Ladder(problem, band, direction, solver.steepest_line)
        return Projected(problem, direction, solver, self._symmetry), ladder

    def start(self, task: Task, saved: SavedTask | None) -> None:
        self.resume(task.work, saved.arrays() if saved else {})

    def resume(self, direction: int, arrays: dict[str, np.ndarray]) -> None:
        """From the `arrays` of `partial`, or without any from the start."""
        self._direction = direction
        self._integrator, self._ladder = self._prepare(direction)
        self._begin(Rung.from_arrays(arrays) if arrays else self._ladder.first())
        # Another version may have cut the grid into other parts or sums. The grid then starts again.
        if not arrays or len(arrays["parts_done"]) != len(self._done):
            return
        running = unprefixed(arrays, _RUNNING)
        lines = [from_arrays(arrays, prefix) for prefix in _LINES if prefix + "omega" in arrays]
        if running or len(lines) == 1 + bool(len(self._rung.grid.on_trial)):
            self._done, self._older_lines = arrays["parts_done"] > 0, lines
        if running and self._group.rank == 0:
            self._integrator.include(running)

    def _begin(self, rung: Rung) -> None:
        self._rung, self._done = rung, np.zeros(self._integrator.begin(rung.grid), bool)
        self._older_lines = []
        self._work = self._my_parts()

    def _my_parts(self) -> Iterator[None]:
        for part in np.array_split(np.flatnonzero(~self._done), self._group.size)[self._group.rank]:
            yield from self._integrator.add(int(part))
            self._done[part] = True
            yield

    def _is_busy(self, until: float) -> bool:
        """Works on the grid at hand. Returns whether some rank has more to do."""
        before = self._done.sum()
        # Small matrices go to the threads one by one.
        with threadpool_limits(1 if self._interpolates else self._threads):
            any(time.monotonic() > until for _ in self._work)
        self._done = self._group.sum(self._done.astype(int)) > 0
        self.has_advanced |= bool(self._done.sum() > before)
        # No one knows the last grid. Each is taken to be half of what remains.
        self.fraction = max(self.fraction, 1 - 0.5 ** (STEPS.index(self._rung.grid.steps) / 2 + self._done.mean() / 2))
        return not self._done.all()

    def _collect(self) -> None:
        """Moves all running sums to the first rank."""
        group, integrator = self._group, self._integrator
        for arrays in group.funnel(iter([integrator.arrays()] if group.rank else [])):
            integrator.include(arrays)
        if group.rank:
            integrator.clear()

    def _sums(self) -> list[Found]:
        """Only those of the first rank count."""
        self._collect()
        parts = filter(None, [self._older_lines, self._integrator.take()])
        return [total(list(each), self._integrator.bins) for each in zip(*parts, strict=True)]

    def advance(self, progress: Callable[[float], None]) -> Transitions | None:
        group, until = self._group, time.monotonic() + PAUSE_AFTER
        while not self._is_busy(until):
            sums = self._sums()
            rung = self._ladder.after(self._rung, sums) if group.rank == 0 else None
            if (shared := group.broadcast(rung and replace(rung, last=None))) is None:
                return self._transitions(sums[0])
            self._begin(rung or shared)
            if group.any(time.monotonic() > until)[0]:
                break
        return None

    def _transitions(self, found: Found) -> Transitions:
        """Only those of the first rank count."""
        problem, last, self.fraction = self._problem, self._rung.last, 0.0
        coarser = Coarser(last.lines, self._rung.share_of_change) if last and problem.experiment.powder else None
        kept = limits(problem, self._interpolates)
        return Transitions(*found, np.array([self._direction]), kept, coarser)

    def partial(self) -> ArraySnapshot | None:
        self._collect()
        if self._group.rank:
            return None
        arrays = self._rung.arrays() | {"parts_done": self._done.astype(np.int8)}
        arrays |= prefixed(self._integrator.arrays(), _RUNNING)
        for prefix, found in zip(_LINES, self._older_lines):
            arrays |= as_arrays(found, prefix)
        return ArraySnapshot(self._direction, arrays)
