"""What a run says while it works: a bar on a terminal, plain lines in a log."""

import sys
import time

_LINE_INTERVAL = 5, 600  # seconds between two lines of a log, at least and at most


def clock(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


def size_text(size: float) -> str:
    power = min(5, max(0, (int(size).bit_length() - 1) // 10))
    return f"{size / 1024**power:.4g} {('B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB')[power]}"


class Report:
    def __init__(self, speaks: bool) -> None:
        self.speaks = speaks
        self._first: tuple[float, float] | None = None
        self._shown = time.monotonic(), 0.0
        self._bar = False

    def say(self, *lines: str) -> None:
        if self.speaks and lines:
            print("\r\033[K" * self._bar + "\n".join(lines), flush=True)
            self._bar = False

    def progress(self, fraction: float) -> None:
        now = time.monotonic()
        self._first = start, before = self._first or (now, fraction)
        waited, terminal = now - self._shown[0], sys.stdout.isatty()
        due = waited > _LINE_INTERVAL[bool(fraction < self._shown[1] + 0.1)]
        if not self.speaks or fraction <= before or not (waited > 0.2 if terminal else due):
            return
        self._shown = now, fraction
        text = f"{100 * fraction:3.0f}% done, {clock((now - start) * max(0, 1 - fraction) / (fraction - before))} left"
        if terminal:
            print(f"\r[{'#' * round(30 * fraction):<30}] {text}\033[K", end="", flush=True)
            self._bar = True
        else:
            self.say(text)
