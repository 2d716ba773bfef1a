"""One structure as many CIFs: in every setting, with any origin, and in each way to give its group and spell it."""

import re
from itertools import islice

import gemmi
import numpy as np
import pytest
from cifs import cif, lengths, operations, orbit, read, symbol, triplets

from hpcesr import InputError
from hpcesr.model.crystal.bonds import bond_classes

# The first setting's symbol, its cell, and the magnetic atoms.
STRUCTURES = {
    "P 1 21/c 1": ([5.9, 7.1, 6.6, 90, 99, 90], [(0.16, 0.11, 0.29), (0.5, 0, 0)]),
    "P n m a": ([5.7, 7.6, 5.3, 90, 90, 90], [(0.07, 0.25, 0.98)]),
    "C m c a": ([5.4, 13.1, 5.6, 90, 90, 90], [(0, 0.14, 0.03)]),
    "P 4/n m m:1": ([4.1, 4.1, 7.3, 90, 90, 90], [(0, 0.5, 0.17)]),
    "R -3 c:H": ([5.0, 5.0, 13.7, 90, 90, 120], [(0, 0, 0.355)]),
}
WAYS = {
    "operations": "o", "everything": "ohsn", "operations and a symbol": "os", "Hall": "h", "symbol": "s", "number": "n",
    "symbol and number": "sn", "x,y,z and Hall": "ih", "x,y,z and a symbol": "is", "magnetic": "m",
}  # fmt: skip


def in_setting(first, cell, positions, group):
    """The same crystal, by gemmi's change of basis."""
    change = group.basisop * first.basisop.inverse()
    back = np.linalg.inv(np.array(change.float_seitz())[:3, :3])
    axes = (np.array(gemmi.UnitCell(*cell).orth.mat.tolist()) @ back).T
    sizes = np.linalg.norm(axes, axis=1)
    angles = [np.degrees(np.arccos(axes[i] @ axes[j] / sizes[i] / sizes[j])) for i, j in ((1, 2), (0, 2), (0, 1))]
    return np.round([*sizes, *angles], 9), np.array([change.apply_to_xyz(list(each)) for each in positions])


def spelt(group, rng):
    setting = rng.choice(
        {"1": [":1", " S", ""], "2": [" :2", "Z", ""], "H": [":H", ""], "R": [" R", ""]}.get(group.ext, [""])
    )
    return group.hm.replace(" ", rng.choice([" ", "", "_"])).replace("21", rng.choice(["21", "2_1", "2(1)"])) + setting


def written(group, cell, positions, way, rng):
    texts = triplets(group.xhm())
    if "h" not in way and ("o" in way or "m" in way):  # only a list can give any origin
        shift = gemmi.Op("x+{}/12,y+{}/12,z+{}/12".format(*rng.integers(12, size=3)))
        texts = [(shift * gemmi.Op(text) * shift.inverse()).wrap().triplet() for text in texts]
        positions = [shift.apply_to_xyz(list(each)) for each in positions]
    parts = {
        "o": operations(rng.permutation(texts)),
        "i": operations(["+X,+Y,+Z"]),
        "h": f"_space_group_name_Hall '{group.hall}'\n",
        "s": symbol(spelt(group, rng)),
        "n": f"_space_group_IT_number {group.number}\n",
        "m": operations(f"{text},+1" for text in texts).replace("operation_xyz", "magn_operation.xyz"),
    }
    number, label = rng.choice(["{:.10f}", "{:.10f}(3)", "{:+.10e}"]), rng.choice(["Cu{}", "CU{}", "Cu({})", "Cu_{}"])
    rows = [
        " ".join([label.format(k), *map(number.format, place), str(len(orbit(texts, place)))])
        for k, place in enumerate(positions)
    ]
    last = rng.choice(["site_symmetry_multiplicity", "refinement_flags"])
    extra = rng.integers(3) * "_chemical_name_common 'copper'\n"
    text = cif(cell, "".join(map(parts.get, way)) + extra, rows, f"label fract_x fract_y fract_z {last}")
    if rng.random() < 0.3:
        text = re.sub("(?m)^(_cell|_atom_site|_symmetry|_space_group_symop|_space_group)_", r"\1.", text)
    case = rng.choice([str, str.upper, str.lower])
    return re.sub(r"(?m)^_\S+", lambda tag: case(tag[0]), text)


def classes(atoms):
    """Of each: its length, and its bonds for each site."""
    found = islice(bond_classes(atoms.cell), 3)
    return np.array([(each.length, len(each.members) / len(atoms.cell.positions)) for each in found])


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize("repeats", [2, pytest.param(40, marks=pytest.mark.slow)])
def test_each_gives_the_same_bonds_or_a_message(folder, name, repeats):
    first, (cell, positions) = gemmi.SpaceGroup(name), STRUCTURES[name]
    rng, groups = np.random.default_rng(first.number), gemmi.spacegroup_table_itb()
    groups = [group for group in groups if group.number == first.number]
    expected = classes(read(cif(cell, symbol(name), ["Cu {} {} {}".format(*place) for place in positions])))
    sites = orbit(triplets(name), *positions)
    counted = np.repeat(expected[:, 0], np.round(2 * expected[:, 1] * len(sites)).astype(int))
    nearest = lengths(cell, sites)[: len(counted)]
    assert counted[: len(nearest)] == pytest.approx(nearest, abs=1e-5)

    refused = 0
    for way in repeats * list(WAYS.values()):
        group = groups[rng.integers(len(groups))]
        text = written(group, *in_setting(first, cell, positions, group), way, rng)
        try:
            atoms = read(text)
        except InputError as error:
            assert way in ("s", "n", "sn", "is") and re.search("two origins|only as the number", str(error)), text
            refused += 1
            continue
        assert classes(atoms) == pytest.approx(expected, abs=1e-5), text
        assert not atoms.warnings or "i" in way or way == "m" or "leaves the setting open" in atoms.warnings[0], text
    assert refused <= 0.25 * repeats * len(WAYS)
