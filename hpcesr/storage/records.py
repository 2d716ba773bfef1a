"""What the records of any method can do: be collected, written and read."""

from collections.abc import Callable, Sized
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ..parallel.group import Group
from .datasets import Dataset
from .reading import File
from .sample_buffer import SampleBuffer
from .samples import SampleFormat
from .snapshots import ArraySnapshots, SnapshotFormat

Records = Sized  # such as Samples or Transitions. The length counts finished work as `Task.size` does


class RecordBuffer(Protocol):
    """The records that a rank has finished. All ranks call `datasets` and `gathered` together."""

    def add(self, records: Any) -> None: ...

    def datasets(self, world: Group) -> dict[str, Dataset]: ...

    def gathered(self, world: Group) -> Records:
        """Every rank's records, on every rank."""

    def close(self) -> None: ...


class RecordFormat(NamedTuple):
    buffer: Callable[[Path | None], RecordBuffer]  # large records may wait in that folder
    read: Callable[[File], Records]
    snapshots: SnapshotFormat = ArraySnapshots()

    @classmethod
    def of_samples(cls, format: SampleFormat) -> "RecordFormat":
        """A table with a row for each sample, which `merge` can pool."""
        return cls(lambda folder: SampleBuffer(format, folder), format.read)
