"""H and the moment as small dense matrices: of a whole system, or within the space of its lowest levels."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..model.basis import sparse_matrix
from ..model.matrices import spin_matrices
from ..model.system import System

_ROUNDING = 1e-14  # of a matrix's largest entry


def combined(factors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return (factors @ matrices.reshape(len(matrices), -1)).reshape(*factors.shape[:-1], *matrices.shape[1:])


def squared(matrices: np.ndarray) -> np.ndarray:
    return matrices.real**2 + matrices.imag**2


def lowest(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, and their vectors as columns."""
    if np.abs(matrix.imag).max() <= _ROUNDING * np.abs(matrix.real).max():
        matrix = matrix.real
    if 4 * count > len(matrix):  # dividing and conquering all is then the faster
        energies, states = np.linalg.eigh(matrix)
        return energies[:count], states[:, :count]
    return linalg.eigh(matrix, subset_by_index=(0, count - 1), check_finite=False)


class Dense(NamedTuple):
    zero_field: np.ndarray
    moment: np.ndarray  # [component in the crystal's axes, row, column]
    levels: int  # how many of the lowest count
    spins: np.ndarray | None = None  # [site and component, row, column], of a whole system

    @classmethod
    def of(cls, system: System) -> "Dense":
        bare = system.in_crystal_axes(0.0, np.zeros(3), np.zeros(3))
        sites = [((site,), matrix) for site, dim in enumerate(bare.dims) for matrix in spin_matrices(dim)]
        spins = np.array([sparse_matrix([term], bare.dims).toarray() for term in sites], complex)
        moment = combined(system.g[system.occupied].transpose(1, 0, 2).reshape(3, -1), spins)
        return cls(sparse_matrix(bare.terms(), bare.dims).toarray(), moment, system.states, spins)

    def eigenstates(self, matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of matrices[k], as energies[k, level] and states[k, row, level]."""
        if self.levels == len(self.zero_field):
            return np.linalg.eigh(matrices)
        energies, states = zip(*(lowest(matrix, self.levels) for matrix in matrices))
        return np.array(energies), np.array(states)
