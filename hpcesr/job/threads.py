"""How many threads a rank runs, and what chose that number. It imports no library that starts threads."""

import contextlib
import os
from collections.abc import Iterator
from typing import NamedTuple

from ..wording import counted

_OBEYED = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")
_READ_BY_LIBRARIES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")
_MOST_DIGITS = 9
_set_here: set[str] = set()  # variables that tell nothing of the user's wish


class Threads(NamedTuple):
    number: int
    cause: str
    warnings: tuple[str, ...] = ()

    def describe(self) -> list[str]:
        return [f"Threads: {self.number} per rank, {self.cause}", *self.warnings]


@contextlib.contextmanager
def libraries_on_one_thread() -> Iterator[None]:
    """As they load, they would start a thread for every core in every rank. Methods raise this to the rank's share."""
    unset = {name for name in _READ_BY_LIBRARIES if name not in os.environ}
    os.environ.update(dict.fromkeys(unset, "1"))
    _set_here.update(unset)
    try:
        yield
    finally:
        _set_here.difference_update(unset)
        for name in unset:
            os.environ.pop(name, None)


def _number_in(text: str) -> int:
    """Zero if there is none. OpenMP's "4,2" gives the outer threads first."""
    first = text.split(",")[0].strip()
    return int(first) if first.isascii() and first.isdigit() and len(first) <= _MOST_DIGITS else 0


def choose_threads(option: int | None, cores: int, most: int | None = None) -> Threads:
    """The `option`; or else the lowest number in the environment, up to `most`; or else a rank's `cores`."""
    if option:
        return Threads(option, "set by --threads")
    most = most or cores
    texts = {name: text for name in _OBEYED if name not in _set_here and (text := os.environ.get(name, "").strip())}
    asked = {name: number for name, text in texts.items() if (number := _number_in(text))}
    warnings = tuple(
        f"Warning: {name}={text[:40]!r} is ignored. Set it to a whole number above zero, or unset it."
        for name, text in texts.items()
        if name not in asked
    )
    if not asked:
        return Threads(cores, "one for each of its cores", warnings)
    name = min(asked, key=asked.__getitem__)
    if asked[name] > most:
        return Threads(most, f"since {name} asks for {asked[name]} but it has {counted(most, 'core')}", warnings)
    return Threads(asked[name], f"set by {name}", warnings)
