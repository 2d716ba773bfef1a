"""Parallel and serial h5py write the same files, and resume each other's."""

import os
import sys

import h5py
import numpy as np
import pytest
from launch import command, finish
from models import ring

pytestmark = pytest.mark.cluster
SCRIPT = """
import shutil, sys, hpcesr, h5py, pytest
from mpi4py import MPI
from models import run, stop_after
mine, other = sys.argv[1:]
assert h5py.get_config().mpi == (mine == "parallel")
if other == "-":
    stop_after(pytest.MonkeyPatch(), 10)
    with pytest.raises(hpcesr.Stopped):
        run("run.toml", f"{mine}.h5", ranks_per_sample=2)
    if MPI.COMM_WORLD.rank == 0:
        shutil.copy(f"{mine}.h5.checkpoint", f"{mine}.kept")
else:
    run("run.toml", f"{other}.h5", resume=True)
"""


def content(path):
    with h5py.File(path) as file:
        return {dataset.name: dataset[()] for group in file.values() for dataset in group.values()}


def test_both_paths_give_the_same_content_and_resume_each_other(write):
    write(ring(13, "ac", dt=0.4, steps=200, samples=2, vectors=2, order=2, substeps=1))
    pythons = {"parallel": sys.executable, "serial": os.environ["SERIAL_PYTHON"]}
    tests = os.path.dirname(os.path.dirname(__file__))
    for mine, other in (("parallel", "-"), ("serial", "-"), ("parallel", "serial"), ("serial", "parallel")):
        finish(command(2, ["-c", SCRIPT, mine, other], pythons[mine]), PYTHONPATH=tests)
    assert np.abs(content("parallel.kept")["/checkpoint/states"]).min() > 0
    for ending in ("kept", "h5"):
        parallel, serial = (content(f"{name}.{ending}") for name in pythons)
        assert parallel.keys() == serial.keys()
        for name in parallel:
            np.testing.assert_allclose(
                parallel[name], serial[name], rtol=1e-9, atol=1e-10, equal_nan=True, err_msg=name
            )
