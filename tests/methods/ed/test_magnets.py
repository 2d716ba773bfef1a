"""ED on magnets whose weak terms make the line."""

import dense
import numpy as np
import pytest
from models import magnet, run, weak_link

from hpcesr import load


@pytest.mark.slow
def test_the_exact_widths_of_the_weak_link():
    spectrum = run(magnet(weak_link(), {"field": "10 T", "temperature": 100}, "100 MHz", "ed"))
    assert (spectrum["line/fwhm"], spectrum.chi.max()) == pytest.approx((0.1183, 17.65), rel=4e-3)


def test_an_ed_sweep_needs_no_steps(cli, write):
    system = {"size": 2, "g": 2.0, "bond": [{"sites": [0, 1], "exchange": 430, "dm": [0, 5, 0]}]}
    experiment = {"frequency": "9.5 GHz", "field": {"start": "330 mT", "stop": "350 mT", "points": 201}}
    tables = magnet(system, experiment | {"temperature": 300}, "5 MHz", "ed")
    assert "steps" not in cli(f"run {write(tables)} -o out.h5")
    result, coupling = load("out.h5"), 430 * np.eye(3) + 5 * np.array([[0, 0, -1], [0, 0, 0], [1, 0, 0]])
    expected = [
        dense.Exact(*dense.operators([(0, 1)], [coupling], [[0, 0, 2 * 0.67171381563 * b]] * 2, [[2, 0, 0]] * 2))
        .chi(300, 9.5 * 0.0479924307, 0.005 * 0.0479924307)[0]
        for b in result.field
    ]  # fmt: skip
    assert dense.l1(result.chi, np.array(expected)) < 1e-4
