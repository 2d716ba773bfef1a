"""Sweeps and powders on grids that refine themselves, against brute force on its absolute scale."""

import numpy as np
import powder_campaign
import pytest
from dense_powder import QUADRANTS, Kubo, crystal, random_system, sphere, worst
from models import magnet, problem, run, stop_after

from hpcesr import InputError, Stopped, load
from hpcesr.exact.adaptive import knots, projected, refinement
from hpcesr.exact.adaptive.between import Segments
from hpcesr.methods import ed
from hpcesr.model.powder import highest_symmetry
from hpcesr.model.sphere import patches

FIELDS = np.linspace(0.3, 0.7, 161)
SWEEP = {"frequency": 1.0, "field": FIELDS, "temperature": 2.0}


def pair(symmetry, tilted=False):
    return random_system(3, [0.5, 1], symmetry, 0.06, 0.3, tilted)


def powder(system, resolution=0.012, **changes):
    return magnet(system, SWEEP | {"powder": True} | changes, resolution, "ed")


@pytest.mark.parametrize("symmetry", QUADRANTS)
def test_symmetry_is_found_about_any_axes_and_the_patches_cover_the_sphere(symmetry):
    found = highest_symmetry(problem(powder(pair(symmetry, tilted=True))).system)
    assert found.quadrants == QUADRANTS[symmetry]
    grid = patches(found, 16)
    assert grid.weights @ (grid.directions @ found.axes[2]) ** 4 == pytest.approx(1 / 5, rel=1e-4)


@pytest.mark.parametrize("symmetry", QUADRANTS)
def test_a_default_powder_is_the_converged_one(symmetry):
    result = run(powder(pair(symmetry, tilted=True)))
    exact = Kubo(pair(symmetry)).sweep(FIELDS[::8], 1.0, sphere(20, QUADRANTS[symmetry]), 2.0, 0.012)
    assert worst(result.chi[::8], exact) < 0.003
    assert 0 < result["health/powder_change"][0] <= 0.003


@pytest.mark.parametrize("seed", [0, 4])
def test_random_powders_and_their_derivatives(seed):
    outcome = powder_campaign.examine(seed, compared=8)
    assert outcome.absorption < 0.005 and outcome.derivative < 0.01 and not outcome.warnings


@pytest.mark.slow
def test_a_powder_has_the_thermal_means_and_second_moment_of_a_fixed_grid():
    tables = powder(pair("triclinic"), 0.03, field=np.linspace(-0.6, 0.6, 41), temperature=[0.1, "inf"])
    found, exact = run(tables), run(tables, settings={"experiment.powder_points": 5})
    for path in ("log_z", "energy", "magnetisation", "effective_dimension"):
        assert worst(found[f"thermal/{path}"], exact[f"thermal/{path}"]) < 1e-3
    assert found["line/second_moment"] == pytest.approx(exact["line/second_moment"], rel=1e-3)
    assert worst(found.spectral_density, exact.spectral_density) < 0.005


@pytest.mark.parametrize("field", [0.0, -0.5])
def test_a_powder_against_frequency(field):
    result = run(magnet(pair("rhombic"), {"field": field, "temperature": 0.5, "powder": True}, 0.012, "ed"))
    exact = Kubo(pair("rhombic")).chi(field, result.omega, sphere(20, 1), 0.5, 0.012)
    assert worst(result.chi, exact) < 0.003


def test_the_derivative_of_a_half_field_line_that_few_fields_cover():
    """Copper acetate at Q band."""
    system = _dimer(429.0, np.zeros(3))
    system["bond"][0]["exchange"][2] -= 0.964
    for site in system["site"]:
        site["g"] = [2.07, 2.07, 2.365]
    fields, step, sigma = np.linspace(0.2, 1.14, 701), 1e-6, 0.0048
    result = run(magnet(system, {"frequency": 1.63, "field": fields, "temperature": 300, "powder": True}, sigma, "ed"))
    grid = sphere(200, 0)
    below, above = (Kubo(system).sweep(fields + shift, 1.63, grid, 300, sigma) for shift in (-step, step))
    assert worst(result.derivative, (above - below) / (2 * step)) < 0.012


DENSE = {
    "even": (np.linspace(0.4, 0.6, 801), 2.0),
    "uneven, through zero": (np.union1d(np.linspace(-0.56, -0.44, 300), [0, 0.3, *np.geomspace(0.42, 0.58, 500)]), 2.0),
    "cold": (np.linspace(0.4, 0.6, 801), 0.004),
}


@pytest.mark.parametrize("case", DENSE)
def test_lines_that_follow_the_mean_one_through_dense_fields(case):
    (fields, temperature), system = DENSE[case], random_system(5, [0.5, 0.5], "axial", 0.04, 0.02)
    result = run(powder(system, 0.004, field=fields, temperature=temperature, frequency=[1.0, 1.03]))
    for sigma, bound in [(0.004, 0.002), (0.002, 0.005), (0.016, 0.002)]:
        found = result.rewindow(resolution=sigma).chi[:, ::7]
        exact = [Kubo(system).sweep(fields[::7], omega, sphere(60, 0), temperature, sigma) for omega in (1.0, 1.03)]
        assert worst(found, np.array(exact)) < bound


def test_segments_keep_within_the_knots_and_are_exact_for_a_cubic():
    fields, knots = np.sort(np.random.default_rng(0).random(200)), np.array([0, 1, 3, 6, 10, 90, 199])
    segments = Segments.of(fields, knots, np.full(200, 0.1))
    assert set(knots) <= set(segments.bounds) and np.ptp(segments.places, axis=1).max() <= 0.1
    cubic = np.polynomial.Polynomial([1, -2, 5, 3])
    assert segments.interpolated(cubic(np.unique(segments.places))) == pytest.approx(cubic(fields))


def test_parallel_mode_in_a_powder():
    result = run(powder(pair("rhombic"), field=np.linspace(0, 0.7, 201), drive_direction="parallel"))
    exact = Kubo(pair("rhombic")).sweep(result.field[::5], 1.0, sphere(24, 1), 2.0, 0.012, drive="parallel")
    assert worst(result.chi[::5], exact) < 0.005


def test_other_windows_need_no_new_run_and_a_finer_one_is_checked_anew():
    result, kubo = run(powder(pair("rhombic"), 0.006)), Kubo(pair("rhombic"))
    for sigma, fwhm in [(0.024, 0), (0.006, 0.01), (0.006, 0.3)]:
        exact = kubo.sweep(FIELDS[::8], 1.0, sphere(24, 1), 2.0, sigma, fwhm / 2)
        assert worst(result.rewindow(resolution=sigma, lorentzian=fwhm).chi[::8], exact) < 0.005
    assert result.rewindow(resolution=0.003)["health/powder_change"][0] > 1.5 * result["health/powder_change"][0]
    for window in ({"resolution": 0.002}, {"resolution": 0.03}, {"window": "none"}):
        with pytest.raises(InputError, match="spectrum.resolution.*Run it again"):
            result.rewindow(**window)


def test_a_grid_that_cannot_converge_says_so(monkeypatch):
    monkeypatch.setattr(refinement, "STEPS", (4, 6))
    assert any("not converged" in warning for warning in run(powder(pair("rhombic"), 0.001)).warnings)


def _ion(spin, d):
    site = {"index": 0, "spin": spin, "g": [2.0] * 3, "g_frame": [0] * 3, "D": d}
    return {"size": 1, "site": [site], "bond": []}


def _dimer(exchange, dm):
    sites = [{"index": i, "spin": 0.5, "g": [2.0] * 3, "g_frame": [0] * 3} for i in range(2)]
    bond = {"sites": [0, 1], "exchange": [exchange] * 3, "exchange_frame": [0] * 3, "dm": dm, "biquadratic": 0}
    return {"size": 2, "site": sites, "bond": [bond]}


HARD = {
    "a loop that touches the frequency": (_ion(1.5, 1.0), [np.sin(0.3), 0, np.cos(0.3)], None, (0, 2)),
    "a line at zero field, swept through it": (_ion(2.5, 0.5), [0.6, 0, 0.8], 1.0, (-0.3, 0.4)),
    "a line that only an anticrossing allows": (_dimer(5.0, np.array([0.01, 0, 0])), [0, 0, 1], 0.01, (1, 3.7)),
    "many crossings": (random_system(1, [0.5] * 4, "triclinic", 0.02, 1.0), [0, 0.6, 0.8], 1.0, (0, 1.2)),
}


@pytest.mark.parametrize("case", HARD)
def test_a_crystal_where_resonance_fields_are_known_to_fail(case):
    system, direction, frequency, ends = HARD[case]
    kubo, fields, grid = Kubo(system), np.linspace(*ends, 1501), crystal(direction)
    levels = np.linalg.eigvalsh(kubo.zero_field - fields[:, None, None] * np.tensordot(direction, kubo.moment, 1))
    frequency = frequency or np.diff(levels[300:1200, 1:3]).min()
    experiment = {"frequency": frequency, "field": fields, "temperature": 0.7, "field_direction": direction}
    result = run(magnet(system, experiment | {"drive_direction": [0, 0.8, 0.6]}, 0.002, "ed", grid="adaptive"))
    assert worst(result.chi, kubo.sweep(fields, frequency, grid, 0.7, 0.002, drive=[0, 0.8, 0.6])) < 1e-3
    assert np.abs(result["levels/energy"] - levels).max() < 0.01 * 0.002


def test_a_smooth_sweep_takes_few_diagonalisations(monkeypatch):
    solved, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda a: (solved.append(len(a) * (a.ndim == 3)), eigh(a))[1])
    experiment = SWEEP | {"field": np.linspace(0.3, 0.7, 4001), "field_direction": [1, 2, 3]}
    run(magnet(random_system(3, [0.5, 0.5], "triclinic", 0.03, 3.0), experiment, 0.001, "ed", grid="adaptive"))
    assert 0 < sum(solved) < 60


@pytest.mark.mpi
@pytest.mark.parametrize("interpolated", [True, False])
def test_ranks_share_a_refinement_which_stops_and_resumes(folder, monkeypatch, interpolated):
    tables = powder(pair("monoclinic" if interpolated else "axial"), 0.02, field=FIELDS[::4])
    monkeypatch.setattr(projected, "PART_BYTES", 1 << 16)
    monkeypatch.setattr(knots, "REMEMBERED", 1 << 14)
    monkeypatch.setattr("hpcesr.protocol.tasks.PAUSE_AFTER", 0)
    if not interpolated:
        monkeypatch.setattr(ed, "LARGEST_INTERPOLATED", 0)
    for pieces in (2, 3):
        with monkeypatch.context() as patch, pytest.raises(Stopped):
            stop_after(patch, pieces)
            run(tables, "out.h5", resume=True)
    result = run(tables, "out.h5", resume=True)
    assert worst(result.chi, run(tables).chi) < 1e-10
    exact = Kubo(tables["system"]).sweep(FIELDS[::16], 1.0, sphere(12, 2), 2.0, 0.02)
    assert worst(result.chi[::4], exact) < 0.003
    again = run(tables, "out.h5", resume=True)
    assert (again.chi == load("out.h5").chi).all() and "health/powder_change" in again


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"experiment.powder_points": 4}, "contradicts experiment.powder_points"),
        ({"experiment.powder": None, "experiment.frequency": None}, "sweeps and powders"),
        ({"spectrum": {"window": "none"}, "method.steps": 64}, "have a width"),
    ],
)
def test_a_grid_that_cannot_be_had_is_refused(changes, message):
    with pytest.raises(InputError, match=f"method.grid.*{message}"):
        run(powder(pair("axial")), settings=changes | {"method.grid": "adaptive"})
