"""Runs in the spectrometer's terms: widths in mT, Lorentzians, several frequencies, rotations and levels."""

from pathlib import Path

import numpy as np
import pytest
from dense_powder import Kubo, crystal, random_system, worst
from models import chain, in_engine_numbering, magnet, problem, ring, run
from scipy import constants

from hpcesr import InputError, load
from hpcesr.exact import kept_lines as storage
from hpcesr.results.resonances import resonances

SYSTEM = random_system(5, [0.5, 1], "triclinic", 0.06, 0.3)
SWEEP = {"frequency": 1.0, "field": np.linspace(0.3, 0.7, 81), "temperature": 2.0}
X_BAND = {"frequency": "9.5 GHz", "field": {"start": "320 mT", "stop": "360 mT", "points": 801}, "temperature": 300}
TURN = {"axis": "y", "from": "z", "start": 0, "stop": 180, "points": 7}
CHAIN = chain(8, [1.0, 1.0, 0.8], g=2.0)


def test_widths_in_millitesla_are_those_on_the_field_axis():
    result = run(magnet({"size": 1, "g": 2.01}, X_BAND, "0.5 mT", "ed"))
    assert result["line/peak_to_peak"] == pytest.approx(1e-3, rel=1e-3)
    assert result.rewindow("none", lorentzian="8 G")["line/fwhm"] == pytest.approx(0.8e-3, rel=1e-3)
    voigt = result.rewindow(lorentzian="8 G")  # the Gaussian stays
    assert voigt["line/fwhm"] == pytest.approx(1e-3 * (0.5346 * 0.8 + np.sqrt(0.2166 * 0.8**2 + 1.1774**2)), rel=1e-3)
    assert voigt["line/fwhm_flag"] & 1
    np.testing.assert_allclose(voigt.rewindow(lorentzian=0).chi, result.chi)


def test_the_conversion_is_printed(cli, write):
    said = cli(f"plan {write(magnet({'size': 1, 'g': 2.01}, X_BAND, '0.5 mT', 'ed'))}")
    assert "mean g = 2.01: 1 mT = 28.13" in said


def test_times_and_conventions():
    found = problem(ring(4, "ac", dt="2 ps"), system__convention="+2J")
    assert found.dt == pytest.approx(2e-12 * constants.k / constants.hbar)
    assert found.system.table[1][0, 0, 0] == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"experiment.frequency": None, "spectrum.resolution": "1 mT"}, "spectrum.resolution.*needs a field sweep"),
        ({"spectrum.lorentzian": -1}, "spectrum.lorentzian: must be above zero"),
        ({"method.dt": "1 mT"}, "method.dt: unknown unit.*ps, ns, us"),
        ({"experiment.frequency": [1, 0]}, "experiment.frequency: must be above zero"),
        ({"experiment.field_direction": TURN | {"from": "y"}}, "field_direction.from.*along the axis"),
        ({"experiment.field_direction": TURN | {"stop": "90 deg"}}, "field_direction.stop.*degrees"),
        ({"experiment.field_direction": {"axis": "y"}}, "field_direction.from: missing"),
        ({"experiment.drive_direction": "paralel"}, 'Did you mean "parallel"'),
        ({"experiment.powder": True, "experiment.drive_direction": "x"}, 'drive_direction.*write "parallel"'),
        ({"method.name": "wk", "spectrum": {"lorentzian": 0.1}}, "spectrum.lorentzian: WK needs a Gaussian"),
    ],
)
def test_bad_input_names_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        run(magnet(SYSTEM, SWEEP, 0.01, "ed"), settings=changes)


@pytest.mark.parametrize("sigma", [0.0, 0.01])
def test_ed_folds_in_a_lorentzian_along_field_and_frequency(sigma):
    settings, kubo = {"spectrum.lorentzian": 0.03, "spectrum.resolution": sigma or None}, Kubo(SYSTEM)
    arguments = crystal([0, 0, 1]), 2.0, sigma, 0.015, [1, 0, 0]
    swept = run(magnet(SYSTEM, SWEEP, 0.01, "ed"), settings=settings)
    assert worst(swept.chi, kubo.sweep(SWEEP["field"], 1.0, *arguments)) < 1e-5
    result = run(magnet(SYSTEM, {"field": 0.5, "temperature": 2.0}, 0.01, "ed"), settings=settings)
    assert worst(result.chi, kubo.chi(0.5, result.omega, *arguments)) < 1e-4


def test_a_sweep_that_kept_no_wings_refuses_a_wide_lorentzian(monkeypatch):
    monkeypatch.setattr(storage, "_ALL_LINES", 0)
    with pytest.raises(InputError, match="spectrum.lorentzian.*Run it again"):
        run(magnet(SYSTEM, SWEEP, 0.001, "ed")).rewindow(lorentzian=0.01)


@pytest.mark.parametrize("temperature", [0.8, 30.0])
@pytest.mark.parametrize(("name", "spectrum"), [("ac", {}), ("ac", {"alpha": 9}), ("wk", {"alpha": 12})])
def test_the_estimators_give_the_same_voigt_lines(name, spectrum, temperature):
    tables = ring(6, "ed", temperature, 1.5, spectrum | {"lorentzian": 0.06}, dt=0.4, steps=1024)
    result = run(tables)
    expected = result.expected(name)
    known = np.isfinite(expected.chi)
    assert worst(expected.chi[known], np.interp(expected.omega, result.omega, result.chi)[known]) < 1e-3


@pytest.mark.parametrize(("name", "g"), [("ac", 2.0), ("ac", [2.0, 2.0, 2.1]), ("wk", 2.0)])
@pytest.mark.slow
def test_a_sampled_sweep_under_a_lorentzian(name, g):
    """With one g, AC takes all fields from one evolution, whose band is narrower than the sweep."""
    fields = np.array([0.1, 1.2, 1.4, 1.5, 1.8, 4])
    experiment = {"frequency": 3.0, "field": fields, "temperature": 20.0, "field_direction": "x"}
    tables = magnet(chain(6, 1.0, g=g), experiment, 0.1, name, samples=512 if name == "wk" else 64)
    tables["spectrum"]["lorentzian"] = 0.2
    found, exact = run(tables), run(tables, settings={"method.name": "ed"})
    assert (np.abs(found.chi - exact.chi) < 4 * found.chi_error + 0.02 * exact.chi).all()  # far wings too
    assert worst(found.chi, exact.chi) < (0.1 if name == "wk" else 0.03)


def test_the_torque_method_folds_it_into_the_spectrum_alone():
    bare = run(magnet(chain(10, [1.0, 1.0, 0.95]), {"field": 1.0, "temperature": 50.0}, None, "torque", cutoff=0.5))
    folded = bare.rewindow(lorentzian=0.02)
    assert folded["line/fwhm"] == bare["line/fwhm"]
    ratio = bare["line/fwhm"] / (bare["line/fwhm"] + 0.02)
    assert folded.chi.max() == pytest.approx(bare.chi.max() * ratio, rel=2e-3)


@pytest.mark.parametrize(
    "method", [{"name": "ed"}, {"name": "ed", "grid": "adaptive"}, {"name": "ac"}, {"name": "torque", "cutoff": 0.5}]
)
def test_several_frequencies_are_so_many_runs(method, folder):
    frequencies, fields = [3.0, 2.0], np.linspace(0.5, 2.0, 31)
    tables = magnet(CHAIN, {"frequency": frequencies, "field": fields, "temperature": [5.0, 50.0]}, 0.1, **method)
    tables["system"] = CHAIN | ({"size": 4} if "grid" in method else {})
    result = run(tables, "out.h5")
    assert result.axes == ("frequency", "temperature", "field") and result["line/shift"].shape == (2, 2)
    assert list(load("out.h5")["spectrum/frequency"]) == frequencies
    for k, frequency in enumerate(frequencies):
        single = run(tables, settings={"experiment.frequency": frequency})
        assert worst(result.chi[k], single.chi) < 2e-3
        assert result["line/resonance"][k] == pytest.approx(single["line/resonance"], rel=1e-3)


def test_a_rotation_is_right_handed_and_the_parallel_drive_follows_it():
    turned = {"field_direction": TURN | {"start": -30, "stop": 90, "points": 3}, "drive_direction": "parallel"}
    result, kubo = run(magnet(SYSTEM, SWEEP | turned, 0.01, "ed")), Kubo(SYSTEM)
    for found, angle in zip(result.chi, np.radians([-30, 30, 90])):
        exact = kubo.sweep(SWEEP["field"], 1.0, crystal([np.sin(angle), 0, np.cos(angle)]), 2.0, 0.01, drive="parallel")
        assert worst(found, exact) < 1e-9


@pytest.mark.mpi
def test_the_lowest_levels_come_from_all_blocks(folder):
    tables = ring(9, "ed", [1.0, 2.0], field=[0.7, 0.1])
    levels = run(tables, "out.h5")["levels/energy"]
    assert levels.shape == (2, 64)
    np.testing.assert_allclose(levels[0], in_engine_numbering(tables).energies[:64], atol=1e-12)


@pytest.mark.parametrize("grid", ["fixed", "adaptive"])
def test_only_allowed_transitions_resonate(grid):
    """A triplet along its axis has lines at (frequency +- D) / g, and none at half field."""
    experiment = {"frequency": 1.0, "field": np.linspace(0.01, 0.8, 200), "temperature": 1e4}
    result = run(magnet({"size": 1, "spin": 1, "g": 2, "D": 0.2}, experiment, 0.01, "ed", grid=grid))
    found = resonances(result._problem, result._stored.records, 0)
    assert [each.field for each in found] == pytest.approx([0.4, 0.6])
    assert [each.weight for each in found] == pytest.approx(2 * [4 * 0.5 / 3 / 1e4], rel=1e-3)


@pytest.mark.slow
def test_figures_and_tables_of_a_rotation(cli, write):
    cli(f"run {write(magnet(SYSTEM, SWEEP | {'field_direction': TURN}, 0.01, 'ed'))} -o out.h5")
    for kind, text in [("", "about (0, 1, 0)"), ("--kind line", "about (0, 1, 0)"), ("--kind levels", "at 90 degrees")]:
        cli(f"plot out.h5 {kind} -o out.svg")
        assert text in Path("out.svg").read_text()
    cli("export out.h5 --kind levels -o out.csv")
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert (table["angle_degree"][[0, -1]] == [0, 180]).all()
    np.testing.assert_allclose(table["energy_K"], load("out.h5")["levels/energy"].ravel(), atol=1e-11)
    cli("export out.h5 --lorentzian 0.02 -o out.csv")
    folded = np.genfromtxt("out.csv", delimiter=",", names=True)["chi_1K"]
    np.testing.assert_allclose(folded, load("out.h5").rewindow(lorentzian=0.02).chi.ravel(), rtol=1e-10)
    cli("run run.toml -o out.h5 --overwrite --set experiment.field_direction= --set experiment.powder=true")
    assert "no powder" in cli("plot out.h5 --kind levels -o out.svg", 2)
