"""The symmetry of the ions in a magnetic or modulated structure. Time reversal moves no ion, so it is left out."""

import re

from .cif_block import DataBlock
from .space_groups import MAX_OPERATIONS, operation, operation_keys

# Today's tags, those of Jana and the early MAGNDATA, and those of superspace groups.
_OPERATIONS = (
    "_space_group_symop_magn_operation.xyz",
    "_magnetic_space_group_symop_operation_xyz",
    "_space_group_symop_magn_ssg_operation.algebraic",
    "_space_group_symop_ssg_operation_algebraic",
)
_CENTRINGS = (
    "_space_group_symop_magn_centering.xyz",
    "_space_group_symop_magn_OG_centering.xyz",
    "_magnetic_space_group_symop_centering_xyz",
    "_space_group_symop_magn_ssg_centering.algebraic",
)
MAGNETIC_NAMES = "_space_group_magn.name_BNS", "_magnetic_space_group_BNS_name", "_space_group_magn.name_OG"


def in_space(text: str) -> str:
    """An operation without its time reversal, and without the further coordinates of superspace."""
    text = re.sub("[xX]([123])", lambda found: "xyz"[int(found[1]) - 1], text)
    return ",".join(text.split(",")[:3])


def operations_under(block: DataBlock, *tags: str) -> list[str]:
    def meaning(texts: list[str]) -> frozenset[bytes]:
        return frozenset(operation_keys([in_space(text) for text in texts if text], str(block.path)))

    return [in_space(text) for text in block.column(*tags, meaning=meaning) if text]


def is_magnetic(block: DataBlock) -> bool:
    """An early form has a magnetic cell with its own operations, beside a whole ordinary structure."""
    return any(map(block.all_given, (*_OPERATIONS, *_CENTRINGS))) and "_magnetic_cell_length_a" not in block


def magnetic_operations(block: DataBlock, ordinary: list[str]) -> list[str]:
    """Each with each centring. A file that lists only centrings means them for its `ordinary` operations."""
    key, texts = str(block.path), operations_under(block, *_OPERATIONS) or ordinary
    centrings = ["x,y,z", *operations_under(block, *_CENTRINGS)]
    if not texts or max(len(texts), len(centrings)) > 2 * MAX_OPERATIONS:
        block.refuse(f"it lists {len(texts)} magnetic operations. Correct it, or add space_group to [system].")
    shifts, turns = ([operation(text, key) for text in each] for each in (centrings, texts))
    return list(dict.fromkeys((shift * turn).wrap().triplet() for shift in shifts for turn in turns))


def missing_centring(block: DataBlock, translations: int) -> list[str]:
    """A warning, if the magnetic symbol's lattice has more `translations` in the cell than were found."""
    name = block.value(*MAGNETIC_NAMES)
    lattice = re.match(r"([PABCIFR])\s*(_|\[|2?[abcsABCIS]\s+[-\d])?", name)
    if not lattice or any(map(block.all_given, _CENTRINGS)):
        return []
    needed = {"P": 1, "R": 1, "F": 4}.get(lattice[1], 2) * (2 if lattice[2] else 1)
    warning = (
        f"its magnetic group {name} has a centring that the file does not list, so ions may be missing. "
        f"Add the loop {_CENTRINGS[0]}, or take a CIF of the structure without its magnetic order."
    )
    return [warning] if translations < needed else []
