"""When a run stops by the clock. The clock is the test's own: a piece takes a second."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from models import ring, run

import hpcesr.job.supervisor
from hpcesr import Stopped, load
from hpcesr.methods.registry import method_of
from hpcesr.protocol.farm import Farm
from hpcesr.protocol.method import Resources
from hpcesr.runfile.problem import problem_from
from hpcesr.storage.checkpoint import Write

TABLES = ring(6, "wk", steps=64, samples=400, order=2, substeps=1)


@pytest.fixture
def clock(monkeypatch):
    """`writing` is what a checkpoint takes, and `writes` counts them."""
    clock = SimpleNamespace(now=0.0, writing=1.0, writes=0)
    advance, write = Farm._advance, hpcesr.job.supervisor.write_checkpoint

    def slow_advance(*arguments):
        clock.now += 1
        return advance(*arguments)

    def slow_write(*arguments):
        clock.now, clock.writes = clock.now + clock.writing, clock.writes + 1
        return Write(write(*arguments).size, clock.writing)

    monkeypatch.setattr("hpcesr.job.watch.time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(Farm, "_advance", slow_advance)
    monkeypatch.setattr("hpcesr.job.supervisor.write_checkpoint", slow_write)
    return clock


def test_a_run_uses_its_time_and_stops_within_it(cli, write, clock):
    assert "Stopped at" in cli(f"run {write(TABLES)} -o out.h5 --walltime 0:01:00", 75)
    assert 50 < clock.now <= 60 and clock.writes == 1
    assert "Resuming" in cli("run run.toml -o out.h5 --resume")
    np.testing.assert_allclose(load("out.h5").chi, run(TABLES).chi, rtol=0, atol=1e-10)


def test_samples_that_are_not_yet_computed_take_no_time_to_write(cli, write, clock):
    """All 30 000 would fill 4 GB."""
    cli(f"run {write(ring(6, 'ac', steps=8192, samples=30000, order=2, substeps=1))} -o out.h5 --walltime 0:00:25", 75)
    assert clock.now > 18 and clock.writes == 1


def test_a_disk_that_is_faster_than_assumed_costs_one_checkpoint(cli, write, clock, monkeypatch):
    monkeypatch.setattr("hpcesr.job.watch._DISK_SPEED", 100.0)
    monkeypatch.setattr("hpcesr.job.watch._LARGE_WRITE", 0)
    cli(f"run {write(TABLES)} -o out.h5 --walltime 0:01:00", 75)
    assert 45 < clock.now <= 60 and clock.writes == 2


def test_a_slow_disk_is_allowed_for_once_it_is_known(cli, write, clock):
    clock.writing = 20.0
    cli(f"run {write(TABLES)} -o out.h5 --walltime 0:02:30 --checkpoint-every 30", 75)
    assert 90 < clock.now <= 150


def test_the_next_start_goes_by_the_last_write(cli, write, clock, monkeypatch):
    cli(f"run {write(TABLES)} -o out.h5 --walltime 0:00:20", 75)
    assert 0 < Write.noted_in(hpcesr.results.stored.read_newest(Path("out.h5")).attributes).seconds < 20
    monkeypatch.setattr(Write, "noted_in", lambda _: Write(10**6, 20.0))
    clock.now, clock.writing = 0.0, 20.0
    cli("run run.toml -o out.h5 --resume --walltime 0:01:00", 75)
    assert 40 < clock.now <= 60


def test_a_start_that_can_make_no_progress_says_so_and_is_not_to_be_requeued(cli, write, clock):
    clock.writing = 100.0
    said = cli(f"run {write(TABLES)} -o out.h5 --walltime 0:01:00 --checkpoint-every 1", 2)
    assert "no progress" in said and "a checkpoint takes" in said and "--walltime" in said


def test_a_walltime_that_starting_uses_up_leaves_the_files_alone(cli, write):
    cli(f"run {write(ring(4, 'ac'))} -o out.h5")
    before = Path("out.h5").read_bytes()
    assert "no progress: starting took" in cli("run run.toml -o out.h5 --overwrite --walltime 0:00:00.001", 2)
    with pytest.raises(Stopped, match="no progress"):
        run("run.toml", "out.h5", overwrite=True, walltime=1e-3)
    assert Path("out.h5").read_bytes() == before and not Path("out.h5.checkpoint").exists()


def test_the_size_of_a_checkpoint_is_known_beforehand(folder, clock):
    tables = ring(10, "ac", steps=2048, samples=64, order=2, substeps=1)
    with pytest.raises(Stopped):
        run(tables, "out.h5", walltime=90)  # in the middle of a batch
    stored = hpcesr.results.stored.read_newest(Path("out.h5"))
    plan = method_of(problem_from(tables)).plans(Resources(1, None, 1, hpcesr.engine.layout.vector_bytes()))[0]
    assert len(stored.records) >= 8 and len(stored.begun()) == plan.batch
    assert plan.checkpoint_size(len(stored.records) / 64) == pytest.approx(stored.attributes["write_bytes"], rel=0.15)
