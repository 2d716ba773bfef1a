"""Symmetry operations, from a space group's name or from their own text. gemmi knows the groups and reads the text."""

import re

import gemmi
import numpy as np

from ...errors import InputError
from ...model.crystal.structure import Atom, Structure, metric
from ..table import shown

MAX_OPERATIONS = 768  # those of four cells of the largest group
_MISFIT = 0.004  # of a scalar product of two axes: 0.2% in a length, or a quarter of a degree
_SUFFIXES = {
    "S": "1",
    "Z": "2",
    "O1": "1",
    "O2": "2",
    "H": "H",
    "R": "R",
    "RS": "R",
    "HR": "H",
}  # as databases write them


def check_cell(cell: np.ndarray, key: str) -> None:
    lengths, angles = cell[:3], cell[3:]
    if not (np.isfinite(cell).all() and (lengths >= 0.1).all() and (lengths <= 1000).all()):
        raise InputError(f"{key}: a, b and c must lie between 0.1 and 1000 Å, but the cell is {shown(cell.tolist())}.")
    if not ((angles > 5) & (angles < 175)).all() or np.linalg.det(metric(cell)) < 1e-4 * lengths.prod() ** 2:
        raise InputError(f"{key}: the angles {shown(angles.tolist())} make no cell. Give them in degrees.")


def named_group(name: str, cell: np.ndarray, key: str, cure: str = "Write") -> gemmi.SpaceGroup:
    """A rhombohedral group takes the axes that the cell has. `cure` starts the advice on origins."""
    symbol, _, setting = (part.strip() for part in re.sub("[_()]", "", name).partition(":"))
    if not setting and (words := symbol.split())[1:] and words[-1].upper() in _SUFFIXES:
        symbol, setting = " ".join(words[:-1]), _SUFFIXES[words[-1].upper()]
    is_plain = symbol.isascii() and 0 < len(symbol) < 30 and not (symbol.isdigit() and not 0 < int(symbol) <= 230)
    if not (group := gemmi.find_spacegroup_by_name(symbol) if is_plain else None):
        raise InputError(f'{key}: {shown(name)} is no space group. Give a symbol like "P 21/c", or a number up to 230.')
    if group.ext in ("1", "2") and not setting:
        raise InputError(
            f'{key}: {group.hm} has two origins, and the atoms differ with them. {cure} space_group = "{group.hm}:2" '
            f'for the one on a centre of inversion, or else "{group.hm}:1".'
        )
    if group.ext in ("H", "R") and not setting:
        setting = "H" if abs(cell[5] - 120) < 1 and abs(cell[3] - 90) < 1 else "R"
    found = (
        gemmi.find_spacegroup_by_name(f"{group.hm}:{setting}") if setting in ("1", "2", "H", "R", "h", "r") else None
    )
    if setting and not (found and found.ext == setting.upper()):
        raise InputError(f'{key}: {group.hm} has no setting {shown(setting)}. Write "{group.xhm()}".')
    return found or group


def settings_that_fit(number: int, cell: np.ndarray) -> list[gemmi.SpaceGroup]:
    """Those of a group that differ in their operations."""
    fitting: dict[frozenset[str], gemmi.SpaceGroup] = {}
    for group in (each for each in gemmi.spacegroup_table_itb() if each.number == number):
        rotations = np.array([operation.rot for operation in group.operations()]) / gemmi.Op.DEN
        if Structure("", cell, rotations, rotations[:, 0], ()).misfit <= _MISFIT:
            fitting.setdefault(frozenset(triplets(group.operations())), group)
    return list(fitting.values())


def triplets(operations: gemmi.GroupOps) -> list[str]:
    return [operation.triplet() for operation in operations]


def _operation(text: object, key: str) -> list[list[float]]:
    try:
        # In a cell that is not the usual one, some programs write 1/2x for 1/2*x.
        operation = gemmi.Op(re.sub(r"(?<=\d) *(?=[xyzXYZ])", "*", str(text)))
    except (RuntimeError, ValueError, TypeError, OverflowError):
        raise InputError(
            f"{key}: {shown(text)} is no symmetry operation like -x,y+1/2,-z. Correct it, or give system.space_group."
        ) from None
    return operation.float_seitz()[:3]


def _keys(rotations: np.ndarray, translations: np.ndarray) -> list[bytes]:
    """The same for operations that differ by whole cells."""
    whole = gemmi.Op.DEN**2
    parts = np.round(rotations * whole).reshape(-1, 9), np.round(translations * whole).reshape(-1, 3) % whole
    return [row.tobytes() for row in np.hstack(parts).astype(np.int64)]


def operation_keys(texts: list[str], key: str) -> set[bytes]:
    matrices = np.array([_operation(text, key) for text in texts])
    return set(_keys(matrices[:, :, :3], matrices[:, :, 3]))


def structure_of(name: str, cell: np.ndarray, texts: list[str], atoms: list[Atom], key: str) -> Structure:
    """With the operations that the `texts` spell."""
    if not 0 < len(texts) <= MAX_OPERATIONS:
        raise InputError(f"{key}: it has {len(texts)} symmetry operations, where 1 to {MAX_OPERATIONS} are possible.")
    listed = np.array([_operation(text, key) for text in texts])
    distinct = dict(zip(_keys(listed[:, :, :3], listed[:, :, 3]), listed))
    matrices = np.array(list(distinct.values()))
    rotations, translations = matrices[:, :, :3], matrices[:, :, 3]
    products = (
        rotations[:, None] @ rotations,
        (rotations[:, None] @ translations[..., None])[..., 0] + translations[:, None],
    )
    if set(_keys(*products)) != set(distinct) or (np.abs(np.abs(np.linalg.det(rotations)) - 1) > 1e-9).any():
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
