"""With frozen numerics, the torque method's spectrum is smooth in the couplings."""

import numpy as np
import pytest
from models import chain, problem

from hpcesr.compute import choose, compute

TILTED = np.array([[0, 0, 0.1], [0, 0, 0], [0.1, 0, 0]])
SWEEP = {"frequency": 1.0, "field": {"start": 0.9, "stop": 1.1, "points": 41}, "temperature": 3.0}


def torque(system, **experiment):
    method = {"name": "torque", "seed": 1, "samples": 1, "cutoff": 1.0}
    return problem({"system": system, "experiment": SWEEP | experiment, "method": method})


def ring(**more):
    return chain(8, [1, 1, 0.9], **more)


def with_bond(coupling):
    return torque(ring(bond=[{"sites": [0, 3], "exchange": [coupling, 0.5 * coupling, 2 * coupling]}]))


def with_dm(coupling):
    """It breaks the conservation of S^z, and turns the slow mode."""
    return torque(ring(bond=[{"sites": [0, 1], "dm": [coupling, 0, 0]}], dm=[0, 0, 0.05]))


def dimers(coupling):
    """Bonds of half the strongest are on the verge of dividing the chain, whose halves differ in g."""
    bonds = [{"sites": [k, (k + 1) % 8], "exchange": coupling if k % 4 == 3 else [1, 1, 0.99]} for k in range(8)]
    return torque({"size": 8, "bond": bonds, "site": [{"index": k, "g": 1.0 + 0.03 * (k < 4)} for k in range(8)]})


def ladder(rung, tilt=0.0):
    sites = [{"index": k, "g": np.eye(3) + tilt * TILTED * (k % 2)} for k in range(8)]
    return torque(chain(4, [1, 1, 0.9], lattice="ladder", rung_exchange=rung, site=sites))


def powder(coupling):
    return torque(chain(8, [1 + coupling, 1, 0.9]), powder=True, powder_points=2)


CASES = {"a bond through zero, chosen there": (with_bond, 0.0, 0.0)}
HEAVY_CASES = {
    "a bond through zero, chosen beside it": (with_bond, 0.01, 0.0),
    "anisotropy": (lambda zz: torque(chain(8, [1, 1, zz])), 0.9, 0.9),
    "S^z is no longer conserved": (lambda xx: torque(chain(8, [xx, 1, 0.9])), 1.0, 1.0),
    "DM across the field": (with_dm, 0.0, 0.0),
    "a bond at the limit between parts": (dimers, np.sqrt(2.9801 / 3) / 2, np.sqrt(2.9801 / 3) / 2),
    "bonds between equal chains, through zero": (ladder, 0.0, 0.0),
    "one of two equal chains is tilted": (lambda tilt: ladder(0.02, tilt), 0.0, 0.0),
    "a powder loses its axis": (powder, 0.0, 0.0),
}


@pytest.mark.parametrize(
    ("model", "chosen_at", "value"),
    [pytest.param(*case, id=name) for name, case in CASES.items()]
    + [pytest.param(*case, id=name, marks=pytest.mark.slow) for name, case in HEAVY_CASES.items()],
)
def test_a_finite_difference_does_not_depend_on_its_step(monkeypatch, model, chosen_at, value):
    """Steps are in units of the exchange. A jump at `value` would show in the difference from either side."""
    monkeypatch.setattr("hpcesr.methods.torque.setup._FEWEST_SPINS", 4)  # so that a small ladder has two parts
    monkeypatch.setattr("hpcesr.methods.torque.setup._FEWEST_STATES", 16)
    numerics = choose(model(chosen_at))

    def chi(coupling):
        return compute(model(coupling), numerics=numerics)["spectrum/chi"]

    here = chi(value)
    slope = (chi(value + 1e-4) - chi(value - 1e-4)) / 2e-4
    assert np.isfinite(slope).all() and slope.any()
    for step in (1e-6, -1e-6, 1e-5):
        assert np.abs((chi(value + step) - here) / step - slope).max() < 1e-3 * np.abs(slope).max(), step
