"""What a run says while it works: a bar on a terminal, plain lines in a log."""

import contextlib
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..errors import Notice
from ..wording import clock

# Seconds between two reports: on a terminal, and in a log with and without a tenth of progress.
_BAR_INTERVAL, _SHORTEST_SILENCE, _LONGEST_SILENCE = 0.2, 5, 600
_BAR_WIDTH = 30


class _Mark(NamedTuple):
    time: float
    fraction: float


class Report:
    def __init__(self, prints: bool) -> None:
        self.prints = prints
        self._first: _Mark | None = None
        self._shown = _Mark(time.monotonic(), 0.0)
        self._bar = False

    def say(self, *lines: str) -> None:
        if self.prints and lines:
            erase = "\r\033[K" if self._bar else ""
            print(erase + "\n".join(lines), flush=True)
            self._bar = False

    def _is_due(self, now: _Mark) -> bool:
        if sys.stdout.isatty():
            return now.time - self._shown.time > _BAR_INTERVAL
        advanced = now.fraction >= self._shown.fraction + 0.1
        return now.time - self._shown.time > (_SHORTEST_SILENCE if advanced else _LONGEST_SILENCE)

    def progress(self, fraction: float) -> None:
        now = _Mark(time.monotonic(), fraction)
        self._first = first = self._first or now
        if not self.prints or fraction <= first.fraction or not self._is_due(now):
            return
        self._shown = now
        left = (now.time - first.time) * max(0, 1 - fraction) / (fraction - first.fraction)
        text = f"{100 * fraction:3.0f}% done, {clock(left)} left"
        if sys.stdout.isatty():
            print(f"\r[{'#' * round(_BAR_WIDTH * fraction):<{_BAR_WIDTH}}] {text}\033[K", end="", flush=True)
            self._bar = True
        else:
            self.say(text)


@contextlib.contextmanager
def in_plain_words(say: Callable[[str], None]) -> Iterator[None]:
    """Each distinct warning goes to `say` once, without its source line. Python's filters still hold.

    The known ones are prevented where they arise, and this takes any other.
    """
    said = set()

    def show(message: Warning | str, *_origin: object, **_more: object) -> None:
        text = " ".join(str(message).split()).rstrip(".")
        if not isinstance(message, Notice):
            text = f'a library that hpcesr uses reports "{text}". Check the output before you rely on it'
        if text not in said:
            said.add(text)
            say(f"Warning: {text}.")

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield
