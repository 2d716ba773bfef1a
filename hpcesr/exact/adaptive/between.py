"""Interpolation along the field: between knots, and within the segments into which their intervals are cut."""

from typing import NamedTuple

import numpy as np

_LOBATTO = np.array([0, 0.25, 0.75, 1])
_OVERSHOOT = 3  # times a jump in a short interval, that its slope may carry across a long neighbour


class Between:
    """From the fields of the `knots` to those that are `wanted`, along the last axis."""

    def __init__(self, knots: np.ndarray, wanted: np.ndarray) -> None:
        self._knots = knots
        self._left = np.searchsorted(knots, wanted, "right") - 1
        self._right = np.minimum(self._left + 1, len(knots) - 1)
        self._length = knots[self._right] - knots[self._left]
        self._t = (wanted - knots[self._left]) / np.where(self._length, self._length, 1)

    def linear(self, values: np.ndarray) -> np.ndarray:
        left = values[..., self._left]
        return np.where(self._t, left + self._t * (values[..., self._right] - left), left)

    def cubic(self, values: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Hermite's, and its slope."""
        lengths = np.diff(self._knots, append=np.inf)
        secants = np.diff(values, append=values[..., -1:]) / lengths
        excess = slopes + np.append(slopes[..., 1:], slopes[..., -1:], axis=-1) - 2 * secants
        x, powers = self._t * self._length, [slopes, (secants - slopes - excess) / lengths, excess / lengths**2]
        first, second, third = (np.take(each, self._left, axis=-1) for each in powers)
        third *= x
        second += third
        return np.take(values, self._left, axis=-1) + x * (first + x * second), first + x * (2 * second + third)


def neighbour_slopes(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Along the last axis: those of parabolas, but bounded where levels cross. Sums over lines keep their slopes."""
    slopes, lengths = np.zeros(values.shape), np.diff(x)
    if len(x) > 2:
        left, right, secants = lengths[:-1], lengths[1:], np.diff(values)
        secants *= 1 / lengths
        share = np.clip(right / (left + right), 1 - _OVERSHOOT * right / left, _OVERSHOOT * left / right)
        np.multiply(secants[..., :-1], share, out=slopes[..., 1:-1])
        slopes[..., 1:-1] += (1 - share) * secants[..., 1:]
        slopes[..., 0], slopes[..., -1] = 2 * secants[..., 0] - slopes[..., 1], 2 * secants[..., -1] - slopes[..., -2]
    return slopes


class Segments(NamedTuple):
    """Runs of fields, none of which passes a knot. A cubic through four samples gives a value at each field."""

    bounds: np.ndarray  # each one's first field, and the end of the last
    left_knots: np.ndarray
    samples: np.ndarray  # [segment, 4]: which of the distinct `places`
    places: np.ndarray  # [segment, 4]: the samples' fields. The last is the next segment's first
    factors: np.ndarray  # [field, 4]

    @classmethod
    def of(cls, fields: np.ndarray, knots: np.ndarray, longest: np.ndarray) -> "Segments":
        """One that starts at a field is no longer than `longest`[field], or else holds that field alone."""
        numbers, last = np.arange(len(fields)), len(fields) - 1
        next_knots = knots[np.searchsorted(knots, numbers, "right").clip(max=len(knots) - 1)]
        stops = np.minimum(np.searchsorted(fields, fields + longest, "right") - 1, next_knots).clip(numbers + 1)
        starts = [0]
        while starts[-1] <= last:
            starts.append(int(stops[starts[-1]]))
        bounds = np.array(starts)
        first, end, counts = bounds[:-1], bounds[1:].clip(max=last), np.diff(bounds)
        places = fields[np.minimum(first[:, None] + np.arange(4), end[:, None])]
        long = counts > 3  # a shorter one is sampled at its own fields
        places[long] = np.outer(fields[first[long]], 1 - _LOBATTO) + np.outer(fields[end[long]], _LOBATTO)
        segment = np.repeat(np.arange(len(first)), counts)
        factors, inside = np.eye(4)[(numbers - first[segment]).clip(max=3)], long[segment]
        low, high = places[segment[inside]][:, [0, 3]].T
        factors[inside] = np.vander((fields[inside] - low) / (high - low), 4) @ np.linalg.inv(np.vander(_LOBATTO))
        samples = np.unique(places, return_inverse=True)[1].reshape(-1, 4)
        return cls(bounds, np.searchsorted(knots, first, "right") - 1, samples, places, factors)

    @property
    def middles(self) -> np.ndarray:
        return (self.places[:, 0] + self.places[:, 3]) / 2

    def at_each_field(self, values: np.ndarray) -> np.ndarray:
        """From values[segment, ...]."""
        return np.repeat(values, np.diff(self.bounds), axis=0)

    def interpolated(self, values: np.ndarray) -> np.ndarray:
        """From values[sample]."""
        return (self.factors * self.at_each_field(values[self.samples])).sum(axis=1)
