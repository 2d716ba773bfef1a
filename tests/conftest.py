import pytest

from hpcesr.parallel.world import world as launched_world


@pytest.fixture
def world():
    """Every rank that runs the tests: one, unless mpirun started them."""
    return launched_world()
