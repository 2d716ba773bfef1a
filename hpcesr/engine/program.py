"""Turn a list of operations on sites into the flat tables that the kernel runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..kernels import copies, loops, shapes, tables
from ..kernels.jit import compiled
from ..kernels.simd import CACHE_LINE, WORD
from ..model.basis import offsets
from ..model.matrices import entries
from .layout import Layout, Sites
from .operations import Operation, Sheared, Visit, scheduler, visits
from .pages import Overlap, route
from .schedule import BlockWork, Pass, Section

_CACHE_WAY = 4096  # bytes after which addresses share a set of L1
_offsets = lru_cache(256)(offsets)


class SectionTables(NamedTuple):
    cut: Sites
    passes: np.ndarray  # they run on each chunk
    slice_labels: np.ndarray  # the sum of the distributed and the cut digits, as [chunk, this rank's slice]
    operations: int


NO_WORK = SectionTables((), np.zeros(0, tables.PASS), np.zeros((1, 0), np.int64), 0)


class PhaseTables(NamedTuple):
    distributed: Sites
    head: SectionTables
    middle: SectionTables
    tail: SectionTables


@dataclass(frozen=True)
class Program:
    """For one rank. `kernels.tables` describes the records."""

    phases: list[PhaseTables]
    geometry: np.ndarray
    axes: np.ndarray
    stages: np.ndarray
    loops: np.ndarray
    words: np.ndarray
    numbers: np.ndarray
    vectors: int
    bins: int
    slots: int
    tile_bytes: int
    slots_of_pass: int


class _Pool:
    """One flat array, in which equal pieces are stored once."""

    def __init__(self, dtype: np.dtype) -> None:
        self.dtype, self.size = dtype, 0
        self.starts: dict[bytes, int] = {}

    def add(self, values: np.ndarray | list[int]) -> int:
        """Returns their offset in bytes."""
        data = np.asarray(values, self.dtype).tobytes()
        if data not in self.starts:
            self.starts[data] = self.size
            self.size += len(data)
        return self.starts[data]

    def array(self) -> np.ndarray:
        return np.frombuffer(b"".join(self.starts), self.dtype).copy()


class _Tile:
    """Where the cells of a tile lie in the buffer, in bytes."""

    def __init__(self, layout: Layout, sites: Sites) -> None:
        self.sites, self._dims, self._strides = sites, layout.dims, {}
        stride = cell = layout.width.cell
        for site in sites:
            if stride % _CACHE_WAY == 0:  # it would send a whole block to one set of L1
                stride += max(cell, CACHE_LINE)
            self._strides[site] = stride
            stride *= layout.dims[site]
        self.apart = -(-stride // _CACHE_WAY) * _CACHE_WAY + _CACHE_WAY // 2 + 3 * cell  # the second vector's

    def cells(self, sites: Sequence[int], vectors: int = 1) -> np.ndarray:
        """For all values of `sites`, of which the first changes fastest, and then of the vector."""
        dims, strides = (tuple(table[site] for site in sites) for table in (self._dims, self._strides))
        return _offsets((*dims, vectors), (*strides, self.apart))

    def labels(self, sites: Sequence[int]) -> np.ndarray:
        """The sums of the digits, in the same order."""
        return _offsets(tuple(self._dims[site] for site in sites), (1,) * len(sites))


def _first_slot(visit: Visit) -> int:
    return min([probe.slot for probe in visit.probes]) if visit.probes else 0


def _matrices(visit: Visit) -> tuple:
    """Repeated steps share their matrices, which are then taken apart once."""
    tangents = visit.gate.tangents if isinstance(visit.gate, Sheared) else ()
    probes = tuple((id(probe.matrix), probe.slot - _first_slot(visit)) for probe in visit.probes)
    return probes, id(visit.gate and visit.gate.matrix), tangents


class _Call(NamedTuple):
    """A loop on some sites of a block."""

    loop: shapes.Loop
    numbers: int
    records: list[tuple[int, int, int, int, int]]  # function, start, stop, cells and bin


class _Assembler:
    def __init__(self, layout: Layout, planned: Sequence[Visit], vectors: int, bins: int) -> None:
        self.layout, self.planned, self.vectors, self.bins = layout, planned, vectors, bins
        self.words, self.numbers = _Pool(np.dtype(np.int64)), _Pool(np.finfo(layout.dtype).dtype)
        self.axes: list[tuple[int, ...]] = []
        self.stages: list[tuple[int, ...]] = []
        self.loops: list[tuple[int, ...]] = []
        self._split: dict[tuple, list[shapes.Loop]] = {}
        self._calls: dict[tuple, list[_Call]] = {}
        self._owed: dict[tuple, np.ndarray] = {}
        # The same tiles and blocks come again and again.
        self._tile = cache(partial(_Tile, layout))
        self._corners, self._blocks = cache(self._store_corners), cache(self._store_blocks)
        self._geometry = cache(self._store_geometry)

    def _pairs(self, first: np.ndarray, second: np.ndarray) -> tuple[int, int]:
        """Stores them side by side, and returns their range of words."""
        start = self.words.add(np.stack([first, second], axis=1)) // WORD
        return start, start + 2 * len(first)

    def _loops(self, visit: Visit, tile: _Tile) -> list[shapes.Loop]:
        key = (*_matrices(visit), self.layout.dims[visit.sites[0]])
        if key not in self._split:
            size, gates = self.layout.size(visit.sites), []
            bins = tile.labels(visit.sites[::-1]) % self.bins
            # A slot has room for twice the bins.
            measured = [
                (shapes.Entries(size, *entries(matrix)), bins + 2 * self.bins * (slot - _first_slot(visit)))
                for _, matrix, slot in visit.probes
            ]
            probes = shapes.probe_loops(measured, size, self.vectors)
            if visit.gate:
                gates = shapes.gate_loops(shapes.Entries(size, *entries(visit.gate.matrix)))
            if isinstance(visit.gate, Sheared):
                gates = [shapes.after_shears(visit.gate.tangents, gates)]
            self._split[key] = shapes.measuring_gate(probes, gates, size, self.vectors)
        return self._split[key]

    def _store_corners(self, tile: _Tile, block: Sites, sites: Sites, measures: bool) -> list[tuple[int, int, int]]:
        """(start, stop, bin) of the tables that a loop on `sites` runs through. A gate's one covers all vectors."""
        rest = [site for site in block if site not in sites]
        if measures:
            every, bins = tile.cells(rest), tile.labels(rest) % self.bins
            parts = {bin: every[bins == bin] for bin in sorted(set(bins.tolist()))}
        else:
            parts = {0: tile.cells(rest, self.vectors)}
        starts = {bin: self.words.add(part) for bin, part in parts.items()}
        return [(start, start + parts[bin].nbytes, bin) for bin, start in starts.items()]

    def _prepared(self, visit: Visit, tile: _Tile, block: Sites) -> list[_Call]:
        key = (*_matrices(visit), visit.sites, tile, block)
        if key not in self._calls:
            cells, bin_bytes = tile.cells(visit.sites[::-1], self.vectors), 2 * self.layout.width.lanes * WORD
            self._calls[key] = []
            for loop in self._loops(visit, tile):
                places = self.words.add(cells[loop.cells].tolist() + [bin_bytes * total for total in loop.totals])
                function = compiled(loops.operate, self.layout.width, loop.shape)
                corners = self._corners(tile, block, visit.sites, bool(loop.shape.products))
                records = [(function, start, stop, places, bin) for start, stop, bin in corners]
                self._calls[key].append(_Call(loop, self.numbers.add(loop.numbers), records))
        return self._calls[key]

    def _dithered(self, sites: Sites, exact: np.ndarray) -> int:
        """Stores numbers in single precision, and hands the rounding error on to the gate's next use.

        Rounded the same way each time, a gate would be non-unitary the same way each time, and that adds up.
        """
        key = (sites, id(exact))
        wanted = exact + self._owed.get(key, 0)
        rounded = wanted.astype(np.float32)
        self._owed[key] = wanted - rounded
        return self.numbers.add(rounded)

    def _store_blocks(self, tile: _Tile, block: Sites) -> tuple[int, int]:
        outside = [site for site in tile.sites if site not in block]
        return self._pairs(tile.cells(outside), tile.labels(outside) % self.bins)

    def _add_stage(self, stage: BlockWork, tile: _Tile) -> None:
        first, single = len(self.loops), self.layout.precision == "single"
        for visit in (self.planned[k] for k in stage.operations):
            slot = _first_slot(visit)
            for loop, numbers, records in self._prepared(visit, tile, stage.block):
                if single and loop.shape.blocks:
                    numbers = self._dithered(visit.sites, loop.numbers)
                self.loops += [(*record, numbers, slot) for record in records]
        self.stages.append((first, len(self.loops), *self._blocks(tile, stage.block)))

    def _store_geometry(self, tile: _Tile, distributed: Sites, cut: Sites) -> tuple[int, ...]:
        """The fields of a pass that say where its tiles lie in the vector."""
        layout, first_axis = self.layout, len(self.axes)
        low = range(layout.page_sites)
        high = [site for site in range(layout.page_sites, len(layout.dims)) if site not in distributed + cut]
        in_bytes = {site: layout.bytes_below(site) for site in low}
        in_pages = {site: layout.size(high[:k]) for k, site in enumerate(high)}
        copied: list[int] = []
        for steps in (in_bytes, in_pages):
            sites = [site for site in tile.sites if site in steps]
            in_vector = offsets([layout.dims[site] for site in sites], [steps[site] for site in sites])
            copied += self._pairs(in_vector, tile.cells(sites))
        others = [site for site in (*low, *high) if site not in tile.sites]
        self.axes += [(layout.dims[site], in_bytes.get(site, 0), in_pages.get(site, 0)) for site in others]
        spectators = layout.samples * layout.size(others) * len(layout.slices(distributed))
        # In single precision, two neighbours of the lowest site fill 16 bytes, and are copied as one.
        paired = layout.precision == "single" and layout.samples == 1 and layout.dims[0] % 2 == 0
        together = 2 if paired and 0 in in_bytes and 0 in tile.sites else 1
        copying = [compiled(emit, layout.width, together) for emit in (copies.gather, copies.scatter)]
        return *copying, first_axis, len(self.axes), spectators, layout.size(high), *copied, tile.apart

    def add_pass(self, plan: Pass, distributed: Sites, cut: Sites) -> tuple[int, ...]:
        tile, first_stage = self._tile(plan.tile), len(self.stages)
        for stage in plan.stages:
            self._add_stage(stage, tile)
        members = [self.planned[k] for stage in plan.stages for k in stage.operations]
        slots = [probe.slot for visit in members for probe in visit.probes]
        writes = any(visit.gate for visit in members)
        first_slot, end_slot = min(slots, default=0), max(slots, default=-1) + 1
        return first_stage, len(self.stages), *self._geometry(tile, distributed, cut), writes, first_slot, end_slot


def assemble(
    layout: Layout, operations: Sequence[Operation | Sheared], vectors: int, bins: int, distributed: Sites
) -> Program:
    """It needs the fewest transposes if it finds these sites `distributed`."""
    planned = visits(operations)
    assembler, planner = _Assembler(layout, planned, vectors, bins), scheduler(layout, planned)

    def tabulated(section: Section, distributed: Sites) -> SectionTables:
        passes = [
            assembler.add_pass(plan, distributed, section.cut) for plan in planner.passes(section, distributed, vectors)
        ]
        of_chunks = layout.digit_sums(section.cut, np.arange(layout.size(section.cut)))
        labels = np.add.outer(of_chunks, layout.digit_sums(distributed, np.array(layout.slices(distributed), np.int64)))
        return SectionTables(section.cut, np.array(passes, tables.PASS), labels, len(section.operations))

    plain, phases = list(planner.phases(distributed)), []
    for phase in plain:
        sections = planner.sections(phase, first=phase is plain[0], last=phase is plain[-1])
        phases.append(PhaseTables(phase.distributed, *(tabulated(section, phase.distributed) for section in sections)))
    sections_passes = [section.passes for phase in phases for section in (phase.head, phase.middle, phase.tail)]
    every = np.concatenate([np.zeros(0, tables.PASS), *sections_passes])
    geometry = (layout.width.lanes, layout.samples, layout.dtype.itemsize, layout.page_bytes)
    return Program(
        phases,
        np.array([geometry], tables.GEOMETRY),
        np.array(assembler.axes, tables.AXIS),
        np.array(assembler.stages, tables.STAGE),
        np.array(assembler.loops, tables.LOOP),
        assembler.words.array(),
        assembler.numbers.array(),
        vectors,
        bins,
        slots=int(every["end_slot"].max(initial=0)),
        tile_bytes=vectors * int(every["apart"].max(initial=0)),
        slots_of_pass=int((every["end_slot"] - every["first_slot"]).max(initial=0)),
    )


def swap_bytes(layout: Layout, operations: Sequence[Operation], vectors: int, runs: int = 1) -> int:
    """What `layout.rank` sends while it runs `operations` so many times, starting from home."""
    planner, distributions = scheduler(layout, visits(operations)), [layout.home]
    for _ in range(runs):
        distributions += [phase.distributed for phase in planner.phases(distributions[-1])]
    routes = (route(layout, before, after, Overlap()) for before, after in pairwise(distributions) if before != after)
    return vectors * sum(len(each.leaving.pages) for each in routes) * layout.page_bytes
