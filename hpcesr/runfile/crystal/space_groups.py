"""Symmetry operations, from their text, and whether they make a group that fits the cell. gemmi reads the text."""

import re

import gemmi
import numpy as np

from ...errors import InputError
from ...model.crystal.structure import Atom, Structure, metric
from ..table import shown

MAX_OPERATIONS = 768  # those of four cells of the largest group
_MISFIT = 0.004  # of a scalar product of two axes: 0.2% in a length, or a quarter of a degree


def check_cell(cell: np.ndarray, key: str) -> None:
    lengths, angles = cell[:3], cell[3:]
    if not (np.isfinite(cell).all() and (lengths >= 0.1).all() and (lengths <= 1000).all()):
        raise InputError(f"{key}: a, b and c must lie between 0.1 and 1000 Å, but the cell is {shown(cell.tolist())}.")
    if not ((angles > 5) & (angles < 175)).all() or np.linalg.det(metric(cell)) < 1e-4 * lengths.prod() ** 2:
        raise InputError(f"{key}: the angles {shown(angles.tolist())} make no cell. Give them in degrees.")


def fits(group: gemmi.SpaceGroup, cell: np.ndarray) -> bool:
    rotations = np.array([each.rot for each in group.operations().sym_ops]) / gemmi.Op.DEN
    return Structure("", cell, rotations, rotations[:, 0], ()).misfit <= _MISFIT


def triplets(operations: gemmi.GroupOps) -> list[str]:
    return [each.triplet() for each in operations]


def operation(text: object, key: str) -> gemmi.Op:
    try:
        # In a cell that is not the usual one, some programs write 1/2x for 1/2*x.
        return gemmi.Op(re.sub(r"(?<=\d) *(?=[xyzXYZ])", "*", str(text)))
    except (RuntimeError, ValueError, TypeError, OverflowError):
        raise InputError(
            f"{key}: {shown(text)} is no symmetry operation like -x,y+1/2,-z. Correct it, or give system.space_group."
        ) from None


def _matrices(texts: list[str], key: str) -> np.ndarray:
    return np.array([operation(text, key).float_seitz()[:3] for text in texts])


def _keys(matrices: np.ndarray) -> list[bytes]:
    """The same for operations that differ by whole cells."""
    whole = gemmi.Op.DEN**2
    rounded = np.round(matrices * whole).astype(np.int64).reshape(-1, 3, 4)
    rounded[:, :, 3] %= whole
    return [each.tobytes() for each in rounded]


def operation_keys(texts: list[str], key: str) -> set[bytes]:
    return set(_keys(_matrices(texts, key)))


def _rotations(matrices: np.ndarray) -> np.ndarray:
    return np.unique(matrices[:, :, :3] + 0.0, axis=0)


def _point_group(matrices: np.ndarray) -> list[tuple[int, int]]:
    """The determinant and the trace of each rotation, which no choice of axes changes."""
    return sorted((round(np.linalg.det(each)), round(np.trace(each))) for each in _rotations(matrices))


def _differ_in_origin(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether a shift s, which adds (1 - R) s to each translation, takes all of the `first` among the `second`."""
    steps = 2 * gemmi.Op.DEN
    shifts = np.indices(3 * [steps]).reshape(3, -1).T / steps
    for rotation, translation in zip(first[:, :, :3], first[:, :, 3]):
        targets = second[(second[:, :, :3] == rotation).all(axis=(1, 2)), :, 3]
        misses = (translation + shifts - shifts @ rotation.T)[:, None] - targets
        shifts = shifts[(np.abs(misses - misses.round()) < 1e-6).all(axis=2).any(axis=1)]
    return bool(len(shifts))


def is_other_setting(texts: list[str], tabulated: list[list[str]]) -> bool:
    """Whether they may be the group of the `tabulated` settings, with an origin or a cell that has no symbol."""
    own, usual = _matrices(texts, ""), [_matrices(each, "") for each in tabulated]
    if _point_group(own) != _point_group(usual[0]):
        return False
    if gemmi.find_spacegroup_by_ops(gemmi.GroupOps([operation(text, "").wrap() for text in texts])):
        return False
    on_same_axes = [each for each in usual if np.array_equal(_rotations(each), _rotations(own))]
    return not on_same_axes or any(len(own) > len(each) or _differ_in_origin(each, own) for each in on_same_axes)


def structure_of(name: str, cell: np.ndarray, texts: list[str], atoms: list[Atom], key: str) -> Structure:
    """With the operations that the `texts` spell."""
    if not 0 < len(texts) <= MAX_OPERATIONS:
        raise InputError(f"{key}: it has {len(texts)} symmetry operations, where 1 to {MAX_OPERATIONS} are possible.")
    listed = _matrices(texts, key)
    distinct = dict(zip(_keys(listed), listed))
    matrices = np.array(list(distinct.values()))
    rotations, translations = matrices[:, :, :3], matrices[:, :, 3]
    products = rotations[:, None] @ matrices
    products[..., 3] += translations[:, None]
    if set(_keys(products)) != set(distinct) or (np.abs(np.abs(np.linalg.det(rotations)) - 1) > 1e-9).any():
        raise InputError(
            f"{key}: its {len(distinct)} symmetry operations make no group: some are missing or wrong. "
            "Correct them, or give system.space_group."
        )
    structure = Structure(name, cell, rotations, translations, tuple(atoms))
    if structure.misfit > _MISFIT:
        raise InputError(
            f"{key}: the cell {shown(cell.tolist())} lacks the symmetry of {name}. Correct the cell, or give the "
            'setting that it is in, like space_group = "P 1 1 21/b".'
        )
    return structure
