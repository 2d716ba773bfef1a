"""The one description of a gate or a measurement, for every spin, width and precision.

A matrix becomes a few `Loop`s. `loops` turns the shape of each into instructions.
"""

from collections import defaultdict
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

LARGEST_UNROLLED = 9  # rows of a block whose products are all written out
ROWS_AT_ONCE = 4  # of a larger block: their eight sums hide the latency of the multiply-add
_CELLS_OF_LOOP = 9  # whose addresses fit the integer registers
_PRODUCTS_OF_LOOP = 4  # of a measurement, whose running sums fit 16 registers
_ROUNDING = 8 * np.finfo(float).eps


class Entries(NamedTuple):
    """The nonzero entries of a square matrix."""

    size: int
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Block(NamedTuple):
    """Multiplies `cells` by a block of a gate, whose numbers begin at `first`. Its form is one of

    - "dense";
    - "mirror": unchanged by reversing rows and columns, as for two equal spins. Sums and differences halve the work;
    - "rotate": two cells, and D (1 + i T) with D diagonal and T real, in 3/4 of the work;
    - "shear": two cells, and [[1, -t], [t, 1]] with t real;
    - "wide": dense, and too large to write out.
    """

    form: str
    cells: tuple[int, ...]
    first: int


class InnerProduct(NamedTuple):
    """sums[total] += weight * conj(sum of the cells `bras`) * (sum of the cells `kets`)"""

    bras: tuple[int, ...]
    kets: tuple[int, ...]
    total: int


class Shape(NamedTuple):
    """What one loop does to a group of cells: it measures, and then multiplies. The products' weights come last."""

    products: tuple[InnerProduct, ...]
    blocks: tuple[Block, ...]
    numbers: int  # how many the blocks read


class Loop(NamedTuple):
    shape: Shape
    cells: list[int]  # the row of the matrix that each stands for. Those of a second vector follow the first's
    numbers: np.ndarray  # real, in the order in which the loop reads them
    totals: tuple[int, ...] = ()  # the label of each of a measurement's sums


def joined(before: Loop, gate: Loop) -> Loop:
    """One loop that does both, and loads the cells that they share once."""
    cells, (products, blocks, known) = list(dict.fromkeys(before.cells + gate.cells)), before.shape
    for form, own, first in gate.shape.blocks:
        blocks += (Block(form, tuple(cells.index(gate.cells[k]) for k in own), known + first),)
    numbers = np.concatenate([before.numbers[:known], gate.numbers, before.numbers[known:]])
    return Loop(Shape(products, blocks, known + len(gate.numbers)), cells, numbers, before.totals)


def after_shears(tangents: tuple[float, float], gates: list[Loop]) -> Loop:
    """One loop that shears each of two spins 1/2, the slow one first, and then applies `gates`."""
    pairs = (((0, 2), 0), ((1, 3), 0), ((0, 1), 1), ((2, 3), 1))
    shears = Shape((), tuple(Block("shear", cells, first) for cells, first in pairs), 2)
    return reduce(joined, gates, Loop(shears, [0, 1, 2, 3], np.array(tangents)))


def measuring_gate(probes: list[Loop], gates: list[Loop], size: int, vectors: int) -> list[Loop]:
    """The loops of a measurement and of the gate that follows it. They become one if the registers allow."""
    if len(probes) != 1 or len(gates) != 1 or len(probes[0].shape.products) > 2 or len(gates[0].cells) > 2:
        return probes + gates
    loop, (gate,) = joined(probes[0], gates[0]), gates
    if vectors == 2:
        second = joined(loop, gate._replace(cells=[cell + size for cell in gate.cells]))
        # Both vectors take the same numbers.
        blocks = tuple(block._replace(first=block.first % len(gate.numbers)) for block in second.shape.blocks)
        loop = loop._replace(shape=loop.shape._replace(blocks=blocks), cells=second.cells)
    return [loop]


def _reals(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, complex).view(float).ravel()


def wide_starts(size: int) -> list[int]:
    """The first of each `ROWS_AT_ONCE` rows. The last few overlap those before."""
    return [min(start, size - ROWS_AT_ONCE) for start in range(0, size, ROWS_AT_ONCE)]


def _mirror_numbers(matrix: np.ndarray) -> np.ndarray:
    pairs, evens = len(matrix) // 2, (len(matrix) + 1) // 2
    matrix = (matrix + matrix[::-1, ::-1]) / 2
    even = (matrix + matrix[:, ::-1])[:evens, :evens] / 2
    odd = (matrix - matrix[:, ::-1])[:pairs, :pairs] / 2
    rows = [np.concatenate([even[row], odd[row]]) for row in range(pairs)]
    return _reals(np.concatenate([*rows, *even[pairs:]]))


def _rotation_numbers(matrix: np.ndarray) -> np.ndarray | None:
    diagonal = np.diag(matrix)
    if np.abs(diagonal).min() < 0.1:  # dividing by it would magnify rounding errors
        return None
    ratios = np.array([matrix[0, 1], matrix[1, 0]]) / diagonal
    if np.abs(ratios.real).max() > _ROUNDING * max(1, np.abs(ratios).max()):
        return None
    return np.stack([ratios.imag, diagonal.real, diagonal.imag], axis=1).ravel()


def _cheapest(matrix: np.ndarray) -> tuple[str, np.ndarray]:
    size = len(matrix)
    if size == 2 and (numbers := _rotation_numbers(matrix)) is not None:
        return "rotate", numbers
    if size > LARGEST_UNROLLED:
        return "wide", _reals(np.array([matrix[k : k + ROWS_AT_ONCE].T for k in wide_starts(size)]))
    if size > 1 and np.abs(matrix - matrix[::-1, ::-1]).max() < size * _ROUNDING:
        return "mirror", _mirror_numbers(matrix)
    return "dense", _reals(matrix)


@lru_cache(256)
def _components(size: int, pattern: bytes) -> np.ndarray:
    rows, columns = np.frombuffer(pattern, np.int32).reshape(2, -1)
    graph = sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    return csgraph.connected_components(graph, directed=False)[1]


def gate_loops(gate: Entries) -> list[Loop]:
    """Block by block, and without the rows that the gate leaves alone."""
    component = _components(gate.size, np.array([gate.rows, gate.columns], np.int32).tobytes())
    loops: list[Loop] = []
    for label in range(component.max() + 1):
        cells, inside = np.flatnonzero(component == label), component[gate.rows] == label
        matrix = np.zeros((len(cells), len(cells)), complex)
        matrix[cells.searchsorted(gate.rows[inside]), cells.searchsorted(gate.columns[inside])] = gate.values[inside]
        if len(cells) == 1 and matrix[0, 0] == 1:
            continue
        form, numbers = _cheapest(matrix)
        loop = Loop(Shape((), (Block(form, tuple(range(len(cells))), 0),), len(numbers)), cells.tolist(), numbers)
        if loops and len(loops[-1].cells) + len(cells) <= _CELLS_OF_LOOP:
            loop = joined(loops.pop(), loop)
        loops.append(loop)
    return loops


class _Rectangle(NamedTuple):
    """Equal entries of a matrix, which one product measures."""

    rows: tuple[int, ...]
    columns: tuple[int, ...]
    value: complex


def _rectangles(probe: Entries, labels: np.ndarray) -> list[_Rectangle]:
    tolerance = _ROUNDING * np.abs(probe.values).max(initial=0)
    runs: dict[tuple[int, int], list[_Rectangle]] = defaultdict(list)  # by row and label
    for row, column, value in zip(probe.rows.tolist(), probe.columns.tolist(), probe.values.tolist()):
        _join(runs[row, labels[column]], _Rectangle((row,), (column,), value), tolerance)
    stacks: dict[tuple[int, ...], list[_Rectangle]] = defaultdict(list)  # by columns
    for run in (run for found in runs.values() for run in found):
        _join(stacks[run.columns], run, tolerance)
    return [rectangle for found in stacks.values() for rectangle in found]


def _join(rectangles: list[_Rectangle], new: _Rectangle, tolerance: float) -> None:
    """Adds `new`, which shares its rows or its columns with all of `rectangles`."""
    for k, old in enumerate(rectangles):
        if abs(old.value - new.value) <= tolerance:
            rows, columns = dict.fromkeys(old.rows + new.rows), dict.fromkeys(old.columns + new.columns)
            rectangles[k] = _Rectangle(tuple(rows), tuple(columns), old.value)
            return
    rectangles.append(new)


def probe_loops(probes: list[tuple[Entries, np.ndarray]], size: int, vectors: int) -> list[Loop]:
    """<last vector| matrix |first vector> for each (matrix, labels of its columns), summed apart for each label."""
    rectangles = [
        (each, int(labels[each.columns[0]])) for probe, labels in probes for each in _rectangles(probe, labels)
    ]
    first_bra, loops = (vectors - 1) * size, []
    for start in range(0, len(rectangles), _PRODUCTS_OF_LOOP):
        group = rectangles[start : start + _PRODUCTS_OF_LOOP]
        cells: dict[int, int] = {}
        totals: dict[int, int] = {}
        products = []
        for (rows, columns, _), label in group:
            kets = tuple(cells.setdefault(column, len(cells)) for column in columns)
            bras = tuple(cells.setdefault(first_bra + row, len(cells)) for row in rows)
            products.append(InnerProduct(bras, kets, totals.setdefault(label, len(totals))))
        weights = _reals(np.array([rectangle.value for rectangle, _ in group]))
        loops.append(Loop(Shape(tuple(products), (), 0), list(cells), weights, tuple(totals)))
    return loops
