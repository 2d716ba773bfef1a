"""One grid of fields and orientations, and the protocol of what sums the lines over it."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ...storage.lines import AnyBins, Lines
from ..kubo import Found


class Grid(NamedTuple):
    steps: int  # between orientations, to a right angle
    knots: np.ndarray  # which of the distinct fields are diagonalised
    on_trial: np.ndarray  # those of the knots that may not be needed
    seen: np.ndarray  # for each temperature, the weight of one line as high as the spectrum; 0 if not yet known

    @property
    def proven(self) -> np.ndarray:
        return np.setdiff1d(self.knots, self.on_trial)

    def is_tried(self, fields: np.ndarray) -> np.ndarray:
        """Whether these distinct fields lie between two proven knots that have one on trial between them."""
        return np.isin(np.searchsorted(self.proven, fields, "right"), np.searchsorted(self.proven, self.on_trial))


class Integrator(Protocol):
    """Sums over a grid in parts, which ranks can share.

    Turning a sum into lines is not linear. So ranks and checkpoints pass on the running sums, and lines are made only
    once, from the whole grid. They then depend neither on the ranks nor on the stops.
    """

    @property
    def bins(self) -> AnyBins: ...

    def begin(self, grid: Grid) -> int:
        """Returns the number of parts."""

    def add(self, part: int) -> Iterator[None]:
        """Yields where it can pause. The part counts once this has ended."""

    def arrays(self) -> dict[str, np.ndarray]:
        """The running sums."""

    def include(self, arrays: dict[str, np.ndarray]) -> None:
        """Adds the running sums over other parts."""

    def clear(self) -> None: ...

    def take(self) -> list[Found]:
        """Clears the sum and returns its lines; and the same without any knots on trial.

        That second sum has lines only at the fields that are tried.
        """


def total(parts: list[Found], bins: AnyBins) -> Found:
    """They have the same conditions."""
    if len(parts) == 1:
        return parts[0]
    lines = Lines.joined(part.lines for part in parts).binned(bins)
    thermal, levels = np.sum([part.thermal for part in parts], axis=0), np.sum([part.levels for part in parts], axis=0)
    return Found(lines, parts[0].conditions, thermal, levels)


def prefixed(arrays: dict[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {prefix + name: values for name, values in arrays.items()}


def unprefixed(arrays: dict[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    """Only those whose names have the `prefix`."""
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


def as_arrays(found: Found, prefix: str) -> dict[str, np.ndarray]:
    named = found._asdict() | found.lines._asdict()
    return {prefix + name: values for name, values in named.items() if name != "lines"}


def from_arrays(arrays: dict[str, np.ndarray], prefix: str) -> Found:
    lines = Lines(*(arrays[prefix + name] for name in Lines._fields))
    return Found(lines, *(arrays[prefix + name] for name in Found._fields[1:]))
