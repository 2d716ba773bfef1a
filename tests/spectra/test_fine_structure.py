"""Line parameters where spins above 1/2 or nuclei split the line."""

import numpy as np
import pytest
from models import chain, magnet, run

from hpcesr.spectra.flags import Flag

NITROXIDE = {
    "size": 2,
    "site": [{"index": 0, "g": 2.0}, {"index": 1, "g": -0.003, "spin": 1}],
    "bond": [{"sites": [0, 1], "exchange": [0, 0, 0.002]}],
}


def split(result):
    names = ("resonance", "effective_g", "fwhm", "intensity", "second_moment")
    return {name for name in names if result[f"line/{name}_flag"] & Flag.SPLIT}


def test_isotropic_exchange_leaves_mixed_spins_one_unmarked_line():
    system = chain(4, 3.0, g=2.1, biquadratic=0.4, site=[{"index": 0, "spin": 2.5}, {"index": 2, "spin": 1}])
    result = run(magnet(system, {"field": 1.0, "temperature": 5}, 0.02, "ed"))
    assert result["line/effective_g"] == pytest.approx(2.1, abs=1e-6)
    assert result["line/second_moment"] < 1e-20 and not split(result)


def test_unequal_lines_are_marked_and_have_van_vlecks_moment():
    """Its five lines at g B + D (2m - 1) have the weights 5, 8, 9, 8 and 5."""
    result = run(magnet({"size": 1, "spin": 2.5, "D": 0.1}, {"field": 5.0, "temperature": np.inf}, 0.02, "ed"))
    assert result["line/second_moment"] == pytest.approx(0.1**2 * (10 * 16 + 16 * 4) / 35, rel=1e-10)
    assert split(result) == {"resonance", "effective_g", "fwhm"}


def test_a_nucleus_splits_the_line_and_is_no_part_of_it():
    result = run(magnet(NITROXIDE, {"field": 0.2, "temperature": np.inf}, 4e-4, "ed"))
    assert result["line/second_moment"] == pytest.approx(2 / 3 * 0.002**2, rel=1e-9)
    assert abs(result["line/shift"]) < 1e-6 and "effective_g" in split(result)


def test_a_lone_line_far_from_g_b_gives_no_g_factor():
    ion = {"size": 1, "spin": 2.5, "g": 2, "D": 20}
    experiment = {"frequency": 0.4, "field": {"start": 0.04, "stop": 0.1, "points": 61}, "field_direction": "x"}
    result = run(magnet(ion, experiment | {"temperature": 4}, 0.01, "ed"))
    assert result["line/effective_g"] == pytest.approx(6, abs=1e-3)
    assert split(result) == {"effective_g", "fwhm", "second_moment"}
    assert "[split]" in result.summary()
