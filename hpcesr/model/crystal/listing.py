"""A crystal's sites and classes of bonds as text, with what symmetry allows on each."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from ...wording import counted
from ..crystal_field import STEVENS_RANKS
from .allowed import Form, stevens_form
from .bonds import BondClass, arrow, bond_classes
from .structure import MagneticCell, Structure


def _place(values: Iterable[float], digits: int = 5) -> str:
    return "(" + ", ".join(f"{round(value, digits) + 0.0:g}" for value in values) + ")"


def site_text(cell: MagneticCell, site: int, step: Iterable[int] = (0, 0, 0)) -> str:
    return f"{cell.labels[cell.atoms[site]]} at {_place(cell.positions[site] + list(step))}"


def first_bond_text(bonds: BondClass) -> str:
    start, end, step = bonds.first
    return f"from {site_text(bonds.cell, start)} to {site_text(bonds.cell, end, step)}"


def _atoms_in_cell(structure: Structure) -> int:
    """Those that share a place count once."""
    places = np.zeros((0, 3))
    for _, copies in structure.distinct_atoms():
        if not (structure.distances(places, copies[0]) < structure.tolerance).any():
            places = np.vstack([places, copies])
    return len(places)


def _sites(cell: MagneticCell, references: list[int]) -> Iterator[str]:
    for atom, reference in enumerate(references):
        sites, turns = np.flatnonzero(cell.atoms == atom), cell.site_turns(reference)
        form = Form(turns)
        yield f"Atom {site_text(cell, reference)}: {counted(len(sites), 'site')} in the cell"
        yield from (f"  site {site} at {_place(cell.positions[site])}" for site in sites)
        yield f"  g and D = {form.symmetric}"
        if form.dm_parameters:
            yield f"  g may also have an antisymmetric part, (g_yz, g_zx, g_xy) = {form.vector}"
        yield f"  stevens: {'; '.join(stevens_form(rank, turns) for rank in STEVENS_RANKS)}"


def _bonds(number: int, bonds: BondClass) -> Iterator[str]:
    cell, form, ends = bonds.cell, bonds.form, bonds.first[:2]
    coordination = {cell.atoms[site]: bonds.coordination(site) for site in ends}
    parameters = counted(form.symmetric_parameters + form.dm_parameters, "free parameter")
    yield (
        f"Bond {number}: {bonds.length:.5f} Å, coordination {' and '.join(map(str, coordination.values()))}, "
        f"{len(bonds.members)} in the cell, {parameters} ({form.dm_parameters} DM)"
    )
    yield f"  {first_bond_text(bonds)}, along {_place(arrow(cell, bonds.first), 4)} Å"
    yield f"  exchange = {form.symmetric}"
    yield f"  dm = {form.vector}"


def listing(cell: MagneticCell, references: list[int], classes: int) -> Iterator[str]:
    """`references` has for each atom the site on which its tensors are given."""
    structure = cell.structure
    yield (
        f"Space group {structure.name}, with {counted(len(structure.rotations), 'operation')}. "
        f"The cell has {counted(_atoms_in_cell(structure), 'atom')}, of which {len(cell.positions)} are magnetic."
    )
    yield "  " + ", ".join(f"{name} = {_place(axis)} Å" for name, axis in zip("abc", structure.axes))
    yield "  Positions are fractional. Tensors and vectors are in x, y and z, and each letter is a free parameter."
    yield from _sites(cell, references)
    for number, bonds in enumerate(islice(bond_classes(cell), classes), 1):
        yield from _bonds(number, bonds)
