"""Inequivalent chains, finite pieces, and the position of a line in a weak field."""

import shutil
from pathlib import Path

import dense
import dense_torque
import numpy as np
import pytest
import torque_campaign
from models import chain, chosen, problem, run

from hpcesr import load
from hpcesr.methods.registry import method_of
from hpcesr.methods.torque.causes import cause_of_rise
from hpcesr.results.summary import with_error
from hpcesr.spectra.flags import Flag

FIXTURES = Path(__file__).parents[2] / "fixtures"
TILTED = [[0, 0, 0.1], [0, 0, 0], [0.1, 0, 0]]


def torque(system, field=1.0, temperature=np.inf, experiment=None, **method):
    experiment = {"field": field, "temperature": temperature} | (experiment or {})
    return {"system": system, "experiment": experiment, "method": {"name": "torque", "seed": 1} | method}


def ladder(rungs, coupling, first, second, tilt=0.0):
    """Two chains with these g tensors, and a staggered part."""
    each = [np.eye(3) * g if np.ndim(g) < 2 else np.array(g) for g in (first, second)]
    sites = [{"index": k, "g": each[k % 2] + (-1) ** (k // 2) * tilt * np.array(TILTED)} for k in range(2 * rungs)]
    return chain(rungs, 1.0, lattice="ladder", rung_exchange=coupling, site=sites)


def resolved(tables):
    return method_of(chosen(problem(tables)))


def test_uncoupled_chains_give_the_sum_of_their_own_lines():
    leaning = np.array([[1.06, 0, 0.03], [0, 1.0, 0], [0.03, 0, 1.06]])
    tables = torque(ladder(8, 0.0, 1.0, leaning, tilt=0.7), 0.5, 3.0, samples=3, precision="single")
    result = run(tables)
    expected = torque_campaign.expected(tables, result)
    np.testing.assert_allclose(result["modes/resonance"], expected["modes/resonance"], atol=2e-4)
    np.testing.assert_allclose(result["modes/fwhm"], expected["modes/fwhm"], rtol=0.03)
    assert result["line/intensity"] == pytest.approx(expected["line/intensity"], rel=0.02)
    lines = zip(expected["modes/resonance"], expected["modes/fwhm"] / 2, expected["modes/share"])
    shapes = [
        share * width / np.pi / ((result.omega - centre) ** 2 + width**2) / centre**2 for centre, width, share in lines
    ]
    chi = 2 * expected["line/intensity"] * result.omega * sum(shapes)
    assert np.trapezoid(np.abs(result.chi - chi), result.omega) < 0.15 * np.trapezoid(chi, result.omega)
    assert result["line/resonance_flag"] & Flag.PEAKS and "line 2" in result.summary()


@pytest.mark.mpi
@pytest.mark.parametrize("coupling", [0.06, 0.4])
def test_coupled_chains_have_the_poles_of_the_projected_dynamics(world, monkeypatch, coupling):
    """The lines are apart at the weaker coupling, and merged at the stronger."""
    monkeypatch.setattr(
        "hpcesr.engine.random_state.gaussian_amplitudes", lambda _, k, start, stop: 16.0 * (np.arange(start, stop) == k)
    )
    tables = torque(ladder(4, coupling, 0.98, 1.02, tilt=0.3), samples=256, cutoff=0.7, partners=False)
    result, table = run(tables, ranks_per_sample=1), problem(tables).hamiltonian(1.0)
    legs = [np.outer(np.arange(8) % 2 == leg, [1, -1j, 0]) for leg in (0, 1)]
    modes = [dense.operators([], [], np.zeros((8, 3)), leg)[1] for leg in legs]
    poles = dense_torque.mori_poles(dense.of_table(table)[0], modes, 1 / 0.7, step=0.1)
    np.testing.assert_allclose(np.sort(result["modes/fwhm"]), np.sort(-2 * poles.imag), rtol=0.03)
    narrowest = poles[poles.imag.argmax()]
    assert np.abs(result["modes/resonance"] - narrowest.real).min() < 0.1 * -narrowest.imag
    assert (np.ptp(poles.real) > 0.03) == (coupling < 0.1)


def test_lines_that_are_not_told_apart_are_withheld():
    result = run(torque(ladder(8, 0.0, 1.0, 1.02, tilt=1), samples=1, parts=1, partners=False, precision="single"))
    assert np.isnan(result["line/resonance"]) and "method.parts" in result.summary()


def test_unequal_g_along_one_chain_is_not_taken_for_narrowed():
    """The staggered g hides so slow a torque in F(t)."""
    sites = [{"index": k, "g": (1.0 + 0.04 * (k < 6)) * np.eye(3) + (-1) ** k * np.array(TILTED)} for k in range(12)]
    result = run(torque(chain(12, 1.0, site=sites), 0.3, samples=2))
    assert np.isnan(result["line/fwhm"]) and "unequal g" in result.summary()


@pytest.mark.parametrize(
    ("system", "parts", "modes"),
    [
        (ladder(8, 0.0, 2.0, 2.0, tilt=1), 1, 1),
        (ladder(8, 0.2, 2.0, 2.1), 2, 2),
        (ladder(8, 0.8, 2.0, 2.1), 1, 1),
        (ladder(8, 0.0, 2.0, 2 * np.eye(3) + TILTED), 2, 4),
        (ladder(8, 0.0, 2.0, 2.0) | {"bond": [{"sites": [0, 2], "exchange": [0, 0, 1e-5]}]}, 2, 2),
        (chain(12, 1.0, staggered_exchange=0.6, staggered_g=0.1), 1, 1),
    ],
)
def test_only_inequivalent_parts_cost_more(system, parts, modes):
    found = resolved(torque(system)).setup.parts
    assert (len(found), found.modes) == (parts, modes)


@pytest.mark.slow
def test_a_powder_of_two_chains_is_the_sum_of_theirs():
    tensors = np.diag([1.0, 1.0, 1.1]), np.diag([1.2, 1.2, 1.3])
    more = {"experiment": {"powder": True, "powder_points": 2}, "cutoff": 1.0, "precision": "single"}
    window = {"spectrum": {"resolution": 0.03}}
    both = run(torque(ladder(8, 0.0, *tensors), 1.0, 20.0, samples=1, **more) | window)
    alone = [run(torque(chain(8, 1.0, g=g), 1.0, 20.0, samples=64, **more) | window) for g in tensors]
    expected = sum(np.interp(both.omega, one.omega, one.chi) for one in alone)
    assert dense.l1(both.chi, expected) < 0.04


RING = [{"sites": [k, (k + 1) % 8], "exchange": [1, 1, 1 + 0.1 * (-1) ** k]} for k in range(8)]
VACANCY = [{"index": 0, "vacant": True}]


@pytest.mark.parametrize(
    "system",
    [
        chain(8, 1.0, boundary="open", staggered_g=TILTED),
        chain(10, 1.0, staggered_g=TILTED, site=VACANCY),
        {"size": 8, "bond": RING},
    ],
)
def test_a_finite_piece_is_not_given_the_line_of_the_infinite_magnet(system):
    result = run(torque(system, 0.3, 5.0, samples=4))
    assert np.isnan(result["line/fwhm"]) and np.isnan(result.chi).all()
    assert all(result[f"line/{name}_flag"] & Flag.FINITE for name in ("fwhm", "fwhm_low", "effective_g"))
    assert 'name = "ed", which is exact' in result.warnings[-1] + result.warnings[0]


def test_a_molecule_without_a_torque_has_its_one_line():
    result = run(torque(chain(8, 1.0, boundary="open", g=2.0), samples=2))
    assert result["line/resonance"] == pytest.approx(2.0) and not result["line/resonance_flag"]


def crystal(boundary):
    system = {"cell": [9.0, 6.3, 8.4, 90, 90, 90], "space_group": "P n m a", "size": [1, 4, 1], "boundary": boundary}
    return system | {"atom": [{"position": [0, 0, 0]}], "coupling": [{"bond": 1, "exchange": 1.0}], "g": 2.0}


@pytest.mark.parametrize(
    ("system", "finite"),
    [
        (chain(8, 1.0), 0),
        (chain(10, 1.0, exchange2=0.4, site=VACANCY), 0),
        (chain([4, 4], 1.0, lattice="square", boundary=["open", "periodic"], site=VACANCY), 0),
        (chain([2, 2], 1.0, lattice="kagome"), 0),
        (chain([4, 4], 1.0, lattice="square", boundary="open"), 1),
        (chain(8, 1.0, lattice="ladder", rung_exchange=0, site=VACANCY), 1),
        (crystal("periodic"), 0),
        (crystal(["periodic", "open", "periodic"]), 2),
    ],
)
def test_a_piece_is_finite_unless_it_reaches_round_the_boundary(system, finite):
    assert len(method_of(problem(torque(system))).setup.finite_pieces) == finite


@pytest.mark.slow
def test_by_default_g_is_known_to_a_thousandth_in_a_weak_field():
    """The plain correlation <L+ L(t)> is displaced even at zero field, by detailed balance."""
    tables = torque(chain(10, [-20, -20, -16], exchange2=44.0, g=2.3), 0.1, 60.0)
    result, table = run(tables), problem(tables).hamiltonian(0.1)
    reference = dense_torque.Torque(*dense.of_table(table), dense_torque.slow_lowering(table), 60.0)
    line = reference.line(result["torque/tau"][-1] / np.sqrt(2))
    assert result["line/effective_g_error"] < 1e-3
    assert result["line/effective_g"] == pytest.approx(line.centre / 0.1, abs=3 * result["line/effective_g_error"])
    assert abs(line.plain_centre - line.centre) / 0.1 > 0.01
    one = run(tables, settings={"method.samples": 1})
    assert one["line/effective_g"] == pytest.approx(line.centre / 0.1, abs=min(0.02, one["line/effective_g_error"]))


@pytest.mark.parametrize(
    ("system", "cold", "check"),
    [
        (chain(10, [1, 1, 0.98]), True, "plateau_rising"),
        (chain(6, 1.0, spin=1, D=0.05), False, "plateau_rising"),
        (chain(10, 1.0, dm=[0, 0, 0.05]), False, "plateau_current"),
        (chain(10, 1.0, staggered_g=TILTED), True, "plateau_cold"),
        (chain(10, 1.0, staggered_exchange=[0, 0, 0.1]), False, "plateau_size"),
    ],
)
def test_the_advice_without_a_plateau_fits_the_torque(system, cold, check):
    assert cause_of_rise(problem(torque(system)).hamiltonian(1.0), cold) == check


def test_a_range_comes_with_the_lines_at_its_ends():
    result = run(torque(chain(12, [1, 1, 0.95], exchange2=0.4), 0.1, 5.0, samples=2))
    assert "[no plateau]" in result.summary()
    for end, width in (("narrowest", "fwhm_low"), ("broadest", "fwhm_high")):
        height = 4 * result["line/intensity"] / (np.pi * result["line/resonance"] * result[f"line/{width}"])
        assert result[f"spectrum/chi_{end}"].max() == pytest.approx(height, rel=0.01)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (2.29175342, 0.000153, "2.29175 +- 0.00015"),
        (2.3, 0.0996, "2.30 +- 0.10"),
        (0.000123, 0.034, "0 +- 0.034"),
        (-0.00123, 0.034, "-0.001 +- 0.034"),
        (1234.5, 31.0, "1234 +- 31"),
        (2.29175342, np.nan, "2.292"),
        (2.29175342, 0.0, "2.291753"),
    ],
)
def test_no_digit_is_printed_beyond_the_error(value, error, text):
    assert with_error(value, error) == text


@pytest.mark.mpi
def test_runs_from_before_the_partners_open_and_resume(world, folder):
    stored = load(FIXTURES / "format2-torque.h5")
    np.testing.assert_allclose(stored.rewindow()["line/resonance"], stored["line/resonance"], rtol=1e-12)
    world.on_root(lambda: shutil.copy(FIXTURES / "format2-torque-begun.h5.checkpoint", "out.h5.checkpoint"))
    tables = torque(chain(8, 1.0, staggered_g=TILTED), 1.0, [1.0, 5.0], samples=2)
    resumed = run(tables, "out.h5", resume=True, ranks_per_sample=world.size)
    for path in ("line/fwhm_low", "line/resonance", "line/intensity", "series/torque"):
        np.testing.assert_allclose(resumed[path], stored[path], rtol=1e-9, equal_nan=False)


@pytest.mark.slow
def test_the_start_of_the_campaign():
    bars, counts = torque_campaign.campaign(range(5))
    assert len(bars) > 20 and bars.max() < torque_campaign.MOST_BARS and not counts["finite pieces without a mark"]
