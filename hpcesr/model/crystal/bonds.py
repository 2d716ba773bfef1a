"""The classes of bonds that symmetry makes alike. Run files name them by number, so their order may never change."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from .allowed import Form
from .structure import MagneticCell

_DIGITS = 6  # of a length in Å: bonds that agree in so many are equally long
_WIDENING = 1.4  # of the radius that is searched


class Bond(NamedTuple):
    """From a site of the cell to one of the cell that lies `step` further."""

    start: int
    end: int
    step: tuple[int, ...]

    def reversed(self) -> "Bond":
        return Bond(self.end, self.start, tuple(-k for k in self.step))

    @property
    def rank(self) -> tuple:
        """The lowest of a class is its first bond: by the sites, then the nearest cell, then towards +a, +b and +c."""
        return self.start, self.end, sum(map(abs, self.step)), self.reversed().step


@dataclass(frozen=True)
class BondClass:
    cell: MagneticCell
    length: float
    first: Bond

    @cached_property
    def _images(self) -> list[Bond]:
        """Of the first bond, under each operation."""
        cell, (start, end, step) = self.cell, self.first
        ends = cell.positions[start], cell.positions[end] + step
        (starts, here), (stops, there) = (cell.locate(cell.structure.images(each)) for each in ends)
        return [Bond(i, j, tuple(step)) for i, j, step in zip(starts.tolist(), stops.tolist(), (there - here).tolist())]

    @cached_property
    def members(self) -> dict[Bond, int]:
        """Each of a cell once, pointing as the first does, with an operation that makes it of that one."""
        turns, members = self.cell.structure.turns, dict[Bond, int]()
        # The least turn first, so that the first bond keeps its direction and others are its plain copies.
        order = np.argsort(-np.trace(turns, axis1=1, axis2=2).round(6), kind="stable").tolist()
        for operation in sorted(order, key=lambda operation: self._images[operation] != self.first):
            if self._images[operation].reversed() not in members:
                members.setdefault(self._images[operation], operation)
        return members

    @cached_property
    def symmetry(self) -> tuple[np.ndarray, np.ndarray]:
        """The turns of the operations that keep the first bond, and whether each reverses it."""
        keeps, reverses = (
            np.array([each == bond for each in self._images]) for bond in (self.first, self.first.reversed())
        )
        return self.cell.structure.turns[keeps | reverses], reverses[keeps | reverses]

    @cached_property
    def form(self) -> Form:
        return Form(*self.symmetry)

    def coordination(self, site: int) -> int:
        return sum((bond.start == site) + (bond.end == site) for bond in self.members)


def arrow(cell: MagneticCell, bond: Bond) -> np.ndarray:
    """In Å."""
    return (cell.positions[bond.end] + bond.step - cell.positions[bond.start]) @ cell.structure.axes


def _bonds_within(cell: MagneticCell, inner: float, outer: float) -> list[tuple[float, Bond]]:
    """From the first site of each atom, by their lengths and ranks."""
    axes, found = cell.structure.axes, []
    reach = np.ceil(outer * np.linalg.norm(np.linalg.inv(axes), axis=0)).astype(int)
    steps = np.array(list(product(*(range(-k, k + 1) for k in reach))))
    for start in np.unique(cell.atoms, return_index=True)[1].tolist():
        lengths = np.linalg.norm((cell.positions[:, None] + steps - cell.positions[start]) @ axes, axis=2)
        for end, step in np.argwhere((lengths.round(_DIGITS) > inner) & (lengths.round(_DIGITS) <= outer)).tolist():
            found.append((float(lengths[end, step]), Bond(start, end, tuple(steps[step].tolist()))))
    return sorted(found, key=lambda each: (round(each[0], _DIGITS), each[1].rank))


def bond_classes(cell: MagneticCell) -> Iterator[BondClass]:
    """Without end, the shortest first."""
    axes, seen = cell.structure.axes, set[Bond]()
    spacing = (abs(np.linalg.det(axes)) / len(cell.positions)) ** (1 / 3)
    inner, outer = 0.0, min(spacing, np.linalg.norm(axes, axis=1).min())
    while True:
        for length, bond in _bonds_within(cell, inner, outer):
            if bond not in seen:
                yield (found := BondClass(cell, length, bond))
                seen.update(found.members, map(Bond.reversed, found.members))
        inner, outer = outer, _WIDENING * outer
