"""The Alltoall transpose. It works in place: pages that arrive take the slots of those that left.

It travels in pieces, beside the work on a rank's *chunks*: a piece leaves once the chunks that it comes from are done,
and a chunk of the new layout can be worked on once its pieces have arrived. Large pages travel in *strips*.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from .group import Exchange, Group


class Parcel(NamedTuple):
    """Pages that travel in one direction, piece after piece, and within a piece by partner."""

    pages: np.ndarray
    counts: np.ndarray  # [piece, partner]
    bounds: np.ndarray  # where each piece starts, and the last one ends

    def piece(self, number: int) -> slice:
        return slice(self.bounds[number], self.bounds[number + 1])


class Route(NamedTuple):
    """Of one rank. Pages that leave are numbered as before the transpose, and those that arrive as after it."""

    staying_before: np.ndarray
    staying_after: np.ndarray
    leaving: Parcel
    arriving: Parcel
    chunks_needed: list[int]  # for each piece: how many chunks must be done before it leaves
    pieces_needed: list[int]  # for each new chunk: how many pieces must have arrived


def _slots_taken(route: Route, freed: np.ndarray, slots: np.ndarray, room: int) -> np.ndarray:
    """By the pages that arrive. After an even trade and its reverse, every page lies where it was."""
    if np.array_equal(route.leaving.bounds, route.arriving.bounds):
        return freed
    unused = np.ones(room, bool)
    unused[slots] = False
    return np.concatenate([np.flatnonzero(unused), freed])[: len(route.arriving.pages)]


class Transpose:
    """Trades the pages of `vectors`[slot, byte]. Page k lies in slots[k] before, and in `self.slots`[k] afterwards."""

    def __init__(
        self, group: Group, route: Route, vectors: list[np.ndarray], slots: np.ndarray, at_once: int, strip_bytes: int
    ) -> None:
        self._group, self._route, self._at_once = group, route, at_once
        self._strips = vectors[0].shape[1] // strip_bytes  # of a page
        self._vectors = [vector.reshape(-1, strip_bytes) for vector in vectors]
        self._freed = slots[route.leaving.pages]
        self._taken = _slots_taken(route, self._freed, slots, len(vectors[0]))
        self.slots = np.empty(len(route.staying_after) + len(self._taken), np.int64)
        self.slots[route.staying_after] = slots[route.staying_before]
        self.slots[route.arriving.pages] = self._taken
        self._travelling: deque[Exchange] = deque()
        # A message holds one strip of the pages of one piece of one vector.
        self._in_piece = len(vectors) * self._strips
        self._messages = len(route.chunks_needed) * self._in_piece
        self._sent = self._arrived = self._chunks_done = 0

    def _message(self, number: int) -> tuple[int, np.ndarray, int]:
        """Its piece, vector and strip."""
        piece, within = divmod(number, self._in_piece)
        vector, strip = divmod(within, self._strips)
        return piece, self._vectors[vector], strip

    def _send(self) -> None:
        route = self._route
        while self._sent < self._messages and len(self._travelling) < self._at_once:
            piece, vector, strip = self._message(self._sent)
            if route.chunks_needed[piece] > self._chunks_done:
                return
            strips = vector.take(self._freed[route.leaving.piece(piece)] * self._strips + strip, axis=0)
            counts = route.leaving.counts[piece], route.arriving.counts[piece]
            self._travelling.append(self._group.start_exchange(strips, *counts))
            self._sent += 1

    def _receive(self) -> None:
        piece, vector, strip = self._message(self._arrived)
        slots = self._taken[self._route.arriving.piece(piece)]
        vector[slots * self._strips + strip] = self._travelling.popleft().received()
        self._arrived += 1
        self._send()

    def chunk_done(self) -> None:
        """The next chunk of the old layout may leave."""
        self._chunks_done += 1
        self._send()

    def progress(self) -> None:
        """Call this often. MPI moves a message only from within its calls."""
        while self._travelling and self._travelling[0].has_arrived():
            self._receive()

    def wait_for(self, chunk: int) -> None:
        """All chunks of the old layout must be done."""
        while self._arrived < self._route.pieces_needed[chunk] * self._in_piece:
            self._receive()

    def finish(self) -> None:
        while self._arrived < self._messages:
            self._receive()


def put_in_order(vector: np.ndarray, slots: np.ndarray) -> None:
    """Move each page k from slots[k] to slot k."""
    misplaced = np.flatnonzero(slots != np.arange(len(slots)))
    sources = dict(zip(misplaced.tolist(), slots[misplaced].tolist()))
    # A chain starts at a slot that holds nothing. What remains then are cycles.
    for start in [*sources.keys() - sources.values(), *sources]:
        if start not in sources:
            continue
        first, slot = vector[start].copy(), start
        while slot in sources:
            source = sources.pop(slot)
            vector[slot] = first if source == start else vector[source]
            slot = source
