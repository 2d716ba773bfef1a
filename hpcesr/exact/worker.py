"""ED's tasks: some fields of one orientation each."""

import time
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..model.problem import Problem
from ..parallel.group import Group
from ..protocol.tasks import PAUSE_AFTER, Task
from ..protocol.worker import Worker
from ..storage.snapshots import ArraySnapshot, SavedTask
from ..storage.transitions import Transitions
from .blocks import block_sizes
from .diagonalisation import Diagonalisation
from .kept_lines import limits, storage_bins
from .sums import Sums, Total, joined


class FieldBatch(NamedTuple):
    number: int  # checkpoints name the finished tasks by it
    orientation: int
    fields: range


def all_batches(problem: Problem) -> Iterator[FieldBatch]:
    fields, numbers = range(len(problem.experiment.fields)), count()
    for orientation in range(len(problem.orientations)):
        size = Diagonalisation(problem, orientation).fields_at_once if len(fields) > 1 else 1
        for start in fields[::size]:
            yield FieldBatch(next(numbers), orientation, fields[start : start + size])


class Diagonaliser(Worker):
    """The ranks of a group share the momenta. A piece of work is one block or more."""

    def __init__(self, problem: Problem, group: Group, threads: int) -> None:
        self._problem, self._group, self._threads = problem, group, threads
        self._bins = storage_bins(problem)

    def start(self, task: Task, saved: SavedTask | None) -> None:
        self._batch: FieldBatch = task.work
        self._solver, self._total = Diagonalisation(self._problem, self._batch.orientation), Total(self._bins)
        self._solver.begin(self._batch.fields)
        self._done = np.zeros(len(self._solver.copies), np.int64)  # blocks of each momentum
        if saved:
            arrays = saved.arrays()
            self._done = arrays["blocks_done"]
            if self._group.rank == 0:
                self._total.add(Sums.from_arrays(arrays))
        self._blocks = self._my_blocks()

    def _my_blocks(self) -> Iterator[None]:
        for momentum in range(self._group.rank, len(self._done), self._group.size):
            for done in self._solver.add_blocks(momentum, int(self._done[momentum]), self._total):
                self.has_advanced |= bool(done > self._done[momentum])
                self._done[momentum] = done
                yield

    def _work_a_while(self) -> bool:
        """Returns whether more may be left."""
        start = time.monotonic()
        with threadpool_limits(self._threads):
            return any(time.monotonic() - start > PAUSE_AFTER for _ in self._blocks)

    def advance(self, progress: Callable[[float], None]) -> Transitions | None:
        group = self._group
        if any(group.any(self._work_a_while())):
            self._done = np.max(group.allgather(self._done), axis=0, out=self._done)
            cubes = np.cumsum(np.array([0, *block_sizes(self._solver.hamiltonian)], float) ** 3)
            self.fraction = float(cubes[self._done].mean() / cubes[-1])
            return None
        sums = joined(group.allgather(self._total.sums()), self._bins)
        assert sums
        found, tasks = self._solver.found(sums), np.array([self._batch.number])
        return Transitions(found.lines, found.conditions, found.thermal, found.levels, tasks, limits(self._problem))

    def partial(self) -> ArraySnapshot | None:
        sums = joined(self._group.gather(self._total.sums()), self._bins)
        return sums and ArraySnapshot(self._batch.number, sums.arrays() | {"blocks_done": self._done})
