"""The named lattices: where their sites lie, and which are neighbours. Nearest neighbours are 1 apart."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ..errors import InputError

_H = np.sqrt(3) / 2
_SQUARE = ([[1, 0], [0, 1]], [[0, 0]])
# The two cell vectors, and the sites of a cell.
GEOMETRY: dict[str, tuple[list, list]] = {
    "chain": _SQUARE,
    "ladder": _SQUARE,
    "square": _SQUARE,
    "triangular": ([[1, 0], [0.5, _H]], [[0, 0]]),
    "honeycomb": ([[2 * _H, 0], [_H, 1.5]], [[0, 0], [_H, 0.5]]),
    "kagome": ([[2, 0], [1, 2 * _H]], [[0, 0], [1, 0], [0.5, _H]]),
}


@dataclass(frozen=True)
class Lattice:
    """Site b of cell (x, y) has the number (x * cells[1] + y) * (sites of a cell) + b."""

    name: str
    cells: tuple[int, int]
    periodic: tuple[bool, bool]

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.cells, len(GEOMETRY[self.name][1])

    @property
    def sites(self) -> int:
        return self.cells[0] * self.cells[1] * self.shape[2]

    @property
    def planar(self) -> bool:
        return self.name not in ("chain", "ladder")

    @property
    def extent(self) -> int:
        """About how many bonds lead across it: along a chain or a ladder, or the shorter way across a plane."""
        cell = float(np.linalg.norm(GEOMETRY[self.name][0][0]))
        return round(cell * (min(self.cells) if self.planar else self.cells[0]))

    def _place(self, x: int, y: int, b: int = 0) -> np.ndarray:
        vectors, basis = GEOMETRY[self.name]
        return np.append(np.dot([x, y], vectors) + basis[b], 0.0)

    @cached_property
    def positions(self) -> np.ndarray:
        return np.array([self._place(*site) for site in np.ndindex(self.shape)])

    @property
    def periods(self) -> np.ndarray:
        """The translations that bring the lattice back onto itself."""
        return np.array([self._place(self.cells[0], 0), self._place(0, self.cells[1])])[list(self.periodic)]

    def winding(self, start: int, end: int) -> tuple[int, ...]:
        """How often the shortest way between two sites passes a periodic boundary, along each axis."""
        vectors = np.array(GEOMETRY[self.name][0])
        arrow = np.linalg.solve(vectors.T, (self.positions[start] - self.positions[end])[:2]) / self.cells
        return tuple((np.round(arrow.round(9)) * self.periodic).astype(int).tolist())

    def signs(self, key: str) -> np.ndarray:
        """+1 on the sublattice of site 0, and -1 on the other."""
        x, y, b = np.indices(self.shape).reshape(3, -1)
        if self.name == "honeycomb":
            return (-1) ** b
        if self.name in ("triangular", "kagome"):
            raise InputError(f"{key}: a {self.name} lattice has no two sublattices. List the sites or bonds.")
        if any(wraps and count % 2 for count, wraps in zip(self.cells, self.periodic)):
            raise InputError(f"{key}: signs cannot alternate around an odd ring. Make system.size even.")
        return (-1) ** (x + y)

    def _steps(self, shell: int) -> list[tuple[int, int, int, int]]:
        """(site of the cell, cell step in x and y, site there) to each neighbour of a shell, in one sense."""
        reach = range(-3, 4)
        basis = range(self.shape[2])
        steps = {}
        for a, x, y, b in product(basis, reach, [0] if self.name == "chain" else reach, basis):
            arrow = (self._place(x, y, b) - self._place(0, 0, a)).round(9)
            if tuple(arrow) > (0, 0, 0):
                steps[a, x, y, b] = round(float(arrow @ arrow), 6)
        length = sorted(set(steps.values()))[shell - 1]
        return [step for step in steps if steps[step] == length]

    def bonds(self, shell: int) -> list[tuple[int, int]]:
        """The pairs of `shell`-th neighbours, each pointing towards +x, or else +y."""
        number = np.arange(self.sites).reshape(self.shape)
        pairs = []
        for (x, y), (a, dx, dy, b) in product(np.ndindex(self.cells), self._steps(shell)):
            there = [k % count if wraps else k for k, count, wraps in zip((x + dx, y + dy), self.cells, self.periodic)]
            if all(0 <= k < count for k, count in zip(there, self.cells)):
                pairs.append((int(number[x, y, a]), int(number[there[0], there[1], b])))
        return pairs
