"""ED against published values, closed forms and the dense reference."""

import tracemalloc

import dense
import numpy as np
import pytest
from models import random_material, ring, run

from hpcesr.exact.diagonalisation import Diagonalisation
from hpcesr.runfile.problem import problem_from

UNWINDOWED = {"window": "none"}


@pytest.mark.parametrize("binned", [False, True])
def test_the_reference_histogram_and_correlations(binned, monkeypatch):
    if binned:
        monkeypatch.setattr("hpcesr.storage.lines._LINES_KEPT", 1000)
    result = run(ring(10, "ed", [100, 1], steps=4096, spectrum=UNWINDOWED))
    assert result.omega[2 * 1627] == pytest.approx(4.99157, abs=5e-6)
    assert result.chi[0, 2 * 1627] == pytest.approx(4.466550, abs=5e-7)
    expected = [
        [2.48751035, 2.28682129 - 0.01420612j, -0.23409009 - 0.00340773j],
        [2.42827584, 2.10747347 + 1.18001341j, 1.15498296 - 1.82186123j],
    ]
    np.testing.assert_allclose(result.correlation[:, [0, 20, 200]], expected, rtol=0, atol=8e-9)
    assert not result.chi_error.any()


def test_the_estimators_expectations_tend_to_the_published_integrals():
    """The reference values integrate over time. Sums over steps reach them as dt falls: AC's in first order."""
    coarse, fine = (run(ring(10, "ed", dt=0.5 / k, steps=4096 * k, spectrum=UNWINDOWED)) for k in (8, 16))
    assert 2 * fine.expected("ac").chi[3254] - coarse.expected("ac").chi[3254] == pytest.approx(4.767149, abs=2e-5)
    assert fine.expected("wk").chi[1627] == pytest.approx(4.036093, abs=1e-6)


def test_the_reference_intensities():
    result = run(ring(6, "ed", [100, 10, 1, 0.1], dt=0.25, steps=2048))
    expected = [0.29326326, 2.77062039, 11.47786569, 11.96946801]
    np.testing.assert_allclose(result["line/intensity"], expected, rtol=0, atol=6e-9)


@pytest.mark.parametrize("seed", range(3))
def test_any_material_matches_the_dense_reference(seed):
    tables, reference = random_material(seed, 5)
    result = run(tables | {"method": {"name": "ed"}, "spectrum": {"resolution": 0.05}})
    h, m = dense.operators(*reference)
    solved = dense.Exact(h, m)
    np.testing.assert_allclose(result.chi, solved.chi(3.0, result.omega, 0.05), atol=1e-10)
    np.testing.assert_allclose(result.spectral_density, solved.density(3.0, result.omega, 0.05), atol=1e-10)
    np.testing.assert_allclose(result.correlation, solved.correlation(3.0, result.time), atol=1e-10)
    assert result["thermal/log_z"] == pytest.approx(solved.log_z(3.0))
    assert result["thermal/energy"] == pytest.approx(solved.populations(3.0) @ solved.energies)


@pytest.mark.parametrize(
    "system",
    [
        {"size": 9},
        {"exchange": [1.0, 0.8, 0.6]},
        {"dm": [0, 0, 0.3]},
        {"staggered_dm": [0, 0.2, 0], "staggered_g": [[0, 0, 0.1], [0, 0, 0], [0.1, 0, 0]]},
    ],
)
def test_momentum_blocks_change_nothing(system, monkeypatch):
    tables = ring(8, "ed", 2.0, 1.0)
    tables["system"] |= system
    blocked = run(tables)
    monkeypatch.setattr("hpcesr.exact.diagonalisation.translations", lambda *_: 1)
    np.testing.assert_allclose(blocked.chi, run(tables).chi, atol=1e-7 * blocked.chi.max())


def test_the_second_moment_at_infinite_temperature():
    result = run(ring(9, "ed", np.inf, field=8.0, dt=0.2, steps=1024))
    assert result["line/second_moment"] == pytest.approx(0.08**2 / 2, rel=1e-6)
    assert not result.chi.any()


def test_the_memory_estimate_holds_the_arrays_without_refusing_much_that_fits():
    tables, _ = random_material(0, 7)
    tables["experiment"]["temperature"] = np.linspace(5, 50, 16)
    tables |= {"method": {"name": "ed"}, "spectrum": {"resolution": 0.3}}
    run(tables)  # so that no import is counted
    tracemalloc.start()
    try:
        run(tables)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < Diagonalisation(problem_from(tables), 0).memory < 4 * peak
