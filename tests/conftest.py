import os

# Before numpy loads: the tests start many ranks on few cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from functools import partial  # noqa: E402

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from hpcesr.cli.main import main  # noqa: E402
from hpcesr.parallel.world import world as launched_world  # noqa: E402
from hpcesr.runfile.source import read_source  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# The program withholds numbers as NaN, and numpy would let two of those agree. A test that expects them must say so.
np.testing.assert_allclose = partial(np.testing.assert_allclose, equal_nan=False)


@pytest.fixture
def world():
    """Every rank that runs the tests: one, unless mpirun started them."""
    return launched_world()


@pytest.fixture
def folder(world, tmp_path, monkeypatch):
    """An empty working folder, the same on every rank."""
    path = world.broadcast(tmp_path)
    monkeypatch.chdir(path)
    return path


@pytest.fixture
def write(folder):
    def write_run_file(tables, name="run.toml"):
        (folder / name).write_text(read_source(tables, {}).text)
        return name

    return write_run_file


@pytest.fixture
def cli(folder, capsys):
    """Runs a command line, checks its exit status, and returns what it said: on failure, its one message."""

    def command(line, status=0):
        capsys.readouterr()
        found = main(line.split() if isinstance(line, str) else line)
        said = capsys.readouterr()
        assert found == status, said.err
        assert len(said.err.splitlines()) == bool(status), said.err
        return said.err if status else said.out

    return command
