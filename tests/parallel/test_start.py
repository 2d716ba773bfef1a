"""When MPI is started, and at which thread level."""

import os

import pytest
from launch import command, finish, hpcesr
from models import ring

STALE = {"PMI_FD": "99", "PMI_RANK": "0"}
SIZE = "import sys; from hpcesr.parallel.world import world; print(world().size, 'mpi4py.MPI' in sys.modules)"


@pytest.mark.parametrize("size", [{}, {"PMI_SIZE": "1"}, {"PMI_SIZE": "1", "SLURM_STEP_NUM_TASKS": "1"}])
def test_one_process_starts_no_mpi(size):
    assert finish(command(0, ["-c", SIZE]), **STALE, **size).stdout == "1 False\n"


@pytest.mark.slow
def test_one_launch_serves_a_run_and_then_the_doctor(write):
    line = " ".join([*hpcesr(0, f"run {write(ring(4, 'ed'))} -o out.h5"), "&&", *hpcesr(0, "doctor")])
    said = finish([*command(1, [])[:-1], "sh", "-c", line]).stdout
    assert "Wrote out.h5" in said and "not started for one process" in said


def test_a_closed_connection_to_several_ranks_is_named():
    assert "(PMI_FD) is closed" in finish(command(0, ["-c", SIZE]), 1, PMI_SIZE="2", **STALE).stderr


def test_a_launch_inside_one_of_size_1_has_its_ranks():
    script = "from hpcesr.parallel.world import world; assert world().size == 2"
    assert finish(command(2, ["-c", script]), SLURM_STEP_NUM_TASKS="1").stderr == ""


@pytest.mark.slow
def test_the_doctor_prints_the_level_and_no_watchdog_lowers_it():
    said = finish(hpcesr(2, "doctor --no-watchdog")).stdout
    assert "at MPI_THREAD_FUNNELED" in said and "Warning" not in said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "level"),
    [
        ("", "MULTIPLE"),
        ("os.environ['MPI4PY_RC_THREAD_LEVEL'] = 'serialized'", "SERIALIZED"),
        ("mpi4py.rc.thread_level = 'serialized'", "SERIALIZED"),
        ("mpi4py.rc.initialize = False; from mpi4py import MPI; MPI.Init_thread(MPI.THREAD_SINGLE)", "SINGLE"),
    ],
)
def test_the_callers_level_is_obeyed(before, level):
    script = f"""
import os, mpi4py
{before}
from hpcesr.parallel.native import thread_level
from hpcesr.parallel.world import world
found = thread_level(everyone := world())
print(found * everyone.rank, end="")
from mpi4py import MPI
MPI.Finalize()
"""
    assert finish(command(2, ["-c", script])).stdout == f"MPI_THREAD_{level}"


@pytest.mark.parametrize(
    ("library", "threads", "drops"), [("Open MPI", 0, True), ("Open MPI", 1, False), ("MPICH", 0, False)]
)
def test_a_ucx_without_threads_is_noticed(folder, monkeypatch, library, threads, drops):
    from hpcesr.parallel import native

    (folder / "ucx_info").write_text(f"#!/bin/sh\necho '#define ENABLE_MT                 {threads}'\n")
    (folder / "ucx_info").chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    monkeypatch.setattr(native, "library", lambda: library)
    assert native.multiple_drops_ucx() == drops
