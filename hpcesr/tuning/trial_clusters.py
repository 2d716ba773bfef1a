"""The clusters, solved exactly, and how far their spectra reach."""

from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..engine.operations import Gate
from ..engine.ordering import site_order
from ..engine.trotter import Split
from ..model.basis import digit_sums, sparse_matrix
from ..model.hamiltonian import Hamiltonian, curie_weights
from ..model.matrices import dense
from ..model.problem import Problem
from ..spectra.mesh import Mesh
from .pieces import Trial, pieces

_ENOUGH_SITES = 8  # a cluster of so many shows the bandwidth of the whole


class Eigenpairs(NamedTuple):
    energies: np.ndarray
    vectors: np.ndarray  # in the basis of H's

    def series(self, weights: np.ndarray, mesh: Mesh) -> np.ndarray:
        """sum_nm weights[n, m] exp(i (E_m - E_n) t)"""
        kept = np.abs(weights) > 1e-18 * np.abs(weights).max()
        return mesh.series((self.energies - self.energies[:, None])[kept], weights[kept])


class Tail(NamedTuple):
    omega: np.ndarray  # falling
    share: np.ndarray  # of the weight, at or above each

    def edge(self, share: float) -> float:
        return float(self.omega[self.share > share].max(initial=0))

    def beyond(self, omega: float) -> float:
        return float(self.share[self.omega > omega].max(initial=0))


def _applied(gate: Gate, columns: np.ndarray) -> np.ndarray:
    """`columns` has an axis for each site, the highest first, and a last one."""
    axes = [columns.ndim - 2 - site for site in gate.sites]
    count = len(axes)
    matrix = dense(gate.matrix).reshape(2 * [columns.shape[axis] for axis in axes])
    product = np.tensordot(matrix, columns, (range(count, 2 * count), axes))
    return np.moveaxis(product, range(count), axes)


def _fastest_rate(hamiltonian: Hamiltonian, sites: list[int]) -> float:
    """At zero field, of the bonds that touch `sites` and of these sites' crystal fields."""
    touching = hamiltonian.with_bonds(np.flatnonzero(np.isin(hamiltonian.bonds, sites).any(axis=1)))
    crystal_field = [own if site in sites else None for site, own in enumerate(hamiltonian.crystal_field)]
    return replace(touching, field=0.0, crystal_field=crystal_field).fastest_rate()


class SolvedSites:
    """A few sites, solved exactly."""

    def __init__(self, part: Hamiltonian) -> None:
        self.energies, self._states = np.linalg.eigh(sparse_matrix(part.terms(), part.dims).toarray())
        self._part = part
        self.drive = self.in_eigenbasis(part.drive)

    def in_eigenbasis(self, vectors: np.ndarray) -> np.ndarray:
        """sum_i vectors[i] . S_i"""
        return self._states.conj().T @ (sparse_matrix(self._part.site_terms(vectors), self._part.dims) @ self._states)

    def populations(self, beta: float) -> np.ndarray:
        weights = np.exp(-beta * (self.energies - self.energies[0]))
        return weights / weights.sum()

    def tail(self, beta: float, shows_chi: bool) -> Tail:
        gaps, p = np.abs(self.energies[:, None] - self.energies).ravel(), self.populations(beta)
        order = np.argsort(-gaps)
        thermal = np.abs(p[:, None] - p) if shows_chi else p[:, None] + p
        weights = np.cumsum((thermal * np.abs(self.drive) ** 2).ravel()[order])
        rounding = 1e-12 * thermal.max() + np.finfo(float).tiny
        return Tail(gaps[order], weights / (weights[-1] + rounding))


class Cluster(SolvedSites):
    """A piece of the material, solved exactly, whose bonds keep the Trotter layers that they have in the whole."""

    def __init__(self, problem: Problem, piece: Trial) -> None:
        whole = problem.hamiltonian(*piece.condition)
        order = site_order(whole)
        self.whole, self.representative = whole.select(order), piece.patch.representative
        self.sites = sorted(order.index(site) for site in piece.patch.sites)
        rest, self._precession = self.whole.rotating_frame()
        self.split = Split.of(rest)
        self._layers = self.split.layers[np.isin(rest.bonds, self.sites).all(axis=1)]
        self._rest = rest.select(self.sites)
        super().__init__(self.whole.select(self.sites))

    def reach(self, omega: float) -> float:
        """How far the whole's spectrum reaches if the cluster's reaches `omega`. Few large spins lack neighbours."""
        if len(self.sites) >= min(_ENOUGH_SITES, self.whole.spins):
            return omega
        within = replace(self._rest, field=0.0).fastest_rate()
        lacking = _fastest_rate(self.whole, self.sites) - within
        if not self.representative:
            return max(omega + lacking, self.whole.fastest_rate())
        # Neighbours stretch only what lies beyond the free line.
        return omega + lacking * float(np.clip((omega - self.whole.larmor) / within, 0, 1)) if within else omega

    def floquet(self, dt: float, order: int, substeps: int) -> Eigenpairs:
        """The quasi-energies and eigenvectors of the Trotter product."""
        dims, states = self._rest.dims, len(self.energies)
        product = self.split._replace(layers=self._layers).product(self._rest, dt / substeps)
        columns = np.eye(states, dtype=complex).reshape(*dims[::-1], states)
        for gate in product.step(order, 1):
            columns = _applied(gate, columns)
        precession = np.exp(-1j * self._precession * dt * digit_sums(dims))
        unitary = precession[:, None] * np.linalg.matrix_power(columns.reshape(states, states), substeps)
        # A unitary matrix shares its eigenvectors with its Hermitian part. An arbitrary phase parts +-energy.
        turned = np.exp(0.739j) * unitary
        vectors = np.linalg.eigh(turned + turned.conj().T)[1]
        phases = np.angle((vectors.conj() * (unitary @ vectors)).sum(axis=0))
        return Eigenpairs(-phases / dt, self._states.conj().T @ vectors)


class TrialClusters:
    """The clusters of a problem, at its extreme temperatures."""

    def __init__(self, problem: Problem, one_evolution: bool) -> None:
        self.problem, self._one_evolution, betas = problem, one_evolution, problem.experiment.betas
        self.betas = {betas.min(), betas.max()}
        if one_evolution:  # a field brings every sector into play
            self.betas.add(0.0)
        self._pieces = pieces(problem, one_evolution)
        self.strongest_field = max(piece.condition.field for piece in self._pieces)
        self.clusters = [Cluster(problem, piece) for piece in self._pieces]
        self.holds_everything = len(self.clusters[0].sites) == problem.system.spins

    def shows_chi(self, beta: float) -> bool:
        """Whether the result is chi'' and not G, which a sweep from one evolution needs on both sides of zero."""
        return bool(beta) and not self._one_evolution

    def _tails_of(self, levels: SolvedSites) -> list[Tail]:
        return [levels.tail(beta, self.shows_chi(beta)) for beta in self.betas]

    @cached_property
    def _tails(self) -> dict[Cluster, list[Tail]]:
        return {cluster: self._tails_of(cluster) for cluster in self.clusters}

    @cached_property
    def _shares(self) -> np.ndarray:
        """Of the weight, for each spin."""
        weights = self.problem.system.resonating * curie_weights(self.problem.system.spin_values)
        return weights / weights.sum()

    @cached_property
    def _free_lines(self) -> Tail:
        """The line of each spin's own g B, which no cluster need hold, in the direction where it is highest."""
        problem = self.problem
        directions = np.array([orientation.direction for orientation in problem.orientations])
        g = np.linalg.norm(directions @ problem.system.g[~problem.system.vacant], axis=2).max(axis=1)
        order = np.argsort(-g)
        return Tail(g[order] * self.strongest_field, np.cumsum(self._shares[order]))

    @cached_property
    def _crystal_lines(self) -> list[Tail]:
        """Those of each crystal field alone that the first cluster, which meets every condition, does not hold."""
        system, first = self.problem.system, self._pieces[0].patch
        alike: dict[bytes, list[int]] = {}
        for spin, own in enumerate(system.crystal_matrices):
            if own is not None:
                alike.setdefault(own.tobytes(), []).append(spin)
        unseen = [spins for spins in alike.values() if not set(spins) & set(first.sites)]
        wholes = [self.problem.hamiltonian(*piece.condition) for piece in self._pieces if piece.patch == first]
        return [
            Tail(tail.omega, tail.share * self._shares[spins].sum())
            for whole in wholes
            for spins in unseen
            for tail in self._tails_of(SolvedSites(whole.select(spins[:1])))
        ]

    def bandwidth(self, share: float) -> float:
        """The frequency above which at most `share` of the weight lies."""
        clusters = [cluster.reach(tail.edge(share)) for cluster, tails in self._tails.items() for tail in tails]
        return max(clusters + [tail.edge(share) for tail in [self._free_lines, *self._crystal_lines]])

    def weight_beyond(self, omega: float) -> float:
        """The share of the weight above `omega`."""
        alone = [] if self.holds_everything else [self._free_lines, *self._crystal_lines]
        return max(tail.beyond(omega) for tail in chain(*self._tails.values(), alone))

    def may_miss_lines(self, omega: float) -> bool:
        """Whether there can be weight above `omega` that `weight_beyond` does not know of."""
        return any(not cluster.representative and cluster.reach(0.0) > omega for cluster in self.clusters)
