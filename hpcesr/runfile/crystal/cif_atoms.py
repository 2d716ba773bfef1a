"""The atoms that a CIF lists."""

import re

import numpy as np

from ...model.crystal.structure import Atom, metric
from .cif_block import DataBlock, as_number
from .elements import element_of, identified

MAX_ATOMS = 5000


def atom_column(block: DataBlock, count: int, *names: str) -> list[str]:
    """With a value for each of the `count` atoms, which is empty where the file gives none."""
    values = block.column(*(f"_atom_site_{name}" for name in names))
    if values and len(values) != count:
        block.refuse(f"it has {len(values)} values of _atom_site_{names[0]} for {count} atoms. Put them in one loop.")
    return values or count * [""]


def _positions(block: DataBlock, cell: np.ndarray) -> tuple[np.ndarray, list[str]]:
    kind = "fract" if "_atom_site_fract_x" in block else "Cartn"
    count = len(block.column(f"_atom_site_{kind}_x"))
    if count > MAX_ATOMS:
        block.refuse(f"it lists {count} atoms, above the limit of {MAX_ATOMS}. Check system.structure.")
    if not (count and all(f"_atom_site_{kind}_{axis}" in block for axis in "yz")):
        block.refuse("it lists no atom with x, y and z. Check system.structure.")
    positions = np.array([list(map(as_number, atom_column(block, count, f"{kind}_{axis}"))) for axis in "xyz"]).T
    if kind == "fract":
        return positions, []
    warning = "its positions are Cartesian. They are read with a along x, and b in the xy plane. Check the bonds."
    return positions @ np.linalg.inv(np.linalg.cholesky(metric(cell))), [warning]


def listed_atoms(block: DataBlock, cell: np.ndarray, in_formula: set[str]) -> tuple[list[Atom], list[str]]:
    """With warnings. A label with two readings has the second among its `others`, until `told_apart` decides."""
    positions, warnings = _positions(block, cell)
    labels = atom_column(block, len(positions), "label", "label_atom_id", "id")
    kinds, occupancies = (atom_column(block, len(positions), name) for name in ("type_symbol", "occupancy"))
    types = [re.sub("[^A-Za-z]", "", each) for column in block.all_given("_atom_type_symbol") for each in column]
    expected = in_formula | set(filter(None, map(element_of, types)))
    atoms = [
        identified(Atom(label or kind, "", position, as_number(occupancy or "1")), kind, expected)
        for label, kind, position, occupancy in zip(labels, kinds, positions, occupancies)
    ]
    return atoms, warnings
