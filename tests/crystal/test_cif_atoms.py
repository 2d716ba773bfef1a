"""No atom that might be magnetic is dropped or invented without a word."""

import re

import gemmi
import numpy as np
import pytest
from cifs import assert_sites, cif, orbit, read, read_system, said, symbol, triplets

from hpcesr import InputError

CELL, HEXAGONAL, P1 = [10, 10, 10, 90, 90, 90], [5.2, 5.2, 6.3, 90, 90, 120], symbol("P 1")
TYPED = "label type_symbol fract_x fract_y fract_z occupancy"


def with_site(kind, label="M2", **more):
    return read(cif(CELL, P1, ["Cu1 Cu 0 0 0 1", f"{label} '{kind}' 0.3 0 0 1"], TYPED), **more)


@pytest.mark.parametrize(
    "kind",
    ["0.85(2)Cu + 0.15(2)Mg", "Mg0.15Cu0.85", "Cu/Mg", "Cu2+/Mg2+", "(Cu,Mg)", "CuMg", "15% Mg, 85% Cu", "CU/MG"],
)
def test_a_site_that_is_mostly_magnetic_is_taken_and_named(folder, kind):
    atoms = with_site(kind)
    assert atoms.cell.labels == ("Cu1", "M2") and re.search("M2 gets a spin.*mixed site", said(atoms))
    confirmed = with_site(kind, atom=[{"label": "M2", "occupancy": 1}])
    assert confirmed.cell.labels == ("Cu1", "M2") and not confirmed.warnings


@pytest.mark.parametrize(
    ("kind", "label"),
    [("Cu0.1Mg0.9", "M2"), ("Mg/Cu", "M2"), ("YCu", "M2"), ("M", "M2"), ("?", "T2"), ("Mg", "Cu2"), ("?", "Mg2/Cu2")],
)
def test_a_site_that_may_be_magnetic_is_left_out_and_named(folder, kind, label):
    atoms = with_site(kind, label)
    assert atoms.cell.labels == ("Cu1",) and f"{label} gets no spin" in said(atoms)
    assert not with_site(kind, label, magnetic="Cu1").warnings
    assert with_site(kind, label, magnetic=["Cu", label]).cell.labels == ("Cu1", label)


@pytest.mark.parametrize("kind", ["Cu2+", "Cu+2", "CU", "cu", "Cu2.25+", "Cu(II)", "Cu2+,spin=1", "Cu+/Cu2+"])
def test_a_charge_makes_no_mixture(folder, kind):
    atoms = with_site(kind)
    assert atoms.cell.labels == ("Cu1", "M2") and not atoms.warnings


def test_two_rows_on_one_position(folder):
    with pytest.raises(InputError, match="Cu1 has the partial occupancy 0.75"):
        read(cif(CELL, P1, ["Cu1 Cu 0 0 0 3/4", "Zn1 Zn 0 0 0 1/4"], TYPED))
    assert "shares them with Zn1" in said(read(cif(CELL, P1, ["Cu1 0 0 0", "Zn1 1 0 0"])))


# The element, then atoms with their x in Å, then those that get a spin, and words of the warning.
LABELS = [
    ("Ho", "Ho1 0, O1 2.3, HO1 3.25", "Ho1", "HO1 gets no spin.*0.95 Å from O1"),
    ("Ho", "HO1 0, O1 2.3, HO2 3.25", "HO1", "HO2 gets no spin"),
    ("Ho", "Ho1 0, O1 2.3, Ho2 3.25", "Ho1 Ho2", "Ho2 gets a spin.*0.95 Å"),
    ("Ho1", "Ho1 0, O1 2.3, HO1 3.25", "Ho1", "^$"),
    ("Co", "Co1 0, CO1 1.8, O1 2.95", "Co1", "CO1 gets no spin"),
    ("Co", "Co1 0, O1 2, CO2 4", "Co1 CO2", "CO2 gets a spin.*Co or C"),
    ("Os", "Os1 0, S1 3, Os2 4.47", "Os1 Os2", "Os2 gets a spin.*Os or O"),
    ("Ni", "NI1 0, O1 2, NI2 4, CA1 7", "NI1 NI2", "^$"),
    ("Ca", "Ca1 0, N1 2.5, CA1 3.97", "Ca1", "CA1 gets no spin"),
    ("W", "W1 0, OW 2, Wat1 5, D1 6", "W1", "^$"),
    ("V", "V1 0, Vac1 3", "V1 Vac1", "Vac1 gets a spin.*may not mean"),
    ("Fe", "FeM1 0, FeB 3, OH1 5, O-H2 7", "FeM1 FeB", "^$"),
]


@pytest.mark.parametrize(("element", "listed", "taken", "words"), LABELS)
def test_labels_without_types(folder, element, listed, taken, words):
    rows = [f"{label} {float(x) / 10} 0 0" for label, x in map(str.split, listed.split(","))]
    atoms = read(cif(CELL, P1, rows), element)
    assert atoms.cell.labels == tuple(taken.split()) and re.search(words, said(atoms))


def test_the_formula_tells_what_a_label_means(folder):
    atoms = read(cif(CELL, P1 + "_chemical_formula_sum 'Co2 O'", ["Co1 0 0 0", "O1 0.2 0 0", "CO2 0.4 0 0"]), "Co")
    assert atoms.cell.labels == ("Co1", "CO2") and not atoms.warnings


@pytest.mark.parametrize("place", ["1/3 2/3", "0.33 0.67", "0.33 0.66", "0.333 .667(1)", "0.33 -0.33", "'1/3' 0.67"])
def test_thirds_on_a_threefold_axis(folder, place):
    atoms = read(cif(HEXAGONAL, symbol("P -3 m 1"), [f"Cu1 {place} 0.06"]))
    assert_sites(atoms, orbit(triplets("P -3 m 1"), (1 / 3, 2 / 3, 0.06)))


def test_only_rounding_is_taken_for_a_special_position():
    def system(*position):
        return read_system({"cell": HEXAGONAL, "space_group": "P -3", "atom": [{"position": list(position)}]})

    assert_sites(system(0.33, 0.67, 0.1), orbit(triplets("P -3"), (1 / 3, 2 / 3, 0.1)))
    for position in ((0.34, 0.67, 0.1), (0.328, 0.671, 0.1), (0, 0, 0.01)):
        with pytest.raises(InputError, match="A site is split"):
            system(*position)


def test_an_mmcif_with_cartesian_positions(folder):
    cell, place = [6, 7, 8, 80, 100, 95], (0.1, 0.2, 0.3)
    x, y, z = gemmi.UnitCell(*cell).orthogonalize(gemmi.Fractional(*place))
    text = cif(cell, symbol("P -1"), [f"1 CU {x} {y} {z}"], "id type_symbol Cartn_x Cartn_y Cartn_z")
    atoms = read(re.sub("(?m)^(_cell|_atom_site|_symmetry)_", r"\1.", text))
    assert_sites(atoms, np.array([place, np.negative(place)]))
    assert "Cartesian" in said(atoms)
