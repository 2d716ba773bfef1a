"""Tasks under way, into a checkpoint and out of it. Nothing in a checkpoint depends on the ranks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..parallel.group import Group
from .datasets import Dataset, Piece, Spread
from .identity import Identity
from .reading import File, reading_alone
from .sample_buffer import placed, series_pieces

_AT_ONCE = 1 << 18  # amplitudes that are copied from one checkpoint to the next

Slots = tuple[int, ...]  # where a checkpoint holds a task, rising


class SavedTask(NamedTuple):
    """A task under way, in a checkpoint."""

    checkpoint: Identity
    slots: Slots

    def arrays(self) -> dict[str, np.ndarray]:
        with reading_alone(self.checkpoint) as file:
            stored = file.group(f"partial/{self.slots[0]}")
        return {path.rpartition("/")[2]: values for path, values in stored.items()}

    def vectors(self, name: str, span: range) -> Iterator[np.ndarray]:
        """Each of the snapshot's vectors of this name, at these basis indices."""
        with reading_alone(self.checkpoint) as file:
            stored = file[f"vectors/{name}"] if f"vectors/{name}" in file else np.zeros(0)
            for row in range(len(stored)):
                yield stored[row, span.start : span.stop]


class ArraySnapshot(NamedTuple):
    """Those arrays count that the group's first rank gives."""

    slot: int  # the same in every checkpoint
    arrays: dict[str, np.ndarray]
    vectors: Mapping[str, Spread] = {}  # if all ranks make one group: sets of them, as [vector, basis index]


class RowSnapshot(NamedTuple):
    """Of a batch of samples. Each of its `rows` has a series and some state vectors."""

    rows: np.ndarray
    amplitudes: Iterator[Piece]  # this rank's, starting at (row, vector, basis index)


Snapshot = ArraySnapshot | RowSnapshot


class ArraySnapshots:
    def begun(self, file: File, whole: bool) -> np.ndarray:
        """The slots of the tasks that the checkpoint holds under way."""
        return np.array(file.members("partial"), int)

    def reopened(self, saved: SavedTask, group: Group) -> ArraySnapshot:
        """For the next checkpoint, if no group has taken the task up by then."""
        return ArraySnapshot(saved.slots[0], saved.arrays() if group.rank == 0 else {})

    def datasets(self, snapshots: list[Any], world: Group, group: Group) -> tuple[dict[str, Dataset], list[Slots]]:
        """Every group gives its `snapshots`, and learns where each of them goes."""
        mine = [(each.slot, each.arrays) for each in snapshots if group.rank == 0]
        every = list(world.funnel(iter(mine)))
        datasets = {
            f"partial/{slot}/{name}": Dataset(array) for slot, arrays in every for name, array in arrays.items()
        }
        datasets |= {f"vectors/{name}": Dataset(spread) for each in snapshots for name, spread in each.vectors.items()}
        return datasets, [(each.slot,) for each in snapshots]


@dataclass(frozen=True)
class RowSnapshots:
    """As `ArraySnapshots`, for batches of samples. States are [row, vector, basis index], whatever the ranks were."""

    progress: np.dtype  # of a row without its series
    row: np.dtype
    vectors: int
    states: int
    amplitude: np.dtype
    since: dict[str, int]  # the file format that brought a field, if not the first

    def begun(self, file: File, whole: bool) -> np.ndarray:
        """The rows that the checkpoint holds under way. Unless `whole`, just enough to list the tasks."""
        dtype = self.row if whole else self.progress
        return file.table("checkpoint", dtype, slice(None), self.since) if "checkpoint" in file else np.zeros(0, dtype)

    def rows(self, saved: SavedTask) -> np.ndarray:
        with reading_alone(saved.checkpoint) as file:
            return file.table("checkpoint", self.row, list(saved.slots), self.since)

    def amplitudes(self, saved: SavedTask, ranges: list[tuple[int, int]]) -> Iterator[Piece]:
        """For these ranges of basis indices, pieces that start at (vector, index) and hold [row, index]."""
        with reading_alone(saved.checkpoint) as file:
            states = file["checkpoint/states"]
            for vector in range(self.vectors):
                for start, stop in ranges:
                    yield Piece((vector, start), np.array([states[slot, vector, start:stop] for slot in saved.slots]))

    def reopened(self, saved: SavedTask, group: Group) -> RowSnapshot:
        first, end = (rank * self.states // group.size for rank in (group.rank, group.rank + 1))
        pieces = self.amplitudes(saved, [(start, min(start + _AT_ONCE, end)) for start in range(first, end, _AT_ONCE)])
        by_row = (Piece((row, *start), values) for start, rows in pieces for row, values in enumerate(rows))
        return RowSnapshot(self.rows(saved), by_row)

    def datasets(self, snapshots: list[Any], world: Group, group: Group) -> tuple[dict[str, Dataset], list[Slots]]:
        rows = np.concatenate([np.zeros(0, self.row), *(each.rows for each in snapshots)])
        mine = rows if group.rank == 0 else rows[:0]
        names = list(self.progress.names or ())
        placement = placed(world, mine[names].astype(self.progress))
        places = group.broadcast(placement.places).tolist()
        remaining = iter(places)
        slots = [tuple(next(remaining) for _ in each.rows) for each in snapshots]

        def states() -> Iterator[Piece]:
            for each, its_slots in zip(snapshots, slots):
                for (row, *start), values in each.amplitudes:
                    yield Piece((its_slots[row], *start), values)

        series = (piece for place, row in zip(places, mine) for piece in series_pieces(place, row["series"]))
        series_type = self.row["series"]
        datasets = {name: Dataset(placement.rows[name]) for name in names} | {
            "series": Dataset(Spread((placement.total, *series_type.shape), series_type.base, series)),
            "states": Dataset(Spread((placement.total, self.vectors, self.states), self.amplitude, states())),
        }
        return {f"checkpoint/{name}": dataset for name, dataset in datasets.items()}, slots


SnapshotFormat = ArraySnapshots | RowSnapshots
