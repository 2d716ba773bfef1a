"""TEMPORARY: the old workers as solvers. It goes once every method has a `solver` of its own."""

from collections.abc import Callable
from typing import Any

from ..storage.snapshots import ArraySnapshot, SavedTask
from .tasks import Progress, Solving, Task


class Worker:
    fraction = 0.0
    has_advanced = False

    def start(self, task: Task, saved: SavedTask | None) -> None: ...

    def advance(self, progress: Callable[[float], None]) -> Any: ...

    def begun(self) -> Any:
        return None

    def partial(self) -> Any:
        return None

    def vectors(self) -> dict:
        return {}

    def _snapshot(self) -> Any:
        if rows := self.begun():
            return rows
        partial, vectors = self.partial(), self.vectors()
        return ArraySnapshot(partial.slot, partial.arrays, vectors) if partial else None

    def solve(self, task: Task, saved: SavedTask | None) -> Solving:
        self.start(task, saved)
        while (records := self.advance(lambda _: None)) is None:
            yield Progress(self.fraction, self._snapshot, self.has_advanced)
        return records
