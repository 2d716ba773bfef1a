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


class Accuracy(NamedTuple):
    """Of a block. An *open* sector has vectors, but too few to span it: only those can be wrong."""

    ground: float
    cut: float  # the highest wanted level
    gap: float  # how far the block is to reach above that
    top: float  # how far it reaches in every open sector
    open_sectors: list[int]
    excess: list[np.ndarray]  # for each vector, ln(residual / allowed); 0 if it is good enough or not wanted
    residual: float  # the largest that is too large


class Stopband(NamedTuple):
    """The filter of degree n is T_n((H - centre) / radius). Within the radius, it is at most 1."""

    centre: float
    radius: float

    @classmethod
    def above(cls, accuracy: Accuracy, highest_energy: float) -> "Stopband":
        end = max(highest_energy, accuracy.cut + 2 * accuracy.gap)
        start = min(max(accuracy.top, accuracy.cut + accuracy.gap), (accuracy.cut + end) / 2)
        return cls((end + start) / 2, (end - start) / 2)

    def rate(self, energy: np.ndarray | float) -> np.ndarray:
        """The filter multiplies a level below the band by cosh(n rate), which grows as exp(n rate)."""
        return np.arccosh(np.maximum((self.centre - energy) / self.radius, 1))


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

    def rayleigh_ritz(self, energy: Operator) -> Work[Ritz]:
        """Turns the block into the eigenvectors of H within its span."""
        space, block = self._space, self.block
        overlaps = {sector: self._overlaps(rows) for sector, rows in enumerate(block) if len(rows)}
        images = space.empty(list(map(len, block)))
        for load in space.loads([np.arange(len(rows)) for rows in block]):
            space.pack(0, block, load)
            energy.apply(0, out=1)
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

    def _next_counts(self, ritz: Ritz, wanted: Wanted, reach: float) -> list[int]:
        """Every sector with levels up to `reach` needs vectors beyond it."""
        counts = []
        for energies, own in zip(ritz.energies, ritz.counts(wanted.levels)):
            rows, needed = len(energies), guarded(own) if own else 0
            if rows and energies[-1] < reach:
                needed = max(needed, guarded(rows))
            elif rows and energies[0] < reach:
                needed = max(needed, int((energies < reach).sum()) + 1)
            needed = min(needed, most_rows(wanted.levels))
            spared = min(rows, needed and guarded(needed)) if self.owed <= 0 else rows
            counts.append(max(spared, needed))
        return self._counts(counts)

    def _accuracy(self, ritz: Ritz, wanted: Wanted, bandwidth: float) -> Accuracy:
        """A vector's error is its residual, over its distance from the levels outside the block."""
        ground, cut = ritz.level(0), ritz.level(wanted.levels - 1)
        gap = max(_GAP_OF_WINDOW * (cut - ground), _GAP_OF_BAND * bandwidth)
        sectors = [s for s, rows in enumerate(self.block) if 0 < len(rows) < self._space.sizes[s]]
        top = min((ritz.energies[s][-1] for s in sectors), default=np.inf)
        excess = []
        for energies, residuals, count, exact in zip(*ritz, ritz.counts(wanted.levels), ritz.counts(wanted.exact)):
            rows = np.arange(len(energies))
            errors = np.where(rows < exact, wanted.error, max(wanted.error, ROUGH))
            allowed = np.maximum(errors * (min(top, cut + gap) - energies), _FINEST * bandwidth)
            excess.append(np.log(np.maximum(residuals / allowed, 1)) * (rows < count))
        residual = max((ritz.residuals[s][excess[s] > 0].max(initial=0) for s in sectors), default=0.0)
        return Accuracy(ground, cut, gap, top, sectors, excess, residual)

    def converged(self, accuracy: Accuracy) -> bool:
        """Every wanted vector is good enough, and any missing level has had the time to show."""
        return not accuracy.open_sectors or (accuracy.residual == 0 and self.owed <= 0)

    def filter_degrees(
        self, ritz: Ritz, wanted: Wanted, accuracy: Accuracy, band: Stopband, floor: float
    ) -> tuple[list[np.ndarray], float]:
        """For each wanted vector, and for all others. No level lies below `floor`.

        The degree n shrinks the error of a vector of energy E by exp(-n rate(E)). So, with a factor e to spare,
            n = (ln(residual / allowed) + 1) / rate(E).
        """
        slowest, fastest = band.rate(accuracy.cut), band.rate(min(floor, accuracy.ground))
        degrees = [
            np.where(excess > 0, (excess + 1) / np.maximum(band.rate(energies), slowest), 0)
            for excess, energies in zip(accuracy.excess, ritz.energies)
        ]
        needed = max(*(degrees[s].max() for s in accuracy.open_sectors), self.owed / slowest)
        safe = _LARGEST_GROWTH / fastest  # beyond it, the lowest level would drown the others in rounding
        highest = float(np.clip(min(needed, safe), *_DEGREES))
        return [np.minimum(own[:count], highest) for own, count in zip(degrees, ritz.counts(wanted.levels))], highest

    def apply_filter(self, energy: Operator, band: Stopband, degrees: list[np.ndarray], others: float) -> Work[None]:
        """The first vectors of each sector get their `degrees`, and the `others` share one. Signs are not kept."""
        space = self._space
        degrees = [np.append(own, np.full(len(rows), others))[: len(rows)] for own, rows in zip(degrees, self.block)]
        active = [np.flatnonzero(own * (len(own) < size)) for own, size in zip(degrees, space.sizes)]
        for load in space.loads(active):
            degree = math.ceil(max(_DEGREES[0], *(degrees[sector][row] for _, sector, row in load)))
            space.pack(0, self.block, load)
            energy.apply(0, 1 / band.radius, band.centre, out=1)
            for k in range(1, degree):
                # With the signs +, +, -, -, ... on the polynomials, each is added to the one before the last.
                energy.add((k + 1) % 2, k % 2, (-1) ** k * 2 / band.radius, band.centre)
                if k % space.between_pauses == 0:
                    yield
            space.unpack(degree % 2, self.block, load)
            self.filters += 1
            yield

    def solve(self, energy: Operator, bounds: tuple[float, float], wanted: Wanted) -> Work[tuple[Ritz, float]]:
        """The block becomes the eigenvectors. Also returns the largest residual that stayed too large, or 0."""
        (low, high), largest_excess = bounds, 1.0
        self._is_thorough |= self.owed > 0
        for rounds in range(_MOST_ROUNDS + 1):
            ritz = yield from self.rayleigh_ritz(energy)
            accuracy = self._accuracy(ritz, wanted, high - low)
            if self.converged(accuracy) or rounds == _MOST_ROUNDS:
                break
            excess = max(accuracy.excess[s].max() for s in accuracy.open_sectors)
            largest_excess = max(largest_excess, excess)
            self.progress = 1 - excess / largest_excess

            # Until the block has settled, its energies tell neither where the ground state is, nor in which sector.
            window = max(accuracy.cut - accuracy.ground, accuracy.gap)
            is_settled = accuracy.residual < window / 2 or rounds >= _FIRST_ROUNDS
            floor = max(low, accuracy.ground - 3 * accuracy.residual) if is_settled else low
            band = Stopband.above(accuracy, high)
            degrees, highest = self.filter_degrees(ritz, wanted, accuracy, band, floor)
            if is_settled:
                yield from self._resize(self._next_counts(ritz, wanted, accuracy.cut + accuracy.gap))
            yield from self.apply_filter(energy, band, degrees, highest)
            self.owed -= highest * float(band.rate(accuracy.cut))
        return ritz, accuracy.residual
