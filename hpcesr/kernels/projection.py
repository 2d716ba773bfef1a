"""The lines of all pairs of levels, over patches of the sphere and segments of a sweep.

Levels and populations are given at four *samples* in each segment. There a line takes the cheapest of three ways:

- Far from the sweep's frequencies it only lends wings, and is projected at both ends.
- If it *follows* the mean line g B, it is projected at the samples, without that motion. `spread` puts it back.
- Any other is projected at every field.
"""

import numpy as np
from numba import float64, from_dtype, int64, void

from .triangles import DEEPEST, add_line, add_patch, bin_of, distance_from, inlined

# In kelvin but for `g`, and the `flatness`, which is in units of the `width`. `slack` is the most that `spread` shifts.
LIMITS = np.dtype([(name, float) for name in ("width", "near", "flatness", "least", "seen", "g", "slack")])
_ROW, _TABLE, _INDICES = float64[::1], float64[:, ::1], int64[:, ::1]
_VALUES, _MOMENTS = float64[:, :, ::1], float64[:, :, :, ::1]
SIGNATURE = void(
    *(_INDICES, _TABLE, _INDICES, _VALUES, _VALUES, _VALUES, _VALUES),
    *(int64[::1], int64[::1], _INDICES, _TABLE, _TABLE, _ROW, _ROW, int64[::1]),
    *(_ROW, from_dtype(LIMITS)[::1], _ROW, _ROW, _MOMENTS, _MOMENTS, _MOMENTS),
)
SPREAD_SIGNATURE = void(int64[::1], _ROW, _ROW, int64[::1], _TABLE, _ROW, _ROW, _MOMENTS)

_FAR = 4.0  # times a line's travel in a segment
_STRAYING = 0.5  # widths, by which a line that follows may stray. That changes it by 1e-4 of its height
_WEAK_STRAYING = 4.0  # times that, at most, for a weak line
_OMEGA, _STRENGTH, _POPULATION = range(3)


@inlined
def _course(line, shifts):  # type: ignore[no-untyped-def]
    """Over all nodes: the least and the greatest frequency, the longest travel, and the same less the `shifts`."""
    low, high, travel, straying = np.inf, -np.inf, 0.0, 0.0
    for k in range(6):
        a, b, c, d = line[_OMEGA, 0, k], line[_OMEGA, 1, k], line[_OMEGA, 2, k], line[_OMEGA, 3, k]
        least, most = min(a, b, c, d), max(a, b, c, d)
        low, high, travel = min(low, least), max(high, most), max(travel, most - least)
        a, b, c, d = a - shifts[0], b - shifts[1], c - shifts[2], d - shifts[3]
        straying = max(straying, max(a, b, c, d) - min(a, b, c, d))
    return low, high, travel, straying


@inlined
def _at_sample(stack, line, sample, shift, areas):  # type: ignore[no-untyped-def]
    for k in range(6):
        stack[0, 0, k] = line[_OMEGA, sample, k] - shift
        stack[0, 1, k] = areas[k] * line[_STRENGTH, sample, k] * line[_POPULATION, sample, k]


@inlined
def _blend(values, factors, k):  # type: ignore[no-untyped-def]
    return factors[0] * values[0, k] + factors[1] * values[1, k] + factors[2] * values[2, k] + factors[3] * values[3, k]


def project(
    patches: np.ndarray,
    areas: np.ndarray,
    pairs: np.ndarray,
    energies: np.ndarray,
    populations: np.ndarray,
    strengths: np.ndarray,
    slopes: np.ndarray,
    bounds: np.ndarray,
    left_knots: np.ndarray,
    samples: np.ndarray,
    places: np.ndarray,
    factors: np.ndarray,
    knot_fields: np.ndarray,
    middles: np.ndarray,
    wanted: np.ndarray,
    frequencies: np.ndarray,
    all_limits: np.ndarray,
    edges: np.ndarray,
    following_edges: np.ndarray,
    moments: np.ndarray,
    wings: np.ndarray,
    following: np.ndarray,
) -> None:
    """Adds the lines of the `pairs`[pair, (lower, upper)] of levels to moments[field, bin, sign, power].

    `patches` lists nodes, and `areas` is the share of the sphere that a patch would have at each node's density.
    `energies` and `populations` are [node, level, sample]. The `strengths` |M|^2 and their `slopes` along the field are
    [node, pair, knot]. The next arguments are those of `Segments`, of which the `wanted` are projected. Segment s has
    the rows 2 s and 2 s + 1 of `wings`, and 4 s to 4 s + 3 of `following`.
    """
    limits, line, shifts = all_limits[0], np.empty((3, 4, 6)), np.empty(4)
    stack, depths = np.empty((3 * DEEPEST + 4, 2, 6)), np.empty(3 * DEEPEST + 4, np.int64)
    for patch in range(len(patches)):
        nodes, area = patches[patch], areas[patch]
        for pair in range(len(pairs)):
            lower, upper = pairs[pair]
            for segment in wanted:
                own, left = samples[segment], left_knots[segment]
                right, heaviest = min(left + 1, len(knot_fields) - 1), 0.0
                for node in nodes:
                    strength = max(strengths[node, pair, left], strengths[node, pair, right])
                    population = max(populations[node, lower, own[0]], populations[node, lower, own[3]])
                    heaviest = max(heaviest, strength * population)
                if heaviest <= limits.least:
                    continue
                start, stop = bounds[segment], bounds[segment + 1]
                length, is_short = knot_fields[right] - knot_fields[left], stop - start < 3
                for sample in range(stop - start if is_short else 4):
                    t = (places[segment, sample] - knot_fields[left]) / length if length else 0.0
                    rise, bulge = t * t * (3 - 2 * t), length * t * (1 - t)
                    shifts[sample] = limits.g * (places[segment, sample] - middles[segment])
                    for k, node in enumerate(nodes):
                        strength = (1 - rise) * strengths[node, pair, left] + rise * strengths[node, pair, right]
                        strength += bulge * ((1 - t) * slopes[node, pair, left] - t * slopes[node, pair, right])
                        line[_OMEGA, sample, k] = (
                            energies[node, upper, own[sample]] - energies[node, lower, own[sample]]
                        )
                        line[_STRENGTH, sample, k] = strength
                        line[_POPULATION, sample, k] = populations[node, lower, own[sample]]
                low, high, travel, straying = (0.0, np.inf, np.inf, np.inf) if is_short else _course(line, shifts)
                lenience = max(1.0, np.sqrt(limits.seen / heaviest))
                is_far = distance_from(frequencies, low, high) > max(limits.near, _FAR * travel)
                may_follow = stop - start > 4 and shifts[3] <= limits.slack and low > 2 * limits.slack
                follows = may_follow and straying < _STRAYING * limits.width * min(_WEAK_STRAYING, np.sqrt(lenience))
                for step in range(2 if is_far else 4 if follows else stop - start):
                    if is_far:
                        _at_sample(stack, line, 3 * step, 0.0, area)
                        target, bins, slack = wings[2 * segment + step], edges, 0.0
                    elif follows:
                        _at_sample(stack, line, step, shifts[step], area)
                        target, bins, slack = following[4 * segment + step], following_edges, limits.slack
                    elif is_short:
                        _at_sample(stack, line, step, 0.0, area)
                        target, bins, slack = moments[start + step], edges, 0.0
                    else:
                        here = factors[start + step]
                        for k in range(6):
                            stack[0, 0, k] = _blend(line[_OMEGA], here, k)
                            weight = _blend(line[_STRENGTH], here, k) * _blend(line[_POPULATION], here, k)
                            stack[0, 1, k] = area[k] * weight
                        target, bins, slack = moments[start + step], edges, 0.0
                    add_patch(target, bins, frequencies, slack, limits, lenience, stack, depths)


def spread(
    rows: np.ndarray,
    omega: np.ndarray,
    weights: np.ndarray,
    bounds: np.ndarray,
    factors: np.ndarray,
    shifts: np.ndarray,
    edges: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Adds lines of these `rows` of `following` to all fields of their segments, moved by shifts[field]."""
    for k in range(len(rows)):
        segment, sample = divmod(rows[k], 4)
        number = bin_of(edges, omega[k] + shifts[bounds[segment]])
        for field in range(bounds[segment], bounds[segment + 1]):
            place = min(max(omega[k] + shifts[field], 0.0), edges[-1])
            while place > edges[number + 1]:
                number += 1
            x = (place - edges[number]) / (edges[number + 1] - edges[number]) - 0.5
            add_line(moments[field], number, x, weights[k] * factors[field, sample])
