"""Suzuki-Trotter products of exact bond exponentials, as lists of gates."""

from itertools import groupby

import numpy as np

from ..model.hamiltonian import Hamiltonian, on_pair
from .program import Gate

# Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002): the six-stage method of order 4, as
# weights of a first-order sweep and its reverse in turn. This form holds for any number of layers.
_BLANES_MOAN = (
    0.0792036964311957,
    0.1303114101821663,
    0.2228614958676077,
    -0.3667132690474257,
    0.3246481886897062,
    0.1096884778767498,
)
_SWEEPS = {2: (0.5, 0.5), 4: _BLANES_MOAN + _BLANES_MOAN[::-1]}


def splitting(layers: int, order: int, substeps: int) -> list[tuple[int, float]]:
    """The layers of one sampling interval in turn, each with its fraction of that interval."""
    factors = [
        (layer, weight / substeps)
        for k, weight in enumerate(_SWEEPS[order] * substeps)
        for layer in range(layers)[:: -1 if k % 2 else 1]
    ]
    return [(layer, sum(w for _, w in run)) for layer, run in groupby(factors, key=lambda factor: factor[0])]


def gate_count(layers: np.ndarray, order: int, substeps: int) -> int:
    """Bond gates in one sampling interval."""
    sizes = np.bincount(layers, minlength=1)
    return int(sum(sizes[layer] for layer, _ in splitting(len(sizes), order, substeps)))


def _exponential(matrix: np.ndarray, time: float) -> np.ndarray:
    energies, states = np.linalg.eigh(matrix)
    # Exact zeros let the kernel skip work, and keep conserved sectors apart to the last bit.
    reachable = np.linalg.matrix_power((matrix != 0) + np.eye(len(matrix)), 3) > 0
    return (states * np.exp(-1j * time * energies)) @ states.conj().T * reachable


def _fused(gates: list[Gate]) -> list[Gate]:
    """Fold each one-site gate into the next gate on its site, or else the last."""
    one = np.eye(2)
    waiting: dict[int, np.ndarray] = {}
    last: dict[int, int] = {}
    fused: list[Gate] = []
    for sites, matrix in gates:
        if len(sites) == 1:
            waiting[sites[0]] = matrix @ waiting.get(sites[0], one)
            continue
        if any(site in waiting for site in sites):
            matrix = matrix @ np.kron(*(waiting.pop(site, one) for site in sites))
        last |= dict.fromkeys(sites, len(fused))
        fused.append(Gate(sites, matrix))
    for site, matrix in waiting.items():
        if site in last:
            sites, before = fused[last[site]]
            fused[last[site]] = Gate(sites, np.kron(*(matrix if s == site else one for s in sites)) @ before)
        else:
            fused.append(Gate((site,), matrix))
    return fused


def step_gates(
    hamiltonian: Hamiltonian, layers: np.ndarray, count: int, dt: float, order: int, substeps: int
) -> tuple[list[Gate], float]:
    """Gates and an energy E with exp(-i H dt) = exp(-i E dt) (product of the gates), to the given order.

    Bond b is in layer layers[b] of `count`. Every layer takes an equal share of every site's Zeeman
    term, so that a uniform field commutes with each layer's isotropic exchange as it does with the whole.
    """
    shares = hamiltonian.zeeman() / count
    generators: list[list[tuple[tuple[int, ...], np.ndarray]]] = [[] for _ in range(count)]
    energy = 0.0
    for (sites, matrix), layer in zip(hamiltonian.bond_terms(), layers):
        # Without this common phase, an XXZ gate leaves parallel spins alone.
        energy += matrix[0, 0].real
        generators[layer].append((sites, matrix - matrix[0, 0] * np.eye(4) + on_pair(*shares[list(sites)])))
    for terms in generators:
        paired = {site for sites, _ in terms for site in sites}
        terms += [((i,), share) for i, share in enumerate(shares) if i not in paired and share.any()]
    known: dict[tuple[bytes, float], np.ndarray] = {}
    gates = []
    for layer, fraction in splitting(count, order, substeps):
        for sites, matrix in generators[layer]:
            key = (matrix.tobytes(), fraction)
            if key not in known:
                known[key] = _exponential(matrix, fraction * dt)
                if len(sites) == 2 and not (matrix[[0, 3]].any()):
                    known[key][[0, 3], [0, 3]] = 1
            gates.append(Gate(sites, known[key]))
    return _fused(gates), energy


def dithered(gates: list[Gate], steps: int) -> list[list[Gate]]:
    """The gates of `steps` steps in single precision, each carrying its rounding error to the next step.

    A gate rounded the same way each time is non-unitary the same way each time, and that adds up.
    """
    rounds: dict[bytes, list[np.ndarray]] = {}
    for _, matrix in gates:
        if (key := matrix.tobytes()) not in rounds:
            rounds[key], owed = [], np.zeros_like(matrix)
            for _ in range(steps):
                rounded = (matrix + owed).astype(np.complex64)
                owed = owed + (matrix - rounded)
                rounds[key].append(rounded)
    return [[Gate(sites, rounds[matrix.tobytes()][k]) for sites, matrix in gates] for k in range(steps)]
