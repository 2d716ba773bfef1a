"""The records of a method on random states: one row for each sample at each point, with its series."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .datasets import Dataset, Piece, Spread
from .reading import File

KEY = ["point", "seed", "index"]
_VALUES_AT_ONCE = 1 << 19  # of the series, when they are read


def _by_part(series: np.ndarray, parts: int) -> np.ndarray:
    return series if parts > 1 else series[:, None]


@dataclass(frozen=True)
class SampleFormat:
    """A sample has `parts`, such as the sectors of S^z. Each has the `measured` values and a series."""

    measured: Mapping[str, str]  # with their units
    checks: tuple[str, ...] = ()  # one value to a sample
    steps: int = 0  # of the series, if there is one
    dt: float = 0.0
    series_type: np.dtype = np.dtype(float)
    parts: int = 1
    part_axis: str = "part"
    series_units: str = "1"
    since: dict[str, int] = field(default_factory=dict)  # the file format that brought a record, if not the first

    @cached_property
    def fields(self) -> list[tuple]:
        """As numpy describes the fields of a record."""
        return [
            *((name, "<i8") for name in KEY),
            *((name, "<f8", (self.parts,)) for name in self.measured),
            *((name, "<f8") for name in self.checks),
        ]

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.fields)

    @property
    def size(self) -> int:
        """Bytes of one sample."""
        return self.dtype.itemsize + self.parts * self.steps * self.series_type.itemsize

    def records_of(self, rows: np.ndarray) -> np.ndarray:
        """`rows` without any further fields."""
        return rows[list(self.dtype.names or ())].astype(self.dtype)

    def datasets(self, records: np.ndarray, count: int, series: Iterator[Piece]) -> dict[str, Dataset]:
        """`series` gives pieces of [sample, part, time]. The file has no axis of parts unless there are several."""
        datasets = {
            "samples/sample": Dataset(np.arange(count), ("sample",)),
            "samples/time": Dataset(self.dt * np.arange(self.steps), ("time",), "1/K"),
        }
        if self.parts > 1:
            sizes = {"sample": count, self.part_axis: self.parts}
            datasets[f"samples/{self.part_axis}"] = Dataset(np.arange(self.parts), (self.part_axis,))
        else:
            sizes = {"sample": count}
            series = (Piece((row, time), values) for (row, _, time), values in series)
        spread = Spread((*sizes.values(), self.steps), self.series_type, series)
        datasets["samples/series"] = Dataset(spread, (*sizes, "time"), self.series_units)
        for name in self.dtype.names or ():
            values = records[name] if self.parts > 1 else records[name].ravel()
            datasets[f"samples/{name}"] = Dataset(values, tuple(sizes)[: values.ndim], self.measured.get(name, "1"))
        return datasets

    def read(self, file: File) -> "Samples":
        records, rows = file.table("samples", self.dtype, slice(None), self.since), file.rows("samples/series")
        return Samples(self, records, lambda start, stop: _by_part(rows(start, stop), self.parts))


@dataclass(frozen=True)
class Samples:
    """Rows are sorted by KEY. `series(start, stop)` reads rows as [row, part, time]."""

    format: SampleFormat
    records: np.ndarray
    series: Callable[[int, int], np.ndarray]

    @classmethod
    def held(cls, format: SampleFormat, records: np.ndarray, series: np.ndarray | None = None) -> "Samples":
        """With the series in memory."""
        whole = np.zeros((len(records), format.parts, 0)) if series is None else series
        return cls(format, format.records_of(records), lambda start, stop: whole[start:stop])

    def __len__(self) -> int:
        return len(self.records)

    def rows(self, point: int) -> slice:
        return slice(*np.searchsorted(self._points, [point, point + 1]))

    def of_points(self, first: int, count: int) -> "Samples":
        """So many points from the `first` on, numbered from 0."""
        rows = slice(self.rows(first).start, self.rows(first + count - 1).stop)
        records = self.records[rows].copy()
        records["point"] -= first
        return Samples(self.format, records, lambda start, stop: self.series(rows.start + start, rows.start + stop))

    @cached_property
    def _points(self) -> np.ndarray:
        return np.ascontiguousarray(self.records["point"])

    @cached_property
    def identities(self) -> np.ndarray:
        """For each row, which of the distinct random states it started from."""
        states = np.column_stack([self.records["seed"], self.records["index"]])
        return np.unique(states, return_inverse=True, axis=0)[1].ravel()

    def pieces(self, rows: slice) -> Iterator[np.ndarray]:
        """The series of `rows`, a few rows at a time."""
        length = max(1, _VALUES_AT_ONCE // max(1, self.format.parts * self.format.steps))
        for start in range(rows.start, rows.stop, length):
            yield self.series(start, min(rows.stop, start + length))
