"""The run's one task: find the levels with whole vectors, and then sum the lines of the projected problem."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ...errors import InputError
from ...model.powder import Symmetry, highest_symmetry
from ...parallel.group import Group
from ...protocol.tasks import PAUSE_AFTER, Progress, Solving, Task
from ...protocol.worker import Worker
from ...storage.datasets import Spread
from ...storage.low_levels import LowLevels
from ...storage.snapshots import ArraySnapshot, SavedTask
from ...storage.transitions import LINE_MOMENTS, Transitions
from ..adaptive.grid import prefixed, unprefixed
from ..adaptive.refine import refine
from ..dense import Dense
from .findings import LevelChecks
from .plan import LevelsPlan
from .points import Points
from .saving import restore, search_arrays, search_vectors
from .search import Search
from .summed import sum_lines
from .vectors import Work

_LINES = "lines_"  # starts the names of a checkpoint's sums over lines
_SEARCHING, _CHECKING = 0.85, 0.15  # shares of the work with whole vectors


class LevelsWorker(Worker):
    """If the system is too small to be split, the first rank alone holds its vectors."""

    def __init__(self, plan: LevelsPlan, group: Group) -> None:
        self._plan, self._problem, self._group = plan, plan.method.problem, group
        self._search: Search | None = None
        self._lines: Solving | None = None

    def start(self, task: Task, saved: SavedTask | None) -> None:
        plan, group, arrays = self._plan, self._group, saved.arrays() if saved else {}
        self._symmetry = group.broadcast(highest_symmetry(self._problem.system)) if plan.method.adaptive else None
        if self._symmetry and arrays:  # the subspace suits only that part of the sphere
            self._symmetry = Symmetry(arrays["powder_axes"], self._symmetry.quadrants, False)
        self._points = Points(self._problem, self._symmetry)
        self._findings = LevelChecks(self._problem, self._points)
        if arrays:
            self._findings.covered, self._findings.sum_rules = arrays["surveys"], arrays["audits"]
        if "zero_field" in arrays:
            sums = unprefixed(arrays, _LINES)
            self._begin_lines(Dense(arrays["zero_field"], arrays["moment"], int(arrays["count"])), sums)
            return
        if arrays and (len(arrays["sectors"]) > plan.room or arrays["count"] > plan.most_levels):
            raise InputError(
                f"--resume: the checkpoint holds {len(arrays['sectors'])} vectors for {arrays['count']} levels, and "
                "these ranks have no room for them. Resume with as much memory as before."
            )
        if plan.layout.ranks == group.size or group.rank == 0:
            self._search = Search(plan, self._points, group if plan.layout.ranks == group.size else Group())
            if saved:
                restore(self._search, arrays, saved)
            self._work = self._with_vectors(self._search)

    def _with_vectors(self, search: Search) -> Work[None]:
        yield from search.run()
        yield from self._findings.gather(search)

    def _begin_lines(self, dense: Dense, arrays: dict[str, np.ndarray]) -> None:
        problem, threads = self._problem, self._plan.resources.threads
        self._dense, self._search = dense, None
        if self._symmetry:
            self._lines = refine(
                problem, self._plan.method.band, self._group, threads, dense, self._symmetry, 0, arrays
            )
        else:
            self._lines = sum_lines(problem, self._group, threads, dense, arrays)
        self._of_lines = Progress(0.0, lambda: ArraySnapshot(0, arrays))

    def _stage(self, search: Search) -> tuple:
        return search.solver.filters, search.count, search.ray, len(search.visits), self._findings.done

    def _search_a_while(self) -> Dense | None:
        """Returns the projected problem at the end."""
        if not (search := self._search):
            return None
        start, before = time.monotonic(), self._stage(search)
        with threadpool_limits(search.space.state.threads):
            is_busy = any(search.space.group.mean(time.monotonic() - start) > PAUSE_AFTER for _ in self._work)
        self.has_advanced |= self._stage(search) != before
        visits = len(search.visits) + search.is_visiting * search.solver.progress
        searched = max(visits / max(self._plan.visits, len(search.visits) + 1), search.ray / len(self._points.rays))
        done = _SEARCHING * searched + _CHECKING * self._findings.done
        self.fraction = max(self.fraction, (1 - self._plan.share_of_lines) * done)
        return None if is_busy else search.subspace.dense(search.count)

    def advance(self, progress: Callable[[float], None]) -> LowLevels | None:
        group = self._group
        if not self._lines:
            dense = group.agree(self._search_a_while)
            self.fraction = group.broadcast(self.fraction)
            if dense := group.broadcast(dense):
                findings, self._work = self._findings, (_ for _ in ())
                findings.covered, findings.sum_rules = group.broadcast((findings.covered, findings.sum_rules))
                self._begin_lines(dense, {})
                self.has_advanced = True
            return None
        try:
            self._of_lines = next(self._lines)
        except StopIteration as end:
            return self._records(end.value)
        self.has_advanced |= self._of_lines.has_advanced
        self.fraction = max(self.fraction, 1 - self._plan.share_of_lines * (1 - self._of_lines.fraction))
        return None

    def _records(self, transitions: Transitions) -> LowLevels:
        thermal, moments = transitions.thermal.copy(), len(LINE_MOMENTS)
        thermal[:, -moments:] = self._findings.means()[..., -moments:].reshape(-1, moments)
        levels = np.zeros((0, 0)) if self._problem.experiment.powder else transitions.levels
        transitions = replace(transitions, lines=transitions.lines.sorted(), thermal=thermal, levels=levels)
        return LowLevels.beside(transitions, self._findings.coverage(), self._dense.levels, len(self._dense.zero_field))

    def partial(self) -> ArraySnapshot | None:
        arrays = {"surveys": self._findings.covered, "audits": self._findings.sum_rules}
        if self._symmetry:
            arrays["powder_axes"] = self._symmetry.axes
        if self._lines:
            sums, dense = self._of_lines.snapshot(), self._dense
            arrays |= {"zero_field": dense.zero_field, "moment": dense.moment, "count": np.array(dense.levels)}
            arrays |= prefixed(sums.arrays, _LINES) if isinstance(sums, ArraySnapshot) else {}
        elif self._search:
            arrays |= search_arrays(self._search)
        return ArraySnapshot(0, arrays)

    def vectors(self) -> dict[str, Spread]:
        mine = search_vectors(self._search) if self._search else {}
        kinds = self._group.broadcast({name: (each.shape, each.dtype) for name, each in mine.items()})
        return {name: mine.get(name) or Spread(shape, dtype, iter(())) for name, (shape, dtype) in kinds.items()}
