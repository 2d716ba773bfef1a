"""WK against the dense reference."""

import dense
import numpy as np
import pytest
from ensembles import FINE_STEP, run_without_noise
from models import open_chain, ring, run

from hpcesr.engine.random_state import gaussian_amplitudes
from hpcesr.spectra.flags import Flag
from hpcesr.spectra.health import _SUM_RULE, _SUM_RULE_ERRORS


def test_one_wk_sample_is_its_formula():
    tables = open_chain(6, name="wk", temperature=50.0, steps=64, propagator="chebyshev", spectrum={"window": "none"})
    result, exact = run(tables), dense.ring(6, periodic=False)
    phi, times = exact.states.T @ gaussian_amplitudes(1, 0, 0, 64), 0.5 * np.arange(64)
    psi = np.exp(-1j * np.outer(times, exact.energies) - exact.energies / 200) * phi
    m = np.einsum("tm,mn,tn->t", psi.conj(), exact.m, psi)
    power = np.abs(0.5 * np.exp(-1j * np.outer(result.omega, times)) @ m) ** 2
    z = np.abs(phi) ** 2 @ np.exp(-exact.energies / 50)
    np.testing.assert_allclose(result.chi, np.sinh(result.omega / 100) * power / (32 * z), atol=1e-11)


@pytest.mark.parametrize("temperature", [1.0, 0.2])
def test_trap_5_unwindowed_wk_limits_its_band(temperature):
    tables = ring(4, "wk", temperature, 1.0, {"window": "none"}, dt=0.25, steps=1024, **FINE_STEP)
    result, exact = run_without_noise(tables), dense.ring(4, 1.0)
    assert np.isnan(result.chi[-1]) and any("sinh" in warning for warning in result.warnings)
    omega, roots = result.omega[np.isfinite(result.chi)], np.sqrt(exact.populations(temperature))
    chi = np.array([roots @ np.abs(exact.wk_form(temperature, w, 0.25, 1024)) ** 2 @ roots for w in omega])
    assert dense.l1(result.chi[: len(omega)], chi) < 1e-6
    if temperature < 1:  # the band ends inside the line
        assert chi[-1] > 0.5 * chi.max() and np.isnan(result["line/intensity"])
    else:
        assert result["line/intensity"] == pytest.approx(np.trapezoid(omega * chi / 2, omega), rel=1e-6)
        assert result["line/intensity_flag"] & Flag.HEALTH


def test_the_spectral_density_loses_the_line_of_the_squared_mean():
    """A mean over n random states takes 1/n of that line with it. These 72 states leave that part in."""
    tables = ring(3, "wk", 2.0, 4.0, {"alpha": 11}, dt=0.25, steps=128, **FINE_STEP)
    tables["experiment"]["drive_direction"] = [0.6, 0, 0.8]
    result, sigma = run_without_noise(tables), 11 / 32
    bonds, couplings = [(0, 1), (1, 2), (2, 0)], [np.diag([1, 1, 0.92])] * 3
    exact = dense.Exact(*dense.operators(bonds, couplings, [[0, 0, 4.0]] * 3, [[0.6, 0, 0.8]] * 3))
    mean = exact.populations(2.0) @ np.diag(exact.m).real
    # WK removes the square of the mean of m(t), which the states' norm makes too large by one part in d.
    excess = (np.sqrt(exact.populations(2.0)) @ np.diag(exact.m).real) ** 2 / 8
    line = (mean**2 / 72 - excess) * np.sqrt(2 * np.pi) / sigma * np.exp(-0.5 * (result.omega / sigma) ** 2)
    assert dense.l1(result.spectral_density, exact.density(2.0, result.omega, sigma) + line) < 1e-6


def test_the_sum_rule_allows_for_the_noise_of_one_line():
    """The power of one line is exponentially distributed: one sample scatters by its own size."""
    result = run(ring(7, "wk", steps=128, samples=1), settings={"system.exchange": 1.0})
    noise = np.hypot(1, result["thermal/effective_dimension"] ** -0.5)
    assert result["health/sum_rule_2"][1] == pytest.approx(_SUM_RULE + _SUM_RULE_ERRORS * noise, rel=1e-3)
