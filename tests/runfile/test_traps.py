"""Run files that say something other than they seem to: each keeps its meaning, and gets a warning with a cure."""

import numpy as np
import pytest
from models import chain, magnet, problem
from scipy import constants

MEGAHERTZ = 1e6 * constants.h / constants.k
NUCLEUS = {"index": 2, "spin": 1, "g": -2.2e-4}
TILT = np.array([[0, 0, 0.05], [0, 0, 0], [0.05, 0, 0]])
SWEEP = {"frequency": "34 GHz", "field": {"start": "1 T", "stop": "1.4 T", "points": 41}, "temperature": 20}


def system_of(system):
    return problem(magnet(system, {"field": 1.0, "temperature": 5.0}, 0.2, "ed")).system


def biradical(convention, /, **hyperfine):
    bonds = [{"sites": [0, 1], "exchange": 300}, {"sites": [2, 0], "exchange": [20, 20, 90]} | hyperfine]
    return {"size": 3, "g": 2, "unit": "MHz", "convention": convention, "site": [NUCLEUS], "bond": bonds}


@pytest.mark.parametrize(("convention", "factor"), [("-2J", -2), ("-j", -1), ("+2J", 2)])
def test_a_convention_that_scales_a_hyperfine_bond_is_named_and_can_be_undone(convention, factor):
    scaled, cured = system_of(biradical(convention)), system_of(biradical(convention, convention="+J"))
    (warning,) = scaled.warnings
    assert warning.startswith("system.convention:") and "system.bond[1].exchange" in warning
    assert 'convention = "+J"' in warning and not cured.warnings
    assert np.allclose(scaled.exchange[0, 2] / MEGAHERTZ, factor * np.diag([20, 20, 90]))
    assert np.allclose(cured.exchange[0, 2] / MEGAHERTZ, np.diag([20, 20, 90]))
    assert np.allclose(cured.exchange[0, 1] / MEGAHERTZ, factor * 300 * np.eye(3))


def test_a_nucleus_on_a_lattice_or_in_a_crystal_gets_that_warning_too():
    on_lattice = chain(3, 1, boundary="open", g=2, site=[NUCLEUS], convention="-2J")
    atoms = [{"label": "V", "position": [0, 0, 0], "g": 2}, {"label": "H", "position": [0.2, 0, 0], "g": -3e-3}]
    crystal = {"cell": [5, 6, 7, 90, 90, 90], "space_group": 1, "size": [1, 1, 1], "boundary": "open", "atom": atoms}
    crystal |= {"convention": "-J", "coupling": [{"bond": 1, "exchange": "10 MHz"}]}
    assert "bond 1-2" in system_of(on_lattice).warnings[0]
    assert "system.coupling[0].exchange" in system_of(crystal).warnings[0]
    crystal["coupling"][0]["convention"] = "+J"
    assert not system_of(crystal).warnings
    assert np.allclose(system_of(crystal).exchange[0, 1] / MEGAHERTZ, 10 * np.eye(3))


@pytest.mark.parametrize(
    "system",
    [biradical("+J"), biradical("-2J", exchange=0), biradical("-2J") | {"site": []}, biradical("-2J") | {"g": 3e-3}],
)
def test_a_convention_that_touches_no_hyperfine_bond_gets_none(system):
    assert not system_of(system).warnings


@pytest.mark.parametrize(
    ("settings", "keys"),
    [
        ({}, []),
        ({"experiment.frequency": 34}, ["experiment.frequency"]),
        ({"experiment.frequency": ["9.5 GHz", 34]}, ["experiment.frequency"]),
        ({"experiment.field": {"start": 0, "stop": 1.4, "points": 5}}, ["experiment.field"]),
        ({"experiment.field": {"start": 0, "stop": "1.4 T", "points": 5}}, []),
        ({"spectrum.resolution": 30, "spectrum.lorentzian": 5}, ["spectrum.resolution", "spectrum.lorentzian"]),
        ({"method.name": "torque", "method.cutoff": 50}, ["method.cutoff"]),
        ({"system.unit": "mK"}, ["experiment.temperature"]),
        ({"system.unit": "K", "experiment.frequency": 1.6}, []),
        ({"system.unit": None, "experiment.frequency": 1.6}, []),
    ],
)
def test_bare_numbers_beside_a_unit(settings, keys):
    found = problem(magnet(chain(4, 900, g=2, unit="MHz"), SWEEP, "30 MHz", "ed"), **settings)
    assert [warning.split(":")[0] for warning in found.warnings] == keys


@pytest.mark.parametrize("command", ["plan run.toml", "run run.toml -o out.h5"])
def test_a_bare_frequency_stays_in_kelvin_and_a_refusal_names_it(cli, write, command):
    tables = magnet({"size": 1, "spin": 1, "E": 500, "g": 2, "unit": "MHz"}, SWEEP | {"frequency": 34}, "300 MHz", "ed")
    assert problem(tables).experiment.frequency == 34
    write(tables)
    assert f"34 K is {34 / MEGAHERTZ / 1000:.6g} GHz" in cli(command)
    refusal = cli(f"{command.replace('out', 'new')} --set method.name=ac --set spectrum.resolution=0.1MHz", 2)
    assert "steps" in refusal and "experiment.frequency: the bare 34" in refusal


@pytest.mark.parametrize(("own", "part"), [(None, 0), (0, 0), (TILT.tolist(), 1), ((3 * TILT).tolist(), 3)])
def test_a_sites_g_says_that_it_leaves_out_the_staggered_part(own, part):
    sites = [{"index": 1, "g": 2.2, "staggered_g": own}, {"index": 2, "spin": 1}]
    found = system_of(chain(4, 1, g=2, staggered_g=TILT.tolist(), site=sites))
    plain = 2 * np.eye(3)
    assert np.allclose(found.g, [plain + TILT, 2.2 * np.eye(3) - part * TILT, plain + TILT, plain - TILT])
    named = [text.startswith("system.site[0].g:") and "system.staggered_g" in text for text in found.warnings]
    assert named == ([True] if own is None else [])


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"site": [{"index": 0, "staggered_g": 0.1}]}, "system.site[0].staggered_g"),
        ({"staggered_g": 0.1, "site": [{"index": 0, "staggered_g": 0, "vacant": True}]}, "system.site[0].staggered_g"),
        ({"bond": [{"sites": [0, 2], "dm": [0, 0, 1], "convention": "-J"}]}, "system.bond[0].convention"),
    ],
)
def test_an_override_with_nothing_to_act_on_is_refused(cli, write, keys, key):
    assert f"{key}: " in cli(f"plan {write(magnet(chain(4, 1, **keys), SWEEP, 0.1))}", 2)
