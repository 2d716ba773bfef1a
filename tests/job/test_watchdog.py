"""A rank that vanishes ends the job. One that is merely slow does not."""

import kill_campaign
import numpy as np
import psutil
import pytest
from launch import command, finish, hpcesr
from models import ring, run

from hpcesr import load


@pytest.mark.slow
def test_a_stopped_process_is_named_and_the_job_ends(write):
    write(tables := kill_campaign.PROBLEMS["ac"])
    outcome = kill_campaign.suffer(kill_campaign.start(3, "--ranks-per-sample 3"), "stop one")
    assert outcome.status == 69 and outcome.said.count("has waited 2 s for rank") == 1
    np.testing.assert_allclose(run("run.toml", "out.h5", resume=True).chi, run(tables).chi, rtol=0, atol=1e-10)


@pytest.mark.slow
def test_a_job_that_is_suspended_as_a_whole_goes_on(write):
    write(kill_campaign.PROBLEMS["wk"])
    with kill_campaign.computing(kill_campaign.start(2)) as (launcher, ranks):
        for process in ranks:
            process.suspend()
        assert psutil.wait_procs(ranks, 3.5)[1]
        for process in ranks:
            process.resume()
        assert launcher.wait(120) == 0


@pytest.mark.slow
@pytest.mark.parametrize("slow_part", ["hpcesr.storage.hdf5.add_datasets", "numpy.linalg.eigh"])
def test_a_slow_rank_is_waited_for_even_if_it_holds_pythons_lock(write, slow_part):
    tables = ring(8, "ed")
    script = f"""
import ctypes, functools, hpcesr, hpcesr.storage.hdf5, numpy
from mpi4py import MPI
quick, wait_once = {slow_part}, functools.cache(lambda: ctypes.PyDLL(None).sleep(4))
if MPI.COMM_WORLD.rank == 0:
    {slow_part} = lambda *arguments: (wait_once(), quick(*arguments))[1]
hpcesr.run("{write(tables)}", "out.h5", rank_timeout=2)
assert wait_once.cache_info().misses == (MPI.COMM_WORLD.rank == 0)
"""
    finish(command(2, ["-c", script]))
    np.testing.assert_allclose(load("out.h5").chi, run(tables).chi, rtol=0, atol=1e-10)


@pytest.mark.slow
def test_without_threads_in_mpi_a_farm_still_runs_and_says_what_it_lacks(write):
    tables = ring(6, "wk", steps=16, samples=40)
    said = finish(hpcesr(2, f"run {write(tables)} -o out.h5"), MPI4PY_RC_THREAD_LEVEL="funneled").stdout
    assert "cannot notice a lost rank" in said
    np.testing.assert_allclose(load("out.h5").chi, run(tables).chi, rtol=0, atol=1e-10)


def test_the_option_is_checked_and_never_silently_ignored(cli, write):
    line = f"run {write(ring(4, 'ed'))} -o out.h5 --rank-timeout"
    assert "--rank-timeout: expected 1 to" in cli(f"{line} 0.1", 2)
    assert "no effect on one process" in cli(f"{line} 60")
    assert "contradict" in cli(f"{line} 60 --no-watchdog", 2)


@pytest.mark.slow
def test_the_wait_for_a_lost_rank_ends_with_the_walltime(write):
    """The rank's own timeout is 300 s, and `finish` gives up before that."""
    script = f"""
import os, signal, hpcesr, hpcesr.protocol.farm as farm
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 1:
    farm.Farm.rounds = lambda *_: os.kill(os.getpid(), signal.SIGSTOP)
hpcesr.run("{write(ring(6, "ed"))}", "out.h5", walltime=12)
"""
    said = finish(command(2, ["-c", script]), 69).stderr
    assert "has waited as long as --walltime allows for rank 1" in said
