"""A spectrum without a line says where the nearest is. The references are closed formulas."""

import re

import numpy as np
import pytest
from models import chain, magnet, run
from scipy import constants

GHZ_PER_TESLA = constants.value("Bohr magneton") / constants.h / 1e9
GHZ_PER_KELVIN = constants.k / constants.h / 1e9
RING = chain(6, [10, 10, 9.9], g=2.1)
TRIPLET = {"size": 1, "spin": 1, "g": 2, "D": "100 GHz"}
DIMER = {"size": 2, "g": 2, "bond": [{"sites": [0, 1], "exchange": 400}]}


def sweep(frequency, start="0.3 T", stop="0.4 T", points=41, temperature=30):
    field = {"start": start, "stop": stop, "points": points}
    return {"frequency": frequency, "field": field, "temperature": temperature}


def complaint(result):
    (text,) = [warning for warning in result.warnings if "holds no line" in warning]
    assert not any("ends of the sweep" in warning for warning in result.warnings)
    return text


def nearest(text, unit):
    return float(re.search(rf"lies near (\S+) {unit}", text)[1])


@pytest.mark.parametrize("name", ["ed", "lanczos", "ac", "wk", "torque"])
def test_a_bare_frequency_under_every_method(name):
    system, keys = (RING | {"size": 10}, {"cutoff": 1.0}) if name == "torque" else (RING, {})
    result = run(magnet(system, sweep(9.5, points=5), "5 GHz", name, **keys))
    text = complaint(result)
    assert nearest(text, "T") == pytest.approx(9.5 * GHZ_PER_KELVIN / (2.1 * GHZ_PER_TESLA), rel=0.02)
    assert "experiment.frequency has no unit, so it was read in kelvin" in text and text in result.summary()


def test_a_bare_field_axis():
    text = complaint(run(magnet({"size": 1, "g": 2}, sweep("9.5 GHz", 0.3, 0.4), "50 MHz", "ed")))
    assert nearest(text, "K") == pytest.approx(9.5 / 2 / GHZ_PER_KELVIN, rel=1e-5)
    assert "experiment.field has no unit" in text and "experiment.frequency has" not in text


@pytest.mark.parametrize(("window", "sign"), [("resolution", 1), ("lorentzian", 1), ("resolution", -1)])
def test_a_crystal_field_moves_the_nearest_line(window, sign):
    tables = magnet(TRIPLET, sweep("9.5 GHz", f"{0.3 * sign} T", f"{0.4 * sign} T"), None, "ed")
    text = complaint(run(tables | {"spectrum": {window: "100 MHz"}}))
    assert nearest(text, "T") == pytest.approx(sign * (100 - 9.5) / (2 * GHZ_PER_TESLA), rel=1e-5)
    assert "no unit" not in text


def test_in_a_scan_the_empty_one_is_named():
    text = complaint(run(magnet({"size": 1, "g": 2}, sweep(["9.5 GHz", "34 GHz"]), "100 MHz", "ed")))
    assert "at 34 GHz" in text and nearest(text, "T") == pytest.approx(34 / (2 * GHZ_PER_TESLA), rel=1e-5)


@pytest.mark.parametrize(
    ("system", "experiment", "resolution", "cure"),
    [
        (DIMER, sweep("9.5 GHz", temperature=2), "100 MHz", "experiment.temperature"),
        (DIMER, sweep("9.5 GHz", points=4, temperature=300), "1 MHz", "Raise the points"),
        (DIMER, sweep("9.5 GHz") | {"drive_direction": "parallel"}, "100 MHz", "experiment.drive_direction"),
        (DIMER, {"field": "1 T", "temperature": 2}, "1 GHz", "experiment.temperature"),
        (DIMER, {"field": 0, "temperature": 300}, "1 GHz", "experiment.field"),
    ],
)
def test_where_a_wider_sweep_would_not_help_it_is_not_advised(system, experiment, resolution, cure):
    text = complaint(run(magnet(system, experiment, resolution, "ed")))
    assert cure in text and "Widen" not in text


def test_a_line_above_the_band_of_a_fixed_field():
    result = run(magnet(TRIPLET, {"field": "1 T", "temperature": 10}, 0.05, "ed", dt=3))
    assert nearest(complaint(result), "GHz") == pytest.approx(100 - 2 * GHZ_PER_TESLA, rel=1e-5)


def test_a_faint_line_is_one():
    result = run(magnet(DIMER, sweep("9.5 GHz", temperature=30), "100 MHz", "ed"))
    assert not result.warnings and np.isclose(result["line/resonance"], 9.5 / (2 * GHZ_PER_TESLA))
