"""Tables of terms as matrices in the product basis. Site 0 is the fastest digit of a state's index."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from .hamiltonian import Terms
from .matrices import entries


def _indices(sites: Sequence[int], dims: Sequence[int]) -> np.ndarray:
    """The basis states in which only `sites` have digits above 0. The first of them runs slowest."""
    index = np.zeros(1, np.intp)
    for site in sites:
        index = (index[:, None] + math.prod(dims[:site]) * np.arange(dims[site])).ravel()
    return index


def sparse_matrix(terms: Terms, dims: Sequence[int] | int) -> sparse.csr_array:
    """The sum of `terms` on sites of `dims` states, or on so many spins 1/2; real if it can be."""
    dims = (2,) * dims if isinstance(dims, int) else dims
    states, listed = math.prod(dims), [(sites, *entries(matrix)) for sites, matrix in terms]
    real = not any(values.imag.any() for *_, values in listed)
    dtype = float if real else complex
    diagonals = {0: np.zeros(states, dtype)}  # by column minus row, each along the columns
    for sites, rows, columns, values in listed:
        own = _indices(sites, dims)
        others = _indices([site for site in reversed(range(len(dims))) if site not in sites], dims)
        offsets, values = own[columns] - own[rows], values.real if real else values
        for offset in set(offsets.tolist()):
            on = offsets == offset
            diagonals.setdefault(offset, np.zeros(states, dtype))[own[columns[on], None] + others] += values[on, None]
    return sparse.dia_array((np.array(list(diagonals.values())), list(diagonals)), (states, states)).tocsr()


def digit_sums(dims: Sequence[int]) -> np.ndarray:
    """For each basis state, how far its S^z lies below the largest."""
    return reduce(lambda low, high: np.add.outer(high, low).ravel(), map(np.arange, dims))
