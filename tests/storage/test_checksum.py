"""The seal that is summed while writing, against one computed from the file as docs/result-file.md defines it."""

import hashlib
import mmap
import os
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest

from hpcesr.storage import checksum, runs
from hpcesr.storage.checkpoint import write_checkpoint
from hpcesr.storage.datasets import Dataset, Piece, Spread

pytestmark = pytest.mark.mpi
STRETCH = 1000


@pytest.fixture
def small_stretches(monkeypatch):
    for module in (checksum, runs):
        monkeypatch.setattr(module, "STRETCH", STRETCH)
    monkeypatch.setattr(checksum, "_SUMS_AT_ONCE", 7)
    monkeypatch.setattr(runs, "PAGE", 100)
    monkeypatch.setattr(runs, "_EDGES_AT_ONCE", 500)
    monkeypatch.setattr(mmap, "PAGESIZE", 100)


def spread(values, pieces):
    return Dataset(Spread(values.shape, values.dtype, (Piece((row, a), values[row, a:b]) for row, a, b in pieces)))


def test_scattered_pieces_give_the_seal_of_the_whole_file(world, folder, small_stretches):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(5, 1400)).view(complex)
    cuts = [np.unique([0, *rng.integers(700, size=9), 700]) for _ in values]
    pieces = [(row, a, b) for row, own in enumerate(cuts) for a, b in zip(own, own[1:])]
    mine = [pieces[k] for k in rng.permutation(len(pieces))[world.rank :: world.size]]
    datasets = {"plain": Dataset(np.arange(300)), "a/b": spread(values, mine), "c": spread(values.real, sorted(mine))}
    write_checkpoint(Path("out.h5"), world, {}, datasets)
    data = Path("out.h5.checkpoint").read_bytes()
    sums = [zlib.crc32(data[:-48][start : start + STRETCH]) for start in range(0, len(data) - 48, STRETCH)]
    assert data[-48:] == b"hpcesr checksum " + hashlib.sha256(np.array(sums, "<i8").tobytes()).digest()
    assert checksum.is_intact(Path("out.h5.checkpoint"), world)
    with h5py.File("out.h5.checkpoint", locking=False) as file:
        np.testing.assert_array_equal(file["a/b"], values)
        np.testing.assert_array_equal(file["c"], values.real)


def test_a_vector_is_written_in_long_runs_and_not_read_again(world, folder, small_stretches, monkeypatch):
    values, written, read = np.ones((world.size, 20000), complex), [], []
    write_all, pread = runs.write_all, os.pread
    monkeypatch.setattr(runs, "write_all", lambda *given: (written.append(len(given[1])), write_all(*given)))
    monkeypatch.setattr(os, "pread", lambda *given: (read.append(given[1]), pread(*given))[1])
    pieces = [(world.rank, start, start + 10) for start in range(0, 20000, 10)]
    write_checkpoint(Path("out.h5"), world, {}, {"states": spread(values, pieces)})
    assert written.count(STRETCH) >= values[0].nbytes // STRETCH - 1
    assert world.sum(np.array([sum(written)])) == values.nbytes and sum(read) < 20000
