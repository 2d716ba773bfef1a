"""The torque method for spins above 1/2, and with nuclei."""

from unittest import mock

import dense
import dense_torque
import numpy as np
import pytest
from models import chain, chosen, problem, run

from hpcesr import InputError
from hpcesr.methods.registry import method_of
from hpcesr.methods.torque.slow import drive_share, free_frequency, slow_lowering
from hpcesr.spectra.flags import Flag

SPINS = [0.5, 1, 0.5, 2, 0.5, 1]  # 360 states


def torque(system, field=1.0, temperature=np.inf, **method):
    experiment = {"field": field, "temperature": temperature}
    return {"system": system, "experiment": experiment, "method": {"name": "torque", "seed": 1} | method}


def mixed_chain(dm=0.0):
    sites = [{"index": i, "spin": spin, "g": 1 + 0.01 * i} for i, spin in enumerate(SPINS)]
    sites[1] |= {"D": 0.08, "E": 0.02}
    sites[3] |= {"D": -0.03, "stevens": {"B44": 0.002}, "D_frame": [10, 40, 0]}
    return chain(6, 1.0, boundary="open", site=sites, staggered_dm=[0, dm, 0])


def test_the_slow_operator_of_mixed_spins_is_that_of_dense_traces():
    table = problem(torque(mixed_chain(0.15))).hamiltonian(1.0)
    spins = np.array([dense.embedded(table.dims, {i: s}) for i, value in enumerate(SPINS) for s in dense.spin(value)])
    norms = np.linalg.norm(spins, axis=(1, 2))
    units, form, nothing = spins / norms[:, None, None], np.zeros((18, 18)), np.zeros((6, 3))
    for bond, coupling in zip(table.bonds, table.couplings):
        term, own = dense.operators([bond], [coupling], nothing, nothing, SPINS)[0], slice(3 * bond[0], 3 * bond[0] + 6)
        torques = (term @ units[own] - units[own] @ term).reshape(6, -1)
        form[own, own] += (torques.conj() @ torques.T).real
    lowest = np.linalg.eigh(form)[1][:, :3]
    vectors = slow_lowering(table)
    np.testing.assert_allclose(
        vectors.ravel(), lowest @ lowest.T @ (np.tile([1, -1j, 0], 6) * norms) / norms, atol=1e-9
    )
    (h, m), lowering = dense.of_table(table), np.tensordot(vectors.ravel(), spins, 1)
    square = np.vdot(lowering, lowering).real
    assert free_frequency(table, vectors) == pytest.approx(np.vdot(lowering, h @ lowering - lowering @ h).real / square)
    assert drive_share(table, vectors) == pytest.approx(
        2 * abs(np.vdot(lowering, m)) ** 2 / square / np.vdot(m, m).real
    )


def test_the_width_and_shift_are_those_of_dense_matrices():
    system = mixed_chain() | {"bond": [{"sites": [3, 5], "exchange": 0.2, "biquadratic": 0.05}]}
    tables = torque(system, 0.8, 4.0, samples=360, cutoff=2.5)
    with mock.patch("hpcesr.engine.random_state.gaussian_amplitudes", basis_state):
        result = run(tables)
    table = problem(tables).hamiltonian(0.8)
    lowering = dense.operators([], [], np.zeros((6, 3)), [[1, -1j, 0]] * 6, SPINS)[1]
    line = dense_torque.Torque(*dense.of_table(table), lowering, 4.0).line(1 / 2.5)
    assert result["line/fwhm"] == pytest.approx(2 * line.half_width, rel=5e-4)
    assert result["line/resonance"] == pytest.approx(line.centre, abs=2e-3 * line.half_width)


def basis_state(seed, sample, start, stop):
    return np.sqrt(360) * (np.arange(start, stop) == sample)


def test_nuclei_exert_a_torque_but_are_no_piece_of_their_own():
    """At infinite temperature F(0) is the mean square of the hyperfine field, A^2 I(I+1) / 3, on one spin of eight."""
    bonds = [{"sites": [i, (i + 1) % 8], "exchange": 1.0} for i in range(8)] + [
        {"sites": [0, 8], "exchange": [0, 0, 0.1]}
    ]
    system = {"size": 9, "bond": bonds, "site": [{"index": 8, "spin": 1.5, "g": -0.0008}]}
    result = run(torque(system, samples=16, cutoff=0.5))
    assert result["series/torque"][0].real == pytest.approx(0.1**2 * 1.25 / 8, rel=0.03)
    assert result["health/torque_pieces"][0] == 1 and result["line/resonance"] == pytest.approx(1, abs=2e-3)
    with pytest.raises(InputError, match="needs exchange"):
        run(torque(system | {"bond": bonds[-1:]}))


@pytest.mark.parametrize("temperature", [np.inf, 1.0])
def test_a_strong_d_leaves_no_single_line(temperature):
    """In the cold, the lowering operator alone sees just one of the two lines, at D + B."""
    result = run(torque(chain(6, 0.3, spin=1, D=10.0), 2.0, temperature, samples=2))
    assert result["line/fwhm_flag"] & Flag.BROAD and np.isnan(result["line/resonance"])


@pytest.mark.parametrize(("sites", "spin", "enough"), [(7, 0.5, False), (6, 1, True), (5, 2.5, False)])
def test_a_piece_needs_both_states_and_spins(sites, spin, enough):
    assert (method_of(problem(torque(chain(sites, [1, 1, 0.99], spin=spin)))).setup.shortfall <= 1) == enough


def test_terms_of_rank_six_in_a_strong_field_are_not_folded_onto_the_line():
    system = chain(6, 0.01, spin=3.5, stevens={"B66": 1e-8})
    assert 7 * 5.0 * chosen(problem(torque(system, 5.0))).dt < 4
