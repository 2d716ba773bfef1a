"""Tasks farmed over groups of ranks, which hear of each other's progress without waiting for it."""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..parallel.group import Group
from ..parallel.machine import place_by_node
from ..parallel.poll import Poll
from ..parallel.task_queue import TaskQueue, task_queue
from ..storage.records import RecordBuffer
from ..storage.snapshots import SavedTask, Snapshot
from .method import Plan
from .tasks import Progress, Solver, Solving, Task


class Requests(NamedTuple):
    stop: bool
    checkpoint: bool


class Status(NamedTuple):
    """What each rank offers to the poll, and then the sum over all."""

    done: float  # in sizes of tasks
    busy: float
    stop: float
    checkpoint: float


class Farm:
    """One group's work on the `tasks` that it takes from the `queue`. Their records go to the `buffer`."""

    def __init__(
        self, world: Group, group: Group, tasks: list[Task], queue: TaskQueue, buffer: RecordBuffer, solve: Solver
    ) -> None:
        self.world, self.group = world, group
        self._tasks, self._queue, self._buffer, self._solve = tasks, queue, buffer, solve
        self._solving: Solving | None = None
        self._size, self._progress, self._finished = 0, Progress(0.0), 0

    @property
    def has_advanced(self) -> bool:
        """Whether a checkpoint would keep any of this group's work."""
        return bool(self._finished or self._progress.has_advanced)

    def snapshot(self) -> Snapshot | None:
        return self._progress.snapshot()

    def _advance(self, saved: Callable[[int], SavedTask | None]) -> None:
        """Do one piece of work, if any is left."""
        if not self._solving and self._queue.has_more():
            number = self._queue.take()
            self._solving, self._size = self._solve(self._tasks[number], saved(number)), self._tasks[number].size
        if not self._solving:
            return
        try:
            self._progress = next(self._solving)
        except StopIteration as end:
            if self.group.rank == 0:
                self._buffer.add(end.value)
            self._solving, self._progress, self._finished = None, Progress(0.0), self._finished + self._size

    def rounds(
        self, asked: Callable[[], Requests], saved: Callable[[int], SavedTask | None] = lambda _: None
    ) -> Iterator[Status]:
        """Works until all groups are done. Every rank yields the same statuses, and all wait at a request.

        `asked` gives this rank's requests after each piece of work, and `saved` what a checkpoint holds of a task.
        """
        group, poll, waits = self.group, Poll(self.world, self.group), False
        while True:
            if not waits:  # for the other groups to hear of its request
                self._advance(saved)
            requests = group.any(*asked())
            waits, busy = any(requests), bool(self._solving) or self._queue.has_more()
            done = (self._finished + self._size * self._progress.fraction) / group.size
            sums = poll.ask([done, busy, *requests], wait=group.size == self.world.size or not busy or waits)
            if sums is None:
                continue
            status = Status(*sums)
            if not status.busy:
                return
            yield status
            waits &= not (status.stop or status.checkpoint)


@contextlib.contextmanager
def farm(
    plan: Plan,
    tasks: list[Task],
    world: Group,
    buffer: RecordBuffer,
    solver: Callable[[Group], Solver],
    warn: Callable[[str], None] = lambda _: None,
) -> Iterator[Farm]:
    """Splits the `world` into the plan's groups, with the ranks of a node together."""
    groups = plan.groups_for(len(tasks))
    number = place_by_node(world) * groups // world.size
    with world.split(number) as group, task_queue(len(tasks), world, group, number, groups, warn) as queue:
        yield Farm(world, group, tasks, queue, buffer, solver(group))
