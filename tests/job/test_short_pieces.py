"""Runs whose pieces are shrunk as a large state shrinks them, stopped again and again on changing groups."""

from itertools import count
from pathlib import Path
from types import SimpleNamespace

import dense
import h5py
import numpy as np
import pytest
from models import assert_spectrum, ring, run, stop_after

from hpcesr import Stopped
from hpcesr.engine.layout import Layout
from hpcesr.engine.pace import LONGEST_PIECE, Pace
from hpcesr.errors import NoProgress
from hpcesr.parallel.group import Group

pytestmark = pytest.mark.mpi


@pytest.fixture
def short_pieces(monkeypatch):
    def shrink(piece):
        monkeypatch.setattr("hpcesr.engine.pace.PIECE", piece)
        monkeypatch.setattr("hpcesr.protocol.tasks.PAUSE_AFTER", 0)

    return shrink


def stopped_often(world, monkeypatch, tables, pieces, sizes):
    """The result, and what each checkpoint held of the work under way."""
    held = []
    for start in count():
        with monkeypatch.context() as patch:
            stop_after(patch, pieces + start)
            try:
                return run(tables, "out.h5", resume=True, ranks_per_sample=sizes[start % len(sizes)]), held
            except Stopped:
                with h5py.File("out.h5.checkpoint") as file:
                    rows = {name: values[()] for name, values in file.get("checkpoint", {}).items()}
                    held.append(
                        rows | {"partial": [part["blocks_done"][()] for part in file.get("partial", {}).values()]}
                    )
        world.barrier()


@pytest.mark.parametrize(
    "method",
    [
        {"name": "ac", "dt": 0.5, "steps": 16, "order": 4, "substeps": 2, "vectors": 2},
        {"name": "wk", "dt": 0.4, "steps": 16, "propagator": "chebyshev", "precision": "double"},
        {"name": "torque"},
    ],
    ids=lambda method: method["name"],
)
def test_a_run_stops_within_series_and_steps(world, folder, monkeypatch, short_pieces, method):
    tables = ring(8, "ac", 2.0) | {"method": method | {"seed": 1, "samples": 1}}
    expected = run(tables)
    short_pieces(1 << 15)
    found, held = stopped_often(world, monkeypatch, tables, 9, [world.size, 1])
    assert any(rows["factors_left"].any() and not rows["step"].any() for rows in held)
    assert any(rows["midway_done"].any() and rows["step"].any() for rows in held)
    for path in ("series/torque" if method["name"] == "torque" else "spectrum/chi", "thermal/energy", "thermal/log_z"):
        np.testing.assert_allclose(found[path], expected[path], rtol=0, atol=1e-10, err_msg=path)


@pytest.mark.parametrize("temperature", [3.0, 0.002])
@pytest.mark.slow
def test_ed_stops_between_its_blocks(world, folder, monkeypatch, short_pieces, temperature):
    tables = ring(8, "ed", temperature, spectrum={"resolution": 0.1}, steps=None)
    tables["experiment"]["field_direction"] = ["z", "z", "z"]
    short_pieces(1)
    found, held = stopped_often(world, monkeypatch, tables, 2, [None])
    assert sum(0 < done.max() < 7 for rows in held for done in rows["partial"]) >= 1
    chi = dense.ring(8).chi(temperature, found.omega, 0.1)
    assert_spectrum(found, np.array([chi] * 3), 1e-6)


def test_tasks_that_no_group_has_taken_up_are_carried_into_the_next_checkpoint(
    world, folder, monkeypatch, short_pieces
):
    """Eight samples share a batch. In batches of one, most must wait."""
    tables = ring(8, "ac", 2.0, dt=0.5, steps=16, order=2, substeps=1, samples=8)
    expected = run(tables)
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        stop_after(patch, 3)
        run(tables, "out.h5", ranks_per_sample=world.size)
    monkeypatch.setattr("hpcesr.sampling.plan._BATCH_AMPLITUDES", 1)
    found, held = stopped_often(world, monkeypatch, tables, 2, [1, world.size])
    assert len(held[0]["index"]) > 1
    np.testing.assert_allclose(found.chi, expected.chi, rtol=0, atol=1e-10)


def test_a_start_that_ends_no_piece_that_is_kept_says_so(world, folder, monkeypatch, short_pieces):
    short_pieces(1 << 30)
    stop_after(monkeypatch, 1)  # the random state is drawn, but not yet normalised
    with pytest.raises(NoProgress, match="no piece of work"):
        run(ring(8, "ac", 2.0), "out.h5", ranks_per_sample=world.size)
    assert Path("out.h5.checkpoint").exists()


def test_pieces_shrink_when_they_are_slow_and_grow_back(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr("hpcesr.engine.pace.time", SimpleNamespace(monotonic=lambda: clock.now))
    pace = Pace(Layout((2,) * 26), Group(), 1)
    full, lengths = pace.count(10), []
    for seconds_each in (0.01, 1.0, 1.0, 0.01, 0.01):
        steps = pace.count(10)
        with pace.timing(10 * steps):
            clock.now += steps * seconds_each
        lengths.append(pace.count(10))
    assert lengths == [full, LONGEST_PIECE / 2, LONGEST_PIECE / 2, full, full]
