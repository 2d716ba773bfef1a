"""Turn a list of operations on sites into the flat tables that the kernel runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels import shapes
from .layout import Layout
from .schedule import Pass, schedule


class Gate(NamedTuple):
    """Multiply each vector by `matrix`. The first site is the matrix's high bit, as in np.kron."""

    sites: tuple[int, ...]
    matrix: np.ndarray


class Term(NamedTuple):
    """second += matrix first."""

    sites: tuple[int, ...]
    matrix: np.ndarray


class Probe(NamedTuple):
    """sums[slot] += <second| matrix |first>."""

    sites: tuple[int, ...]
    matrix: np.ndarray
    slot: int


class Scale(NamedTuple):
    """first *= factor, or second += factor first, with a factor per bin and lane given at run time."""

    adds: bool
    sites: tuple[int, ...] = ()


Operation = Gate | Term | Probe | Scale


class PassTables(NamedTuple):
    stages: np.ndarray
    outer: np.ndarray
    pace: tuple[int, int, int]


@dataclass(frozen=True)
class Program:
    phases: list[tuple[tuple[tuple[int, int], ...], list[PassTables]]]
    operations: np.ndarray
    tables: np.ndarray
    numbers: np.ndarray
    vectors: int
    bins: int
    slots: int


class _Pool:
    """One flat array, in which equal pieces are stored once."""

    def __init__(self, dtype: np.dtype, align: int) -> None:
        self.dtype, self.align = dtype, align
        self.starts: dict[bytes, int] = {}
        self.size = 0

    def add(self, values: np.ndarray) -> int:
        data = np.asarray(values, self.dtype).tobytes()
        data += bytes(-len(data) % self.align)
        if data not in self.starts:
            self.starts[data] = self.size
            self.size += len(data) // self.dtype.itemsize
        return self.starts[data]

    def array(self) -> np.ndarray:
        return np.frombuffer(b"".join(self.starts), self.dtype).copy()


class _Assembler:
    def __init__(self, layout: Layout, vectors: int, bins: int) -> None:
        self.layout, self.vectors, self.bins = layout, vectors, bins
        self.cell = 2 * layout.lanes
        self.catalogue = shapes.catalogue(layout.lanes)
        self.tables, self.numbers = _Pool(np.dtype(np.int64), 8), _Pool(layout.dtype, 8)
        self.rows: list[tuple[int, ...]] = []
        self._loops: dict[tuple, list[tuple[int, int, int]]] = {}
        self._packed: dict[tuple, list[tuple]] = {}
        self._owed: dict[tuple, np.ndarray] = {}
        self._fetches: dict[tuple[int, ...], tuple[int, int]] = {}

    def loops(self, positions: tuple[int, ...], bins: int = 1) -> list[tuple[int, int, int]]:
        """(table, count, bin) for the cells along `positions`, sorted by their number of set bits."""
        if (positions, bins) not in self._loops:
            offsets = self.layout.offsets(positions) * self.cell
            ones = np.bitwise_count(np.arange(len(offsets))) % bins
            parts = [offsets[ones == k] for k in range(min(bins, len(positions) + 1))]
            self._loops[positions, bins] = [(self.tables.add(p), len(p), k) for k, p in enumerate(parts)]
        return self._loops[positions, bins]

    def packed(self, operation: Gate | Term | Probe, lane_bits: tuple[int, ...], turn: bool) -> list[tuple]:
        """The loops that an operation takes, as (shape, coefficients)."""
        matrix = operation.matrix
        key = (type(operation), matrix.tobytes(), matrix.dtype, lane_bits, turn)
        if key not in self._packed:
            if turn:
                matrix = matrix[np.ix_([0, 2, 1, 3], [0, 2, 1, 3])]
            if isinstance(operation, Probe):
                parts = shapes.dots(matrix, lane_bits)
            else:
                parts = [(shapes.cheapest(matrix, lane_bits, isinstance(operation, Term)), matrix)]
            self._packed[key] = [
                (self.catalogue[shape], shapes.coefficients(shape, part, self.layout.lanes)) for shape, part in parts
            ]
        return self._packed[key]

    def rounded(self, operation: Gate | Term | Probe, exact: np.ndarray) -> int:
        """Store coefficients. A gate in single precision hands its rounding error on to its next use.

        Rounded the same way each time, it would be non-unitary the same way each time, and that adds up.
        """
        if self.layout.precision == "single" and isinstance(operation, Gate):
            key = (operation.sites, id(exact))
            wanted = exact + self._owed.get(key, 0)
            exact = wanted.astype(np.float32)
            self._owed[key] = wanted - exact
        return self.numbers.add(exact)

    def encode(self, operation: Operation, positions: list[int], block: tuple[int, ...]) -> Iterator[tuple]:
        lane_bits = tuple(sorted(p for p in positions if p < self.layout.lane_bits))
        strides = [self.layout.strides[p] * self.cell for p in sorted(positions)[len(lane_bits) :]]
        a, b = (*strides, 0, 0)[:2]
        rest = tuple(p for p in block if p not in positions)
        second = self.vectors - 1
        if isinstance(operation, Scale):
            shape = self.catalogue[shapes.cheapest(np.array([[1j]]), (), operation.adds)]
            for table, count, k in self.loops(rest, self.bins):
                yield shape, table, count, 0, 0, 0, second, 0, k, -1
            return
        turn = len(positions) == 2 and positions[0] < positions[1]
        for shape, exact in self.packed(operation, lane_bits, turn):
            numbers = self.rounded(operation, exact)
            if isinstance(operation, Probe):
                for table, count, k in self.loops(rest, self.bins):
                    yield shape, table, count, a, b, 0, second, numbers, k, operation.slot
                continue
            table, count, _ = self.loops(rest)[0]
            for source, target in [(0, 1)] if isinstance(operation, Term) else [(0, 0), (1, 1)][: self.vectors]:
                yield shape, table, count, a, b, source, target, numbers, 0, 0

    def assemble(self, plan: Pass, operations: Sequence[Operation], position: list[int]) -> PassTables:
        layout, stages, iterations = self.layout, [], 0
        for block, members in plan.stages:
            start = len(self.rows)
            table, blocks, _ = self.loops(tuple(p for p in plan.tile if p not in block))[0]
            for operation in (operations[k] for k in members):
                rows = list(self.encode(operation, [position[site] for site in operation.sites], block))
                self.rows += rows
                if not isinstance(operation, Probe):
                    iterations += blocks * sum(row[shapes.COUNT] for row in rows)
            stages.append((start, len(self.rows), table, blocks))
        if plan.tile not in self._fetches:
            cells = layout.offsets(plan.tile) * self.cell
            entries = np.concatenate([cells + vector for vector in range(self.vectors)])
            self._fetches[plan.tile] = self.tables.add(entries), len(entries)
        first, count = self._fetches[plan.tile]
        outside = [p for p in range(layout.lane_bits, layout.local_bits) if p not in plan.tile]
        outer = np.array([layout.strides[p] * self.cell for p in outside], np.int64)
        return PassTables(np.array(stages, np.int64), outer, (first, first + count, max(1, iterations // count)))


def assemble(layout: Layout, operations: Sequence[Operation], vectors: int = 1, bins: int = 1) -> Program:
    """A program for 1 or 2 `vectors`. Probes and scales tell apart the number of down spins modulo `bins`."""
    ordered = any(isinstance(operation, Gate) for operation in operations)
    assembler = _Assembler(layout, vectors, bins)
    phases = [
        (phase.swaps, [assembler.assemble(plan, operations, phase.position) for plan in phase.passes])
        for phase in schedule(layout, [operation.sites for operation in operations], ordered)
    ]
    slots = max((operation.slot + 1 for operation in operations if isinstance(operation, Probe)), default=0)
    rows = np.array(assembler.rows, np.int64).reshape(-1, shapes.SLOT + 1)
    return Program(phases, rows, assembler.tables.array(), assembler.numbers.array(), vectors, bins, slots)
