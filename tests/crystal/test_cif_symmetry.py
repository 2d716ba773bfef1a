"""The ways in which a CIF or a run file gives its space group, and what happens where they disagree."""

import re
from pathlib import Path

import gemmi
import numpy as np
import pytest
from cifs import assert_sites, cif, loop, operations, orbit, read, read_system, said, symbol, triplets
from models import magnet

import hpcesr
from hpcesr import InputError
from hpcesr.runfile.crystal.symbols import named_group, settings

MONOCLINIC, ORTHORHOMBIC = [6.1, 7.2, 8.3, 90, 101, 90], [5.4, 5.8, 7.7, 90, 90, 90]
CUBIC, HEXAGONAL = [8.2, 8.2, 8.2, 90, 90, 90], [5.1, 5.1, 13.2, 90, 90, 120]
PLACE, ROW = (0.14, 0.09, 0.21), "Cu1 0.14 0.09 0.21"
WITH_MULTIPLICITY = "label fract_x fract_y fract_z site_symmetry_multiplicity"
P21C, ALONE = triplets("P 1 21/c 1"), operations(["x, y, z"])
HALL, NUMBER = "_space_group_name_Hall '-P 2ybc'\n", "_space_group_IT_number 14\n"

SPELLINGS = {
    "P n m a": (ORTHORHOMBIC, "P 21/n 21/m 21/a", "P21/n21/m21/a", "P 2_1/n 2_1/m 2_1/a", "P_n_m_a", "Pnma (No. 62)"),
    "P b n m": (ORTHORHOMBIC, "P 21/b 21/n 21/m", "PBNM"),
    "C m c a": (ORTHORHOMBIC, "Cmce", "C 2/m 2/c 21/e", "C 2/m 2/c 21/a"),
    "B m a b": (ORTHORHOMBIC, "B m e b"),
    "C m 2 a": (ORTHORHOMBIC, "Cm2e"),
    "C c c a:2": (ORTHORHOMBIC, "C c c e :2", "C 2/c 2/c 2/e Z"),
    "P 1 21/c 1": (MONOCLINIC, "P2(1)/c", "P2~1~/c", "P2₁/c", "P 1 2_1/c 1"),
    "P 1 1 21/n": ([6, 7, 8, 90, 90, 99], "P 21/n"),
    "P 1 1 21/b": ([6, 7, 8, 90, 90, 99], "P21/b"),
    "P -1": (MONOCLINIC, "P\\bar{1}", "P 1bar", "P1\N{COMBINING MACRON}"),
    "I 41/a m d:2": (CUBIC, "I 41/a 2/m 2/d :2", "I41/amdZ"),
    "P 42/m n m": (CUBIC, "P 42/m 21/n 2/m"),
    "R -3 m:H": (HEXAGONAL, "R -3 2/m", "R-3mH", "R -3 m :h", "R -3 m HR", "R-3m (hexagonal axes)"),
    "R -3 c:R": ([5, 5, 5, 55, 55, 55], "R -3 2/c", "R-3c:R", "R -3 c RS", "167"),
    "P -3 1 m": (HEXAGONAL, "P -3 1 2/m"),
    "P 63/m m c": (HEXAGONAL, "P 63/m 2/m 2/c"),
    "F d -3 m:1": (CUBIC, "Fd3mS", "F 41/d -3 2/m :1"),
    "F d -3 m:2": (CUBIC, "F d -3 m (origin choice 2)", "Fd-3m O2", "227:2"),
    "P a -3": (CUBIC, "P 21/a -3", "Pa3"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_of_a_symbol(name):
    cell, *spellings = SPELLINGS[name]
    found = [named_group(each, np.array(cell, float), "") for each in spellings]
    assert [(group.xhm(), warnings) for group, warnings in found] == len(spellings) * [(name, [])]


def test_no_symbol_stands_for_two_groups():
    for group in list(gemmi.spacegroup_table_itb())[::3]:
        found = settings(group.xhm().replace(" ", ""))
        assert {each.number for each in found} == {group.number}
        assert set(triplets(found[0].xhm())) == set(triplets(group.xhm()))


# Each gives P 21/c, with these words in a warning or with none.
READ = {
    "all agree": (operations(P21C) + HALL + symbol("P 21/c") + NUMBER, ""),
    "a symbol twice": (symbol("P 21/c") + symbol("P 1 21/c 1"), ""),
    "the operations twice": (operations(P21C) + operations(P21C[::-1]), ""),
    "a number with its code": (NUMBER + "_space_group_IT_coordinate_system_code b1", ""),
    "Jana's Hall symbol": ("_symmetry_space_group_name_Hall '-P;2ybc'", ""),
    "no quotes": ("_symmetry_space_group_name_H-M P 1 21/c 1", ""),
    "x,y,z and a Hall symbol": (ALONE + HALL, "lists 1 symmetry operation, but"),
    "x,y,z and a symbol": (ALONE + symbol("P 21/c"), "lists 1 symmetry operation, but"),
    "x,y,z, a Hall symbol and a bad symbol": (ALONE + HALL + symbol("P 21/q"), "lists 1 symmetry operation, but"),
    "another symbol": (operations(P21C) + symbol("P 21/m"), 'disagrees with .*"P 21/m"'),
    "another setting": (operations(P21C) + symbol("P 21/n"), 'disagrees with .*"P 21/n"'),
    "another number": (symbol("P 21/c") + "_space_group_IT_number 62", 'disagrees with .*"62"'),
    "a Hall symbol against a symbol": (HALL + symbol("C 2/c"), 'Hall .* disagrees with .*"C 2/c"'),
    "another Hall symbol": (operations(P21C) + HALL.replace("ybc", "yn"), "disagrees with .*2yn"),
}


@pytest.mark.parametrize("case", READ)
def test_the_statements_are_checked_against_each_other(folder, case):
    symmetry, words = READ[case]
    atoms = read(cif(MONOCLINIC, symmetry, [ROW]))
    assert_sites(atoms, orbit(P21C, PLACE))
    assert re.search(words or "^$", said(atoms))


REFUSED = {
    'only the operation x,y,z.*"P 21/q".*"P 1"': ALONE + symbol("P 21/q"),
    "only as the number 14": ALONE + NUMBER,
    "lists 2 symmetry operations, but": operations(P21C[:2]) + HALL,
    "H-M is given twice": symbol("P 21/c") + symbol("P 21/n"),
    "operation_xyz is given twice": operations(P21C) + operations(triplets("P 1 21/n 1")),
    "_cell_length_a is given twice": HALL + "_cell.length_a 6.2",
    "_atom_site_fract_x is given twice": HALL + cif([], "", ["Cu2 0 0 0"]).removeprefix("data_x"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_doubt_that_nothing_settles_is_refused(folder, message):
    with pytest.raises(InputError, match=message):
        read(cif(MONOCLINIC, REFUSED[message], [ROW]))


def test_a_list_with_its_own_origin_is_checked_too(folder):
    shifted = operations(["x,y,z", "1/4-x,y+1/2,1/2-z", "1/4-x,-y,-z", "x,1/2-y,z+1/2"])
    assert not read(cif(MONOCLINIC, shifted + symbol("P 21/c") + NUMBER, [ROW])).warnings
    for other in ("P 2/c", "C 2/c", "P 21/m"):
        assert "disagrees" in said(read(cif(MONOCLINIC, shifted + symbol(other), [ROW])))


def test_a_second_symbol_may_give_the_origin(folder):
    atoms = read(cif(CUBIC, "_space_group_name_H-M_alt Fd-3m\n" + symbol("F d -3 m Z"), ["Cu1 0 0 0"]))
    assert len(atoms.cell.positions) == 16 and not atoms.warnings


def test_two_structures_of_one_name_are_refused(folder):
    with pytest.raises(InputError, match="2 different structures are named data_x"):
        read(cif(MONOCLINIC, HALL, [ROW]) + cif(MONOCLINIC, HALL, ["Cu1 0 0 0"]))


def test_a_whole_cell_under_x_y_z_keeps_its_order(folder):
    sites = orbit(P21C, PLACE)[::-1]
    atoms = read(cif(MONOCLINIC, ALONE + HALL, [f"Cu{k} {x} {y} {z}" for k, (x, y, z) in enumerate(sites)]))
    assert atoms.cell.positions == pytest.approx(sites)
    assert "The listed ones give all atoms" in said(atoms)


def test_multiplicities_complete_a_list_and_choose_an_origin(folder):
    assert_sites(
        read(cif(MONOCLINIC, operations(P21C[:2]) + HALL, [ROW + " 4"], WITH_MULTIPLICITY)), orbit(P21C, PLACE)
    )
    for count, origin in ((8, 1), (16, 2)):
        atoms = read(cif(CUBIC, symbol("F d -3 m"), [f"Cu1 0 0 0 {count}"], WITH_MULTIPLICITY))
        assert len(atoms.cell.positions) == count and f"taken as F d -3 m:{origin}" in said(atoms)


@pytest.mark.parametrize(
    ("more", "multiplicities", "words"),
    [
        ("_chemical_formula_sum 'Cu H2 O'\n_cell_formula_units_Z 4", "4e 4e", "^$"),
        ("_chemical_formula_sum 'Cu O3'\n_cell_formula_units_Z 4", "1 1", "^$"),  # as from SHELXL-97, without solvent
        ("", "8 4", "multiplicities: Cu1 has 4 in place of 8"),
        ("_chemical_formula_sum 'Cu O'\n_cell_formula_units_Z 8", "? ?", "Z = 8: there are 4 Cu in place of 8"),
        ("_chemical_formula_sum 'Cu Ni O'", "? ?", "there are 0 Ni in place of 4"),
    ],
)
def test_the_contents_are_counted(folder, more, multiplicities, words):
    rows = [f"{row} {count}" for row, count in zip((ROW, "O1 0.4 0.2 0.1"), multiplicities.split())]
    assert re.search(words, said(read(cif(MONOCLINIC, HALL + more, rows, WITH_MULTIPLICITY))))


def test_a_run_file_that_overrules_the_cif_is_told_so(folder):
    text = cif(MONOCLINIC, HALL, [ROW])
    assert not read(text, space_group="P21/c").warnings
    assert "puts other atoms in the cell" in said(read(text, space_group="P21/n"))


def test_a_number_in_a_run_file():
    def system(cell, number):
        return read_system({"cell": cell, "space_group": number, "atom": [{"position": list(PLACE)}]})

    assert_sites(atoms := system(ORTHORHOMBIC, 62), orbit(triplets("P n m a"), PLACE))
    assert re.search("62 leaves the setting open.*taken as P n m a.*P b n m", said(atoms))
    assert_sites(atoms := system([6, 7, 8, 90, 90, 99], 10), orbit(triplets("P 1 1 2/m"), PLACE))
    assert not atoms.warnings


MAGNETIC_TAGS = [
    ("_space_group_symop_magn_operation.xyz", "_space_group_symop_magn_centering.xyz"),
    ("_space_group_symop.magn_operation_xyz", "_space_group_symop.magn_centering_xyz"),
]


@pytest.mark.parametrize("tags", MAGNETIC_TAGS)
@pytest.mark.parametrize("ordinary", ["", symbol("P -1"), symbol("P 21/c"), ALONE])
def test_a_magnetic_cif_gives_all_its_ions(folder, tags, ordinary):
    parent = "_parent_space_group.name_H-M_alt 'P 21/m'\n_citation_journal_abbrev Phys. Rev. B\n"
    parent += loop(["_parent_propagation_vector.id", "_parent_propagation_vector.kxkykz"], ["k1 [0 0 1/2]"])
    symmetry = loop(tags[:1], ["x,y,z,+1", "-x,-y,-z,-1"]) + loop(tags[1:], ["x,y,z,+1", "x,y,z+1/2,-1"])
    atoms = read(cif(MONOCLINIC, parent + ordinary + symmetry, [ROW]))
    assert_sites(atoms, orbit(["x,y,z", "-x,-y,-z", "x,y,z+1/2", "-x,-y,1/2-z"], PLACE))
    assert "magnetic or modulated" in said(atoms)


def test_a_parent_group_counts_only_if_it_gives_the_same_ions(folder):
    symmetry = symbol("P 21/c") + loop(MAGNETIC_TAGS[0][:1], ["x,y,z,+1", "-x,-y,-z,+1"])
    atoms = read(cif(MONOCLINIC, symmetry, [ROW, "Cu2 -0.14 0.59 0.29"]))
    assert atoms.cell.labels == ("Cu1",) and len(atoms.cell.positions) == 4 and not atoms.warnings
    atoms = read(cif(MONOCLINIC, symmetry, [ROW]))
    assert len(atoms.cell.positions) == 2 and "would make more atoms" in said(atoms)


def test_superspace_and_a_centring_that_is_only_named(folder):
    symmetry = loop(["_space_group_symop_magn_ssg_operation.algebraic"], ["x1,x2,x3,x4,+1", "-x1,-x2,-x3,1/2-x4,-1"])
    assert_sites(read(cif(MONOCLINIC, symmetry, [ROW])), orbit(triplets("P -1"), PLACE))
    named = symbol("P -1") + "_space_group_magn.name_BNS 'P_S -1'"
    assert "ions may be missing" in said(read(cif(MONOCLINIC, named, [ROW])))


def test_warnings_reach_every_command_and_outlast_the_cif(cli, write, capsys):
    rows = ["Cu1 Cu 0 0 0", "M2 Zn0.8Cu0.2 0.5 0 0"]
    Path("x.cif").write_text(cif(MONOCLINIC, ALONE + HALL, rows, "label type_symbol fract_x fract_y fract_z"))
    system = {"structure": "x.cif", "magnetic": "Cu", "size": [1, 1, 1], "boundary": "open"}
    path = write(magnet(system, {"field": 1.0, "temperature": 2.0}, 0.1, "ed"))
    outputs = [cli(f"{command} {path}") for command in ("bonds", "plan --threads 1", "run --threads 1 -o out.h5")]
    hpcesr.run(path, threads=1)
    outputs.append(capsys.readouterr().out)
    Path("x.cif").unlink()
    for output in (*outputs, cli("bonds out.h5")):
        assert "Warning: x.cif: it lists 1 symmetry" in output and "Warning: system.magnetic: M2 gets no spin" in output
