"""One pass over memory: tile by tile (L2), stage by stage, block by block (L1), in place."""

import numpy as np

from .loops import AHEAD, APART, CURSOR, END, NEVER, SPACING, WAIT, operate, popcount
from .shapes import BIN, COEFFICIENT, SHAPE, SLOT, SOURCE, TARGET


def signature(real: str, lanes: int) -> str:
    return (
        f"void(UniTuple(int64, {lanes}), {real}[::1], int64, int64, int64[:, ::1], int64[:, ::1], int64[::1],"
        f" {real}[::1], int64[::1], UniTuple(int64, 3), int64, int64, int64, int64, float64[::1], int64[::1])"
    )


def run_pass(
    width: tuple[int, ...],
    psi: np.ndarray,
    first: int,
    second: int,
    stages: np.ndarray,
    operations: np.ndarray,
    tables: np.ndarray,
    numbers: np.ndarray,
    outer: np.ndarray,
    pace: tuple[int, int, int],
    start: int,
    stop: int,
    ones: int,
    bins: int,
    sums: np.ndarray,
    fetch: np.ndarray,
) -> None:
    """Run `stages` on tiles `start` to `stop` of the vectors at offsets `first` and `second`.

    `outer` holds the strides of the bits that number the tiles. A stage is (first operation, end,
    table of its blocks, their count). Sums and per-bin coefficients go by the number of set bits in
    a cell's index, modulo `bins` (a power of 2); `ones` of those bits are in the rank. An operation's
    own bits count on top, so each slot of `sums` has `bins` + 2 cells.
    """
    cell = 2 * len(width)
    apart = second - first
    fetch[SPACING], fetch[END], fetch[APART] = pace[2], pace[1], apart
    for tile in range(start, stop):
        here, ahead = first, first
        for bit in range(len(outer)):
            here += (tile >> bit & 1) * outer[bit]
            ahead += (tile + 1 >> bit & 1) * outer[bit]
        fetch[WAIT], fetch[CURSOR], fetch[AHEAD] = 0 if tile + 1 < stop else NEVER, pace[0], ahead
        for stage in stages:
            for block in range(stage[3]):
                base = here + tables[stage[2] + block]
                above = ones + popcount(tile) + popcount(block)  # type: ignore[call-arg]
                for k in range(stage[0], stage[1]):
                    row = operations[k]
                    shift = ((above + row[BIN]) & (bins - 1)) * cell
                    # An operation without a slot to sum into takes its coefficient by bin instead.
                    number = row[COEFFICIENT] + (shift if row[SLOT] < 0 else 0)
                    source, target = base + row[SOURCE] * apart, base + row[TARGET] * apart
                    slot = row[SLOT] * (bins + 2) * cell + shift
                    operate(  # type: ignore[call-arg]
                        width, row[SHAPE], psi, source, target, row, tables, numbers, number, sums, slot, fetch
                    )
