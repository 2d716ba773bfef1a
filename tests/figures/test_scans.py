"""Maps, and line parameters against frequency and field, of magnets whose lines are known."""

import numpy as np
import pytest
from matplotlib.image import imread

import hpcesr
from hpcesr.figures.spectra import draw_results

GHZ_PER_TESLA = 13.996245
SWEEP = {"start": "0.1 T", "stop": "1.5 T", "points": 141}


def spin(name=None, g=2.2, resolution="500 MHz", **experiment):
    tables = {
        "system": {"size": 1, "g": g},
        "experiment": {"temperature": 300} | experiment,
        "method": {"name": "ed"},
        "spectrum": {"resolution": resolution},
    }
    return hpcesr.run(tables, name, quiet=True)


def narrow_chain(name, fields):
    staggered = [[0, 0, 0.03], [0, 0, 0], [0.03, 0, 0]]
    chain = {"lattice": "chain", "size": 10, "boundary": "periodic", "exchange": 40.0, "exchange2": 12.0}
    tables = {
        "system": chain | {"g": 2.2, "staggered_g": staggered},
        "experiment": {"field": fields, "temperature": 200},
        "method": {"name": "torque", "samples": 4, "seed": 3},
    }
    return hpcesr.run(tables, name, quiet=True)


@pytest.mark.parametrize("fields", [[2, 11], pytest.param([12, 0.3, 0.31, 1.2], marks=pytest.mark.slow)])
def test_a_map_shows_every_narrow_line_where_it_is(plot, fields):
    narrow_chain("out.h5", [f"{field} T" for field in fields])
    figure, _ = plot("out.h5 --kind map")
    axis, lightness = figure.axes[0], imread("out.png")[::-1, :, :3].mean(axis=2)
    assert (axis.get_xlabel(), axis.get_ylabel()) == ("field (T)", "frequency (GHz)")
    for field in fields:
        column, row = axis.transData.transform((field, 2.2 * GHZ_PER_TESLA * field)).round().astype(int)
        assert lightness[row - 2 : row + 3, column].min() < 0.7 < lightness[row + 12, column]


@pytest.mark.slow
def test_a_map_keeps_a_line_among_more_fields_than_pixels():
    result = spin(field={"start": "100 G", "stop": "9000 G", "points": 700}, resolution="100 MHz")
    axis = draw_results({"a": result}, "map", None, None, None).axes[0]
    cells = axis.collections[0].get_array()
    assert axis.get_xlabel() == "field (G)" and cells.shape[1] < 700
    assert cells.max() == pytest.approx(result.chi.max())


@pytest.mark.parametrize(
    ("field", "limits", "unit"), [("1 T", None, "GHz"), ("1 T", [1, 2], "K"), ("0.1 meV", None, "meV"), (1, None, "K")]
)
def test_the_axis_follows_the_run_file_and_a_bare_range_is_in_kelvin(field, limits, unit):
    figure = draw_results({"a": spin(field=field)}, None, None, limits, None)
    assert figure.axes[0].get_xlabel() == f"frequency ({unit})"


def test_resonance_g_and_width_against_frequency(plot):
    frequencies = np.array([9.5, 24, 35])
    spin("all.h5", frequency=[f"{each} GHz" for each in frequencies], field=SWEEP)
    for k, each in enumerate(frequencies):
        spin(f"{k}.h5", frequency=f"{each} GHz", field=SWEEP)
    for files in ("all.h5", "2.h5 0.h5 1.h5"):
        figure, _ = plot(f"{files} --kind line --unit T")
        resonance, g, _, width = figure.axes
        assert len(figure.legends[0].texts) == 1 and width.get_xlabel() == "frequency (GHz)"
        expected = np.column_stack([frequencies, frequencies / 2.2 / GHZ_PER_TESLA])
        np.testing.assert_allclose(resonance.lines[0].get_xydata(), expected, rtol=1e-3)
        np.testing.assert_allclose(g.lines[0].get_ydata(), 2.2, rtol=1e-3)
        np.testing.assert_allclose(width.lines[0].get_ydata(), 2.355 * 0.5 / 2.2 / GHZ_PER_TESLA, rtol=0.02)
        # The width is the window's, so every point is an open circle.
        assert len(width.lines[1].get_xdata()) == 3 and [text.get_text() for text in width.texts] == ["window"]


def test_only_results_of_one_magnet_and_condition_are_joined():
    results = {
        "a": spin(field="1 T"),
        "b": spin(field="2 T"),
        "other": spin(field="3 T", g=2.0),
        "cold": spin(field="3 T", temperature=4),
    }
    figure = draw_results(results, "line", None, None, None)
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == ["a, b (ED) 300 K", "other (ED) 300 K", "cold (ED) 4 K"]
    assert figure.axes[0].get_ylabel() == "resonance\nfrequency (GHz)"
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), 2.2 * GHZ_PER_TESLA * np.array([1, 2]), rtol=1e-3)


@pytest.mark.slow
def test_error_bars_are_those_of_the_result():
    result = narrow_chain(None, ["3 T", "6 T"])
    g = draw_results({"a": result}, "line", None, None, None).axes[1]
    ends = np.array(g.collections[0].get_segments())[..., 1]
    np.testing.assert_allclose(np.ptp(ends, axis=1) / 2, result["line/effective_g_error"], rtol=1e-6)


@pytest.mark.slow
def test_against_chooses_the_axis_or_says_why_not(plot, cli):
    spin("out.h5", field=["1 T", "2 T"], temperature=[2, 20, "inf"])
    figure, _ = plot("out.h5 --kind line")
    assert figure.axes[-1].get_xlabel() == "temperature (K)" and "Infinite temperature" in figure.get_supxlabel()
    figure = draw_results({"a": hpcesr.load("out.h5")}, "line", None, None, None, "field")
    assert figure.axes[-1].get_xlabel() == "field (T)" and len(figure.legends[0].texts) == 3
    assert "Use --against field" in cli("plot out.h5 --kind line --against frequency -o out.png", 2)
    assert "--kind line" in cli("plot out.h5 --against field -o out.png", 2)
    assert "holds no point" in cli("plot out.h5 --kind line --range 30 40 -o out.png", 2)


def test_levels_need_fields_that_differ():
    with pytest.raises(hpcesr.InputError, match="several values of experiment.field"):
        draw_results({"a": spin(field=["1 T", "1 T"])}, "levels", None, None, None)


@pytest.mark.slow
def test_long_legends_and_footnotes_leave_room_for_the_panels(plot):
    name = "a-long-name" * 12 + ".h5"
    spin(name, field=[f"{k} T" for k in range(1, 27)], temperature=[2, 20])
    figure, _ = plot(f"{name} --kind line --against temperature")
    assert "first 24 of 26" in figure.get_supxlabel()
    assert all(axis.bbox.height > figure.dpi for axis in figure.axes)
    assert figure.legends[0].get_window_extent().width < figure.bbox.width
