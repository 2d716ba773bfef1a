"""The choice of dt, step and propagator for spins above 1/2."""

from types import SimpleNamespace

import dense
import numpy as np
import pytest
from models import chain, magnet, problem

from hpcesr import InputError
from hpcesr.compute import choose
from hpcesr.engine.evolution import Stepping
from hpcesr.engine.trotter import trotter_product
from hpcesr.methods.registry import method_of
from hpcesr.tuning.trial_clusters import TrialClusters

HOT = {"field": 1.0, "temperature": 50.0}


def resolved(system, resolution=0.2, experiment=HOT, **method):
    given = problem(magnet(system, experiment, resolution, **method))
    numerics = choose(given, once=True)
    return SimpleNamespace(problem=numerics.applied_to(given), notes=numerics.notes)


@pytest.mark.parametrize(("spin", "sites"), [(0.5, 8), (1, 5), (1.5, 4), (2.5, 3), (3.5, 3), (10, 2), (20, 1)])
def test_clusters_are_limited_in_states(spin, sites):
    trial = TrialClusters(problem(magnet(chain(9 if spin < 10 else 4, [1, 1, 0.9], spin=spin), HOT, 0.2)), False)
    assert {(len(cluster.sites), cluster.representative) for cluster in trial.clusters} == {(sites, sites > 2)}


@pytest.mark.parametrize("exchange", [0.0, 0.01])
def test_the_lines_of_a_lone_strong_d_lie_in_the_band(exchange):
    system = chain(12, exchange, site=[{"index": 9, "spin": 1.5, "D": 20.0}])
    assert 41 < np.pi / resolved(system).problem.dt < 55
    with pytest.raises(InputError, match="folded back"):
        resolved(system, dt=0.2)


def test_a_scan_meets_the_direction_in_which_d_and_the_field_add():
    directions = [[np.sin(angle), 0, np.cos(angle)] for angle in np.radians(np.arange(0, 180, 10))]
    system = {"size": 1, "spin": 2.5, "D": -2.0, "D_frame": [0, 20, 0]}
    trial = TrialClusters(problem(magnet(system, HOT | {"field": 5.0, "field_direction": directions}, 0.2)), False)
    assert 5 + 4 * 2.0 - 1e-9 <= trial.bandwidth(0.05) < 14


def test_neighbours_that_no_cluster_holds_widen_the_band():
    """A spin 7/2 amid seven spins 1/2, of which a cluster holds five."""
    bonds = [{"sites": [0, i], "exchange": [0, 0, 1.0]} for i in range(1, 8)]
    sites = [{"index": 0, "spin": 3.5}] + [{"index": i, "g": 0.02} for i in range(1, 8)]
    system = {"size": 8, "bond": bonds, "site": sites}
    assert TrialClusters(problem(magnet(system, HOT | {"field": 20.0}, 0.2)), False).bandwidth(1e-3) >= 20 + 3.5


def test_spins_too_large_for_a_cluster_get_a_step_that_holds():
    """The error of the state after 1 / resolution bounds the lines' shifts over their width."""
    system = chain(3, [1, 0.8, 1.1], boundary="open", spin=4, D=0.4, D_frame=[0, 40, 0])
    found = resolved(system, 0.5, propagator="trotter")
    settings, table = found.problem.method, found.problem.hamiltonian(1.0)
    assert any("by the size of the terms" in note for note in found.notes)
    stepping = Stepping(settings.dt, order=settings.order, substeps=settings.substeps)
    exact, steps = dense.Exact(*dense.of_table(table)), round(1 / (0.5 * stepping.dt))
    gates = trotter_product(table, stepping.dt).step(stepping.order, stepping.substeps)
    rng = np.random.default_rng(0)
    start = stepped = rng.normal(size=table.states) + 0j
    for gate in gates * steps:
        stepped = dense.apply(gate, stepped, table.dims)
    right = exact.function(np.exp(-1j * exact.energies * stepping.dt * steps)) @ start
    phase = np.vdot(right, stepped) / abs(np.vdot(right, stepped))
    assert 1e-6 < np.linalg.norm(stepped - phase * right) / np.linalg.norm(start) < 0.005


def test_a_dt_that_no_cluster_can_judge_gets_a_warning():
    notes = resolved(chain(2, [1, 1, 0.5], boundary="open", spin=20), 0.1, dt=0.5).notes
    assert any("too large to tell" in note for note in notes)


def test_dense_gates_give_way_to_chebyshev_unless_trotter_is_asked_for():
    system = chain(4, [[1, 0, 0.2], [0, 1, 0], [0.2, 0, 0.8]], spin=6)
    free = resolved(system)
    assert free.problem.method.propagator == "chebyshev" and any("Chose propagator" in note for note in free.notes)
    assert method_of(problem(magnet(system, HOT, 0.2))).inherited(free.problem)["method.propagator"] == "chebyshev"
    for asked in ({"propagator": "trotter"}, {"order": 4}):
        kept = resolved(system, **asked)
        assert kept.problem.method.propagator == "trotter" and any("chebyshev" in note for note in kept.notes)
    assert resolved(chain(10, 1.0, spin=1, D=0.2)).problem.method.propagator == "trotter"
