"""Every template in jobs/, edited as a user would, on a real Slurm."""

import re
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from models import ring, run

from hpcesr import load

pytestmark = [pytest.mark.cluster, pytest.mark.usefixtures("slurm")]
ROOT = Path(__file__).parents[2]


def slurm_says(line):
    return subprocess.run(line.split(), capture_output=True, text=True, check=True).stdout


def submit(template, arguments, options="--ntasks-per-node=2"):
    """The command line shrinks the job to this machine."""
    script = (ROOT / "jobs" / template).read_text().replace("ACCOUNT", "test").replace("PARTITION", "test")
    Path(template).write_text(re.sub(r"^module .*\n", "", script, flags=re.M))
    return slurm_says(f"sbatch --parsable --nodes=1 --mem=2G {options} {template} {arguments}").strip()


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


def assert_result(tables):
    np.testing.assert_allclose(load("out.h5").chi, run(tables).chi, rtol=0, atol=1e-10)


def test_one_large_state_requeues_itself(write):
    tables = ring(17, "ac", dt=0.4, steps=1000, order=2, substeps=1)
    job = submit("large-state.sbatch", f"{write(tables)} out.h5")
    wait_until(lambda: "Layout:" in logs())
    slurm_says(f"scancel --signal=USR1 {job}")
    assert_completes(job)
    assert "Restarts=1" in slurm_says(f"scontrol show job {job}")
    assert "Stopped at" in logs() and "Resuming from" in logs() and "1 group of 2 ranks" in logs()
    assert_result(tables)


@pytest.mark.parametrize(
    ("template", "options", "layout"),
    [
        ("wk-farm.sbatch", "--ntasks-per-node=3", "3 groups of 1 rank"),
        ("hybrid.sbatch", "--ntasks-per-node=1 --cpus-per-task=2", "1 rank x 2 threads"),
    ],
)
def test_farm_and_hybrid(write, template, options, layout):
    tables = ring(10, "wk", steps=64, samples=6)
    assert_completes(submit(template, f"{write(tables)} out.h5", options))
    assert layout in logs()
    assert_result(tables)


def test_an_array_and_its_merge(write):
    job = submit("array.sbatch", f"{write(ring(6, 'wk', samples=2))} parts", "--ntasks-per-node=1 --array=1-2")
    assert_completes(submit("merge.sbatch", "parts out.h5", f"--dependency=afterok:{job}"))
    assert len(load("out.h5").distribution(5.0).values) == 4


@pytest.mark.parametrize(("kind", "spins"), [("strong", [14, 14]), ("weak", [14, 15])])
def test_scaling(folder, kind, spins):
    (folder / "benchmarks").symlink_to(ROOT / "benchmarks")
    assert_completes(submit("scaling.sbatch", f"{kind} 14 times.csv"))
    table = np.genfromtxt("times.csv", delimiter=",", names=True)
    assert (table["ranks"].tolist(), table["spins"].tolist()) == ([1, 2], spins) and Path("times.png").exists()
