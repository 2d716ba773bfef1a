"""A material: its spins, their g tensors and crystal fields, and the couplings between them."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, product
from typing import TYPE_CHECKING

import numpy as np

from .crystal_field import CrystalField
from .hamiltonian import Hamiltonian, curie_weights, perpendicular, resonating
from .ordering import Ordering
from .units import DIPOLAR

if TYPE_CHECKING:
    from .crystal.supercell import Supercell


def separations(positions: np.ndarray, periods: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
    """For each pair of sites, the arrows to the nearest periodic image: several, if they tie."""
    shifts = np.array(list(product(range(-2, 3), repeat=len(periods)))) @ periods
    nearest, inverse = {}, np.linalg.pinv(periods)
    for i, j in combinations(range(len(positions)), 2):
        arrow = positions[j] - positions[i]
        arrows = arrow - np.round(arrow @ inverse) @ periods + shifts
        lengths = np.linalg.norm(arrows, axis=1)
        nearest[i, j] = arrows[lengths <= lengths.min() * (1 + 1e-9)]
    return nearest


def dipolar_tensor(arrows: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The coupling of two spins with these g tensors. Tied images share it equally, which keeps the symmetry."""
    r = np.linalg.norm(arrows[0])
    return DIPOLAR / r**3 * first.T @ (np.eye(3) - 3 * arrows.T @ arrows / (len(arrows) * r**2)) @ second


@dataclass(frozen=True)
class System:
    """Sites keep the numbers of the run file. Couplings are in kelvin, for pairs i < j of occupied sites."""

    name: str
    g: np.ndarray  # [site, 3, 3]
    vacant: np.ndarray  # [site]
    positions: np.ndarray | None  # [site, 3]
    exchange: dict[tuple[int, int], np.ndarray]  # DM included
    dipolar: dict[tuple[int, int], np.ndarray]
    g_stated: bool
    extent: int | None = None  # of a lattice that stands for a crystal, in bonds; None for a molecule
    warnings: tuple[str, ...] = ()  # what the run file says, but may not mean
    spin: dict[int, float] = field(default_factory=dict)  # by site, where it is not 1/2
    crystal_fields: dict[int, CrystalField] = field(default_factory=dict)  # by site, where there is one
    biquadratic: dict[tuple[int, int], float] = field(default_factory=dict)
    supercell: "Supercell | None" = None  # if it was cut from a crystal
    # For the bonds of a lattice or a crystal: how often each passes a periodic boundary, along each axis.
    windings: dict[tuple[int, int], tuple[int, ...]] = field(default_factory=dict)
    ordering: Ordering | None = None  # from numerics that must serve other couplings too

    @property
    def keeps_symmetry(self) -> bool:
        """Whether a method may rely on a symmetry that these very numbers have, and that a change could break."""
        return self.ordering is None

    @cached_property
    def occupied(self) -> list[int]:
        """The site of each spin. Spins are numbered without the vacancies."""
        return np.flatnonzero(~self.vacant).tolist()

    @property
    def spins(self) -> int:
        """How many there are."""
        return len(self.occupied)

    @cached_property
    def spin_values(self) -> np.ndarray:
        return np.array([self.spin.get(site, 0.5) for site in self.occupied])

    @cached_property
    def dims(self) -> tuple[int, ...]:
        return tuple(round(2 * spin) + 1 for spin in self.spin_values.tolist())

    @property
    def states(self) -> int:
        return math.prod(self.dims)

    @property
    def sectors(self) -> int:
        """How many values the total S^z has."""
        return sum(self.dims) - self.spins + 1

    @cached_property
    def crystal_matrices(self) -> tuple[np.ndarray | None, ...]:
        """For each spin."""
        own = [self.crystal_fields.get(site) for site in self.occupied]
        return tuple(None if terms is None else terms.matrix(dim) for terms, dim in zip(own, self.dims))

    @cached_property
    def _couplings(self) -> dict[tuple[int, int], np.ndarray]:
        """Exchange and dipolar together, for every pair that anything couples."""
        pairs = sorted({*self.exchange, *self.dipolar, *self.biquadratic})
        total = {pair: self.exchange.get(pair, np.zeros((3, 3))) + self.dipolar.get(pair, 0) for pair in pairs}
        return {pair: total[pair] for pair in pairs if total[pair].any() or self.biquadratic.get(pair)}

    @cached_property
    def table(self) -> tuple[np.ndarray, np.ndarray]:
        """Bonds between spins, and their whole bilinear couplings."""
        number, pairs = np.cumsum(~self.vacant) - 1, np.array(list(self._couplings), int).reshape(-1, 2)
        return number[pairs], np.array(list(self._couplings.values())).reshape(-1, 3, 3)

    @cached_property
    def bond_biquadratic(self) -> np.ndarray:
        """For each bond of `table`."""
        return np.array([self.biquadratic.get(pair, 0.0) for pair in self._couplings])

    @cached_property
    def resonating(self) -> np.ndarray:
        """For each spin, whether it belongs to the line. Nuclei among electrons do not."""
        return resonating(np.linalg.norm(self.g[self.occupied], 2, axis=(1, 2)))

    @property
    def has_fine_structure(self) -> bool:
        """Whether spins above 1/2 or nuclei can split the line."""
        return max(self.dims) > 2 or not self.resonating.all()

    @property
    def recurrence_rate(self) -> float:
        """In kelvin: a decay that is slower has felt the size of the lattice. 0 for a molecule."""
        bonds, couplings = self.table
        if not self.extent or not len(bonds):
            return 0.0
        length = np.sqrt(curie_weights(self.spin_values))[bonds].prod(axis=1) ** 0.5
        strength = np.linalg.norm(couplings, 2, axis=(1, 2)) + np.abs(self.bond_biquadratic) * length**2 / 2
        return float((strength * length).max()) / self.extent

    def is_endless(self, spins: np.ndarray) -> bool:
        """Whether the bonds among these spins lead through a periodic boundary and back, as in an infinite magnet."""
        sites = np.array(self.occupied)[spins]
        bonds = [
            pair for pair in self.windings if (min(pair), max(pair)) in self._couplings and np.isin(pair, sites).all()
        ]
        if not bonds:
            return False
        # In a finite piece, each site can be given a cell such that every bond leads from one to the other.
        ends, windings = np.array(bonds), np.array([self.windings[pair] for pair in bonds])
        incidence = (ends[:, 1:] == sites) * 1.0 - (ends[:, :1] == sites)
        return not np.allclose(incidence @ np.linalg.lstsq(incidence, windings)[0], windings)

    def mean_g(self, directions: np.ndarray) -> np.ndarray:
        """The g of the mean moment along each direction: where the line would be without anisotropic terms."""
        weights = self.resonating * curie_weights(self.spin_values)
        return np.linalg.norm(directions @ np.average(self.g[self.occupied], axis=0, weights=weights), axis=-1)

    def in_crystal_axes(self, field: float, direction: np.ndarray, drive: np.ndarray) -> Hamiltonian:
        g = self.g[self.occupied]
        bonds, couplings = self.table
        spin_terms = self.spin_values, self.crystal_matrices, self.bond_biquadratic
        x_axis = None
        if self.ordering and (mean := direction @ self.ordering.mean_g).any():
            x_axis = perpendicular(mean / np.linalg.norm(mean))
        return Hamiltonian(bonds, couplings, direction @ g, drive @ g, field, *spin_terms, self.ordering, x_axis)

    def hamiltonian(self, field: float, direction: np.ndarray, drive: np.ndarray) -> Hamiltonian:
        return self.in_crystal_axes(field, direction, drive).aligned()
