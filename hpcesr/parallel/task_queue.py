"""Tasks by their numbers, which groups of ranks take in batches as they come free.

The queue is one counter on rank 0, which the first rank of each group raises by one-sided MPI. No thread serves it.
"""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .group import Group, ending_together

_SLOWEST_GROUP = 4  # times slower than the mean: its batch then still ends with the others' last
_FIXED_SHARES = (
    "Warning: this MPI library offers no one-sided communication between these ranks, so each group takes a fixed "
    "share of the tasks. A slow host will hold up the run."
)


def batch(tasks: range, groups: int, number: int) -> range:
    """The batch of this `number`; empty past the last. Batches shrink, so that all groups end together."""
    rounds, place = divmod(number, groups)
    while True:
        size = max(1, len(tasks) // (_SLOWEST_GROUP * groups))
        if not rounds or not tasks:
            return tasks[place * size : (place + 1) * size]
        tasks, rounds = tasks[groups * size :], rounds - 1


class TaskQueue:
    """As one group sees it. All its ranks must make the same calls."""

    def __init__(self, first: range, next_batch: Callable[[], range] | None = None) -> None:
        self._tasks, self._next_batch = deque(first), next_batch

    def has_more(self) -> bool:
        if not self._tasks and self._next_batch:
            self._tasks += self._next_batch()
            if not self._tasks:
                self._next_batch = None
        return bool(self._tasks)

    def take(self) -> int:
        return self._tasks.popleft()


def _allocate(leaders: Group) -> Any:
    """A window of one integer on each rank, or None if the library has none for this network."""
    from mpi4py import MPI

    try:
        return MPI.Win.Allocate(8, 8, comm=leaders.comm)
    except MPI.Exception:
        return None


@contextlib.contextmanager
def _counter(leaders: Group) -> Iterator[Any]:
    """A window whose integer on rank 0 starts at zero, or None on all ranks."""
    from mpi4py import MPI

    window = _allocate(leaders)
    if any(leaders.any(window is None)):
        yield None
        return
    window.Lock_all(MPI.MODE_NOCHECK)
    np.frombuffer(window.tomemory(), np.int64)[0] = 0
    window.Sync()
    leaders.barrier()

    def free() -> None:
        window.Unlock_all()
        window.Free()

    with ending_together(free):
        yield window


def _fetch_and_add(window: Any) -> int:
    one, before = np.ones(1, np.int64), np.empty(1, np.int64)
    window.Fetch_and_op(one, before, 0)
    window.Flush_local(0)
    return int(before[0])


@contextlib.contextmanager
def task_queue(
    tasks: int, world: Group, group: Group, number: int, groups: int, warn: Callable[[str], None]
) -> Iterator[TaskQueue]:
    """For `group`, which has this `number` among so many `groups`."""
    fixed_share = range(number, tasks, groups)
    if groups == 1 or tasks <= groups:
        yield TaskQueue(fixed_share)
        return
    leads = group.rank == 0
    with world.split(int(leads)) as leaders, _counter(leaders) if leads else contextlib.nullcontext() as window:

        def next_batch() -> range:
            return batch(range(groups, tasks), groups, group.broadcast(_fetch_and_add(window) if leads else None))

        if group.broadcast(window is not None):
            yield TaskQueue(fixed_share[:1], next_batch)
        else:
            warn(_FIXED_SHARES)
            yield TaskQueue(fixed_share)
