"""AC and WK: samples farmed over groups of ranks, which report progress and save checkpoints together."""

from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..analysis.samples import KEY, series_type
from ..engine.state import State
from ..io.checkpoint import read_rows, read_states, underway_datasets
from ..io.hdf5 import Dataset, Piece, Spread
from ..methods.typical import Sampler, evolved_vectors, held_vectors, progress_type, row_type, sample_series
from ..model.problem import Problem
from ..parallel.group import Group
from ..parallel.poll import Poll
from .plan import Plan
from .spool import Spool, placed, series_pieces
from .supervisor import Supervisor


class Task(NamedTuple):
    """One batch of samples. `slots` says where the checkpoint holds them, if they are under way."""

    point: int
    seed: int
    indices: list[int]
    slots: list[int]


def open_tasks(problem: Problem, batch: int, finished: np.ndarray, underway: np.ndarray) -> list[Task]:
    """What brings every point to its number of samples; first those under way."""
    seed = problem.method.seed
    assert seed is not None
    together: dict[tuple, list[int]] = defaultdict(list)
    for slot, stage in enumerate(
        underway[["point", "seed", "leg", "tau_left", "excess", "step", "normed_at"]].tolist()
    ):
        together[stage].append(slot)
    tasks = [
        Task(stage[0], stage[1], underway["index"][slots[k : k + batch]].tolist(), slots[k : k + batch])
        for stage, slots in together.items()
        for k in range(0, len(slots), batch)
    ]
    taken: dict[int, set[tuple[int, int]]] = defaultdict(set)
    for point, *identity in finished[KEY].tolist() + underway[KEY].tolist():
        taken[point].add((identity[0], identity[1]))
    for point in range(problem.points):
        used = taken[point]
        new = list(islice((i for i in count() if (seed, i) not in used), problem.method.samples - len(used)))
        tasks += [Task(point, seed, new[k : k + batch], []) for k in range(0, len(new), batch)]
    return tasks


class Farm:
    """One group's share of the work."""

    def __init__(self, plan: Plan, group: Group, tasks: list[Task], spool: Spool, checkpoint: Path | None) -> None:
        self.problem, self.group, self.spool, self.checkpoint = plan.problem, group, spool, checkpoint
        self.queue, self.batch = deque(tasks), plan.batch
        self.state = State(plan.layout, group, held_vectors(self.problem), plan.threads)
        self._batches_per_point = -(-len(tasks) // self.problem.points)
        self._sampler: Sampler | None = None
        self._rows: np.ndarray = np.zeros(0, row_type(self.problem))  # of the batch under way, padded with copies
        self._count = self._finished = 0

    def _start(self, task: Task) -> None:
        if not self._sampler or self._sampler.point != task.point:
            self._sampler = Sampler(self.problem, task.point, self.state, self._batches_per_point)
        self._count = len(task.indices)
        padded = np.minimum(np.arange(self.batch), self._count - 1)
        if not task.slots:
            self._rows = np.zeros(self.batch, self._rows.dtype)
            self._rows["point"], self._rows["seed"] = task.point, task.seed
            self._rows["index"] = np.array(task.indices)[padded]
            return
        assert self.checkpoint
        self._rows = read_rows(self.checkpoint, self._rows.dtype, task.slots)[padded]
        for (vector, start), amplitudes in self._stored_states(task.slots):
            self.state.write(vector, start, start + amplitudes.shape[1], amplitudes[padded])

    def _stored_states(self, slots: list[int]) -> Iterator[Piece]:
        assert self.checkpoint
        return read_states(self.checkpoint, slots, evolved_vectors(self.problem), list(self.state.pieces()))

    def _advance(self) -> float:
        """Do one piece of work, if any is left, and return how many samples' worth is done."""
        if not self._count and self.queue:
            self._start(self.queue.popleft())
        if not (self._count and self._sampler):
            return self._finished
        self._sampler.advance(self._rows)
        if self._sampler.finished(self._rows):
            rows = self._rows[: self._count]
            if self.group.rank == 0:
                self.spool.add(rows, np.array([sample_series(self.problem, row) for row in rows]))
            self._finished, self._count = self._finished + self._count, 0
        return self._finished + self._count * self._sampler.fraction(self._rows)

    def run(self, supervisor: Supervisor, finished_before: int) -> None:
        world, total = supervisor.world, self.problem.points * self.problem.method.samples
        poll = Poll(world, self.group)
        while True:
            done = self._advance() / self.group.size
            busy = bool(self._count or self.queue)
            sums = poll.ask([done, busy, *supervisor.watch.wishes()], idle=not busy or self.group.size == world.size)
            if sums is None:
                continue
            if not sums[1]:
                return
            if supervisor.checkpoint_wanted((finished_before + sums[0]) / total, sums[2], sums[3]):
                self._save(supervisor)

    def _save(self, supervisor: Supervisor) -> None:
        """Samples that the last checkpoint left under way, and that no group has taken up yet, are carried over."""
        world, problem = supervisor.world, self.problem
        waiting = [k for k, task in enumerate(self.queue) if task.slots]
        slots = [slot for k in waiting for slot in self.queue[k].slots]
        rows = self._rows[: self._count]
        if slots and self.checkpoint:
            rows = np.concatenate([rows, *(read_rows(self.checkpoint, rows.dtype, [slot]) for slot in slots)])
        mine = rows if self.group.rank == 0 else rows[:0]
        brief = progress_type(problem)
        every, places, total = placed(world, mine[list(brief.names or ())].astype(brief))
        places = self.group.broadcast(places).tolist()

        def states() -> Iterator[Piece]:
            for vector in range(evolved_vectors(problem)) if self._count else ():
                for start, stop in self.state.pieces():
                    for place, values in zip(places[: self._count], self.state.read(vector, start, stop)):
                        yield (place, vector, start), values
            for place, slot in zip(places[self._count :], slots):
                yield from (((place, *start), values[0]) for start, values in self._stored_states([slot]))

        series = (piece for place, row in zip(places, mine) for piece in series_pieces(place, row["series"]))
        amplitude = np.result_type(self.state.layout.dtype, np.complex64)
        datasets: dict[str, Dataset] = self.spool.datasets(world) | underway_datasets(
            every,
            Spread((total, *rows.dtype["series"].shape), series_type(problem), series),
            Spread((total, evolved_vectors(problem), 1 << problem.system.spins), amplitude, states()),
        )
        self.checkpoint = supervisor.save(datasets)
        moved = iter(places[self._count :])
        for k in waiting:
            self.queue[k] = self.queue[k]._replace(slots=[next(moved) for _ in self.queue[k].slots])
