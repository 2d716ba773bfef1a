"""The file into which HDF5 writes. After one failed write HDF5 cannot close a file, and crashes at exit."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from .identity import advise


def write_all(file: int, data: bytes | memoryview, offset: int) -> None:
    done = 0
    while done < len(data):
        done += os.pwrite(file, data[done:], offset + done)


@contextlib.contextmanager
def changing(path: Path, flags: int = 0) -> Iterator[int]:
    """A descriptor. Closing it sends the writes to other hosts, and this one keeps no page that may go stale."""
    file = os.open(path, os.O_RDWR | flags, 0o666)
    try:
        advise(file, "RANDOM")  # reading ahead would fetch the pages of other ranks
        yield file
        advise(file, "DONTNEED")
    finally:
        os.close(file)


class NotChanged(OSError):
    """A write has failed, and the file is as it was before."""


class Stream:
    """What h5py asks of a file. It keeps a `failure` from HDF5, and holds all later writes in memory.

    Changes to the bytes that the file had wait in memory too, so that a failure leaves those as they were.
    """

    def __init__(self, file: int) -> None:
        self.failure: OSError | None = None
        self._file, self._position, self._size = file, 0, os.fstat(file).st_size
        self._old_size = self._size
        self._unwritten: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def read(self, size: int) -> bytes:
        first, data = self._position, bytearray(size)
        stored = os.pread(self._file, size, first)
        for offset, written in [(first, stored), *self._unwritten]:
            start, stop = max(first, offset), min(first + size, offset + len(written))
            if start < stop:
                data[start - first : stop - first] = written[start - offset : stop - offset]
        self._position += size
        return bytes(data)

    @contextlib.contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error.with_traceback(None)

    def write(self, data: memoryview) -> int:
        data, old = memoryview(data), max(0, self._old_size - self._position)
        if not self.failure:
            with self._noting_failure():
                write_all(self._file, data[old:], self._position + old)
        if held := (data if self.failure else data[:old]):
            self._unwritten.append((self._position, bytes(held)))
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def truncate(self, size: int) -> int:
        with self._noting_failure():
            os.ftruncate(self._file, size)
        self._size = size
        return size

    def flush(self) -> None:
        """HDF5 asks for this. `finish` does it."""

    def finish(self) -> None:
        """Once HDF5 has closed the file. Raises NotChanged, unless the failure comes while old bytes are changed."""
        if self._unwritten:
            with self._noting_failure():
                os.fsync(self._file)  # NFS reports a quota no sooner
        if self.failure:
            os.ftruncate(self._file, self._old_size)
            raise NotChanged(*self.failure.args)
        for offset, data in self._unwritten:
            write_all(self._file, data, offset)
