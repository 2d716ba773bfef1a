"""exp(-tau H) and exp(-i t H) as Chebyshev series of matvecs.

A series is applied as the product of its linear factors, which takes two vectors where its recurrence takes three.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from ..model.hamiltonian import Hamiltonian
from .bounds import energy_bounds
from .operator import Operator
from .pace import StepPosition, cost
from .state import State

# How far, as a power of e, a vector may shrink in one series. Its rounding errors do not shrink.
_SHRINKAGE = {"double": 4.0, "single": 1.5}
# The largest time x half the bandwidth of one series. Beyond them, its roots or their product lose digits.
_LONGEST_COOLING = 200.0
_LONGEST_PROPAGATION = {"double": 64.0, "single": 20.0}
_STAGES_IN_OCTAVE = 4  # stages take a few lengths only, so that their roots are found once
_ROUNDING = 1e-9  # of a step, that its stages may leave


def _cut(coefficients: np.ndarray, precision: str) -> np.ndarray:
    coefficients[1:] *= 2
    needed = np.flatnonzero(np.abs(coefficients) > (1e-17 if precision == "double" else 1e-9))
    return coefficients[: max(2, needed[-1] + 1)]


def cooling_series(z: float, precision: str) -> np.ndarray:
    """exp(-z (x + 1)) in Chebyshev polynomials of x."""
    k = np.arange(int(10 * np.sqrt(z)) + 30)
    return _cut((-1.0) ** k * special.ive(k, z), precision)


def propagation_series(z: float, precision: str) -> np.ndarray:
    """exp(-i z x) in Chebyshev polynomials of x."""
    k = np.arange(int(z + 15 * z ** (1 / 3)) + 30)
    return _cut(np.array([1, -1j, -1, 1j])[k % 4] * special.jv(k, z), precision)


@lru_cache(256)
def _factors(series: Callable[[float, str], np.ndarray], z: float, precision: str) -> list[tuple[complex, complex]]:
    """A series as the product of scale * (x - root) over these (scale, root).

    Their order keeps a rounding error small: the factors before it make it large, and those after it magnify it.
    """
    coefficients = series(z, precision)
    roots = chebyshev.chebroots(coefficients).astype(complex)
    grid = chebyshev.chebpts2(4 * len(roots) + 2)
    logs = np.log(np.abs(grid - roots[:, None]) + np.finfo(float).tiny)
    before, after = np.zeros(len(grid)), logs.sum(axis=0)
    left, factors, product = list(range(len(roots))), [], np.ones(len(grid), complex)
    while left:
        k = left.pop(int(np.argmin((before + logs[left]).max(axis=1) + (after - logs[left]).max(axis=1))))
        before, after = before + logs[k], after - logs[k]
        product *= grid - roots[k]
        scale = 1 / np.abs(product).max()
        product *= scale
        factors.append((scale, roots[k]))
    missing = np.vdot(product, chebyshev.chebval(grid, coefficients)) / np.vdot(product, product)
    return [*factors[:-1], (missing * factors[-1][0], factors[-1][1])] if factors else []


def _propagation_stages(z: float, precision: str) -> int:
    return max(1, math.ceil(z / _LONGEST_PROPAGATION[precision]))


def propagation_matvecs(hamiltonian: Hamiltonian, time: float, precision: str) -> int:
    """How many products with H make exp(-i H time)."""
    low, high = energy_bounds(hamiltonian)
    z = time * (high - low) / 2
    stages = _propagation_stages(z, precision)
    return stages * (len(propagation_series(z / stages, precision)) - 1)


def stage_length(excess: float, radius: float, precision: str) -> float:
    """The imaginary time that is safe for a vector whose energy is `excess` above the lower bound."""
    z = min(_LONGEST_COOLING, radius * _SHRINKAGE[precision] / max(excess, 1e-100))
    return 2 ** (math.floor(_STAGES_IN_OCTAVE * math.log2(z) + 1e-9) / _STAGES_IN_OCTAVE) / radius


def cooling_matvecs(hamiltonian: Hamiltonian, tau: float, precision: str, by_sector: bool = False) -> float:
    """About how many products with H make exp(-tau H). The energy falls quickly at first, and then settles."""
    low, high = energy_bounds(hamiltonian)
    radius = (high - low) / 2
    # Above the lower bound: a sector may lie anywhere, and the ground state typically lies a tenth of the way up.
    settled = 2 * radius if by_sector else 0.2 * radius
    count, excess = 0.0, 2 * radius
    while tau > 0:
        stage = min(tau, stage_length(excess, radius, precision))
        terms = len(cooling_series(stage * radius, precision))
        if excess <= settled:
            return count + terms * tau / stage
        count, tau, excess = count + terms, tau - stage, max(settled, excess / 2)
    return count


class Cooled(NamedTuple):
    """Until a stage has ended, it counts for nothing."""

    tau: float
    growth: np.ndarray  # of ln(squared norm), as [bin, sample]
    excess: float  # for the next stage
    position: StepPosition


class Chebyshev:
    """Functions of H, applied to a vector with the help of the vector `work`."""

    def __init__(self, state: State, hamiltonian: Hamiltonian, work: int) -> None:
        assert hamiltonian.dims == state.layout.dims
        self.state, self.work = state, work
        self.low, high = state.group.on_root(lambda: energy_bounds(hamiltonian))
        self.centre, self.radius = (high + self.low) / 2, (high - self.low) / 2
        terms = hamiltonian.terms()
        self.energy, self._cost = Operator(state, terms), cost(matrix for _, matrix in terms)

    def _factors(self, series: Callable[[float, str], np.ndarray], time: float) -> np.ndarray:
        """As (scale, root) of H. They are rank 0's: rounding moves single roots far, and only a whole set is right."""
        group, z = self.state.group, time * self.radius
        found = group.broadcast(_factors(series, z, self.state.layout.precision) if group.rank == 0 else None)
        scales, roots = np.array(found, complex).reshape(-1, 2).T
        return np.column_stack([scales / self.radius, self.centre + roots * self.radius])

    def _apply(self, vectors: Sequence[int], factors: np.ndarray) -> np.ndarray:
        """Applies as many `factors` as make a piece, and returns the rest."""
        state, each = self.state, len(vectors) * self._cost
        now, later = np.split(factors, [state.pace.count(each)])
        with state.pace.timing(len(now) * each):
            for vector in vectors:
                for scale, root in now.tolist():
                    self.energy.apply(vector, scale, root, out=self.work)
                    state.swap(vector, self.work)
        return later

    def propagate(self, vectors: Sequence[int], time: float, position: StepPosition) -> StepPosition:
        """A piece of vector = exp(-i H time) vector. After the last, nothing is `done`."""
        done, covered, factors = position
        if not len(factors):
            stage = time / _propagation_stages(time * self.radius, self.state.layout.precision)
            if covered + stage > time * (1 + _ROUNDING):  # a checkpoint's stages may have been others
                stage = time - covered
            done, covered, factors = done + 1, covered + stage, self._factors(propagation_series, stage)
            factors[:1, 0] *= np.exp(-1j * stage * self.centre)
        factors = self._apply(vectors, factors)
        return (
            StepPosition(done, covered, factors) if len(factors) or covered < time * (1 - _ROUNDING) else StepPosition()
        )

    def normalise(self, vector: int, bins: int) -> np.ndarray:
        """Give each [bin, sample] unit norm, and return the logarithms of the old squared norms."""
        weights = self.state.dot(vector, vector, bins).real
        weights[weights == 0] = 1  # more bins than sectors
        self.state.scale(vector, weights**-0.5)
        return np.log(weights)

    def cool(self, vector: int, most: float, excess: float, bins: int, position: StepPosition) -> Cooled:
        """A piece of a stage, which applies exp(-tau H) to a normalised vector and normalises it again.

        tau <= `most` is as long as is safe. `excess` bounds the vector's energy above `low`.
        """
        _, tau, factors = position
        if not position.done:
            tau = min(most, stage_length(excess, self.radius, self.state.layout.precision))
            factors = self._factors(cooling_series, tau)
        if len(factors := self._apply([vector], factors)):
            return Cooled(0.0, np.zeros((bins, self.state.layout.samples)), excess, StepPosition(1, tau, factors))
        growth = self.normalise(vector, bins)
        # Energy only falls as a vector cools, so the mean over this stage bounds it from now on.
        mean = float(-growth.min()) / (2 * tau)
        return Cooled(tau, growth - 2 * tau * self.low, min(excess, max(mean, excess / 8)), StepPosition())
