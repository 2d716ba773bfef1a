"""Scans of many temperatures: what they share changes no number, and one that cannot fit is refused."""

import numpy as np
import pytest
from models import magnet, run
from scipy.interpolate import make_interp_spline

from hpcesr.exact import kubo
from hpcesr.parallel import machine
from hpcesr.spectra.even_splines import even_spline, refined
from hpcesr.spectra.mesh import Mesh

ION = {"size": 1, "spin": 1.5, "g": 2, "D": 0.1, "E": 0.02}
SWEEP = {"frequency": 2.0, "field": {"start": 0.7, "stop": 1.3, "points": 61}}


@pytest.mark.parametrize("experiment", [{"field": 1.0}, SWEEP])
def test_each_temperature_of_a_scan_is_as_if_run_alone(monkeypatch, experiment):
    monkeypatch.setattr(kubo, "_LINES_AT_ONCE", 1000)  # the last batch is then a partial one
    temperatures = np.geomspace(0.3, 300, 23)
    scan = run(magnet(ION, experiment | {"temperature": temperatures}, 0.03, "ed", dt=0.5))
    for k in (0, 10, 22):
        alone = run(magnet(ION, experiment | {"temperature": temperatures[k]}, 0.03, "ed", dt=0.5))
        for path in ("spectrum/chi", "thermal/energy", "line/resonance", "line/fwhm", "line/intensity"):
            assert np.allclose(scan[path][k], alone[path], 1e-9, 1e-12)


@pytest.mark.parametrize(("steps", "lines"), [(2, 1), (49, 3), (50, 0), (301, 20), (301, 200)])
def test_a_series_is_the_plain_sum(steps, lines):
    omega, weights = np.random.default_rng(0).normal(size=(2, lines))
    mesh = Mesh.of(0.7, steps, 2 * steps)
    assert np.allclose(mesh.series(omega, weights), np.exp(1j * np.outer(mesh.times, omega)) @ weights, 0, 1e-10)


@pytest.mark.parametrize(("count", "degree", "refinement"), [(28, 9, 64), (60, 5, 7), (41, 3, 1), (5000, 9, 2)])
def test_splines_on_an_even_mesh_are_scipys(count, degree, refinement):
    y, margin = np.random.default_rng(0).normal(size=(3, count)), 12
    theirs = make_interp_spline(np.arange(count), y, degree, axis=1)
    fine = np.arange(margin * refinement, (count - 1 - margin) * refinement + 1) / refinement
    assert np.allclose(refined(y, degree, refinement, margin), theirs(fine), 0, 1e-10)
    assert np.allclose(even_spline(y, degree)(np.arange(count), 1).T, theirs(np.arange(count), 1), 1e-10, 1e-10)


@pytest.mark.parametrize("command", ["plan run.toml", "run run.toml -o out.h5"])
def test_a_scan_that_cannot_fit_is_refused_with_its_count(cli, write, folder, monkeypatch, command):
    monkeypatch.setattr(machine, "node_memory", lambda: (1 << 30, "the node's memory"))
    temperatures = {"start": 1, "stop": 300, "points": 50_000}
    write(magnet(ION, {"field": 1.0, "temperature": temperatures}, 0.03, "ed", steps=1000))
    said = cli(command, 2)
    assert "experiment.temperature: the scan's 50000 spectra" in said and "at most 10144" in said
    assert not (folder / "out.h5").exists()
