"""Positions, widths and moments: right, or marked wherever they appear."""

from pathlib import Path

import dense
import h5py
import numpy as np
import pytest
from ensembles import run_without_noise
from models import chain, magnet, random_material, ring, run

from hpcesr.engine.random_state import gaussian_amplitudes
from hpcesr.spectra.flags import Flag
from hpcesr.spectra.line import line_shape


def cugeo3(spins):
    system = chain(spins, [150, 150, 146], exchange2=54, g=[2.16, 2.26, 2.07])
    field = {"start": "0 mT", "stop": "1500 mT", "points": 151}
    return magnet(system, {"frequency": "9.4 GHz", "field": field, "temperature": 100}, "300 MHz", "ed")


def test_a_broad_background_does_not_pull_the_line():
    assert run(cugeo3(9))["line/effective_g"] == pytest.approx(2.068, abs=0.003)


def test_long_wings_do_not_pull_the_line():
    system = {"lattice": "kagome", "size": [2, 2], "boundary": "periodic", "exchange": 190, "dm": [0, 0, 15], "g": 2.25}
    result = run(magnet(system, {"field": "10.4 T", "temperature": 300}, "20 GHz", "ed"))
    assert result["line/effective_g"] == pytest.approx(2.26, abs=0.007)


@pytest.mark.parametrize("name", ["ed", "ac"])
@pytest.mark.parametrize("temperature", [10, 0.3])
def test_a_wide_window_does_not_move_a_free_spin(name, temperature):
    field = {"start": "0 mT", "stop": "700 mT", "points": 141}
    experiment = {"frequency": "9.5 GHz", "field": field, "temperature": temperature}
    result = run(magnet({"size": 1, "g": 2.0}, experiment, "1 GHz", name))
    assert result["line/effective_g"] == pytest.approx(2, abs=2e-5 + 2 * result["line/effective_g_error"])
    assert result["line/second_moment"] == 0 and result["line/fwhm_flag"] & Flag.WINDOW


@pytest.mark.parametrize("exchange", [1, 100, 1e4])
def test_the_second_moment_does_not_depend_on_the_exchange(exchange):
    system = chain(8, [exchange, exchange, exchange - 0.5], g=2.0)
    result = run(magnet(system, {"field": "3.4 T", "temperature": np.inf}, "10 GHz", "ed"))
    assert result["line/second_moment"] == pytest.approx(0.125, rel=1e-9)


def central_moment(bonds, couplings, zeeman, drive, rho):
    """Of the spectrum of the part of M that lowers the spins about the mean field."""
    z = zeeman.mean(axis=0) / np.linalg.norm(zeeman.mean(axis=0))
    x = np.cross(z, [0.3, 0.5, 0.7]) / np.linalg.norm(np.cross(z, [0.3, 0.5, 0.7]))
    ladder = x - 1j * np.cross(z, x)
    h, lowering = dense.operators(bonds, couplings, zeeman, np.outer(drive @ ladder.conj(), ladder))
    torque = h @ lowering - lowering @ h
    pairs = ((lowering, lowering), (lowering, torque), (torque, torque))
    m0, m1, m2 = (np.trace(rho(h) @ a.conj().T @ b).real for a, b in pairs)
    return m2 / m0 - (m1 / m0) ** 2


@pytest.mark.parametrize("sign", [1, -1])
def test_eds_second_moment_of_any_material(sign):
    tables, (bonds, couplings, zeeman, drive) = random_material(4, 5)
    tables["experiment"]["field"] *= sign
    result = run(tables | {"method": {"name": "ed"}, "spectrum": {"resolution": 0.1}})

    def rho(h):
        exact = dense.Exact(h, h)
        return exact.function(exact.populations(3.0))

    assert result["line/second_moment"] == pytest.approx(central_moment(bonds, couplings, sign * zeeman, drive, rho))


@pytest.mark.parametrize("name", ["ac", "wk"])
@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_samples_second_moment_is_that_of_its_state(name, precision):
    coupling = np.diag([100, 100, 99.99])
    system = chain(6, coupling, boundary="open")
    result = run(magnet(system, {"field": 3.0, "temperature": 80}, 2.0, name, samples=1, precision=precision))

    def rho(h):
        exact = dense.Exact(h, h)
        state = exact.function(np.exp(-exact.energies / 160)) @ gaussian_amplitudes(1, 0, 0, 64)
        return np.outer(state, state.conj())

    bonds, along = [(i, i + 1) for i in range(5)], np.ones((6, 1))
    expected = central_moment(bonds, [coupling] * 5, along * [0, 0, 3.0], along * [1.0, 0, 0], rho)
    assert result["line/second_moment"] == pytest.approx(expected, rel=1e-4)


def test_a_sweep_from_one_evolution_has_eds_second_moment():
    system = chain(6, [1, 1, 0.7], g=2.0)
    experiment = {"frequency": 2.0, "field": {"start": -1.4, "stop": 1.4, "points": 57}, "temperature": 2.0}
    tables = magnet(system, experiment, 0.12)
    sampled, exact = run_without_noise(tables), run(tables, settings={"method.name": "ed"})
    assert sampled["line/second_moment"] == pytest.approx(exact["line/second_moment"], rel=1e-9)
    assert 0 < 3 * sampled["line/second_moment_error"] < 0.1 * exact["line/second_moment"]


@pytest.mark.parametrize(("spins", "flag"), [(8, Flag.PEAKS | Flag.CLUSTER), (9, Flag.WINDOW), (10, Flag.PEAKS)])
def test_a_width_that_is_the_windows_or_the_clusters_is_marked(spins, flag):
    assert run(cugeo3(spins))["line/fwhm_flag"] & flag == flag


def test_a_molecules_own_smooth_width_is_not_marked():
    sites = [{"index": i, "g": g} for i, g in enumerate([1.94, 1.97, 1.98, 2.0, 2.0, 2.02, 2.03, 2.06])]
    result = run(magnet({"size": 8, "site": sites}, {"field": 1.0, "temperature": 10}, 0.016, "ed"))
    assert result["line/fwhm"] > 0.09 and not result["line/fwhm_flag"]


def test_a_mark_stands_in_the_summary_the_file_the_figure_and_the_table(cli, write):
    tables = cugeo3(7)
    tables["experiment"]["temperature"] = [100, 200]
    said = cli(f"run {write(tables)} -o out.h5")
    assert all("[window" in line for line in said.splitlines() if "FWHM" in line) and "\n[window] " in said
    with h5py.File("out.h5") as file:
        assert (file["line/fwhm_flag"][()] & 1).all()
        assert file["line/fwhm_flag"].attrs["flag_meanings"].split()[0] == "window"
    cli("export out.h5 --kind line -o out.csv")
    assert (np.genfromtxt("out.csv", delimiter=",", names=True)["fwhm_flag"].astype(int) & 1).all()
    cli("plot out.h5 --kind line -o out.svg")
    assert "[window]" in Path("out.svg").read_text()


def test_a_failed_check_stands_in_the_spectrums_figure_and_table(cli, write):
    cli(f"run {write(ring(6, 'ac', 0.2, samples=2, steps=64, dt=0.25))} -o out.h5")
    cli("plot out.h5 -o out.svg"), cli("export out.h5 -o out.csv")
    assert "effective dimension" in Path("out.svg").read_text()
    assert np.genfromtxt("out.csv", delimiter=",", names=True)["failed_checks"].all()


def test_the_error_of_a_width_covers_a_jump_that_the_jackknife_cannot_make():
    x, rng = np.linspace(-10, 10, 201), np.random.default_rng(0)
    heights = 0.49 + 0.16 * rng.normal(size=(64, 1))
    samples = np.exp(-(x**2)) + (heights - heights.mean() + 0.49) * np.exp(-((x - 6) ** 2))
    variants = np.vstack([samples.mean(axis=0), (samples.sum(axis=0) - samples) / 63])
    fwhm = line_shape(x, variants)["fwhm"]
    assert fwhm.value == pytest.approx(2 * np.sqrt(np.log(2)), rel=1e-3) and fwhm.error > 2 and fwhm.ambiguous


GAUSSIAN = {"resonance": 0.0, "peak": 0.0, "fwhm": np.sqrt(8 * np.log(2)), "peak_to_peak": 2.0}


@pytest.mark.parametrize("step", [0.45, 0.7, 0.9, 1.0])
@pytest.mark.parametrize("uneven", [0, 0.004])
def test_the_error_from_a_coarse_mesh_is_known(step, uneven):
    for offset in np.linspace(0, 1, 7):
        x = step * (np.arange(-12, 13) + offset)
        x += uneven * x**2
        for name, found in line_shape(x, np.exp(-(x[None] ** 2) / 2)).items():
            assert abs(found.value - GAUSSIAN[name]) < 2 * found.mesh_error + 0.002, name
            assert found.mesh_error < (0.001 if step < 0.5 and not uneven else 0.25)


@pytest.mark.parametrize(("points", "has_error"), [(41, False), (18, True)])
def test_ed_gives_an_error_bar_where_a_sweeps_fields_are_far_apart(points, has_error):
    experiment = {"frequency": 2.0, "field": np.linspace(1.913, 2.08, points), "temperature": 10}
    result = run(magnet({"size": 1}, experiment, 0.01, "ed"))
    error = result["line/peak_to_peak_error"]
    assert (error > 0) == has_error and result["line/peak_to_peak"] == pytest.approx(0.02, abs=error + 2e-6)


def test_a_free_spin_with_an_asymmetric_g_tensor_is_not_shifted():
    g = [[2.0, 0, 0.1], [0, 2.0, 0], [0.6, 0, 2.0]]
    result = run(magnet({"size": 1, "g": g}, {"field": 1.0, "temperature": 10}, 0.02, "ed"))
    assert result["line/effective_g"] == pytest.approx(np.hypot(0.6, 2), abs=1e-6)
    assert abs(result["line/shift"]) < 1e-6


def test_the_edge_of_a_sweep_is_measured_against_its_peak():
    experiment = {"frequency": 2.0, "field": {"start": 1.998, "stop": 2.006, "points": 41}, "temperature": 10}
    result = run(magnet({"size": 1}, experiment, 0.001, "ed"))
    assert result["health/sweep_edge"][0] == pytest.approx(np.exp(-2), rel=2e-3)
