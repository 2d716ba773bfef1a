"""Scans, field sweeps and powders."""

from importlib import resources

import dense
import numpy as np
import pytest
from ensembles import FINE_STEP, run_without_noise
from models import assert_spectrum, random_material, ring, run
from scipy.integrate import lebedev_rule

from hpcesr import InputError

EXAMPLES = resources.files("hpcesr") / "examples"
chosen_and_fine_steps = pytest.mark.parametrize(
    ("method", "tolerance"), [({"dt": None}, 0.01), ({"dt": 0.3} | FINE_STEP, 1e-6)]
)


def sweep(tables, frequency, start, stop, points):
    tables["experiment"] |= {"frequency": frequency, "field": {"start": start, "stop": stop, "points": points}}
    return tables


@pytest.mark.parametrize("name", ["ed", "ac"])
def test_each_point_of_a_scan_is_its_own_run(name):
    tables = ring(5, name, [2.0, 9.0], [1.0, 2.0, 3.0], steps=64, samples=2, order=2, substeps=3, vectors=2)
    scan = run(tables, settings={"experiment.field_direction": ["z", [1, 0, 1]]})
    assert scan.axes == ("temperature", "field", "field_direction", "omega") and scan["line/fwhm"].shape == (2, 3, 2)
    one = run(tables, settings={"experiment": {"temperature": 9.0, "field": 2.0, "field_direction": [1, 0, 1]}})
    np.testing.assert_allclose(scan.chi[1, 1, 1], one.chi, atol=1e-12)


@pytest.mark.parametrize("temperature", [100.0, 0.7])
@chosen_and_fine_steps
def test_one_evolution_gives_every_field(temperature, method, tolerance):
    tables = sweep(ring(6, "ac", temperature, spectrum={"resolution": 0.06}, steps=None, **method), 2.0, 1.6, 2.3, 36)
    result, exact = run_without_noise(tables), run(tables, settings={"method.name": "ed"})
    assert len(result._stored.records) == 64
    assert result["health/sum_rule_0"][0] < tolerance
    assert_spectrum(
        result, np.hstack([dense.ring(6, field).chi(temperature, 2.0, 0.06) for field in result.field]), tolerance
    )
    for name in ("log_z", "energy", "magnetisation"):
        np.testing.assert_allclose(result[f"thermal/{name}"], exact[f"thermal/{name}"], rtol=1e-9)


@chosen_and_fine_steps
def test_one_evolution_with_dm_a_g_factor_and_both_signs_of_the_field(method, tolerance):
    tables = sweep(ring(6, "ac", 1.0, spectrum={"resolution": 0.1}, steps=None, **method), 0.5, -1, 1, 41)
    tables["system"] |= {"dm": [0, 0, 0.4], "g": [2.0, 2.0, 1.5], "boundary": "open"}
    assert_spectrum(run_without_noise(tables), run(tables, settings={"method.name": "ed"}).chi, tolerance)


@pytest.mark.parametrize(("name", "spins", "tolerance"), [("ed", 4, 1e-9), ("ac", 4, 0.01), ("wk", 3, 0.01)])
def test_in_general_each_field_is_its_own_calculation(name, spins, tolerance):
    tables, (bonds, couplings, zeeman, drive) = random_material(1, spins)
    tables |= {"method": {"name": name, "seed": 1}, "spectrum": {"resolution": 0.2}}
    tables = sweep(tables, 2.0, 0.5, 3.5, 7)
    result = run(tables) if name == "ed" else run_without_noise(tables)
    solved = [dense.Exact(*dense.operators(bonds, couplings, zeeman * field / 2, drive)) for field in result.field]
    assert_spectrum(result, np.hstack([exact.chi(3.0, 2.0, 0.2) for exact in solved]), tolerance)


def test_the_derivative_and_width_of_a_swept_gaussian():
    tables = sweep(ring(3, "ed", 1e4, spectrum={"resolution": 0.05}, dt=None, steps=None), 2.0, 0.8, 1.2, 81)
    result = run(tables, settings={"system.exchange": 1.0, "system.g": 2.0})
    expected = result.chi * (1 / result.field - (result.field - 1) / 0.025**2)  # the area grows with the field
    np.testing.assert_allclose(result.derivative, expected, atol=1e-3 * expected.max())
    assert result["line/peak_to_peak"] == pytest.approx(0.05, rel=0.01) and not result.warnings


@pytest.mark.parametrize("symmetry", ["none", "orthorhombic", "axial about x"])
def test_powders_match_a_lebedev_average_over_the_whole_sphere(symmetry):
    tables, (bonds, couplings, _, _) = random_material(2, 2)
    g = np.array([site["g"] for site in tables["system"]["site"]])
    if symmetry != "none":
        couplings = [np.diag([0.5, 0.2, 0.2 if "axial" in symmetry else -0.1])]
        g = np.array([np.diag([1.2, 1, 1]), np.diag([0.9, 1.1, 1.1])])
        sites = [{"index": i, "g": g[i]} for i in range(2)]
        tables["system"] = {"size": 2, "bond": [{"sites": bonds[0], "exchange": couplings[0]}], "site": sites}
    tables["experiment"] = {"field": 2.0, "temperature": 3.0, "powder": True, "powder_points": 6}
    result = run(tables | {"method": {"name": "ed"}, "spectrum": {"resolution": 0.25}})
    expected = 0
    for n, weight in zip(*(part.T for part in lebedev_rule(21))):
        for drive in np.linalg.svd(n[None])[2][1:]:
            solved = dense.Exact(*dense.operators(bonds, couplings, 2.0 * n @ g, drive @ g))
            expected += weight / (8 * np.pi) * solved.chi(3.0, result.omega, 0.25)
    assert dense.l1(result.chi, expected) < 1e-3


@chosen_and_fine_steps
def test_a_powder_by_ac_and_its_warning(method, tolerance):
    tables = ring(4, "ac", 5.0, 2.0, {"resolution": 0.05}, steps=None, **method)
    tables["system"]["exchange"] = [1.0, 1.0, 0.6]
    tables["experiment"] |= {"powder": True, "powder_points": 3}
    result = run_without_noise(tables)
    assert_spectrum(result, run(tables, settings={"method.name": "ed"}).chi, tolerance)
    assert any("powder_points" in warning for warning in result.warnings)


def test_the_dipolar_chain_shifts_as_3_cos_squared_minus_1():
    settings = {"system.size": 6, "spectrum.resolution": "1.5 GHz"}
    exact = run(EXAMPLES / "dipolar-chain.toml", settings=settings)
    law = 3 * np.cos(np.radians(15 * np.arange(7))) ** 2 - 1
    shift = exact["line/shift"]
    np.testing.assert_allclose(shift, shift[0] / 2 * law, atol=0.04 * abs(shift[0]))
    sampled = run(
        EXAMPLES / "dipolar-chain.toml", settings=settings | {"method": {"name": "ac", "samples": 48, "seed": 1}}
    )
    assert (np.abs(sampled["line/shift"] - shift) < 4 * sampled["line/shift_error"]).all()
    assert sampled["line/shift_error"].max() < 0.15 * abs(shift[0])


@pytest.mark.slow
def test_a_powders_error_bars_are_steady_and_right_with_two_samples():
    tables = ring(3, "ac", 20.0, 2.0, dt=0.5, steps=32, samples=2, order=2, substeps=2)
    tables["system"]["exchange"] = [1.0, 1.0, 0.6]
    tables["experiment"] |= {"powder": True, "powder_points": 5}
    results = [run(tables, settings={"method.seed": seed}) for seed in range(12)]
    values, bars = (np.array([r[f"line/intensity{end}"] for r in results]) for end in ("", "_error"))
    assert bars.max() < 3 * bars.min() and 0.5 < values.std(ddof=1) / bars.mean() < 1.7


def test_a_sweep_reports_no_line_that_it_cuts_misses_or_cannot_hold():
    def swept(name, start, stop):
        tables = sweep(ring(3, name, 9.0, spectrum={"resolution": 0.1}, dt=None, steps=None), 5.0, start, stop, 101)
        return run(tables, settings={"system.exchange": 1.0})

    assert swept("ed", -6, 1)["line/resonance"] == pytest.approx(-5, abs=0.01)
    for result in (swept("ed", 4, 5), swept("ed", 0, 1)):
        assert np.isnan(result["line/resonance"]) and "Widen" in result.warnings[0]
    with pytest.raises(InputError, match="wings"):
        swept("ac", 4, 6).rewindow(resolution=0.4)


@pytest.mark.parametrize("name", ["ac", "wk"])
def test_a_drive_that_commutes_with_h_gives_no_line(name):
    result = run(ring(4, name, 10.0, steps=64, samples=4), settings={"experiment.drive_direction": "z"})
    assert not result.chi.any() and np.isnan(result["line/fwhm"])
