"""AC and WK for mixed spins with D, Stevens and biquadratic terms, against dense matrices."""

import dense
import numpy as np
import pytest
from ensembles import FINE_STEP, run_without_noise
from models import in_engine_numbering, problem, run, stop_after

from hpcesr import Stopped
from hpcesr.engine.random_state import gaussian_amplitudes
from hpcesr.methods.registry import method_of

SIGMA = 0.35


def mixed(symmetry, name="ac", temperature=3.0, **method):
    """Spins 1, 1/2 and 2 on a triangle, which keep "sz", or "parity", or in the kind "general" nothing."""
    sites = [{"index": 0, "spin": 1, "D": 0.7}, {"index": 2, "spin": 2, "D": -0.2, "stevens": {"B40": 0.002}}]
    bonds = [
        {"sites": [0, 1], "exchange": [0.6, 0.6, 0.4]},
        {"sites": [1, 2], "exchange": -0.3, "dm": [0, 0, 0.1]},
        {"sites": [0, 2], "exchange": 0.25, "biquadratic": 0.05},
    ]
    if symmetry != "sz":
        sites[0] |= {"E": 0.15, "g": [2.0, 2.1, 2.2]}
        sites[1]["stevens"]["B4-4"] = 0.004
    if symmetry == "general":
        sites[1]["D_frame"] = [20, 50, 70]
    return {
        "system": {"size": 3, "g": 2.0, "site": sites, "bond": bonds},
        "experiment": {"field": 1.2, "temperature": temperature},
        "method": {"name": name, "dt": 0.2, "steps": 128, "seed": 1} | method,
        "spectrum": {"resolution": SIGMA},
    }


def exact(tables, field=1.2):
    return dense.Exact(*dense.of_table(problem(tables).hamiltonian(field)))


@pytest.mark.parametrize("symmetry", ["sz", "parity", "general"])
@pytest.mark.parametrize("method", [FINE_STEP, {"propagator": "chebyshev"}], ids=["trotter", "chebyshev"])
def test_ac_on_a_full_basis_is_exact(symmetry, method):
    tables = mixed(symmetry, **method)
    result, reference = run_without_noise(tables), exact(tables)
    np.testing.assert_allclose(result.correlation, reference.correlation(3.0, result.time), atol=1e-6)
    assert dense.l1(result.chi, reference.chi(3.0, result.omega, SIGMA)) < 1e-6
    assert result["thermal/log_z"] == pytest.approx(reference.log_z(3.0), abs=1e-9)
    assert result["health/sum_rule_2"][0] < 1e-3


@pytest.mark.parametrize("symmetry", ["sz", "parity"])
def test_one_vector_holds_both_parities_of_sz(symmetry):
    tables = mixed(symmetry, temperature=20.0, vectors=1, **FINE_STEP)
    result = run_without_noise(tables)
    assert dense.l1(result.chi, exact(tables).chi(20.0, result.omega, SIGMA)) < 1e-5


@pytest.mark.parametrize("temperature", [0.5, 5.0])
def test_one_evolution_gives_a_sweep(temperature):
    tables, fields = mixed("sz", temperature=temperature, **FINE_STEP), np.linspace(-1, 3, 25)
    tables["experiment"] |= {"field": fields, "frequency": 2.5}
    result, references = run_without_noise(tables), [exact(tables, field) for field in fields]
    assert method_of(problem(tables)).grid.sectors == 8
    assert dense.l1(result.chi, np.concatenate([each.chi(temperature, 2.5, SIGMA) for each in references])) < 1e-6
    np.testing.assert_allclose(result["thermal/log_z"], [each.log_z(temperature) for each in references], atol=1e-9)


@pytest.mark.parametrize("symmetry", ["sz", "general"])
def test_wk_is_its_formula_on_the_same_states(symmetry):
    tables = mixed(symmetry, "wk", 10.0, samples=1 if symmetry == "general" else 3, **FINE_STEP)
    tables["spectrum"] = {"window": "none"} if symmetry == "sz" else tables["spectrum"]
    result, reference = run(tables), in_engine_numbering(tables)
    states = np.array([gaussian_amplitudes(1, k, 0, 30) for k in range(tables["method"]["samples"])]).T
    omega = result.omega[np.isfinite(result.chi)]
    if symmetry == "sz":
        z = np.linalg.norm(reference.cooled(states, 0.05)) ** 2
        expected = np.array([reference.each_sample("wk", states, 10.0, w, 0.2, 128).sum() / z for w in omega])
    else:
        expected = reference.windowed_wk(states, 10.0, omega, SIGMA, 0.2, 128)
    assert omega[-1] > 8 and dense.l1(result.chi[: len(omega)], expected) < 1e-6


@pytest.mark.parametrize("symmetry", ["sz", "general"])
def test_the_automatic_dt_and_step_keep_their_one_percent(symmetry):
    tables = mixed(symmetry, dt=None, steps=None)
    tables["spectrum"]["resolution"] = 0.05
    result = run_without_noise(tables)
    assert 1e-6 < dense.l1(result.chi, exact(tables).chi(3.0, result.omega, 0.05)) < 0.01


def test_a_nucleus_splits_the_line_of_an_exchange_coupled_pair():
    system = {
        "size": 3,
        "site": [{"index": 0, "g": 2.0}, {"index": 1, "g": 2.0}, {"index": 2, "spin": 1.5, "g": -0.0008, "D": 0.01}],
        "bond": [{"sites": [0, 1], "exchange": 3.0}, {"sites": [0, 2], "exchange": [0.2, 0.2, 0.5]}],
    }
    tables = mixed("sz", dt=None, steps=None) | {"system": system, "spectrum": {"resolution": 0.04}}
    result = run_without_noise(tables)
    assert dense.l1(result.chi, exact(tables).chi(3.0, result.omega, 0.04)) < 0.01


def test_the_check_on_the_step_sees_a_step_too_long_for_d():
    system = {"lattice": "chain", "size": 6, "boundary": "periodic", "spin": 1, "exchange": 5.0, "D": 0.4}
    tables = mixed("sz", temperature=50.0, dt=0.16, steps=1024, order=2) | {"system": system, "spectrum": {}}
    coarse, fine = (run(tables, settings={"method.substeps": count})["health/time_step"] for count in (1, 8))
    assert coarse[0] > coarse[1] > 10 * fine[0]


def test_a_stopped_sweep_resumes(folder, monkeypatch):
    tables = mixed("sz", samples=2, propagator="chebyshev", steps=48)
    tables["experiment"] |= {"field": np.linspace(0, 3, 25), "frequency": 2.5}
    for pieces in (3, 30):
        with monkeypatch.context() as patch, pytest.raises(Stopped):
            stop_after(patch, pieces)
            run(tables, "a.h5", resume=True)
    np.testing.assert_allclose(run(tables, "a.h5", resume=True).chi, run(tables).chi, atol=1e-12)
