"""With frozen numerics, ED's spectrum is smooth in a coupling, also where that breaks a symmetry."""

import numpy as np
import pytest
from models import problem

from hpcesr.compute import choose, compute
from hpcesr.runfile.problem import with_choices_noted

STEPS = -1e-6, 1e-6, 1e-5, 1e-4  # of the exchange, which is 1
EXCHANGE = np.diag([1.0, 1.0, 0.7])
SPECTRUM = {"field": 2.0, "temperature": 3.0}
SWEEP = {"frequency": 2.0, "field": {"start": 1.0, "stop": 3.0, "points": 5}, "temperature": [1.0, 3.0]}
POWDER = SPECTRUM | {"powder": True, "powder_points": 2}
GAUSSIAN, LORENTZIAN = {"resolution": 0.25}, {"lorentzian": 0.5}
# Changes to the exchange of a ring's last bond. Each has a part that changes the spectrum in first order.
KEEPS_SZ = np.diag([0, 0, 1.0])
BREAKS_SZ = np.diag([1.0, 0, 0])
BREAKS_PARITY = np.array([[0, 0, 1.0], [0, 0, 0], [0, 0, 1.0]])


def ring(spins, last_bond, experiment, window):
    bonds = [{"sites": [k, k + 1], "exchange": EXCHANGE} for k in range(spins - 1)]
    system = {"size": spins, "bond": [*bonds, {"sites": [spins - 1, 0], "exchange": last_bond}]}
    method = {"name": "ed", "grid": "fixed"}
    return problem({"system": system, "experiment": experiment, "method": method, "spectrum": window})


def assert_smooth(spins, last_bond, change, experiment, window):
    """Differences to one side also show a jump at the symmetric point itself."""
    numerics = choose(ring(spins, last_bond, experiment, window))

    def chi(step):
        return compute(ring(spins, last_bond + step * change, experiment, window), numerics=numerics)["spectrum/chi"]

    start = chi(0.0)
    slopes = np.array([(chi(step) - start) / step for step in STEPS])
    assert np.abs(slopes).max() > 0.01 * start.max()
    assert np.ptp(slopes, axis=0).max() < 1e-3 * np.abs(slopes).max()


@pytest.mark.parametrize(
    "experiment", [SPECTRUM, SWEEP, pytest.param(POWDER, marks=pytest.mark.slow)], ids=["spectrum", "sweep", "powder"]
)
@pytest.mark.parametrize(
    ("last_bond", "change"),
    [(0 * EXCHANGE, EXCHANGE), (EXCHANGE, BREAKS_SZ), (EXCHANGE, BREAKS_PARITY)],
    ids=["through zero", "S^z and the powder's axis", "parity"],
)
def test_a_small_ring_is_smooth(last_bond, change, experiment):
    assert_smooth(3, last_bond, change, experiment, GAUSSIAN)


@pytest.mark.parametrize(
    ("change", "experiment", "window"),
    [
        pytest.param(KEEPS_SZ, SPECTRUM, GAUSSIAN, id="spectrum", marks=pytest.mark.slow),
        pytest.param(KEEPS_SZ, SWEEP, GAUSSIAN, id="sweep"),
        pytest.param(KEEPS_SZ, SWEEP, LORENTZIAN, id="Lorentzian", marks=pytest.mark.slow),
        pytest.param(BREAKS_PARITY, SWEEP, {"lorentzian": 0.1}, id="far wings", marks=pytest.mark.slow),
        pytest.param(BREAKS_SZ, POWDER, GAUSSIAN, id="powder", marks=pytest.mark.slow),
    ],
)
def test_binned_lines_are_smooth_where_translation_is_broken(monkeypatch, change, experiment, window):
    monkeypatch.setattr("hpcesr.storage.lines._LINES_KEPT", 1000)
    monkeypatch.setattr("hpcesr.exact.kept_lines._ALL_LINES", 0)
    assert_smooth(8, EXCHANGE, change, experiment, window)


@pytest.mark.parametrize("name", ["ed", "lanczos"])
@pytest.mark.parametrize(("window", "length"), [(GAUSSIAN, 28), (GAUSSIAN | {"alpha": 5}, 20), (LORENTZIAN, 28)])
def test_only_the_file_of_a_sweep_states_a_series(name, window, length):
    given = problem({"system": {"size": 1}, "experiment": SWEEP, "method": {"name": name}, "spectrum": window})
    chosen = choose(given).applied_to(given)
    assert chosen.method.dt is None and chosen.method.steps is None
    stored = problem(with_choices_noted(given, chosen).tables)
    assert (stored.steps, stored.duration, chosen.duration) == (16, length, length)
