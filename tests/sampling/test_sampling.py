"""AC and WK against the dense reference, and the traps that give plausible wrong spectra."""

import dense
import numpy as np
import pytest
from ensembles import FINE_STEP, random_states, run_without_noise
from models import assert_spectrum, in_engine_numbering, open_chain, ring, run

from hpcesr import InputError
from hpcesr.spectra.estimator import analyse
from hpcesr.spectra.health import Health
from hpcesr.storage.samples import Samples


@pytest.mark.parametrize("temperature", [100.0, 1.0])
@pytest.mark.parametrize(("name", "spins"), [("ac", 6), ("wk", 4)])
def test_spectra_and_thermal_means_agree_with_the_reference(name, spins, temperature):
    tables = ring(spins, name, temperature, spectrum={"alpha": 11}, dt=0.2, steps=256, **FINE_STEP)
    result, exact = run_without_noise(tables), dense.ring(spins)
    assert_spectrum(result, exact.chi(temperature, result.omega, 11 / 51.2), 1e-6)
    above, below = (dense.ring(spins, field).log_z(temperature) for field in (5.0001, 4.9999))
    surplus = np.log1p(2.0**-spins) if name == "wk" else 0
    assert result["thermal/log_z"] == pytest.approx(exact.log_z(temperature) + surplus, rel=1e-9)
    assert result["thermal/energy"] == pytest.approx(exact.populations(temperature) @ exact.energies, rel=1e-9)
    assert result["thermal/magnetisation"] == pytest.approx(temperature * (above - below) / 0.0002, rel=1e-6)


@pytest.mark.parametrize("temperature", [100.0, 1.0])
@pytest.mark.parametrize("name", ["ac", "wk"])
def test_means_and_error_bars_are_the_jackknife_of_the_same_states(name, temperature):
    options = {"dt": 0.4, "steps": 64, "samples": 6, "spectrum": {"window": "none"}} | FINE_STEP
    result = run(open_chain(7, name=name, temperature=temperature, **options))
    exact, states, peak = dense.ring(7, periodic=False), random_states(1, 6, 7), np.abs(result.omega - 5).argmin()
    chi = exact.each_sample(name, states, temperature, result.omega[peak], 0.4, 64)
    cooled = exact.cooled(states, 0.5 / temperature)
    z = np.linalg.norm(cooled, axis=0) ** 2
    energy = exact.energies @ np.abs(cooled) ** 2
    moment = (3.5 - np.bitwise_count(np.arange(128))) @ np.abs(exact.states @ cooled) ** 2
    statistics = {
        "log_z": lambda some: np.log(z[some].mean()),
        "energy": lambda some: energy[some].sum() / z[some].sum(),
        "magnetisation": lambda some: moment[some].sum() / z[some].sum(),
    }
    for key, statistic in statistics.items():
        found = result[f"thermal/{key}"], result[f"thermal/{key}_error"]
        assert found == pytest.approx(dense.jackknife(statistic, 6), rel=1e-9)
    expected = dense.jackknife(lambda some: chi[some].sum() / z[some].sum(), 6)
    assert (result.chi[peak], result.chi_error[peak]) == pytest.approx(expected, rel=1e-6)


def mean_and_deviation(name, exact, omega):
    """Of one sample's chi'' in the paper's setting, by Wick's theorem for Gaussian states."""
    p = exact.populations(100.0)
    if name == "ac":
        k = np.outer(p, p) ** 0.5 * exact.ac_form(100.0, omega, 0.5, 4096)
        return np.trace(k).real, np.linalg.norm(k)
    k = np.outer(p, p) ** 0.25 * exact.wk_form(100.0, omega, 0.5, 4096)
    mean, square = np.linalg.norm(k) ** 2, k @ k
    connected = 4 * np.linalg.norm(square) ** 2 + 2 * np.linalg.norm(k @ k.conj().T) ** 2
    return mean, np.sqrt(mean**2 + abs(np.trace(square)) ** 2 + connected)


@pytest.mark.parametrize(("name", "mean", "deviation"), [("ac", 4.767149, 1.5049), ("wk", 4.036093, 3.9749)])
@pytest.mark.slow
def test_the_papers_distributions(name, mean, deviation):
    """Each sample is the reference's formula, and that formula has the published distribution."""
    options = {"order": 4, "substeps": 3} | ({"vectors": 2} if name == "ac" else {})
    tables = ring(10, name, steps=4096, samples=3, spectrum={"window": "none"}, **options)
    result, exact, states = run(tables), in_engine_numbering(tables), random_states(1, 3, 10)
    found = result.distribution(4.9916)
    z = np.linalg.norm(exact.cooled(states, 0.005)) ** 2 / 3
    values = exact.each_sample(name, states, 100.0, found.omega, 0.5, 4096) / z
    np.testing.assert_allclose(found.values, values, rtol=1e-4)
    assert found.mean == pytest.approx(result.chi[np.abs(result.omega - 4.9916).argmin()], rel=1e-9)
    assert found.deviation == pytest.approx(values.std(ddof=1), rel=1e-4)
    exact_mean, exact_deviation = mean_and_deviation(name, exact, found.omega)
    assert exact_mean == pytest.approx(mean, rel=1e-3)  # a sum over steps, against an integral
    # The paper's deviations come from 1000 samples. These are two of their standard errors.
    assert exact_deviation == pytest.approx(deviation, rel=0.045 if name == "ac" else 0.09)


@pytest.mark.parametrize("name", ["ac", "wk"])
@pytest.mark.slow
def test_error_bars_cover_as_often_as_they_should(name):
    """One run's random samples, analysed as 60 independent runs of 48."""
    exact, covered = run(ring(4, "ed", 3.0, steps=64, dt=0.4)).expected(name), []
    peak = np.nanargmax(exact.chi)
    stored = run(ring(4, name, 3.0, steps=64, dt=0.4, samples=60 * 48, order=2, substeps=4))._stored
    samples = stored.records
    for start in range(0, len(samples), 48):
        some = Samples.held(samples.format, samples.records[start : start + 48], samples.series(start, start + 48))
        found = analyse(stored.method.estimator(some), Health())
        chi, error = (found[f"spectrum/{key}"][peak] for key in ("chi", "chi_error"))
        covered.append(abs(chi - exact.chi[peak]) / error)
    # 68% and 95%, within about 2.5 standard deviations of a binomial.
    assert 0.53 < np.mean(np.less(covered, 1)) < 0.83
    assert np.mean(np.less(covered, 2)) > 0.85


@pytest.mark.parametrize(("name", "spins", "temperature", "tolerance"), [("ac", 6, 0.01, 1e-6), ("wk", 4, 0.1, 1e-4)])
def test_trap_4_spectra_in_the_cold(name, spins, temperature, tolerance):
    """WK amplifies what leaks through the ends of its window."""
    result = run_without_noise(ring(spins, name, temperature, 1.0, dt=0.25, **FINE_STEP))
    assert_spectrum(result, dense.ring(spins, 1.0).chi(temperature, result.omega, 7 / 128), tolerance)


def test_trap_6_lines_beyond_nyquist_are_refused():
    with pytest.raises(InputError, match="method.dt.*folded back"):
        run(ring(6, "ac", field=7.0))
    assert any("pi/dt" in warning for warning in run(ring(6, "ed", field=7.0)).warnings)
    assert run(ring(6, "ac", field=7.0, dt=None, samples=16))["line/peak"] == pytest.approx(7.0, abs=0.02)


@pytest.mark.parametrize(
    ("samples", "temperature", "more", "fails"),
    [
        (16, 1.0, {}, False),
        (4, 2.0, {}, True),
        (32, 0.2, {}, False),
        (16, 1.0, {"method.name": "wk"}, True),
        (16, 1.0, {"experiment.powder": True, "experiment.powder_points": 3}, True),
    ],
)
def test_few_states_raise_an_alarm_only_where_the_error_bars_may_fail(samples, temperature, more, fails):
    tables = ring(4, "ac", temperature, 2.5, samples=samples, steps=32, dt=0.4, propagator="chebyshev")
    scatter, limit = run(tables, settings=more)["health/typicality"]
    assert 0.1 < scatter < 0.25 and (scatter > limit) == fails


def test_trap_7_the_effective_dimension_is_reported():
    exact, temperatures = dense.ring(6), (100, 2, 0.5)
    result = run_without_noise(ring(6, "ac", temperatures, dt=0.4, steps=64))
    expected = [np.exp(2 * exact.log_z(t) - exact.log_z(t / 2)) for t in temperatures]
    np.testing.assert_allclose(result["thermal/effective_dimension"], expected, rtol=1e-9)
    few = run(ring(6, "ac", 0.5, dt=0.4, steps=64, samples=8))
    assert any("effective dimension" in warning for warning in few.warnings)


@pytest.mark.parametrize("window", ["gaussian", "none"])
@pytest.mark.parametrize(("name", "spins"), [("ac", 6), ("wk", 4)])
def test_trap_8_the_elastic_line_does_not_leak(name, spins, window):
    """With the drive nearly along the field, <M>^2 is a hundred times the whole spectrum."""
    tables = ring(spins, name, 2.0, 4.0, {"window": window}, dt=0.25, steps=256, **FINE_STEP)
    tables["experiment"]["drive_direction"] = [0.2, 0, 1]
    result = run_without_noise(tables)
    exact = run(tables, settings={"method.name": "ed"}).expected(name)
    low = (result.omega > 0) & (result.omega < 3)
    assert np.nansum(np.abs(result.chi[low])) < 0.1 * np.nansum(result.chi)
    assert_spectrum(result, np.nan_to_num(exact.chi), 1e-6)


@pytest.mark.parametrize("name", ["ac", "wk"])
def test_the_sum_rules_catch_a_folded_line(name, monkeypatch):
    monkeypatch.setattr("hpcesr.tuning.choices.Choices.aliasing", lambda *_, **__: None)
    for field, wrong in ((5.0, False), (9.0, True)):
        warnings = run(ring(7, name, field=field, samples=128)).warnings
        assert any("second moment" in warning for warning in warnings) == wrong
