"""A powder that refines itself is the same wherever it stops, and whichever ranks go on with it."""

import shutil
from copy import deepcopy
from pathlib import Path

import h5py
import numpy as np
import pytest
from dense_powder import random_system, worst
from models import chosen, magnet, problem, run, stop_after

from hpcesr import Stopped
from hpcesr.exact.adaptive import projected
from hpcesr.exact.adaptive.refine import refine
from hpcesr.exact.dense import Dense
from hpcesr.methods.registry import method_of
from hpcesr.model.powder import highest_symmetry
from hpcesr.parallel.group import Group

ROUNDING = 1e-10


def powder(system, fields, resolution):
    return magnet(system, {"frequency": 1.0, "field": fields, "temperature": 2.0, "powder": True}, resolution, "ed")


# The fields are so dense that lines follow the mean one from each to the next.
DENSE_FIELDS = np.linspace(0.44, 0.56, 121)
PAIR = powder(random_system(5, [0.5, 0.5], "rhombic", 0.04, 0.02), DENSE_FIELDS, 0.008)
BONDS = [{"sites": sites, "exchange": [0.3, 0.31, 0.34]} for sites in ([0, 1], [1, 2], [0, 2])]
TRIANGLE = powder({"size": 3, "g": [2, 2.03, 2.1], "bond": BONDS}, DENSE_FIELDS, 0.008)
SPARSE = powder(random_system(3, [0.5, 0.5], "axial", 0.06, 0.3), np.linspace(0.4, 0.6, 5), 0.05)
OLDER = powder(random_system(3, [0.5, 0.5], "rhombic", 0.06, 0.3), np.linspace(0.4, 0.6, 9), 0.05)


def finished(method, group, levels, arrays):
    """The spectra, and what a checkpoint would hold after each piece.

    With only some `levels`, it is the refinement of Lanczos. With None, it interpolates nothing.
    """
    system, stops = method.problem.system, []
    dense = levels and Dense.of(system)._replace(levels=levels, spins=None)
    solving = refine(method.problem, method.band, group, 1, dense, highest_symmetry(system), 0, arrays)
    try:
        while True:
            stops.append(group.broadcast(deepcopy(next(solving).snapshot().arrays)))
    except StopIteration as end:
        return spectra(method, group.broadcast(end.value)), stops


def spectra(method, records):
    """And the thermal means."""
    buffer = method.records.buffer(None)
    buffer.add(records)
    datasets = method.analyse(buffer.gathered(Group()))
    return {path: datasets[path] for path in ("spectrum/chi", "thermal/energy")}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("tables", "levels", "lines_kept"),
    [
        pytest.param(PAIR, 4, None, id="interpolated", marks=pytest.mark.slow),
        pytest.param(TRIANGLE, 8, None, id="degenerate", marks=pytest.mark.slow),
        pytest.param(TRIANGLE, 4, None, id="lowest levels"),
        pytest.param(SPARSE, None, None, id="every field", marks=pytest.mark.slow),
        pytest.param(SPARSE, None, 250, id="every field, binned", marks=pytest.mark.slow),
    ],
)
def test_every_stop_gives_the_same_powder_on_other_ranks(world, monkeypatch, tables, levels, lines_kept):
    monkeypatch.setattr(projected, "PART_BYTES", 1 << 16)
    if lines_kept:
        monkeypatch.setattr("hpcesr.storage.lines._LINES_KEPT", lines_kept)
    method = method_of(chosen(problem(tables)))

    def go_on(group, arrays, pause_after):
        monkeypatch.setattr("hpcesr.protocol.tasks.PAUSE_AFTER", pause_after)
        return finished(method, group, levels, arrays)

    unbroken, _ = go_on(Group(), {}, np.inf)
    for before, after in [(world, Group()), (Group(), world)][: world.size]:
        checkpointed, stops = go_on(before, {}, 0)
        assert sum(0 < arrays["parts_done"].mean() < 1 for arrays in stops) > 0
        for found in [checkpointed, *(go_on(after, arrays, np.inf)[0] for arrays in stops)]:
            for path, values in unbroken.items():
                assert worst(found[path], values) < ROUNDING, path


def test_a_run_that_is_stopped_twice_equals_the_unbroken_one(folder, monkeypatch):
    monkeypatch.setattr(projected, "PART_BYTES", 1 << 16)
    monkeypatch.setattr("hpcesr.protocol.tasks.PAUSE_AFTER", 0)
    for pieces in (5, 3):
        with monkeypatch.context() as patch, pytest.raises(Stopped):
            stop_after(patch, pieces)
            run(PAIR, "out.h5", resume=True)
    assert worst(run(PAIR, "out.h5", resume=True).derivative, run(PAIR).derivative) < ROUNDING


def test_a_checkpoint_that_holds_lines_keeps_its_finished_parts(folder, monkeypatch):
    """Format 2 held no running sums. The lines must also pass through a new checkpoint."""
    monkeypatch.setattr(projected, "PART_BYTES", 1 << 13)
    monkeypatch.setattr("hpcesr.protocol.tasks.PAUSE_AFTER", 0)
    shutil.copy(Path(__file__).parents[2] / "fixtures/format2-powder.h5.checkpoint", "out.h5.checkpoint")

    def parts_done():
        with h5py.File("out.h5.checkpoint") as file:
            return file["partial/0/parts_done"][()].sum()

    before = parts_done()
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        stop_after(patch, 1)
        run(OLDER, "out.h5", resume=True)
    assert parts_done() == before + 1 > 1
    assert worst(run(OLDER, "out.h5", resume=True).chi, run(OLDER).chi) < 2e-4
