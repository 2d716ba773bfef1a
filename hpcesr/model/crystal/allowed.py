"""The forms that symmetry allows a tensor, as projectors on its components and in words."""

from string import ascii_uppercase

import numpy as np

from ..crystal_field import stevens_name, stevens_turn
from ..frames import dm_tensor, dm_vector

_ZERO = 1e-9
_UNITS = np.eye(9).reshape(9, 3, 3)
_DIAGONAL_FIRST = [0, 4, 8, 1, 2, 5, 3, 6, 7]


def turned_tensors(tensor: np.ndarray, turns: np.ndarray, reverses: np.ndarray | bool = False) -> np.ndarray:
    """Under each of the `turns`. One that `reverses` a bond also transposes its coupling."""
    turned = turns @ tensor @ turns.mT
    return np.where(np.reshape(reverses, (-1, 1, 1)), turned.mT, turned)


def kept_part(tensor: np.ndarray, turns: np.ndarray, reverses: np.ndarray | bool = False) -> np.ndarray:
    """The part that all of them leave as it is."""
    return turned_tensors(tensor, turns, reverses).mean(axis=0)


def _basis(spanning: np.ndarray) -> np.ndarray:
    """Of the span of these rows, in reduced echelon form: each starts with a 1 where the others have 0."""
    rows, basis = spanning.copy(), np.zeros((0, spanning.shape[1]))
    for column in range(rows.shape[1]):
        pivot = rows[np.abs(rows[:, column]).argmax()]
        if abs(pivot[column]) > _ZERO:
            pivot = pivot / pivot[column]
            rows = rows - np.outer(rows[:, column], pivot)
            basis = np.vstack([basis - np.outer(basis[:, column], pivot), pivot])
    return basis


def _sums(basis: np.ndarray, names: list[str]) -> list[str]:
    """Each component, in terms of the free parameters."""
    sums = []
    for factors in basis.T:
        text = ""
        for factor, name in zip(factors, names):
            if abs(factor) > _ZERO:
                size = "" if abs(abs(factor) - 1) < _ZERO else f"{abs(factor):.6g} "
                text += (" - " if factor < 0 else " + ") + size + name
        sums.append(("-" if text.startswith(" -") else "") + text[3:] or "0")
    return sums


class Form:
    """Of a 3 x 3 tensor that some operations keep."""

    def __init__(self, turns: np.ndarray, reverses: np.ndarray | bool = False) -> None:
        symmetric = np.array([kept_part(unit + unit.T, turns, reverses).ravel() for unit in _UNITS])
        self._symmetric = _basis(symmetric[:, _DIAGONAL_FIRST])[:, np.argsort(_DIAGONAL_FIRST)]
        self._dm = _basis(np.array([dm_vector(kept_part(dm_tensor(axis), turns, reverses)) for axis in np.eye(3)]))
        self.symmetric_parameters, self.dm_parameters = len(self._symmetric), len(self._dm)

    @property
    def symmetric(self) -> str:
        entries = np.reshape(_sums(self._symmetric, list(ascii_uppercase)), (3, 3))
        return "[" + ", ".join(f"[{', '.join(row)}]" for row in entries) + "]"

    @property
    def vector(self) -> str:
        """That of the antisymmetric part."""
        return f"[{', '.join(_sums(self._dm, list('PQR')))}]"


def kept_stevens(rank: int, turns: np.ndarray) -> np.ndarray:
    """The projector on the coefficients of a rank, for the orders from -rank to rank."""
    return np.mean([stevens_turn(rank, turn) for turn in turns], axis=0)


def stevens_form(rank: int, turns: np.ndarray) -> str:
    orders = sorted(range(-rank, rank + 1), key=lambda order: (abs(order), order < 0))
    basis = _basis(kept_stevens(rank, turns).T[:, rank + np.array(orders)])
    names = [stevens_name(rank, order) for order in orders]
    free = [names[int(np.argmax(np.abs(row) > _ZERO))] for row in basis]
    sums = _sums(basis, free)
    tied = [f"{name} = {text}" for name, text in zip(names, sums) if name not in free and text != "0"]
    return ", ".join(free + tied) or "none"
