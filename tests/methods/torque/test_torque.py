"""The torque method against its formula in dense matrices, against direct spectra, and where it must decline."""

import re
from pathlib import Path

import dense
import dense_torque
import models
import numpy as np
import pytest
from models import run, stop_after
from scipy.integrate import lebedev_rule

from hpcesr import InputError, Stopped, load
from hpcesr.engine.random_state import gaussian_amplitudes
from hpcesr.spectra.flags import Flag

TILTED = [[0, 0, 0.1], [0, 0, 0], [0.1, 0, 0]]


def chain(spins, exchange=1.0, **more):
    return models.chain(spins, exchange, **more)


def torque(system, field=1.0, temperature=np.inf, experiment=None, **method):
    experiment = {"field": field, "temperature": temperature} | (experiment or {})
    return {"system": system, "experiment": experiment, "method": {"name": "torque", "seed": 1, "samples": 1} | method}


def half_width(result, tau):
    return np.apply_along_axis(lambda row: np.interp(tau, result["torque/tau"], row), -1, result["torque/fwhm"]) / 2


def failed(result):
    return {path[7:] for path in result if path.startswith("health/") and result[path][0] > result[path][1]} - {"bound"}


class Reference:
    """An open chain of 8 spins with staggered DM, a random anisotropy and unequal g, in dense matrices."""

    def __init__(self):
        rng, self.bonds = np.random.default_rng(0), [(i, i + 1) for i in range(7)]
        crossed = np.cross(np.eye(3)[:, None], np.eye(3))
        anisotropy = 0.004 * rng.normal(size=(7, 3, 3))
        self.couplings = [
            np.eye(3) + (-1) ** i * crossed @ [0.1, 0.15, 0.05] + a + a.T for i, a in enumerate(anisotropy)
        ]
        tilt = 0.03 * rng.normal(size=(8, 3, 3))
        self.g = np.eye(3) + tilt - tilt.mean(axis=0)
        self.h, self.m = dense.operators(self.bonds, self.couplings, 0.8 * self.g[:, 2], self.g[:, 0])
        spins = [dense.product(8, {i: axis}) for i in range(8) for axis in range(3)]
        form = np.zeros((24, 24))
        for bond, coupling in zip(self.bonds, self.couplings):
            term = dense.operators([bond], [coupling], np.zeros((8, 3)), np.zeros((8, 3)))[0]
            torques = np.array([(term @ s - s @ term).ravel() for s in spins[3 * bond[0] : 3 * bond[0] + 6]])
            form[3 * bond[0] : 3 * bond[0] + 6, 3 * bond[0] : 3 * bond[0] + 6] += (torques.conj() @ torques.T).real
        lowest = np.linalg.eigh(form)[1][:, :3]
        self.lowering = np.tensordot(lowest @ lowest.T @ np.tile([1, -1j, 0], 8), spins, 1)

    def system(self):
        bonds = [{"sites": bond, "exchange": coupling} for bond, coupling in zip(self.bonds, self.couplings)]
        return {"size": 8, "bond": bonds, "site": [{"index": i, "g": g} for i, g in enumerate(self.g)]}

    def line(self, temperature, times, tau):
        """F(t), the centre, Re z and the line's weight."""
        found = dense_torque.Torque(self.h, self.m, self.lowering, temperature)
        return found.memory(times), *found.line(tau)[:3]


@pytest.fixture(scope="module")
def reference():
    return Reference()


@pytest.mark.mpi
def test_f_and_z_are_those_of_the_dense_reference(world, reference, monkeypatch):
    def basis_state(seed, sample, start, stop):
        return 16.0 * (np.arange(start, stop) == sample)

    monkeypatch.setattr("hpcesr.engine.random_state.gaussian_amplitudes", basis_state)
    temperatures = [0.5, 20.0]
    result = run(torque(reference.system(), 0.8, temperatures, samples=256, cutoff=0.5), ranks_per_sample=1)
    for k, temperature in enumerate(temperatures):
        memory, centre, width, weight = reference.line(temperature, result.time, tau=2.0)
        np.testing.assert_allclose(result["series/torque"][k], memory, atol=2e-4 * abs(memory[0]))
        assert result["line/fwhm"][k] == pytest.approx(2 * width, rel=3e-4)
        assert result["line/resonance"][k] == pytest.approx(centre, abs=1e-3 * width)
        area = np.pi * weight * -np.expm1(-centre / temperature)
        assert result["line/intensity"][k] == pytest.approx(area * centre / 2, rel=1e-5)
        lines = sum(width / np.pi / ((result.omega - sign * centre) ** 2 + width**2) for sign in (1, -1))
        np.testing.assert_allclose(result.chi[k], area * result.omega / centre * lines, rtol=2e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("temperature", [0.5, 20.0])
def test_a_shared_state_gives_the_correlation_of_its_torque(world, reference, temperature):
    result = run(torque(reference.system(), 0.8, temperature), ranks_per_sample=world.size)
    samples = result._stored.records
    frame, lowering, exact = samples.records["frame"][0], reference.lowering, dense.Exact(reference.h, reference.m)
    state = exact.function(np.exp(-exact.energies / (2 * temperature))) @ gaussian_amplitudes(1, 0, 0, 256)
    k = reference.h @ lowering - lowering @ reference.h - frame * lowering
    steps = (exact.function(np.exp(-1j * exact.energies * t)) for t in result.time)
    expected = np.array([np.vdot(k @ u @ state, u @ k @ state) for u in steps]) / np.vdot(state, state)
    found = samples.series(0, 1)[0, 0] * np.exp(-1j * frame * result.time)
    np.testing.assert_allclose(found, expected, atol=2e-4 * abs(expected[0]))


@pytest.mark.parametrize(
    ("more", "field", "expected"),
    [
        ({"staggered_exchange": [0, 0, 0.1]}, 1.0, [0.00411, 0.00589]),
        ({"staggered_g": TILTED}, 1.0, [0.00311, 0.00698]),
        ({"exchange": [1, 1.04**0.5, 1], "staggered_dm": [0, 0.2, 0]}, 1.0, [0.00297, 0.00677]),
        ({"exchange": [1, 1.04**0.5, 1], "staggered_dm": [0, 0.2, 0]}, 0.05, [8.1e-6]),
    ],
)
def test_the_widths_of_the_frustrated_ring(more, field, expected):
    """Those of 18 and 20 spins, which 14 already have."""
    result = run(torque(chain(14, exchange2=0.4, **more), field, [np.inf, 1.0][: len(expected)], samples=2))
    np.testing.assert_allclose(result["line/fwhm"] / 2, expected, rtol=0.06)
    assert not result["line/fwhm_flag"].any() and (result["line/fwhm_high"] < 1.15 * result["line/fwhm_low"]).all()


@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("dm", [0.1, 1e-4])
def test_a_dm_chain_and_its_twin_with_turned_spins_give_one_width(boundary, precision, dm):
    angle, exchange = np.arctan(dm) / 2, np.hypot(1, dm)
    system = chain(12, boundary=boundary, staggered_dm=[0, dm, 0])
    cos, sin = np.cos(angle), np.sin(angle)
    staggered = [[0, 0, sin], [0, 0, 0], [-sin, 0, 0]]
    twin = chain(12, boundary=boundary, exchange=[exchange, 1, exchange], g=[cos, 1, cos], staggered_g=staggered)
    method = {"precision": precision, "cutoff": 0.3, "samples": 8}
    first, second = (run(torque(s, 0.05, **method)) for s in (system, twin))
    assert first["line/fwhm"] == pytest.approx(second["line/fwhm"], rel=0.04)
    assert first["line/fwhm"] < first["line/fwhm_gaussian"] / 100


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_term_of_one_part_in_ten_thousand_scales_exactly(precision):
    weak, weaker = (
        run(torque(chain(10, exchange=400.0, staggered_exchange=[0, 0, delta]), 1.0, 300.0, precision=precision))
        for delta in (0.4, 0.04)
    )
    np.testing.assert_allclose(100 * weaker["torque/fwhm"], weak["torque/fwhm"], rtol=3e-3)


def test_far_dipolar_bonds_count_in_the_torque():
    """At infinite temperature F(0) is Van Vleck's second moment, and with its satellites 10/3 of the secular one."""
    result = run(torque(chain(12, exchange=400.0, dipolar=True, spacing=3.6, g=2.0), 0.2, samples=8))
    couplings = 4 * 0.622948 / (3.6 * np.array([1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6])) ** 3
    assert result["series/torque"][0].real == pytest.approx(9 / 8 * (couplings**2).sum(), rel=0.015)


def test_the_gaussian_guess_has_the_moments_of_the_dense_reference():
    result = run(torque(chain(9, exchange=[1, 1, 0.9]), samples=32))
    bonds = [(i, (i + 1) % 9) for i in range(9)]
    h, lowering = dense.operators(bonds, [np.diag([1, 1, 0.9])] * 9, np.zeros((9, 3)), [[1, -1j, 0]] * 9)
    first = h @ lowering - lowering @ h
    m2, m4 = (np.linalg.norm(c) ** 2 / np.linalg.norm(lowering) ** 2 for c in (first, h @ first - first @ h))
    assert result["line/fwhm_gaussian"] == pytest.approx(2 * np.sqrt(np.pi / 2) * m2**1.5 / m4**0.5, rel=0.02)
    assert "Gaussian guess" in result.summary()


def test_without_a_plateau_there_is_a_range_or_the_width_at_the_cutoff():
    tables = torque(chain(14, exchange=[1, 1, 0.98], exchange2=0.4), 0.01)
    result = run(tables)
    assert np.isnan(result["line/fwhm"]) and np.isnan(result.spectral_density).all()
    assert result["line/fwhm_flag"] == Flag.PLATEAU and "spin diffusion" in result.warnings[0]
    assert result["line/fwhm_low"] / 2 == pytest.approx(0.000169, rel=0.05)
    assert result["line/fwhm_high"] > 1.3 * result["line/fwhm_low"]
    cut = run(tables, settings={"method.cutoff": "333.3 mK"})
    assert cut["line/fwhm"] / 2 == pytest.approx(0.000195, rel=0.06) and cut["line/fwhm_flag"] == Flag.CUTOFF
    assert run(tables, settings={"method.cutoff": 0.1})["line/fwhm_flag"] & Flag.CLUSTER


VACANT = [{"index": i, "vacant": True} for i in (0, 3)]


@pytest.mark.parametrize(
    ("system", "field", "temperature", "check"),
    [
        (chain(12, dm=[0, 0, 0.03]), 0.3, 0.25, "torque_lasting"),
        (chain(12, boundary="open", dm=[0, 0, 0.5]), 0.3, 1.0, "torque_decay"),
        (chain(10, g=2.0, staggered_g=1.8), 0.01, np.inf, "torque_drive"),
        (chain(10, g=2.0, staggered_g=0.3), 5.0, np.inf, "torque_decay"),
        (chain(10, exchange=[1, 1, 0.1]), 1.0, np.inf, "torque_decay"),
        (chain(13, site=VACANT), 1.0, np.inf, "torque_pieces"),
    ],
)
def test_where_there_is_no_single_narrow_line_another_method_is_named(system, field, temperature, check):
    result = run(torque(system, field, temperature, samples=4))
    assert check in failed(result) and 'name = "ac"' in result.summary()
    assert np.isnan([result["line/fwhm"], result["line/resonance"]]).all() and result["line/fwhm_flag"] & Flag.BROAD


def test_uniform_dm_is_not_turned_away_on_an_open_chain():
    """In a short chain a spiral would remove it, but not in the crystal."""
    closed, cut = (run(torque(chain(14, boundary=b, dm=[0, 0, 0.02]), 0.3)) for b in ("periodic", "open"))
    assert half_width(cut, 2.0) == pytest.approx(half_width(closed, 2.0), rel=0.35)
    assert np.isnan(cut["line/fwhm"])


def test_separate_pieces_have_their_own_slow_modes_and_add_up():
    def piece(first, dm):
        return [{"sites": [first + i, first + i + 1], "exchange": 1, "dm": [0, (-1) ** i * dm, 0]} for i in range(7)]

    systems = [
        {"size": 16, "bond": piece(0, 0.1) + piece(8, 0.2)},
        *({"size": 8, "bond": piece(0, d)} for d in (0.1, 0.2)),
    ]
    both, first, second = (run(torque(s, 0.2, samples=2 ** (17 - s["size"]) // 4 + 1, cutoff=0.5)) for s in systems)
    np.testing.assert_allclose(np.sort(both["modes/fwhm"]), [first["line/fwhm"], second["line/fwhm"]], rtol=0.04)


def test_a_vacancy_opens_the_ring():
    ring, cut = chain(10, staggered_g=TILTED, site=VACANT[:1]), chain(9, boundary="open", staggered_g=-np.array(TILTED))
    np.testing.assert_allclose(run(torque(ring))["torque/fwhm"], run(torque(cut))["torque/fwhm"], rtol=1e-9)


def test_the_spectrum_has_the_absolute_scale_of_ed():
    experiment = {"frequency": 2.0, "field": {"start": 0.7, "stop": 1.3, "points": 61}, "temperature": 3.0}
    tables = torque(
        chain(10, exchange=3.0, g=2.0, staggered_exchange=[0, 0, 0.15]), experiment=experiment, samples=32, cutoff=1.2
    )
    tables["spectrum"] = {"resolution": 0.1}
    result, exact = run(tables), run(tables, settings={"method.name": "ed"})
    assert len(result._stored.records) == 32 and not result.warnings
    assert dense.l1(result.chi, exact.chi) < 0.04
    assert result["line/intensity"] == pytest.approx(exact["line/intensity"], rel=0.03)
    assert result["line/fwhm"] < 0.01 < exact["line/fwhm"]  # the window is in the spectrum alone


def test_a_sweep_is_the_spectrum_at_resonance_in_tesla():
    system = chain(10, exchange=8.0, g=2.0, staggered_exchange=[0, 0, 0.8])
    experiment = {"frequency": 2 * 0.671714, "field": {"start": "0.5 T", "stop": "1.5 T", "points": 201}}
    swept, fixed = run(torque(system, 0, 9.0, experiment, cutoff=4)), run(torque(system, "1 T", 9.0, cutoff=4))
    slope = fixed["line/resonance"]  # kelvin a tesla
    assert swept["line/fwhm"] == pytest.approx(fixed["line/fwhm"] / slope, rel=1e-4)
    assert swept["line/effective_g"] == pytest.approx(fixed["line/effective_g"], rel=1e-5)
    assert swept.chi[100] == pytest.approx(np.interp(2 * 0.671714, fixed.omega, fixed.chi), rel=2e-3)


@pytest.mark.slow
def test_a_powder_is_the_mean_of_its_directions():
    system = chain(8, g=[2.0, 2.05, 2.1], staggered_exchange=[0.05, 0, 0.25])
    method, window = {"samples": 8, "cutoff": 0.5}, {"spectrum": {"resolution": 0.04}}
    powder = run(torque(system, 1.0, 10.0, {"powder": True}, **method) | window)
    directions, weights = lebedev_rule(11)
    octant = (directions >= 0).all(axis=0)
    weights = weights[octant] * 2.0 ** (directions[:, octant] > 0).sum(axis=0) / (4 * np.pi)
    crystal = run(torque(system, 1.0, 10.0, {"field_direction": directions[:, octant].T}, **method) | window)
    assert half_width(powder, 2.0) == pytest.approx(weights @ half_width(crystal, 2.0), rel=0.03)
    expected = weights @ np.array([np.interp(powder.omega, crystal.omega, chi) for chi in crystal.chi])
    near = np.abs(powder.omega - 2.05) < 0.3
    shape = powder.chi[near] / powder["line/intensity"], expected[near] / (weights @ crystal["line/intensity"])
    assert dense.l1(*shape) < 0.08
    assert powder["line/intensity"] == pytest.approx(weights @ crystal["line/intensity"], rel=0.05)
    assert powder["line/fwhm"] > 1.5 * 2 * half_width(powder, 2.0)  # the spread of g adds to it


def test_it_stops_resumes_and_merges(cli, write, monkeypatch):
    tables = torque(
        chain(8, staggered_g=TILTED), 1.0, [1.0, 5.0], {"field_direction": ["z", [1, 1, 0]]}, samples=2, cutoff=0.5
    )
    write(tables)
    for pieces in (3, 4, 9, 12):
        with monkeypatch.context() as patch, pytest.raises(Stopped):
            stop_after(patch, pieces)
            run("run.toml", "a.h5", resume=True)
    assert np.isfinite(load("a.h5")["line/fwhm"]).tolist() == [[True, False]] * 2
    assert "method.cutoff differs" in cli("run run.toml -o a.h5 --resume --set method.cutoff=", 2)
    cli("run run.toml -o a.h5 --resume")
    np.testing.assert_allclose(load("a.h5")["series/torque"], run(tables)["series/torque"], atol=1e-14)
    cli("run run.toml -o b.h5 --set method.seed=2")
    assert "4 samples" in cli("merge a.h5 b.h5 -o both.h5")
    widths = np.sort([load(f"{name}.h5")["line/fwhm"] for name in "ab"], axis=0)
    assert (np.abs(load("both.h5")["line/fwhm"] - widths.mean(axis=0)) < 0.1 * np.ptp(widths, axis=0)).all()
    for kind in ("spectrum", "line", "torque"):
        cli(f"plot both.h5 --kind {kind} -o out.svg")
        cli(f"export both.h5 --kind {kind} -o {kind}.csv")
    assert Path("torque.csv").read_text().splitlines()[0].endswith("tau (1/K),fwhm (K),fwhm_error (K)")
    assert "resolution" in cli("show both.h5 --alpha 3", 2)


def test_another_methods_run_file_needs_only_the_name(cli, folder):
    Path("run.toml").write_text(cli("example open26"))
    said = cli("run run.toml -o out.h5 --set method.name=torque --set system.size=9")
    assert "does not use method.order, method.substeps" in said and "no use for" in said
    assert "Resuming" in cli("run run.toml -o out.h5 --set method.name=torque --set system.size=9 --resume")
    assert re.search(r"Time: [\d.]+ s", cli("plan run.toml --set method.name=torque --set system.size=9"))
    with pytest.raises(InputError, match="needs exchange"):
        run(torque({"size": 3}))
    with pytest.raises(InputError, match='name = "torque" alone'):
        run("run.toml", settings={"method.cutoff": 1})


@pytest.mark.slow
def test_a_long_ac_run_points_to_the_torque_method_where_it_applies(cli, write):
    tables = torque(chain(22, exchange=[100, 100, 99]), 1.0, 100.0, name="ac", dt=0.01, order=4, substeps=1)
    write(tables | {"spectrum": {"resolution": 0.003}})
    assert 'name = "torque"' in cli("plan run.toml")
    assert 'name = "torque"' not in cli("plan run.toml --set system.exchange=[50,50,10] --set method.dt=0.005")


def test_cu_pyrimidine_broadens_on_cooling(cli, folder):
    Path("run.toml").write_text(cli("example cupm"))
    widths = run("run.toml", settings={"system.size": 14, "method.samples": 4})["line/fwhm_low"]
    np.testing.assert_allclose(widths[:3] * 2.073 * 0.6717 / 2, [0.0036, 0.0061, 0.016], rtol=0.15)
    assert (np.diff(widths) > 0).all()
