"""The tasks that the last checkpoint holds under way, until a group takes them up."""

from ..protocol.farm import Farm
from ..protocol.tasks import Task
from ..storage.datasets import Dataset
from ..storage.identity import Identity
from ..storage.snapshots import SavedTask, SnapshotFormat


class Waiting:
    """There may be more of them than groups. Those that none has taken up are copied into each new checkpoint."""

    def __init__(self, tasks: list[Task], format: SnapshotFormat, checkpoint: Identity | None) -> None:
        self._format, self.checkpoint = format, checkpoint
        self._slots = {number: task.slots for number, task in enumerate(tasks) if task.slots}
        self._taken_up: list[int] = []  # by this group, since the last checkpoint

    def _saved(self, number: int) -> SavedTask:
        assert self.checkpoint
        return SavedTask(self.checkpoint, self._slots[number])

    def take_up(self, number: int) -> SavedTask | None:
        if number not in self._slots:
            return None
        self._taken_up.append(number)
        return self._saved(number)

    def _share(self, farm: Farm) -> list[int]:
        """This group's, of those that still wait."""
        if not self._slots:
            return []
        for number in {number for numbers in farm.world.allgather(self._taken_up) for number in numbers}:
            del self._slots[number]
        self._taken_up = []
        leaders = sorted(set(farm.world.allgather(leader := farm.group.broadcast(farm.world.rank))))
        return list(self._slots)[leaders.index(leader) :: len(leaders)]

    def snapshot_datasets(self, farm: Farm) -> dict[str, Dataset]:
        """Of every task under way, for the next checkpoint. All ranks must call this."""
        numbers = self._share(farm)
        snapshots = [self._format.reopened(self._saved(number), farm.group) for number in numbers]
        datasets, slots = self._format.datasets([*snapshots, *filter(None, [farm.snapshot()])], farm.world, farm.group)
        for moved in farm.world.allgather(dict(zip(numbers, slots))) if self._slots else ():
            self._slots |= moved
        return datasets
