"""What a run says before it starts."""

import re

import pytest
from launch import command, finish
from models import chain, magnet


def test_a_long_run_says_so_and_why_before_it_starts(cli, write):
    system = chain(7, 420, dipolar=True, spacing=3.6, g=[2.0022, 2.0084, 2.0103])
    experiment = {"frequency": "9.5 GHz", "field": {"start": "336 mT", "stop": "339 mT", "points": 61}}
    write(magnet(system, experiment | {"temperature": 300}, "2 MHz", dt=4.8, order=4, substeps=3000))
    script = "import hpcesr; hpcesr.run('run.toml', 'out.h5', walltime=1e-3)"
    said = finish(command(0, ["-c", script]), 1).stdout
    assert re.search(r"Warning: this run will take about [\d,.]+ h", said)
    assert "61 points" in said and "exchange / resolution" in said
    assert 'Advice: consider name = "torque"' in said


@pytest.mark.parametrize(
    ("system", "key"),
    [
        ({"lattice": "chain", "size": 2, "boundary": "open", "spacing": "4 A", "dipolar": True}, "system.g"),
        ({"lattice": "chain", "size": 2, "boundary": "open", "spacing": "4 A", "dipolar": True, "g": 1}, None),
        ({"lattice": "kagome", "size": [1, 2], "boundary": "open", "exchange": 1, "dm": [0, 0, 0.1]}, "system.dm"),
        ({"lattice": "square", "size": [2, 2], "boundary": "open", "exchange": 1, "staggered_dm": [0, 0, 0.1]}, None),
        (chain(4, 1, dm=[0, 0, 0.1]), None),
    ],
)
def test_what_a_run_file_may_not_mean_gets_a_warning(cli, write, system, key):
    said = cli(f"run {write(magnet(system, {'field': 1.0, 'temperature': 10}, 0.05, 'ed'))} -o out.h5")
    assert re.findall(r"Warning: (\S+):", said) == ([key] if key else [])


def test_the_readmes_first_run_prints_no_warning(cli, folder):
    (folder / "run.toml").write_text(cli("example ring16"))
    said = cli("run run.toml -o out.h5 --set system.size=10")
    assert "Warning" not in said and "CHECK" not in said
