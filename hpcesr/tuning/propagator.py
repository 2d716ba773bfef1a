"""Trotter gates or a Chebyshev series. A gate between two large spins is a large matrix, while H stays sparse."""

from collections.abc import Callable

from ..engine.chebyshev import propagation_matvecs
from ..engine.trotter import PASS, trotter_product
from ..errors import InputError
from ..model.hamiltonian import Hamiltonian
from ..model.matrices import entries
from ..model.problem import MAX_SUBSTEPS, Problem
from ..spectra.mesh import Mesh
from .choices import Choices, rounded_down
from .step import StepSearch, TrialSpectrum, TrotterStep

_PROMISED = 0.01  # the L1 change by time stepping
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


def _step_note(search: StepSearch, step: TrotterStep) -> str:
    error, given = search.known_error(step), search.problem.method
    if all(cluster.representative for cluster in search.trial.clusters):
        change = f"time stepping changes the spectrum of a small cluster by {100 * error:.2g}% (L1)"
    else:
        change = f"by the size of the terms, time stepping changes the spectrum by up to {100 * error:.2g}% (L1)"
    if error > _PROMISED:
        return (
            f"Warning: method.substeps: with order = {step.order} and substeps = {step.substeps}, {change}. "
            "Raise it, or remove both keys."
        )
    verb = "With" if given.order and given.substeps else "Chose"
    return f"{verb} order = {step.order}, substeps = {step.substeps}: {change}."


def choose_propagator(choices: Choices, spectrum: TrialSpectrum, mesh: Callable[[float, int], Mesh]) -> None:
    """The step is judged by the method's own `spectrum`, on its `mesh` for a dt and a number of steps."""
    problem, given = choices.problem, choices.problem.method
    if given.propagator == "chebyshev":
        return
    search = StepSearch(problem, choices.trial, spectrum, mesh)
    hamiltonians = [cluster.whole for cluster in choices.trial.clusters]
    free = not (given.propagator or given.order or given.substeps)  # an order or substeps chooses Trotter
    saving = chebyshev_saving(problem, hamiltonians, *search.longest()) if free else None  # this can spare the search
    if not saving:
        step = search.cheapest()
        saving = chebyshev_saving(problem, hamiltonians, *step)
    if saving:
        choices.notes.append(chebyshev_note(saving, chosen=free))
    if saving and free:
        choices.set({"method.propagator": "chebyshev"})
    else:
        choices.set({"method.propagator": "trotter", "method.order": step.order, "method.substeps": step.substeps})
        choices.notes.append(_step_note(search, step))


def shorter_dt(choices: Choices) -> float:
    """For a Trotter step with too many substeps. A dt of the user's is refused."""
    dt, substeps = choices.problem.dt, choices.problem.method.substeps
    shorter = rounded_down(0.5 * dt * MAX_SUBSTEPS / substeps)
    if not choices.free_dt:
        raise InputError(
            f"{choices.dt_key}: {MAX_SUBSTEPS} substeps cannot cross dt = {dt:g} within 1%. "
            f"Use dt = {shorter:g} or less, or give only spectrum.resolution."
        )
    return shorter
