"""The lowest levels of one H, by subspace iteration with a Chebyshev filter.

A block of vectors is multiplied by a polynomial of H that is small on all but the lowest levels, and then turned into
H's eigenvectors within its span. Unlike a single Krylov sequence, it finds every member of a degenerate level. See
Zhou, Saad, Tiago and Chelikowsky, J. Comput. Phys. 219, 172 (2006).
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...engine.operator import Operator
from .vectors import Block, Space, Work, lowest_counts, mix

ROUGH = 1e-3  # the error of a vector that is only to mark its level's place
_GUARDS, _GUARD_SHARE = 2, 0.25  # vectors of a sector beyond its wanted ones: at least, and as a share of those
_GAP_OF_WINDOW, _GAP_OF_BAND = 0.12, 2e-3  # a block is to reach so far above the wanted levels
_FIRST_SHARE = 0.35  # of the wanted levels, that one sector of S^z is at first taken to hold
_LARGEST_GROWTH = 20.0  # as a power of e: what one filter may set between the lowest level and the block's top
_DEGREES = 4, 400  # of one filter, at least and at most
_FIRST_ROUNDS, _MOST_ROUNDS = 6, 60  # of filtering: until the block counts as settled, and until it is given up
_FINEST = 1e-12  # of the bandwidth: a residual that rounding allows
_WELL_CONDITIONED = 1e-3  # the least eigenvalue of the overlaps of unit vectors


class Wanted(NamedTuple):
    levels: int  # the lowest
    exact: int  # of those, how many need the `error`. The others may be `ROUGH`
    error: float  # of a vector


class Ritz(NamedTuple):
    """For each sector, rising."""

    energies: list[np.ndarray]
    residuals: list[np.ndarray]

    def level(self, number: int) -> float:
        """Counted from 0 over all sectors."""
        return float(np.sort(np.concatenate(self.energies))[number])

    def counts(self, count: int) -> list[int]:
        """How many of the lowest `count` each sector holds."""
        return lowest_counts(self.energies, count)


def most_rows(count: int) -> int:
    """Of a sector's block, for so many levels."""
    return 2 * count + 16


def guarded(count: int) -> int:
    return count + max(_GUARDS, math.ceil(_GUARD_SHARE * count))


def first_rows(count: int, sectors: int) -> int:
    return guarded(math.ceil(count * max(_FIRST_SHARE, 1 / sectors))) + 1


def _orthonormalising(overlaps: np.ndarray) -> np.ndarray | None:
    """None if the vectors are nearly so, but for their lengths. A direction that was lost is filled by rounding."""
    lengths = np.sqrt(overlaps.diagonal().real)
    values, vectors = np.linalg.eigh(overlaps / np.outer(lengths, lengths))
    if values[0] > _WELL_CONDITIONED:
        return None
    return vectors / lengths[:, None] / np.sqrt(np.maximum(values, 1e-15 * values[-1]))


class Filtered:
    """Its `block` is a good start at every pause."""

    def __init__(self, space: Space) -> None:
        self._space, self.block = space, space.empty([0] * len(space.sizes))
        self.owed = 0.0  # as a power of e: the growth that lets any missing level rise out of the random vectors
        self.progress, self.filters = 0.0, 0
        self._is_thorough = False

    def _counts(self, wanted: list[int]) -> list[int]:
        """A sector that is not much larger than its block is taken whole."""
        return [size if 2 * count > size else count for count, size in zip(wanted, self._space.sizes)]

    def _resize(self, counts: list[int]) -> Work[None]:
        grows = any(count > len(rows) for count, rows in zip(counts, self.block))
        if counts != list(map(len, self.block)):
            self.block = yield from self._space.resized(self.block, counts)
        if grows and self._is_thorough:
            self.owed = math.log(100 * math.sqrt(max(self._space.sizes)))

    def search_afresh(self, count: int) -> Work[None]:
        """Gives every sector random vectors, beside those that it has."""
        self._is_thorough, least = True, first_rows(count, len(self._space.sizes))
        counts = [max(least, min(len(rows), most_rows(count) - _GUARDS) + _GUARDS) for rows in self.block]
        while sum(self._counts(counts)) < count:
            counts = [guarded(each) for each in counts]
        yield from self._resize(self._counts(counts))

    def start_from(self, block: Block) -> None:
        self.block, self.owed, self._is_thorough = block, 0.0, False

    def _overlaps(self, rows: np.ndarray) -> np.ndarray:
        """Of `rows`, once they are well conditioned."""
        space = self._space
        while True:
            overlaps = space.overlaps(rows, rows)
            if (factors := space.group.on_root(partial(_orthonormalising, overlaps))) is None:
                return overlaps
            mix(rows, factors)

    def _rayleigh_ritz(self, energy: Operator) -> Work[Ritz]:
        space, block = self._space, self.block
        overlaps = {sector: self._overlaps(rows) for sector, rows in enumerate(block) if len(rows)}
        images = space.empty(list(map(len, block)))
        for load in space.loads([np.arange(len(rows)) for rows in block]):
            space.pack(0, block, load)
            energy.apply(1, 0)
            space.unpack(1, images, load)
            yield
        matrices = {sector: space.overlaps(block[sector], images[sector]) for sector in overlaps}
        solved = space.group.on_root(
            lambda: {s: linalg.eigh(matrices[s], overlaps[s], check_finite=False) for s in overlaps}
        )
        ritz = Ritz([np.zeros(0)] * len(block), [np.zeros(0)] * len(block))
        for sector, (energies, factors) in solved.items():
            mix(block[sector], factors)
            mix(images[sector], factors)
            for image, row, value in zip(images[sector], block[sector], energies):
                image -= value * row
            ritz.energies[sector], ritz.residuals[sector] = energies, space.norms(images[sector])
        return ritz

    def _filter(self, energy: Operator, centre: float, radius: float, degree: int) -> Work[int]:
        """The engine's vector 0 times a Chebyshev polynomial, but for its sign. Returns the vector that holds it."""
        energy.apply(1, 0, 1 / radius, centre)
        for k in range(1, degree):
            # With the signs +, +, -, -, ... on the polynomials, each is added to the one before the last.
            energy.add((k + 1) % 2, k % 2, (-1) ** k * 2 / radius, centre)
            if k % self._space.between_pauses == 0:
                yield
        return degree % 2

    def _next_counts(self, ritz: Ritz, wanted: Wanted, reach: float, may_shrink: bool) -> list[int]:
        """Every sector with levels up to `reach` needs vectors beyond it."""
        counts = []
        for energies, own in zip(ritz.energies, ritz.counts(wanted.levels)):
            rows, needed = len(energies), guarded(own) if own else 0
            if rows and energies[-1] < reach:
                needed = max(needed, guarded(rows))
            elif rows and energies[0] < reach:
                needed = max(needed, int((energies < reach).sum()) + 1)
            needed = min(needed, most_rows(wanted.levels))
            spared = min(rows, needed and guarded(needed)) if may_shrink else rows
            counts.append(max(spared, needed))
        return self._counts(counts)

    def solve(self, energy: Operator, bounds: tuple[float, float], wanted: Wanted) -> Work[tuple[Ritz, float]]:
        """The block becomes the eigenvectors. Also returns the largest residual that stayed too large, or 0."""
        space, (low, high), first_excess = self._space, bounds, 0.0
        self._is_thorough |= self.owed > 0
        for rounds in range(_MOST_ROUNDS + 1):
            ritz = yield from self._rayleigh_ritz(energy)
            ground, cut = ritz.level(0), ritz.level(wanted.levels - 1)
            gap = max(_GAP_OF_WINDOW * (cut - ground), _GAP_OF_BAND * (high - low))
            live = [s for s, rows in enumerate(self.block) if 0 < len(rows) < space.sizes[s]]
            top = min((ritz.energies[s][-1] for s in live), default=np.inf)
            excess = _excess(ritz, wanted, min(top, cut + gap), _FINEST * (high - low))
            worst = max((excess[s].max() for s in live), default=0.0)
            residual = max((ritz.residuals[s][excess[s] > 0].max(initial=0) for s in live), default=0.0)
            if not live or (worst == 0 and self.owed <= 0) or rounds == _MOST_ROUNDS:
                break
            first_excess = max(first_excess, worst, 1.0)
            self.progress = 1 - worst / first_excess
            is_settled = residual < max(cut - ground, gap) / 2 or rounds >= _FIRST_ROUNDS

            # The filter is small from `edge` to `end`.
            end = max(high, cut + 2 * gap)
            edge = min(max(top, cut + gap), (cut + end) / 2)
            centre, radius = (end + edge) / 2, (end - edge) / 2
            rates = [np.arccosh(np.maximum((centre - energies) / radius, 1)) for energies in ritz.energies]
            lowest = max(low, ground - 3 * residual) if is_settled else low
            fastest, slowest = np.arccosh((centre - np.array([min(lowest, ground), cut])) / radius)
            needs = [(own + 1) * (own > 0) / np.maximum(rate, slowest) for own, rate in zip(excess, rates)]
            most = max(*(needs[s].max() for s in live), self.owed / slowest)
            most = float(np.clip(min(most, _LARGEST_GROWTH / fastest), *_DEGREES))
            for need, own in zip(needs, ritz.counts(wanted.levels)):
                need[own:] = most
            if is_settled:
                yield from self._resize(self._next_counts(ritz, wanted, cut + gap, may_shrink=self.owed <= 0))
            needs = [np.append(need, np.full(len(rows), most))[: len(rows)] for need, rows in zip(needs, self.block)]
            active = [np.flatnonzero(need * (len(need) < size)) for need, size in zip(needs, space.sizes)]
            for load in space.loads(active):
                degree = math.ceil(np.clip(max(needs[sector][row] for _, sector, row in load), _DEGREES[0], most))
                space.pack(0, self.block, load)
                space.unpack((yield from self._filter(energy, centre, radius, degree)), self.block, load)
                self.filters += 1
                yield
            self.owed -= most * slowest
        return ritz, residual


def _excess(ritz: Ritz, wanted: Wanted, outside: float, finest: float) -> list[np.ndarray]:
    """As a power of e, how far each wanted vector's error is too large. The block's complement starts `outside`."""
    excess = []
    for energies, residuals, count, exact in zip(*ritz, ritz.counts(wanted.levels), ritz.counts(wanted.exact)):
        rows = np.arange(len(energies))
        allowed = np.where(rows < exact, wanted.error, max(wanted.error, ROUGH)) * (outside - energies)
        excess.append(np.log(np.maximum(residuals / np.maximum(allowed, finest), 1)) * (rows < count))
    return excess
