"""ED on a fixed grid. A task is some fields of one orientation."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..model.problem import Problem
from ..parallel.group import Group
from ..protocol.tasks import Progress, Solving, pauses
from ..storage.snapshots import ArraySnapshot
from ..storage.transitions import Transitions
from .blocks import block_sizes
from .diagonalisation import Diagonalisation
from .kept_lines import limits, storage_bins
from .kubo import Found
from .sums import Sums, Total, joined


class FieldBatch(NamedTuple):
    number: int  # checkpoints name the finished tasks by it
    orientation: int
    fields: np.ndarray  # their numbers


def all_batches(problem: Problem) -> Iterator[FieldBatch]:
    fields, numbers = np.arange(len(problem.experiment.fields)), count()
    for orientation in range(len(problem.orientations)):
        size = Diagonalisation(problem, orientation).fields_at_once if len(fields) > 1 else 1
        for start in fields[::size]:
            yield FieldBatch(next(numbers), orientation, fields[start : start + size])


def diagonalise(
    problem: Problem, group: Group, threads: int, batch: FieldBatch, arrays: dict[str, np.ndarray]
) -> Solving:
    """The ranks of the group share the momenta. `arrays` are a snapshot's, or empty."""
    solver, bins = Diagonalisation(problem, batch.orientation), storage_bins(problem)
    solver.begin(batch.fields)
    done_before = arrays.get("blocks_done", np.zeros(len(solver.copies), np.int64))  # of each momentum
    total, done = Total(bins), done_before.copy()
    if arrays and group.rank == 0:
        total.add(Sums.from_arrays(arrays))

    def my_blocks() -> Iterator[None]:
        for momentum in range(group.rank, len(done), group.size):
            for blocks in solver.add_blocks(momentum, int(done[momentum]), total):
                done[momentum] = blocks
                yield

    def snapshot() -> ArraySnapshot | None:
        sums = joined(group.gather(total.sums()), bins)
        return sums and ArraySnapshot(batch.number, sums.arrays() | {"blocks_done": done})

    cubes = np.cumsum(np.array([0, *block_sizes(solver.hamiltonian)], float) ** 3)
    with threadpool_limits(threads):
        for _ in pauses(my_blocks(), group, in_step=False):
            done[:] = np.max(group.allgather(done), axis=0)
            yield Progress(float(cubes[done].mean() / cubes[-1]), snapshot, bool((done > done_before).any()))
    sums = joined(group.allgather(total.sums()), bins)
    assert sums
    found = Found.of(problem, solver.orientation, batch.fields, sums)
    return Transitions(*found, np.array([batch.number]), limits(problem))
