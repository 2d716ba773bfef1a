"""Checkpoints and results on a file system that caches names and writes back whole pages."""

import os
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pytest
from models import ring, run, stop_after
from nfs import Client

from hpcesr import InputError, Stopped
from hpcesr.storage import checksum, runs
from hpcesr.storage.checkpoint import checkpoints, write_checkpoint
from hpcesr.storage.checksum import is_intact
from hpcesr.storage.datasets import Dataset, Piece, Spread
from hpcesr.storage.snapshots import SavedTask

pytestmark = pytest.mark.mpi(min_size=2)
OUTPUT, LENGTH = Path("out.h5"), 50_001
NEWEST, PREVIOUS = checkpoints(OUTPUT)


@pytest.fixture
def client(world, folder, monkeypatch):
    client = Client(monkeypatch, folder, caches_names=world.rank > 0)
    yield client
    client.forget_names()


def values(number):
    return number + np.arange(3.0 * LENGTH).reshape(3, LENGTH)


def span(world):
    return range(*(rank * LENGTH // world.size for rank in (world.rank, world.rank + 1)))


def save(world, number):
    pieces = (Piece((row, span(world).start), whole[span(world)]) for row, whole in enumerate(values(number)))
    datasets = {"vectors/block": Dataset(Spread((3, LENGTH), np.dtype(float), pieces)), "plain": Dataset(np.ones(9))}
    write_checkpoint(OUTPUT, world, {"format_version": 2}, datasets)


def shared_pages(world, client):
    hosts = Counter(page for pages in world.allgather(client.dirtied) for page in pages)
    return [page for page, count in hosts.items() if count > 1]


def test_a_checkpoint_leaves_the_one_before_whole(world, client):
    for number in range(3):
        save(world, number)
    client.forget_names()
    for path, number in ((PREVIOUS, 1), (NEWEST, 2)):
        assert is_intact(path, world)
        with h5py.File(path, locking=False) as file:
            np.testing.assert_array_equal(file["vectors/block"], values(number))


def test_no_two_ranks_dirty_one_page_of_a_checkpoint(world, client):
    save(world, 0)
    assert client.dirtied and not shared_pages(world, client)


def test_no_two_ranks_dirty_one_page_of_a_result(world, client):
    tables = ring(3, "wk", steps=3000, samples=6 * world.size)
    result = run(tables, OUTPUT, ranks_per_sample=1)
    assert not shared_pages(world, client)
    np.testing.assert_allclose(result.chi, run(tables, ranks_per_sample=1).chi, rtol=0, atol=1e-10)


def test_a_cached_name_does_not_make_a_checkpoint_look_damaged(world, client, monkeypatch):
    for module in (checksum, runs):
        monkeypatch.setattr(module, "STRETCH", 1 << 17)  # so that every rank has some to check
    for number in range(2):
        save(world, number)
        assert is_intact(NEWEST, world)


def test_a_saved_task_is_read_from_the_newest_checkpoint(world, client):
    from hpcesr.storage.identity import identify

    for number in range(2):
        save(world, number)
        saved = SavedTask(identify(NEWEST, world), (0,))
        np.testing.assert_array_equal(list(saved.vectors("block", span(world))), values(number)[:, span(world)])


def test_a_run_that_is_stopped_again_and_again_equals_the_unbroken_one(world, client, monkeypatch):
    tables = ring(8, "ac", 50.0, dt=0.4, steps=2000, samples=2)
    for pieces in (12, 2, 2):
        with monkeypatch.context() as patch, pytest.raises(Stopped):
            stop_after(patch, pieces)
            run(tables, OUTPUT, resume=True, ranks_per_sample=world.size)
    resumed = run(tables, OUTPUT, resume=True, ranks_per_sample=world.size)
    np.testing.assert_allclose(resumed.chi, run(tables).chi, rtol=0, atol=1e-10)


def test_a_rank_that_finds_another_file_writes_nothing(world, folder, monkeypatch):
    save(world, 0)
    before, real_open = NEWEST.read_bytes(), os.open
    monkeypatch.setattr("hpcesr.storage.identity._PATIENCE", 0)
    if world.rank == 1:
        monkeypatch.setattr(os, "open", lambda _, *more: real_open(NEWEST, *more))
    with pytest.raises(InputError, match="does not see the file.*all nodes share"):
        save(world, 1)
    assert NEWEST.read_bytes() == before
