"""With frozen numerics, the derivative of chi'' in a coupling does not depend on the step, and is the exact one."""

import copy

import numpy as np
import pytest
from lanczos_campaign import exact_states, random_ring
from models import magnet, problem

from hpcesr.compute import choose, compute

X, Z = [1.0, 0, 0], [0, 0, 1.0]
EXCHANGE, SIGMA, TEMPERATURE = 10.0, 0.3, 1.0
LEVELS = 11
STEPS = 1e-6, 1e-5, 1e-4  # of the exchange
ONE_FIELD = {"field": 2.0}
SWEEP = {"frequency": 4.0, "field": np.linspace(1.5, 2.5, 41)}  # more fields than are visited
# What is added to one bond. The bond's zz exchange changes too, since a term that breaks a symmetry has no first order.
CHANGES = {
    "no symmetry": {},
    "S^z": {"exchange": [1, -1, 0]},
    "parity": {"dm": [0, 1, 0]},
    "reality": {"dm": [0, 0, 1]},
    "all": {"dm": [0.6, 0.6, 0.5]},
}


def xxz_ring(spins):
    """It is real and conserves S^z. All its bonds are alike, so most levels come in pairs of opposite momenta."""
    system = random_ring(0, [0.5] * spins, "degenerate")
    for bond in system["bond"]:
        bond["exchange"] = EXCHANGE * np.array([1, 1, 0.9])
    return system


def changed(system, broken, step):
    system = copy.deepcopy(system)
    bond = system["bond"][0]
    for key, vector in [("exchange", Z), *CHANGES[broken].items()]:
        bond[key] = bond[key] + step * EXCHANGE * np.array(vector)
    return system


def tables(system, conditions, **method):
    experiment = {"temperature": TEMPERATURE, "field_direction": Z, "drive_direction": X} | conditions
    return magnet(system, experiment, SIGMA, "ed") | {"method": {"name": "lanczos"} | method}


def slope(function, step):
    return (function(step) - function(-step)) / (2 * step)


def assert_slopes(chi, exact, compared):
    """`chi` and `exact` are functions of the step. The latter gives only the points that are `compared`."""
    slopes = np.array([slope(chi, step) for step in STEPS])
    assert np.nanmax(np.ptp(slopes, axis=0)) < 1e-3 * np.nanmax(np.abs(slopes))
    reference = slope(exact, STEPS[-1])
    assert np.abs(slopes[0, compared] - reference).max() < 0.01 * np.abs(reference).max()


def slow(*names):
    return [pytest.param(name, marks=pytest.mark.slow) for name in names]


@pytest.mark.parametrize("broken", ["all", *slow("no symmetry", "S^z", "parity", "reality")])
def test_at_one_field(broken):
    system, field = xxz_ring(9), ONE_FIELD["field"]
    start = problem(tables(system, ONE_FIELD, levels=LEVELS, dt=0.2))
    energies = exact_states(system, field, Z, X).energies
    assert energies[LEVELS] - energies[LEVELS - 1] < 1e-9, "the cut must go through a degenerate level"
    numerics = choose(start)
    arrays = compute(start, numerics=numerics)
    known = np.isfinite(arrays["spectrum/chi"])

    def chi(step):
        return compute(problem(tables(changed(system, broken, step), ONE_FIELD)), numerics=numerics)["spectrum/chi"]

    def exact(step):
        states = exact_states(changed(system, broken, step), field, Z, X)
        return states.chi(TEMPERATURE, arrays["spectrum/omega"][known], SIGMA)

    assert_slopes(chi, exact, known)


def test_where_the_last_level_crosses_the_first_that_is_left_out():
    """They differ in S^z, so their distance is linear in the field."""
    system, levels, fields = xxz_ring(7), 10, [2.0, 2.01]
    gaps = [np.diff(exact_states(system, field, Z, X).energies)[levels - 1] for field in fields]
    crossing = {"field": np.polyfit(gaps, fields, 1)[1]}
    assert np.diff(exact_states(system, crossing["field"], Z, X).energies)[levels - 1] < 1e-8
    numerics = choose(problem(tables(system, crossing, levels=levels, dt=0.2)))

    def chi(step):
        nearby = problem(tables(changed(system, "no symmetry", step), crossing))
        return compute(nearby, numerics=numerics)["spectrum/chi"]

    slopes = np.array([slope(chi, step) for step in STEPS])
    assert np.nanmax(np.ptp(slopes, axis=0)) < 1e-3 * np.nanmax(np.abs(slopes))


@pytest.mark.parametrize("broken", slow("no symmetry", "all"))
def test_in_a_sweep(broken):
    """The subspace takes under 200 of the 1024 states."""
    system, compared = xxz_ring(10), slice(1, None, 15)  # fields that are not visited
    numerics = choose(problem(tables(system, SWEEP)))

    def chi(step):
        return compute(problem(tables(changed(system, broken, step), SWEEP)), numerics=numerics)["spectrum/chi"]

    def exact(step):
        states = (exact_states(changed(system, broken, step), field, Z, X) for field in SWEEP["field"][compared])
        return np.concatenate([each.chi(TEMPERATURE, SWEEP["frequency"], SIGMA) for each in states])

    assert_slopes(chi, exact, compared)


def test_the_number_of_levels_is_frozen_at_what_a_default_run_takes():
    start = problem(tables(xxz_ring(7), SWEEP))
    assert choose(start).choices["method.levels"] == compute(start)["levels/energy"].shape[-1] < 64
    assert choose(start, once=True).choices["method.levels"] is None
