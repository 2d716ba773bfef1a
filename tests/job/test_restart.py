"""Checkpoints, more samples, merging, and the guards around the output."""

import errno
import fcntl
import os
import shutil
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from models import ring, run, stop_after

from hpcesr import InputError, Stopped, load
from hpcesr.parallel.machine import node_memory
from hpcesr.storage.lock import locked

TABLES = ring(8, "ac", 50.0, dt=0.4, steps=2000, samples=2)


@pytest.fixture
def stopped(write, monkeypatch):
    """Two checkpoints of run.toml, both in the middle of the evolution."""
    write(TABLES)
    for pieces in (12, 2):
        with monkeypatch.context() as patch, pytest.raises(Stopped):
            stop_after(patch, pieces)
            run("run.toml", "out.h5", resume=True)
    return Path("out.h5.checkpoint"), Path("out.h5.checkpoint.previous")


def assert_resumes(cli):
    said = cli("run run.toml -o out.h5 --resume")
    np.testing.assert_allclose(load("out.h5").chi, run(TABLES).chi, rtol=0, atol=1e-10)
    return said


def truncate(path):
    path.write_bytes(path.read_bytes()[:-1000])


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 4
    path.write_bytes(data)


@pytest.mark.parametrize("damage", [truncate, flip])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(stopped, cli, damage):
    damage(stopped[0])
    assert "out.h5.checkpoint is damaged" in assert_resumes(cli)


def test_with_no_good_checkpoint_the_damaged_ones_are_named_and_kept(stopped, cli):
    flip(stopped[0]), truncate(stopped[1])
    assert "out.h5.checkpoint and out.h5.checkpoint.previous: damaged" in cli("run run.toml -o out.h5 --resume", 2)
    assert all(path.exists() for path in stopped)


def test_a_disk_that_is_full_or_fills_up_keeps_the_last_checkpoint(stopped, cli, monkeypatch):
    def no_space(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    usage = shutil.disk_usage(".")._replace(free=100)
    for target, stand_in in (("shutil.disk_usage", lambda _: usage), ("os.pwrite", no_space)):
        with monkeypatch.context() as patch:
            patch.setattr(target, stand_in)
            said = cli("run run.toml -o out.h5 --resume --checkpoint-every 1e-9", 2)
        assert "too full" in said or "No space" in said
    assert "Resuming" in assert_resumes(cli)


@pytest.mark.parametrize("change", ["system.size=9", "experiment.field=4.9", "method.seed=2", "method.steps=100"])
def test_a_checkpoint_of_another_problem_is_refused(stopped, cli, change):
    assert change.split("=")[0] in cli(f"run run.toml -o out.h5 --resume --set {change}", 2)


def test_an_unfinished_run_is_protected_and_can_be_shown(stopped, cli):
    assert "--resume" in cli("run run.toml -o out.h5", 2)
    assert "Unfinished" in cli("show out.h5") and "Wrote" in cli("plot out.h5 -o out.png")
    early, whole = load("out.h5").correlation, run(TABLES).correlation
    assert 16 < len(early) < len(whole)
    np.testing.assert_allclose(early, whole[: len(early)], atol=1e-12)


def test_a_run_that_stops_before_its_first_step_has_no_spectrum_yet(cli, write, monkeypatch):
    with monkeypatch.context() as patch:
        stop_after(patch, 1)
        assert "--resume" in cli(f"run {write(TABLES)} -o out.h5", 75)
    assert "no spectrum yet" in cli("show out.h5", 2)
    assert "Resuming" in assert_resumes(cli)


@pytest.mark.parametrize("name", ["ed", "wk"])
def test_scans_stop_show_and_resume(folder, monkeypatch, name):
    tables = ring(4, name, [2.0, 20.0], [1.0, 2.0], steps=64, samples=3, seed=None)
    tables["experiment"]["field_direction"] = ["z", "x", [1, 1, 1]]
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        stop_after(patch, 1 if name == "ed" else 40)
        run(tables, "out.h5")
    early, result = load("out.h5").chi, run(tables, "out.h5", resume=True)
    known = np.isfinite(early)
    assert known.any() and not known.all()
    np.testing.assert_allclose(early[known], result.chi[known], atol=1e-12)
    again = run(tables, settings={"method.seed": max(0, result.attributes["seed"])})
    np.testing.assert_allclose(result.chi, again.chi, atol=1e-10)


def test_more_samples_do_not_redo_the_old_ones(cli, write):
    cli(f"run {write(ring(6, 'wk', samples=3))} -o out.h5")
    with h5py.File("out.h5", "r+") as file:
        file["samples/norm_drift"][0] = 123.0  # a mark that a new computation would wipe out
    cli("run run.toml -o out.h5 --resume --set method.samples=7")
    with h5py.File("out.h5") as file:
        assert file["samples/norm_drift"][0] == 123
    np.testing.assert_allclose(load("out.h5").chi, run(ring(6, "wk", samples=7)).chi, atol=1e-12)
    assert "already holds 7" in cli("run run.toml -o out.h5 --resume", 2)


def test_merge_pools_by_weight_and_refuses_doubles_and_strangers(cli, write):
    write(ring(6, "ac", [2.0, 9.0], dt=0.4, samples=2))
    for name, setting in (("a", "method.seed=1"), ("b", "method.seed=2"), ("c", "experiment.field=4")):
        cli(f"run run.toml -o {name}.h5 --set {setting}")
    assert "4 samples" in cli("merge a.h5 b.h5 -o ab.h5")
    parts = [(np.exp(r["thermal/log_z"])[:, None], r.chi) for r in map(load, ("a.h5", "b.h5"))]
    np.testing.assert_allclose(
        load("ab.h5").chi, sum(z * chi for z, chi in parts) / sum(z for z, _ in parts), atol=1e-12
    )
    for key in ("seconds", "core_seconds"):
        spent = [load(name).attributes[key] for name in ("a.h5", "b.h5")]
        assert load("ab.h5").attributes[key] == pytest.approx(sum(spent))
    assert "count twice" in cli("merge ab.h5 b.h5 -o x.h5", 2)
    assert "experiment.field differs" in cli("merge a.h5 c.h5 -o x.h5", 2)
    assert "--overwrite" in cli("merge a.h5 b.h5 -o ab.h5", 2)


@pytest.mark.parametrize("locks", [True, False])
def test_two_jobs_cannot_write_one_output(cli, write, monkeypatch, locks):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no locks here")

    if not locks:
        monkeypatch.setattr(fcntl, "flock", unsupported)
    line = f"run {write(ring(4, 'ed'))} -o out.h5"
    with locked(Path("out.h5")):
        assert "another job" in cli(line, 2)
    Path("out.h5.lock").write_text("another-node 1 77\n")
    os.utime("out.h5.lock", (time.time() - 1000,) * 2)
    assert "Wrote" in cli(line)


def test_outputs_are_checked_before_computing(cli, write):
    write(ring(30, "ac"))
    assert "cannot be written" in cli("run run.toml -o run.toml/out.h5", 2)
    assert "folder" in cli("run run.toml -o .", 2)
    assert "run file itself" in cli("run run.toml -o run.toml --overwrite", 2)


def test_memory_limits_of_slurm_and_cgroups(folder, monkeypatch):
    for path, text in {"proc/self/cgroup": "0::/job/step\n", "sys/fs/cgroup/job/memory.max": "1000000\n"}.items():
        (folder / path).parent.mkdir(parents=True)
        (folder / path).write_text(text)
    assert node_memory(folder) == (1000000, "the cgroup's limit")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1024")
    with pytest.raises(InputError, match="2 vectors x 1 GiB.*has 1 GiB .Slurm.*over 3 ranks"):
        run(ring(26, "ac"))
    with pytest.raises(InputError, match="dense blocks"):
        run(ring(40, "ed"))
    with pytest.raises(InputError, match="--threads.*oversubscribe"):
        run(ring(6, "ac"), threads=100000)


def test_an_old_result_does_not_hide_the_run_that_replaces_it(cli, write, monkeypatch):
    cli(f"run {write(ring(4, 'ac', samples=2))} -o out.h5")
    stop_after(monkeypatch, 1)
    cli("run run.toml -o out.h5 --overwrite --set experiment.field=3", 75)
    assert "no spectrum yet" in cli("show out.h5", 2) and "unfinished" in cli("merge out.h5 -o all.h5", 2)


def test_samples_survive_a_failure_of_their_analysis(cli, write, monkeypatch):
    write(TABLES)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("hpcesr.protocol.series.analyse", lambda *_: 1 / 0)
        run("run.toml", "out.h5")
    monkeypatch.setattr("hpcesr.methods.ac.sampler.stages", None)
    assert "Wrote" in cli("run run.toml -o out.h5 --resume")


def test_a_finer_resolution_is_a_different_problem(cli, write):
    cli(f"run {write(ring(4, 'ac', steps=None, spectrum={'resolution': 0.1}))} -o out.h5")
    assert "spectrum.resolution" in cli("run run.toml -o out.h5 --resume --set spectrum.resolution=0.05", 2)
