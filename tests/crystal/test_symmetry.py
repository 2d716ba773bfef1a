"""Crystals: what symmetry allows, and that the Hamiltonian has it. The operations here come straight from gemmi."""

import re
from itertools import islice, product

import dense
import gemmi
import numpy as np
import pytest
from models import chain, magnet, problem, run
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from hpcesr import InputError
from hpcesr.model.crystal.allowed import kept_part, kept_stevens
from hpcesr.model.crystal.bonds import bond_classes
from hpcesr.model.frames import dm_vector
from hpcesr.runfile.crystal.atoms import read_atoms
from hpcesr.runfile.table import Table

EXPERIMENT = {"field": 1.0, "temperature": 2.0}
PYROCHLORE = {"cell": [1, 1, 1, 90, 90, 90], "space_group": "F d -3 m:2", "atom": [{"position": [0, 0, 0]}]}
SCREW = {"cell": [9, 6, 8, 90, 100, 90], "space_group": "P 21/m", "atom": [{"position": [0, 0, 0]}]}
KAGOME = {"cell": [6, 6, 9, 90, 90, 120], "space_group": 191, "atom": [{"position": ["1/2", 0, 0]}]}


def system_of(system, **more):
    return problem(magnet(system | more, EXPERIMENT, 0.1, "ed")).system


def classes(system, count):
    return list(islice(bond_classes(read_atoms(Table(system, "system")).cell), count))


def test_the_pyrochlores_bonds_are_the_published_ones():
    """As in the tests of Sunny.jl."""
    found = classes(PYROCHLORE, 5)
    assert [each.length for each in found] == pytest.approx([0.35355, 0.61237, 0.70711, 0.70711, 0.79057], abs=1e-5)
    assert [each.coordination(0) for each in found] == [6, 12, 6, 6, 12]
    assert [each.form.symmetric_parameters + each.form.dm_parameters for each in found] == [4, 6, 4, 4, 6]
    assert [each.form.dm_parameters for each in found] == [1, 2, 0, 0, 2]


def test_bonds_lists_them_and_never_changes_their_numbers(cli, write):
    said = cli(f"bonds {write({'system': PYROCHLORE})} --classes 4")
    assert "The cell has 16 atoms" in said and "g and D = [[A, B, B], [B, A, B], [B, B, A]]" in said
    assert "exchange = [[A, 0, 0], [0, B, C], [0, C, B]]\n  dm = [0, P, -P]" in said
    ends = re.findall(r"from M0 at \(0, 0, 0\) to M0 at (\(.*?\))", said)
    assert ends == ["(0, 0.25, 0.25)", "(0.25, 0.5, -0.25)", "(0, 0.5, 0.5)", "(0, 0.5, -0.5)"]


def random_crystal(seed):
    """With up to 12 sites in its cell, in any setting, and with every term that their symmetry allows."""
    rng = np.random.default_rng(seed)
    number = int(rng.integers(1, 231))
    group = rng.choice([each for each in gemmi.spacegroup_table_itb() if each.number == number])
    turns = np.array([each.rot for each in group.operations()]) / 24
    axes = np.eye(3) * rng.uniform(5, 8, 3) + rng.normal(size=(3, 3)) / 2
    metric = (turns.mT @ (axes @ axes.T) @ turns).mean(axis=0)
    lengths = np.sqrt(np.diag(metric))
    angles = np.degrees(np.arccos((metric / np.outer(lengths, lengths))[[1, 0, 0], [2, 2, 1]]))
    for _ in range(200):
        x, y = rng.uniform(0.1, 0.4, 2)
        position = rng.choice([0, 0, 0.5, 0.25, 0.125, 1 / 3, 2 / 3, x, x, -x, 2 * x, y], 3).tolist()
        system = {"cell": [*lengths, *angles], "space_group": group.xhm(), "atom": [{"position": position}]}
        try:
            cell = read_atoms(Table(system, "system")).cell
        except InputError:  # too near a special position
            continue
        if len(cell.positions) <= 12:
            break
    else:
        return random_crystal(seed + 1000)
    own = cell.site_turns(0)
    d, stevens = kept_part(rng.normal(size=(3, 3)), own), kept_stevens(4, own) @ rng.normal(size=9) / 100
    system["atom"][0] |= {"g": 2 * np.eye(3) + kept_part(rng.normal(size=(3, 3)), own) / 5, "D": d + d.T}
    system["atom"][0]["stevens"] = {f"B4{order}": size for order, size in zip(range(-4, 5), stevens.round(14))}
    system["coupling"] = []
    for number, bonds in enumerate(islice(bond_classes(cell), 2), 1):
        j = kept_part(rng.normal(size=(3, 3)), *bonds.symmetry).round(13)
        system["coupling"].append({"bond": number, "exchange": (j + j.T) / 2, "dm": dm_vector(j)})
    return system, group


def kept_operations(group, cell, system):
    """Those that map the cluster on itself: where each site goes, and the proper turn of the spins."""
    axes = np.array(gemmi.UnitCell(*cell).orth.mat.tolist())
    size, places = np.array(system.supercell.size), system.positions @ np.linalg.inv(axes).T
    for operation in group.operations():
        matrix, shift = np.array(operation.rot) / 24, np.array(operation.tran) / 24
        if np.allclose(matrix * size / size[:, None] % 1, 0):
            steps = ((places @ matrix.T + shift)[:, None] - places) / size
            turn = axes @ matrix @ np.linalg.inv(axes)
            yield np.abs(steps - steps.round()).sum(axis=2).argmin(axis=1), turn * np.linalg.det(turn)


def large_enough(system):
    for size in [(1, 1, 1), (1, 1, 3), (2, 2, 1), (2, 2, 2), (3, 3, 1), (3, 3, 2), (3, 3, 3)]:
        try:
            return system_of(system, size=size, boundary="periodic")
        except InputError as error:
            assert "too small" in str(error) or "limit" in str(error), error


@pytest.mark.parametrize("first", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (12, 24, 36, 48))])
def test_the_hamiltonian_is_unchanged_by_every_operation_that_the_cluster_keeps(first, monkeypatch):
    monkeypatch.setattr("hpcesr.runfile.sites.MAX_STATES", np.inf)  # no state is ever made
    spin, tested = np.array(dense.spin(2)), 0
    for seed in range(first, first + 12):
        given, group = random_crystal(seed)
        if not (system := large_enough(given | {"spin": 2, "dipolar": seed % 3 == 0})):
            continue
        couplings = np.zeros((system.spins, system.spins, 3, 3))
        couplings[tuple(system.table[0].T)] = system.table[1]
        couplings += couplings.transpose(1, 0, 3, 2)
        own = np.array([np.zeros((5, 5)) if each is None else each for each in system.crystal_matrices])
        for sites, turn in kept_operations(group, given["cell"], system):
            unitary = expm(-1j * np.tensordot(Rotation.from_matrix(turn).as_rotvec(), spin, 1))
            assert np.abs(couplings[np.ix_(sites, sites)] - turn @ couplings @ turn.T).max() < 1e-10
            assert np.abs(system.g[sites] - turn @ system.g @ turn.T).max() < 1e-10
            assert np.abs(own[sites] - unitary @ own @ unitary.conj().T).max() < 1e-10
        tested += bool(couplings.any())
    assert tested >= 9


@pytest.mark.slow
def test_fields_that_symmetry_relates_give_one_spectrum():
    tested = 0
    for seed in range(200):
        if tested == 4:
            break
        given, group = random_crystal(seed)
        given["atom"][0] = {key: given["atom"][0][key] for key in ("position", "g")}
        sites = len(read_atoms(Table(given, "system")).cell.atoms)
        if sites > 8 or len(list(group.operations())) < 4:
            continue
        given |= {"size": [1, 1, 1], "boundary": "periodic", "coupling": given["coupling"][:1]}
        try:
            system = system_of(given)
        except InputError:
            continue
        turns = [turn for _, turn in kept_operations(group, given["cell"], system)][:4]
        directions = [*(turn @ [0.3, 0.5, 0.8] for turn in turns), [0.9, 0.1, 0.2]]
        experiment = EXPERIMENT | {"field_direction": directions, "drive_direction": "parallel"}
        *related, other = run(magnet(given, experiment, 0.2, "ed", dt=0.1)).chi
        assert max(dense.l1(each, related[0]) for each in related) < 1e-8 < 1e-3 < dense.l1(other, related[0])
        tested += 1
    assert tested == 4


def test_a_chain_on_a_screw_axis_is_the_staggered_chain():
    uniform, staggered = np.array([[2.1, 0, 0.03], [0, 2.2, 0], [0.03, 0, 2.3]]), np.zeros((3, 3))
    staggered[1, [0, 2]] = staggered[[0, 2], 1] = 0.05, -0.02
    coupling = {"bond": 1, "exchange": [3, 3.1, 2.9], "dm": [0.2, 0, 0.1]}
    crystal = SCREW | {"size": [1, 4, 1], "boundary": "periodic", "g": uniform + staggered, "coupling": [coupling]}
    by_hand = chain(8, coupling["exchange"], staggered_dm=coupling["dm"], g=uniform, staggered_g=staggered)
    found, written = (
        run(magnet(each, EXPERIMENT | {"field_direction": [1, 2, 3]}, 0.1, "ed")) for each in (crystal, by_hand)
    )
    assert dense.l1(found.chi, written.chi) < 1e-10
    assert system_of(crystal).table[1] == pytest.approx(system_of(by_hand).table[1])
    assert system_of(crystal).extent == system_of(crystal, boundary="open").extent == 8


def test_the_kagomes_dm_has_one_sense_round_every_triangle(cli, folder):
    (folder / "kagome.toml").write_text(cli("example kagome"))
    system = problem("kagome.toml").system
    senses = []
    for first, second in product(system.supercell.links, repeat=2):
        for (_, middle, u, d), (start, _, v, _) in product(*(_both_ways(system, link) for link in (first, second))):
            if middle == start and np.isclose(np.linalg.norm(u + v), 3.4):
                senses.append(np.sign(np.cross(u, v)[2]) * d[2])
    assert len(senses) == 48 and np.abs(senses) == pytest.approx(0.08) and np.ptp(senses) < 1e-12


def _both_ways(system, link):
    i, j = link[:2]
    arrow, dm = system.supercell.arrow(link), dm_vector(system.exchange[min(i, j), max(i, j)]) * np.sign(j - i)
    return (i, j, arrow, dm), (j, i, -arrow, -dm)


def test_dipolar_terms_take_the_real_positions():
    system = system_of(SCREW, size=[1, 1, 1], boundary="open", g=2, dipolar=True)
    assert system.dipolar[0, 1] == pytest.approx(0.622948 * 4 / 27 * np.diag([1, -2, 1]), rel=1e-5)


def test_fields_lie_along_the_crystals_axes():
    tables = magnet(SCREW | {"size": [1, 1, 1], "boundary": "open"}, EXPERIMENT, 0.1, "ed")
    sin, cos = np.sin(np.radians(100)), np.cos(np.radians(100))
    named = problem(tables, experiment__field_direction=["a", "b", "c", "a*", "b*", "c*"]).experiment.directions
    assert named == pytest.approx(np.array([[1, 0, 0], [0, 1, 0], [cos, 0, sin], [sin, 0, -cos], [0, 1, 0], [0, 0, 1]]))
    turn = {"axis": "b", "from": "c", "start": 0, "stop": 100, "points": 2}
    turned = problem(tables, experiment__field_direction=turn, experiment__drive_direction="b").experiment
    assert turned.directions[1] == pytest.approx([1, 0, 0]) and turned.drive == pytest.approx([0, 1, 0])
    with pytest.raises(InputError, match="field_direction.*axis of a crystal"):
        problem(magnet(chain(4, 1.0), EXPERIMENT | {"field_direction": "c"}, 0.1, "ed"))


SMALL = KAGOME | {"size": [2, 2, 1], "boundary": "periodic", "coupling": [{"bond": 1, "exchange": 1}]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coupling": [{"bond": 1, "exchange": 100, "dm": [0.01, 0, 0]}]}, r"coupling\[0\].dm: symmetry.*\[0, 0, P\]"),
        ({"coupling": [{"bond": 1, "exchange": [100, 100.01, 100]}]}, r"exchange: symmetry forbids.*\[0, 0, C\]"),
        ({"g": [2, 2.1, 2.2], "g_frame": [0, 20, 0]}, r"system.g: symmetry forbids.*\[0, B, 0\]"),
        ({"spin": 2, "D": 5, "stevens": {"B40": 1e-4, "B43": 1e-5}}, "stevens: symmetry forbids.*B40, B42, B44"),
        ({"size": [1, 2, 1]}, "system.size.*too small to be periodic.*class 1.*along a"),
        ({"size": [2, 2]}, "system.size: a crystal takes"),
        ({"space_group": 227}, "two origins"),
        ({"space_group": "P 4/m m m"}, "lacks the symmetry"),
        ({"space_group": "Q 7"}, "is no space group"),
        ({"exchange": 1}, r"system.exchange.*\[\[system.coupling\]\]"),
        ({"atom": [{"position": [0.5, 0, 0]}, {"position": [0, 0.5, 0]}]}, r"atom\[1\]: .*already gives M0"),
        ({"atom": [{"position": [0.5, 0, 0.01]}]}, "only 0.18 Å apart"),
        ({"site": [{"index": 0, "g": 2}]}, "can only be vacant"),
    ],
)
def test_what_cannot_be_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        system_of(SMALL, **changes)


def test_rounded_digits_are_mended_aloud():
    system = system_of(SMALL, coupling=[{"bond": 1, "exchange": [[1, 0.0866, 0], [0.0866, 1.1, 0], [0, 0, 1]]}])
    assert system.supercell.links[0].coupling[0, 1] == pytest.approx(
        0.75**0.5 * np.ptp(np.diag(system.supercell.links[0].coupling)[:2])
    )
    assert "changed by" in system.warnings[0]


def test_pieces_and_idle_couplings_are_named():
    assert system_of(SMALL).warnings == ()
    assert "2 separate pieces (2 of 12 spins)" in system_of(SMALL, size=[2, 2, 2]).warnings[0]
    assert "periodic along c for dipolar" in system_of(SMALL, g=2, dipolar=True, dipolar_cutoff=5).warnings[0]
    vacant = system_of(SMALL, site=[{"index": 3, "vacant": True}])
    assert (vacant.spins, len(vacant.table[0]), vacant.warnings) == (11, 20, ())
    couplings = [{"bond": 1, "exchange": 1}, {"bond": 2, "exchange": 0.1}]
    assert "holds no bond 2" in system_of(SCREW, size=[1, 1, 1], boundary="open", coupling=couplings).warnings[0]
