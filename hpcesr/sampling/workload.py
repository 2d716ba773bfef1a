"""What a batch of samples costs: traffic from the real schedule, and time from a short calibration."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from ..engine.chebyshev import propagation_matvecs
from ..engine.evolution import Circuit, Observable, Stepping
from ..engine.layout import Layout
from ..engine.matvec import Matvec
from ..engine.operations import Operation
from ..engine.operator import Operator
from ..engine.pace import full_budget
from ..engine.program import swap_bytes
from ..engine.random_state import randomise
from ..engine.state import State
from ..model.hamiltonian import Hamiltonian
from ..parallel.group import Group
from ..parallel.machine import median_seconds

_CALIBRATION_STATES = 1 << 22  # beyond the caches, and still quick
_CALIBRATION_WORK = 1 << 30  # amplitudes x operations: about half a second
_CHECKING = 1.5  # a gate in a short program, over the mean operation of a long one
_PROGRAMS_TRACED = 3  # each starts with the sites distributed that the last one left


class BatchPlacement(NamedTuple):
    layout: Layout
    threads: int
    rounds: int  # batches that the busiest group runs


class CostShares(NamedTuple):
    """Of bytes or seconds. Only those of the Trotter steps can overlap."""

    steps: float
    rest: float


def _typical_program(circuit: Circuit, chunk: int) -> tuple[list[Operation], float]:
    """Its operations, and how many steps they are worth."""
    if circuit.listed or circuit.stepping.propagator != "trotter":
        return circuit.operations(chunk), chunk
    step = circuit.long_step
    stretch = step.stretch(1, step.length)
    return [*step.gates(stretch)], len(stretch) / step.length


@dataclass(frozen=True)
class Workload:
    """One batch at a middling point, as counts of steps and matvecs."""

    START_UP = 1.5  # seconds

    placement: BatchPlacement
    hamiltonian: Hamiltonian
    stepping: Stepping
    vectors: int  # that evolve
    steps: int
    bins: int
    cooling: float  # matvecs
    advice: str  # on how to take fewer steps
    checking: float = 0.0  # gates that check the step
    observable: Observable | None = None

    @cached_property
    def circuit(self) -> Circuit:
        return Circuit(self.hamiltonian, self.stepping, self.vectors, self.observable)

    @property
    def chunk(self) -> int:
        layout, circuit = self.placement.layout, self.circuit
        in_a_piece = full_budget(layout, self.placement.threads) / max(1, self.vectors * circuit.cost)
        return max(1, min(circuit.chunk(layout, self.steps * self.placement.rounds), int(in_a_piece), self.steps))

    @cached_property
    def matvecs(self) -> float:
        if self.stepping.propagator == "trotter":
            return self.cooling
        each = propagation_matvecs(self.circuit.rest, self.stepping.dt, self.placement.layout.precision)
        return self.cooling + self.steps * self.vectors * each

    @property
    def _sweep(self) -> int:
        """Operations in a matvec, with the sums that go with it."""
        return len(self.hamiltonian.bonds) + 2

    @property
    def operations(self) -> float:
        """Gates, measurements and terms that each amplitude meets."""
        return self.steps * self.vectors * self.circuit.size + self.matvecs * self._sweep

    @property
    def _steps_with_check(self) -> float:
        return self.steps + _CHECKING * self.checking / (self.vectors * self.circuit.size)

    def traffic(self) -> CostShares:
        """Bytes that one rank sends."""
        layout, (operations, steps) = self.placement.layout, _typical_program(self.circuit, self.chunk)
        step = swap_bytes(layout, operations, self.vectors, _PROGRAMS_TRACED) / _PROGRAMS_TRACED / steps
        matvec = Matvec(layout, self.hamiltonian.terms()).received_bytes()
        return CostShares(self._steps_with_check * step, self.matvecs * matvec)

    def _matvec_seconds(self, state: State, patch: Hamiltonian) -> float:
        operator, share = Operator(state, patch.terms()), (len(patch.bonds) + 1) / (len(self.hamiltonian.bonds) + 1)
        return median_seconds(lambda: operator.apply(0, 1e-3, out=1), 0.2) / share

    def _step_seconds(self, state: State, patch: Hamiltonian) -> float:
        observable = self.observable
        if observable:
            in_patch = [[term for term in terms if max(term[0]) < patch.spins] for terms in observable.operators]
            observable = observable._replace(operators=in_patch)
        circuit = Circuit(patch, self.stepping, self.vectors, observable)
        affordable = max(64, _CALIBRATION_WORK // (self.vectors * state.layout.held))
        chunk = min(self.chunk, max(1, affordable // circuit.size))
        operations, steps = _typical_program(circuit, chunk)
        if not operations:  # free spins under a drive that sees none of them
            return 0.0
        timed = operations[: 2 * affordable]
        program = state.assemble(timed, self.vectors, self.bins)
        size = len(timed) / len(operations) * steps * circuit.size
        return median_seconds(lambda: state.run(program, 0, self.vectors - 1), 1.0) / size * self.circuit.size

    def computing(self, threads: int) -> CostShares:
        """Seconds, scaled from a patch of the same material on so many threads of this machine."""
        whole = self.placement.layout
        spins = sum(whole.size(range(count + 1)) <= _CALIBRATION_STATES for count in range(len(whole.dims)))
        layout = replace(whole, dims=whole.dims[:spins], ranks=1)
        patch, state = self.hamiltonian.select(range(spins)), State(layout, Group(), 2, threads)
        drawing = median_seconds(lambda: randomise(state, 0, 0, range(layout.samples)), 0.1)
        state.copy(1, 0)
        larger = whole.amplitudes / layout.amplitudes
        scale = larger * threads / self.placement.threads
        rest = 2 * drawing * larger + scale * self.matvecs * self._matvec_seconds(state, patch)
        return CostShares(scale * self._steps_with_check * self._step_seconds(state, patch), rest)

    def cause(self) -> str:
        sweeps, states = self.operations / self._sweep, self.hamiltonian.states
        cold = "Most sweeps cool the state, and a higher experiment.temperature takes fewer."
        advice = cold if self.cooling > sweeps / 2 else self.advice
        return f"{sweeps:.2g} sweeps over the bonds x {states:.3g} amplitudes. {advice}"
