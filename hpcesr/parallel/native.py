"""MPI as a thread of compiled code calls it: by addresses, and at a thread level that can have a cost."""

import ctypes
import re
import subprocess

from .group import Group
from .world import library

MULTIPLE = "MPI_THREAD_MULTIPLE"
_LEVELS = ("THREAD_SINGLE", "THREAD_FUNNELED", "THREAD_SERIALIZED", "THREAD_MULTIPLE")


def thread_level(group: Group) -> str:
    """The name of the lowest level that MPI gave to any rank."""
    from mpi4py import MPI

    lowest = min(group.allgather(MPI.Query_thread()))
    return next(f"MPI_{name}" for name in _LEVELS if getattr(MPI, name) == lowest)


def multiple_drops_ucx() -> bool:
    """Open MPI passes over a UCX that was built without threads, and some versions do not say so."""
    if not library().startswith("Open MPI"):
        return False
    try:
        build = subprocess.run(["ucx_info", "-b"], capture_output=True, text=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return False
    return bool(re.search(r"\bENABLE_MT\s+0\b", build))


def function_address(name: str) -> int:
    """In the library that mpi4py has loaded."""
    from mpi4py import MPI

    function = getattr(ctypes.CDLL(MPI.__file__), name, None) or ctypes.CDLL(None)[name]
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def handles(group: Group) -> dict[str, int]:
    """Of the group's communicator, MPI_COMM_WORLD, MPI_INT and MPI_SUM. Each fits a register, whichever MPI it is."""
    from mpi4py import MPI

    objects = {"comm": group.comm, "world": MPI.COMM_WORLD, "integer": MPI.INT, "sum": MPI.SUM}
    return {name: ctypes.c_int64(each.handle).value for name, each in objects.items()}
