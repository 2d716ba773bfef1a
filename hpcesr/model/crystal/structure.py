"""A cell with its symmetry, and the magnetic sites that the symmetry makes of a few atoms."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

_SAME_PLACE = 0.002  # of the longest axis: more than three decimals leave of 1/3, and less than any split site
_ROUNDING = 1e-9  # of a fractional coordinate
_TWO_DECIMALS = 0.025  # of an axis: how far two decimals can part the copies of an atom on a special position
FULL = 0.99  # an occupancy that refinement cannot tell from 1
MIXED = "It is the mixed site"  # starts the doubt about one


def tidy(values: np.ndarray, scale: float = 1.0) -> np.ndarray:
    """With exact zeros where rounding has left a trace, so that symmetries show."""
    return np.where(np.abs(values) < 1e-14 * scale, 0.0, values)


def metric(cell: np.ndarray) -> np.ndarray:
    """The scalar products of the axes, from [a, b, c, alpha, beta, gamma]."""
    alpha, beta, gamma = tidy(np.cos(np.radians(cell[3:])))
    return np.outer(cell[:3], cell[:3]) * np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])


def in_cell(positions: np.ndarray) -> np.ndarray:
    return tidy(positions - np.floor(positions + _ROUNDING), 100)


def _is_shortened(written: float, exact: float) -> bool:
    """Whether it is `exact`, rounded or cut off after two decimals or more."""
    unit = 10.0 ** -next((digits for digits in range(2, 9) if round(written, digits) == written), 9)
    lost = (abs(exact) - abs(written)) / unit
    is_eighth = round(exact, 9) == round(exact * 8) / 8  # the only ties that are rounded up, as 1/8 to 0.13
    return abs(exact - written) < 0.999 * unit and (lost > -0.499 or is_eighth)


class Atom(NamedTuple):
    label: str
    element: str
    position: np.ndarray  # fractional
    occupancy: float = 1.0
    others: tuple[str, ...] = ()  # the elements that it may also be, or that share its site
    doubt: str = ""  # why its element is not certain, as a sentence

    @property
    def is_mixed(self) -> bool:
        return self.doubt.startswith(MIXED)

    @property
    def is_placed(self) -> bool:
        return bool((np.abs(self.position) < 1e3).all())


@dataclass(frozen=True)
class Structure:
    """An operation takes the fractional position x to rotation @ x + translation."""

    name: str  # of the space group
    cell: np.ndarray  # as it was given
    rotations: np.ndarray
    translations: np.ndarray
    atoms: tuple[Atom, ...]

    @cached_property
    def _symmetric_metric(self) -> np.ndarray:
        return (self.rotations.mT @ metric(self.cell) @ self.rotations).mean(axis=0)

    @property
    def misfit(self) -> float:
        """How far the cell lacks the symmetry, as a share of its lengths."""
        return float(
            np.abs((self._symmetric_metric - metric(self.cell)) / np.outer(self.cell[:3], self.cell[:3])).max()
        )

    @cached_property
    def axes(self) -> np.ndarray:
        """a, b and c as rows, in Å. a lies along x, and b in the xy plane. They have the symmetry exactly."""
        return tidy(np.linalg.cholesky(self._symmetric_metric), self.cell[:3].max())

    @cached_property
    def turns(self) -> np.ndarray:
        """What each operation does to a spin, in x, y and z. A spin is an axial vector, which no inversion turns."""
        cartesian = self.axes.T @ self.rotations @ np.linalg.inv(self.axes.T)
        proper = cartesian * np.sign(np.linalg.det(cartesian))[:, None, None]
        halves = np.round(2 * proper) / 2
        return np.where(np.abs(proper - halves) < 1e-13, halves, proper) + 0.0

    @property
    def directions(self) -> dict[str, np.ndarray]:
        """Unit vectors by the names of the axes and of the reciprocal ones."""
        arrows = np.vstack([self.axes, np.linalg.inv(self.axes).T])
        return dict(zip(("a", "b", "c", "a*", "b*", "c*"), tidy(arrows / np.linalg.norm(arrows, axis=1)[:, None])))

    @property
    def tolerance(self) -> float:
        """Two atoms that are closer, in Å, are in one place."""
        return min(_SAME_PLACE * float(self.cell[:3].max()), 0.1 * float(self.cell[:3].min()))

    def images(self, position: np.ndarray) -> np.ndarray:
        return self.rotations @ position + self.translations

    def distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Between positions and the nearest copies of others in any cell, where those are close."""
        steps = first - second
        return np.linalg.norm((steps - np.round(steps)) @ self.axes, axis=-1)

    def settled(self, position: np.ndarray) -> np.ndarray:
        """Exactly on the special position, if it is on one but for its digits."""
        for _ in range(3):  # the operations that nearly keep it need not make a group at first
            steps = self.images(position) - position
            steps = (steps - np.round(steps))[self.distances(steps, np.zeros(3)) < self.tolerance]
            position = position + steps.mean(axis=0)
        return position

    def unrounded(self, position: np.ndarray) -> np.ndarray:
        """On the special position of which it has the first decimals, as 0.33 has of 1/3. Otherwise as it is."""
        steps = self.images(position) - position
        steps = (steps - np.round(steps))[np.abs(steps - np.round(steps)).max(axis=1) < _TWO_DECIMALS]
        exact = position + steps.mean(axis=0)
        is_split = (self.distances(steps, np.zeros(3)) >= self.tolerance).any()
        return exact if is_split and all(map(_is_shortened, position.tolist(), exact.tolist())) else position

    def copies(self, position: np.ndarray) -> np.ndarray:
        """In one cell: the position itself, and then the others by rising x, y and z."""
        position = in_cell(self.settled(self.unrounded(position)))
        images = in_cell(self.images(position))
        found = np.vstack([position, images[np.lexsort(images.round(6).T[::-1])]])
        return found[~np.tril(self.distances(found[:, None], found) < self.tolerance, -1).any(axis=1)]

    def distinct_atoms(self) -> Iterator[tuple[Atom, np.ndarray]]:
        """Each with its copies. A file may list those too, and then only the first of them comes."""
        places: dict[tuple[str, float], np.ndarray] = {}
        for atom in (atom for atom in self.atoms if atom.is_placed):
            known = places.get(kind := (atom.element, atom.occupancy), np.zeros((0, 3)))
            is_copy = (self.distances(known, self.unrounded(atom.position)) < self.tolerance).any()
            if not is_copy or atom.occupancy <= 0.5:  # two valences of an element may share a site
                copies = self.copies(atom.position)
                places[kind] = np.vstack([known, copies])
                yield atom, copies

    def has_ions_of(self, other: "Structure") -> bool:
        """Whether the two symmetries make the same cell of the same atoms."""
        return self._holds(other) and other._holds(self)

    def _holds(self, other: "Structure") -> bool:
        own = list(self.distinct_atoms())
        for atom, copies in other.distinct_atoms():
            places = np.vstack([places for each, places in own if each.element == atom.element])
            if (self.distances(copies[:, None], places).min(axis=1) >= self.tolerance).any():
                return False
        return True


@dataclass(frozen=True)
class MagneticCell:
    """Its sites come atom by atom."""

    structure: Structure
    labels: tuple[str, ...]  # of the atoms
    positions: np.ndarray  # [site, 3], fractional
    atoms: np.ndarray  # of each site

    def locate(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The site at each of the `positions`, and its cell."""
        sites = self.structure.distances(positions[:, None], self.positions).argmin(axis=1)
        return sites, np.round(positions - self.positions[sites]).astype(int)

    def images(self, site: int) -> np.ndarray:
        """The site to which each operation takes it."""
        return self.locate(self.structure.images(self.positions[site]))[0]

    def site_turns(self, site: int) -> np.ndarray:
        """Those of the operations that keep it."""
        return self.structure.turns[self.images(site) == site]
