"""The tables of a matvec. A *row* holds all values of the lowest sites, and a *strip* is a piece of it.

Within a row, an operator is a set of diagonals. Terms on the higher sites link a row to other rows.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..kernels import strips, tables
from ..kernels.cache import outside_kernel
from ..kernels.jit import compiled
from ..kernels.simd import WORD
from ..model.hamiltonian import Terms
from ..model.matrices import entries
from .layout import Layout, Sites

_STRIP_REGISTERS = 10  # about as many sums as 16 registers hold beside the factors
LINKS_AT_ONCE = 1 << 19  # that are listed and sorted together

Diagonals = dict[int, np.ndarray]  # by the distance from an amplitude to its source: a factor for each amplitude


def row_sites(layout: Layout) -> int:
    """How many. None of them is distributed at home."""
    counts = range(len(layout.dims) - len(layout.home) + 1)
    return min(counts, key=lambda count: abs(math.log(layout.bytes_below(count) / layout.tiling.row)))


def _strip_length(layout: Layout, sites: int, parts: int) -> int:
    """It holds whole sites, so that most factors are the same all along it."""
    lengths, below = [1], 1
    for dim in (layout.samples, *layout.dims[:sites]):
        lengths += [below * part for part in range(2, dim + 1) if dim % part == 0]
        below *= dim
    wanted = _STRIP_REGISTERS * layout.tiling.vector / layout.dtype.itemsize / parts
    return min(lengths, key=lambda length: abs(math.log(length / wanted)))


def _digits(layout: Layout, sites: Sites, joint: np.ndarray) -> dict[int, np.ndarray]:
    return dict(zip(sites, np.unravel_index(joint, [layout.dims[site] for site in sites])))


class Matvec:
    """sum(terms), as `kernels.rows` reads it. The tables hold each other's addresses, and live as long as this."""

    def __init__(self, layout: Layout, terms: Terms) -> None:
        self._layout, self._low = layout, row_sites(layout)
        self.row_bytes = layout.bytes_below(self._low)
        self._row = np.arange(self.row_bytes // layout.dtype.itemsize)
        self._within: Diagonals = {}
        # Links are kept by their high sites, and then by (the row's digits there, the shift).
        self._plain: dict[Sites, dict[tuple[int, int], complex]] = defaultdict(lambda: defaultdict(complex))
        self._mixed: dict[Sites, dict[tuple[int, int], Diagonals]] = defaultdict(lambda: defaultdict(dict))
        imaginary = False
        for sites, matrix in terms:
            rows, columns, values = entries(matrix)
            self._add(sites, _digits(layout, sites, rows), _digits(layout, sites, columns), values)
            imaginary |= bool(values.imag.any())
        parts = 2 if imaginary else 1
        length = _strip_length(layout, self._low, parts)
        self._strip = strips.Strip(length, len(self._row) // length, parts)
        self._kept: list[np.ndarray] = []
        self._fixed, self.fixed = self._take_fixed()
        self.lists = self._lists(self._within)
        self._tabulate_links()
        del self._within, self._plain, self._mixed

    def _add(self, sites: Sites, rows: dict, columns: dict, values: np.ndarray) -> None:
        layout = self._layout
        low, high = [site for site in sites if site < self._low], tuple(site for site in sites if site >= self._low)
        low_digits, distances, high_digits, shifts = np.zeros((4, len(values)), int)
        along = np.zeros_like(self._row)  # the digits of `low`, for each amplitude of a row
        for site in low:
            dim, stride = layout.dims[site], layout.samples * layout.size(range(site))
            low_digits, along = low_digits * dim + rows[site], along * dim + self._row // stride % dim
            distances += (columns[site] - rows[site]) * stride
        for site in high:
            high_digits = high_digits * layout.dims[site] + rows[site]
            shifts += (columns[site] - rows[site]) * layout.size(range(self._low, site))
        factors: dict[tuple[int, int, int], np.ndarray] = defaultdict(lambda: np.zeros(layout.size(low), complex))
        for digits, shift, distance, place, value in zip(high_digits, shifts, distances, low_digits, values):
            factors[int(digits), int(shift), int(distance)][place] = value
        for (digits, shift, distance), factor in factors.items():
            if not low:
                self._plain[high][digits, shift] += factor[0]
                continue
            diagonals = self._mixed[high][digits, shift] if high else self._within
            diagonals[distance] = diagonals.get(distance, 0) + factor[along]

    def _address(self, array: np.ndarray) -> int:
        self._kept.append(array)
        return array.ctypes.data

    def function(self, own_rows: bool, adds: bool, real_alpha: bool) -> int:
        """The address of the loop."""
        strip = self._strip._replace(fixed=self._fixed if own_rows else (), adds=adds, real_alpha=real_alpha)
        return compiled(strips.multiply, self._layout.width, strip)

    def _in_registers(self, factors: np.ndarray) -> np.ndarray:
        """factors[k, amplitude of a strip] as [k, part, register, lane]."""
        layout, (length, _, parts, *_) = self._layout, self._strip
        lanes = layout.width.lanes
        registers = -(-2 * length // lanes)
        stored = _aligned((len(factors), parts, registers * lanes), factors.real.dtype, layout.tiling.vector)
        for part, numbers in enumerate([factors.real, factors.imag][:parts]):
            stored[:, part, : 2 * length] = numbers.repeat(2, axis=1)
        return stored.reshape(len(factors), parts, registers, lanes)

    def _take_fixed(self) -> tuple[tuple, int]:
        """Removes the diagonals that are the same in every strip. Returns their shape, and their factors' address."""
        layout, length, taken = self._layout, self._strip.amplitudes, {}
        for distance, values in sorted(self._within.items()) if layout.held >= layout.tiling.compiling else ():
            if (values.reshape(-1, length) == values[:length]).all():
                taken[distance * layout.dtype.itemsize] = self._within.pop(distance)[:length]
        stored = self._in_registers(np.array(list(taken.values()), layout.dtype).reshape(-1, length))
        reached = [tuple(np.flatnonzero(factors.any(axis=(0, 2))).tolist()) for factors in stored]
        return tuple(zip(taken, reached)), self._address(stored)

    def _lists(self, diagonals: Diagonals) -> int:
        """The address of an operator's lists, as `kernels.strips` describes them."""
        layout, length, count = self._layout, self._strip.amplitudes, self._strip.in_row
        distances = np.array(sorted(diagonals), np.int64)
        values = np.array([diagonals[k] for k in distances], layout.dtype).reshape(-1, count, length).swapaxes(0, 1)
        varying = (values != values[..., :1]).any(axis=2)
        kinds = np.stack([values.any(axis=2) & ~varying, varying], axis=1)
        strip, _, diagonal = np.nonzero(kinds)
        # Equal factors are stored once, so that they stay in L1.
        factors = np.ascontiguousarray(values[strip, diagonal])
        _, first, which = np.unique(factors.view(f"V{length * factors.itemsize}")[:, 0], True, True)
        stored = self._in_registers(factors[first])
        places = self._address(stored) + which * math.prod(stored.shape[1:]) * stored.itemsize
        listed = np.stack([distances[diagonal] * layout.dtype.itemsize, places], axis=1)
        bounds = np.concatenate([[0], kinds.sum(axis=2).cumsum()])
        return self._address(self._address(listed) + 2 * WORD * bounds)

    def _tabulate_links(self) -> None:
        layout, terms = self._layout, []
        starts: list[int] = []
        links: list[tuple] = []
        self.most_links = 0
        for sites in sorted(self._plain.keys() | self._mixed.keys()):
            found: list[list[tuple]] = [[] for _ in range(layout.size(sites))]
            for (digits, shift), value in self._plain[sites].items():
                found[digits].append((shift, 0, value))
            for (digits, shift), diagonals in self._mixed[sites].items():
                found[digits].append((shift, self._lists(diagonals), 0))
            a, b = (*((layout.size(range(self._low, site)), layout.dims[site]) for site in sites), (1, 1))[:2]
            terms.append((*a, *b, len(starts)))
            for own in found:
                starts.append(len(links))
                links += own
            self.most_links += max(map(len, found))
        self.links = (
            np.array(terms, tables.TERM),
            np.array([*starts, len(links)], np.int64),
            np.array(links, tables.LINK),
        )

    @property
    def first_rows(self) -> np.ndarray:
        """Of each rank, and the end of the last one's."""
        layout = self._layout
        return layout.first_slices(layout.home) * layout.size(range(self._low, len(layout.dims) - len(layout.home)))

    @property
    def window(self) -> int:
        """The rows of one message."""
        return max(1, self._layout.tiling.message // self.row_bytes)

    def _links_outside(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some of this rank's `rows` and the rows of other ranks that they link to, each pair once."""
        first, end = self.first_rows[self._layout.rank :][:2]
        pairs = np.empty((len(rows) * self.most_links, 2), np.int64)
        targets, sources = pairs[: outside_kernel()(*self.links, first, end, rows, pairs)].T
        sources, places = np.divmod(np.unique(sources * len(rows) + targets - rows[0]), len(rows))
        return rows[places], sources

    def needed_windows(self) -> Iterator[tuple[int, range, np.ndarray]]:
        """The rows of other ranks that this one needs, as (owner, its rows, the rows here that link to them)."""
        bounds, rank = self.first_rows, self._layout.rank
        found: dict[int, list[np.ndarray]] = defaultdict(list)  # by window: its lowest and highest source, and targets
        at_once = max(1, LINKS_AT_ONCE // max(1, self.most_links))
        for start in range(bounds[rank], bounds[rank + 1], at_once):
            targets, sources = self._links_outside(np.arange(start, min(start + at_once, bounds[rank + 1])))
            owners = np.searchsorted(bounds, sources, side="right") - 1
            firsts, starts = np.unique(sources - (sources - bounds[owners]) % self.window, return_index=True)
            for first, low, high in zip(firsts.tolist(), starts, [*starts[1:], len(sources)]):
                found[first].append(np.concatenate([sources[[low, high - 1]], targets[low:high]]))
        for first in sorted(found):
            parts = found.pop(first)
            rows = range(min(int(part[0]) for part in parts), max(int(part[1]) for part in parts) + 1)
            owner = int(np.searchsorted(bounds, first, side="right")) - 1
            yield owner, rows, np.unique(np.concatenate([part[2:] for part in parts]))

    def received_bytes(self) -> int:
        return sum(len(rows) for _, rows, _ in self.needed_windows()) * self.row_bytes


def _aligned(shape: tuple[int, ...], dtype: np.dtype, alignment: int) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    memory = np.zeros(size + alignment, np.uint8)
    return memory[-memory.ctypes.data % alignment :][:size].view(dtype).reshape(shape)
