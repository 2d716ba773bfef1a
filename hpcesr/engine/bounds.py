"""Limits that the spectrum of H cannot pass.

H is written as a sum of small clusters that share no bond. No energy lies below the sum of their lowest levels.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import linalg

from ..model.hamiltonian import Hamiltonian, Terms
from ..model.matrices import Matrix, dense, entries, on_pair
from .exponentials import diagonal_blocks, fingerprint

_SMALLEST_CLUSTER, _LARGEST_CLUSTER = 32, 256  # states
_SYSTEM_TO_CLUSTER = 128  # in states. With a larger cluster, the bounds would take longer than the cooling they save
_WORK = 4 * _LARGEST_CLUSTER**3  # states^3 of all clusters together: some 50 ms
_WEAK_BOND = 0.05  # of the strongest: no cluster grows along it
_BISECTIONS = 10
_MARGIN = 1e-6  # for rounding, also in single precision


def _floor(matrix: Matrix) -> float:
    """Just below the lowest level of a large pair: H - E has a Cholesky factor only if E is below it."""
    rows, columns, values = entries(matrix)
    lower = rows >= columns
    bands = np.zeros((np.abs(rows - columns).max(initial=0) + 1, matrix.shape[0]), complex)
    bands[(rows - columns)[lower], columns[lower]] = values[lower]
    diagonal = bands[0].real.copy()
    below, above = -np.bincount(rows, np.abs(values), 1).max(), diagonal.min()  # Gershgorin, and a trial state
    for _ in range(_BISECTIONS):
        middle = (below + above) / 2
        bands[0] = diagonal - middle
        try:
            linalg.cholesky_banded(bands, lower=True)
            below = middle
        except linalg.LinAlgError:
            above = middle
    return float(below)


def _extremes(matrix: Matrix) -> np.ndarray:
    blocks = diagonal_blocks(matrix) if matrix.shape[0] > _SMALLEST_CLUSTER else [np.arange(matrix.shape[0])]
    if max(map(len, blocks)) > _LARGEST_CLUSTER:
        return np.array([_floor(matrix), -_floor(-matrix)])
    parts = (dense(matrix[np.ix_(rows, rows)]) for rows in blocks)
    levels = np.concatenate([np.linalg.eigvalsh(part if part.imag.any() else part.real) for part in parts])
    return np.array([levels.min(), levels.max()])


def _summed(terms: Terms, dims: Sequence[int]) -> Matrix:
    """As one matrix on their sites."""
    if len(terms) == 1:
        return terms[0][1]
    held = sorted({site for sites, _ in terms for site in sites})
    shape = [dims[site] for site in held]
    index = np.arange(math.prod(shape)).reshape(shape)
    total = np.zeros((index.size, index.size), complex)
    for sites, matrix in terms:
        places = np.moveaxis(index, [held.index(site) for site in sites], (0, 1)).reshape(matrix.shape[0], -1)
        total[places[:, None], places] += dense(matrix)[:, :, None]
    return total


def _clusters(hamiltonian: Hamiltonian, most_states: int) -> Iterator[tuple[list[int], int]]:
    """Every bond once, in compact groups that grow along the strong bonds; each with its number of states."""
    bonds, dims, strength = hamiltonian.bonds, np.array(hamiltonian.dims), hamiltonian.bond_strengths
    left = np.ones(len(bonds), bool)
    strong = strength > _WEAK_BOND * strength.max(initial=0)
    while (left & strong).any():
        held = np.zeros(hamiltonian.spins, bool)
        held[bonds[(left & strong).argmax()]] = True
        while True:
            leaving = left & strong & (held[bonds].sum(axis=1) == 1)
            pull = np.bincount(bonds[leaving].ravel(), np.repeat(strength[leaving], 2), hamiltonian.spins)
            pull[held | (dims * dims[held].prod() > most_states)] = 0
            if not pull.any():
                break
            held[np.argmax(pull > 0.99 * pull.max())] = True  # the first of equals, whatever the rounding
        inside = left & held[bonds].all(axis=1)
        left &= ~inside
        yield np.flatnonzero(inside).tolist(), int(dims[held].prod())
    for bond in np.flatnonzero(left).tolist():
        yield [bond], 0


def _affordable_clusters(hamiltonian: Hamiltonian) -> list[list[int]]:
    most_states = min(max(hamiltonian.states // _SYSTEM_TO_CLUSTER, _SMALLEST_CLUSTER), _LARGEST_CLUSTER)
    while True:
        clusters = list(_clusters(hamiltonian, most_states))
        if sum(states**3 for bonds, states in clusters if len(bonds) > 1) <= _WORK:
            return [bonds for bonds, _ in clusters]
        most_states //= 2


def _parts(hamiltonian: Hamiltonian, clusters: list[list[int]], weights: np.ndarray) -> list[Matrix]:
    """They add up to H. A site's own terms are shared among its bonds in proportion to their `weights`."""
    own = hamiltonian.one_site()
    at_site = np.bincount(hamiltonian.bonds.ravel(), np.repeat(weights, 2), hamiltonian.spins)
    terms: Terms = []
    for (sites, matrix), weight in zip(hamiltonian.bond_terms(), weights):
        shares = [own[site] * (weight / at_site[site] if weight else 0) for site in sites]
        terms.append((sites, matrix + on_pair(*shares)))
    parts = [_summed([terms[bond] for bond in bonds], hamiltonian.dims) for bonds in clusters]
    return parts + [own[site] for site in np.flatnonzero(at_site == 0)]


@dataclass(frozen=True)
class _Hashable:
    numbers: tuple[bytes, ...]
    hamiltonian: Hamiltonian = field(compare=False)


@lru_cache(maxsize=16)
def _bounds(key: _Hashable) -> tuple[float, float]:
    h = key.hamiltonian
    known: dict[tuple[int, bytes], np.ndarray] = {}

    def summed_extremes(parts: list[Matrix]) -> list[float]:
        total = np.zeros(2)
        for matrix in parts:
            if (name := fingerprint(matrix)) not in known:
                known[name] = _extremes(matrix)
            total += known[name]
        return total.tolist()

    low, high = summed_extremes(_parts(h, _affordable_clusters(h), h.bond_strengths))
    if max(h.dims) == 2:  # a checkpoint may hold an energy above this simpler bound, so the result is never lower
        count = len(h.bonds)
        low = max(low, summed_extremes(_parts(h, [[bond] for bond in range(count)], np.ones(count)))[0])
    margin = _MARGIN * max(high - low, abs(low), abs(high)) or 1.0
    return low - margin, high + margin


def energy_bounds(hamiltonian: Hamiltonian) -> tuple[float, float]:
    """The tighter they are, the fewer terms a Chebyshev series takes, and the longer a stage of cooling can be."""
    h = hamiltonian
    arrays = [h.bonds, h.couplings, h.biquadratic, h.spin_values, *h.one_site()]
    return _bounds(_Hashable(tuple(array.tobytes() for array in arrays), h))
