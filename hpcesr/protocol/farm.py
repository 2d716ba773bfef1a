"""Tasks farmed over groups of ranks, which report progress and save checkpoints together."""

from typing import NamedTuple

from ..job.supervisor import Supervisor
from ..job.watch import Requests
from ..parallel.group import Group
from ..parallel.poll import Poll
from ..parallel.task_queue import TaskQueue
from ..storage.datasets import Dataset
from ..storage.identity import Identity
from ..storage.snapshots import SavedTask, arranged, partial_datasets
from .method import Ledger, Task

_NO_REQUESTS = Requests(stop=False, checkpoint=False)


class Status(NamedTuple):
    """What each rank offers to the poll, and then the sum over all."""

    done: float  # in sizes of tasks
    busy: float
    stop: float
    checkpoint: float


class Workload(NamedTuple):
    """Of a whole run, in sizes of tasks."""

    done_before: int
    total: int


class Farm:
    """One group's work on the `tasks` that it takes from the `queue`. `checkpoint` holds those that are under way."""

    def __init__(
        self,
        supervisor: Supervisor,
        group: Group,
        tasks: list[Task],
        queue: TaskQueue,
        ledger: Ledger,
        checkpoint: Identity | None,
    ) -> None:
        self._supervisor, self._group, self._ledger, self._checkpoint = supervisor, group, ledger, checkpoint
        self._method, self._tasks, self._queue = supervisor.plan.method, tasks, queue
        self.worker = self._method.worker(supervisor.plan, group)
        self._task: Task | None = None
        self._finished = 0
        # By number: the slots of the checkpoint's tasks that, as far as this group knows, none has taken up.
        self._waiting = {number: task.slots for number, task in enumerate(tasks) if task.slots}
        self._taken_up: list[int] = []

    def _saved(self, slots: tuple[int, ...]) -> SavedTask:
        assert self._checkpoint
        return SavedTask(self._checkpoint, self._method.underway_format, slots)

    def _start(self, number: int) -> None:
        self._task, slots = self._tasks[number], self._waiting.get(number)
        self.worker.start(self._task, self._saved(slots) if slots else None)
        if slots:
            self._taken_up.append(number)

    def _advance(self, workload: Workload) -> float:
        """Do one piece of work, if any is left, and return how much this group has done."""
        if not self._task and self._queue.has_more():
            self._start(self._queue.take())
        if not self._task:
            return self._finished
        size, groups = self._task.size, self._supervisor.world.size / self._group.size

        def progress(fraction: float) -> None:
            """Within a long piece the other groups cannot be asked. They are taken to be as far."""
            done = workload.done_before + groups * (self._finished + size * fraction)
            self._supervisor.report.progress(min(1, done / workload.total))

        records = self.worker.advance(progress)
        if records is None:
            return self._finished + size * self.worker.fraction
        if self._group.rank == 0:
            self._ledger.add(records)
        self._finished, self._task = self._finished + size, None
        return self._finished

    def run(self, workload: Workload) -> None:
        supervisor, group = self._supervisor, self._group
        poll, alone = Poll(supervisor.world, group), group.size == supervisor.world.size
        requests = _NO_REQUESTS
        while True:
            if not any(requests):  # or else it only waits for the other groups to hear of them
                done = self._advance(workload) / group.size
            requests = Requests(*group.any(*supervisor.requests()))
            busy = bool(self._task) or self._queue.has_more()
            sums = poll.ask(list(Status(done, busy, *requests)), wait=alone or not busy or any(requests))
            if sums is None:
                continue
            status = Status(*sums)
            if not status.busy:
                return
            supervisor.note_progress((workload.done_before + status.done) / workload.total)
            if status.stop or status.checkpoint:
                self._save(bool(status.stop))
                requests = _NO_REQUESTS

    def _carried_over(self) -> dict[int, SavedTask]:
        """This group's share of the tasks that still wait in the last checkpoint."""
        world = self._supervisor.world
        if not self._waiting:
            return {}
        for number in {number for numbers in world.allgather(self._taken_up) for number in numbers}:
            del self._waiting[number]
        self._taken_up = []
        leaders = sorted(set(world.allgather(leader := self._group.broadcast(world.rank))))
        mine = list(self._waiting)[leaders.index(leader) :: len(leaders)]
        return {number: self._saved(self._waiting[number]) for number in mine}

    def _save(self, stop: bool) -> None:
        supervisor, format, worker = self._supervisor, self._method.underway_format, self.worker
        world, carried = supervisor.world, self._carried_over()
        datasets = self._ledger.datasets(world)
        if format:
            underway = [saved.carried_over(worker.ranges()) for saved in carried.values()]
            if self._task and (current := worker.underway()):
                underway.append(current)
            arrangement = arranged(underway, format, world, self._group)
            datasets |= arrangement.datasets
            for moved in world.allgather(dict(zip(carried, arrangement.slots))) if self._waiting else ():
                self._waiting |= moved
        else:
            partials = [worker.partial() if self._task else None]
            partials += [saved.partial() for saved in carried.values() if self._group.rank == 0]
            datasets |= partial_datasets(partials if self._group.rank == 0 else [], world)
            if self._task:
                datasets |= {f"vectors/{name}": Dataset(spread) for name, spread in worker.vectors().items()}
        self._checkpoint = supervisor.save(datasets, stop, has_advanced=bool(self._finished or worker.has_advanced))
