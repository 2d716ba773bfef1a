"""Exact spectra of small clusters of the material, from which dt and the Trotter step are chosen.

Time-step errors and the bandwidth both arise locally, so a few sites show them for the whole.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..analysis.autocorrelation import ac_sides
from ..analysis.mesh import Mesh
from ..analysis.wiener_khinchin import expected_power, trusted_band, wk_sides
from ..engine.ordering import bond_layers
from ..engine.trotter import Product, gate_count
from ..errors import InputError
from ..model.hamiltonian import Hamiltonian, site_terms
from ..model.problem import MAX_SUBSTEPS, Problem
from .blocks import sparse_matrix
from .typical import in_engine_order

_SITES = 8
_STEPS = 1 << 14  # a longer series is judged by this much of it, with errors growing in proportion


def _covering(hamiltonian: Hamiltonian) -> list[list[int]]:
    """Clusters that hold every site and every strong bond."""
    ties: np.ndarray = np.zeros((hamiltonian.spins,) * 2)
    ties[tuple(hamiltonian.bonds.T)] = np.linalg.norm(hamiltonian.couplings, axis=(1, 2))
    ties = np.round((ties + ties.T) / (ties.max() or 1), 9)
    missing = np.where(ties >= 0.5 * ties.max(axis=1, keepdims=True), ties, 0) + 1e-6 * np.eye(len(ties))
    clusters: list[list[int]] = []
    while missing.any():
        sites = sorted(set(map(int, np.unravel_index(missing.argmax(), missing.shape))))
        while len(sites) < min(_SITES, len(ties)):
            pull = (ties + 0.3 * missing)[sites].sum(axis=0) + missing.diagonal()
            pull[sites] = -1
            sites.append(int(pull.argmax()))
        missing[np.ix_(sites, sites)] = 0
        clusters.append(sorted(sites))
    return clusters


class _Cluster:
    def __init__(self, whole: Hamiltonian, sites: list[int]) -> None:
        rest, self.precession = whole.rotating_frame()
        layers = bond_layers(whole.bonds)
        self.layers, self.count = (layers[np.isin(whole.bonds, sites).all(axis=1)], int(layers.max(initial=0)) + 1)
        self.rest, part = rest.select(sites), whole.select(sites)
        matrix = sparse_matrix(part.terms(), len(sites)).toarray()
        self.energies, self.states = np.linalg.eigh(matrix)
        self.drive = self.states.conj().T @ sparse_matrix(site_terms(part.drive), len(sites)).toarray() @ self.states

    def populations(self, beta: float) -> np.ndarray:
        weights = np.exp(-beta * (self.energies - self.energies[0]))
        return weights / weights.sum()

    def floquet(self, dt: float, order: int, substeps: int) -> tuple[np.ndarray, np.ndarray]:
        """The quasi-energies of the Trotter product, and its eigenvectors in the basis of H's."""
        spins = self.rest.spins
        step = np.eye(1 << spins, dtype=complex)
        for gate in Product(self.rest, self.layers, self.count, dt / substeps).step(order, 1):
            step = sparse_matrix([gate], spins) @ step
        downs = np.bitwise_count(np.arange(1 << spins))
        step = np.exp(-1j * self.precession * dt * downs)[:, None] * np.linalg.matrix_power(step, substeps)
        # A unitary matrix shares its eigenvectors with its Hermitian part; the phase parts +-energy.
        turned = np.exp(0.739j) * step
        vectors = np.linalg.eigh(turned + turned.conj().T)[1]
        return -np.angle((vectors.conj() * (step @ vectors)).sum(axis=0)) / dt, self.states.conj().T @ vectors


class Pilot:
    """The clusters at the extreme fields and temperatures, in a few of the orientations."""

    def __init__(self, problem: Problem) -> None:
        self.problem, experiment = problem, problem.experiment
        self.betas = {experiment.betas.min(), experiment.betas.max()}
        strengths = np.abs(experiment.fields)
        fields = {strengths.min(), strengths.max()}
        if problem.one_evolution:  # a field brings every sector into play
            fields, self.betas = {0.0}, self.betas | {0.0}
        count = len(problem.orientations)
        self._clusters: dict[bytes, _Cluster] = {}
        for field in sorted(fields):
            for orientation in np.unique(np.linspace(0, count - 1, 4).round().astype(int)):
                whole = in_engine_order(problem.hamiltonian(field, orientation))
                for sites in _covering(whole):
                    part = whole.select(sites)
                    bonds = sorted((*sorted(b), c.tobytes()) for b, c in zip(part.bonds.tolist(), part.couplings))
                    key = repr((bonds, field)).encode() + part.moments.tobytes() + part.drive.tobytes()
                    if key not in self._clusters:
                        self._clusters[key] = _Cluster(whole, sites)
        self.layers = bond_layers(whole.bonds)
        self._coupling = max((np.ptp(np.linalg.eigvalsh(m)) for _, m in whole.bond_terms()), default=0.0)

    def _tails(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Falling frequencies, and the share of the spectrum's weight at or above each."""
        tails = []
        for cluster in self._clusters.values():
            gaps = np.abs(cluster.energies[:, None] - cluster.energies).ravel()
            order = np.argsort(-gaps)
            for beta in self.betas:
                p = cluster.populations(beta)
                thermal = np.abs(p[:, None] - p) if beta and not self.problem.one_evolution else p[:, None] + p
                weights = np.cumsum((thermal * np.abs(cluster.drive) ** 2).ravel()[order])
                tails.append((gaps[order], weights / (weights[-1] + 1e-12 * thermal.max() + 1e-300)))
        return tails

    def bandwidth(self, share: float) -> float:
        """The frequency above which at most `share` of the weight lies."""
        return float(max(gaps[shares > share].max(initial=0) for gaps, shares in self._tails()))

    def weight_beyond(self, omega: float) -> float:
        return float(max(shares[gaps > omega].max(initial=0) for gaps, shares in self._tails()))

    def _spectrum(
        self, cluster: _Cluster, beta: float, mesh: Mesh, sigma: float, energies: np.ndarray, basis: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The estimator's mean when the exact thermal state evolves with these eigenpairs."""
        p, drive = cluster.populations(beta), basis.conj().T @ cluster.drive @ basis
        gaps = energies - energies[:, None]
        if self.problem.method.name == "ac":
            weights = ((basis.conj().T * p) @ cluster.drive @ basis) * drive.T
        else:
            roots = np.sqrt(p) @ np.abs(basis) ** 2
            weights = np.outer(roots, roots) * np.abs(drive) ** 2
        kept = np.abs(weights) > 1e-18 * np.abs(weights).max()
        series = mesh.series(gaps[kept], weights[kept])
        if self.problem.method.name == "ac":
            return ac_sides(series - series.real.mean() * bool(not sigma and beta), mesh, beta, sigma)
        powers = expected_power(series.real, mesh, beta, sigma)
        weight = p @ (np.abs(cluster.drive) ** 2).sum(axis=1)
        return wk_sides(powers, mesh.omega, beta, sigma, trusted_band(powers, mesh, beta, sigma, weight, "double"))

    def errors(self, dt: float, steps: int, sigma: float) -> Callable[[int, int], float]:
        """For (order, substeps), the largest relative L1 change of a cluster's spectrum."""
        mesh = Mesh.of(self.problem.method.name, dt, min(steps, _STEPS))
        stretch = steps / mesh.steps
        exact = {
            (key, beta): self._spectrum(c, beta, mesh, sigma * stretch, c.energies, np.eye(len(c.energies)))
            for key, c in self._clusters.items()
            for beta in self.betas
        }

        @cache
        def error(order: int, substeps: int) -> float:
            worst = 0.0
            for key, cluster in self._clusters.items():
                pairs = cluster.floquet(dt, order, substeps)
                for beta in self.betas:
                    mirror = bool(beta and not self.problem.one_evolution)
                    stepped = self._spectrum(cluster, beta, mesh, sigma * stretch, *pairs)
                    right, found = (plus - mirror * minus for plus, minus in (exact[key, beta], stepped))
                    floor = 1e-6 * min(1, beta / dt or 1) * np.nansum(np.abs(exact[key, beta][0])) + 1e-12
                    worst = max(worst, np.nansum(np.abs(found - right)) / (np.nansum(np.abs(right)) + floor))
            return float(worst * stretch)

        return error

    def choose_step(self, dt: float, error: Callable[[int, int], float]) -> tuple[int, int]:
        """The order and substeps that cost least within the target, of those that the user left open."""
        method = self.problem.method
        # Half of the promised 1%, or a third where a cluster stands for a larger system.
        target = 0.005 if self.problem.system.spins <= _SITES else 0.0033
        if method.substeps:
            return method.order or (2 if error(2, method.substeps) <= target else 4), method.substeps
        if error(method.order or 2, 1) < 1e-7:  # the gates commute with M, or with each other
            return method.order or 2, 1
        best: tuple[float, int, int] = (np.inf, 0, 0)
        for order in [method.order] if method.order else [2, 4]:
            # Longer steps heat a large system, which no cluster shows.
            substeps = max(1, int(np.ceil(dt * self._coupling / (1.0 if order == 2 else 2.5))))
            while substeps <= MAX_SUBSTEPS and (cost := gate_count(self.layers, order, substeps)) < best[0]:
                if error(order, substeps) <= target:
                    best = cost, order, substeps
                    break
                substeps = max(substeps + 1, int(np.ceil(substeps * (error(order, substeps) / target) ** (1 / order))))
        if not best[1]:
            raise InputError(f"method.dt: {MAX_SUBSTEPS} substeps cannot cross {dt:g} within 1%. Lower it.")
        return best[1:]
