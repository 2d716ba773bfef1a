"""Where each amplitude lies: in which rank, cell and lane."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..kernels.cache import vector_bytes

REALS = {"double": "float64", "single": "float32"}


@dataclass(frozen=True)
class Tiling:
    """Sizes in bytes, for each vector. They change the speed, never the result; tests shrink them."""

    vector: int = field(default_factory=vector_bytes)
    block: int = 1 << 13  # two vectors fill half of L1
    tile: int = 1 << 17  # this tile and the next share L2
    run: int = 1 << 8  # shortest contiguous stretch of a tile
    message: int = 1 << 20  # one piece of a bit swap


@dataclass(frozen=True)
class Layout:
    """The bits of an amplitude's index, from low to high: sample, then site 0, 1, ...

    The lowest `lane_bits` positions pick the SIMD lane, the highest `rank_bits` the rank, and
    those between the cell. A set bit is a down spin.
    """

    spins: int
    rank_bits: int = 0
    samples: int = 1
    precision: str = "double"
    tiling: Tiling = field(default_factory=Tiling)

    @cached_property
    def dtype(self) -> np.dtype:
        return np.dtype(REALS[self.precision])

    @cached_property
    def lanes(self) -> int:
        return self.tiling.vector // self.dtype.itemsize

    @cached_property
    def lane_bits(self) -> int:
        return self.lanes.bit_length() - 1

    @cached_property
    def sample_bits(self) -> int:
        """Lane bits that number samples. Tiny slices get idle ones, so that two cell bits remain."""
        idle = self.lane_bits + 2 - (self.spins - self.rank_bits)
        return min(self.lane_bits, max((self.samples - 1).bit_length(), idle))

    @property
    def samples_held(self) -> int:
        return 1 << self.sample_bits

    @cached_property
    def local_bits(self) -> int:
        return self.sample_bits + self.spins - self.rank_bits

    @property
    def amplitudes(self) -> int:
        """Of one sample on one rank."""
        return 1 << self.spins - self.rank_bits

    def bits_in(self, size: int) -> int:
        """How many positions span `size` bytes."""
        return (size // (2 * self.dtype.itemsize)).bit_length() - 1

    @cached_property
    def strides(self) -> dict[int, int]:
        """Cells between neighbours along each position; the last entry separates vectors.

        Powers of two would send a whole block to one cache set. A gap of two cache lines every
        seventh bit spreads any seven neighbouring bits over all of L1, for under 1% of memory.
        """
        gap = max(1, 64 // self.tiling.vector)
        first = self.bits_in(self.tiling.block)
        strides, stride = {}, 1
        for position in range(self.lane_bits, self.local_bits + 1):
            if position >= first and (position - first) % 7 == 0:
                stride += gap
            strides[position] = stride
            stride *= 2
        return strides

    @property
    def cells(self) -> int:
        """Of one vector on one rank, gaps included."""
        return self.strides[self.local_bits]

    @property
    def vector_size(self) -> int:
        """Bytes of one vector on one rank."""
        return self.cells * 2 * self.tiling.vector

    def offsets(self, positions: Iterable[int]) -> np.ndarray:
        """The cell of each value of the bits at `positions`, lowest first."""
        table = np.zeros(1, np.int64)
        for position in positions:
            table = np.concatenate([table, table + self.strides[position]])
        return table

    def offset(self, positions: Iterable[int], value: int) -> int:
        """One entry of `offsets(positions)`."""
        return sum(self.strides[position] for k, position in enumerate(positions) if value >> k & 1)


def most_ranks(spins: int) -> int:
    """A bond needs both of its sites on one rank."""
    return 1 << max(0, spins - 2)
