"""The Lanczos recurrence b_k v_(k+1) = (H - a_k) v_k - b_(k-1) v_(k-1), on two vectors of a state of one sample."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from .operator import Operator


def recurrence(hamiltonian: Operator, start: int, scratch: int) -> Iterator[tuple[float, float]]:
    """Yields a_k and b_k. The unit vector v_k is then in `start` for even k, and in `scratch` for odd k.

    Stop when b_k is lost in rounding: the sequence has then reached every level that `start` holds.
    """
    state, current, other = hamiltonian.state, start, scratch
    state.amplitudes(other)[:] = 0
    b = math.sqrt(state.dot(current, current).real.item())
    while b:
        state.scale(current, 1 / b)
        state.scale(other, -b)
        hamiltonian.add(other, current)
        a = state.dot(current, other).real.item()
        state.add(other, current, -a)
        b = math.sqrt(state.dot(other, other).real.item())
        yield a, b
        current, other = other, current


def gauss_rule(coefficients: Sequence[tuple[float, float]]) -> tuple[np.ndarray, np.ndarray]:
    """Rising energies E_j and weights w_j, such that <v_0| f(H) |v_0> is about sum_j w_j f(E_j)."""
    a, b = np.transpose(coefficients)
    energies, vectors = linalg.eigh_tridiagonal(a, b[:-1], lapack_driver="stev")
    return energies, vectors[0] ** 2
