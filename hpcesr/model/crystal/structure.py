"""A cell with its symmetry, and the magnetic sites that the symmetry makes of a few atoms."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

_SAME_PLACE = 0.002  # of the longest axis: more than three decimals leave of 1/3, and less than any split site
_ROUNDING = 1e-9  # of a fractional coordinate


def tidy(values: np.ndarray, scale: float = 1.0) -> np.ndarray:
    """With exact zeros where rounding has left a trace, so that symmetries show."""
    return np.where(np.abs(values) < 1e-14 * scale, 0.0, values)


def metric(cell: np.ndarray) -> np.ndarray:
    """The scalar products of the axes, from [a, b, c, alpha, beta, gamma]."""
    alpha, beta, gamma = tidy(np.cos(np.radians(cell[3:])))
    return np.outer(cell[:3], cell[:3]) * np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])


def in_cell(positions: np.ndarray) -> np.ndarray:
    return tidy(positions - np.floor(positions + _ROUNDING), 100)


class Atom(NamedTuple):
    label: str
    element: str
    position: np.ndarray  # fractional
    occupancy: float = 1.0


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

    def copies(self, position: np.ndarray) -> np.ndarray:
        """In one cell: the position itself, and then the others by rising x, y and z."""
        position = in_cell(self.settled(position))
        images = in_cell(self.images(position))
        found = np.vstack([position, images[np.lexsort(images.round(6).T[::-1])]])
        return found[~np.tril(self.distances(found[:, None], found) < self.tolerance, -1).any(axis=1)]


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
