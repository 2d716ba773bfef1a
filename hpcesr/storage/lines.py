"""Lines between levels, and bins that hold any number of them as two."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

_LINES_KEPT = 1 << 20  # beyond this, lines are binned
_ONE_LINE = 1e-12  # a variance, in bins squared, below which a bin holds a single line
_GROWTH = 0.2  # of a graded bin's width with its distance


class Bins(NamedTuple):
    """Of one width."""

    width: float
    edge: float = 0.0

    def place(self, omega: np.ndarray) -> np.ndarray:
        """In bins."""
        return (omega - self.edge) / self.width

    def omega(self, place: np.ndarray) -> np.ndarray:
        return self.edge + self.width * place


class GradedBins(NamedTuple):
    """Fine where lines show, and ever wider where only their wings do."""

    edges: np.ndarray

    @classmethod
    def around(cls, frequencies: np.ndarray, width: float, top: float) -> "GradedBins":
        """From 0 to at least `top`. Those near the `frequencies` have this `width`."""
        top = max(top, frequencies.max()) + width
        steps = np.arange(np.ceil(np.arcsinh(_GROWTH * top / width) / _GROWTH) + 1)
        offsets = width / _GROWTH * np.sinh(_GROWTH * np.concatenate([-steps, steps]))
        edges = frequencies[:, None] + offsets
        nearest = np.abs(offsets) <= np.abs(edges[..., None] - frequencies).min(axis=-1) + 1e-6 * width
        return cls(np.unique([0.0, *edges[nearest & (edges > 0)]]))

    @classmethod
    def up_to(cls, end: float, even: Bins, top: float) -> "GradedBins":
        """The `even` ones up to `end`, and wider ones from there to `top`."""
        edges = even.omega(np.arange(np.ceil(even.place(np.array(end))) + 1))
        beyond = cls.around(edges[-1:], even.width, top).edges
        return cls(np.unique([0.0, *edges[edges > 0], *beyond[beyond > edges[-1]]]))

    def divided(self, parts: int) -> "GradedBins":
        """Each bin into so many equal ones."""
        count = len(self.edges)
        return GradedBins(np.interp(np.arange((count - 1) * parts + 1) / parts, np.arange(count), self.edges))

    def place(self, omega: np.ndarray) -> np.ndarray:
        return np.interp(omega, self.edges, np.arange(len(self.edges)))

    def omega(self, place: np.ndarray) -> np.ndarray:
        number = place.astype(int).clip(0, len(self.edges) - 2)
        return self.edges[number] + (place - number).clip(0, 1) * np.diff(self.edges)[number]


AnyBins = Bins | GradedBins


class Lines(NamedTuple):
    """Pairs of levels at omega >= 0, of weight p_lower |M|^2. A level with itself counts half.

    Interpolation can add small negative weights.
    """

    condition: np.ndarray
    omega: np.ndarray
    weight: np.ndarray

    @classmethod
    def joined(cls, parts: "Iterable[Lines]") -> "Lines":
        return cls(*map(np.concatenate, zip((np.zeros(0, int), np.zeros(0), np.zeros(0)), *parts)))

    @classmethod
    def of_moments(cls, condition: np.ndarray, number: np.ndarray, sums: np.ndarray, bins: AnyBins) -> "Lines":
        """At most two lines for each bin, with the same first four moments: Gauss's rule.

        sums[k] is that of weight x^k, over weights of one sign. x runs from -1/2 to 1/2 in the bin `number`.
        """
        mean, square, cube = sums[1:] / sums[0]
        variance = square - mean * mean
        single = variance < _ONE_LINE
        variance[single] = _ONE_LINE
        skew = np.where(single, 0, (cube - mean * (3 * variance + mean * mean)) / (2 * variance))
        half_distance = np.sqrt(variance + skew * skew)
        upper = np.where(single, 0, (1 - skew / half_distance) / 2)
        half_distance[single] = 0
        inside = 0.5 - 1e-9  # so that rounding moves no node to the next bin
        nodes = np.clip(mean + skew + np.array([[-1], [1]]) * half_distance, -inside, inside)
        omega, weight = np.maximum(bins.omega(number + 0.5 + nodes), 0), sums[0] * [1 - upper, upper]
        lines = cls(np.repeat(condition, 2), omega.T.ravel(), weight.T.ravel())
        return lines.where(lines.weight != 0)

    def where(self, chosen: np.ndarray | slice) -> "Lines":
        picked = np.flatnonzero(chosen) if isinstance(chosen, np.ndarray) and chosen.dtype == bool else chosen
        return Lines(*(column[picked] for column in self))

    def sorted(self) -> "Lines":
        return self.where(np.argsort(self.condition, kind="stable"))

    def of(self, condition: int) -> "Lines":
        """They must be sorted."""
        return self.where(slice(*np.searchsorted(self.condition, [condition, condition + 1])))

    def binned(self, bins: AnyBins) -> "Lines":
        if not len(self.omega):
            return self
        return Binning(self.condition, self.omega, bins, self.weight < 0).lines(self.weight[None], np.zeros(1, int))


class Binning:
    """Where some lines fall among the bins, whatever their weights. Each sign has bins of its own."""

    def __init__(
        self, condition: np.ndarray, omega: np.ndarray, bins: AnyBins, is_negative: np.ndarray | bool = False
    ) -> None:
        place = bins.place(omega)
        number = np.floor(place).astype(int)
        self._bins, self._x = bins, place - number - 0.5
        self._lowest, self._count = number.min(), np.ptp(number) + 1
        slot = 2 * (condition * self._count + number - self._lowest) + is_negative
        if slot.max() < 8 * len(slot):  # most slots are used, so sorting would cost more than it saves
            self._slots, self._slot = np.arange(slot.max() + 1), slot
        else:
            self._slots, self._slot = np.unique(slot, return_inverse=True)

    def lines(self, weights: np.ndarray, offsets: np.ndarray) -> Lines:
        """For each row of weights[row, line], with its conditions raised by offsets[row]."""
        slot, term, sums = self._slot + len(self._slots) * np.arange(len(weights))[:, None], weights, []
        for _ in range(4):
            sums.append(np.bincount(slot.ravel(), term.ravel()))
            term = term * self._x
        used = np.flatnonzero(sums[0])
        row, slot = np.divmod(used, len(self._slots))
        condition, number = np.divmod(self._slots[slot] // 2, self._count)
        moments = np.array([each[used] for each in sums])
        return Lines.of_moments(offsets[row] + condition, self._lowest + number, moments, self._bins)


class Collector:
    """Gathers lines, and bins them when they are too many."""

    def __init__(self, bins: AnyBins) -> None:
        self._bins = bins
        self._parts: list[Lines] = []
        self._count, self._room = 0, _LINES_KEPT
        self.is_binned = False  # whether any of them are

    def add(self, lines: Lines) -> None:
        self._parts.append(lines)
        self._count += len(lines.omega)
        if self._count > self._room:
            self._parts = [Lines.joined(self._parts).binned(self._bins)]
            self._count = len(self._parts[0].omega)
            self._room = max(self._room, 2 * self._count)
            self.is_binned = True

    def change(self, function: Callable[[Lines], Lines]) -> None:
        self._parts = [function(part) for part in self._parts]

    def lines(self) -> Lines:
        return Lines.joined(self._parts).sorted()
