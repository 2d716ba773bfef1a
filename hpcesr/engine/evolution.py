"""Real-time evolution that measures the drive M after every step."""

import weakref
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..model.hamiltonian import Hamiltonian, Terms
from ..model.matrices import dense, on_pair
from .chebyshev import Chebyshev
from .layout import Layout, Sites
from .long_step import MOST_GATES, LongStep, Stretches
from .operations import Gate, Operation, Probe
from .operator import merged_terms
from .pace import StepPosition, cost
from .program import Program
from .state import State
from .trotter import Split, gate_count

_LARGEST_PENDING = 16  # states of a pair. A measurement through a larger gate costs about what it saves
_OVERLAPPING = 4  # times the steps in a program, since no transpose can overlap its first and last gates
_PROGRAMS_KEPT = 8


@dataclass(frozen=True)
class Stepping:
    """How one sampling interval `dt` is crossed."""

    dt: float
    propagator: str = "trotter"
    order: int = 2
    substeps: int = 1


class Observable(NamedTuple):
    """What is measured in place of the drive. Its operators take the place of the bins."""

    operators: list[Terms]
    change: int | None  # of S^z by every term, if H conserves S^z; the field is then a phase


def _part(matrices: list[np.ndarray], change: int) -> list[np.ndarray]:
    """The entries of one-site matrices that change S^z by so much."""
    return [matrix * np.eye(len(matrix), k=change) for matrix in matrices]


def _probes(matrices: list[np.ndarray], pending: list[Gate], slot: int) -> list[Probe]:
    """Measure the sum of one-site `matrices` as if the disjoint gates `pending` had been applied."""
    probes = []
    for sites, gate in pending:
        matrix = dense(on_pair(*(matrices[site] for site in sites))) if len(sites) == 2 else matrices[sites[0]]
        probes.append(Probe(sites, gate.conj().T @ matrix @ gate, slot))
    done = {site for sites, _ in pending for site in sites}
    probes += [Probe((site,), matrix, slot) for site, matrix in enumerate(matrices) if site not in done]
    return [probe for probe in probes if probe.matrix.any()]


class Circuit:
    """The gates and measurements of any number of steps, as plain data.

    Where the field commutes with the rest of H, the vectors live in the frame that turns with it:
    the field is then exact and free, and only puts a phase on each part of M.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, stepping: Stepping, vectors: int, observable: Observable | None = None
    ) -> None:
        self.rest, self.precession = hamiltonian.rotating_frame()
        if observable and observable.change is None:
            self.rest, self.precession = hamiltonian, 0.0
        self._observable = observable
        self._first: list[Gate] = []
        self._later: list[Gate] = []
        self._last: list[Gate] = []
        self.dropped_energy = 0.0  # the vectors lack the common phase exp(-i dropped_energy t)
        self.stepping = stepping
        self.listed = False  # whether `operations` holds the step, and not only its measurement
        self._gates = 0  # of a step
        if stepping.propagator == "trotter":
            self._list_step()
        drive = hamiltonian.site_matrices(hamiltonian.drive)
        # On one vector, the raising part of a Hermitian M is the conjugate of the lowering part.
        self.mirrored = hamiltonian.conserves_sz and vectors == 1
        changes = (-1, 0) if self.mirrored else (-1, 0, 1)
        parts = {k: _part(drive, k) for k in changes} if hamiltonian.conserves_sz else {0: drive}
        first = min(parts)  # it stays even if empty, so that there is a series
        self.parts = {k: part for k, part in parts.items() if k == first or any(map(np.any, part))}
        self.changes = list(self.parts)  # of S^z, by each thing that is measured
        if observable:
            self.changes, self.mirrored = [observable.change or 0] * len(observable.operators), False
        probes = sum(map(len, observable.operators)) if observable else hamiltonian.spins
        self.size = self._gates + probes  # operations in a step

    @cached_property
    def long_step(self) -> LongStep:
        stepping = self.stepping
        return LongStep(
            self._split.product(self.rest, stepping.dt / stepping.substeps), stepping.order, stepping.substeps
        )

    def _list_step(self) -> None:
        order, substeps = self.stepping.order, self.stepping.substeps
        self._split = Split.of(self.rest)
        self._gates = gate_count(self._split.layers, order, substeps)
        if self._gates > MOST_GATES:
            self.dropped_energy = self.long_step.product.energy
            return
        product = self._split.product(self.rest, self.stepping.dt)
        self._first, self._later, self._last = product.staggered(order, substeps)
        # An observable's terms span two sites, so they cannot be measured through a pending layer.
        if self._observable or any(gate.matrix.shape[0] > _LARGEST_PENDING for gate in self._last):
            self._first, self._last = product.step(order, substeps), []
            self._later = self._first
        self.dropped_energy, self.listed, self._gates = product.energy, True, len(self._later)

    def chunk(self, layout: Layout, steps: int) -> int:
        """The most steps in one program: deep enough to fill light cones.

        For a small state, it balances assembling the program against calling it for `steps` steps in all.
        """
        if not self.listed:
            return 1
        deep = min(64, 3000 // self.size) * (_OVERLAPPING if layout.overlaps else 1)
        balanced = max(deep, min(1024, int(np.sqrt(20 * steps / self.size))))
        return max(1, min(balanced, 2**17 // self.size))

    @cached_property
    def cost(self) -> float:
        """Of a listed step on one vector, as `pace` counts."""
        probes = [operation for operation in self.operations(1) if isinstance(operation, Probe)]
        return cost(gate.matrix for gate in self._later) + cost(probe.matrix for probe in probes)

    def _measurement(self, pending: list[Gate]) -> list[Probe]:
        if not self._observable:
            return [probe for k, part in enumerate(self.parts.values()) for probe in _probes(part, pending, k)]
        operators = [merged_terms(terms, self.rest.dims) for terms in self._observable.operators]
        return [Probe(sites, matrix, k) for k, terms in enumerate(operators) for sites, matrix in terms]

    def operations(self, steps: int) -> list[Operation]:
        """`steps` steps, each with its measurement; for 0, the measurement alone."""
        last = self._last if steps else []
        probes = self._measurement(last)
        operations: list[Operation] = []
        for step in range(max(1, steps)):
            operations += self._later if step else self._first if steps else []
            operations += [Probe(sites, m, step * len(self.changes) + k) for sites, m, k in probes]
        return [*operations, *last]


class Evolution(Circuit):
    """Evolves vector 0, or vectors 0 and 1, and measures <last vector| M |vector 0>."""

    def __init__(
        self,
        state: State,
        hamiltonian: Hamiltonian,
        stepping: Stepping,
        vectors: int,
        bins: int = 1,
        observable: Observable | None = None,
    ) -> None:
        super().__init__(hamiltonian, stepping, vectors, observable)
        self.state, self.dt, self.vectors, self.bins = state, stepping.dt, vectors, bins
        # A bound method would make a cycle, which keeps the vectors until the garbage collector comes.
        self._programs = lru_cache(_PROGRAMS_KEPT)(partial(Evolution._assemble, weakref.proxy(self)))
        self._exact = Chebyshev(state, self.rest, work=vectors) if stepping.propagator == "chebyshev" else None

    def _assemble(self, steps: int, distributed: Sites) -> Program:
        return self.state.assemble(self.operations(steps), self.vectors, self.bins)

    def program(self, steps: int) -> Program:
        return self._programs(steps, self.state.distributed)

    @cached_property
    def _stretches(self) -> Stretches:
        return Stretches(self.state, self.long_step, self.vectors)

    def piece(self, start: int, most: int, position: StepPosition) -> tuple[np.ndarray, StepPosition]:
        """Go on from step `start` by part of a step or by whole ones: `most`, up to a `chunk`. See `advance`."""
        pace = self.state.pace
        if self.listed and not position.done and (each := self.vectors * self.cost) <= pace.budget:
            steps = min(most, pace.count(each))
            with pace.timing(steps * each):
                return self.advance(start, steps), position
        if self._exact:
            position = self._exact.propagate(range(self.vectors), self.dt, position)
        else:
            position = StepPosition(self._stretches.piece(position.done))
        if position.done:
            return np.zeros((0, self.bins, self.state.layout.samples), complex), position
        return self.advance(start + 1, 0), position

    def advance(self, start: int, steps: int) -> np.ndarray:
        """Go from step `start` to `start + steps` in one program; with 0 steps, measure at `start`.

        Returns laboratory-frame values after each step, as [step, bin of the ket, sample].
        """
        assert self.listed or not steps
        sums = self.state.run(self.program(steps), 0, self.vectors - 1)
        times = self.dt * (start + (np.arange(1, steps + 1) if steps else np.zeros(1)))
        values = np.zeros((len(times), len(self.changes), self.bins, self.state.layout.samples), complex)
        if sums.size:  # a part of M can be empty
            values.reshape(-1, *sums.shape[1:])[: len(sums)] = sums
        values *= np.exp(-1j * self.precession * np.outer(times, self.changes))[:, :, None, None]
        if self._observable:
            return values[:, :, 0]
        total = values.sum(axis=1)
        return total + np.roll(values[:, 0], 1, axis=1).conj() if self.mirrored else total
