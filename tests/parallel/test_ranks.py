"""Whole runs on however many ranks run this file."""

import dense
import numpy as np
import pytest
from ensembles import random_states, run_without_noise
from models import assert_spectrum, in_engine_numbering, random_material, ring, run, stop_after

from hpcesr import InputError, Stopped
from hpcesr.engine.evolution import Evolution
from hpcesr.engine.program import swap_bytes
from hpcesr.engine.state import State
from hpcesr.methods.registry import method_of
from hpcesr.protocol.method import Resources
from hpcesr.runfile.problem import problem_from

pytestmark = pytest.mark.mpi
SWEEP = {"experiment.frequency": 5.0, "experiment.field": {"start": 4.5, "stop": 5.5, "points": 11}}


def alone(world, tables, **options):
    """chi'' as one process computes it."""
    with world.split(world.rank) as group:
        return world.broadcast(run(tables, comm=group.comm, **options).chi if world.rank == 0 else None)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("ac", {}), ("ac", {"method.vectors": 1}), ("ac", SWEEP), ("wk", {}), ("ed", SWEEP), ("ed", {})],
)
def test_spectra_do_not_depend_on_ranks_or_grouping(world, folder, name, settings):
    tables = ring(8, name, [100.0, 20.0], steps=48, dt=0.4, samples=3, order=2, substeps=1)
    expected = alone(world, tables, settings=settings)
    for size in {1, world.size} if name != "ed" else [None]:
        found = run(tables, f"{size}.h5", settings=settings, ranks_per_sample=size).chi
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("seed", [0, 1])
def test_random_materials_match_the_dense_reference_by_ac(world, seed):
    tables, reference = random_material(seed, 5)
    tables["experiment"]["temperature"] = 10.0
    tables |= {"method": {"name": "ac", "seed": seed}, "spectrum": {"resolution": 0.3}}
    result = run_without_noise(tables, ranks_per_sample=min(world.size, 4))
    assert_spectrum(result, dense.Exact(*dense.operators(*reference)).chi(10.0, result.omega, 0.3), 0.01)


def test_random_materials_match_the_dense_reference_by_wk(world):
    tables, _ = random_material(3, 5)
    tables["experiment"]["temperature"] = 10.0
    method = {"name": "wk", "samples": 3, "seed": 3, "dt": 0.25, "steps": 96, "order": 4, "substeps": 4}
    tables |= {"method": method, "spectrum": {"resolution": 0.3}}
    result = run(tables, ranks_per_sample=min(world.size, 4))
    expected = in_engine_numbering(tables).windowed_wk(random_states(3, 3, 5), 10.0, result.omega, 0.3, 0.25, 96)
    assert_spectrum(result, expected, 1e-6)


@pytest.mark.parametrize("name", ["ac", "wk"])
def test_a_run_resumes_mid_sample_on_another_grouping(world, folder, monkeypatch, name):
    tables = ring(13, name, 20.0, steps=100, dt=0.4, samples=5, order=2, substeps=1)
    expected = alone(world, tables)
    for pieces, size in ((2, 1), (5, world.size), (4, max(1, world.size // 2))):
        with monkeypatch.context() as patch, pytest.raises(Stopped):
            stop_after(patch, pieces)
            patch.setattr(Evolution, "chunk", lambda *_: 1)  # many pieces, so that the stop arrives in time
            run(tables, "out.h5", resume=True, ranks_per_sample=size)
    np.testing.assert_allclose(run(tables, "out.h5", resume=True).chi, expected, rtol=0, atol=1e-10)
    assert [path.name for path in folder.iterdir()] == ["out.h5"]


def test_the_traffic_model_counts_every_byte(world):
    method = method_of(problem_from(ring(14, "ac", order=2, substeps=1, vectors=2)))
    (plan,) = method.plans(Resources(world.size, world.size, 1, 32))
    state, work = State(plan.layout, world, 2), method.workload(plan)
    evolution = Evolution(state, work.hamiltonian, work.stepping, 2)
    for start in (0, 7, 14):
        evolution.advance(start, 7)
    assert state.group.bytes_sent == swap_bytes(state.layout, evolution.operations(7), 2, runs=3)
    assert (state.group.bytes_sent > 0) == (world.size > 1)


def test_bad_input_reaches_every_rank(world, folder):
    with pytest.raises(InputError, match="no such|cannot be read"):
        run("missing.toml")
    with pytest.raises(InputError, match="ranks-per-sample"):
        run(ring(6, "ac"), "out.h5", ranks_per_sample=5)
