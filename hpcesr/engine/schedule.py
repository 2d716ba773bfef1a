"""In which order operations run, so that each finds its sites on the rank, in a tile and in L1.

The same greedy rule works at all three levels: hold the sites that let the most operations run,
as deep into the circuit as their light cone reaches. The result is plain data.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.cache import select_kernel
from .layout import Layout, Sites

_HORIZON = 2048  # operations looked at for one choice; a light cone is far shorter
_FULL_TILES = 6  # where the lanes cannot all be filled, so many tiles share the one that is not
_TILES_FOR_THREADS, _SHORTEST_TILE = 16, 1 << 12  # cells
_SLACK = 1e-9  # in sums of logarithms


class BlockWork(NamedTuple):
    block: Sites
    operations: list[int]


class Pass(NamedTuple):
    tile: Sites
    stages: list[BlockWork]


class Phase(NamedTuple):
    """Operations that run while some sites are distributed over the ranks."""

    distributed: Sites
    operations: np.ndarray


class Section(NamedTuple):
    """Some operations of a phase. They leave the sites `cut` alone, so each value of those is a *chunk* of work."""

    cut: Sites
    operations: np.ndarray


def _members(mask: int) -> Sites:
    return tuple(site for site in range(mask.bit_length()) if mask >> site & 1)


def _mask(sites: Iterable[int]) -> int:
    return sum(1 << site for site in sites)


class Scheduler:
    """Arranges operations on `sites`. Unless `ordered`, they commute."""

    def __init__(self, layout: Layout, sites: Sequence[Sites], ordered: bool) -> None:
        self._layout, self._ordered = layout, ordered
        masks = {group: _mask(group) for group in set(sites)}
        self._needs = np.array([masks[group] for group in sites], np.int64)
        self._largest = max(map(layout.size, masks), default=1)
        self._sizes = np.log(np.array(layout.dims, float))
        self._all = _mask(range(len(layout.dims)))

    def _take(self, todo: np.ndarray, held: int, capacity: int = 1) -> tuple[int, np.ndarray, np.ndarray]:
        """`held` grown to `capacity` states at most, the operations that it lets run, and those that remain."""
        near, far = todo[:_HORIZON], todo[_HORIZON:]
        runs = np.empty(len(near), bool)
        chosen = select_kernel()(self._needs[near], self._sizes, held, math.log(capacity) + _SLACK, self._ordered, runs)
        return chosen, near[runs], np.concatenate([near[~runs], far])

    def _runnable(self, todo: np.ndarray, distributed: Iterable[int]) -> int:
        return len(self._take(todo[:_HORIZON], self._all & ~_mask(distributed))[1])

    def _next_distribution(self, todo: np.ndarray) -> Sites:
        """Distribute the sites that are missed least, until the ranks have even shares."""
        layout = self._layout
        distributed: list[int] = []
        free = [site for site in _members(self._all & ~int(self._needs[todo[0]])) if site >= layout.page_sites]
        while free and layout.share(distributed) > layout.allowed_share:
            distributed.append(max(free, key=lambda site: (self._runnable(todo, [*distributed, site]), site)))
            free.remove(distributed[-1])
        if self._runnable(todo, layout.home) >= self._runnable(todo, distributed):
            return layout.home
        return tuple(sorted(distributed))

    def _all_runnable(self, todo: np.ndarray, missing: Iterable[int]) -> tuple[np.ndarray, np.ndarray]:
        """The operations that can run without the sites `missing`, and those that remain."""
        parts, held = [todo[:0]], self._all & ~_mask(missing)
        while len(todo):
            _, now, todo = self._take(todo, held)
            if not len(now):
                break
            parts.append(now)
        return np.concatenate(parts), todo

    def phases(self, distributed: Sites) -> Iterator[Phase]:
        """For vectors that start with these sites `distributed`. The phases are the same on every rank."""
        todo = np.arange(len(self._needs))
        while len(todo):
            now, todo = self._all_runnable(todo, distributed)
            if len(now):
                yield Phase(distributed, now)
            if len(todo):
                distributed = self._next_distribution(todo)

    def _least_used(self, phase: Phase) -> Sites:
        """Enough sites to cut the work into chunks. They are mostly the neighbours of the distributed ones."""
        layout, needs = self._layout, self._needs[phase.operations]
        free = [site for site in range(layout.page_sites, len(layout.dims)) if site not in phase.distributed]
        cut: list[int] = []
        while free and layout.size(cut) < layout.tiling.chunks:
            cut.append(min(free, key=lambda site: np.count_nonzero(needs & _mask([*cut, site]))))
            free.remove(cut[-1])
        return tuple(sorted(cut))

    def sections(self, phase: Phase, first: bool, last: bool) -> tuple[Section, Section, Section]:
        """What runs while the transpose before the phase arrives, what then, and what while the next one leaves."""
        middle = phase.operations
        head = tail = Section((), middle[:0])
        if not self._layout.overlaps or (first and last):
            return head, Section((), middle), tail
        cut = self._least_used(phase)
        if not first:
            early, middle = self._all_runnable(middle, cut)
            head = Section(cut, early)
        if not last:
            late, rest = self._all_runnable(middle[::-1], cut)
            tail, middle = Section(cut, late[::-1]), rest[::-1]
        return head, Section((), middle), tail

    def _groups(self, todo: np.ndarray, held: int, allowed: int, capacity: int) -> Iterator[tuple[Sites, np.ndarray]]:
        layout = self._layout
        if layout.size(_members(allowed)) <= capacity:
            yield _members(allowed), todo
            return
        while len(todo):
            chosen, now, todo = self._take(todo, held, capacity)
            # Spare room goes to the lowest sites, which lengthen the contiguous runs.
            size = layout.size(_members(chosen))
            for site in _members(allowed & ~chosen):
                if size * layout.dims[site] <= capacity:
                    chosen, size = chosen | 1 << site, size * layout.dims[site]
            yield _members(chosen), now

    def _tile_capacity(self, vectors: int, chunks: int) -> int:
        layout, lanes = self._layout, self._layout.width.lanes
        held = layout.held // chunks
        even = layout.samples % lanes == 0 or (held & (held - 1)) == 0
        cells = held // (lanes if even else lanes * _FULL_TILES)
        if cells > _SHORTEST_TILE:
            cells = max(_SHORTEST_TILE, min(cells, held // lanes // max(2, _TILES_FOR_THREADS // chunks)))
        return max(self._largest, min(cells, layout.tiling.tile // (vectors * layout.width.cell)))

    def _run(self, capacity: int) -> int:
        """The lowest sites, which every tile holds, so that it is gathered from stretches of some length."""
        layout, count = self._layout, 0
        if layout.held * layout.dtype.itemsize <= layout.tiling.tile:
            return 0
        while count < layout.page_sites and layout.bytes_below(count) * layout.width.lanes < layout.tiling.run:
            if layout.size(range(count + 1)) * self._largest > capacity:
                break
            count += 1
        return _mask(range(count))

    def passes(self, section: Section, distributed: Sites, vectors: int) -> Iterator[Pass]:
        if not len(section.operations):
            return
        tiling, capacity = self._layout.tiling, self._tile_capacity(vectors, self._layout.size(section.cut))
        block = max(tiling.block // (vectors * self._layout.width.cell), tiling.repeats * self._largest)
        block = max(block, capacity) if capacity <= 2 * block else block  # a tile that all but fits L1 is not split
        local = self._all & ~_mask(distributed + section.cut)
        for tile, inside in self._groups(section.operations, self._run(capacity), local, capacity):
            stages = self._groups(inside, 0, _mask(tile), block)
            yield Pass(tile, [BlockWork(sites, operations.tolist()) for sites, operations in stages])
