"""The forward model: no job around it, the same numbers as a job, and smooth with frozen numerics."""

import contextlib
import gc
import pickle
import signal
import threading
import weakref
from dataclasses import replace

import numpy as np
import pytest
from models import chain, magnet, problem, run
from smoothness import assert_smooth

from hpcesr import InputError
from hpcesr.compute import choose, compute
from hpcesr.engine.state import State
from hpcesr.exact.diagonalisation import Diagonalisation
from hpcesr.methods.registry import METHODS

WARM = {"field": 2.0, "temperature": 5.0}
XXZ = [1, 1, 0.9]


def tables(name, system=None, experiment=WARM, resolution=0.2, **method):
    sampled = {"samples": 2} if name in ("ac", "wk", "torque") else {}
    return magnet(system or chain(6, XXZ), experiment, resolution, name, **sampled, **method)


@pytest.mark.mpi
@pytest.mark.parametrize("name", list(METHODS))
def test_it_gives_the_arrays_of_a_job_and_leaves_no_trace(world, folder, monkeypatch, name):
    given = tables(name, chain(8, XXZ), WARM | {"temperature": [0.1, 0.2] if name == "lanczos" else [3.0, 6.0]})
    result = run(given, threads=1)
    for module, function in ((threading.Thread, "start"), (signal, "signal")):
        monkeypatch.setattr(module, function, lambda *_: pytest.fail("it starts a thread or takes a signal"))
    arrays = compute(problem(given), world.comm)
    assert sorted(arrays) == list(result) and not list(folder.iterdir())
    for path in ("spectrum/chi", "line/intensity", "thermal/log_z"):
        np.testing.assert_allclose(arrays[path], result[path], rtol=1e-9, atol=1e-12, equal_nan=True)
    assert np.isfinite(arrays["thermal/log_z"]).all()


@pytest.mark.parametrize("name", ["ac", "ed"])
def test_a_replaced_system_is_the_one_that_is_computed(name):
    first, second = (problem(tables(name, chain(6, [1, 1, z]))) for z in (0.9, 0.5))
    replaced = pickle.loads(pickle.dumps(replace(first, system=second.system, tables={})))
    np.testing.assert_array_equal(compute(replaced)["spectrum/chi"], compute(second)["spectrum/chi"])


def test_freezing_changes_nothing_where_no_symmetry_was_used():
    given = problem(tables("ac", chain(6, XXZ, dm=[0.1, 0, 0], exchange2=0.3), WARM | {"field_direction": "x"}))
    frozen = compute(given, numerics=pickle.loads(pickle.dumps(choose(given))))
    np.testing.assert_allclose(frozen["spectrum/chi"], compute(given)["spectrum/chi"], atol=1e-12)


def test_numerics_of_another_method_or_size_are_refused():
    numerics = choose(problem(tables("ac")))
    for other in (tables("wk"), tables("ac", chain(7, XXZ))):
        with pytest.raises(InputError, match="numerics: they were chosen for"):
            compute(problem(other), numerics=numerics)


@pytest.mark.mpi
@pytest.mark.parametrize("step", ["solver", "analyse"])
def test_an_error_on_one_rank_is_raised_on_all(world, monkeypatch, step):
    given, whole = problem(magnet(chain(5, XXZ), WARM, 0.2, samples=24)), getattr(METHODS["ac"], step)

    def failing(*arguments):
        if world.rank == world.size - 1:
            raise MemoryError("no room")
        return whole(*arguments)

    with monkeypatch.context() as patch, pytest.raises(MemoryError, match="no room"):
        patch.setattr(METHODS["ac"], step, failing)
        compute(given, world.comm)
    assert np.isfinite(compute(given, world.comm)["spectrum/chi"]).all()


@pytest.mark.mpi
def test_an_error_on_one_of_the_ranks_that_share_a_task_is_raised_on_all(world, monkeypatch):
    whole = Diagonalisation.add_blocks

    def failing(*arguments):
        if world.rank == world.size - 1:
            raise MemoryError("no room")
        return whole(*arguments)

    monkeypatch.setattr(Diagonalisation, "add_blocks", failing)
    with pytest.raises(MemoryError, match="no room"):
        compute(problem(tables("ed", chain(8, XXZ))), world.comm)


@pytest.mark.parametrize(("name", "fails"), [("ac", False), ("wk", False), ("torque", False), ("ac", True)])
def test_state_vectors_are_freed_without_the_garbage_collector(monkeypatch, name, fails):
    """It counts objects and not bytes, so a loop over problems could fill the memory before it acts."""
    given, states, whole = problem(tables(name)), [], State.__init__
    numerics = choose(given, once=True)
    monkeypatch.setattr(
        State, "__init__", lambda self, *more: (whole(self, *more), states.append(weakref.ref(self)))[0]
    )
    if fails:
        monkeypatch.setattr(State, "run", lambda *_: 1 / 0)
    gc.disable()
    try:
        with contextlib.suppress(ZeroDivisionError):
            compute(given, numerics=numerics)
        assert states and not any(state() for state in states)
    finally:
        gc.enable()


def tilted_g(x):
    return [[1, x, 0], [x, 1.1, 0], [0, 0, 1]]


SWEEP = {"frequency": 2.0, "field": [1.8, 2.0, 2.2], "temperature": 5.0}
CHANGES = {
    "an exchange": (lambda x: chain(6, [1, 1, 0.9 + x]), WARM),
    "a bond through zero": (
        lambda x: chain(6, XXZ, boundary="open", bond=[{"sites": [0, 3], "exchange": [x, 0, 2 * x]}]),
        WARM,
    ),
    "a weak bond through zero": (lambda x: chain(6, XXZ, exchange2=x), WARM | {"field_direction": [1, 0, 1]}),
    "parity, when one vector would do": (lambda x: chain(6, XXZ, dm=[x, 0, 0]), WARM | {"temperature": np.inf}),
    "S^z, when one evolution would do": (lambda x: chain(6, [1 + x, 1, 0.9]), SWEEP),
    "a powder's axis": (lambda x: chain(4, [1 + x, 1, 0.9]), WARM | {"powder": True, "powder_points": 1}),
    "the mean moment leaving x": (
        lambda x: chain(5, XXZ, g=tilted_g(x), dm=[0.1, 0.2, 0]),
        WARM | {"field_direction": "x"},
    ),
    "a crystal field": (lambda x: chain(3, [0.5] * 3, boundary="open", spin=1.5, D=0.2, E=x), WARM),
}


@pytest.mark.parametrize("name", ["ac", pytest.param("wk", marks=pytest.mark.slow)])
@pytest.mark.parametrize("change", list(CHANGES))
@pytest.mark.parametrize("chosen_at", [0.0, pytest.param(0.02, marks=pytest.mark.slow)])
def test_frozen_numerics_make_sampled_spectra_smooth(name, change, chosen_at):
    system, experiment = CHANGES[change]
    assert_smooth(lambda x: problem(tables(name, system(x), experiment)), chosen_at, "spectrum/spectral_density")
