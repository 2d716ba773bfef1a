"""Torque results that have only a range for their width, or no line at all."""

import h5py
import numpy as np
import pytest

import hpcesr
from hpcesr.figures.spectra import draw_results

SWEEP = {"frequency": "94 GHz", "field": {"start": "2.9 T", "stop": "3.5 T", "points": 601}}
ROTATION = {"field_direction": {"axis": "y", "from": "z", "start": 0, "stop": 20, "points": 3}}


def chain(name=None, size=12, boundary="periodic", method=None, **experiment):
    """A uniform anisotropy couples to spin diffusion, so the width has no plateau."""
    system = {"lattice": "chain", "size": size, "boundary": boundary, "g": 2.1}
    tables = {
        "system": system | {"exchange": [100.0, 100.0, 98.0], "exchange2": 35.0},
        "experiment": {"temperature": 400} | experiment,
        "method": {"name": "torque", "samples": 4, "seed": 2} | (method or {}),
    }
    return hpcesr.run(tables, name, quiet=True)


def width_at_half_height(line):
    x, y = line.get_data()
    return np.ptp(x[y >= y.max() / 2])


def labels(figure):
    return " ".join(text.get_text() for text in figure.legends[0].texts)


def test_a_sweep_is_a_labelled_band_between_its_narrowest_and_broadest_line(plot):
    result = chain("out.h5", **SWEEP)
    assert np.isnan(result["line/fwhm"])
    figure, _ = plot("out.h5")
    absorption, derivative = figure.axes
    ends = [1e3 * result[f"line/fwhm_{end}"] for end in ("low", "high")]
    np.testing.assert_allclose([width_at_half_height(line) for line in absorption.lines], ends, atol=2)
    for curve, slope in zip(absorption.lines, derivative.lines, strict=True):
        expected = np.gradient(curve.get_ydata(), curve.get_xdata())
        np.testing.assert_allclose(slope.get_ydata(), expected, atol=0.05 * expected.max())
    assert "range of the width" in labels(figure) and "no error bar" in figure.get_supxlabel()
    assert len(absorption.collections) == len(derivative.collections) == 1

    band = draw_results({"a": result}, "torque", None, None, None).axes[0].patches[0]
    heights = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
    np.testing.assert_allclose([heights.min(), heights.max()], ends)


@pytest.mark.slow
def test_a_result_without_the_two_lines_gets_them_from_its_samples(plot):
    expected = chain("out.h5", **SWEEP)["spectrum/chi_broadest"]
    with h5py.File("out.h5", "r+") as file:
        for name in [name for name in file["spectrum"] if "narrowest" in name or "broadest" in name]:
            del file["spectrum"][name]
    x = np.linspace(3000, 3400, 81)
    np.savetxt("data.txt", np.column_stack([x, 1 / (1 + ((x - 3200) / 20) ** 2)]))
    figure, said = plot("out.h5 --data data.txt --data-unit mT")
    narrowest, broadest, measured = (line.get_ydata() for line in figure.axes[0].lines)
    np.testing.assert_allclose(broadest, expected)
    assert "derived anew" in said and broadest.max() < measured.max() < narrowest.max()


@pytest.mark.slow
def test_a_scan_has_two_maps_and_bars_without_points(plot):
    result = chain("out.h5", **SWEEP, **ROTATION)
    narrowest, broadest, _ = plot("out.h5")[0].axes
    for axis, end in ((narrowest, "narrowest"), (broadest, "broadest")):
        assert end in axis.get_title()
        assert axis.collections[0].get_array().max() == pytest.approx(result[f"spectrum/chi_{end}"].max())
    figure, _ = plot("out.h5 --kind line --unit T")
    width = figure.axes[1]
    bars = np.array(width.collections[-1].get_segments())[..., 1]
    np.testing.assert_allclose(bars.T, [result["line/fwhm_low"], result["line/fwhm_high"]])
    assert np.isnan(np.array(width.lines[0].get_ydata(), float)).all() and "range of the width" in labels(figure)


@pytest.mark.parametrize("kind", ["spectrum", *(pytest.param(k, marks=pytest.mark.slow) for k in ("map", "line"))])
def test_where_all_is_withheld_the_figure_and_the_command_say_why(plot, kind):
    chain("out.h5", 4, "open", field=["1 T", "2 T"])
    figure, said = plot(f"out.h5 --kind {kind}")
    (axis,) = figure.axes
    for text in (said, " ".join(axis.texts[0].get_text().split())):
        assert "out.h5 has no" in text and "no single narrow line" in text and '"ed"' in text
    assert not axis.axison


@pytest.mark.slow
def test_a_withheld_result_beside_another_is_named():
    results = {"piece": chain(None, 4, "open", field=["1 T", "2 T"]), "ring": chain(field=["1 T", "2 T"])}
    figure = draw_results(results, None, None, None, None)
    assert "2 of the 2 spectra of piece are withheld" in figure.get_supxlabel()
    assert "piece" not in labels(figure) and all(1 > np.ptp(line.get_ydata()) > 0.3 for line in figure.axes[0].lines)
    width = draw_results(results, "line", None, None, None).axes[-1]
    assert [list(line.get_xdata()) for line in width.lines if line.get_marker() == "x"] == [[1, 2]]


def test_a_spectrum_that_rests_on_the_users_cutoff_is_marked():
    result = chain(method={"cutoff": 30.0}, **SWEEP)
    figure = draw_results({"a": result}, None, None, None, None)
    assert "[cutoff]" in figure.get_supxlabel() and "range" not in labels(figure)
