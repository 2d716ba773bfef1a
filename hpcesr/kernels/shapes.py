"""The one description of an operator on up to two bits, for every width and precision.

A `Shape` lists the products that a loop performs. `loops` turns it into instructions, and
`coefficients` turns a matrix into the numbers that those instructions read.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

# Columns of the table of operations. Offsets and strides count real numbers.
SHAPE, TABLE, COUNT, STRIDE_A, STRIDE_B, SOURCE, TARGET, COEFFICIENT, BIN, SLOT = range(10)

_EXCHANGE = ((1, 1), (1, 2), (2, 1), (2, 2))
_CONSERVING = (*_EXCHANGE, (0, 0), (3, 3))
_PARITY = (*_CONSERVING, (0, 3), (3, 0))

# Per number of bits, the sets of matrix entries that have a loop of their own, cheapest first.
PATTERNS = {
    0: (((0, 0),),),
    1: (tuple(np.ndindex(2, 2)),),
    2: (_EXCHANGE, _CONSERVING, _PARITY, tuple(np.ndindex(4, 4))),
}


class Shape(NamedTuple):
    """What one loop does to a group of 2**cell_bits cells.

    Each product (row, column, flip) adds coefficient * cell[column], with its lanes flipped by
    `flip`, to cell[row]. The action is "apply" (in place), "add" (to another vector), "add real"
    (the same with real coefficients) or "dot" (an inner product).
    """

    action: str
    cell_bits: int
    lane_bits: tuple[int, ...]
    products: tuple[tuple[int, int, int], ...]

    @property
    def lanewise(self) -> bool:
        """Whether each lane has its own coefficient."""
        return bool(self.lane_bits) or not self.cell_bits


def _shape(action: str, bits: int, lane_bits: tuple[int, ...], pattern: tuple) -> Shape:
    low = len(lane_bits)
    products = set()
    for row, column in pattern:
        flip = sum(((row ^ column) >> k & 1) << bit for k, bit in enumerate(lane_bits))
        products.add((row >> low, column >> low, flip))
    return Shape(action, bits - low, lane_bits, tuple(sorted(products)))


def dot_shape(flip: int) -> Shape:
    return Shape("dot", 0, (), ((0, 0, flip),))


@cache
def catalogue(lanes: int) -> dict[Shape, int]:
    """Every shape at this width, with the number that selects its loop."""
    available = range(lanes.bit_length() - 1)
    shapes = [dot_shape(flip) for flip in (0, *(1 << bit for bit in available))]
    for action in ("apply", "add", "add real"):
        for bits, patterns in PATTERNS.items():
            for low in range(bits + 1):
                for lane_bits in combinations(available, low):
                    shapes += [_shape(action, bits, lane_bits, pattern) for pattern in patterns]
    return {shape: number for number, shape in enumerate(dict.fromkeys(shapes))}


def cheapest(matrix: np.ndarray, lane_bits: tuple[int, ...], adds: bool) -> Shape:
    """The shape with the fewest products that holds `matrix`, whose lowest bits are `lane_bits`."""
    bits = len(matrix).bit_length() - 1
    needed = set(zip(*np.nonzero(matrix if adds else matrix - np.eye(len(matrix)))))
    pattern = next(p for p in PATTERNS[bits] if needed <= set(p))
    action = "apply" if not adds else "add" if matrix.imag.any() else "add real"
    return _shape(action, bits, lane_bits, pattern)


def coefficients(shape: Shape, matrix: np.ndarray, lanes: int) -> np.ndarray:
    """The real numbers that the loop of `shape` reads to apply `matrix`."""
    lane = np.arange(lanes if shape.lanewise else 1)
    low = len(shape.lane_bits)

    def index(cell: int, lane: np.ndarray) -> np.ndarray:
        return sum(((lane >> bit & 1) << k for k, bit in enumerate(shape.lane_bits)), 0 * lane + (cell << low))

    values = np.array([matrix[index(r, lane), index(c, lane ^ flip)] for r, c, flip in shape.products])
    return np.stack([values.real, values.imag], axis=1).ravel()
