"""Groups take tasks as they come free."""

import itertools
import time

import pytest
from launch import command, finish

from hpcesr.parallel.task_queue import batch, task_queue


def taken_by_groups(world, size, work, warn=pytest.fail):
    """The tasks, of 50, that each group of this `size` took."""
    groups, number, mine = -(-world.size // size), world.rank // size, []
    with world.split(number) as group, task_queue(50, world, group, number, groups, warn) as queue:
        while queue.has_more():
            mine.append(queue.take())
            work(number, groups, mine)
        work(number, groups, None)
        assert group.allgather(mine) == [mine] * group.size
        taken = world.allgather(mine)[::size]
    assert sorted(itertools.chain(*taken)) == list(range(50))
    return taken


@pytest.mark.mpi
@pytest.mark.parametrize("size", [1, 2])
def test_the_others_take_the_tasks_of_a_group_that_is_held_up(world, folder, size):
    """It sits on its first task until some other group has found none left."""

    def work(number, groups, mine):
        if mine is None:
            (folder / "idle").touch()
        while number == 0 and groups > 1 and not (folder / "idle").exists():
            world.comm.Iprobe()  # as the watchdog does, for a library that has no remote atomics
            time.sleep(0.01)

    taken = taken_by_groups(world, size, work)
    assert len(taken[0]) == (1 if len(taken) > 1 else 50)


@pytest.mark.mpi
def test_without_one_sided_mpi_the_shares_are_fixed_and_that_is_said(world, monkeypatch):
    monkeypatch.setattr("hpcesr.parallel.task_queue._allocate", lambda _: None)
    said = []
    taken = taken_by_groups(world, 1, lambda *_: None, said.append)
    assert taken[0] == list(range(0, 50, world.size))
    assert ["fixed share" in line for line in said] == [True] * (world.size > 1)


@pytest.mark.parametrize(("tasks", "groups"), [(1, 2), (7, 3), (20_000, 2), (99_991, 100), (50_000, 16_384)])
def test_few_batches_hold_each_task_once(tasks, groups):
    batches = list(itertools.takewhile(len, (batch(range(tasks), groups, number) for number in itertools.count())))
    assert list(itertools.chain(*batches)) == list(range(tasks))
    assert len(batches) < 40 * groups and len(batches[-1]) == 1
    assert not any(batch(range(tasks), groups, len(batches) + late) for late in (1, groups))


@pytest.mark.slow
@pytest.mark.parametrize("level", ["funneled", "multiple"])
def test_a_request_waits_for_no_thread_of_rank_0(folder, level):
    """Rank 0 holds Python's lock and calls no MPI, until rank 1 has taken all other tasks."""
    script = """
import ctypes
from hpcesr.parallel.task_queue import task_queue
from hpcesr.parallel.world import world
everyone, mine = world(), []
with everyone.split(everyone.rank) as group, task_queue(50, everyone, group, everyone.rank, 2, print) as queue:
    while queue.has_more():
        mine.append(queue.take())
        if mine == [0]:
            ctypes.PyDLL(None).system(b"timeout 20 sh -c 'until test -e idle; do sleep 0.01; done'")
    open("idle", "w").close()
assert len(mine) == (1, 49)[everyone.rank], mine
"""
    assert finish(command(2, ["-c", script]), MPI4PY_RC_THREAD_LEVEL=level).stdout == ""
