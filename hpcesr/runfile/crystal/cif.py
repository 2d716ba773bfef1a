"""From a CIF to the table that stands in its place from then on, so that a result needs the file no more."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.crystal.structure import Atom, Structure
from .cif_block import DataBlock, as_number, read_block
from .cif_symmetry import SymmetryReader
from .contents import listed_atoms, read_contents
from .elements import told_apart
from .magnetic_cif import is_magnetic
from .space_groups import check_cell, structure_of, triplets
from .symbols import named_group

_CELL = [f"_cell_length_{axis}" for axis in "abc"] + [f"_cell_angle_{angle}" for angle in ("alpha", "beta", "gamma")]


def _cell(block: DataBlock) -> np.ndarray:
    values = []
    for tag in _CELL:
        found = ["90"] if "angle" in tag and tag not in block else block.column(tag)  # the format's default
        if not found or math.isnan(value := as_number(found[0])):
            block.refuse(f"{tag} is missing or no number. Correct the file.")
        values.append(value)
    check_cell(np.array(values), str(block.path))
    return np.array(values)


def _atom_table(atom: Atom) -> dict[str, Any]:
    table: dict[str, Any] = {"label": atom.label, "element": atom.element, "position": atom.position.tolist()}
    table |= {"occupancy": atom.occupancy} if atom.occupancy != 1 else {}
    table |= {"others": list(atom.others)} if atom.others else {}
    return table | ({"doubt": atom.doubt} if atom.doubt else {})


def _overruled(reader: SymmetryReader, structure: Structure) -> list[str]:
    """A warning, if the run file's group makes another crystal than the file's own."""
    with suppress(InputError):  # a fault in the file's symmetry is the usual reason to replace it
        own = reader.read()
        if not structure.has_ions_of(reader.structure(own)):
            return [
                f"its own space group {own.name} puts other atoms in the cell than system.space_group does, which "
                "is taken. Remove that key, unless the file is wrong."
            ]
    return []


def read_cif(path: Path, block_name: Any, space_group: Any) -> dict[str, Any]:
    """The run file's `space_group`, unless it is None, takes the place of the file's own symmetry."""
    block = read_block(path, block_name)
    cell = _cell(block)
    atoms, warnings = listed_atoms(block, cell)
    contents = read_contents(block, len(atoms))
    if is_magnetic(block):
        contents = contents._replace(z=0)  # it may count the parent's cell
    reader, symmetry = SymmetryReader(block, cell, atoms, contents), {}
    if space_group is None:
        found = reader.read()
        structure, symmetry = reader.structure(found), {"space_group": found.name, "operations": found.operations}
        warnings += found.warnings
    else:
        group = named_group(str(space_group), cell, "system.space_group")[0]
        structure = structure_of(group.xhm(), cell, triplets(group.operations()), atoms, "system.space_group")
        warnings += _overruled(reader, structure)
    atoms = told_apart(structure)
    warnings += contents.warnings(replace(structure, atoms=tuple(atoms)))
    table = {"file": path.name, "block": block.name, "cell": cell.tolist(), "atoms": list(map(_atom_table, atoms))}
    return table | symmetry | ({"warnings": warnings} if warnings else {})
