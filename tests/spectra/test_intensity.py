"""The intensity holds every line, however far beyond the mesh, and does not depend on the window."""

import numpy as np
import pytest
from dense_lines import Kubo, Spins, Window
from ensembles import run_without_noise
from models import magnet, run
from random_magnets import with_dm

X, Z = np.eye(3)[[0, 2]]


def trimer(exchange, dm, field, temperature):
    """The tables of a run file without a method, and the exact intensity."""
    bonds = [{"sites": [0, 1], "exchange": exchange, "dm": [0, dm, 0]}, {"sites": [1, 2], "exchange": 0.6 * exchange}]
    couplings = [with_dm(bond["exchange"] * np.eye(3), bond.get("dm", np.zeros(3))) for bond in bonds]
    kubo = Kubo(Spins([0.5] * 3, np.array([2 * np.eye(3)] * 3), [(0, 1), (1, 2)], couplings, []), Z, X)
    intensity = kubo.spectrum(kubo.at(field), field, temperature, Window(exchange))[2]["intensity"]
    return ({"size": 3, "g": 2, "bond": bonds}, {"field": field, "temperature": temperature}), intensity


@pytest.mark.parametrize("name", ["ed", "lanczos"])
@pytest.mark.parametrize("temperature", [30, 300])
def test_faint_lines_at_the_exchange_count(name, temperature):
    tables, intensity = trimer(100, 0.05, 0.05, temperature)
    result = run(magnet(*tables, 0.01, name))
    assert np.trapezoid(result["spectrum/absorption"], result.omega) < 0.98 * intensity
    assert result["line/intensity"] == pytest.approx(intensity, rel=1e-6)


@pytest.mark.parametrize(("name", "resolution"), [("ed", None), ("ac", None), ("ac", 0.1), ("wk", 0.1)])
def test_the_wings_of_a_lorentzian_count(name, resolution):
    tables, intensity = trimer(1, 0.1, 1.0, 3.0)
    tables = magnet(*tables, resolution, name)
    tables["spectrum"] = {"lorentzian": 0.2} | ({"resolution": resolution} if resolution else {})
    result = run(tables) if name == "ed" else run_without_noise(tables)
    assert result["line/intensity"] == pytest.approx(intensity, rel=1e-3)


@pytest.mark.slow
def test_acs_error_bar_covers_the_lines_that_are_folded_back():
    tables, intensity = trimer(100, 2, 2, 1000)
    result = run(magnet(*tables, 0.4, samples=2048, dt=0.4))
    assert np.trapezoid(result["spectrum/absorption"], result.omega) == pytest.approx(result["line/intensity"])
    assert intensity - result["line/intensity"] == pytest.approx(result["line/intensity_error"], rel=0.5)
    assert result["line/intensity"] < 0.97 * intensity
