"""Tables of terms as matrices in the product basis. Site 0 is the fastest digit of a state's index."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from .hamiltonian import Terms
from .matrices import entries


def offsets(dims: Iterable[int], strides: Iterable[int]) -> np.ndarray:
    """sum(digit * stride) for all values of the digits, with the first changing fastest."""
    table = np.zeros(1, np.int64)
    for dim, stride in zip(dims, strides, strict=True):
        table = np.add.outer(np.arange(dim) * stride, table).ravel()
    return table


def _indices(sites: Sequence[int], dims: Sequence[int]) -> np.ndarray:
    """The basis states in which only `sites` have digits above 0. The first of them runs fastest."""
    return offsets([dims[site] for site in sites], [math.prod(dims[:site]) for site in sites])


def sparse_matrix(terms: Terms, dims: Sequence[int] | int) -> sparse.csr_array:
    """The sum of `terms` on sites of `dims` states, or on so many spins 1/2; real if it can be."""
    dims = (2,) * dims if isinstance(dims, int) else dims
    states, listed = math.prod(dims), [(sites, *entries(matrix)) for sites, matrix in terms]
    real = not any(values.imag.any() for *_, values in listed)
    dtype = float if real else complex
    diagonals = {0: np.zeros(states, dtype)}  # by column minus row, each along the columns
    for sites, rows, columns, values in listed:
        own = _indices(sites[::-1], dims)
        others = _indices([site for site in range(len(dims)) if site not in sites], dims)
        shifts, values = own[columns] - own[rows], values.real if real else values
        for shift in set(shifts.tolist()):
            on = shifts == shift
            diagonals.setdefault(shift, np.zeros(states, dtype))[own[columns[on], None] + others] += values[on, None]
    return sparse.dia_array((np.array(list(diagonals.values())), list(diagonals)), (states, states)).tocsr()


def digit_sums(dims: Sequence[int]) -> np.ndarray:
    """For each basis state, how far its S^z lies below the largest."""
    return offsets(dims, [1] * len(dims))
