"""What the torque method makes of a problem: its exchange rate, its pieces and parts, and its points."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...model.hamiltonian import Hamiltonian
from ...model.problem import Problem
from .parts import Parts, divide
from .slow import Pieces, pieces, slow_counts

# A cluster adds about F(0) / spins to F for good. The longest tau x rate is its spins over this.
_SPINS_TO_A_TAU = 3
LENGTH = 3  # of the series, in taus: the Gaussian has 0.3% of its area beyond
_FEWEST_STATES = 256  # in a piece, below which its levels are too few for a smooth line
_FEWEST_SPINS = 6  # in a piece, however large they are: with fewer, too much of F lasts


class TorquePoint(NamedTuple):
    field: int
    orientation: int


class Division(NamedTuple):
    """What would jump as the couplings change. Numerics that serve other couplings too hold it as `method.division`."""

    rate: float
    pieces: Pieces
    slow_counts: list[int]  # how many modes of each piece count as slow
    labels: np.ndarray  # for each spin its part


@dataclass(frozen=True)
class TorqueSetup:
    problem: Problem

    @property
    def frozen(self) -> Division | None:
        return None if self.problem.system.keeps_symmetry else self.problem.method.get("division")

    def division(self) -> Division:
        """That of these very couplings. A mode is slow if it is so at any orientation."""
        hamiltonians = (self.hamiltonian(TorquePoint(0, k)) for k in range(self.grid[1]))
        counts = np.max([slow_counts(h, self.pieces) for h in hamiltonians], axis=0)
        return Division(self.rate, self.pieces, counts.tolist(), self.parts.labels)

    @cached_property
    def exchange(self) -> Hamiltonian:
        """Among the spins of the line. Hyperfine bonds narrow nothing."""
        whole = self.problem.hamiltonian(0.0)
        return whole.select(np.flatnonzero(whole.resonating).tolist())

    @cached_property
    def rate(self) -> float:
        """In kelvin."""
        return self.frozen.rate if self.frozen else self.exchange.exchange_rate()

    @cached_property
    def pieces(self) -> Pieces:
        return self.frozen.pieces if self.frozen else pieces(self.problem.hamiltonian(0.0))

    @cached_property
    def finite_pieces(self) -> Pieces:
        """Those that do not reach round a periodic boundary: each is all that there is of it."""
        return [spins for spins in self.pieces if not self.problem.system.is_endless(spins)]

    @cached_property
    def shortfall(self) -> float:
        """Spins needed over spins held, in the piece that is most lacking."""
        bits = np.log2(self.problem.system.dims)
        return max(
            max(_FEWEST_SPINS / len(spins), math.log2(_FEWEST_STATES) / bits[spins].sum()) for spins in self.pieces
        )

    @cached_property
    def parts(self) -> Parts:
        """Pieces that are too small for a line are not worth distinguishing."""
        system, most = self.problem.system, 1 if self.shortfall > 1 else self.problem.method.get("parts")
        labels = self.frozen.labels if self.frozen else divide(system, most)
        return Parts(system, labels, np.array([orientation.direction for orientation in self.problem.orientations]))

    @property
    def series_shape(self) -> tuple[int, int, int, int]:
        """A sample has a series for itself and its partner, for each pair of modes, and for each temperature."""
        partners, modes = 2 if self.problem.method.get("partners") else 1, self.parts.modes
        return partners, modes, modes, len(self.problem.experiment.temperatures)

    @cached_property
    def crystal_spread(self) -> float:
        """The root of the second moment that the crystal fields alone give the line when it is hot."""
        return replace(self.exchange.with_bonds(slice(0)), field=0.0).line_spread()

    @property
    def supported_tau(self) -> float:
        """The longest that the smallest piece supports."""
        return min(map(len, self.pieces)) * max(1, self.shortfall) / (_SPINS_TO_A_TAU * self.rate)

    @property
    def longest_tau(self) -> float:
        """The longest that the cluster and the series support."""
        return min(self.supported_tau, (self.problem.steps - 1) * self.problem.dt / LENGTH)

    @property
    def cutoff(self) -> float | None:
        return self.problem.method.get("cutoff")

    @property
    def grid(self) -> tuple[int, int]:
        """A sweep has one field for each frequency and orientation. Every sample goes through all temperatures."""
        experiment = self.problem.experiment
        return len(experiment.frequencies if experiment.sweep else experiment.fields), len(self.problem.orientations)

    @property
    def points(self) -> int:
        return math.prod(self.grid)

    def point(self, number: int) -> TorquePoint:
        return TorquePoint(*map(int, np.unravel_index(number, self.grid)))

    def fields(self, field: int, directions: np.ndarray) -> np.ndarray:
        """For each of these directions: in a sweep, where the mean moment resonates."""
        experiment = self.problem.experiment
        if not experiment.sweep:
            return np.full(len(directions), experiment.fields[field])
        return experiment.frequencies[field] / self.problem.system.mean_g(directions)

    def hamiltonian(self, point: TorquePoint, drive: int = 0) -> Hamiltonian:
        direction = self.problem.orientations[point.orientation].direction
        return self.problem.hamiltonian(self.fields(point.field, direction[None])[0], point.orientation, drive)
