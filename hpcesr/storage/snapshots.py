"""Tasks under way, into a checkpoint and out of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..parallel.group import Group
from ..protocol.method import Partial, Underway, UnderwayFormat
from .datasets import Dataset, Piece, Spread
from .identity import Identity
from .reading import reading_alone
from .sample_buffer import placed, series_pieces


@dataclass(frozen=True)
class SavedTask:
    checkpoint: Identity
    format: UnderwayFormat | None
    slots: tuple[int, ...]  # rising

    def partial(self) -> Partial:
        with reading_alone(self.checkpoint) as file:
            stored = file.group(f"partial/{self.slots[0]}")
        return Partial(self.slots[0], {path.rpartition("/")[2]: values for path, values in stored.items()})

    def vectors(self, name: str, span: range) -> Iterator[np.ndarray]:
        with reading_alone(self.checkpoint) as file:
            stored = file[f"vectors/{name}"] if f"vectors/{name}" in file else np.zeros(0)
            for row in range(len(stored)):
                yield stored[row, span.start : span.stop]

    def rows(self) -> np.ndarray:
        assert self.format
        with reading_alone(self.checkpoint) as file:
            return file.table("checkpoint", self.format.row, list(self.slots), self.format.since)

    def amplitudes(self, ranges: list[tuple[int, int]]) -> Iterator[Piece]:
        assert self.format
        with reading_alone(self.checkpoint) as file:
            states = file["checkpoint/states"]
            for vector in range(self.format.vectors):
                for start, stop in ranges:
                    yield Piece((vector, start), np.array([states[slot, vector, start:stop] for slot in self.slots]))

    def carried_over(self, ranges: list[tuple[int, int]]) -> Underway:
        """For the next checkpoint, if no group has taken it up by then."""
        pieces = self.amplitudes(ranges)
        return Underway(
            self.rows(), (Piece((row, *start), values) for start, rows in pieces for row, values in enumerate(rows))
        )


def partial_datasets(mine: list[Partial | None], world: Group) -> dict[str, Dataset]:
    """Those of every rank, on rank 0."""
    partials = list(world.funnel(filter(None, mine)))
    return {f"partial/{slot}/{name}": Dataset(values) for slot, arrays in partials for name, values in arrays.items()}


class Arranged(NamedTuple):
    datasets: dict[str, Dataset]
    slots: list[tuple[int, ...]]  # where each of this group's tasks goes


def arranged(tasks: list[Underway], format: UnderwayFormat, world: Group, group: Group) -> Arranged:
    """Every group gives its `tasks`. States are [row, vector, basis index], whatever the ranks were."""
    rows = np.concatenate([np.zeros(0, format.row), *(task.rows for task in tasks)])
    mine = rows if group.rank == 0 else rows[:0]
    names = list(format.progress.names or ())
    placement = placed(world, mine[names].astype(format.progress))
    places = group.broadcast(placement.places).tolist()
    remaining = iter(places)
    slots = [tuple(next(remaining) for _ in task.rows) for task in tasks]

    def states() -> Iterator[Piece]:
        for task, its_slots in zip(tasks, slots):
            for (row, *start), values in task.amplitudes:
                yield Piece((its_slots[row], *start), values)

    series = (piece for place, row in zip(places, mine) for piece in series_pieces(place, row["series"]))
    series_type = format.row["series"]
    datasets = {name: Dataset(placement.rows[name]) for name in names} | {
        "series": Dataset(Spread((placement.total, *series_type.shape), series_type.base, series)),
        "states": Dataset(Spread((placement.total, format.vectors, format.states), format.amplitude, states())),
    }
    return Arranged({f"checkpoint/{name}": dataset for name, dataset in datasets.items()}, slots)
