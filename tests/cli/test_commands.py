"""The commands."""

import math
import re
from pathlib import Path

import pytest
from models import ring

from hpcesr import load
from hpcesr.cli.arguments import rate, walltime


def test_a_result_is_never_overwritten_unasked(cli, write):
    line = f"run {write(ring(5, 'ac', samples=3))} -o out.h5"
    assert "FWHM" in cli(line)
    before = Path("out.h5").read_bytes()
    assert "--overwrite" in cli(line, 2)
    assert "overwrite a result" in cli("export out.h5 -o out.h5", 2)
    assert Path("out.h5").read_bytes() == before
    cli(line + " --overwrite --set method.name=ed")
    assert load("out.h5").attributes["method"] == "ed"


def test_every_kind_of_figure_keeps_file_names_as_text(cli, write):
    cli(["run", write(ring(4, "ed", field=[1.0, 2.0, 3.0])), "-o", "_$x^$.h5"])
    for kind in ("spectrum", "map", "line", "correlation"):
        cli(["plot", "_$x^$.h5", "--kind", kind, "-o", "out.svg"])
        assert kind == "map" or "_$x^$.h5" in Path("out.svg").read_text()
    assert "cannot be read" in cli("plot _$x^$.h5 --data missing.csv -o out.png", 2)
    assert "not a result" in cli("show run.toml", 2)


@pytest.mark.slow
def test_every_example_is_understood_and_drawn(cli):
    names = [line.split()[0] for line in cli("example").splitlines()]
    assert len(names) >= 7
    for name in names:
        Path("run.toml").write_text(cli(f"example {name}"), "utf-8")
        assert "H = sum_bonds" in cli("plot run.toml -o sites.svg")


def test_plan_answers_for_40_spins(cli, write):
    said = cli(f"plan {write(ring(40, 'ac', steps=1024))} --ranks 4096 --node-memory 512G --node-cores 128")
    assert "2 vectors x 4.0" in said and "core-hours" in said
    gibibytes, nodes = (float(re.search(text, said)[1]) for text in (r"Memory: ([\d.]+) GiB", r"Nodes: (\d+) of 512"))
    assert 8 < gibibytes < 8.8 and nodes == math.ceil(4096 / (512 // gibibytes))
    assert "--node-memory" in cli("plan run.toml --ranks 2", 2)


@pytest.mark.parametrize(
    ("text", "seconds"), [("11:50:00", 42600), ("1-00:00:05", 86405), ("2:30", 150), ("1-2:30", 95400)]
)
def test_walltimes_are_read_as_slurm_reads_them(text, seconds):
    assert walltime(text) == seconds


@pytest.mark.parametrize(("text", "value"), [("100Gbit/s", 12.5e9), ("12.5 GB/s", 12.5e9), ("800Mbit", 1e8)])
def test_rates_are_read_in_bytes_a_second(text, value):
    assert rate(text) == value


def test_a_slow_network_sets_the_planned_time(cli, write):
    """One rank on each of two nodes, so all that a rank sends crosses the link."""
    line = f"plan {write(ring(24, 'ac', steps=1024, order=2, substeps=1))} --ranks 2 --node-cores 1 --network-rate"
    said = cli(f"{line} 1MB/s")
    gibibytes, hours = (float(re.search(text, said)[1]) for text in (r"Traffic: ([\d.]+) GiB", r"Time: ([\d.]+) h"))
    assert hours == pytest.approx(gibibytes * 2**30 / 1e6 / 3600, rel=0.05)
    assert "100Gbit/s" in cli(f"{line} 10Gb/s", 2)
