"""What a CIF says of its cell's contents: the atoms, and the multiplicities, formula and Z that check them."""

import re
from collections import defaultdict
from typing import NamedTuple

import gemmi
import numpy as np

from ...model.crystal.structure import Atom, Structure, metric
from .cif_block import DataBlock, as_number
from .elements import element_of, identified

MAX_ATOMS = 5000
_MULTIPLICITY = "site_symmetry_multiplicity", "symmetry_multiplicity", "Wyckoff_symbol", "Wyckoff_label"
_PART = re.compile(r"([A-Z][a-z]?)(\d+\.?\d*|\.\d+)?\s*")
_ROUNDED = 0.06  # atoms in a formula unit: what one decimal leaves open
_HYDROGEN = "H", "D"  # often not located
_D_AND_F_SHELLS = {*range(21, 30), *range(39, 48), *range(58, 71), *range(72, 80), *range(91, 99)}
_NAMED = 3  # atoms or elements in a message


def _formula(block: DataBlock) -> dict[str, float]:
    """Empty if it is no plain sum, such as Cu2-x."""
    text, formula = block.value("_chemical_formula_sum"), dict[str, float]()
    parts = _PART.findall(text)
    if _PART.sub("", text) or not all(element_of(name) for name, _ in parts):
        return {}
    for name, amount in parts:
        formula[name] = formula.get(name, 0) + float(amount or 1)
    return {name: amount for name, amount in formula.items() if amount}


def _atom_column(block: DataBlock, count: int, *names: str) -> list[str]:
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
    positions = np.array([list(map(as_number, _atom_column(block, count, f"{kind}_{axis}"))) for axis in "xyz"]).T
    if kind == "fract":
        return positions, []
    warning = "its positions are Cartesian. They are read with a along x, and b in the xy plane. Check the bonds."
    return positions @ np.linalg.inv(np.linalg.cholesky(metric(cell))), [warning]


def listed_atoms(block: DataBlock, cell: np.ndarray) -> tuple[list[Atom], list[str]]:
    """With warnings. A label with two readings has the second among its `others`, until `told_apart` decides."""
    positions, warnings = _positions(block, cell)
    labels = _atom_column(block, len(positions), "label", "label_atom_id", "id")
    kinds, occupancies = (_atom_column(block, len(positions), name) for name in ("type_symbol", "occupancy"))
    types = [re.sub("[^A-Za-z]", "", each) for column in block.all_given("_atom_type_symbol") for each in column]
    expected = set(_formula(block)) | set(filter(None, map(element_of, types)))
    atoms = [
        identified(Atom(label or kind, "", position, as_number(occupancy or "1")), kind, expected)
        for label, kind, position, occupancy in zip(labels, kinds, positions, occupancies)
    ]
    return atoms, warnings


class Contents(NamedTuple):
    multiplicities: list[int]  # of each atom; 0 where the file gives none
    formula: dict[str, float]
    z: float  # formula units in the cell; 0 if the file does not say

    def _wrong_multiplicities(self, structure: Structure) -> list[str]:
        stated = [
            (atom.label, given, len(structure.copies(atom.position)))
            for atom, given in zip(structure.atoms, self.multiplicities)
            if given and atom.is_placed
        ]
        # SHELXL-97 writes the order of the site's symmetry under the multiplicity's tag.
        if all(given * found == len(structure.rotations) for _, given, found in stated):
            return []
        return [f"{label} has {found} in place of {given}" for label, given, found in stated if given != found]

    def _wrong_amounts(self, structure: Structure) -> list[str]:
        if not self.formula:
            return []
        found = defaultdict[str, float](float)
        for atom, places in structure.distinct_atoms():
            found[atom.element] += atom.occupancy * len(places)
        mixed = {name for atom in structure.atoms if atom.is_mixed for name in (atom.element, *atom.others)}
        names = [name for name in self.formula | found if name and name not in (*_HYDROGEN, *mixed)]
        ratios = [found[name] / self.formula[name] for name in names if name in self.formula and found[name]]
        z = self.z or (float(np.median(ratios)) if ratios else 0)
        # Solvent is often left out of the atoms, so light elements count only where they must carry the spins.
        metals = [name for name in (*names, *mixed) if gemmi.Element(name).atomic_number in _D_AND_F_SHELLS]
        expected = {name: z * self.formula.get(name, 0) for name in names if name in metals or not metals}
        return [
            f"{found[name]:.4g} {name} in place of {amount:.4g}"
            for name, amount in expected.items()
            if z and abs(found[name] - amount) > _ROUNDED * z
        ]

    def warnings(self, structure: Structure) -> list[str]:
        warnings, cure = [], "Check the space group, its setting and origin, and the list of atoms."
        if wrong := self._wrong_multiplicities(structure):
            warnings.append(f"its sites do not match its multiplicities: {', '.join(wrong[:_NAMED])}. {cure}")
        if wrong := self._wrong_amounts(structure):
            source = f"formula with Z = {self.z:g}" if self.z else "formula"
            warnings.append(f"its atoms do not match its {source}: there are {', '.join(wrong[:_NAMED])}. {cure}")
        return warnings

    def confirm(self, structure: Structure) -> bool:
        """Whether the file counts the cell's atoms, and finds as many."""
        return bool(any(self.multiplicities) or (self.formula and self.z)) and not self.warnings(structure)


def read_contents(block: DataBlock, atoms: int) -> Contents:
    numbers = [re.match(r"\d{0,6}", each) for each in _atom_column(block, atoms, *_MULTIPLICITY)]
    z = as_number(block.value("_cell_formula_units_Z"))
    return Contents([int(each[0] or 0) if each else 0 for each in numbers], _formula(block), z if z > 0 else 0)
