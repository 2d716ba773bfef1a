"""ED for spins above 1/2, against the dense reference, exact identities and known values."""

import tracemalloc

import dense
import dense_spins
import numpy as np
import pytest
from models import chain, magnet, problem, run
from scipy import constants
from scipy.sparse.linalg import eigsh
from scipy.spatial.transform import Rotation

from hpcesr.exact.blocks import Blocks, translations
from hpcesr.exact.diagonalisation import Diagonalisation
from hpcesr.model.basis import sparse_matrix

MEV = 1e-3 * constants.e / constants.k
GHZ = 1e9 * constants.h / constants.k
NUCLEAR = constants.value("nuclear magneton") / constants.value("Bohr magneton")


def exact(system, temperature=2.0, field=0.7, **experiment):
    tables = magnet(system, {"field": field, "temperature": temperature} | experiment, 0.1, "ed")
    tables["method"]["dt"] = 0.2
    return tables


def lines(tables, weakest=1e-9):
    """The distinct frequencies at which it absorbs."""
    found = run(tables)._stored.records.lines
    omega = np.sort(found.omega[(found.weight > weakest * found.weight.max()) & (found.omega > 1e-9)])
    return omega[np.diff(omega, prepend=0) > 1e-9]


@pytest.mark.parametrize("spins", [(3.5,), (20,), (1, 0.5, 1.5), (3, 0.5, 2), (4, 4.5)], ids=str)
def test_any_molecule_matches_the_dense_reference(spins):
    system = dense_spins.random_molecule(len(spins), spins)
    direction, drive = np.array([[2, -1, 2], [0, 1.8, 2.4]]) / 3
    result = run(exact(system, field_direction=direction, drive_direction=drive))
    solved = dense.Exact(*dense_spins.operators(system, 0.7 * direction, drive))
    np.testing.assert_allclose(result.chi, solved.chi(2.0, result.omega, 0.1), atol=1e-7 * result.chi.max())
    np.testing.assert_allclose(result.correlation, solved.correlation(2.0, result.time), rtol=1e-8, atol=1e-8)
    assert result["thermal/log_z"] == pytest.approx(solved.log_z(2.0), rel=1e-10)
    assert result["thermal/energy"] == pytest.approx(solved.populations(2.0) @ solved.energies, rel=1e-10)
    along = dense.Exact(*dense_spins.operators(system, 0.7 * direction, direction))
    assert result["thermal/magnetisation"] == pytest.approx(along.populations(2.0) @ np.diag(along.m).real, rel=1e-10)


@pytest.mark.parametrize("seed", range(2))
def test_a_turn_of_the_whole_problem_changes_nothing(seed):
    system, turn = dense_spins.random_molecule(seed, (3, 1, 0.5)), Rotation.random(random_state=seed)
    direction, drive = np.array([[2, -1, 2], [0, 1.8, 2.4]]) / 3
    before = run(exact(system, field_direction=direction, drive_direction=drive))
    for table in system["site"] + system["bond"]:
        for key in {"g_frame", "D_frame", "exchange_frame"} & set(table):
            table[key] = (turn * Rotation.from_euler("ZYZ", table[key], degrees=True)).as_euler("ZYZ", degrees=True)
        table |= {"dm": turn.apply(table["dm"])} if "dm" in table else {}
    after = run(exact(system, field_direction=turn.apply(direction), drive_direction=turn.apply(drive)))
    np.testing.assert_allclose(after.chi, before.chi, atol=1e-10)
    assert after["line/second_moment"] == pytest.approx(before["line/second_moment"], rel=1e-10)


def test_two_spins_1_2_are_a_spin_1_and_a_singlet():
    """In the triplet S_1.J.S_2 is S.J.S / 2 - tr J / 4, and the singlet lies at -tr J / 4."""
    j, frame, conditions = np.array([0.3, -0.5, 0.9]), [10, 50, 80], {"field_direction": [1, 2, 3]}
    pair = run(exact({"size": 2, "bond": [{"sites": [0, 1], "exchange": j, "exchange_frame": frame}]}, **conditions))
    triplet = run(exact({"size": 1, "spin": 1, "D": j / 2, "D_frame": frame}, **conditions))
    z = np.exp(triplet["thermal/log_z"])
    np.testing.assert_allclose(pair.chi, triplet.chi * z / (z + 1), atol=1e-12)
    assert pair["thermal/log_z"] == pytest.approx(np.log(z + 1) + j.sum() / 4 / 2.0, rel=1e-12)


@pytest.mark.parametrize(
    ("system", "shifts"),
    [
        (chain(6, [1, 1, 0.8], spin=1, D=0.3, biquadratic=0.2), 6),
        (chain(4, 0.5, spin=1.5, D=0.3, E=0.1, dm=[0, 0, 0.1]), 4),
        (chain(6, 1, site=[{"index": i, "spin": 1.5, "D": 0.2} for i in (1, 3, 5)]), 3),
        (chain(4, 0.5, spin=1.5, D=0.3, site=[{"index": i, "D_frame": [30, 20, 0]} for i in (0, 2)]), 2),
        (chain(4, 0.5, spin=1.5, bond=[{"sites": [0, 1], "biquadratic": 0.05}]), 1),
    ],
)
def test_blocks_by_symmetry_match_the_whole_matrix(system, shifts):
    table = problem(exact(system)).hamiltonian(0.7)
    assert translations(table, table.drive[None]) == shifts
    result, solved = run(exact(system)), dense.Exact(*dense.of_table(table))
    np.testing.assert_allclose(result.correlation, solved.correlation(2.0, result.time), atol=1e-9)
    assert result["thermal/log_z"] == pytest.approx(solved.log_z(2.0), rel=1e-12)


def test_the_aklt_ring_has_its_exact_ground_state():
    assert run(exact(chain(6, 1, spin=1, biquadratic=1 / 3), 0.01, 0))["thermal/energy"] == pytest.approx(-4, abs=1e-12)


def test_the_levels_of_cr6():
    system = chain(6, 1.46, boundary="open", spin="3/2", D=-0.041, E=0.007, unit="meV")
    table = problem(exact(system)).hamiltonian(0.0)
    h, start = sparse_matrix(table.terms(), table.dims), np.random.default_rng(0).normal(size=2048)
    blocks = [basis.T @ h @ basis for basis in Blocks(table, 1).bases(0)]
    levels = np.sort(np.concatenate([eigsh(block, 4, which="SA", v0=start)[0] for block in blocks]))
    assert (levels[1:5] - levels[0]) / MEV == pytest.approx([0.35513, 0.45730, 0.49713, 1.57553], abs=5e-6)


def test_the_first_line_of_mn12():
    system = {"size": 1, "spin": 10, "unit": "cm-1", "D": -0.46, "stevens": {"B40": -2.2e-5, "B44": 4e-5}}
    assert lines(exact(system, 0.5, 0), 1e-3) / GHZ == pytest.approx([300.36], abs=0.005)


def test_a_resonance_field_of_easyspin():
    """From the tests of EasySpin (S. Stoll and others, MIT licence): a spin 3/2, with the field 3 degrees from z."""
    field = {"start": "305 mT", "stop": "307 mT", "points": 41}
    direction = [np.sin(np.radians(3)), 0, np.cos(np.radians(3))]
    experiment = {"frequency": "9.5 GHz", "field": field, "field_direction": direction, "temperature": 300}
    result = run(magnet({"size": 1, "spin": "3/2", "g": 2, "D": "9000 MHz"}, experiment, "3 MHz", "ed"))
    assert 1e3 * result["line/resonance"] == pytest.approx(306.0593054, abs=1e-4)


def test_a_nucleus_follows_breit_and_rabi():
    """Hydrogen's two ESR lines, which the sign of the nuclear g moves."""
    a, electron, proton = 1.42 * GHZ, 2.0023 * 0.2, 5.5857 * NUCLEAR * 0.2
    sites = [{"index": 0, "g": 2.0023}, {"index": 1, "g": -5.5857 * NUCLEAR}]
    tables = exact({"size": 2, "site": sites, "bond": [{"sites": [0, 1], "exchange": "1.42 GHz"}]}, field=0.2)
    middle = (electron - proton) / 2 + np.hypot(a, electron + proton) / 2
    assert lines(tables, 0.1) == pytest.approx([middle - a / 2, middle + a / 2], rel=1e-12)


def test_the_memory_estimate_holds_for_large_spins():
    tables = exact(dense_spins.random_molecule(0, (3, 2.5, 1.5)), np.linspace(5, 50, 6))
    run(tables)  # so that no import is counted
    tracemalloc.start()
    try:
        run(tables)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < Diagonalisation(problem(tables), 0).memory < 4 * peak
