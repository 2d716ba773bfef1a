"""Finished samples wait on their group's first rank, on disk once they are many, until a file is written."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ..parallel.group import Group
from .datasets import Dataset, Piece
from .samples import KEY, SampleFormat, Samples
from .space import cure
from .stream import write_all

_IN_MEMORY, _WITHOUT_DISK = 1 << 24, 1 << 28  # bytes: as a rule, and if the disk takes no more


class Placement(NamedTuple):
    """Where rows that lie on many ranks go in one sorted table."""

    rows: np.ndarray  # all of them, on rank 0
    places: np.ndarray  # of this rank's
    total: int


def placed(world: Group, mine: np.ndarray) -> Placement:
    parts = list(world.funnel(iter([mine])))
    every = np.concatenate(parts or [mine[:0]])
    order = np.lexsort([every[name] for name in KEY[::-1]])
    places = np.split(np.argsort(order), np.cumsum([len(part) for part in parts])[:-1])
    return Placement(every[order], world.scatter(places), world.broadcast(len(every)))


def series_pieces(place: int, series: np.ndarray) -> Iterator[Piece]:
    return (Piece((place, part, 0), values) for part, values in enumerate(series))


class SampleBuffer:
    """Without a folder, they all stay in memory."""

    def __init__(self, format: SampleFormat, folder: Path | None) -> None:
        self.format = format
        self._records = [np.zeros(0, format.dtype)]
        self._folder = folder
        self._file: IO[bytes] | None = None
        self._stored, self._waiting = 0, bytearray()  # the series are so many bytes of the file, and then these

    def add(self, samples: Samples) -> None:
        self._records.append(samples.records)
        for piece in samples.pieces(slice(0, len(samples))):
            self._waiting += np.ascontiguousarray(piece, self.format.series_type).tobytes()
            if self._folder and len(self._waiting) > _IN_MEMORY:
                self._store()

    def _store(self) -> None:
        """A failure waits for the next file. By then there may be room, or else all ranks stop there together."""
        try:
            self._file = self._file or tempfile.TemporaryFile(buffering=0, dir=self._folder)  # noqa: SIM115 (see close)
            with memoryview(self._waiting) as data:
                write_all(self._file.fileno(), data, self._stored)
            os.fsync(self._file.fileno())  # NFS reports a quota no sooner
        except OSError as error:
            if len(self._waiting) > _WITHOUT_DISK:
                raise OSError(
                    f"{self._folder}: the samples cannot be written ({error.strerror}). {cure(error)}."
                ) from None
        else:
            self._stored, self._waiting = self._stored + len(self._waiting), bytearray()

    def _read(self, offset: int, size: int) -> bytes | bytearray:
        if self._file and offset < self._stored:
            return os.pread(self._file.fileno(), size, offset)
        return self._waiting[offset - self._stored : offset - self._stored + size]

    def _pieces(self, places: np.ndarray) -> Iterator[Piece]:
        parts, steps, dtype = self.format.parts, self.format.steps, self.format.series_type
        size = parts * steps * dtype.itemsize
        for number, place in enumerate(places):
            data = self._read(number * size, size)
            yield from series_pieces(int(place), np.frombuffer(data, dtype).reshape(parts, steps))

    def datasets(self, world: Group) -> dict[str, Dataset]:
        placement = placed(world, np.concatenate(self._records))
        return self.format.datasets(placement.rows, placement.total, self._pieces(placement.places))

    def gathered(self, world: Group) -> Samples:
        placement = placed(world, np.concatenate(self._records))
        series = np.zeros((placement.total, self.format.parts, self.format.steps), self.format.series_type)
        for (row, part, _), values in self._pieces(placement.places):
            series[row, part] = values
        return Samples.held(self.format, world.broadcast(placement.rows), world.sum(series))

    def close(self) -> None:
        if self._file:
            with contextlib.suppress(OSError):  # NFS may repeat a failure here
                self._file.close()
