"""The lowest levels and their lines, against Kronecker products, ED and published levels."""

from pathlib import Path

import dense
import lanczos_campaign
import numpy as np
import pytest
from dense_powder import Kubo, sphere, worst
from lanczos_campaign import exact_states, random_ring
from models import chain, chosen, magnet, problem, ring, run, stop_after

import hpcesr
from hpcesr import InputError, Stopped, load
from hpcesr.exact.lowest import filtered, plan, summed
from hpcesr.exact.lowest.coverage import KeptLevels, share_held
from hpcesr.job.advice import advice
from hpcesr.model.units import ENERGY, TESLA
from hpcesr.runfile.source import read_source

X, Z = [1.0, 0, 0], [0, 0, 1.0]
SWEEP = {"frequency": 4.0, "field": np.linspace(0, 5, 101), "temperature": 1.5}


def example(name):
    return read_source(Path(hpcesr.__file__).with_name("examples") / f"{name}.toml", {}).tables


def lanczos(system, experiment, resolution=0.15, **method):
    return magnet(system, experiment, resolution, "ed") | {"method": {"name": "lanczos"} | method}


def lowest(system, count, field=0.0):
    tables = lanczos(system, {"field": field, "temperature": 1.0}, 1.0, levels=count, dt=0.1, steps=64)
    return run(tables)["levels/energy"]


@pytest.mark.mpi
@pytest.mark.parametrize("seed", [0, 1, 4, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3, 6, 7, 8))])
def test_random_systems_have_the_exact_levels_and_spectra(seed):
    outcome = lanczos_campaign.examine(seed)
    assert outcome.levels < 1e-8 and outcome.spectrum < 0.01 and outcome.withheld < 0.01 and not outcome.warnings


@pytest.mark.parametrize(
    ("spins", "exchange", "count"), [(9, 1.0, 30), pytest.param(10, -1.0, 14, marks=pytest.mark.slow), (8, 0.0, 20)]
)
def test_every_member_of_a_degenerate_level_is_found(spins, exchange, count):
    """A tilted field leaves no sectors that could tell them apart. Without exchange, the levels are binomial."""
    system = random_ring(0, [0.5] * spins, "degenerate")
    for site, bond in zip(system["site"], system["bond"]):
        bond["exchange"] = np.full(3, exchange)
        site["g"] = np.array([2, 2, 2 + 1e-5 * site["index"]])
    direction = [0.48, 0.64, 0.6]
    experiment = {"field": 1e-3, "temperature": 1.0, "field_direction": direction}
    found = run(lanczos(system, experiment, 1.0, levels=count, dt=0.1, steps=64))["levels/energy"]
    exact = exact_states(system, 1e-3, direction, X).energies
    assert np.abs(found - exact[:count]).max() < 1e-8 * np.ptp(exact)


def test_a_level_that_is_low_only_between_two_fields_is_not_missed():
    """The ground state passes through every S^z, and no residual can show it: the field only shifts the levels."""
    system, fields = random_ring(0, [0.5] * 8, "degenerate"), np.linspace(0, 12, 25)
    found = run(lanczos(system, {"field": fields, "temperature": 0.1}, 1.0, levels=2, dt=0.1, steps=64))
    exact = np.array([exact_states(system, field, Z, X).energies[:2] for field in fields])
    assert np.abs(found["levels/energy"] - exact).max() < 1e-7


def test_the_search_goes_on_where_the_density_shows_a_missing_level(monkeypatch):
    """Here the first block has no vector in the sector of the ground state."""
    search, system = filtered.Filtered.search_afresh, random_ring(1, [0.5] * 8, "axial")

    def without_the_middle_at_first(self, count):
        is_first = not self.filters
        yield from search(self, count)
        self.block[4] = self.block[4][:0] if is_first else self.block[4]

    monkeypatch.setattr(filtered.Filtered, "search_afresh", without_the_middle_at_first)
    assert lowest(system, 6, 0.3) == pytest.approx(exact_states(system, 0.3, Z, X).energies[:6], abs=1e-7)


def test_scans_have_the_datasets_of_ed():
    system = random_ring(2, [1, 0.5, 1, 0.5, 0.5], "general")
    experiment = {"field": [-1.5, 0.0, 2.0], "temperature": [0.5, 1.5], "field_direction": ["x", [1, 2, 3]]}
    found, exact = (run(lanczos(system, experiment, name=name, dt=0.05)) for name in ("lanczos", "ed"))
    assert set(exact) <= set(found)
    for path in ("thermal/log_z", "thermal/energy", "thermal/magnetisation", "line/second_moment"):
        assert worst(found[path], exact[path]) < 2e-3
    known = np.isfinite(found.chi)
    assert dense.l1(found.chi[known], exact.chi[known]) < 0.003


@pytest.mark.slow
def test_a_rotation_at_two_frequencies_through_zero_field():
    turn = {"axis": "y", "from": "z", "start": 0, "stop": 90, "points": 4}
    experiment = SWEEP | {"frequency": [3.0, 4.0], "field": np.linspace(-3, 3, 61), "field_direction": turn}
    tables = lanczos(random_ring(3, [1, 1, 1, 0.5], "parity"), experiment, 0.25)
    found, exact = run(tables), run(tables, settings={"method.name": "ed"})
    assert dense.l1(found.chi, exact.chi) < 0.003
    assert found["line/second_moment"] == pytest.approx(exact["line/second_moment"], rel=0.005)
    levels = found["levels/energy"]
    assert np.abs(levels - exact["levels/energy"][..., : levels.shape[-1]]).max() < 1e-6


@pytest.mark.parametrize(
    ("kind", "quadrants", "more"),
    [("axial", 0, {}), pytest.param("parity", 2, {"powder_points": 6}, marks=pytest.mark.slow)],
)
def test_a_powder_is_the_brute_force_one(kind, quadrants, more):
    system = random_ring(4, [1, 1, 1, 0.5], kind)
    result = run(lanczos(system, SWEEP | {"powder": True, "field": np.linspace(0.5, 3.5, 61)} | more))
    assert worst(result.chi[::6], Kubo(system).sweep(result.field[::6], 4.0, sphere(12, quadrants), 1.5, 0.15)) < 0.005
    assert "levels/energy" not in result


def test_what_the_levels_do_not_cover_is_withheld_and_named():
    system = random_ring(2, [1.5] * 4, "general")
    few = run(lanczos(system, {"field": 2.0, "temperature": 1.0}, levels=4, dt=0.05))
    exact = exact_states(system, 2.0, Z, X)
    gap = exact.energies[4] - exact.energies[0]
    assert np.isnan(few.chi[few.omega > gap]).all() and np.isfinite(few.chi[0]) and "withheld" in few.summary()
    assert few["health/levels_sum_rule"][0] > 0.01 and any("sum rule" in text for text in few.warnings)
    hot = run(lanczos(system, SWEEP | {"temperature": 30.0}, levels=12))
    weights = np.exp(-(exact_states(system, 0.0, Z, X).energies - exact.energies[0]) / 30)
    assert hot["health/levels_weight"][0] == pytest.approx(1 - weights[:12].sum() / weights.sum(), rel=0.2)
    assert np.isnan(hot.chi).all() and any("highest that the levels cover" in text for text in hot.warnings)


HIDDEN = {
    "beside an elastic line": (7, [10, 10, 9], {"field": 2.0, "temperature": 1, "drive_direction": "parallel"}),
    "at the last level": (9, [0, 0, -10], {"field": 0.0, "temperature": 0.4}),
    "far above a slow line": (7, [10, 10, 9], {"field": 0.07, "temperature": 0.5}),
}


@pytest.mark.parametrize("case", HIDDEN)
def test_absorption_that_the_plain_sum_rule_would_hide(case):
    size, exchange, experiment = HIDDEN[case]
    system = chain(size, exchange, g=2, site=[{"index": 0, "g": 2.2}]) | {"boundary": "open"}
    found, exact = (run(lanczos(system, experiment, 0.05, name=name, dt=0.05)) for name in ("lanczos", "ed"))
    assert exact.chi[np.isnan(found.chi)].sum() < 0.01 * exact.chi.sum()
    assert found["line/intensity"] == pytest.approx(exact["line/intensity"], rel=0.005)


def gapped(resolution=0.05, **method):
    """Dimers with unequal g. The ground state's lines lie at the gap, and far outweigh the triplets' resonance."""
    system = chain(6, 40, staggered_exchange=25, g=2.0, staggered_g=0.1) | {"boundary": "open"}
    experiment = {"frequency": 3.0, "field": np.linspace(1.3, 1.7, 21), "temperature": 5.0}
    return lanczos(system, experiment, resolution, **method)


def test_lines_far_above_a_sweep_raise_no_alarm():
    found, exact = run(gapped()), run(gapped(name="ed"))
    assert found["levels/energy"].shape[-1] < 32 and not found.warnings and not found["line/resonance_flag"]
    assert dense.l1(found.chi, exact.chi) < 0.01


def test_the_sum_rule_of_a_sweep_finds_a_triplet_that_is_cut():
    assert run(gapped(levels=2))["health/levels_sum_rule"][0] > 0.9


def test_the_sum_rule_of_a_sweep_finds_the_wings_of_lines_far_above():
    found = run(gapped(levels=1), settings={"experiment.temperature": 1.0, "spectrum.lorentzian": 2.0})
    assert found["health/levels_sum_rule"][0] > 0.5


def test_the_sum_rule_of_a_sweep_finds_a_level_that_was_overlooked():
    """A free spin, whose upper level is said to lie at 100 K and not at the resonance."""
    free = problem(lanczos({"size": 1}, {"frequency": 3.0, "field": [2.9, 3.0], "temperature": 0.1}, dt=0.1, steps=512))
    levels = KeptLevels.of(free, 3.0, np.array([0.0, 100]), np.zeros((1, 1, 1)), np.ones(1))
    sums = np.append(levels.held(free, np.array([[0.25], [0.75]])), 0.25)
    assert share_held(free, sums) < 0.01


def test_a_subspace_without_room_is_marked(monkeypatch):
    monkeypatch.setattr(plan, "_ROOMS", (1,))
    result = run(lanczos(random_ring(3, [0.5] * 8, "general"), SWEEP, levels=10))
    assert any("residual" in text for text in result.warnings)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("kind", "more"), [("axial", {}), pytest.param("axial", {"powder": True}, marks=pytest.mark.slow)]
)
def test_a_search_stops_and_resumes_at_any_stage(folder, monkeypatch, kind, more):
    tables = lanczos(random_ring(5, [1, 1, 1, 0.5, 0.5], kind), SWEEP | {"field": np.linspace(1, 3, 21)} | more, 0.25)
    whole, stops = run(tables), 0
    monkeypatch.setattr("hpcesr.protocol.tasks.PAUSE_AFTER", 0)
    monkeypatch.setattr(summed, "ELEMENTS_AT_ONCE", 1)
    pieces = [30, 60, 60] + [150] * 50
    while True:
        try:
            with monkeypatch.context() as patch:
                stop_after(patch, pieces[stops])
                result = run(tables, "out.h5", resume=True)
            break
        except Stopped:
            stops += 1
    assert stops > 2 and dense.l1(result.chi, whole.chi) < 1e-5 and result.warnings == whole.warnings
    assert (run(tables, "out.h5", resume=True).chi == load("out.h5").chi).all()


@pytest.mark.mpi
def test_one_ion_is_too_small_to_be_split_and_still_runs():
    tables = lanczos({"size": 1, "spin": 10, "D": -0.66, "g": 2}, SWEEP | {"field_direction": [1, 0, 4]}, levels=100)
    assert dense.l1(run(tables).chi, run(tables, settings={"method.name": "ed"}).chi) < 1e-4


def test_too_many_levels_are_refused_with_the_cure():
    with pytest.raises(InputError, match='method.levels: at 100 K, about .* levels.*name = "ac"'):
        run(ring(13, "lanczos"))
    with pytest.raises(InputError, match=r"36 spins.*for 50 levels.*Use about \d+ ranks"):
        run(ring(36, "lanczos", levels=50))


@pytest.mark.parametrize(
    ("name", "tables"),
    [
        ("ed", ring(8, "ac")),
        ("ac", ring(24, "wk")),
        ("lanczos", example("v15") | {"method": {"name": "ac"}}),
        ("torque", magnet(chain(20, [100, 100, 99], g=2), {"field": 0.3, "temperature": 300}, 0.001, dt=0.1)),
    ],
)
def test_plan_advises(name, tables):
    assert f'name = "{name}"' in advice(chosen(problem(tables)) if name == "ed" else problem(tables), 1)[0]


def test_commands_draw_and_export_the_levels(cli):
    Path("ring.toml").write_text(read_source(lanczos(random_ring(0, [1.5] * 4, "axial"), SWEEP), {}).text)
    assert "Advice" in cli("plan ring.toml")
    assert "Levels: the lowest" in cli("run ring.toml -o out.h5")
    cli("plot out.h5 --kind levels -o levels.png")
    cli("export out.h5 --kind levels -o levels.csv")
    assert np.loadtxt("levels.csv", delimiter=",", skiprows=1)[:, -1] == pytest.approx(
        load("out.h5")["levels/energy"].ravel()
    )
    with pytest.raises(InputError, match="expected"):
        load("out.h5").expected("ac")


def test_cr8_has_its_levels_and_its_steps():
    system = example("cr8")["system"]
    levels = lowest(system, 4) / ENERGY["meV"]
    assert [levels[0], *(levels[1:] - levels[0])] == pytest.approx([-33.48712, 0.69454, 0.88443, 0.88443], abs=1e-5)
    fields = TESLA * np.array([7.7165, 7.7175, 14.4115, 14.4125])
    result = run(lanczos(system, {"field": fields, "temperature": 1e-6}, 1.0, levels=1, dt=0.1, steps=64))
    assert result["thermal/magnetisation"] == pytest.approx(1.98 * np.array([0, 1, 1, 2]), abs=1e-6)


@pytest.mark.slow
def test_a_ring_like_cr8_agrees_with_ac_within_its_error_bars():
    system = example("cr8")["system"] | {"size": 6}
    experiment = {"field": "5 T", "temperature": 5.0, "field_direction": [1, 0, 1]}
    sampled = run(magnet(system, experiment, 0.4, samples=48))
    exact = run(lanczos(system, experiment, 0.4, dt=sampled.time[1], steps=len(sampled.time)))
    line = exact.chi > 0.02 * np.nanmax(exact.chi)
    assert (np.abs(sampled.chi - exact.chi)[line] < 3 * sampled.chi_error[line]).all() and not exact.warnings


@pytest.mark.slow
def test_v15_and_the_ring_of_spins_1_have_their_levels():
    system = example("v15")["system"]
    for bond in system["bond"]:
        bond.pop("dm", None)
    levels = lowest(system, 8)
    assert levels[:4] == pytest.approx(-3649.2514, abs=1e-4) and levels[4:] - levels[0] == pytest.approx(
        3.61072, abs=1e-5
    )
    steps = {"field": TESLA * np.array([2.7145, 2.7155]), "temperature": 1e-6}
    moments = run(lanczos(system, steps, 1.0, levels=2, dt=0.1, steps=64))["thermal/magnetisation"]
    assert moments == pytest.approx(1.98 * np.array([0.5, 1.5]), abs=1e-5)
    levels = lowest(chain(12, 1.0, spin=1), 4)
    assert [levels[0], *(levels[1:] - levels[0])] == pytest.approx([-16.86955614, *3 * [0.48419647]], abs=2e-8)
