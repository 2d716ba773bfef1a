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

# An inner product keeps two running sums an entry, so a matrix is measured four entries at a time.
_DOWN = ((1, 0), (2, 0), (3, 1), (3, 2))
DOT_PATTERNS = {
    0: (((0, 0),),),
    1: (((1, 0),), ((0, 1),), ((0, 0), (1, 1))),
    2: (
        _DOWN,
        tuple((column, row) for row, column in _DOWN),
        tuple((k, k) for k in range(4)),
        tuple((k, 3 - k) for k in range(4)),
    ),
}


class Shape(NamedTuple):
    """What one loop does to a group of 2**cell_bits cells.

    Each product (row, column, flip) adds coefficient * cell[column], with its lanes flipped by
    `flip`, to cell[row]. The action is one of

    - "apply": in place;
    - "rotate": the same for a matrix D (1 + i T) with D diagonal and T real, in 3/4 of the work;
    - "add", "add real": to another vector, with complex or real coefficients;
    - "dot": the inner product with cell[row] of another vector.
    """

    action: str
    cell_bits: int
    lane_bits: tuple[int, ...]
    products: tuple[tuple[int, int, int], ...]

    @property
    def lanewise(self) -> bool:
        """Whether each lane has its own coefficient."""
        return bool(self.lane_bits) or not self.cell_bits or self.action == "dot"


def _shape(action: str, bits: int, lane_bits: tuple[int, ...], pattern: tuple) -> Shape:
    low = len(lane_bits)
    products = set()
    for row, column in pattern:
        flip = sum(((row ^ column) >> k & 1) << bit for k, bit in enumerate(lane_bits))
        products.add((row >> low, column >> low, flip))
    return Shape(action, bits - low, lane_bits, tuple(sorted(products)))


@cache
def catalogue(lanes: int) -> dict[Shape, int]:
    """Every shape at this width, with the number that selects its loop."""
    available = range(lanes.bit_length() - 1)
    shapes = []
    special: dict[str, dict] = {"dot": DOT_PATTERNS, "rotate": {2: (_EXCHANGE,)}}
    for action in ("apply", "rotate", "add", "add real", "dot"):
        for bits, patterns in special.get(action, PATTERNS).items():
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
    if action == "apply" and pattern == _EXCHANGE and min(abs(matrix[1, 1]), abs(matrix[2, 2])) > 0.1:
        ratios = np.array([matrix[1, 2] / matrix[1, 1], matrix[2, 1] / matrix[2, 2]])
        if np.abs(ratios.real).max() < 8 * np.finfo(float).eps * max(1, np.abs(ratios).max()):
            action = "rotate"
    return _shape(action, bits, lane_bits, pattern)


def dots(matrix: np.ndarray, lane_bits: tuple[int, ...]) -> list[tuple[Shape, np.ndarray]]:
    """The shapes that together measure `matrix`, each with its part of it."""
    bits = len(matrix).bit_length() - 1
    parts = []
    for pattern in DOT_PATTERNS[bits]:
        part, where = np.zeros_like(matrix), tuple(zip(*pattern))
        part[where] = matrix[where]
        if part.any():
            parts.append((_shape("dot", bits, lane_bits, pattern), part))
    return parts


def coefficients(shape: Shape, matrix: np.ndarray, lanes: int) -> np.ndarray:
    """The real numbers that the loop of `shape` reads to apply `matrix`."""
    lane = np.arange(lanes if shape.lanewise else 1)
    low = len(shape.lane_bits)
    if shape.action == "rotate":
        diagonal = np.diag(matrix)
        matrix = np.diag(diagonal) + 1j * (matrix / diagonal[:, None]).imag * (1 - np.eye(4))

    def index(cell: int, lane: np.ndarray) -> np.ndarray:
        return sum(((lane >> bit & 1) << k for k, bit in enumerate(shape.lane_bits)), 0 * lane + (cell << low))

    # An inner product flips the bra's lanes instead, so that its sums stay sorted by the ket.
    values = np.array(
        [
            matrix[index(r, lane ^ flip), index(c, lane)]
            if shape.action == "dot"
            else matrix[index(r, lane), index(c, lane ^ flip)]
            for r, c, flip in shape.products
        ]
    )
    return np.stack([values.real, values.imag], axis=1).ravel()
