"""The window's own line, and another window on a stored result."""

import dense
import numpy as np
import pytest
from models import ring, run

UNWINDOWED = {"window": "none"}


def test_line_parameters_of_a_gaussian():
    tables = ring(4, "ed", field=2.0, spectrum={"resolution": 0.03})
    tables["system"] |= {"exchange": 1.0, "g": 2.1}
    result = run(tables)
    expected = {"resonance": 4.2, "peak": 4.2, "effective_g": 2.1, "fwhm": 0.03 * 2.35482, "peak_to_peak": 0.06}
    for name, value in expected.items():
        assert result[f"line/{name}"] == pytest.approx(value, rel=0.02 if name == "peak_to_peak" else 1e-3)
    assert abs(result["line/shift"]) < 1e-8 and abs(result["line/second_moment"]) < 1e-10


@pytest.mark.parametrize("method", ["ac", "wk"])
def test_a_gaussian_window_gives_every_method_the_same_line(method):
    result = run(ring(6, "ed", 0.5, field=1.0, dt=0.25, steps=1024))
    expected = result.expected(method)
    known = np.isfinite(expected.chi)
    assert expected.omega[known].max() > 5
    assert dense.l1(expected.chi[known], dense.ring(6, 1.0).chi(0.5, expected.omega[known], 7 / 256)) < 2e-3


def test_rewindowing_equals_a_new_run():
    again = run(ring(6, "ed", spectrum=UNWINDOWED)).rewindow(resolution=0.05)
    np.testing.assert_allclose(again.chi, dense.ring(6).chi(100, again.omega, 0.05), atol=1e-10)
