"""Sets of distributed vectors, each of which lies in one sector of S^z or of parity.

A rank keeps only a vector's own amplitudes, and real ones if H is real. One vector of the engine then carries one or
two of every sector through a matvec at once.
"""

from collections.abc import Generator, Iterator
from typing import TypeAlias, TypeVar

import numpy as np

from ...engine.layout import Layout
from ...engine.random_state import randomise
from ...engine.state import State
from ...model.basis import digit_sums
from ...parallel.group import Group
from ...storage.datasets import Piece, Spread

T = TypeVar("T")
Work: TypeAlias = Generator[None, None, T]  # it yields where it can pause, as often on every rank
Block: TypeAlias = list[np.ndarray]  # for each sector, [vector, this rank's amplitude]

_SEED = 0x4C414E43
_BYTES_AT_ONCE = 1 << 22  # of a set of vectors, where a product needs a copy
_BETWEEN_PAUSES = 1 << 24  # amplitudes x matvecs


def finished(work: Work[T]) -> T:
    """Its result, without a pause."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value


def _columns(rows: np.ndarray) -> Iterator[slice]:
    step = max(1024, _BYTES_AT_ONCE // (rows.itemsize * max(1, len(rows))))
    return (slice(start, start + step) for start in range(0, rows.shape[1], step))


def lowest_counts(values: list[np.ndarray], count: int) -> list[int]:
    """How many of the lowest `count` of all sectors' `values` each one holds."""
    sectors = np.repeat(np.arange(len(values)), list(map(len, values)))
    lowest = np.argsort(np.concatenate(values), kind="stable")[:count]
    return np.bincount(sectors[lowest], minlength=len(values)).tolist()


def mix(rows: np.ndarray, factors: np.ndarray) -> None:
    """In place, the first rows become factors[row, new row] of all."""
    for some in _columns(rows):
        rows[: factors.shape[1], some] = factors.T @ rows[:, some]


def subtract(rows: np.ndarray, factors: np.ndarray, others: np.ndarray) -> None:
    """rows -= factors[other, row] of the `others`."""
    for some in _columns(rows):
        rows[:, some] -= factors.T @ others[:, some]


class Space:
    """The engine's three vectors are scratch. `sizes` are those of the sectors.

    Small matrices are diagonalised on the group's root: eigenvectors are not unique, and processors may differ in them.
    """

    def __init__(self, layout: Layout, group: Group, threads: int, sizes: list[int], is_real: bool) -> None:
        self.state, self.group = State(layout, group, 3, threads), group
        self.sizes, self.dtype = sizes, np.dtype(float if is_real else complex)
        self.draws = 0  # random vectors so far
        self.between_pauses = max(1, _BETWEEN_PAUSES // layout.held)  # matvecs
        layout, self._packed = self.state.layout, 2 if is_real else 1
        self._places: list[np.ndarray | slice] = [slice(None)]
        if len(self.sizes) > 1:
            distributed = layout.digit_sums(layout.home, np.array(layout.slices(layout.home)))
            lower = layout.dims[: len(layout.dims) - len(layout.home)]
            sectors = np.add.outer(distributed, digit_sums((1, *lower))).ravel() % len(self.sizes)
            order = np.argsort(sectors.astype(np.int16), kind="stable")
            self._places = list(np.split(order, np.bincount(sectors, minlength=len(self.sizes)).cumsum()[:-1]))

    def empty(self, counts: list[int]) -> Block:
        amplitudes = self.amplitudes(0)
        lengths = [len(amplitudes if isinstance(places, slice) else places) for places in self._places]
        return [np.empty(shape, self.dtype) for shape in zip(counts, lengths, strict=True)]

    def amplitudes(self, vector: int) -> np.ndarray:
        return self.state.amplitudes(vector)[:, 0]

    def gathered(self, vector: int, sector: int) -> np.ndarray:
        return self.amplitudes(vector)[self._places[sector]]

    def put(self, vector: int, sector: int, amplitudes: np.ndarray) -> None:
        self.amplitudes(vector)[self._places[sector]] = amplitudes

    def load(self, vector: int, sector: int, row: np.ndarray) -> None:
        self.amplitudes(vector)[:] = 0
        self.put(vector, sector, row)

    def draw(self, vector: int) -> None:
        randomise(self.state, vector, _SEED, [self.draws])
        self.draws += 1

    def overlaps(self, bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
        """As [bra, ket]."""
        total: np.ndarray = np.zeros((len(bras), len(kets)), self.dtype)
        for some in _columns(kets):
            total += bras[:, some] @ kets[:, some].conj().T
        return self.group.sum(total.conj())

    def complex_overlaps(self, bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
        """For complex `kets`."""
        if np.iscomplexobj(bras):
            return self.overlaps(bras, kets)
        found = self.overlaps(bras, np.concatenate([kets.real, kets.imag]))
        return found[:, : len(kets)] + 1j * found[:, len(kets) :]

    def norms(self, rows: np.ndarray) -> np.ndarray:
        return np.sqrt(self.group.sum(np.array([np.vdot(row, row).real for row in rows])))

    def _parts(self, vector: int) -> list[np.ndarray]:
        amplitudes = self.amplitudes(vector)
        return [amplitudes] if self._packed == 1 else [amplitudes.real, amplitudes.imag]

    def loads(self, rows: list[np.ndarray]) -> list[list[tuple[int, int, int]]]:
        """How these rows of each sector fill vectors of the engine: for each, some (part, sector, row)."""
        count = -(-max(map(len, rows)) // self._packed)
        loads: list[list[tuple[int, int, int]]] = [[] for _ in range(count)]
        for sector, own in enumerate(rows):
            for place, row in enumerate(own[::-1].tolist()):  # the highest together, since they take the longest
                loads[place // self._packed].append((place % self._packed, sector, row))
        return loads

    def pack(self, vector: int, block: Block, load: list[tuple[int, int, int]]) -> None:
        self.amplitudes(vector)[:] = 0
        targets = self._parts(vector)
        for part, sector, row in load:
            targets[part][self._places[sector]] = block[sector][row]

    def unpack(self, vector: int, block: Block, load: list[tuple[int, int, int]]) -> None:
        sources = self._parts(vector)
        for part, sector, row in load:
            block[sector][row] = sources[part][self._places[sector]]

    def resized(self, block: Block, counts: list[int]) -> Work[Block]:
        """Its first rows, and random ones where it has too few."""
        new = self.empty(counts)
        for rows, old in zip(new, block):
            rows[: len(old)] = old[: len(rows)]
        for load in self.loads([np.arange(len(old), count) for old, count in zip(block, counts)]):
            self.draw(0)
            self.unpack(0, new, load)
            yield
        return new

    def spread(self, block: Block) -> Spread:
        """For a checkpoint. Its vector k is the sum of every sector's."""
        count, span = max(map(len, block)), self.state.layout.span

        def pieces() -> Iterator[Piece]:
            for row in range(count):
                amplitudes = np.zeros(len(span), self.dtype)
                for places, rows in zip(self._places, block):
                    if row < len(rows):
                        amplitudes[places] = rows[row]
                yield Piece((row, span.start), amplitudes)

        return Spread((count, self.state.layout.states), self.dtype, pieces())

    def restore(self, block: Block, stored: Iterator[np.ndarray]) -> None:
        for row, amplitudes in enumerate(stored):
            for places, rows in zip(self._places, block):
                if row < len(rows):
                    rows[row] = amplitudes[places]
