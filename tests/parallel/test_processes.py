"""Real launches: odd rank counts, many spins, and broken set-ups."""

import platform
from pathlib import Path

import dense
import dense_spins
import numpy as np
import pytest
from launch import command, finish, hpcesr
from models import ring, run

from hpcesr import load


@pytest.mark.parametrize(("ranks", "each", "groups"), [(3, 1, "3 groups of 1"), (6, 3, "2 groups of 3")])
@pytest.mark.slow
def test_ranks_that_are_no_power_of_two_form_groups(write, ranks, each, groups):
    tables = ring(7, "wk", steps=16, samples=5, order=2, substeps=1)
    said = finish(hpcesr(ranks, f"run {write(tables)} -o out.h5 --ranks-per-sample {each}")).stdout
    assert said.count(groups) == 1
    np.testing.assert_allclose(load("out.h5").chi, run(tables).chi, rtol=0, atol=1e-10)


@pytest.mark.slow
def test_a_million_states_of_shuffled_clusters_give_the_sum_of_their_spectra_on_3_ranks(write):
    clusters = [(0.5, 1, 1.5), (1, 1, 0.5), (0.5, 2.5, 1), (0.5, 2, 0.5, 1.5)]  # 1,244,160 states
    numbers, system, expected = iter(np.random.default_rng(0).permutation(13)), {"size": 13, "bond": [], "site": []}, []
    direction, drive = np.array([[2, -1, 2], [0, 1.8, 2.4]]) / 3
    for seed, spins in enumerate(clusters):
        cluster, own = dense_spins.random_molecule(seed, spins), np.array([next(numbers) for _ in spins])
        system["bond"] += [bond | {"sites": own[bond["sites"]]} for bond in cluster["bond"]]
        system["site"] += [site | {"index": own[site["index"]]} for site in cluster["site"]]
        expected.append(dense.Exact(*dense_spins.operators(cluster, direction, drive)))
    experiment = {"field": 1.0, "temperature": 30.0, "field_direction": direction, "drive_direction": drive}
    method = {"name": "ac", "seed": 1, "precision": "single"}
    write({"system": system, "experiment": experiment, "method": method, "spectrum": {"resolution": 0.5, "alpha": 5}})
    finish(hpcesr(3, "run run.toml -o out.h5 --ranks-per-sample 3"))
    result = load("out.h5")
    assert dense.l1(result.chi, sum(cluster.chi(30.0, result.omega, 0.5) for cluster in expected)) < 0.015


def test_bad_input_is_said_once(write):
    said = finish(hpcesr(3, f"run {write(ring(6, 'ac'))} -o out.h5 --ranks-per-sample 2"), 2).stderr
    assert said.count("cannot be used") == 1 and "Traceback" not in said


def test_a_launcher_of_another_mpi_is_noticed(write):
    said = finish(hpcesr(0, f"run {write(ring(6, 'ac'))} -o out.h5"), 2, SLURM_STEP_NUM_TASKS="4").stderr
    assert "does not match the MPI" in said


def test_one_process_needs_no_mpi_library(write):
    finish(hpcesr(0, f"run {write(ring(6, 'ac'))} -o out.h5"), MPI4PY_LIBMPI="/nowhere/libmpi.so")
    assert load("out.h5")["line/peak"] == pytest.approx(5, abs=0.05)


def test_doctor_on_two_ranks():
    assert "passed on 2 ranks" in finish(hpcesr(2, "doctor")).stdout


@pytest.mark.parametrize("grouping", [1, 2])
@pytest.mark.slow
def test_ranks_of_different_vector_widths_agree_on_a_layout(write, grouping):
    tables = ring(9, "ac", steps=32, samples=5)
    line = f"run {write(tables)} -o out.h5 --ranks-per-sample {grouping}"
    finish([*hpcesr(1, line), ":", "-n", "1", "env", "NUMBA_ENABLE_AVX=0", *hpcesr(0, line)])
    np.testing.assert_allclose(load("out.h5").correlation, run(tables).correlation, rtol=0, atol=1e-11)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names an old x86 processor")
@pytest.mark.parametrize("propagator", ["trotter", "chebyshev"])
def test_ranks_whose_linear_algebra_rounds_differently_share_a_state(write, propagator):
    """Neither the roots of a long series nor the factors of a gate are unique to rounding."""
    steps = {"order": 2, "substeps": 1} if propagator == "trotter" else {}
    tables = ring(18, "ac", 0.5, dt=0.1, steps=16, propagator=propagator, **steps)
    tables["system"]["dm"] = [0.2, 0.1, 0.3]
    line = f"run {write(tables)} -o out.h5 --ranks-per-sample 2"
    finish([*hpcesr(1, line), ":", "-n", "1", "env", "OPENBLAS_CORETYPE=Nehalem", *hpcesr(0, line)])
    np.testing.assert_allclose(load("out.h5").correlation, run(tables).correlation, rtol=0, atol=1e-10)


def test_ranks_of_different_versions_are_refused_by_name(write):
    script = f"""
import sys, hpcesr.version
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 1:
    hpcesr.version.VERSION = "9.9.9"
from hpcesr.cli.main import main
sys.exit(main("run {write(ring(6, "ac"))} -o out.h5".split()))
"""
    said = finish(command(2, ["-c", script]), 2).stderr
    assert said.count("different versions") == 1 and "9.9.9 (rank 1 on " in said and not Path("out.h5").exists()


def test_ranks_without_an_mpi_library_learn_why(write):
    words = hpcesr(0, f"run {write(ring(6, 'ac'))} -o out.h5")
    done = finish(words, 2, MPI4PY_LIBMPI="/nowhere/libmpi.so", OMPI_COMM_WORLD_SIZE="2")
    assert "/nowhere/libmpi.so" in done.stderr and len(done.stderr.splitlines()) == 1
