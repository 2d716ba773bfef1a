"""Files of earlier formats keep opening."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from models import ring, run
from version_comparison import CASES

from hpcesr import InputError, load
from hpcesr.storage.reading import reading

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("name", ["ac", "ed"])
def test_results_of_format_1_open_whole(name):
    stored = load(FIXTURES / f"format1-{name}.h5")
    fresh = run(ring(4, name, 50.0, dt=0.4, steps=64, samples=2))
    with h5py.File(FIXTURES / f"format1-{name}.h5") as file:
        for group in ("spectrum", "series", "line", "thermal", "health"):
            for key, values in file[group].items():
                np.testing.assert_array_equal(stored[f"{group}/{key}"], values[()])
    assert "[format1]" in stored.summary()
    again = stored.rewindow()
    assert np.isnan(again["line/second_moment"])  # format 1 lacks its commutators
    for path in fresh:
        if path.startswith(("health", "levels")) or "second_moment" in path:
            continue
        if not (path.startswith("line") and path.endswith("_error")):  # these now hold the time step's share
            np.testing.assert_allclose(again[path], fresh[path], rtol=1e-6, atol=1e-9, err_msg=path)
        if not path.startswith("line"):
            np.testing.assert_allclose(stored[path], fresh[path], rtol=1e-6, atol=1e-9, err_msg=path)


@pytest.mark.mpi
def test_a_checkpoint_of_format_1_resumes(world, folder):
    world.on_root(lambda: shutil.copy(FIXTURES / "format1.h5.checkpoint", "out.h5.checkpoint"))
    tables = ring(5, "ac", 50.0, dt=0.4, steps=200, samples=2)
    resumed = run(tables, "out.h5", resume=True, ranks_per_sample=world.size)
    np.testing.assert_allclose(resumed.chi, run(tables, "fresh.h5").chi, rtol=0, atol=1e-10)


def test_a_bug_in_a_reader_is_not_called_damage():
    path = FIXTURES / "format1-ac.h5"
    with pytest.raises(KeyError, match="a typing slip"), reading(path):
        raise KeyError("a typing slip")
    with pytest.raises(InputError, match="damaged"), reading(path) as file:
        file.array("samples/nothing")


OF_THE_SECOND_FORMAT = ["ac-sweep-one-evolution", "wk-mixed-spins", "ed-histogram", "lanczos-levels"]


@pytest.mark.mpi
@pytest.mark.parametrize("name", OF_THE_SECOND_FORMAT)
def test_results_of_format_2_open_and_its_checkpoints_resume(world, folder, name):
    """Version 0.2.0 wrote both, and was stopped within a task for the checkpoint."""
    stored = load(FIXTURES / f"format2-{name}.h5")
    with h5py.File(FIXTURES / f"format2-{name}.h5") as file:
        for key, values in file["line"].items():
            np.testing.assert_array_equal(stored[f"line/{key}"], values[()])
    assert np.nanmax(stored.chi) > 0
    np.testing.assert_allclose(
        stored.rewindow(CASES[name]["spectrum"].get("window")).chi, stored.chi, atol=1e-12, equal_nan=True
    )
    world.on_root(lambda: shutil.copy(FIXTURES / f"format2-{name}-begun.h5.checkpoint", "out.h5.checkpoint"))
    resumed = run(CASES[name], "out.h5", resume=True)
    tolerance = 1e-5 if "lanczos" in name else 1e-11  # its search converges anew
    np.testing.assert_allclose(resumed.chi, stored.chi, atol=tolerance * np.nanmax(stored.chi), equal_nan=True)
