"""Each rank writes its own part of a dataset straight into the file, in long contiguous runs.

NFS writes back whole pages, so of two hosts that write into one page, one may undo the other's work. A rank
therefore writes only the pages that it fills, and sends the *edges* of its runs to rank 0.

MPI-IO is not used. A collective call spans every rank's part, and a parallel file system then walks that whole extent
for each call. Nor can ranks leave such a call together if it fails on one.
"""

import contextlib
import math
import mmap
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..parallel.group import Group
from .checksum import PART, STRETCH, cut_at_stretches, part_of
from .datasets import Spread
from .identity import Identity, advise, opened
from .space import writing
from .stream import write_all

PAGE = 1 << 16  # bytes, unless a host has larger pages
_EDGES_AT_ONCE = 1 << 22  # bytes that a rank collects for rank 0

T = TypeVar("T")
Edges = list[tuple[int, bytes]]  # with their offsets


def _placed(spreads: dict[int, Spread]) -> Iterator[tuple[int, np.ndarray]]:
    """The bytes of each piece, and where in the file they belong."""
    for first, spread in spreads.items():
        strides = [spread.dtype.itemsize * math.prod(spread.shape[k + 1 :]) for k in range(len(spread.shape))]
        for start, values in spread.pieces:
            offset = first + sum(int(index) * stride for index, stride in zip(start, strides, strict=True))
            yield offset, np.ascontiguousarray(values, spread.dtype).view(np.uint8)


def _runs(spreads: dict[int, Spread]) -> Iterator[tuple[int, np.ndarray]]:
    """Adjacent pieces joined, and cut where a stretch ends, which is also where a file's stripes do."""
    buffer, first, end = np.empty(STRETCH, np.uint8), 0, 0
    for offset, data in _placed(spreads):
        for start, stop in cut_at_stretches(offset, offset + len(data)):
            if start != end or start % STRETCH == 0:
                if end > first:
                    yield first, buffer[: end - first]
                first = start
            buffer[start - first : stop - first], end = data[start - offset : stop - offset], stop
    if end > first:
        yield first, buffer[: end - first]


def whole_pages(start: int, stop: int, page: int) -> tuple[int, int]:
    """The range of those that lie between `start` and `stop`. What is left on either side is an edge."""
    first = min(stop, start + -start % page)
    return first, max(first, stop - stop % page)


class _Writer:
    """One rank's share of the writing."""

    def __init__(self, file: int, page: int, spreads: dict[int, Spread]) -> None:
        self._file, self._page, self._runs = file, page, _runs(spreads)
        self.parts: list[tuple[int, int, int]] = []

    def write_pages(self) -> Edges:
        """Until enough edges have come together. There are none once all is written."""
        edges, size = [], 0
        for offset, run in self._runs:
            self.parts.append(part_of(offset, run.data))
            first, last = (end - offset for end in whole_pages(offset, offset + len(run), self._page))
            write_all(self._file, run[first:last].data, offset + first)
            if len(run) == STRETCH:
                advise(self._file, "DONTNEED", offset, len(run))  # this starts the disk while the next run is summed
            edges += [(offset + a, run[a:b].tobytes()) for a, b in ((0, first), (last, len(run))) if a < b]
            size += len(run) - (last - first)
            if size >= _EDGES_AT_ONCE:
                break
        return edges

    def write_edges(self, arriving: Iterator[Edges]) -> None:
        try:
            for edges in arriving:
                for offset, data in edges:
                    write_all(self._file, data, offset)
        finally:
            for _ in arriving:  # after a failure, the other ranks still wait to send theirs
                pass


def write_runs(draft: Identity, name: Path, world: Group, spreads: dict[int, Spread]) -> np.ndarray:
    """`spreads` are given by their offsets. Returns this rank's parts of the checksum, once the disk holds all."""

    def together(work: Callable[[], T]) -> T:
        return world.agree(writing(name)(work))

    def finish() -> None:
        with cleanup:  # NFS may report a quota as late as on closing
            os.fsync(file)
            advise(file, "DONTNEED")

    # With one rank no page is shared.
    page = max(PAGE, *world.allgather(mmap.PAGESIZE)) if world.size > 1 else 1
    cleanup = contextlib.ExitStack()
    try:
        file = together(lambda: cleanup.enter_context(opened(draft, os.O_RDWR)))
        advise(file, "DONTNEED")  # the pages around the token, which was read
        writer = _Writer(file, page, spreads)
        while world.any(bool(edges := together(writer.write_pages)))[0]:
            together(lambda: writer.write_edges(world.funnel(iter([edges] if edges else []))))
        together(finish)
    finally:
        with contextlib.suppress(OSError):  # the ranks have agreed on an error by now
            cleanup.close()
    return np.array(writer.parts, PART)
