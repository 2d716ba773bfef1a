"""When to write a checkpoint, and when to stop: by the clock or on a signal."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType

from ..protocol.farm import Requests
from ..storage.checkpoint import Write
from . import early_signal

_DISK_SPEED = 1e8  # bytes a second, assumed until a large checkpoint has been timed
_LARGE_WRITE = 1 << 25  # bytes. A smaller one takes the disk's latency, and says nothing of its speed
_PIECES_AHEAD = 3  # for a request to reach every group, or for one piece that is longer than those before
_SLOWER_WRITE = 1.5  # than the last
_USABLE = 0.99  # of the walltime: the process started before this clock did


class Watch:
    """Near the walltime it asks for a checkpoint. How long that really took then decides whether to stop."""

    def __init__(self, walltime: float | None, interval: float) -> None:
        self.start = self._saved = self._asked = time.monotonic()
        self.walltime, self.interval = walltime, interval
        self.signalled = False
        self.start_up = 0.0  # seconds before the first piece of work
        self.last_write = Write(0, 0.0)
        self.next_size = 0  # bytes that a checkpoint would take now
        self._longest_piece = 0.0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.start

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        def note(number: int, _: FrameType | None) -> None:
            if self.signalled and number == signal.SIGINT:
                raise KeyboardInterrupt
            self.signalled = True

        main = threading.current_thread() is threading.main_thread()
        before = {n: signal.signal(n, note) for n in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT) if main}
        if early_signal.has_come():
            self.signalled = True
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def begin(self) -> None:
        self.start_up, self._asked = self.elapsed, time.monotonic()

    def exceeds(self, seconds: float) -> bool:
        """Whether so many seconds from the start are more than the walltime."""
        return self.walltime is not None and seconds > _USABLE * self.walltime

    def _margin(self) -> float:
        size, seconds = self.last_write
        speed = size / seconds if size >= _LARGE_WRITE and seconds else _DISK_SPEED
        writing = seconds + max(0, self.next_size - size) / speed
        return _PIECES_AHEAD * self._longest_piece + _SLOWER_WRITE * writing

    def requests(self) -> Requests:
        """Ask after each piece of work."""
        now = time.monotonic()
        self._longest_piece, self._asked = max(self._longest_piece, now - self._asked), now
        return Requests(
            self.signalled, now - self._saved >= self.interval or self.exceeds(self.elapsed + self._margin())
        )

    def saved(self, write: Write) -> None:
        self._saved = self._asked = time.monotonic()
        self.last_write, self.next_size = write, min(self.next_size, write.size)

    def is_late(self) -> bool:
        """Just after a checkpoint: whether another would cost more than the work before it is worth."""
        return self.exceeds(self.elapsed + 2 * self._margin())

    def leaves_no_time(self) -> bool:
        """Whether starting and writing alone use up the walltime."""
        return self.exceeds(self.start_up + _SLOWER_WRITE * self.last_write.seconds)
