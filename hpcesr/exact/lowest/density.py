"""The density of the levels that a set of vectors leaves out, from a Lanczos sequence of one random vector."""

import math
from typing import NamedTuple

import numpy as np

from ...engine.lanczos import gauss_rule, recurrence
from ...engine.operator import Operator
from .vectors import Block, Space, Work

_STEPS = 40, 400  # at least and at most
_EXHAUSTED = 1e-10  # of the bandwidth: a step this short has reached every level
_THERMAL_TAIL = 1e-3  # the weight of the levels that need not be known


class Density(NamedTuple):
    """Gauss's rule for sums over levels. Each count scatters as the root of itself."""

    energies: np.ndarray  # rising
    counts: np.ndarray

    def where(self, chosen: np.ndarray) -> "Density":
        return Density(self.energies[chosen], self.counts[chosen])

    def after(self, levels: np.ndarray) -> "Density":
        """With known `levels` that lie below all of these."""
        return Density(np.append(levels, self.energies), np.append(np.ones(len(levels)), self.counts))

    def weights(self, beta: float, origin: float) -> np.ndarray:
        return self.counts * np.exp(-beta * np.maximum(self.energies - origin, 0))

    def needed(self, beta: float, frequency: float) -> float:
        """How many levels lie up to `frequency` above those that are populated."""
        tails = self.weights(beta, self.energies[0])[::-1].cumsum()[::-1]
        highest = self.energies[tails > _THERMAL_TAIL * tails[0]][-1]
        return float(self.counts[self.energies <= highest + frequency].sum())


def steps_to_resolve(distance: float, bandwidth: float, states: int) -> int:
    """Until a level shows that lies so far below the others."""
    return int(np.clip(math.log(1e3 * states) / 3 * math.sqrt(bandwidth / max(distance, 1e-9 * bandwidth)), *_STEPS))


def density(space: Space, energy: Operator, known: Block, steps: int, bandwidth: float) -> Work[Density]:
    """Of the levels beside the `known` vectors."""
    space.draw(0)
    for sector, rows in enumerate(known):
        if len(rows):
            amplitudes = space.gathered(0, sector)
            factors = space.complex_overlaps(rows, amplitudes[None])[:, 0]
            within = factors @ rows if np.iscomplexobj(rows) else factors.real @ rows + 1j * (factors.imag @ rows)
            space.put(0, sector, amplitudes - within)
    total, coefficients = space.state.dot(0, 0).real.item(), []
    steps = min(steps, sum(space.sizes) - sum(map(len, known)))
    for step, (a, b) in zip(range(steps), recurrence(energy, 0, 1)):
        coefficients.append((a, b))
        if b < _EXHAUSTED * bandwidth:
            break
        if step % space.between_pauses == 0:
            yield
    if not coefficients:
        return Density(np.zeros(0), np.zeros(0))
    energies, weights = space.group.on_root(lambda: gauss_rule(coefficients))
    return Density(energies, total * weights)
