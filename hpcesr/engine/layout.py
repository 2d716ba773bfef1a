"""Where each amplitude lies: on which rank, and in which page."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np

from ..kernels.processor import tile_bytes, vector_bytes
from ..kernels.simd import Width

AMPLITUDES = {"double": "complex128", "single": "complex64"}
GUARD = 4096 + 576  # bytes between vectors. A matvec reads a little past their ends, and equal offsets clash in L1
_UNEVENNESS = 1.08  # the largest rank's share over the mean. With the spare pages, padding stays under 10%
_SPARE, _SPARE_BYTES = 0.018, 1 << 14  # the share of a vector that spare pages may add, unless they are this small
_MOST_PAGES = 1 << 13  # on a rank, where nothing else limits their size
_PARTNERS_OF_PIECE, _LONGEST_PIECE = 8, 64  # a piece grows with the ranks, or its messages would shrink to nothing
_LONGER_MESSAGE = 1.25  # than wanted, before pages are cut into strips
_OVERLAPPING_PIECES = 4  # under way at once, so that the link is busy while a rank computes

Sites = tuple[int, ...]


@dataclass(frozen=True)
class Tiling:
    """Sizes, mostly in bytes. They change the speed, never the result; tests shrink them."""

    vector: int = field(default_factory=vector_bytes)
    block: int = 1 << 14  # half of L1
    tile: int = field(default_factory=tile_bytes)
    run: int = 1 << 8  # shortest contiguous stretch that a tile gathers
    row: int = 1 << 15  # of a matvec
    page: int = 1 << 11  # the least that a transpose moves as one
    message: int = 1 << 20  # one piece of a transpose
    streams: int = 6  # rows that a matvec reads side by side: as many as the processor prefetches
    compiling: int = 1 << 17  # amplitudes from which a longer set-up pays for faster loops
    repeats: int = 40  # a block holds about so many times its largest gate, to keep the loops long
    chunks: int = 1  # into which the work around a transpose is cut, so that the two overlap


@dataclass(frozen=True)
class Layout:
    """The digits of an amplitude's index, from low to high: sample, then site 0, 1, ... A digit is S - m.

    The values of a few *distributed* sites cut a vector into slices, and each rank holds a range of those. At *home*
    the highest sites are distributed, so that a rank holds a range of the vector. The lowest sites make a *page*, and
    are never distributed.
    """

    dims: tuple[int, ...]
    ranks: int = 1
    samples: int = 1
    precision: str = "double"
    tiling: Tiling = field(default_factory=Tiling)
    rank: int = 0

    @cached_property
    def dtype(self) -> np.dtype:
        return np.dtype(AMPLITUDES[self.precision])

    @cached_property
    def width(self) -> Width:
        itemsize = self.dtype.itemsize // 2
        return Width(itemsize, self.tiling.vector // itemsize)

    @cached_property
    def states(self) -> int:
        return math.prod(self.dims)

    def size(self, sites: Iterable[int]) -> int:
        """How many values `sites` take together."""
        return math.prod(self.dims[site] for site in sites)

    def bytes_below(self, site: int) -> int:
        """Between neighbouring values of `site`, at home."""
        return self.size(range(site)) * self.samples * self.dtype.itemsize

    def first_slices(self, distributed: Sites) -> np.ndarray:
        """Of each rank, and the end of the last one's."""
        return np.arange(self.ranks + 1) * self.size(distributed) // self.ranks

    def slices(self, distributed: Sites) -> range:
        """Those of this rank."""
        return range(*(rank * self.size(distributed) // self.ranks for rank in (self.rank, self.rank + 1)))

    def share(self, distributed: Iterable[int]) -> int:
        """The most states that a rank holds."""
        slices = self.size(distributed)
        return -(-slices // self.ranks) * (self.states // slices)

    @cached_property
    def home(self) -> Sites:
        spins = len(self.dims)
        choices = [tuple(range(spins - count, spins)) for count in range(spins + 1)]
        return next(
            (distributed for distributed in choices if self.share(distributed) <= self._even_share), choices[-1]
        )

    @property
    def _even_share(self) -> int:
        return int(_UNEVENNESS * self.states / self.ranks)

    @cached_property
    def allowed_share(self) -> int:
        """Sites are distributed until no rank holds more. With equal spins, any sites are as even as the home's."""
        at_home = self.share(self.home)
        return at_home if len(set(self.dims)) == 1 or self.ranks == 1 else max(at_home, self._even_share)

    def _worst_share(self, page_sites: int) -> int:
        """The most states that a rank holds, whichever gate it is to apply.

        In a small system, even all the sites that a gate and the pages leave may divide unevenly.
        """
        free = range(page_sites, len(self.dims))
        kept = [pair for count in (0, 1, 2) for pair in combinations(free, count)]
        kinds = {tuple(self.dims[site] for site in pair): pair for pair in kept}
        return max(self.allowed_share, *(self.share(set(free) - set(pair)) for pair in kinds.values()))

    @cached_property
    def page_sites(self) -> int:
        """How many. Large pages keep the tables short and the copies fast, but their sites cannot be distributed."""
        spins, size = len(self.dims), self.held * self.dtype.itemsize
        # Few transposes are needed if quite other sites than the home's can be distributed, whatever bond is kept.
        room = self.size(self.home) ** 2 * largest_pair(self.dims) if self.home else 1
        for count in range(spins - len(self.home)):
            page, next_page = self.bytes_below(count), self.bytes_below(count + 1)
            if page >= self.tiling.page and (page * _MOST_PAGES >= size or self.size(range(count + 1, spins)) < room):
                return count
            if self._spare_pages * next_page > max(_SPARE * size, _SPARE_BYTES):
                return count
            if self.ranks > 1 and self._worst_share(count + 1) > self._worst_share(0):
                return count
        return spins - len(self.home)

    @property
    def page_bytes(self) -> int:
        return self.bytes_below(self.page_sites)

    @property
    def amplitudes(self) -> int:
        """Of one sample on the fullest rank, at home."""
        return self.share(self.home)

    @property
    def held(self) -> int:
        """The same for all samples."""
        return self.amplitudes * self.samples

    @cached_property
    def span(self) -> range:
        """The basis indices that this rank holds at home."""
        slices, length = self.slices(self.home), self.states // self.size(self.home)
        return range(slices.start * length, slices.stop * length)

    @cached_property
    def _wanted_pieces(self) -> int:
        """Of a transpose, if pages could be cut at will."""
        longer = min(_LONGEST_PIECE, max(1, self.ranks // _PARTNERS_OF_PIECE))
        pieces = math.ceil(self.held * self.dtype.itemsize / (longer * self.tiling.message))
        return 2 * max(pieces, self.tiling.chunks) if self.overlaps else pieces

    @cached_property
    def pieces(self) -> int:
        """Of a transpose. Each takes its share of every partner's pages, so more than those would stay empty."""
        fewest = 2 * self.tiling.chunks if self.overlaps else 1
        return min(self._wanted_pieces, max(fewest, self.slots // self.ranks))

    @property
    def _pages_of_piece(self) -> int:
        """At most: each partner's share is rounded to whole pages."""
        return min(self.slots, self.slots // self.pieces + self.ranks)

    @cached_property
    def strip_bytes(self) -> int:
        """A message carries this much of each page of a piece. That bounds it, however large the pages are."""
        allowed = _LONGER_MESSAGE * self.vector_size / self._wanted_pieces
        lengths = [self.bytes_below(count) for count in range(self.page_sites + 1)]
        return max((length for length in lengths if self._pages_of_piece * length <= allowed), default=lengths[0])

    @property
    def message_size(self) -> int:
        """The most bytes that a rank sends or receives in one Alltoall."""
        return self._pages_of_piece * self.strip_bytes

    @property
    def overlaps(self) -> bool:
        """Whether transposes run beside the gates."""
        return self.ranks > 1 and self.tiling.chunks > 1

    @property
    def pieces_at_once(self) -> int:
        return _OVERLAPPING_PIECES if self.overlaps else 1

    @property
    def buffer_size(self) -> int:
        """Bytes of the messages that leave and arrive."""
        return 2 * self.pieces_at_once * self.message_size if self.ranks > 1 else 0

    @property
    def _spare_pages(self) -> int:
        """Between two pieces, a rank may have received one page more from each partner than it has sent."""
        return self.ranks if self.ranks > 1 and self._wanted_pieces > 1 else 0

    @cached_property
    def slots(self) -> int:
        """Room for pages on a rank, whichever sites are distributed."""
        return self._worst_share(self.page_sites) // self.size(range(self.page_sites)) + self._spare_pages

    @property
    def vector_size(self) -> int:
        """Bytes of one vector on one rank."""
        return self.slots * self.page_bytes

    def digit_sums(self, sites: Sequence[int], values: np.ndarray) -> np.ndarray:
        """For joint `values` of `sites`, of which the first is the lowest digit."""
        sums = np.zeros(len(values), np.int64)
        for site in sites:
            values, digits = np.divmod(values, self.dims[site])
            sums += digits
        return sums


def largest_pair(dims: Sequence[int]) -> int:
    return math.prod(sorted(dims)[-2:])


def most_ranks(dims: Sequence[int]) -> int:
    """A bond needs both of its sites on one rank."""
    return math.prod(dims) // largest_pair(dims)
