"""Batches of samples, on the state vectors of one group of ranks."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from ..engine.state import State
from ..model.problem import Problem
from ..parallel.group import Group
from ..protocol.tasks import PAUSE_AFTER, Task
from ..protocol.worker import Worker
from ..storage.datasets import Piece
from ..storage.samples import Samples
from ..storage.snapshots import RowSnapshot, SavedTask
from .method import SampledMethod
from .plan import SamplePlan


class Sampler(Protocol):
    """Runs batches of one point. Their `rows` and the state's vectors are all that changes."""

    def advance(self, rows: np.ndarray) -> Iterator[None]:
        """Work whose outcome a checkpoint keeps. It yields where it can pause, and starts again if it is stopped there.

        Rows of zeros, but for their keys, are new samples.
        """

    def finished(self, rows: np.ndarray) -> bool: ...

    def fraction(self, rows: np.ndarray) -> float: ...

    def series(self, rows: np.ndarray) -> np.ndarray:
        """Of finished rows, as [row, part, time]."""


def random_streams(problem: Problem, rows: np.ndarray, orientation: int, drive: int = 0) -> list[int]:
    """Which random state of the seed each row takes.

    A scan reuses its random states, so that its curves are smooth. A powder's noise should average out.
    """
    if not problem.experiment.powder:
        return rows["index"].tolist()
    first = (2 * orientation + drive) * 2**32  # there are two drives, and fewer than 2^32 samples
    return [first + index for index in rows["index"].tolist()]


class SampleWorker(Worker):
    def __init__(self, method: SampledMethod, plan: SamplePlan, group: Group) -> None:
        self._method, self._plan, self._stage_names = method, plan, method.stage_names
        self._state = State(plan.layout, group, method.held_vectors, plan.resources.threads)
        self._point: int | None = None
        self._count = 0  # of the rows, which are padded with copies to fill the batch
        self._paused: Iterator[None] | None = None

    def start(self, task: Task, saved: SavedTask | None) -> None:
        batch, size = task.work, self._plan.batch
        if batch.point != self._point:
            batches = math.ceil(self._plan.rounds / self._method.points)
            self._point, self._sampler = batch.point, self._method.sampler(batch.point, self._state, batches)
        self._count = task.size
        padded = np.minimum(np.arange(size), task.size - 1)
        if saved:
            self._rows = self._method.snapshots.rows(saved)[padded]
            for (vector, start), amplitudes in self._method.snapshots.amplitudes(saved, self.ranges()):
                self._state.write(vector, start, start + amplitudes.shape[1], amplitudes[padded])
        else:
            self._rows = np.zeros(size, self._method.snapshots.row)
            self._rows["point"], self._rows["seed"] = batch.point, batch.seed
            self._rows["index"] = np.array(batch.indices)[padded]

    def _stage(self) -> list[float]:
        return [self._rows[name][0] for name in self._stage_names]

    def advance(self, progress: Callable[[float], None]) -> Samples | None:
        start, stage = time.monotonic(), self._stage()
        work, self._paused = self._paused or self._sampler.advance(self._rows), None
        for _ in work:
            if self._state.group.mean(time.monotonic() - start) > PAUSE_AFTER:
                self._paused = work
                return None
        self.fraction = self._sampler.fraction(self._rows)
        self.has_advanced |= self._stage() != stage
        if not self._sampler.finished(self._rows):
            return None
        rows = self._rows[: self._count]
        return Samples.held(self._method.format, rows, self._sampler.series(rows))

    def ranges(self) -> list[tuple[int, int]]:
        return list(self._state.pieces())

    def _amplitudes(self) -> Iterator[Piece]:
        for vector in range(self._method.evolved_vectors):
            for start, stop in self.ranges():
                for row, values in enumerate(self._state.read(vector, start, stop)[: self._count]):
                    yield Piece((row, vector, start), values)

    def begun(self) -> RowSnapshot:
        self._state.go_home()
        return RowSnapshot(self._rows[: self._count], self._amplitudes())
