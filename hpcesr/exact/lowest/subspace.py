"""The span of the lowest levels at a few fields. H at any other field is projected on it."""

from functools import cached_property

import numpy as np

from ...engine.operator import Operator
from ..dense import Dense, combined, lowest
from .filtered import guarded
from .magnet import Magnet
from .vectors import Block, Space, Work, lowest_counts, mix, subtract

AT_ONCE = 8  # vectors whose images are held together


class Subspace:
    """Up to `room` orthonormal vectors, numbered as they came. If the field `varies`, it knows their residuals."""

    def __init__(self, magnet: Magnet, space: Space, room: int, varies: bool) -> None:
        self.magnet, self.space, self.room = magnet, space, room
        self._store = space.empty([min(room, size) for size in space.sizes])  # its pages are mapped as they are used
        self.sectors = np.zeros(0, int)  # of each vector
        # The first operators make H: that at zero field, and the moments along the fields. The rest are for drives.
        across = np.linalg.svd(magnet.span)[2][len(magnet.span) :]
        self.axes = space.group.on_root(lambda: np.vstack([magnet.span, across]))
        self._in_h = 1 + len(magnet.span) if varies else 0
        self.matrices = np.zeros((4, 0, 0), complex)
        self.products = np.zeros((self._in_h, self._in_h, 0, 0), complex)  # of two operators, projected as a whole

    @cached_property
    def _operators(self) -> list[Operator]:
        terms = [self.magnet.zero_field(), *map(self.magnet.moment, self.axes)]
        return [Operator(self.space.state, each) for each in terms]

    def __len__(self) -> int:
        return len(self.sectors)

    def clear(self) -> None:
        self.sectors = self.sectors[:0]
        self.matrices, self.products = self.matrices[:, :0, :0], self.products[..., :0, :0]

    def counts(self) -> list[int]:
        return np.bincount(self.sectors, minlength=len(self._store)).tolist()

    @property
    def block(self) -> Block:
        return [rows[:count] for rows, count in zip(self._store, self.counts())]

    def dense(self, levels: int) -> Dense:
        return Dense(self.matrices[0], combined(self.axes.T, self.matrices[1:]), levels)

    def _factors(self, field: np.ndarray) -> np.ndarray:
        """Of the operators in H, for the vector `field`."""
        return np.array([1, *(-self.magnet.span @ field)])

    def hamiltonian(self, field: np.ndarray) -> np.ndarray:
        return combined(self._factors(field), self.matrices[: 1 + len(self.magnet.span)])

    def residuals(self, field: np.ndarray, energies: np.ndarray, states: np.ndarray) -> np.ndarray:
        """In the whole space, of eigenstates within this one. Rounding hides those below 1e-8 of the energies."""
        if not self._in_h:
            return np.zeros(len(energies))
        factors = self._factors(field)
        square = combined(np.outer(factors, factors).ravel(), self.products.reshape(-1, len(self), len(self)))
        return np.sqrt(np.maximum((states.conj() * (square @ states)).sum(axis=0).real - energies**2, 0))

    def eigenstates(self, field: np.ndarray, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each sector, up to `count` energies, and their factors[vector of the sector, level]."""
        matrix, found = self.hamiltonian(field), []
        for sector in range(len(self._store)):
            own = matrix[np.ix_(*2 * [self.sectors == sector])]
            own = own if np.iscomplexobj(self._store[0]) else own.real
            found.append(lowest(own, min(count, len(own))) if len(own) else (np.zeros(0), own))
        return found

    def vectors(self, field: np.ndarray, count: int, guards: bool) -> tuple[Block, list[np.ndarray]]:
        """The lowest `count` eigenvectors, perhaps with a few more in each sector; and their energies."""
        solved = self.space.group.on_root(lambda: self.eigenstates(field, guarded(count)))
        counts = lowest_counts([energies for energies, _ in solved], count)
        counts = [guarded(own) if guards and own else own for own in counts]
        block = [factors[:, :own].T @ rows for (_, factors), own, rows in zip(solved, counts, self.block)]
        return block, [energies[:own] for (energies, _), own in zip(solved, counts)]

    def _outside(self, rows: np.ndarray, basis: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
        """Overwrites `rows` with the orthonormal directions in which they leave `basis` by more than `least`.

        Returns those, and how far they leave it, falling.
        """
        space = self.space
        subtract(rows, space.overlaps(basis, rows), basis)
        overlaps = space.overlaps(rows, rows)
        squares, directions = space.group.on_root(lambda: np.linalg.eigh(overlaps))
        kept = np.flatnonzero(squares > max(least**2, 1e-14 * squares.max()))[::-1]
        mix(rows, directions[:, kept] / np.sqrt(squares[kept]))
        rows = rows[: len(kept)]
        if len(rows):  # rounding has grown with them
            subtract(rows, space.overlaps(basis, rows), basis)
            overlaps = space.overlaps(rows, rows)
            mix(rows, space.group.on_root(lambda: np.linalg.inv(np.linalg.cholesky(overlaps)).conj().T))
        return rows, np.sqrt(squares[kept])

    def _columns(
        self, sector: int, rows: np.ndarray, basis: Block, sectors: np.ndarray, first: int
    ) -> Work[np.ndarray]:
        """<basis| O |rows> as [O, vector, row], where O is the operator `first`, and then each of H's times it."""
        space, operators = self.space, self._operators
        seconds = operators[: self._in_h] if first < self._in_h else []
        near = [s for s, own in enumerate(basis) if len(own) and abs(s - sector) <= (2 if seconds else 1)]
        images = {s: np.empty((1 + len(seconds), len(rows), basis[s].shape[1]), complex) for s in near}
        for k, row in enumerate(rows):
            space.load(0, sector, row)
            operators[first].apply(0, out=1)
            for number, second in enumerate([None, *seconds]):
                if second:
                    second.apply(1, out=2)
                for s in near:
                    images[s][number, k] = space.gathered(2 if second else 1, s)
            yield
        columns = np.zeros((1 + len(seconds), len(sectors), len(rows)), complex)
        for s, own in images.items():
            found = space.complex_overlaps(basis[s], own.reshape(own.shape[0] * len(rows), -1))
            columns[:, sectors == s] = found.reshape(len(found), -1, len(rows)).transpose(1, 0, 2)
        return columns

    def extend(self, block: Block, weights: list[np.ndarray], least: float) -> Work[None]:
        """By the directions in which the first rows of `block`, times their `weights`, leave it by over `least`."""
        old, before, new = len(self), self.counts(), []
        for rows, own, known in zip(block, weights, self.block):
            new.append(self._outside(rows[: len(own)] * own[:, None], known, least) if len(own) else (rows[:0], own))
        # If the room ends, the longest go in.
        taken = lowest_counts([-lengths for _, lengths in new], self.room - old)
        sectors = np.append(self.sectors, np.repeat(np.arange(len(new)), taken))
        counts = np.bincount(sectors, minlength=len(new))
        for store, start, stop, (rows, _) in zip(self._store, before, counts, new):
            store[start:stop] = rows[: stop - start]
        del new
        basis, added = [rows[:count] for rows, count in zip(self._store, counts)], (0, len(sectors) - old)
        matrices = np.pad(self.matrices, [(0, 0), added, added])
        products = np.pad(self.products, [(0, 0), (0, 0), added, added])
        for sector, start in enumerate(before):
            for some in (slice(k, k + AT_ONCE) for k in range(start, counts[sector], AT_ONCE)):
                places = np.flatnonzero(sectors == sector)[some]
                for first in range(len(matrices)):
                    columns = yield from self._columns(sector, basis[sector][some], basis, sectors, first)
                    matrices[first][:, places] = columns[0]
                    if first < self._in_h:
                        products[:, first][..., places] = columns[1:]
        matrices[:, old:, :old] = matrices[:, :old, old:].conj().mT
        products[:, :, old:, :old] = products[:, :, :old, old:].conj().transpose(1, 0, 3, 2)
        self.sectors, self.matrices, self.products = sectors, matrices, products
