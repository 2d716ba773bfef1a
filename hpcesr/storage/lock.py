"""One job to an output, also on file systems whose locks are missing or hold on one node only."""

import contextlib
import fcntl
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from .space import cure

_HEARTBEAT, _SILENCE, _DYING = 10, 60, 2  # seconds
_SKEW = 300  # seconds by which the clocks of two hosts may differ. Beyond that, Slurm refuses to work too
_LEASE = 180  # seconds, twice as long as NFS keeps the file lock of a dead host
_LOOKS = 20  # at another job's lock, from one heartbeat to the next


class _Sign(NamedTuple):
    """What a lock shows of its owner."""

    owner: list[str]  # its host, pid and Slurm job, or nothing
    touched: float

    @classmethod
    def of(cls, file: int) -> "_Sign":
        words = os.pread(file, 512, 0).decode(errors="replace").split()
        return cls(words if len(words) == 3 and words[1].isdigit() else [], os.fstat(file).st_mtime)

    @property
    def where(self) -> str:
        return f" (process {self.owner[1]} on {self.owner[0]})" if self.owner else ""


def _alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True


def _flock(file: int) -> bool | None:
    """Whether it got the file lock, and None if there are none."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if isinstance(error, BlockingIOError) else None
    return True


def _is_free(sign: _Sign, flocked: bool | None, watched: float) -> bool | None:
    """For a lock that has not changed in the seconds that it was `watched`. None if only more time can tell."""
    host, pid, job = sign.owner or ("", "", "")
    is_here = host == socket.gethostname()
    if flocked is False:
        # A job that was just killed holds its file lock until its last thread has gone.
        return None if watched < (_DYING if is_here else _LEASE) else False
    if is_here:
        return flocked or not _alive(int(pid))
    if job == os.environ.get("SLURM_JOB_ID") or (flocked and not host):  # a requeued job keeps its number
        return True
    return max(watched, time.time() - sign.touched - _SKEW) >= _SILENCE or None


def _open(output: Path, path: Path) -> tuple[int, bool]:
    """Also whether the lock is new."""
    try:
        try:
            return os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), True
        except FileExistsError:
            return os.open(path, os.O_RDWR | os.O_CREAT, 0o666), False
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error.strerror}). {cure(error)}.") from None


def _acquire(output: Path, path: Path, say: Callable[[str], None], must_stop: Callable[[], bool]) -> int:
    first, start, has_said = None, time.monotonic(), False
    while True:
        file, is_new = _open(output, path)  # anew each time, or NFS would answer from its cache
        flocked, sign, watched = _flock(file), _Sign.of(file), time.monotonic() - start
        first = first or sign
        is_free = (is_new and flocked is not False) or (sign == first and _is_free(sign, flocked, watched))
        if is_free and os.fstat(file).st_nlink:
            return file
        os.close(file)
        if is_free is False:
            raise InputError(
                f"{output}: another job is writing it{sign.where}. Choose another output; or, if that job is dead, "
                f"remove {path}."
            )
        if must_stop():
            raise InputError(
                f"{output}: a signal or --walltime ended the wait for another job's lock{sign.where}. Nothing is "
                f"lost: start again, and allow {_SILENCE} s for that wait."
            )
        if not has_said and sign.owner[:1] != [socket.gethostname()]:
            say(f"Another job has locked {output}{sign.where}. Waiting: if it is silent for {_SILENCE} s, it is dead.")
            has_said = True
        time.sleep(_HEARTBEAT / _LOOKS)


@contextlib.contextmanager
def locked(
    output: Path, say: Callable[[str], None] = print, must_stop: Callable[[], bool] = lambda: False
) -> Iterator[None]:
    """Waits if the lock may be a dead job's. Also proves, before any computing, that the folder can be written."""
    if output.is_dir():
        raise InputError(f"{output}: this is a folder. Give a file name, like {output / 'result.h5'}.")
    path = output.with_name(output.name + ".lock")
    with contextlib.suppress(OSError):  # opening the lock reports it
        path.parent.mkdir(parents=True, exist_ok=True)
    file, done = _acquire(output, path, say, must_stop), threading.Event()

    def beat() -> None:
        while not done.wait(_HEARTBEAT):
            with contextlib.suppress(OSError):
                os.utime(path)

    threading.Thread(target=beat, daemon=True).start()
    try:
        with contextlib.suppress(OSError):  # a full disk gets its own message
            os.ftruncate(file, 0)
            os.pwrite(file, f"{socket.gethostname()} {os.getpid()} {os.environ.get('SLURM_JOB_ID', '-')}\n".encode(), 0)
            os.fsync(file)  # or NFS keeps it from other hosts
        yield
    finally:
        done.set()
        path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # NFS reports a quota once more
            os.close(file)
