"""The messages of a distributed matvec, and the memory that the engine's messages and tables take."""

from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ..model.hamiltonian import Hamiltonian
from ..parallel.group import Group
from .layout import Layout
from .matvec import LINKS_AT_ONCE, Matvec, row_sites
from .pages import BYTES_OF_PAGE

_COLUMNS = 7
# While the messages of an operator are listed: for each message, for each link of a row, and for each link in a batch.
_BYTES_OF_MESSAGE, _BYTES_OF_LINK, _BYTES_IN_BATCH = 700, 12, 64
_OPERATORS = 16  # that a method holds at once. Most act on single sites, and have half as many messages as H


class Message(NamedTuple):
    """One turn. Either range may be empty."""

    shift: int  # how many ranks up to send, and how far below to receive from
    sent: range
    received: range
    targets: np.ndarray  # the rows here that link to those received


class Messages:
    """Those of one operator on one rank, in a compact table: at 44 spins there are some hundred thousand."""

    def __init__(self, matvec: Matvec, group: Group) -> None:
        patterns: dict[bytes, int] = {}  # the targets, counted from the first, are alike in most messages
        needed: list[list[tuple[int, ...]]] = [[] for _ in range(group.size)]
        for owner, rows, targets in matvec.needed_windows() if group.size > 1 else ():
            pattern = patterns.setdefault((targets - targets[0]).tobytes(), len(patterns))
            needed[owner].append((rows.start, rows.stop, int(targets[0]), pattern))
        asked = group.trade([[window[:2] for window in windows] for windows in needed])
        turns = [
            (shift, *(sent or (0, 0)), *(received or (0, 0, 0, 0)))
            for shift in range(1, group.size)
            for sent, received in zip_longest(asked[(group.rank + shift) % group.size], needed[group.rank - shift])
        ]
        self._table = np.array(turns, np.int64).reshape(-1, _COLUMNS)
        self._patterns = [np.frombuffer(pattern, np.int64) for pattern in patterns] or [np.zeros(0, np.int64)]

    def __iter__(self) -> Iterator[Message]:
        for turn in self._table:
            shift, first_sent, end_sent, first, end, first_target, pattern = turn.tolist()
            yield Message(shift, range(first_sent, end_sent), range(first, end), first_target + self._patterns[pattern])


def _neighbours(hamiltonian: Hamiltonian) -> np.ndarray:
    """For each site, to how many other values of m a term can take it."""
    reach = np.ones(hamiltonian.spins, int)
    reach[hamiltonian.bonds[hamiltonian.biquadratic != 0]] = 2
    dims = np.array(hamiltonian.dims)
    return np.where([own is None for own in hamiltonian.crystal_field], np.minimum(2 * reach, dims - 1), dims - 1)


def _listing_size(layout: Layout, hamiltonian: Hamiltonian) -> tuple[int, int]:
    """Bytes that the messages of an operator take at most: for good, and while they are listed."""
    low, neighbours = row_sites(layout), _neighbours(hamiltonian)
    distributed = np.isin(hamiltonian.bonds, layout.home)
    pairs = neighbours[hamiltonian.bonds].prod(axis=1)
    singles = int(neighbours[list(layout.home)].sum())
    # Of each row: the rows on other ranks that it links to, and how many other slices these lie in.
    links = singles + int(pairs[distributed.any(axis=1) & (hamiltonian.bonds >= low).all(axis=1)].sum())
    slices = singles + int(pairs[distributed.all(axis=1)].sum())
    rows = layout.amplitudes // layout.size(range(low))
    window = max(1, layout.tiling.message // layout.bytes_below(low))
    messages = slices * (rows // window + 2 * layout.amplitudes * layout.size(layout.home) // layout.states)
    # The targets differ with the digits of a distributed site's neighbours above the rows and on this rank.
    bonded = ({*hamiltonian.bonds[(hamiltonian.bonds == site).any(axis=1)].ravel().tolist()} for site in layout.home)
    sets = {tuple(site for site in sorted(sites) if low <= site < layout.home[0]) for sites in bonded}
    targets = sum(min(rows, window * layout.size(sites)) * (1 + int(neighbours[list(sites)].sum())) for sites in sets)
    kept = 8 * (_COLUMNS * messages + targets)
    batch = _BYTES_IN_BATCH * min(LINKS_AT_ONCE, 4 * rows * links)
    return kept, _BYTES_OF_MESSAGE * messages + _BYTES_OF_LINK * rows * links + batch


def communication_size(layout: Layout, hamiltonian: Hamiltonian) -> int:
    """Bytes that a rank needs to share its vectors with others. The sites are in the engine's order."""
    if layout.ranks == 1:
        return 0
    kept, listing = _listing_size(layout, hamiltonian)
    # No transpose is under way while messages are listed.
    return BYTES_OF_PAGE * layout.slots + _OPERATORS * kept // 2 + max(layout.buffer_size, listing)
