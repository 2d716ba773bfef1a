"""Tasks, and how their solving pauses so that a run can report, save and stop."""

import time
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

from ..parallel.group import Group
from ..storage.records import Records
from ..storage.snapshots import SavedTask, Snapshot

PAUSE_AFTER = 2.0  # seconds after which a piece of work ends at the next chance


class Task(NamedTuple):
    """What one group of ranks does at a time."""

    work: Any  # the method's own description of it
    size: int = 1
    slots: tuple[int, ...] = ()  # where the checkpoint holds it, if it is under way


class Progress(NamedTuple):
    """What a task yields between two pieces of work. All ranks of its group must yield equally often."""

    fraction: float  # of the task
    # All ranks of the group call it together, if a checkpoint is due. Without one, a stopped task starts again.
    snapshot: Callable[[], Snapshot | None] = lambda: None  # noqa: E731
    has_advanced: bool = False  # whether a snapshot would now hold more than at the task's start


Solving = Generator[Progress, None, Records]
Solver = Callable[[Task, SavedTask | None], Solving]


def pauses(work: Iterator[Any], group: Group, in_step: bool) -> Iterator[None]:
    """Runs `work` to its end, and yields on all ranks of the `group` together after each piece of a few seconds.

    Ranks are `in_step` if their work yields equally often, and communicates in between. Otherwise each has its own,
    and an error in it is raised on all, which would else wait for that rank.
    """

    def work_for_a_while() -> bool:
        start = time.monotonic()
        elapsed = (time.monotonic() - start for _ in work)
        return any((group.mean(seconds) if in_step else seconds) > PAUSE_AFTER for seconds in elapsed)

    while work_for_a_while() if in_step else any(group.any(group.raising_together(work_for_a_while))):
        yield
