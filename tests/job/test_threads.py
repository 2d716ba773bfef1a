"""What chooses the number of threads."""

import tomllib
from pathlib import Path

import pytest
from launch import command, finish
from models import ring, run

OMP, NUMBA = "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr("hpcesr.parallel.machine._cores", lambda _: 4)
    for name in (OMP, NUMBA, "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("variables", "option", "number", "cause"),
    [
        ({}, "", 4, "one for each of its cores"),
        ({OMP: "1"}, "", 1, f"set by {OMP}"),
        ({OMP: "3,2"}, "", 3, f"set by {OMP}"),
        ({OMP: "3", NUMBA: "2"}, "", 2, f"set by {NUMBA}"),
        ({OMP: "1"}, "--threads 2", 2, "set by --threads"),
        ({OMP: "64"}, "", 4, f"since {OMP} asks for 64 but it has 4 cores"),
        ({OMP: "many"}, "", 4, f"one for each of its cores\nWarning: {OMP}='many' is ignored"),
    ],
)
def test_the_header_says_what_chose_the_threads(cli, write, monkeypatch, variables, option, number, cause):
    path = write(ring(4, "ed"))
    cli(f"plan {path}")  # numba has now read its variable, and what the command set must not linger
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    for line in (f"run {path} -o out.h5", f"plan {path}"):
        said = cli(f"{line} {option}")
        assert f"1 rank x {number} thread" in said and f"Threads: {number} per rank, {cause}" in said


def test_the_api_obeys_the_environment(monkeypatch):
    monkeypatch.setenv(OMP, "3")
    assert run(ring(4, "ed")).attributes["threads"] == 3


def test_the_libraries_load_on_one_thread(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    script = """
import os, sys
def spy(event, arguments):
    if event == "import" and arguments[0] == "numpy":
        print(*(os.environ.get(f"{name}_NUM_THREADS") for name in ("OPENBLAS", "MKL", "OMP")), flush=True)
        os._exit(0)
sys.addaudithook(spy)
from hpcesr.cli.main import main
main(["doctor"])
"""
    assert finish(command(0, ["-c", script])).stdout == "1 1 1\n"


def test_threadpoolctl_is_new_enough_to_see_the_openblas_of_numpy_2():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (floor,) = (each.split(">=")[1] for each in project["dependencies"] if each.startswith("threadpoolctl"))
    assert tuple(map(int, floor.split("."))) >= (3, 5)
