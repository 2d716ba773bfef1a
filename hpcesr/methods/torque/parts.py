"""Inequivalent chains, planes or molecules: the parts whose total spins exchange is slow to mix."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...model.hamiltonian import Hamiltonian, curie_weights
from ...model.system import System
from .slow import WEAK_BOND, pieces

# Of the strongest bond. A bond of half its strength mixes two chains within the time that a cluster supports.
_WEAKER_BONDS = (0.5, 0.25, 0.1)
_EQUAL = 1e-10  # relative: far below any anisotropy that broadens a line, and above rounding
_ASKEW = np.sqrt([[2.0, 3.0, 5.0], [7.0, 1.1, 1.3]])  # two directions that no symmetry singles out
# Golden rule: a bond of strength s mixes its spins at the rate s^2 / 6 times about 1.5 / (exchange rate).
_MIXING = 0.25


def _numbered(signatures: list[np.ndarray]) -> list[int]:
    """Equal ones get one number, in the order in which they first come."""

    def equal(a: np.ndarray, b: np.ndarray) -> bool:
        return a.shape == b.shape and np.abs(a - b).max() <= _EQUAL * np.abs(a).max()

    firsts = [next(k for k, other in enumerate(signatures) if equal(own, other)) for own in signatures]
    return np.unique(firsts, return_inverse=True)[1].tolist()


def _surroundings(system: System) -> np.ndarray:
    """A number for each spin, which changes with its own terms, its bonds, and its neighbours' g."""
    h = system.in_crystal_axes(1.0, *_ASKEW)
    probes = h.moments + np.pi * h.drive + h.spin_values[:, None]
    found = probes @ _ASKEW[0]
    for (i, j), coupling, biquadratic in zip(h.bonds, h.couplings, h.biquadratic):
        found[i] += _ASKEW[1] @ coupling @ probes[j] + biquadratic
        found[j] += _ASKEW[1] @ coupling.T @ probes[i] + biquadratic
    for site, own in enumerate(h.crystal_field):
        if own is not None:
            found[site] += (own.real + np.pi * own.imag).ravel() @ np.sqrt(np.arange(2, 2 + own.size))
    return found


def _mean_g(system: System, spins: np.ndarray) -> np.ndarray:
    return np.average(system.g[system.occupied][spins], axis=0, weights=curie_weights(system.spin_values[spins]))


def _labels(system: System, groups: list[np.ndarray], signatures: list[np.ndarray]) -> np.ndarray:
    labels = np.full(system.spins, -1)
    for spins, number in zip(groups, _numbered(signatures)):
        labels[spins] = number
    return labels


def _kinds(system: System, h: Hamiltonian) -> np.ndarray:
    """For each spin, which kind of piece it lies in."""
    apart, surroundings = pieces(h), _surroundings(system)
    return _labels(system, apart, [np.sort(surroundings[spins]) for spins in apart])


def divide(system: System, most: int) -> np.ndarray:
    """For each spin its part, in the finest division into at most so many.

    Within a piece, only a difference in g divides. Equivalent chains are one part together, since nothing tells their
    lines apart. But if the couplings may change, each is a part of its own, unless that makes too many.
    """
    h = system.in_crystal_axes(0.0, *_ASKEW)
    kinds, divisions = _kinds(system, h), [pieces(h, weak) for weak in (*_WEAKER_BONDS, WEAK_BOND)]
    each_alone = (_labels(system, groups, [spins[:1] for spins in groups]) for groups in divisions)
    equal_together = (
        _labels(system, groups, [np.append(_mean_g(system, spins), kinds[spins[0]]) for spins in groups])
        for groups in divisions
    )
    candidates = equal_together if system.keeps_symmetry else chain(each_alone, equal_together)
    return next((labels for labels in candidates if labels.max() < most), np.minimum(kinds, 0))


@dataclass(frozen=True)
class Parts:
    system: System
    labels: np.ndarray  # for each spin its part, and -1 for nuclei among electrons
    directions: np.ndarray  # of the field, in all of the run

    def __len__(self) -> int:
        return int(self.labels.max()) + 1

    @cached_property
    def needed(self) -> int:
        """Kinds of pieces. With fewer parts than that, their lines are not told apart."""
        return int(_kinds(self.system, self.system.in_crystal_axes(0.0, *_ASKEW)).max()) + 1

    @cached_property
    def g(self) -> np.ndarray:
        """The mean tensor of each."""
        return np.array([_mean_g(self.system, self.labels == part) for part in range(len(self))])

    def g_factors(self, directions: np.ndarray) -> np.ndarray:
        """As [direction, part]."""
        return np.linalg.norm(directions @ self.g, axis=-1).T

    @cached_property
    def tilted(self) -> bool:
        """Whether the parts may precess about different axes. The S^z of each is then a slow mode of the line too."""
        if not self.system.keeps_symmetry:
            return len(self) > 1
        moments = self.directions @ self.g
        return bool(np.abs(np.cross(moments, moments[0])).max() > _EQUAL * np.abs(moments).max() ** 2)

    @property
    def modes(self) -> int:
        return len(self) * (2 if self.tilted else 1)

    @cached_property
    def joined(self) -> np.ndarray:
        """As [mode, mode]: whether any bonds, however weak, may lead from one to the other."""
        if not self.system.keeps_symmetry:
            return np.ones((self.modes, self.modes), bool)
        nodes = np.where(self.labels < 0, len(self) + np.arange(self.system.spins), self.labels)
        bonds, size = nodes[self.system.table[0]], len(self) + self.system.spins
        graph = sparse.coo_array((np.ones(len(bonds)), tuple(bonds.T)), (size, size))
        groups = np.resize(csgraph.connected_components(graph, directed=False)[1][: len(self)], self.modes)
        return groups[:, None] == groups

    def width_beyond(self, hamiltonian: Hamiltonian, tau: float) -> float:
        """About the half width that unequal g within the parts adds after `tau`, as spin diffusion averages it."""
        spins = np.flatnonzero(self.labels >= 0)
        h = hamiltonian.select(spins.tolist())
        lengths = np.sqrt(curie_weights(h.spin_values))
        rates = _MIXING * h.bond_strengths**2 / h.exchange_rate()
        diffusion = csgraph.laplacian(sparse.coo_array((rates, tuple(h.bonds.T)), (h.spins,) * 2), symmetrized=True)
        totals = (self.labels[spins] == np.arange(len(self))[:, None]) * lengths
        totals /= np.linalg.norm(totals, axis=1, keepdims=True)
        within = np.eye(h.spins) - totals.T @ totals
        decay, modes = np.linalg.eigh(within @ (diffusion.toarray() / np.outer(lengths, lengths)) @ within)
        detuning = np.abs(modes.T @ within @ (h.field * h.moments[:, 2] * lengths)) / np.linalg.norm(lengths)
        # A mode that hardly decays splits the line by its detuning, and by no more.
        widths = detuning**2 / (np.maximum(decay, detuning) + np.finfo(float).tiny)
        return float(widths @ np.exp(-decay * tau))
