"""What the figures show, read back from their lines."""

from pathlib import Path

import numpy as np
import pytest

import hpcesr
from hpcesr import InputError
from hpcesr.figures import canvas
from hpcesr.figures.directions import direction_axis
from hpcesr.figures.spectra import draw_results


def dimer(name=None, **experiment):
    tables = {
        "system": {"lattice": "chain", "size": 2, "boundary": "open", "g": 2.0, "exchange": [0.0, 0.002, 0.01]},
        "experiment": {"field": "0.3 T", "temperature": 300} | experiment,
        "method": {"name": "ed"},
        "spectrum": {"resolution": "200 MHz"},
    }
    return hpcesr.run(tables, name, quiet=True)


def turn(degrees):
    angles = np.radians(degrees)
    return np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])


def test_directions_are_drawn_at_their_angles_in_order():
    result = dimer(field_direction=["z", "x", [1, 0, 1]])
    shift, width = draw_results({"a": result}, "line", "K", None, None).axes
    np.testing.assert_allclose(shift.lines[0].get_xdata(), [0, 45, 90], atol=1e-6)
    np.testing.assert_allclose(width.lines[0].get_ydata(), result["line/fwhm"][[0, 2, 1]])
    assert width.get_xlabel() == "angle from (0, 0, 1) towards (1, 0, 0) (degrees)"


@pytest.mark.parametrize(
    "degrees", [range(0, 361, 30), [0, 90, 270, 45, 180], [0, 30, -30, 60], [0, 180], [0, 180, 90]], ids=range(5)
)
def test_angles_in_a_plane(degrees):
    for sense in (1, -1):
        np.testing.assert_allclose(direction_axis([turn(sense * np.array(degrees))]).places[0], degrees, atol=1e-5)


def test_results_share_one_angle_axis():
    places = direction_axis([turn([0, 90]), turn([120, 60])]).places
    np.testing.assert_allclose(places, [[0, 90], [120, 60]], atol=1e-5)


def test_directions_in_no_one_plane_are_named():
    results = {"a": dimer(field_direction=["z", "x", "y"])}
    width = draw_results(results, "line", None, None, None).axes[1]
    assert [tick.get_text() for tick in width.get_xticklabels()] == ["(0, 0, 1)", "(1, 0, 0)", "(0, 1, 0)"]
    with pytest.raises(InputError, match="--range"):
        draw_results(results, "line", None, [0, 90], None)


@pytest.mark.parametrize(("kind", "panel"), [("absorption", 0), ("derivative", 1)])
def test_data_are_drawn_on_their_panel_as_they_are_exported(cli, monkeypatch, kind, panel):
    dimer("out.h5", frequency="9.5 GHz", field={"start": "300 mT", "stop": "380 mT", "points": 81})
    gauss = np.linspace(3000, 3800, 81)
    np.savetxt("$a$.txt", np.column_stack([gauss, np.exp(-(((gauss - 3400) / 80) ** 2))]), header="B (G)  Signal")
    figures = []
    monkeypatch.setattr(canvas, "save", lambda figure, path: figures.append(figure))
    options = f"out.h5 --data $a$.txt --data-kind {kind} --unit T"
    cli(f"plot {options} -o out.png")
    cli(f"export {options} -o out.csv")
    assert len(figures[0].axes[1 - panel].lines) == 1
    drawn = figures[0].axes[panel].lines[1].get_xydata()
    np.testing.assert_allclose(drawn, np.loadtxt(Path("out.csv"), delimiter=",", skiprows=1)[:, [0, -1]], atol=1e-9)
