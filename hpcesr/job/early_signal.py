"""Keeps a USR1 that comes before a run listens for it. It imports little, so that it can act first."""

import atexit
import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType

_kept: list[int] = []


def _keep(number: int, _: FrameType | None) -> None:
    _kept.append(number)


def keep_until_exit() -> None:
    signal.signal(signal.SIGUSR1, _keep)
    # Python puts back the fatal default as it exits, and MPI_Finalize may still wait for other ranks then.
    atexit.register(signal.signal, signal.SIGUSR1, signal.SIG_IGN)


@contextlib.contextmanager
def keeping() -> Iterator[None]:
    """For a caller's process, whose own handler comes back afterwards."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGUSR1, _keep)
    try:
        yield
    finally:
        signal.signal(signal.SIGUSR1, before or signal.SIG_DFL)
        _kept.clear()


def has_come() -> bool:
    return bool(_kept)
