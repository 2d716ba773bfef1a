"""Real-time evolution that measures the drive M after every step."""

from dataclasses import dataclass

import numpy as np

from ..model.hamiltonian import Hamiltonian
from .chebyshev import Chebyshev
from .ordering import bond_layers
from .program import Gate, Operation, Probe, Program, assemble
from .state import State
from .trotter import dithered, step_gates

LOWER, RAISE, LEVEL = range(3)  # the parts of M that change S^z by -1, +1 and 0


@dataclass(frozen=True)
class Stepping:
    """How one sampling interval `dt` is crossed."""

    dt: float
    propagator: str = "trotter"
    order: int = 2
    substeps: int = 1


def chunk_steps(operations: int, amplitudes: int) -> int:
    """Steps in one program: deep enough to fill light cones, short enough to stop between two."""
    return int(max(1, min(256, 3000 // operations, max(8, 2**35 // (operations * amplitudes)))))


def _probes(drive: np.ndarray, parts: tuple[int, ...], step: int) -> list[Probe]:
    probes = []
    for site, (x, y, z) in enumerate(drive.tolist()):
        entries = {
            LOWER: [(1, 0, complex(x, y) / 2)],
            RAISE: [(0, 1, complex(x, -y) / 2)],
            LEVEL: [(0, 0, z / 2), (1, 1, -z / 2)],
        }
        for slot, part in enumerate(parts, step * len(parts)):
            probes += [Probe((site,), bra, ket, weight, slot) for bra, ket, weight in entries[part] if weight]
    return probes


class Evolution:
    """Evolves vector 0, or vectors 0 and 1, and measures <last vector| part of M |vector 0>.

    Where the field commutes with the rest of H, the vectors live in the frame that turns with it:
    the field is then exact and free, and only puts a phase on each part of M.
    """

    def __init__(
        self, state: State, hamiltonian: Hamiltonian, stepping: Stepping, vectors: int, parts: tuple[int, ...],
        bins: int = 1,
    ) -> None:  # fmt: skip
        self.state, self.dt, self.vectors, self.parts, self.bins = state, stepping.dt, vectors, parts, bins
        self._drive = hamiltonian.drive
        self._programs: dict[int, Program] = {}
        self._gates: list[Gate] = []
        self._exact: Chebyshev | None = None
        self.dropped_energy = 0.0  # the vectors lack the common phase exp(-i dropped_energy t)
        rest, self.precession = hamiltonian.rotating_frame()
        if stepping.propagator == "chebyshev":
            self._exact = Chebyshev(state, rest, (vectors, vectors + 1))
        else:
            layers = bond_layers(rest.bonds)
            self._gates, self.dropped_energy = step_gates(
                rest, layers, int(layers.max(initial=0)) + 1, stepping.dt, stepping.order, stepping.substeps
            )
        operations = len(self._gates) + hamiltonian.spins
        self.chunk = 1 if self._exact else chunk_steps(operations, vectors << state.layout.local_bits)

    def program(self, steps: int) -> Program:
        """`steps` steps, each followed by its measurement; for 0, the measurement alone."""
        if steps not in self._programs:
            single = self.state.layout.precision == "single"
            operations: list[Operation] = []
            for step, gates in enumerate((dithered(self._gates, steps) if single else [self._gates] * steps) or [[]]):
                operations += [*gates, *_probes(self._drive, self.parts, step)]
            self._programs[steps] = assemble(self.state.layout, operations, self.vectors, self.bins)
        return self._programs[steps]

    def advance(self, start: int, steps: int) -> np.ndarray:
        """Go from step `start` to `start + steps`, at most `chunk`; with 0 steps, measure at `start`.

        Returns laboratory-frame values after each step, as [step, part, bin, sample].
        """
        if self._exact and steps:
            for vector in range(self.vectors):
                self._exact.turn(vector, self.dt)
        sums = self.state.run(self.program(0 if self._exact else steps), 0, self.vectors - 1)
        times = self.dt * (start + (np.arange(1, steps + 1) if steps else np.zeros(1)))
        values = np.zeros((len(times) * len(self.parts), self.bins, self.state.layout.samples), complex)
        if sums.size:  # a part of M can be empty
            values[: len(sums)] = sums
        phases = np.exp(1j * self.precession * np.outer(times, np.array([1, -1, 0])[list(self.parts)]))
        return (values * phases.reshape(-1, 1, 1)).reshape(len(times), len(self.parts), self.bins, -1)
