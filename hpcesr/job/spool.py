"""Finished samples wait on their group's first rank, on disk once they are many, until a file is written."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..analysis.samples import KEY, Samples, record_fields, series_type
from ..io.hdf5 import Dataset, Piece
from ..io.result_file import sample_datasets
from ..model.problem import Problem
from ..parallel.group import Group


def placed(world: Group, mine: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Every rank's rows sorted by KEY (on rank 0), where this rank's went, and how many there are."""
    parts = world.gather(mine)
    every = np.concatenate(parts or [mine[:0]])
    order = np.lexsort([every[name] for name in KEY[::-1]])
    places = np.split(np.argsort(order), np.cumsum([len(part) for part in parts])[:-1])
    return every[order], world.scatter(places), world.broadcast(len(every))


def series_pieces(place: int, series: np.ndarray) -> Iterator[Piece]:
    return (((place, sector, 0), values) for sector, values in enumerate(series))


class Spool:
    def __init__(self, problem: Problem, folder: Path | None) -> None:
        self.problem = problem
        self._records = [np.zeros(0, record_fields(problem))]
        self._file = tempfile.SpooledTemporaryFile(1 << 24, dir=str(folder) if folder else None)  # noqa: SIM115 (closed by close)

    def add(self, records: np.ndarray, series: np.ndarray) -> None:
        self._records.append(records[list(self._records[0].dtype.names or ())].astype(self._records[0].dtype))
        self._file.seek(0, 2)
        self._file.write(np.ascontiguousarray(series, series_type(self.problem)).tobytes())

    def add_samples(self, samples: Samples) -> None:
        start = 0
        for piece in samples.pieces(slice(0, len(samples.records)), self.problem.sectors * self.problem.steps):
            self.add(samples.records[start : start + len(piece)], piece)
            start += len(piece)

    def _pieces(self, places: np.ndarray) -> Iterator[Piece]:
        problem, dtype = self.problem, series_type(self.problem)
        self._file.seek(0)
        for place in places:
            data = self._file.read(problem.sectors * problem.steps * dtype.itemsize)
            yield from series_pieces(int(place), np.frombuffer(data, dtype).reshape(problem.sectors, -1))

    def datasets(self, world: Group) -> dict[str, Dataset]:
        records, places, count = placed(world, np.concatenate(self._records))
        return sample_datasets(self.problem, records, count, self._pieces(places))

    def in_memory(self, world: Group) -> Samples:
        """Every rank's samples, on every rank."""
        problem = self.problem
        records, places, count = placed(world, np.concatenate(self._records))
        series = np.zeros((count, problem.sectors, problem.steps), series_type(problem))
        for (row, sector, _), values in self._pieces(places):
            series[row, sector] = values
        series = world.sum(series)
        return Samples(world.broadcast(records), lambda start, stop: series[start:stop])

    def close(self) -> None:
        self._file.close()
