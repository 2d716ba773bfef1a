"""The table of terms: all that the methods know of a material in a field."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .crystal_field import fastest_line, turned
from .matrices import Matrix, along, bond_matrix, entries, largest, on_pair, without_noise
from .ordering import Ordering

NUCLEAR_G = 0.01  # no nucleus has a third of this, and no magnetic ion has so little along every axis

Terms = list[tuple[tuple[int, ...], Matrix]]


def perpendicular(axis: np.ndarray) -> np.ndarray:
    """The unit vector across the unit `axis` that is nearest to x; z if the axis is x."""
    across = np.array([1.0, 0, 0]) - axis[0] * axis
    if np.linalg.norm(across) < 1e-6:
        across = np.array([0, 0, 1.0]) - axis[2] * axis
    return across / np.linalg.norm(across)


def _across(vector: np.ndarray, axis: np.ndarray) -> np.ndarray:
    across = vector - (vector @ axis) * axis
    return across / np.linalg.norm(across)


def _tidy(values: np.ndarray) -> np.ndarray:
    """Zero what a rotation left as rounding noise, so that symmetries show."""
    scale = np.abs(values).max(axis=tuple(range(1, values.ndim)), keepdims=True, initial=0)
    return np.where(np.abs(values) < 1e-14 * scale, 0, values)


def resonating(g_sizes: np.ndarray) -> np.ndarray:
    """Which sites make the resonance: the electrons or, if there are none, all."""
    electrons = g_sizes > NUCLEAR_G
    return electrons | (not electrons.any())


def curie_weights(spin_values: np.ndarray) -> np.ndarray:
    """S(S+1) in units of a spin 1/2's: what a site adds to the line when all levels are filled alike."""
    return spin_values * (spin_values + 1) / 0.75


def _nonzero(matrices: Sequence[np.ndarray]) -> Terms:
    return [((i,), matrix) for i, matrix in enumerate(matrices) if matrix.any()]


def _unset() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True)
class Hamiltonian:
    """H = sum_b [S_i . couplings[b] . S_j + biquadratic[b] (S_i . S_j)^2] + sum_i crystal_field[i]
    - field sum_i moments[i] . S_i, and M = sum_i drive[i] . S_i.

    Site 0 is the lowest digit of a basis state's index, and digit k means m = S - k.
    """

    bonds: np.ndarray  # [bond, 2]
    couplings: np.ndarray  # [bond, 3, 3]
    moments: np.ndarray  # [site, 3]: the field's direction times g
    drive: np.ndarray  # [site, 3]: the drive's direction times g
    field: float
    spin_values: np.ndarray = dataclasses.field(default_factory=_unset)  # [site]; by default all 1/2
    crystal_field: Sequence[np.ndarray | None] = ()  # [site]; by default none
    biquadratic: np.ndarray = dataclasses.field(default_factory=_unset)  # [bond]; by default zero
    ordering: Ordering | None = None  # if it is frozen. Otherwise it follows from the terms
    x_axis: np.ndarray | None = None  # likewise: about where `alignment` puts x

    def __post_init__(self) -> None:
        values = np.array(self.spin_values, float) if len(self.spin_values) else np.full(self.spins, 0.5)
        biquadratic = np.array(self.biquadratic, float) if np.any(self.biquadratic) else np.zeros(len(self.bonds))
        object.__setattr__(self, "spin_values", values)
        object.__setattr__(self, "crystal_field", tuple(self.crystal_field) or (None,) * self.spins)
        object.__setattr__(self, "biquadratic", biquadratic)
        assert len(values) == len(self.crystal_field) == self.spins, "a spin and a crystal field for each site"
        assert len(biquadratic) == len(self.bonds), "a biquadratic coupling for each bond: see with_bonds"

    @property
    def spins(self) -> int:
        """The number of sites."""
        return len(self.moments)

    @cached_property
    def dims(self) -> tuple[int, ...]:
        return tuple(round(2 * spin) + 1 for spin in self.spin_values.tolist())

    @property
    def states(self) -> int:
        return math.prod(self.dims)

    @cached_property
    def resonating(self) -> np.ndarray:
        """For each site, whether it belongs to the line. Nuclei among electrons do not."""
        return resonating(np.linalg.norm([self.moments, self.drive], axis=2).max(axis=0))

    @property
    def alignment(self) -> np.ndarray:
        """As rows, the axes in which the mean moment lies along z, where the most symmetry shows."""
        mean = np.average(self.moments, axis=0, weights=curie_weights(self.spin_values))
        z = mean / np.linalg.norm(mean) if mean.any() else np.array([0, 0, 1.0])
        x = perpendicular(z) if self.x_axis is None else _across(self.x_axis, z)
        return np.array([x, np.cross(z, x), z])

    def aligned(self) -> "Hamiltonian":
        return self.in_axes(self.alignment)

    def in_axes(self, turn: np.ndarray) -> "Hamiltonian":
        """The same physics, with the spins' components along the rows of `turn`."""
        couplings = _tidy(turn @ self.couplings @ turn.T)
        for j in couplings:
            if max(abs(j[0, 0] - j[1, 1]), abs(j[0, 1] + j[1, 0])) < 1e-14 * np.abs(j).max():
                j[1, 1], j[1, 0] = j[0, 0], -j[0, 1]
        moments, drive = _tidy(self.moments @ turn.T), _tidy(self.drive @ turn.T)
        crystal_field = [None if own is None else turned(own, turn) for own in self.crystal_field]
        return replace(
            self, couplings=couplings, moments=moments, drive=drive, crystal_field=crystal_field, x_axis=None
        )

    def select(self, sites: Sequence[int]) -> "Hamiltonian":
        """The `sites` alone, numbered in that order, with the bonds among them in their old order."""
        number = np.full(self.spins, -1)
        number[list(sites)] = np.arange(len(sites))
        kept = (number[self.bonds] >= 0).all(axis=1)
        return Hamiltonian(
            number[self.bonds[kept]],
            self.couplings[kept],
            self.moments[list(sites)],
            self.drive[list(sites)],
            self.field,
            self.spin_values[list(sites)],
            [self.crystal_field[site] for site in sites],
            self.biquadratic[kept],
            self.ordering and self.ordering.select(sites),
        )

    def with_bonds(self, kept: np.ndarray | slice) -> "Hamiltonian":
        """With these of its bonds only."""
        return replace(self, bonds=self.bonds[kept], couplings=self.couplings[kept], biquadratic=self.biquadratic[kept])

    @cached_property
    def _crystal_steps(self) -> set[int]:
        """By how much the crystal fields can change m."""
        places = [np.nonzero(own) for own in self.crystal_field if own is not None]
        return {step for rows, columns in places for step in (rows - columns).tolist()}

    @cached_property
    def conserves_parity(self) -> bool:
        """Whether H keeps the sum of the digits even or odd."""
        mixed = self.couplings[:, :2, 2].any() or self.couplings[:, 2, :2].any()
        return not (mixed or (self.field * self.moments[:, :2]).any() or any(q % 2 for q in self._crystal_steps))

    @cached_property
    def conserves_sz(self) -> bool:
        j = self.couplings
        rhombic = (j[:, 0, 0] - j[:, 1, 1]).any() or (j[:, 0, 1] + j[:, 1, 0]).any()
        return self.conserves_parity and not (rhombic or any(self._crystal_steps))

    @property
    def drive_flips_parity(self) -> bool:
        """If so, <M> vanishes in every eigenstate, and there is no elastic line."""
        return self.conserves_parity and not self.drive[:, 2].any()

    def rotating_frame(self) -> tuple["Hamiltonian", float]:
        """H0 and h in H = H0 - h S^z_total, where the two commute; otherwise H and 0."""
        if not (self.conserves_sz and self.field):
            return self, 0.0
        mean = float(np.median(self.moments[:, 2]))
        rest = self.moments - [0, 0, mean]
        return replace(self, moments=np.where(np.abs(rest) < 1e-14 * abs(mean), 0, rest)), self.field * mean

    def zeeman_only(self) -> "Hamiltonian":
        return replace(self.with_bonds(slice(0)), crystal_field=())

    def site_matrices(self, vectors: np.ndarray) -> list[np.ndarray]:
        """vectors[i] . S_i for every site."""
        return [along(vector, dim) for vector, dim in zip(vectors, self.dims, strict=True)]

    def site_terms(self, vectors: np.ndarray) -> Terms:
        """The terms of sum_i vectors[i] . S_i"""
        return _nonzero(self.site_matrices(vectors))

    def one_site(self) -> list[np.ndarray]:
        """The Zeeman term plus the crystal field, for every site."""
        in_field = self.site_matrices(-self.field * self.moments)
        return [zeeman if own is None else zeeman + own for zeeman, own in zip(in_field, self.crystal_field)]

    def bond_terms(self) -> Terms:
        return [
            ((i, j), bond_matrix(coupling, biquadratic, self.dims[i], self.dims[j]))
            for (i, j), coupling, biquadratic in zip(self.bonds.tolist(), self.couplings, self.biquadratic)
        ]

    def terms(self) -> Terms:
        return self.bond_terms() + _nonzero(self.one_site())

    def commutator(self, vectors: np.ndarray, frequency: float = 0.0) -> Terms:
        """The terms of [H, O] - frequency O, for O = sum_i vectors[i] . S_i.

        What cancels does so here, term by term, and not between large vectors.
        """
        on_site = self.site_matrices(vectors)
        terms: Terms = []
        for (i, j), bond in self.bond_terms():
            pair = on_pair(on_site[i], on_site[j])
            terms.append(((i, j), without_noise(bond @ pair - pair @ bond, 1e-14 * largest(bond) * largest(pair))))
        for i, (energy, own) in enumerate(zip(self.one_site(), on_site)):
            matrix = energy @ own - own @ energy - frequency * own
            terms.append(((i,), without_noise(matrix, 1e-14 * largest(energy) * largest(own))))
        return [(sites, matrix) for sites, matrix in terms if largest(matrix)]

    def total_lowering(self) -> np.ndarray:
        """The vectors of the total spin's ladder operator that raises the Zeeman energy."""
        return np.tile([1, -1j if self.field >= 0 else 1j, 0], (self.spins, 1))

    def drive_lowering(self) -> np.ndarray:
        """The vectors of the part of M that makes the resonance: the one along `total_lowering`, without nuclei."""
        ladder = self.total_lowering() * self.resonating[:, None]
        return ladder * (self.drive * ladder.conj()).sum(axis=1, keepdims=True) / 2

    @property
    def _line_weights(self) -> np.ndarray:
        return self.resonating * curie_weights(self.spin_values)

    @property
    def larmor(self) -> float:
        """The frequency of the mean moment."""
        return abs(self.field * float(np.average(self.moments[:, 2], weights=self._line_weights)))

    def line_spread(self) -> float:
        """About the root of the line's second moment at infinite temperature."""
        terms = self.commutator(self.total_lowering() * self.resonating[:, None], self.larmor)
        squares = sum(np.linalg.norm(entries(matrix)[2]) ** 2 / matrix.shape[0] for _, matrix in terms)
        return float(np.sqrt(2 * squares / self._line_weights.sum()))

    def largest_torque(self) -> float:
        """The largest term, in kelvin, by which H at zero field fails to commute with M or with the field's moment."""
        bonds, scale = replace(self, field=0.0), max(np.abs(self.drive).max(), np.abs(self.moments).max())
        terms = [term for vectors in (self.drive, self.moments) for term in bonds.commutator(vectors)]
        terms += bonds.commutator(np.cross(self.moments, self.drive) / scale) if scale else []
        # Per unit of the moment's own length, which grows with the spin.
        torques = (largest(matrix) / (2 * self.spin_values[list(sites)].max()) / scale for sites, matrix in terms)
        return float(max(torques, default=0.0))

    @property
    def spin_lengths(self) -> np.ndarray:
        """The root of S(S+1) for each site, in units of a spin 1/2's."""
        return np.sqrt(curie_weights(self.spin_values))

    @property
    def bond_strengths(self) -> np.ndarray:
        """About four times each bond's root-mean-square energy: for spins 1/2, the norm of the coupling."""
        lengths = self.spin_lengths[self.bonds].prod(axis=1)
        return np.linalg.norm(self.couplings, axis=(1, 2)) * lengths + 0.75 * np.abs(self.biquadratic) * lengths**2

    def _bond_rates(self, lengths: np.ndarray) -> np.ndarray:
        """For both ends of each bond in turn: the width of its levels for spins 1/2, times the longer of `lengths`."""
        halves = np.array([bond_matrix(coupling, 0.0, 2, 2) for coupling in self.couplings]).reshape(-1, 4, 4)
        rates = np.ptp(np.linalg.eigvalsh(halves), axis=1) * lengths[self.bonds].max(axis=1)
        for bond in np.flatnonzero(self.biquadratic):  # turning one spin changes the pair's total spin by one
            first, second = self.spin_values[self.bonds[bond]]
            total = np.arange(abs(first - second), first + second + 0.5)
            scalar = (total * (total + 1) - first * (first + 1) - second * (second + 1)) / 2
            rates[bond] += np.abs(self.biquadratic[bond] * np.diff(scalar**2)).max()
        return np.repeat(rates, 2)

    def exchange_rate(self) -> float:
        """How fast exchange moves the busiest spin: J on a chain of spins 1/2; more with more neighbours or spin."""
        rates = self._bond_rates(self.spin_lengths)
        squares = np.bincount(self.bonds.ravel(), rates**2, self.spins)
        return float(max(np.sqrt(squares.max() / 2), rates.max(initial=0)))

    def fastest_rate(self) -> float:
        """About the most energy that turning one spin by one step of m takes. For spins 1/2 it is a bound."""
        bonds = np.bincount(self.bonds.ravel(), self._bond_rates(2 * self.spin_values), self.spins)
        crystal = np.array([0.0 if own is None else fastest_line(own) for own in self.crystal_field])
        return float((bonds + crystal + abs(self.field) * np.linalg.norm(self.moments, axis=1)).max())
