"""Ends a job one of whose ranks no longer answers, since MPI would wait for it for ever."""

import contextlib
import ctypes
import os
import socket
import threading
import time
from collections.abc import Iterator

import numpy as np

from ..errors import RANK_LOST
from ..parallel.group import Group, ending_together
from ..parallel.native import MULTIPLE, function_address, handles, multiple_drops_ucx, thread_level
from ..wording import clock
from .options import RANK_TIMEOUT, Options
from .report import Report

_NEVER = 1e12  # seconds
_WITHOUT_UCX = (
    f"Warning: the UCX library was built without threads, so under {MULTIPLE} Open MPI does not use it, and the "
    "network may be slow. Only the watchdog of lost ranks needs that level: give --no-watchdog to do without."
)


def _messages(world: Group, hosts: list[str], wait: str) -> tuple[np.ndarray, ...]:
    """For a rank that does not hear the one before it, and for one that does."""
    previous = (world.rank - 1) % world.size
    advice = "Ending the job. Any checkpoint is whole: continue with --resume.\n"
    naming = (
        f"hpcesr: rank {world.rank} on {hosts[world.rank]} has waited {wait} for rank {previous} on "
        f"{hosts[previous]}, whose process, host or link is down. {advice}"
    )
    general = f"hpcesr: after waiting {wait}, some rank has not answered. {advice}"
    return tuple(np.frombuffer(bytearray(text.encode()), np.uint8) for text in (naming, general))


def _settings(world: Group, timeout: float, deadline: float) -> np.ndarray:
    from ..kernels.watchdog_loop import C_FUNCTIONS, MPI_FUNCTIONS, SETTINGS

    fields = {name: function_address(name) for name in MPI_FUNCTIONS} | handles(world)
    fields |= {name: ctypes.cast(ctypes.CDLL(None)[name], ctypes.c_void_p).value or 0 for name in C_FUNCTIONS}
    fields |= {"next_rank": (world.rank + 1) % world.size, "previous_rank": (world.rank - 1) % world.size}
    fields |= {"is_first": world.rank == 0, "status": RANK_LOST, "clock": time.CLOCK_MONOTONIC}
    fields |= {"timeout": int(1e6 * timeout), "patience": int(1e6 * timeout), "deadline": int(1e6 * deadline)}
    return np.array([tuple(fields[name] for name in SETTINGS.names or ())], SETTINGS)


@contextlib.contextmanager
def watched(world: Group, options: Options, report: Report) -> Iterator[None]:
    """A thread on each rank answers for it, however long its work takes."""
    if world.size == 1 or not options.watchdog:
        if options.rank_timeout:
            report.say("--rank-timeout has no effect on one process.")
        yield
        return
    if (level := thread_level(world)) != MULTIPLE:
        report.say(
            f"Warning: MPI runs at {level}, so this job cannot notice a lost rank. The watchdog needs {MULTIPLE}. "
            "Start MPI at that level, or give --no-watchdog."
        )
        yield
        return
    timeout, deadline = options.rank_timeout or RANK_TIMEOUT, time.monotonic() + min(options.walltime or _NEVER, _NEVER)
    if report.prints and multiple_drops_ucx():
        report.say(_WITHOUT_UCX)
    from ..kernels.cache import watchdog_kernel

    kernel = watchdog_kernel()
    with world.split(0) as channel:
        hosts = channel.allgather(socket.gethostname())
        messages = (_messages(channel, hosts, wait) for wait in (clock(timeout), "as long as --walltime allows"))
        reading, writing = os.pipe()
        arguments = (_settings(channel, timeout, deadline), np.array([reading, 0], np.int32), *messages)
        thread = threading.Thread(target=kernel, args=arguments, daemon=True)
        thread.start()

        def end() -> None:
            os.close(writing)
            thread.join()
            os.close(reading)

        with ending_together(end):
            yield
