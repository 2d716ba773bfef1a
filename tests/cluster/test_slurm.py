"""Every template in jobs/, edited as a user would, on a real Slurm."""

import contextlib
import functools
import json
import os
import pty
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from launch import finish
from models import ring, run

from hpcesr import load

pytestmark = [pytest.mark.cluster, pytest.mark.usefixtures("slurm")]
ROOT = Path(__file__).parents[2]
WITH_MPICH = os.environ.get("SERIAL_PYTHON")
SLOW_TO_EXIT = f'{sys.executable} -m hpcesr "$@"\nstatus=$?\nsleep $((2 * SLURM_PROCID))\nexit $status\n'


def slurm_says(line):
    return subprocess.run(line.split(), capture_output=True, text=True, check=True).stdout


def submit(template, arguments, options="--ntasks-per-node=2", setup=""):
    """The command line shrinks the job to this machine. `setup` takes the place of the modules."""
    script = (ROOT / "jobs" / template).read_text().replace("ACCOUNT", "test").replace("PARTITION", "test")
    script = script.replace("--resume", "--resume $MORE")
    edited = Path(Path(template).name)
    edited.write_text(re.sub(r"^module .*", setup, script, flags=re.M))
    return slurm_says(f"sbatch --parsable --nodes=1 --mem=2G {options} {edited} {arguments}").strip()


def logs():
    return "".join(path.read_text() for path in Path().glob("*.log"))


def wait_until(condition):
    deadline = time.monotonic() + 150
    while not condition():
        assert time.monotonic() < deadline, logs()
        time.sleep(0.1)


def assert_completes(job):
    wait_until(lambda: not slurm_says("squeue -h"))
    assert set(re.findall(r"JobState=(\w+)", slurm_says(f"scontrol show job {job}"))) == {"COMPLETED"}, logs()


@functools.cache
def unbroken(settings):
    return run(json.loads(settings)).chi


def assert_result(tables):
    np.testing.assert_allclose(load("out.h5").chi, unbroken(json.dumps(tables)), rtol=0, atol=1e-10)


LONG = ring(17, "ac", dt=0.4, steps=2500, order=2, substeps=1)
OFTEN = 'MORE="--checkpoint-every 0.1"'


def warn(job, output):
    """As Slurm does before the time limit, once the job has something to lose."""
    wait_until(Path(f"{output}.checkpoint").exists)
    slurm_says(f"scancel --signal=USR1 {job}")


def test_one_large_state_requeues_itself_without_ntasks_and_despite_kill_on_bad_exit(write):
    """The second rank is slow to exit, which gives Slurm the time to kill it."""
    Path("slow").mkdir()
    Path("slow/hpcesr").write_text(f"#!/bin/bash\ntrap : USR1\n{SLOW_TO_EXIT}")
    Path("slow/hpcesr").chmod(0o755)
    setup = f"{OFTEN}; unset SLURM_NTASKS SLURM_NPROCS; PATH=$PWD/slow:$PATH"
    job = submit("large-state.sbatch", f"{write(LONG)} out.h5", setup=setup)
    warn(job, "out.h5")
    assert_completes(job)
    assert "Restarts=1" in slurm_says(f"scontrol show job {job}")
    assert "Stopped at" in logs() and "Resuming from" in logs() and "1 group of 2 ranks" in logs()
    assert_result(LONG)


def test_the_last_task_of_an_array_requeues_itself_alone(write):
    setup = f'{OFTEN}; [ $SLURM_ARRAY_TASK_ID = 2 ] || MORE="--set method.steps=16"'
    job = submit("array.sbatch", f"{write(LONG)} parts", "--ntasks-per-node=1 --array=1-2", setup)
    warn(f"{job}_2", "parts/seed-2.h5")
    assert_completes(job)
    restarts = [re.search(r"Restarts=(\d)", slurm_says(f"scontrol show job {job}_{task}"))[1] for task in (1, 2)]
    assert restarts == ["0", "1"]


def test_a_start_that_makes_no_progress_is_not_requeued(write):
    job = submit("wk-farm.sbatch", f"{write(LONG)} out.h5", setup='MORE="--walltime 0:00:00.01"')
    wait_until(lambda: not slurm_says("squeue -h"))
    state = slurm_says(f"scontrol show job {job}")
    assert "JobState=FAILED" in state and "Restarts=0" in state and logs().count("made no progress") == 1


def test_a_chain_of_jobs_takes_the_place_of_requeueing(write):
    options = "--ntasks-per-node=2 --no-requeue --job-name=chain --dependency=singleton"
    first, *later = [submit("large-state.sbatch", f"{write(LONG)} out.h5", options, OFTEN) for _ in range(3)]
    warn(first, "out.h5")
    for job in later:
        assert_completes(job)
    assert "Submit it again" in logs() and logs().count("Resuming from") == 2
    assert_result(LONG)


def has_checkpoint_since(moment):
    with contextlib.suppress(FileNotFoundError):  # between two renamings
        return Path("out.h5.checkpoint").stat().st_mtime > moment


@pytest.mark.parametrize("elsewhere", [False, True], ids=["on this host", "on another host"])
def test_a_chain_survives_a_kill_in_its_second_job(write, elsewhere):
    """The third job cannot look for a process on another host, and must wait until the lock has been silent."""
    options, lock = "--ntasks-per-node=2 --job-name=killed", Path("out.h5.lock")
    arguments = f"{write(LONG)} out.h5"
    first, second, third = [submit("chain.sbatch", arguments, options, setup) for setup in (OFTEN, OFTEN, "")]
    warn(first, "out.h5")
    wait_until(lambda: "Resuming from" in logs())
    resumed = time.time()
    wait_until(lambda: has_checkpoint_since(resumed))
    _, pid, job = lock.read_text().split()
    assert job == second
    if elsewhere:
        lock.write_text(f"elsewhere {pid} {job}\n")
    for rank in psutil.Process(int(pid)).parent().children():
        rank.kill()
    wait_until(lambda: logs().count("Resuming from") == 2 or not slurm_says("squeue -h"))
    assert_completes(third)
    assert "JobState=FAILED" in slurm_says(f"scontrol show job {second}")
    said = Path(f"hpcesr-{third}.log").read_text()
    assert "Resuming from" in said and ("on elsewhere" in said) == elsewhere
    assert_result(LONG)
    assert [path.name for path in Path().glob("out.h5*")] == ["out.h5"]


UNRELIABLE_START = pytest.mark.skip(reason="under pmi2, the MPICH wheel's MPI_Init now and then fails or hangs")


@UNRELIABLE_START
def test_a_template_runs_with_another_mpi_type(write, monkeypatch):
    """MPICH aborts under pmix."""
    monkeypatch.setenv("SLURM_MPI_TYPE", "pmi2")
    tables = ring(10, "wk", steps=64, samples=6)
    assert_completes(submit("wk-farm.sbatch", f"{write(tables)} out.h5", setup=f"PATH={Path(WITH_MPICH).parent}:$PATH"))
    assert "2 ranks" in logs()
    assert_result(tables)


def test_serial_runs_work_twice_in_one_interactive_shell(write):
    """The connection to Slurm that the shell hands to each serves only one start of MPI."""
    tables = ring(6, "ed")
    line = f"{WITH_MPICH} -m hpcesr run {write(tables)} -o"
    ours, terminal = pty.openpty()
    with open(ours), open(terminal) as shell:
        words = ["srun", "-p", "test", "-n", "1", "--mpi=pmi2", "--pty", "bash", "-c"]
        both = f"({line} first.h5 && {line} out.h5) > shell.log 2>&1"
        status = subprocess.run([*words, both], stdin=shell, stdout=shell, timeout=120).returncode
    assert status == 0 and Path("first.h5").exists(), logs()
    assert_result(tables)


HANGING = """
import os, signal, sys, hpcesr.protocol.farm as farm
from hpcesr.cli.main import main
if os.environ["SLURM_PROCID"] == "1":
    farm.Farm.rounds = lambda *_: os.kill(os.getpid(), signal.SIGSTOP)
sys.exit(main())
"""


@UNRELIABLE_START
def test_a_lost_rank_gives_the_status_that_the_docs_name(write):
    stated = re.search(r"^\| `srun --mpi=pmi2` \| (\d+)", (ROOT / "docs/cluster.md").read_text(), re.M)[1]
    srun = ["srun", "-p", "test", "-n", "2", "--mpi=pmi2", "--kill-on-bad-exit=0"]
    arguments = f"run {write(ring(6, 'ed'))} -o out.h5 --rank-timeout 2".split()
    said = finish([*srun, WITH_MPICH, "-c", HANGING, *arguments], int(stated)).stderr
    assert "has waited 2 s for rank 1" in said
    wait_until(lambda: not slurm_says("squeue -h"))


@pytest.mark.parametrize(
    ("template", "options", "layout"),
    [
        ("wk-farm.sbatch", "--ntasks-per-node=3", "3 groups of 1 rank"),
        ("../tests/fixtures/pmix.sbatch", "--ntasks-per-node=2", "1 group of 2 ranks"),  # as users have copied it
        ("hybrid.sbatch", "--ntasks-per-node=1 --cpus-per-task=2", "1 rank x 2 threads"),
    ],
)
def test_farm_and_hybrid(write, template, options, layout):
    tables = ring(10, "wk", steps=64, samples=6)
    assert_completes(submit(template, f"{write(tables)} out.h5", options, "export OMP_NUM_THREADS=1"))
    assert layout in logs()
    assert_result(tables)


def test_an_array_and_its_merge(write):
    job = submit("array.sbatch", f"{write(ring(6, 'wk', samples=2))} parts", "--ntasks-per-node=1 --array=1-2")
    assert_completes(submit("merge.sbatch", "parts out.h5", f"--dependency=afterok:{job}"))
    assert len(load("out.h5").distribution(5.0).values) == 4


@pytest.mark.parametrize(("kind", "spins"), [("strong", [14, 14]), ("weak", [14, 15])])
def test_scaling(folder, kind, spins):
    (folder / "benchmarks").symlink_to(ROOT / "benchmarks")
    assert_completes(submit("scaling.sbatch", f"{kind} 14 times.csv", setup="unset SLURM_NTASKS SLURM_NPROCS"))
    table = np.genfromtxt("times.csv", delimiter=",", names=True)
    assert (table["ranks"].tolist(), table["spins"].tolist()) == ([1, 2], spins) and Path("times.png").exists()
