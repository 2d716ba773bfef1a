"""Sparse matrices of term tables, and the symmetry blocks that ED diagonalises."""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy import sparse

from ..model.basis import digit_sums
from ..model.hamiltonian import Hamiltonian

ELEMENTS_AT_ONCE = 1 << 20  # of dense matrices, where they are handled in parts
_FEWEST_STATES = 256  # below which blocks of momentum cost more than they save


def translations(hamiltonian: Hamiltonian, drives: np.ndarray) -> int:
    """How many cyclic shifts of the site numbers leave H and `drives`[drive, site] as they are."""
    spins, size = hamiltonian.spins, max(hamiltonian.dims)
    if hamiltonian.states < _FEWEST_STATES:
        return 1
    couplings, biquadratic = np.zeros((spins, spins, 3, 3)), np.zeros((spins, spins))
    couplings[tuple(hamiltonian.bonds.T)] = hamiltonian.couplings
    biquadratic[tuple(hamiltonian.bonds.T)] = hamiltonian.biquadratic
    crystal = np.zeros((spins, size, size), complex)
    for site, own in enumerate(hamiltonian.crystal_field):
        if own is not None:
            crystal[site, : len(own), : len(own)] = own
    on_bonds = [couplings + couplings.transpose(1, 0, 3, 2), biquadratic + biquadratic.T]
    on_sites = [np.concatenate([hamiltonian.moments, *drives], axis=1), hamiltonian.spin_values, crystal]
    for shift in range(1, spins):
        pairs = [(table, np.roll(table, (shift, shift), (0, 1))) for table in on_bonds]
        pairs += [(table, np.roll(table, shift, 0)) for table in on_sites]
        if spins % shift == 0 and all(np.abs(a - b).max() <= 1e-14 * np.abs(a).max() for a, b in pairs):
            return spins // shift
    return 1


def block_sizes(hamiltonian: Hamiltonian) -> list[int]:
    """The states of each S^z or else parity, as far as H conserves them."""
    by_sz = reduce(np.convolve, (np.ones(dim, np.int64) for dim in hamiltonian.dims)).tolist()
    if hamiltonian.conserves_sz:
        return by_sz
    return [sum(by_sz[::2]), sum(by_sz[1::2])] if hamiltonian.conserves_parity else [sum(by_sz)]


def largest_block(hamiltonian: Hamiltonian, shifts: int) -> int:
    return -(-max(block_sizes(hamiltonian)) // shifts)


class Blocks:
    """The basis, sorted by momentum and by S^z or else parity, as far as H conserves them."""

    def __init__(self, hamiltonian: Hamiltonian, shifts: int) -> None:
        dims, states, self.shifts = hamiltonian.dims, hamiltonian.states, shifts
        index = np.arange(states)
        self._head, self._distance, self._repeats = index.copy(), np.zeros_like(index), np.ones_like(index)
        for k in range(1, shifts):
            stride = math.prod(dims[: k * len(dims) // shifts])
            high, low = np.divmod(index, states // stride)
            moved = low * stride + high
            self._distance[moved < self._head] = k
            self._head = np.minimum(self._head, moved)
            self._repeats += moved == index
        downs = digit_sums(dims)
        self._charge = downs if hamiltonian.conserves_sz else downs % (2 if hamiltonian.conserves_parity else 1)

    def bases(self, momentum: int) -> Iterator[sparse.csr_array]:
        """For each block of this momentum, its orthonormal states as columns."""
        period = self.shifts // self._repeats
        for charge in range(self._charge.max() + 1):
            members = np.flatnonzero((self._charge == charge) & (momentum * period % self.shifts == 0))
            heads, column = np.unique(self._head[members], return_inverse=True)
            values = np.exp(2j * np.pi * momentum * self._distance[members] / self.shifts) / np.sqrt(period[members])
            if len(heads):
                values = values if 2 * momentum % self.shifts else values.real
                yield sparse.csr_array((values, (members, column)), (len(self._charge), len(heads)))


def times(matrix: sparse.csr_array, states: np.ndarray) -> np.ndarray:
    """A sparse matrix times states[field, :, :]."""
    fields, rows, columns = states.shape
    return (matrix @ states.transpose(1, 0, 2).reshape(rows, -1)).reshape(-1, fields, columns).transpose(1, 0, 2)
