"""Made-up CIFs, and their sites and bonds by brute force."""

from itertools import product
from pathlib import Path

import gemmi
import numpy as np

from hpcesr.runfile.crystal.atoms import read_atoms
from hpcesr.runfile.source import read_source
from hpcesr.runfile.table import Table

CELL_TAGS = [f"_cell_length_{axis}" for axis in "abc"] + [f"_cell_angle_{name}" for name in ("alpha", "beta", "gamma")]


def loop(tags, rows):
    return "loop_\n" + "".join(f"{line}\n" for line in (*tags, *rows))


def cif(cell, symmetry, rows, columns="label fract_x fract_y fract_z"):
    lengths = "".join(f"{tag} {value}\n" for tag, value in zip(CELL_TAGS, cell))
    return f"data_x\n{lengths}{symmetry}\n" + loop([f"_atom_site_{name}" for name in columns.split()], rows)


def symbol(name):
    return f"_symmetry_space_group_name_H-M '{name}'\n"


def operations(texts):
    return loop(["_space_group_symop_operation_xyz"], [f"'{text}'" for text in texts])


def triplets(name):
    return [each.triplet() for each in gemmi.SpaceGroup(name).operations()]


def read_system(system):
    return read_atoms(Table(read_source({"system": system}, {}).tables["system"], "system"))


def read(text, magnetic="Cu", **more):
    Path("x.cif").write_text(text, "utf-8")
    return read_system({"structure": "x.cif", "magnetic": magnetic} | more)


def orbit(texts, *positions):
    images = [gemmi.Op(text).apply_to_xyz(list(position)) for text in texts for position in positions]
    return np.unique((np.round(images, 9) % 1).round(7) % 1, axis=0)


def lengths(cell, sites):
    """From each site to all those of the nearest cells that lie within the shortest axis, sorted."""
    steps = sites[:, None, None] - sites[:, None] + list(product(range(-2, 3), repeat=3))
    found = np.linalg.norm(steps @ np.array(gemmi.UnitCell(*cell).orth.mat.tolist()).T, axis=-1).ravel()
    return np.sort(found[(found > 0) & (found < 1.01 * min(cell[:3]))])


def assert_sites(atoms, expected):
    found = atoms.cell.positions
    steps = found[:, None] - expected
    assert len(found) == len(expected)
    assert np.abs(steps - steps.round()).max(axis=2).min(axis=0).max() < 1e-6


def said(atoms):
    return " ".join(atoms.warnings)
