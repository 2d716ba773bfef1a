"""Magnets whose weak terms make the line: the choices that are made for them, and the check on those choices."""

import dense
import magnet_campaign
import numpy as np
import pytest
from models import WEAK, chain, chosen, magnet, ring, run, stop_after, weak_link

from hpcesr import InputError, Stopped, load
from hpcesr.runfile.problem import problem_from
from hpcesr.sampling.typical import step_check
from hpcesr.tuning.choices import Choices
from hpcesr.tuning.pieces import pieces

SWEEP = {"frequency": "9.4 GHz", "field": {"start": "10 mT", "stop": "800 mT", "points": 159}, "temperature": 100}


def resolved(tables):
    return chosen(problem_from(tables))


def check(result, name):
    value, limit = result[f"health/{name}"]
    return value / limit


@pytest.mark.parametrize("experiment", [{"field": "10 T", "temperature": 100}, SWEEP], ids=["spectrum", "sweep"])
def test_one_weak_bond_sets_the_step(experiment):
    tables = magnet(weak_link(10), experiment, "1 GHz", samples=16)
    sampled, exact = run(tables), run(tables, settings={"method.name": "ed"})
    assert dense.l1(sampled.chi, exact.chi) < 0.05
    assert sampled["line/fwhm"] == pytest.approx(exact["line/fwhm"], abs=3 * sampled["line/fwhm_error"])
    assert check(sampled, "time_step") < 0.2


@pytest.mark.parametrize(
    ("system", "experiment", "dt"),
    [
        (weak_link(), {"field": "10 T", "temperature": 100}, 0.16),
        (weak_link(), {"field": "3 T", "temperature": 100}, 0.2),
        (weak_link(), SWEEP, 36),
        (chain(12, WEAK, exchange2=44, g=[2.07, 2.095, 2.313]), SWEEP, 36),
    ],
)
def test_the_check_fails_on_steps_that_miss_the_weak_bond(monkeypatch, system, experiment, dt):
    tables = magnet(system, experiment, "300 MHz", dt=dt, order=2, substeps=1, samples=1)
    if dt == 36:
        with pytest.raises(InputError, match="method.dt.*folded back"):
            run(tables)
    monkeypatch.setattr(Choices, "aliasing", lambda *_, **__: None)  # the check must not lean on the trial clusters
    result = run(tables)
    assert check(result, "time_step") > 10
    assert "health]" in next(line for line in result.summary().splitlines() if "FWHM" in line)
    assert result["line/intensity_flag"] & 16 and any("method.substeps" in text for text in result.warnings)


@pytest.mark.parametrize("name", ["ac", "wk"])
def test_the_check_falls_with_the_square_of_a_strang_step(name):
    errors = [run(ring(8, name, order=2, substeps=k, steps=400))["health/time_step"][0] for k in (1, 2)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.25)


def test_a_stop_inside_the_check_loses_nothing(folder, monkeypatch):
    tables = ring(6, "ac", np.inf, steps=64, order=2, substeps=1, vectors=2, samples=2)
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr("hpcesr.protocol.tasks.PAUSE_AFTER", 0)
        compare = step_check._compare
        patch.setattr(step_check, "_compare", lambda *given: (stop_after(patch, 1), compare(*given))[1])
        run(tables, "out.h5")
    assert len(load("out.h5").time) == 64
    resumed, whole = run(tables, "out.h5", resume=True), run(tables)
    np.testing.assert_allclose(resumed.correlation, whole.correlation, atol=1e-12)
    assert resumed["health/time_step"][0] == pytest.approx(whole["health/time_step"][0], rel=1e-6)


@pytest.mark.parametrize("spins", [12, 16, 20])
def test_licuvo4_gets_one_dt_at_every_size(spins):
    problem = resolved(magnet(chain(spins, WEAK, exchange2=44, g=[2.07, 2.095, 2.313]), SWEEP, "300 MHz"))
    assert 0.045 < problem.dt < 0.07


@pytest.mark.slow
def test_the_background_that_an_automatic_dt_leaves_out_fails_no_check():
    tables = magnet(chain(10, WEAK, exchange2=44, g=[2.07, 2.095, 2.313]), SWEEP, "3 GHz", samples=32)
    assert check(run(tables), "sum_rule_2") < 0.5


def test_a_bond_is_seen_however_weak_and_long():
    system = chain(24, 400.0, g=2.0, bond=[{"sites": [3, 15], "exchange": [0, 0, 1e-4]}])
    problem = problem_from(magnet(system, {"field": 1.0, "temperature": 300}, 1e-3))
    (piece,) = pieces(problem, one_evolution=False)
    assert {2, 3, 4, 14, 15, 16} <= set(piece.patch.sites)


def test_dt_holds_the_line_of_any_spin_in_any_direction():
    system = chain(20, 1.0, g=2.0, site=[{"index": 20 - 1, "g": [2, 9, 2]}])
    directions = [[np.cos(a), 0, np.sin(a)] for a in np.linspace(0, 1.5, 12)]
    experiment = {"field": 10.0, "temperature": 50, "field_direction": [*directions[:5], "y", *directions[5:]]}
    assert np.pi / resolved(magnet(system, experiment, 0.5)).dt > 90


def test_a_dt_of_its_own_choice_is_never_refused():
    experiment = {"frequency": "9.5 GHz", "field": {"start": "280 mT", "stop": "400 mT", "points": 61}}
    tables = magnet(chain(6, [420, 420, 419.95], g=2.0), experiment | {"temperature": 300}, "30 MHz")
    assert resolved(tables).method.substeps <= 4096
    with pytest.raises(InputError, match="method.dt.*substeps.*or less"):
        run(tables, settings={"method.dt": 40})


def test_thousands_of_substeps_repeat_one_program():
    tables = ring(5, "ac", steps=4, samples=2, vectors=2, spectrum={"window": "none"})
    stepped = run(tables, settings={"method.order": 2, "method.substeps": 2500})
    exact = run(tables, settings={"method.propagator": "chebyshev"})
    np.testing.assert_allclose(stepped.correlation, exact.correlation, atol=1e-8)


@pytest.mark.slow
def test_the_error_bar_of_a_split_line_covers_the_time_step():
    case = magnet_campaign.case("ac", 176)
    case.tables["experiment"]["temperature"], case.tables["method"]["samples"] = 0.5, 128
    result, ((_, _, exact),) = run(case.tables), magnet_campaign.reference(case)
    assert result["line/resonance"] == pytest.approx(exact["resonance"], abs=2.5 * result["line/resonance_error"])


@pytest.mark.parametrize(("method", "seed"), [("ed", 14), ("ed", 15), ("lanczos", 2), ("ac", 11), ("wk", 4)])
def test_random_magnets(folder, method, seed):
    verdict = magnet_campaign.judge(method, seed, folder)
    assert not verdict.silently_wrong and not verdict.alarms and len(verdict.unmarked) >= 8
