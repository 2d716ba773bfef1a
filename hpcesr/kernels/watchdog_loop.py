"""The loop of the watchdog's thread. It is compiled so that it needs no Python lock: a rank that holds that lock, as
h5py does while it waits for a disk or for other ranks, must still show that it lives and notice who does not.

It calls MPI and the C library by the addresses that it is given.
"""

import signal

import numpy as np
from numba import from_dtype, int32, int64, uint8, void
from numba.core.types import UniTuple
from numba.extending import register_jitable

from .calls import address_of, call

MPI_FUNCTIONS = ("MPI_Iallreduce", "MPI_Isend", "MPI_Irecv", "MPI_Test", "MPI_Abort")
C_FUNCTIONS = ("poll", "usleep", "write", "signal", "alarm", "_exit", "clock_gettime")
_HANDLES = ("comm", "world", "integer", "sum")
_NUMBERS = ("next_rank", "previous_rank", "is_first", "timeout", "deadline", "patience", "clock", "status")
SETTINGS = np.dtype([(name, np.int64) for name in (*MPI_FUNCTIONS, *C_FUNCTIONS, *_HANDLES, *_NUMBERS)])
SIGNATURE = void(from_dtype(SETTINGS)[::1], int32[::1], UniTuple(uint8[::1], 2), UniTuple(uint8[::1], 2))

_TICKS = 100  # in the patience. A sum moves on by at least one of its log2(ranks) rounds in each
_ROLL_CALL, _GRACE = 20, 10  # ticks
LONGEST_WAIT = 1 + (_ROLL_CALL + _GRACE) / _TICKS  # in patiences
LAST_SECONDS = 5  # for MPI to end the job, before an alarm ends this rank
_HASTY_TICK, _FOR_MESSAGE = 1000, 200_000  # microseconds
_LEAST_PATIENCE = 5_000_000  # near the deadline. With less, a busy network could pass for a lost rank
# On a network without remote atomics, rank 0's task queue answers only during a call of MPI.
_PROGRESS_TICK = 4000
_ALARM, _STANDARD_ERROR = int(signal.SIGALRM), 2
_STATUS_WORDS = 16  # more than any MPI_Status has


@register_jitable
def _has_ended(settings, request):  # type: ignore[no-untyped-def]
    flag, status = np.zeros(1, np.int32), np.zeros(_STATUS_WORDS, int64)
    call(settings.MPI_Test, (address_of(request), address_of(flag), address_of(status)))
    return flag[0] != 0 and status.size > 0  # the use keeps `status` alive


@register_jitable
def _hears_previous(settings, words):  # type: ignore[no-untyped-def]
    """Each rank calls the next. All that live do so at about the same time, since they wait for the same sum."""
    receiving, sending, first = np.zeros(1, int64), np.zeros(1, int64), address_of(words)
    call(
        settings.MPI_Irecv,
        (first, 0, settings.integer, settings.previous_rank, 0, settings.comm, address_of(receiving)),
    )
    call(settings.MPI_Isend, (first, 0, settings.integer, settings.next_rank, 0, settings.comm, address_of(sending)))
    heard = False
    for _ in range(_ROLL_CALL):
        call(settings.usleep, (settings.patience // _TICKS,))
        heard = _has_ended(settings, receiving)
        _has_ended(settings, sending)
    return heard


@register_jitable
def _give_up(settings, words, naming, general):  # type: ignore[no-untyped-def]
    call(settings.signal, (_ALARM, 0))
    call(settings.alarm, (int(settings.patience * (LONGEST_WAIT - 1) / 1e6) + LAST_SECONDS,))
    if not _hears_previous(settings, words):
        call(settings.write, (_STANDARD_ERROR, address_of(naming), len(naming)))
    else:  # the rank that knows the culprit ends the job, unless it is out of reach itself
        call(settings.usleep, (_GRACE * (settings.patience // _TICKS),))
        call(settings.write, (_STANDARD_ERROR, address_of(general), len(general) if settings.is_first else 0))
    call(settings.usleep, (_FOR_MESSAGE,))
    # For any other communicator, MPICH would first try to reach its ranks.
    call(settings.MPI_Abort, (settings.world, settings.status))
    # MPICH's returns, and leaves the rest to a launcher that may be out of reach.
    call(settings.usleep, (_FOR_MESSAGE,))
    call(settings._exit, (settings.status,))


@register_jitable
def _now(settings):  # type: ignore[no-untyped-def]
    """In microseconds, on the clock of time.monotonic."""
    moment = np.zeros(2, np.int64)
    call(settings.clock_gettime, (settings.clock, address_of(moment)))
    return moment[0] * 1_000_000 + moment[1] // 1000


def watchdog_loop(
    all_settings: np.ndarray, pipe: np.ndarray, timed_out: tuple[np.ndarray, ...], out_of_time: tuple[np.ndarray, ...]
) -> None:
    """Count the ranks that still work, over and over, until none does. This one works until `pipe` is closed.

    `pipe` is a C pollfd, and all times are in microseconds. The last two are pairs of messages, for a wait of the whole
    `timeout` and for one that the `deadline` cut short. A sleep counts for one tick at most, so a job that is suspended
    as a whole goes on afterwards.
    """
    settings = all_settings[0]
    working, request = np.ones(2, np.int32), np.zeros(1, np.int64)  # this rank, and all
    mine, total, finished = address_of(working), address_of(working) + 4, False
    while working[1]:
        working[0], waited, before = 0 if finished else 1, 0, _now(settings)
        affordable = int((settings.deadline - before - LAST_SECONDS * 1_000_000) / LONGEST_WAIT)
        settings.patience = min(settings.timeout, max(affordable, _LEAST_PATIENCE))
        tick = settings.patience // _TICKS
        sleep = min(tick, _PROGRESS_TICK) if settings.is_first else tick
        call(
            settings.MPI_Iallreduce,
            (mine, total, 1, settings.integer, settings.sum, settings.comm, address_of(request)),
        )
        while True:
            if finished:
                call(settings.usleep, (_HASTY_TICK,))
            else:
                call(settings.poll, (address_of(pipe), 1, sleep // 1000))
                finished = pipe[1] != 0
            now = _now(settings)
            waited, before = waited + min(now - before, tick), now
            if _has_ended(settings, request):
                break
            if waited > settings.patience:
                naming, general = timed_out if settings.patience == settings.timeout else out_of_time
                _give_up(settings, working, naming, general)
