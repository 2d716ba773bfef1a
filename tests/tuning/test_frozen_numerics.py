"""What AC and WK may rely on when their numerics are applied to another Hamiltonian."""

import dense
import numpy as np
import pytest
from models import chain, magnet

from hpcesr import InputError
from hpcesr.compute import choose, compute
from hpcesr.runfile.problem import problem_from
from hpcesr.tuning.trial_clusters import TrialClusters

HOT = {"field": 2.0, "temperature": np.inf}
SWEEP = {"frequency": 2.0, "field": {"start": 1.0, "stop": 3.0, "points": 3}, "temperature": 10.0}
POWDER = {"field": 2.0, "temperature": 10.0, "powder": True}
AXIAL, RHOMBIC = [1.0, 1.0, 0.9], [1.0, 0.99, 0.9]
TILTED = [[1.0, 0, 0.01], [0, 1.0, 0], [0.01, 0, 0.9]]


def small(exchange, experiment, **method):
    return problem_from(magnet(chain(4, exchange), experiment, 0.5, **method))


@pytest.mark.parametrize(
    ("experiment", "symmetric", "broken", "key"),
    [(HOT, AXIAL, TILTED, "method.vectors"), (SWEEP, AXIAL, RHOMBIC, "numerics"), (POWDER, 1.0, AXIAL, "numerics")],
    ids=["one vector", "one evolution", "powder"],
)
def test_numerics_chosen_once_refuse_a_broken_symmetry(experiment, symmetric, broken, key):
    numerics = choose(small(symmetric, experiment), once=True)
    with pytest.raises(InputError, match=key):
        compute(small(broken, experiment), numerics=numerics)


@pytest.mark.parametrize("name", ["ac", "wk"])
@pytest.mark.parametrize("experiment", [HOT, SWEEP], ids=["spectrum", "sweep"])
def test_other_numerics_pass_smoothly_through_a_broken_symmetry(experiment, name):
    def problem(tilt):
        tables = magnet(chain(4, [[1.0, 0, tilt], [0, 1.0, 0], [tilt, 0, 0.9]]), experiment, 0.5)
        return problem_from(tables, {"method.name": name})

    numerics = choose(problem(0.0))
    assert numerics.choices.get("method.vectors", 2) == 2
    before, after = (compute(problem(tilt), numerics=numerics)["spectrum/spectral_density"] for tilt in (0.0, 1e-8))
    assert dense.l1(after, before) < 1e-6


def test_one_vector_may_be_asked_for_while_the_symmetry_holds():
    numerics = choose(small(AXIAL, HOT, vectors=1))
    assert compute(small(RHOMBIC, HOT), numerics=numerics)["spectrum/spectral_density"].max() > 0
    with pytest.raises(InputError, match="method.vectors"):
        compute(small(TILTED, HOT), numerics=numerics)


def test_a_step_that_only_isotropy_allows_is_taken_once_alone():
    problem = problem_from(magnet(chain(4, 100.0), HOT, 0.5))
    assert choose(problem, once=True).choices["method.substeps"] == 1 < choose(problem).choices["method.substeps"]


def test_given_numerics_need_no_trial_clusters(monkeypatch):
    problem = small(AXIAL, HOT)
    numerics, whole = choose(problem, once=True), compute(problem)
    monkeypatch.delattr(TrialClusters, "__init__")
    np.testing.assert_array_equal(
        compute(problem, numerics=numerics)["series/correlation"], whole["series/correlation"]
    )
