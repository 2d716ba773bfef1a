"""One line, projected from a curved triangle of the sphere onto bins of frequency.

A *patch* is a triangle with six nodes: its corners, and then the middles of the edges opposite to each. A line's
frequency and weight are quadratic on it. A bin keeps the first four moments of the weight that falls into it.
"""

import numpy as np
from numba.extending import register_jitable

DEEPEST = 7  # halvings of a patch
_CORE = 4.0  # widths. Within them the halving ignores the distance, or it would switch from one field to the next
_FAR_FLATNESS = 0.1  # of the distance
_WEIGHT_FLATNESS = 0.2  # a weight's relative bend, in units of the flatness, that does as much harm as a frequency's
_GAUSS = 0.5 / np.sqrt(3.0)
inlined = register_jitable(_nrt=False, forceinline=True, error_model="numpy")


@inlined
def _add_two(moments, number, sign, x, u, y, v):  # type: ignore[no-untyped-def]
    """The weights u and v at the places x and y, which run from -1/2 to 1/2 in a bin."""
    for power in range(4):
        moments[number, sign, power] += u + v
        u, v = u * x, v * y


@inlined
def add_line(moments, number, x, weight):  # type: ignore[no-untyped-def]
    """Interpolation can give negative weights. They are kept apart, so that each sum is one of true weights."""
    _add_two(moments, number, int(weight < 0), x, abs(weight), 0.0, 0.0)


@inlined
def bin_of(edges, omega):  # type: ignore[no-untyped-def]
    low, count = 0, len(edges) - 1
    while count > 1:
        half = count // 2
        low += half if edges[low + half] <= omega else 0
        count -= half
    return low


@inlined
def _add_ramp(moments, edges, number, start, stop, apex, height, slope):  # type: ignore[no-untyped-def]
    """The density t (height + slope t), where t runs from 0 at the `apex` to 1 at the other end.

    `number` is the bin of `start`. Returns that of `stop`.
    """
    per_omega = 1 / (stop - start)
    while True:
        left, right = edges[number], edges[number + 1]
        end, per_bin = min(stop, right), 1 / (right - left)
        middle, length = (start + end) / 2, end - start
        # Gauss's two points of the part in this bin.
        t, dt = abs(middle - apex) * per_omega, _GAUSS * length * (per_omega if middle > apex else -per_omega)
        x, dx = (middle - left) * per_bin - 0.5, _GAUSS * length * per_bin
        below = (t - dt) * (height + slope * (t - dt)) * length / 2
        above = (t + dt) * (height + slope * (t + dt)) * length / 2
        if below >= 0 and above >= 0:
            _add_two(moments, number, 0, x - dx, below, x + dx, above)
        else:
            add_line(moments, number, x - dx, below)
            add_line(moments, number, x + dx, above)
        if end >= stop:
            return number
        start, number = end, number + 1


@inlined
def _add_flat(moments, edges, a, b, c, u, v, w):  # type: ignore[no-untyped-def]
    """A triangle of area 1, with the frequencies a, b, c and the weights u, v, w at its corners."""
    if a > b:
        a, b, u, v = b, a, v, u
    if b > c:
        b, c, v, w = c, b, w, v
    if a > b:
        a, b, u, v = b, a, v, u
    top = edges[-1]
    a, b, c = min(max(a, 0.0), top), min(max(b, 0.0), top), min(max(c, 0.0), top)
    number = bin_of(edges, a)
    if c - a <= 1e-9 * (edges[number + 1] - edges[number]):
        add_line(moments, number, (b - edges[number]) / (edges[number + 1] - edges[number]) - 0.5, (u + v + w) / 3)
        return
    # The cut through the middle corner is the longest.
    across = (v + u + (w - u) * (b - a) / (c - a)) / 2
    density = 2 / (c - a)
    if b > a:
        number = _add_ramp(moments, edges, number, a, b, a, density * u, density * (across - u))
    if c > b:
        _add_ramp(moments, edges, number, b, c, c, density * w, density * (across - w))


@inlined
def distance_from(frequencies, low, high):  # type: ignore[no-untyped-def]
    """From the nearest of a sweep's `frequencies`. Without any, everything is near."""
    least = np.inf if len(frequencies) else 0.0
    for frequency in frequencies:
        least = min(least, max(low - frequency, frequency - high, 0.0))
    return least


@inlined
def _bend(nodes):  # type: ignore[no-untyped-def]
    """How far the middles of the edges lie off the flat triangle."""
    first = abs(nodes[3] - (nodes[1] + nodes[2]) / 2)
    return max(first, abs(nodes[4] - (nodes[0] + nodes[2]) / 2), abs(nodes[5] - (nodes[0] + nodes[1]) / 2))


@inlined
def _quarter(stack, top, row):  # type: ignore[no-untyped-def]
    """Replaces one row of the patch at `top` by those of its four quarters."""
    nodes = stack[top, row]
    a, b, c, bc, ca, ab = nodes[0], nodes[1], nodes[2], nodes[3], nodes[4], nodes[5]
    near_a = (ab + ca) / 2 + bc / 4 - (b + c) / 8
    near_b = (ab + bc) / 2 + ca / 4 - (a + c) / 8
    near_c = (bc + ca) / 2 + ab / 4 - (a + b) / 8
    quarters = (
        (a, ab, ca, near_a, (3 * a + 6 * ca - c) / 8, (3 * a + 6 * ab - b) / 8),
        (b, bc, ab, near_b, (3 * b + 6 * ab - a) / 8, (3 * b + 6 * bc - c) / 8),
        (c, ca, bc, near_c, (3 * c + 6 * bc - b) / 8, (3 * c + 6 * ca - a) / 8),
        (bc, ca, ab, near_a, near_b, near_c),
    )
    for quarter in range(4):
        for node in range(6):
            stack[top + quarter, row, node] = quarters[quarter][node]


@register_jitable(_nrt=False)
def add_patch(moments, edges, frequencies, slack, limits, lenience, stack, depths):  # type: ignore[no-untyped-def]
    """stack[0] holds the frequencies and the weights of the nodes. It is halved until it is flat enough.

    The lines may yet be shifted by up to `slack`.
    """
    top, depths[0] = 0, 0
    while top >= 0:
        omega, weight, depth = stack[top, 0], stack[top, 1], depths[top]
        low, high, bend = min(omega[0], omega[1], omega[2]), max(omega[0], omega[1], omega[2]), _bend(omega)
        distance = distance_from(frequencies, low - bend - slack, high + bend + slack)
        width = limits.width + max(0.0, distance - _CORE * limits.width) / 2
        curved = bend > max(lenience * limits.flatness * width, _FAR_FLATNESS * (distance - limits.near))
        if not curved and high - low > width and distance < limits.near:
            heaviest = max(weight[0], weight[1], weight[2], weight[3], weight[4], weight[5])
            curved = heaviest > 0 and _bend(weight) > _WEIGHT_FLATNESS * lenience * limits.flatness * heaviest
        if curved and depth < DEEPEST:
            _quarter(stack, top, 0)
            _quarter(stack, top, 1)
            for quarter in range(4):
                depths[top + quarter] = depth + 1
            top += 3
            continue
        # The middles alone give the mean of a quadratic, which the flat triangle is to have too.
        shift = (omega[3] + omega[4] + omega[5] - omega[0] - omega[1] - omega[2]) / 3
        gain = (weight[3] + weight[4] + weight[5] - weight[0] - weight[1] - weight[2]) / 3
        area = 1 / (1 << 2 * depth)
        u, v, w = area * (weight[0] + gain), area * (weight[1] + gain), area * (weight[2] + gain)
        _add_flat(moments, edges, omega[0] + shift, omega[1] + shift, omega[2] + shift, u, v, w)
        top -= 1
