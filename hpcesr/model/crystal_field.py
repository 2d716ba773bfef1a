"""One-site terms: D tensors, Stevens operators, and how they turn."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from .frames import euler_frame
from .matrices import along, spin_matrices

STEVENS_RANKS = (2, 4, 6)
_NOISE = 1e-13  # of the largest entry: what a turn of a spin 20 leaves where symmetry has zeros
_LINE_SEEN = 1e-3  # of the strongest line of a site


def _tidy(matrix: np.ndarray) -> np.ndarray:
    """Hermitian, and with exact zeros, so that symmetries show."""
    matrix = (matrix + matrix.conj().T) / 2
    noise = _NOISE * np.abs(matrix).max()
    real, imaginary = (np.where(np.abs(part) > noise, part, 0) for part in (matrix.real, matrix.imag))
    return real + 1j * imaginary


def _unitary(turn: np.ndarray, dim: int) -> np.ndarray:
    angles, states = np.linalg.eigh(along(Rotation.from_matrix(turn).as_rotvec(), dim))
    return (states * np.exp(-1j * angles)) @ states.conj().T


def turned(matrix: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """A one-site operator after the rotation that takes v . S to (turn v) . S"""
    if (turn == np.eye(3)).all():
        return matrix
    unitary = _unitary(turn, len(matrix))
    return _tidy(unitary @ matrix @ unitary.conj().T)


def _polynomial(rank: int, order: int, z: np.ndarray, s: float) -> np.ndarray:
    """The factor of O_rank^order that depends on S_z, with s = S(S+1)."""
    if order >= rank - 1:
        return z ** (rank - order)
    return {
        (2, 0): 3 * z**2 - s,
        (4, 0): 35 * z**4 - (30 * s - 25) * z**2 + 3 * s**2 - 6 * s,
        (4, 1): 7 * z**3 - (3 * s + 1) * z,
        (4, 2): 7 * z**2 - s - 5,
        (6, 0): 231 * z**6 - (315 * s - 735) * z**4 + (105 * s**2 - 525 * s + 294) * z**2
                - 5 * s**3 + 40 * s**2 - 60 * s,
        (6, 1): 33 * z**5 - (30 * s - 15) * z**3 + (5 * s**2 - 10 * s + 12) * z,
        (6, 2): 33 * z**4 - (18 * s + 123) * z**2 + s**2 + 10 * s + 102,
        (6, 3): 11 * z**3 - (3 * s + 59) * z,
        (6, 4): 11 * z**2 - s - 38,
    }[rank, order]  # fmt: skip


def stevens_operator(rank: int, order: int, dim: int) -> np.ndarray:
    """O_rank^order. A negative order is the sine-like one."""
    sx, sy, sz = spin_matrices(dim)
    factor = _polynomial(rank, abs(order), np.diag(sz).real, (dim**2 - 1) / 4)
    raising = np.linalg.matrix_power(sx + 1j * sy, abs(order))
    ladder = raising + raising.T if order >= 0 else (raising - raising.T) / 1j
    return (factor[:, None] + factor) * ladder / 4


@cache
def stevens_basis(rank: int) -> np.ndarray:
    """The operators of the orders from -rank to rank, for the least spin that has them."""
    return np.array([stevens_operator(rank, order, rank + 1) for order in range(-rank, rank + 1)])


def stevens_turn(rank: int, turn: np.ndarray) -> np.ndarray:
    """What `turned` does to the coefficients of a rank, for the orders from -rank to rank."""
    operators, unitary = stevens_basis(rank), _unitary(turn, rank + 1)
    overlaps = np.einsum("qij,pji->qp", operators, unitary @ operators @ unitary.conj().T).real
    factors = overlaps / np.einsum("qij,qji->q", operators, operators).real[:, None]
    return np.where(np.abs(factors) < _NOISE, 0, factors)


def stevens_name(rank: int, order: int) -> str:
    return f"B{rank}{order}"


def axial_tensor(d: float, e: float) -> np.ndarray:
    """The tensor of D (S_z^2 - S(S+1)/3) + E (S_x^2 - S_y^2)."""
    return np.diag([-d / 3 + e, -d / 3 - e, 2 * d / 3])


def fastest_line(matrix: np.ndarray) -> float:
    """The highest frequency at which a spin in this field alone absorbs noticeably."""
    energies, states = np.linalg.eigh(matrix)
    strength = (np.abs(states.conj().T @ spin_matrices(len(matrix)) @ states) ** 2).sum(axis=0)
    return float(np.abs(energies[:, None] - energies)[strength > _LINE_SEEN * strength.max()].max())


@dataclass(frozen=True)
class CrystalField:
    """S . tensor . S + sum of B O, in kelvin, in the frame of the Euler angles."""

    tensor: np.ndarray
    stevens: dict[tuple[int, int], float]  # by rank and order
    angles: np.ndarray  # degrees

    def matrix(self, dim: int) -> np.ndarray:
        spin = spin_matrices(dim)
        own = np.einsum("ab,aij,bjk->ik", self.tensor, spin, spin)
        for (rank, order), coefficient in self.stevens.items():
            own += coefficient * stevens_operator(rank, order, dim)
        return turned(_tidy(own), euler_frame(self.angles))
