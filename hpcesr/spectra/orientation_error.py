"""The error that a powder's fixed grid leaves, from the values on that grid alone.

A *null rule* is a sum over the grid that gives one harmonic of theta or of phi, with the weights' own length. Gauss's
grid errs by a harmonic of twice the highest order that it can measure. So the highest are taken, and their fall from
the orders below is carried on, though only half the way.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

_SHARE_OF_ORDERS = 1 / 3  # that count as the highest


class _Family(NamedTuple):
    """Rows of the rules along one angle."""

    highest: slice
    lower: slice
    way_left: float  # to the order that makes the error, in distances between the two groups


def _azimuthal(count: int, quadrants: int) -> np.ndarray:
    """By rising order, each of mean square 1."""
    phase = np.pi * (np.arange(count) + 0.5) / count
    if quadrants == 1:
        rules = np.cos(np.outer(np.arange(count), phase))
    else:
        rules = np.array([np.cos(2 * ((k + 1) // 2) * phase - k % 2 * np.pi / 2) for k in range(count)])
    return rules / np.sqrt((rules**2).mean(axis=1, keepdims=True))


class NullRules:
    """For `powder.orientations` with so many `points` and `quadrants`. `factors` is [rule, orientation]."""

    def __init__(self, points: int, quadrants: int) -> None:
        cos, around = np.polynomial.legendre.leggauss(2 * points)[0][points:], max(1, quadrants * points)
        orders = 2 * np.arange(points)[:, None]
        polar = np.repeat(np.sqrt(2 * orders + 1) * special.eval_legendre(orders, cos), around, axis=1)
        rows, self._families = [np.zeros((0, points * around))], []
        for rules in (polar, np.tile(_azimuthal(around, quadrants or 1), points)):
            count, first = min(len(rules) // 2, math.ceil(_SHARE_OF_ORDERS * len(rules))), sum(map(len, rows))
            if count:
                rows.append(rules[-2 * count :])
                groups = slice(first + count, first + 2 * count), slice(first, first + count)
                self._families.append(_Family(*groups, len(rules) / count))
        self.factors = np.vstack(rows)  # they multiply the grid's weights
        self.highest = [row for family in self._families for row in range(len(self.factors))[family.highest]]

    def __len__(self) -> int:
        return len(self.factors)

    def shares(self, sums: np.ndarray, noise: float | None) -> np.ndarray:
        """Factors for the rules' `sums`[rule, point], after which their squares add up to the error's.

        `noise` is what sampling adds to the sum of squares of each. If that is unknown, it stays in the error.
        """
        shares, squares = np.zeros(len(sums)), np.nansum(np.abs(sums) ** 2, axis=1)
        for highest, lower, way_left in self._families:
            top, below = (max(0.0, squares[group].mean() - (noise or 0)) for group in (highest, lower))
            if top:
                fall = (top / max(top, below)) ** (way_left / 2) if noise is not None else 1.0
                shares[highest] = np.sqrt(fall * top / squares[highest].sum())
        return shares


def with_deviations(variants: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Variants whose jackknife error is the old one and each of the `deviations`, in quadrature."""
    old = variants[1:] - variants[0]
    count = len(old) + 2 * len(deviations)
    parts = [np.sqrt(1 - 1 / max(1, len(old))) * old, deviations / np.sqrt(2), -deviations / np.sqrt(2)]
    return np.concatenate([variants[:1], variants[0] + np.concatenate(parts) / np.sqrt(1 - 1 / count)])
