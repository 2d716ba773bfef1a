"""The templates in jobs/, with stand-ins for Slurm's commands. tests/cluster runs them on a real Slurm."""

import os
from pathlib import Path

import pytest
from launch import finish

TEMPLATES = [path for path in sorted(Path(__file__).parents[1].glob("jobs/*.sbatch")) if "srun " in path.read_text()]
STAND_INS = {"srun": 'echo "type=$SLURM_MPI_TYPE $*"', "module": "", "python": ""}


@pytest.mark.parametrize("site_type", ["", "cray_shasta"])
@pytest.mark.parametrize("template", TEMPLATES, ids=lambda path: path.stem)
def test_a_template_leaves_the_mpi_type_to_the_site(folder, template, site_type):
    for name, line in STAND_INS.items():
        Path(name).write_text(f"#!/bin/sh\n{line}\n")
        Path(name).chmod(0o755)
    job = {"SLURM_MPI_TYPE": site_type, "SLURM_NTASKS": "1", "SLURM_JOB_NUM_NODES": "1"}
    said = finish(["bash", template, "a", "b", "c"], PATH=f"{folder}{os.pathsep}{os.environ['PATH']}", **job).stdout
    assert said.startswith(f"type={site_type} ") and "--mpi" not in said
