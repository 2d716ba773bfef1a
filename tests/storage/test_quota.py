"""A quota, a full disk or a limit on the size of files gives one message, and leaves no cut file."""

import errno
import os
import stat
import subprocess
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from launch import finish, hpcesr
from models import ring, run, stop_after

from hpcesr import InputError, Stopped, load
from hpcesr.parallel.group import Group
from hpcesr.storage import sample_buffer
from hpcesr.storage.checkpoint import newest_whole, write_checkpoint
from hpcesr.storage.datasets import Dataset, Piece, Spread
from hpcesr.storage.samples import SampleFormat, Samples

TABLES = ring(5, "ac", 50.0, dt=0.4, steps=2000, samples=2)


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def reach_quota_after(patch, calls):
    """So many calls that write succeed, and no later one."""
    made = count()

    def limited(function):
        def call(*arguments):
            if next(made) >= calls:
                raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))
            return function(*arguments)

        return call

    for name in ("pwrite", "ftruncate", "fsync"):
        patch.setattr(os, name, limited(getattr(os, name)))


@pytest.mark.mpi
def test_a_quota_at_any_moment_on_any_rank_stops_all_and_keeps_the_checkpoint(world, folder, monkeypatch):
    def save():
        pieces = iter([Piece((world.rank, 0), np.ones(30_000))])
        write_checkpoint(
            Path("out.h5"), world, {}, {"a": Dataset(Spread((world.size, 30_000), np.dtype(float), pieces))}
        )

    for rank in range(world.size):
        save()
        before = world.on_root(files)["out.h5.checkpoint"]
        for calls in count():
            try:
                with monkeypatch.context() as patch:
                    if world.rank == rank:
                        reach_quota_after(patch, calls)
                    save()
                break
            except InputError as error:
                assert "out.h5.checkpoint: cannot be written" in str(error) and "your quota" in str(error)
            assert world.on_root(files) == {"out.h5.checkpoint": before}
        assert calls > 1 and not newest_whole(Path("out.h5"), world).damaged


@pytest.mark.slow
def test_a_quota_at_any_moment_of_a_merge_keeps_the_old_result(cli, monkeypatch):
    run(ring(4, "ac", steps=64, samples=2), "a.h5")
    cli("merge a.h5 -o all.h5")
    before, made = files(), []
    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", lambda *given, real=os.pwrite: (made.append(1), real(*given))[1])
        cli("merge a.h5 -o counted.h5")
    Path("counted.h5").unlink()
    for calls in np.linspace(0, len(made), 6, dtype=int):
        with monkeypatch.context() as patch:
            reach_quota_after(patch, calls)
            assert "your quota" in cli("merge a.h5 -o all.h5 --overwrite", 2)
        assert files() == before


def test_samples_are_kept_if_the_quota_leaves_no_room_for_their_spectra(cli, write, monkeypatch):
    def pwrite(file, data, offset, real=os.pwrite):
        if offset + len(data) > quota:
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))
        return real(file, data, offset)

    tables = ring(4, "ac", steps=64, samples=2)
    whole = run(tables, "whole.h5")
    quota = Path("whole.h5").stat().st_size - 5000
    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", pwrite)
        assert "your quota" in cli(f"run {write(tables)} -o out.h5", 2)
    assert not Path("out.h5").exists()
    monkeypatch.setattr("hpcesr.methods.ac.sampler.stages", None)
    np.testing.assert_array_equal(run(tables, "out.h5", resume=True).chi, whole.chi)


def limited(line, blocks=8):
    return ["sh", "-c", f'ulimit -f {blocks}; exec "$@"', "sh", *hpcesr(0, line)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "line", ["merge a.h5 -o b.h5 --overwrite", "export a.h5 -o a.csv", "plot a.h5 -o a.png", "plot a.h5 -o a.pdf"]
)
def test_a_limit_on_the_size_of_files_keeps_the_old_file(cli, line):
    run(TABLES, "a.h5")
    cli(line)
    before = files()
    (message,) = finish(limited(line), 2).stderr.splitlines()
    assert "ulimit -f" in message and files() == before


@pytest.mark.slow
def test_a_limit_on_the_size_of_files_keeps_both_checkpoints(write, monkeypatch):
    for pieces in (4, 2):
        with monkeypatch.context() as patch, pytest.raises(Stopped):
            stop_after(patch, pieces)
            run(write(TABLES), "out.h5", resume=True)
    before = files()
    (message,) = finish(limited("run run.toml -o out.h5 --resume --checkpoint-every 1e-9"), 2).stderr.splitlines()
    assert "ulimit -f" in message and files() == before


@pytest.mark.slow
def test_kernels_that_cannot_be_cached_are_compiled_all_the_same(folder):
    script = "from hpcesr.kernels.cache import select_kernel; print(len(select_kernel().signatures))"
    words = limited("")[:-2] + ["-c", script]
    done = finish(words, HPCESR_CACHE_DIR=str(folder))
    assert (done.stdout, done.stderr) == ("1\n", "") and not list(folder.iterdir())


def test_samples_wait_in_memory_while_the_disk_takes_none(folder, monkeypatch):
    format = SampleFormat({}, (), 50, 1.0, np.dtype(float))
    series, records = np.arange(2000.0).reshape(40, 1, 50), np.zeros(40, format.dtype)
    records["index"] = np.arange(40)
    monkeypatch.setattr(sample_buffer, "_IN_MEMORY", 1000)
    monkeypatch.setattr(sample_buffer, "_WITHOUT_DISK", 8000)
    buffer = sample_buffer.SampleBuffer(format, folder)
    for rows, calls in ((range(10), 3), (range(10, 30), 99), (range(30, 40), 0)):
        with monkeypatch.context() as patch:
            reach_quota_after(patch, calls)
            for row in rows:
                buffer.add(Samples.held(format, records[row : row + 1], series[row : row + 1]))
    np.testing.assert_array_equal(buffer.gathered(Group()).series(0, 40), series)
    reach_quota_after(monkeypatch, 0)
    with pytest.raises(OSError, match="samples cannot be written.*your quota"):
        buffer.add(Samples.held(format, records, series))
    buffer.close()


def test_drafts_of_killed_jobs_are_removed_and_no_other_file(folder):
    others = {"out.h5.first.draft", "about.h5.0123456789ab.draft"}
    for name in (*others, "out.h5.draft", "out.h5.0123456789ab.draft", "out.h5.checkpoint.0123456789ab.draft"):
        Path(name).touch()
    run(ring(4, "ed"), "out.h5")
    assert set(files()) == others | {"out.h5"} and load("out.h5").chi.any()


def test_a_table_goes_through_links_pipes_and_descriptors(cli):
    run(ring(4, "ed"), "a.h5")
    Path("old.csv").touch(0o600)
    Path("link.csv").symlink_to("old.csv")
    cli("export a.h5 -o link.csv --kind line")
    table = Path("old.csv").read_bytes()
    assert b"fwhm" in table and Path("link.csv").is_symlink() and stat.S_IMODE(os.stat("old.csv").st_mode) == 0o600
    os.mkfifo("pipe")
    with subprocess.Popen(["cat", "pipe"], stdout=subprocess.PIPE) as reader:
        cli("export a.h5 -o pipe --kind line")
        assert reader.stdout.read() == table
    with open("redirected", "w+b") as file:
        cli(f"export a.h5 -o /dev/fd/{file.fileno()} --kind line")
        assert file.read() == table
