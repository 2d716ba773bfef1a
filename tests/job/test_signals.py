"""Signals, kills, and an error on one rank."""

import signal
import subprocess

import kill_campaign
import numpy as np
import pytest
from launch import command, finish
from models import ring, run


@pytest.mark.slow
def test_signals_and_kills_lose_nothing(write):
    write(kill_campaign.PROBLEMS["ac"])
    for number in (signal.SIGUSR1, signal.SIGTERM):
        with kill_campaign.computing(kill_campaign.start(2)) as (launcher, ranks):
            ranks[-1].send_signal(number)
            assert launcher.wait(30) == 75
    assert kill_campaign.suffer(kill_campaign.start(2, "--ranks-per-sample 2"), "kill one", 0.05)
    assert kill_campaign.suffer(kill_campaign.start(2, "--ranks-per-sample 1"), "kill in a checkpoint")
    np.testing.assert_allclose(run("run.toml", "out.h5", resume=True).chi, run("run.toml").chi, rtol=0, atol=1e-10)


@pytest.mark.slow
def test_an_exception_on_one_rank_ends_all(write):
    script = f"""
import hpcesr, hpcesr.protocol.farm as farm
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 1:
    farm.Farm._advance = lambda *_: 1 / 0
hpcesr.run("{write(ring(7, "ac", samples=2))}", ranks_per_sample=2)
"""
    done = subprocess.run(command(2, ["-c", script]), capture_output=True, text=True, timeout=60)
    assert done.returncode and "ZeroDivisionError" in done.stderr


@pytest.mark.parametrize("ranks", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_a_warning_that_comes_during_the_imports_is_kept(write, ranks):
    script = """
import os, signal, sys
sys.addaudithook(lambda event, what: event == "import" and what[0] == "numpy" and os.kill(os.getpid(), signal.SIGUSR1))
from hpcesr.cli.main import main
sys.exit(main())
"""
    said = finish(command(ranks, ["-c", script, "run", write(ring(4, "ed")), "-o", "out.h5"]), 2).stderr
    assert said.count("and then a signal came") == 1
