"""The slow part L of the total spin's lowering operator: what exchange, with its DM, nearly conserves."""

from itertools import repeat

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...model.hamiltonian import Hamiltonian
from ...model.matrices import Matrix, on_pair, spin_matrices

# Of a piece's fastest mode. On a chain, a mode below this has a wavelength of over 14 sites.
_LONG_WAVE = 0.05
# Shares of S- beyond its three lowest modes, in other long waves: of its weight and of its torque.
_STRAY_WEIGHT, _STRAY_TORQUE = 0.01, 0.1
WEAK_BOND = 0.05  # of the strongest: over the times in question, it joins nothing

Pieces = list[np.ndarray]  # the sites of each


def pieces(hamiltonian: Hamiltonian, weak: float = WEAK_BOND) -> Pieces:
    """Those that strong bonds hold together. Nuclei among electrons belong to none."""
    sites = np.flatnonzero(hamiltonian.resonating)
    electrons = hamiltonian.select(sites.tolist())
    strength = electrons.bond_strengths
    bonds = electrons.bonds[strength >= weak * strength.max(initial=0)]
    graph = sparse.coo_array((np.ones(len(bonds)), tuple(bonds.T)), (len(sites),) * 2)
    count, labels = csgraph.connected_components(graph, directed=False)
    return [sites[labels == label] for label in range(count)]


def _lengths(hamiltonian: Hamiltonian) -> np.ndarray:
    """Of each spin, as [site, 1]. The vectors c_i times these have the scalar product of the operators c_i . S_i."""
    return hamiltonian.spin_lengths[:, None]


def _overlap(first: Matrix, second: Matrix) -> float:
    return float((first.conj() * second).sum().real / first.shape[0])


def _stiffness(hamiltonian: Hamiltonian) -> np.ndarray:
    """The sum over bonds of |[H_bond, O]|^2 for O = sum_i c_i . S_i, as a form in the 3N numbers c_i x length_i."""
    form = np.zeros((3 * hamiltonian.spins,) * 2)
    units = [spin_matrices(dim) / length for dim, length in zip(hamiltonian.dims, _lengths(hamiltonian))]
    for (i, j), bond in hamiltonian.bond_terms():
        generators = [on_pair(s, 0 * units[j][0]) for s in units[i]] + [on_pair(0 * units[i][0], s) for s in units[j]]
        torques = [bond @ generator - generator @ bond for generator in generators]
        numbers = (3 * np.array([[i], [j]]) + np.arange(3)).ravel()
        form[np.ix_(numbers, numbers)] += [[_overlap(a, b) for b in torques] for a in torques]
    return form


def _slow_count(piece: Hamiltonian, stiffness: np.ndarray, modes: np.ndarray) -> int:
    """How many of the lowest modes are slow. Three remove any DM that a bounded turn of the spins removes.

    A turn that builds up from site to site, as uniform DM does on an open chain, would remove it too, but
    only in a short chain. Then S- has much of its torque in other long waves, and these are kept.
    """
    amplitudes = modes.T @ (piece.total_lowering() * _lengths(piece)).ravel()
    weights = np.abs(amplitudes) ** 2 / (np.abs(amplitudes) ** 2).sum()
    torques = weights * np.maximum(stiffness, 0)
    lowest = np.arange(len(modes)) < 3
    # With strong anisotropy S- itself is stiff. Twice its mean stiffness keeps at least half of it.
    others = ~lowest & (stiffness <= max(_LONG_WAVE * stiffness[-1], 2 * torques.sum()))
    strays = weights[others].sum() > _STRAY_WEIGHT or torques[others].sum() > _STRAY_TORQUE * torques.sum()
    return int(np.sum(lowest | others if strays else lowest))


def slow_counts(hamiltonian: Hamiltonian, apart: Pieces) -> list[int]:
    each = (hamiltonian.select(sites.tolist()) for sites in apart)
    return [_slow_count(piece, *np.linalg.eigh(_stiffness(piece))) for piece in each]


def _slow_part(piece: Hamiltonian, vectors: np.ndarray, count: int | None) -> np.ndarray:
    """Projected on the slow modes."""
    stiffness, modes = np.linalg.eigh(_stiffness(piece))
    kept = modes[:, : count or _slow_count(piece, stiffness, modes)]
    return (kept @ (kept.T @ (vectors * _lengths(piece)).ravel())).reshape(-1, 3) / _lengths(piece)


def plain_lowering(hamiltonian: Hamiltonian) -> np.ndarray:
    """The vectors of S-, without any nuclei among the electrons."""
    return hamiltonian.total_lowering() * hamiltonian.resonating[:, None]


def slow_part(hamiltonian: Hamiltonian, plain: np.ndarray, frozen: list[tuple[np.ndarray, int]] | None) -> np.ndarray:
    """Of a component of the total spin. Pieces that no exchange joins each have their own slow modes.

    `frozen` gives each piece's sites and how many modes are slow. Otherwise they follow from the couplings.
    """
    vectors = np.zeros((hamiltonian.spins, 3), complex)
    for sites, count in frozen or zip(pieces(hamiltonian), repeat(None)):
        vectors[sites] = _slow_part(hamiltonian.select(sites.tolist()), plain[sites], count)
    # The eigenvectors' rounding must neither break a symmetry nor pass for a torque.
    if np.abs(vectors - plain).max() < 1e-12:
        return plain
    if hamiltonian.conserves_sz:
        return plain * (vectors * plain.conj()).sum(axis=1, keepdims=True) / (np.abs(plain) ** 2).sum(axis=1).max()
    return vectors


def slow_lowering(hamiltonian: Hamiltonian) -> np.ndarray:
    """The vectors c_i of L."""
    return slow_part(hamiltonian, plain_lowering(hamiltonian), None)


def free_frequency(hamiltonian: Hamiltonian, lowering: np.ndarray) -> float:
    """<L+ [H, L]> / <L+ L> at infinite temperature, where only the field counts."""
    scaled = lowering * _lengths(hamiltonian)
    turned = -1j * np.cross(hamiltonian.field * hamiltonian.moments, scaled)
    return float(np.vdot(scaled, turned).real / np.vdot(scaled, scaled).real)


def drive_share(hamiltonian: Hamiltonian, lowering: np.ndarray) -> float:
    """How much of the drive's part across the field lies along L and its adjoint; 0 if there is no such part."""
    drive, scaled = hamiltonian.drive * _lengths(hamiltonian), lowering * _lengths(hamiltonian)
    across = (drive[:, :2] ** 2).sum()
    if across <= 1e-12 * (drive**2).sum():
        return 0.0
    return float(2 * abs(np.vdot(scaled, drive)) ** 2 / (np.vdot(scaled, scaled).real * across))
