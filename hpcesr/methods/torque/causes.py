"""Why a width has no plateau: which terms of the torque decay slowly."""

from typing import NamedTuple

import numpy as np

from ...model.hamiltonian import Hamiltonian
from ...model.matrices import dense, spin_matrices
from .slow import free_frequency, slow_lowering

# Shares of the torque's square. A tail of a tenth of F(0) raises z by the 15% that a plateau allows.
_UNIFORM, _CURRENT = 0.1, 0.3


class TorqueShares(NamedTuple):
    uniform: float  # symmetric anisotropy that adds up over the cluster, and so couples to the total spin's square
    antisymmetric: float  # DM that is left in the torque of the slow operator


def _pair_tensor(matrix: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The overlaps with the products of two sets of operators, each product normalised."""
    products = np.einsum("aij,bkl->abkilj", first, second).reshape(3, 3, *matrix.shape)
    return _overlaps(matrix, products)


def _site_tensor(matrix: np.ndarray, spin: np.ndarray) -> np.ndarray:
    products = np.einsum("aij,bjk->abik", spin, spin)
    quadrupoles = products + products.swapaxes(0, 1) - 2 / 3 * np.eye(3)[..., None, None] * np.trace(products)
    return _overlaps(matrix, quadrupoles) / np.sqrt(2)


def _overlaps(matrix: np.ndarray, operators: np.ndarray) -> np.ndarray:
    scale = np.linalg.norm(operators[0, 1]) * np.sqrt(len(matrix))
    return np.einsum("abij,ij->ab", operators.conj(), matrix) / scale


def torque_shares(h: Hamiltonian) -> TorqueShares:
    lowering = slow_lowering(h)
    total, summed, antisymmetric = 0.0, np.zeros((3, 3), complex), 0.0
    for sites, term in h.commutator(lowering, free_frequency(h, lowering)):
        matrix, spins = dense(term), [np.array(spin_matrices(h.dims[site])) for site in sites]
        total += np.linalg.norm(matrix) ** 2 / len(matrix)
        if len(sites) == 2 and h.resonating[list(sites)].all():
            tensor = _pair_tensor(matrix, *spins)
            summed += (tensor + tensor.T) / 2
            antisymmetric += np.linalg.norm((tensor - tensor.T) / 2) ** 2
        elif len(sites) == 1 and len(matrix) > 2:
            summed += _site_tensor(matrix, spins[0])
    total = total or 1.0
    return TorqueShares(float(np.linalg.norm(summed) ** 2 / h.resonating.sum() / total), float(antisymmetric / total))


def cause_of_rise(h: Hamiltonian, is_cold: bool) -> str:
    """The name of the health check that gives the advice."""
    shares = torque_shares(h)
    if shares.uniform > _UNIFORM:
        return "plateau_rising"
    if shares.antisymmetric > _CURRENT:
        return "plateau_current"
    return "plateau_cold" if is_cold else "plateau_size"
