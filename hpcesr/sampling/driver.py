"""Takes batches of samples through a list of stages, and can stop and resume anywhere in it.

A sample under way is a row of a record array, and some state vectors. A checkpoint holds just these.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..engine.state import State
from ..protocol.tasks import Progress, Solving, Task, pauses
from ..storage.datasets import Piece
from ..storage.records import Records
from ..storage.snapshots import RowSnapshot, RowSnapshots, SavedTask


class SampleStage(NamedTuple):
    """Its functions take the rows of a batch.

    A resumed batch starts at the first stage with its label, so those that share one must bear repeating.
    """

    label: Mapping[str, int]  # what these fields of a row hold during the stage
    # One piece. If it is a generator, the run may stop where it yields, and the piece then starts again.
    work: Callable[[np.ndarray], Iterator[None] | None]
    begin: Callable[[np.ndarray], None] = lambda _: None  # noqa: E731
    left: Callable[[np.ndarray], float] = lambda _: 0.0  # noqa: E731 (the share that further pieces must do)
    cost: float = 0.0  # in any unit, for the progress bar

    def holds(self, row: np.ndarray) -> bool:
        return all(row[name] == value for name, value in self.label.items())

    def enter(self, rows: np.ndarray) -> None:
        for name, value in self.label.items():
            rows[name] = value
        self.begin(rows)


class SampleDriver:
    """Solves one batch after another, on the vectors of one group of ranks."""

    def __init__(
        self,
        state: State,
        snapshots: RowSnapshots,
        position_fields: list[str],
        stages_at: Callable[[int], list[SampleStage]],
        records_of: Callable[[np.ndarray], Records],
    ) -> None:
        self._state, self._snapshots, self._position_fields = state, snapshots, position_fields
        self._stages_at, self._records_of = lru_cache(1)(stages_at), records_of

    def _load(self, task: Task, saved: SavedTask | None) -> np.ndarray:
        """The rows, padded with copies to fill the lanes. Those of new samples are zero but for their keys."""
        batch, state = task.work, self._state
        padded = np.minimum(np.arange(state.layout.samples), task.size - 1)
        if saved:
            for (vector, start), amplitudes in self._snapshots.amplitudes(saved, list(state.pieces())):
                state.write(vector, start, start + amplitudes.shape[1], amplitudes[padded])
            return self._snapshots.rows(saved)[padded]
        rows = np.zeros(len(padded), self._snapshots.row)
        rows["point"], rows["seed"], rows["index"] = batch.point, batch.seed, np.array(batch.indices)[padded]
        return rows

    def _amplitudes(self, count: int) -> Iterator[Piece]:
        for vector in range(self._snapshots.vectors):
            for start, stop in self._state.pieces():
                for row, values in enumerate(self._state.read(vector, start, stop)[:count]):
                    yield Piece((row, vector, start), values)

    def _snapshot(self, rows: np.ndarray) -> RowSnapshot:
        self._state.go_home()
        return RowSnapshot(rows, self._amplitudes(len(rows)))

    def _position(self, rows: np.ndarray) -> tuple:
        return rows[self._position_fields][0].item()

    def solve(self, task: Task, saved: SavedTask | None) -> Solving:
        stages, rows = self._stages_at(task.work.point), self._load(task, saved)
        number = next(k for k, stage in enumerate(stages) if stage.holds(rows[0]))
        costs_up_to, start = np.cumsum([stage.cost for stage in stages]), self._position(rows)

        def progress() -> Progress:
            cost_done = costs_up_to[number] - stages[number].cost * stages[number].left(rows)
            snapshot = partial(self._snapshot, rows[: task.size])
            return Progress(float(cost_done / (costs_up_to[-1] or 1)), snapshot, self._position(rows) != start)

        while True:
            stage, before = stages[number], self._position(rows)
            for _ in pauses(stage.work(rows) or iter(()), self._state.group, in_step=True):
                yield progress()
            if not stage.left(rows):
                if number + 1 == len(stages):
                    return self._records_of(rows[: task.size])
                number += 1
                stages[number].enter(rows)
            if self._position(rows) != before:
                yield progress()
