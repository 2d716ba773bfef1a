"""The choices that AC and WK leave open: dt, the Trotter step and the seed."""

import math

from threadpoolctl import threadpool_limits

from ..engine.bounds import energy_bounds
from ..errors import InputError
from ..model.hamiltonian import Hamiltonian
from ..model.numerics import Numerics
from ..model.problem import MAX_SUBSTEPS
from ..sampling.typical.method import TypicalMethod
from .choices import Choices, rounded_down
from .orientations import fewest_points
from .propagator import chebyshev_note, chebyshev_saving
from .step import Step, StepSearch

_LONGEST_COOLING = 2e6  # beta x bandwidth, which is about the number of matvecs
_PROMISED = 0.01  # the L1 change by time stepping


class _TooManySubsteps(Exception):
    """A dt of the program's own choice must be shorter."""

    def __init__(self, longest_dt: float) -> None:
        self.longest_dt = longest_dt


def check_cooling(hamiltonian: Hamiltonian, beta: float) -> None:
    low, high = energy_bounds(hamiltonian)
    if beta * (high - low) > _LONGEST_COOLING:
        raise InputError(
            "experiment.temperature: cooling that far would take millions of matvecs. "
            f"Use {(high - low) / _LONGEST_COOLING:.1g} K or more; below the gap nothing changes."
        )


def _saving(choices: Choices, step: Step) -> float | None:
    return chebyshev_saving(choices.problem, [cluster.whole for cluster in choices.trial.clusters], *step)


def _choose_propagator(choices: Choices, method: TypicalMethod) -> None:
    """A user who gives an order or substeps has chosen Trotter."""
    problem = choices.problem
    search = StepSearch(choices.trial, method)
    free = not (problem.method.propagator or problem.method.order or problem.method.substeps)
    saving = _saving(choices, search.longest()) if free else None  # this can spare the search
    if not saving:
        step = search.cheapest()
        saving = _saving(choices, step)
    if saving:
        choices.notes.append(chebyshev_note(saving, chosen=free))
    if saving and free:
        choices.set({"method.propagator": "chebyshev"})
    else:
        _take_step(choices, search, step)


def _take_step(choices: Choices, search: StepSearch, step: Step) -> None:
    problem = choices.problem
    if step.substeps > MAX_SUBSTEPS:
        shorter = rounded_down(0.5 * problem.dt * MAX_SUBSTEPS / step.substeps)
        if choices.free_dt:
            raise _TooManySubsteps(shorter)
        raise InputError(
            f"{choices.dt_key}: {MAX_SUBSTEPS} substeps cannot cross dt = {problem.dt:g} within 1%. "
            f"Use dt = {shorter:g} or less, or give only spectrum.resolution."
        )
    choices.set({"method.propagator": "trotter", "method.order": step.order, "method.substeps": step.substeps})
    error = search.known_error(step)
    change = f"time stepping changes the spectrum of a small cluster by {100 * error:.2g}% (L1)"
    if not all(cluster.representative for cluster in choices.trial.clusters):
        change = f"by the size of the terms, time stepping changes the spectrum by up to {100 * error:.2g}% (L1)"
    if error > _PROMISED:
        choices.notes.append(
            f"Warning: method.substeps: with order = {step.order} and substeps = {step.substeps}, {change}. "
            "Raise it, or remove both keys."
        )
    else:
        verb = "With" if problem.method.order and problem.method.substeps else "Chose"
        choices.notes.append(f"{verb} order = {step.order}, substeps = {step.substeps}: {change}.")


def _resolve(choices: Choices, kind: type[TypicalMethod], longest_dt: float) -> Numerics:
    choices.sampling_times(longest_dt)
    kind(choices.problem).check_window()
    choices.grids(fewest_points)
    method = kind(choices.problem)
    method.check_sample_count()
    check_cooling(method.problem.hamiltonian(method.strongest_field()), method.problem.experiment.betas.max())
    choices.aliasing(folded=True)
    choices.set(method.sampling_settings(choices.notes))
    method.choose_more(choices)
    if method.problem.method.propagator != "chebyshev":
        _choose_propagator(choices, kind(choices.problem))
    return kind(choices.problem).numerics(choices.notes)


def resolve(method: TypicalMethod) -> Numerics:
    longest_dt = math.inf
    with threadpool_limits(1):  # the matrices are small, and the other ranks hold the other cores
        while True:
            try:
                return _resolve(Choices(method.problem, method.one_evolution), type(method), longest_dt)
            except _TooManySubsteps as retry:
                longest_dt = retry.longest_dt
