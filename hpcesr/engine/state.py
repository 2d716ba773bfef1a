"""A few state vectors, split over the ranks of a group, and the programs that run on them."""

import contextlib
import mmap
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..kernels.cache import dot_kernel, pass_kernel, scale_kernel
from ..kernels.simd import CACHE_LINE
from ..parallel.group import Group
from ..parallel.transpose import Transpose, put_in_order
from .cartan import sheared
from .layout import GUARD, Layout, Sites
from .operations import Operation
from .pace import Pace
from .pages import Overlap, chunk_pages, page_labels, route
from .program import NO_WORK, Program, SectionTables, assemble

_PIECE = 1 << 18  # amplitudes read or written at a time
_WORTH_THREADS = 1 << 14  # amplitudes on a rank. Fewer are done before a thread wakes


def zeros(size: int) -> np.ndarray:
    """Page-aligned bytes, in huge pages if possible: a tile spans more small pages than the TLB holds."""
    memory = mmap.mmap(-1, max(1, size), flags=mmap.MAP_PRIVATE)
    with contextlib.suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(memory, np.uint8)


def guarded(size: int, count: int) -> list[np.ndarray]:
    """`count` arrays of `size` zero bytes, with more zeros before and after each."""
    step = -(-size // CACHE_LINE) * CACHE_LINE + GUARD
    memory = zeros(GUARD + count * step)
    return [memory[GUARD + k * step :][:size] for k in range(count)]


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads - 1)


class _Place(NamedTuple):
    """Where the pages of some vectors lie."""

    vectors: frozenset[int]
    distributed: Sites
    slots: np.ndarray  # of each page


class _Running(NamedTuple):
    program: Program
    addresses: np.ndarray  # of its vectors
    lane_sums: list[np.ndarray]  # for each thread
    sums: np.ndarray


class State:
    """`vectors` vectors, named by their number, each holding `layout.samples` samples side by side.

    A program leaves its vectors distributed as it last needed them. Whatever needs them at home fetches them, so all
    ranks must make the same calls. A *bin* is the sum of an amplitude's digits, modulo the number of bins: it tells
    apart the sectors of S^z.
    """

    def __init__(self, layout: Layout, group: Group, vectors: int, threads: int = 1) -> None:
        self.layout = layout = replace(layout, rank=group.rank)
        self.group = group
        self.pace = Pace(layout, group, threads)
        self.threads = threads if layout.held >= _WORTH_THREADS or layout.vector_size > layout.tiling.tile else 1
        self._memory = guarded(layout.vector_size, vectors)
        self._tiles = [zeros(0)] * self.threads
        self._lane_sums = np.zeros((self.threads, 0))
        page, low = layout.size(range(layout.page_sites)), range(layout.page_sites)
        self._home = self._place = _Place(frozenset(), layout.home, np.arange(len(layout.span) // page))
        self._labels = np.add.outer(layout.samples * layout.digit_sums(low, np.arange(page)), range(layout.samples))
        self._label_count = sum(layout.dims) - len(layout.dims) + 1

    @property
    def distributed(self) -> Sites:
        """As the last program left its vectors."""
        return self._place.distributed

    def go_home(self) -> None:
        place = self._place
        if place is self._home:
            return
        slots = place.slots
        if place.distributed != self.layout.home:
            transpose = self._transpose(self.layout.home, Overlap())
            transpose.chunk_done()
            transpose.finish()
            slots = transpose.slots
        for vector in place.vectors:
            put_in_order(self._pages(vector), slots)
        self._place = self._home

    def amplitudes(self, vector: int) -> np.ndarray:
        """A view of this rank's, as [basis index, sample]."""
        self.go_home()
        layout = self.layout
        return self._memory[vector].view(layout.dtype).reshape(-1, layout.samples)[: len(layout.span)]

    def address(self, vector: int) -> int:
        self.go_home()
        return self._memory[vector].ctypes.data

    def on_threads(self, work: Callable[[int], None]) -> None:
        """Calls `work` with the number of each thread."""
        others = [_pool(self.threads).submit(work, thread) for thread in range(1, self.threads)]
        work(0)
        for other in others:
            other.result()

    def share(self, count: int, thread: int) -> slice:
        """Of `count` equal pieces of work."""
        return slice(count * thread // self.threads, count * (thread + 1) // self.threads)

    def assemble(self, operations: Sequence[Operation], vectors: int = 1, bins: int = 1) -> Program:
        """A program for 1 or 2 `vectors`. All ranks must call this.

        Probes tell apart the sum of the ket's digits modulo `bins`, which the gates must conserve.
        """
        layout = self.layout
        if layout.held < layout.tiling.compiling:
            return assemble(layout, operations, vectors, bins, self.distributed)
        # A gate's factors are not unique, and another processor may find others.
        cheaper = self.group.on_root(lambda: sheared(operations, layout.dims))
        return assemble(layout, cheaper, vectors, bins, self.distributed)

    def run(self, program: Program, first: int = 0, second: int | None = None) -> np.ndarray:
        """Run `program`, and return its probes' sums over the group as [slot, bin, sample]."""
        vectors = [first, first if second is None else second][: program.vectors]
        if frozenset(vectors) != self._place.vectors:
            self.go_home()
        sums = np.zeros((self.threads, program.slots, program.bins, self.layout.samples), complex)
        addresses = np.array([self._memory[vector].ctypes.data for vector in vectors])
        running, tail = _Running(program, addresses, self._scratch(program), sums), NO_WORK
        for phase in program.phases:
            if phase.distributed != self.distributed:
                self._place = self._place._replace(vectors=frozenset(vectors))
                self._redistribute(running, tail, phase.distributed, phase.head)
            self._run_chunk(running, phase.middle, 0)
            tail = phase.tail
        return self.group.sum(sums.sum(axis=0)) if program.slots else sums[0]

    def _run_chunk(
        self, running: _Running, section: SectionTables, chunk: int, beside: Transpose | None = None
    ) -> None:
        layout, program, slots = self.layout, running.program, self._place.slots
        if section.cut:
            slots = slots[chunk_pages(layout, self.distributed, section.cut)[chunk]]
        # A transpose moves on between two parts of a pass.
        parts = -(-len(slots) * layout.page_bytes // (layout.tiling.message * self.threads)) if beside else 1

        def run_passes(passes: np.ndarray, part: int, thread: int) -> None:
            pass_kernel()(
                program.geometry, passes, program.axes, program.stages, program.loops, program.words, slots,
                section.slice_labels[chunk], running.addresses, program.numbers.ctypes.data,
                self._tiles[thread].ctypes.data, part + thread * parts, parts * self.threads,
                running.lane_sums[thread], running.sums[thread],
            )  # fmt: skip

        # Threads wait for each other after every pass.
        for passes in section.passes[:, None] if self.threads > 1 or beside else [section.passes]:
            for part in range(parts):
                self.on_threads(partial(run_passes, passes, part))
                if beside:
                    beside.progress()

    def _scratch(self, program: Program) -> list[np.ndarray]:
        """Makes room for each thread's tile, and returns its zeros for the sums of the lanes."""
        if len(self._tiles[0]) < program.tile_bytes:
            self._tiles = [zeros(program.tile_bytes) for _ in self._tiles]
        shape = (max(1, program.slots_of_pass), 2 * program.bins, 2, self.layout.width.lanes)
        size = shape[0] * shape[1] * shape[2] * shape[3]
        if self._lane_sums.shape[1] < size:
            self._lane_sums = zeros(8 * self.threads * size).view(float).reshape(self.threads, size)
        return [own[:size].reshape(shape) for own in self._lane_sums]

    def _pages(self, vector: int) -> np.ndarray:
        return self._memory[vector].reshape(-1, self.layout.page_bytes)

    def _transpose(self, distributed: Sites, overlap: Overlap) -> Transpose:
        layout, place = self.layout, self._place
        way = route(layout, place.distributed, distributed, overlap)
        pages = [self._pages(vector) for vector in sorted(place.vectors)]
        return Transpose(self.group, way, pages, place.slots, layout.pieces_at_once, layout.strip_bytes)

    def _redistribute(self, running: _Running, before: SectionTables, distributed: Sites, after: SectionTables) -> None:
        """Run `before`, distribute other sites, and run `after`. Chunks travel while others are worked on."""
        old_chunks, new_chunks = self.layout.size(before.cut), self.layout.size(after.cut)
        early = new_chunks * before.operations // max(1, before.operations + after.operations)
        transpose = self._transpose(distributed, Overlap(before.cut, after.cut, early))
        for chunk in range(old_chunks):
            self._run_chunk(running, before, chunk, transpose)
            transpose.chunk_done()
        self._place = self._place._replace(distributed=distributed, slots=transpose.slots)
        for chunk in range(new_chunks):
            transpose.wait_for(chunk)
            self._run_chunk(running, after, chunk, transpose)
        transpose.finish()

    def _binned(self, kernel: Callable[..., None], first: int, second: int, tables: np.ndarray, adds: bool) -> None:
        layout = self.layout
        if not self._place.vectors >= {first, second}:
            self.go_home()
        slots, labels = self._place.slots, layout.samples * page_labels(layout, self.distributed).astype(np.int64)
        pages = [self._pages(vector).view(layout.dtype) for vector in (first, second)]

        def work(thread: int) -> None:
            own = self.share(len(slots), thread)
            kernel(*pages, slots[own], labels[own], self._labels.ravel(), tables[thread % len(tables)].ravel(), adds)

        self.on_threads(work)

    def dot(self, bra: int, ket: int, bins: int = 1) -> np.ndarray:
        """<bra|ket> as [bin, sample]."""
        samples = self.layout.samples
        labels = 1 if bins == samples == 1 else -(-self._label_count // bins) * bins
        sums = np.zeros((self.threads, labels, samples), complex)
        self._binned(dot_kernel(self.layout.dtype.name), bra, ket, sums, False)
        return self.group.sum(sums.reshape(-1, bins, samples).sum(axis=0))

    def _scale(self, target: int, source: int, factors: np.ndarray | complex, adds: bool) -> None:
        table = np.atleast_2d(factors).astype(complex)
        if table.size > 1:
            table = np.broadcast_to(table, (len(table), self.layout.samples))[np.arange(self._label_count) % len(table)]
        self._binned(scale_kernel(self.layout.dtype.name), target, source, table[None], adds)

    def scale(self, vector: int, factors: np.ndarray | complex) -> None:
        """Multiply by a number, or by `factors`[bin, sample]."""
        self._scale(vector, vector, factors, False)

    def add(self, target: int, source: int, factors: np.ndarray | complex) -> None:
        self._scale(target, source, factors, True)

    def copy(self, target: int, source: int) -> None:
        self.amplitudes(target)[:] = self.amplitudes(source)

    def swap(self, first: int, second: int) -> None:
        """The two vectors trade their numbers."""
        self.go_home()
        self._memory[first], self._memory[second] = self._memory[second], self._memory[first]

    def pieces(self) -> Iterator[tuple[int, int]]:
        """This rank's basis indices, as ranges of bounded length."""
        span, length = self.layout.span, max(1, _PIECE // self.layout.samples)
        for start in span[::length]:
            yield start, min(start + length, span.stop)

    def _piece(self, vector: int, start: int, stop: int) -> np.ndarray:
        first = self.layout.span.start
        return self.amplitudes(vector)[start - first : stop - first]

    def read(self, vector: int, start: int, stop: int) -> np.ndarray:
        """A copy of some of this rank's amplitudes, as [sample, basis index]."""
        return self._piece(vector, start, stop).T.copy()

    def write(self, vector: int, start: int, stop: int, amplitudes: np.ndarray) -> None:
        self._piece(vector, start, stop)[:] = amplitudes.T
