"""Starting MPI, and making sure that no rank is left behind."""

import contextlib
import os
import socket
import stat
import subprocess
import sys
import traceback
from collections.abc import Iterator
from typing import Any

from ..errors import InputError, Stopped
from ..version import VERSION
from .group import Group

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID")
_WITHOUT_SIZE = ("PMI", "ALPS_")  # how the variables of launchers begin that may announce no size
_PRINT_LIBRARY = "from mpi4py import MPI; print(MPI.Get_library_version())"


def _first(names: tuple[str, ...], default: int) -> tuple[str, int]:
    return next(((n, int(os.environ[n])) for n in names if os.environ.get(n, "").isdigit()), ("", default))


def launched() -> tuple[str, int]:
    """The variable by which a launcher announces how many ranks it started, and that number."""
    return _first(_SIZES, 1)


def is_first_process() -> bool:
    """Whether this is the first process of its launch, which alone reports, even if MPI is broken."""
    return launched()[1] == 1 or _first(_RANKS, 0)[1] == 0


def _is_loaded() -> bool:
    return "mpi4py.MPI" in sys.modules


def _mpi(threaded: bool) -> Any:
    """mpi4py's MPI module. Importing it starts MPI, and raises RuntimeError if there is no library."""
    import mpi4py

    if not _is_loaded():  # the caller's choice stays, and mpi4py puts MPI4PY_RC_THREAD_LEVEL above both
        vars(mpi4py.rc).setdefault("thread_level", "multiple" if threaded else "funneled")
    from mpi4py import MPI

    return MPI


def library() -> str:
    """The MPI library's name, or "none". It does not start MPI."""
    if _is_loaded():
        text = sys.modules["mpi4py.MPI"].Get_library_version()
    else:  # loaded here without a start, mpi4py would be of no use to the caller afterwards
        unstarted = os.environ | {"MPI4PY_RC_INITIALIZE": "0"}
        text = subprocess.run([sys.executable, "-c", _PRINT_LIBRARY], capture_output=True, env=unstarted).stdout
        text = text.decode(errors="replace")
    return " ".join(text.split("\n")[0].split(",")[0].split()).strip("\0") or "none"


def _has_stale_socket() -> bool:
    """Whether PMI_FD is left from a launcher that is out of reach, with no other way to one."""
    if "PMI_FD" not in os.environ or {"PMIX_RANK", "PMI_PORT", "OMPI_COMM_WORLD_SIZE"} & os.environ.keys():
        return False
    try:
        return not stat.S_ISSOCK(os.fstat(int(os.environ["PMI_FD"])).st_mode)
    except (OSError, ValueError, OverflowError):
        return True


def _may_have_peers() -> bool:
    """A launch inside another inherits its variables, so every size that is announced counts."""
    if sizes := [int(size) for name in _SIZES if (size := os.environ.get(name, "")).isdigit()]:
        return max(sizes) > 1 or "PMI_PORT" in os.environ  # the size then comes through that port
    return any(name.startswith(_WITHOUT_SIZE) for name in os.environ) and not _has_stale_socket()


def world(threaded: bool = True) -> Group:
    """Every rank of this launch. If `threaded`, MPI is asked to take calls from several threads at once.

    A lone process starts no MPI: a launcher's connection serves one start only, and a shell may run many.
    """
    variable, expected = launched()
    if not _is_loaded():
        if not _may_have_peers():
            return Group()
        if variable == "PMI_SIZE" and expected > 1 and _has_stale_socket():
            raise InputError(
                f"PMI_SIZE announces {expected} ranks, but the launcher's connection (PMI_FD) is closed. Start "
                "hpcesr directly with mpirun or srun. For one process, unset PMI_SIZE and SLURM_STEP_NUM_TASKS."
            )
    try:
        group = Group(_mpi(threaded).COMM_WORLD)
    except (ImportError, RuntimeError) as error:
        if expected == 1:
            return Group()
        why = " ".join(str(error).split())
        raise InputError(
            f"The launcher started {expected} ranks ({variable}), but MPI cannot be loaded ({why}). "
            "Load your site's MPI module or, without any MPI, install the mpich extra."
        ) from None
    if group.size == 1 and expected > 1:
        raise InputError(
            f"The launcher started {expected} ranks ({variable}), but each is alone: it does not match the MPI "
            f"library ({library()}). Use that library's own mpirun, or srun --mpi=pmi2 (MPICH) or --mpi=pmix "
            "(Open MPI)."
        )
    return group


def check_versions(group: Group) -> None:
    """Refuse ranks that run different versions. This must be the first thing that they do together."""
    # Version 0.1 starts by gathering each rank's error or None, so it leaves too, with this text.
    cure = "Install the same version on every node."
    mine = f"hpcesr {VERSION} on {socket.gethostname()} runs beside another version. {cure}"
    hosts: dict[str, str] = {}
    for rank, text in enumerate(group.allgather(mine)):
        words = (text or "hpcesr 0.1").split()
        hosts.setdefault(words[1], f"rank {rank} on {words[3]}" if text else f"rank {rank}")
    if len(hosts) > 1:
        found = ", ".join(f"{version} ({host})" for version, host in hosts.items())
        raise InputError(f"The ranks run different versions of hpcesr: {found}. {cure}")


@contextlib.contextmanager
def together(group: Group) -> Iterator[None]:
    """End all ranks if one meets an error. InputError and Stopped pass, since all ranks raise them at once."""
    try:
        yield
    except (InputError, Stopped):
        raise
    except BaseException as error:
        if group.size > 1:
            if isinstance(error, OSError):  # a full disk or the like: no bug to trace
                print(f"hpcesr: rank {group.rank}: {error}", file=sys.stderr)
            else:
                traceback.print_exc()
            sys.stderr.flush()
            group.comm.Abort(1)
        raise
