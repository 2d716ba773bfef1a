"""Trotter gates or a Chebyshev series. A gate between two large spins is a large matrix, while H stays sparse."""

from ..engine.chebyshev import propagation_matvecs
from ..engine.trotter import PASS, trotter_product
from ..model.hamiltonian import Hamiltonian
from ..model.matrices import entries
from ..model.problem import Problem

_WORTH_A_VECTOR = 2.0  # the saving for which Chebyshev is taken, since it holds one more vector
_SUMS = 2 * (1 + PASS)  # multiply-adds for each amplitude that a factor of the series takes beside H
_CALLS = 1e5  # multiply-adds that would fit into the time in which a term is started from Python


def _series_products(hamiltonian: Hamiltonian, dt: float, precision: str) -> float:
    """Multiply-adds for each amplitude in one sampling interval."""
    terms = propagation_matvecs(hamiltonian, dt, precision)
    matvec = sum(len(entries(matrix)[0]) / matrix.shape[0] + PASS for _, matrix in hamiltonian.terms())
    return terms * (matvec + _SUMS + _CALLS / hamiltonian.states)


def chebyshev_saving(problem: Problem, hamiltonians: list[Hamiltonian], order: int, substeps: int) -> float | None:
    """How many times less work Chebyshev takes than this Trotter step, if that is worth it. Never for spins 1/2."""
    if max(problem.system.dims) == 2:
        return None
    evolving = [hamiltonian.rotating_frame()[0] for hamiltonian in hamiltonians]
    gates = sum(trotter_product(h, problem.dt).products(order, substeps) for h in evolving)
    saving = gates / sum(_series_products(h, problem.dt, problem.method.precision) for h in evolving)
    return saving if saving >= _WORTH_A_VECTOR else None


def chebyshev_note(saving: float, chosen: bool) -> str:
    if chosen:
        return f'Chose propagator = "chebyshev": it is exact, and here Trotter gates take {saving:.0f} times the work.'
    return f'Here propagator = "chebyshev" is exact, and Trotter gates take {saving:.0f} times its work.'
