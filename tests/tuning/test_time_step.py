"""Traps 2 and 3: the step that is chosen on small clusters keeps its 1% on the whole system."""

import dense
import numpy as np
import pytest
from models import chosen, random_material, ring
from scipy.ndimage import gaussian_filter1d

from hpcesr.engine.ordering import bond_layers, in_engine_order
from hpcesr.engine.trotter import Product
from hpcesr.methods.registry import method_of
from hpcesr.runfile.problem import problem_from
from hpcesr.tuning.trial_clusters import Eigenpairs, TrialClusters

HARD = {  # [system], field, resolution
    "strong DM": ({"staggered_dm": [0.6, 0, 0.3], "boundary": "open"}, 2.0, 0.02),
    "unequal g at high field": ({"g": 2.0, "staggered_g": 0.2, "boundary": "open"}, 10.0, 0.02),
    "tilted anisotropy": ({"exchange": [[1, 0, 0.2], [0, 1, 0], [0.2, 0, 0.8]]}, 5.0, 0.02),
    "all-to-all dipolar": ({"exchange": 0.0, "dipolar": True, "spacing": 2.0, "g": 2.0}, 1.0, 0.02),
    "exchange 100 times the field": ({"exchange": [100.0, 100.0, 98.0]}, 1.0, 0.2),
    "a fine resolution": ({}, 5.0, 0.002),
}


def spectrum(problem, rho, m, energies, states):
    """chi'' of Tr[rho M M(t)], where these eigenpairs make M(t)."""
    weights = ((states.conj().T @ rho @ m @ states) * (states.conj().T @ m @ states).T).real.ravel()
    count = int(16 * np.pi / problem.dt / problem.sigma)
    places = ((energies - energies[:, None]) * problem.dt / (2 * np.pi) * count).ravel()
    below = np.floor(places).astype(int)
    lines = sum(np.bincount((below + k) % count, weights * (1 - np.abs(places - below - k)), count) for k in (0, 1))
    omega = 2 * np.pi / (count * problem.dt) * np.arange(count // 2)
    return gaussian_filter1d(lines, problem.sigma / omega[1], mode="wrap")[: count // 2] * -np.expm1(-omega / 50)


def stepping_error(case, spins):
    system, field, resolution = HARD[case]
    tables = ring(spins, "ac", 50.0, field, {"resolution": resolution}, dt=None, steps=None)
    tables["system"] |= system
    problem = chosen(problem_from(tables))
    table = in_engine_order(problem.hamiltonian(field))
    h, m = dense.of_table(table)
    exact, layers, substeps = dense.Exact(h, m), bond_layers(table.bonds), problem.method.substeps
    rest, precession = table.rotating_frame()
    step = np.eye(1 << spins)
    for gate in Product(rest, layers, layers.max() + 1, problem.dt / substeps).step(problem.method.order, 1):
        step = dense.apply(gate, step)
    turn = np.exp(-1j * precession * problem.dt * np.bitwise_count(np.arange(1 << spins)))
    step = turn[:, None] * np.linalg.matrix_power(step, substeps)
    states = np.linalg.eigh((1 + 2j) * step + (1 - 2j) * step.conj().T)[1]
    energies = -np.angle(np.einsum("ij,ij->j", states.conj(), step @ states)) / problem.dt
    rho = exact.function(exact.populations(50.0))
    return dense.l1(
        spectrum(problem, rho, m, energies, states), spectrum(problem, rho, m, exact.energies, exact.states)
    )


@pytest.mark.parametrize("case", HARD)
def test_the_chosen_step_keeps_its_one_percent(case):
    assert 1e-7 < stepping_error(case, 9) < 0.01


@pytest.mark.parametrize("name", ["ac", "wk"])
def test_the_spectrum_of_a_finely_stepped_trial_cluster_is_the_exact_one(name):
    tables, reference = random_material(0, 4)
    tables |= {"method": {"name": name, "dt": 0.2, "steps": 256}, "spectrum": {"alpha": 11}}
    method = method_of(chosen(problem_from(tables)))
    (cluster,) = TrialClusters(method.problem, one_evolution=False).clusters
    energies, vectors = cluster.floquet(0.2, 4, 8)
    pairs = Eigenpairs(energies, vectors * np.exp(1j * np.arange(16)))  # an eigenvector's phase is arbitrary
    plus, minus = method.cluster_sides(cluster, 1 / 3, pairs, method.band, 11 / 51.2)
    exact = dense.Exact(*dense.operators(*reference)).chi(3.0, method.band.omega, 11 / 51.2)
    assert dense.l1((plus - minus) / 2, exact) < 1e-6
