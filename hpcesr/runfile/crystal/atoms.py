"""The structure and its magnetic atoms: from the table of a CIF, or from cell, space_group and [[system.atom]]."""

from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...model.crystal.structure import FULL, Atom, MagneticCell, Structure
from ...model.units import LENGTH
from ..table import Table, number, quantity, shown, vector
from .cif_block import fraction
from .magnetic_atoms import doubt_warnings, matching
from .space_groups import check_cell, structure_of, triplets
from .symbols import named_group

MAX_CELL_SITES = 1024
_SPLIT = 0.5  # Å, in a cell of real size: two sites that are closer are alternatives
_REAL_SIZE = 2.0  # Å: the least length of a cell that is not in units of its own


class Atoms(NamedTuple):
    cell: MagneticCell
    tables: dict[int, Table]  # by atom, where it has a [[system.atom]]
    references: list[int]  # for each atom, the site on which its tensors are given
    warnings: list[str]


def _cell(value: Any, key: str) -> np.ndarray:
    if not isinstance(value, list) or len(value) != 6:
        raise InputError(f"{key}: expected [a, b, c, alpha, beta, gamma] in Å and degrees, but found {shown(value)}.")
    cell = np.array([quantity(LENGTH)(each, key) for each in value[:3]] + [number(each, key) for each in value[3:]])
    check_cell(cell, key)
    return cell


def _text(value: Any, key: str) -> str:
    if not isinstance(value, str) or not value.isprintable():
        raise InputError(f'{key}: expected a name in quotes, like "Cu1", but found {shown(value)}.')
    return value


def _names(value: Any, key: str) -> list[str]:
    if value == []:
        raise InputError(f'{key}: it is empty. Name elements or labels, like ["Cu"].')
    return [_text(each, key) for each in (value if isinstance(value, list) else [value])]


def _stored_number(value: Any, key: str) -> float:
    """A CIF may leave one unknown, which matters only for a magnetic atom."""
    return value if isinstance(value, float) else number(value, key)


def _stored_atoms(stored: Table) -> list[Atom]:
    atoms = []
    for atom in stored.entries("atoms"):
        atom.need("position", "[0, 0, 0]")
        label, element, doubt = (atom.get(name, _text, default="") for name in ("label", "element", "doubt"))
        occupancy = atom.get("occupancy", _stored_number, default=1.0)
        position, others = atom.get("position", vector, _stored_number), atom.get("others", _names, default=[])
        atoms.append(Atom(label, element, position, occupancy, tuple(others), doubt))
    return atoms


def _listed_atoms(system: Table) -> list[Atom]:
    if not system.entries("atom"):
        system.refuse("atom", "missing. Add a [[system.atom]] with position = [0, 0, 0] for each magnetic atom.")
    atoms = []
    for k, atom in enumerate(system.entries("atom")):
        atom.need("position", "[0, 0.5, 0], in fractions of the cell")
        atom.forbid(["occupancy"], "it applies to an atom of a CIF. Remove it.")
        atoms.append(Atom(atom.get("label", _text, default=f"M{k}"), "", atom.get("position", vector, _fraction)))
    return atoms


def _fraction(value: Any, key: str) -> float:
    found = fraction(value) if isinstance(value, str) else None
    return number(value, key) if found is None else found


def _structure(system: Table) -> tuple[Structure, list[str]]:
    """With warnings."""
    warnings = []
    if "structure" in system:
        system.forbid(["cell"], "system.structure gives the cell. Remove one of the two.")
        stored = Table(system.values["structure"], "system.structure")
        stored.need("cell", "[5, 6, 7, 90, 90, 90]")
        cell, atoms = stored.get("cell", _cell), _stored_atoms(stored)
        key = stored.get("file", _text, default=stored.path)
        warnings = [f"{key}: {text}" for text in stored.get("warnings", _names, default=[])]
        block = stored.values.get("block")
        if "block" in system and str(system.values["block"]).removeprefix("data_") != block:
            system.refuse("block", f"this run file holds the structure {shown(block)} itself. Remove it.")
        if "space_group" not in system:
            stored.need("operations", '["x,y,z"]')
            name = stored.get("space_group", _text, default="of the listed operations")
            return structure_of(name, cell, stored.get("operations", _names), atoms, key), warnings
    else:
        system.need("cell", "[5.0, 6.0, 7.0, 90, 90, 90]")
        system.need("space_group", '"P 21/c"')
        system.forbid(["block"], "it names a data block of system.structure. Remove it.")
        cell, atoms = system.get("cell", _cell), _listed_atoms(system)
    group, doubts = named_group(str(system.values["space_group"]), cell, "system.space_group")
    structure = structure_of(group.xhm(), cell, triplets(group.operations()), atoms, "system.space_group")
    return structure, warnings + doubts


def _labelled(system: Table, structure: Structure) -> list[tuple[Table, list[int]]]:
    """Each [[system.atom]], with the atoms of the structure that it names."""
    if "structure" not in system:
        return [(table, [k]) for k, table in enumerate(system.entries("atom"))]
    found = []
    for table in system.entries("atom"):
        table.forbid(["position"], "system.structure gives the positions. Name the atom by its label.")
        table.need("label", '"Cu1"')
        if table.get("occupancy", number, default=1) != 1:
            table.refuse("occupancy", "it can only be 1. For a dilute crystal, add [[system.site]] with vacant = true.")
        named = matching(table.get("label", _text), structure, table.key("label"))
        exact = [k for k in named if structure.atoms[k].label.lower() == table.values["label"].strip().lower()]
        found.append((table, exact or named))
    return found


def _magnetic(system: Table, structure: Structure, labelled: list[tuple[Table, list[int]]]) -> list[int]:
    if "magnetic" not in system:
        if not labelled:
            elements = ", ".join(dict.fromkeys(atom.element or atom.label for atom in structure.atoms))
            system.refuse("magnetic", f'missing. Name those with spins, like magnetic = ["Cu"]. There are {elements}.')
        return sorted({k for _, named in labelled for k in named})
    chosen = {k for name in system.get("magnetic", _names) for k in matching(name, structure, "system.magnetic")}
    for table, named in labelled:
        if not set(named) <= chosen:
            table.refuse("label", "this atom is not among system.magnetic. Add it there, or remove this table.")
    return sorted(chosen)


def _check_apart(cell: MagneticCell, key: str) -> None:
    structure = cell.structure
    distances = structure.distances(cell.positions[:, None], cell.positions) + np.diag(np.full(len(cell.atoms), np.inf))
    if distances.min() < (_SPLIT if structure.cell[:3].min() > _REAL_SIZE else structure.tolerance):
        first, second = (cell.labels[cell.atoms[site]] for site in divmod(distances.argmin(), len(distances)))
        raise InputError(
            f"{key}: sites of {first} and {second} lie only {distances.min():.2g} Å apart. A site is split or shared, "
            "or the space group has another setting or origin. Keep one of them, or correct the position."
        )


def read_atoms(system: Table) -> Atoms:
    structure, warnings = _structure(system)
    key = "system.structure" if "structure" in system else "system.atom"
    labelled = _labelled(system, structure)
    filled = {k for table, named in labelled if "occupancy" in table for k in named}
    firsts: list[Atom] = []  # of each set of copies
    positions, owners, sites = np.zeros((0, 3)), np.zeros(0, int), {}
    chosen = _magnetic(system, structure, labelled)
    for k in chosen:
        atom = structure.atoms[k]
        if not atom.is_placed:
            raise InputError(f"{key}: the position of {atom.label} is unknown or no fraction of the cell. Correct it.")
        if not (FULL <= atom.occupancy <= 2 - FULL or k in filled):
            raise InputError(
                f"{key}: {atom.label} has the partial occupancy {atom.occupancy:g}. To take its sites as full, add "
                f'[[system.atom]] with label = "{atom.label}" and occupancy = 1; [[system.site]] can make some vacant. '
                "To leave it out, name the others by their labels in system.magnetic."
            )
        # A file may list the copies that symmetry makes anyway.
        known = np.flatnonzero(structure.distances(positions, structure.unrounded(atom.position)) < structure.tolerance)
        if len(known) and firsts[owners[known[0]]].element == atom.element:
            sites[k] = int(known[0])
            continue
        copies, sites[k] = structure.copies(atom.position), len(positions)
        positions, owners = np.vstack([positions, copies]), np.append(owners, [len(firsts)] * len(copies))
        firsts.append(atom)
        if len(positions) > MAX_CELL_SITES:
            raise InputError(f"{key}: the cell has over {MAX_CELL_SITES} magnetic sites. Name fewer atoms as magnetic.")
    cell = MagneticCell(structure, tuple(atom.label for atom in firsts), positions, owners)
    _check_apart(cell, key)

    references, tables = np.unique(owners, return_index=True)[1].tolist(), dict[int, Table]()
    for table, named in labelled:
        for site in reversed([sites[k] for k in named]):
            if tables.setdefault(atom_number := int(owners[site]), table) is not table:
                raise InputError(
                    f"{table.path}: {tables[atom_number].path} already gives {cell.labels[atom_number]} and its copies "
                    "by symmetry. Keep one table for each atom, and put in [system] what all share."
                )
            references[atom_number] = site
    names = system.get("magnetic", _names) or [table.values.get("label", "") for table, _ in labelled]
    return Atoms(cell, tables, references, warnings + doubt_warnings(structure, names, chosen, filled))
