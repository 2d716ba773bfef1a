"""From how many threads MPI may be called, and what the highest level can cost."""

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
