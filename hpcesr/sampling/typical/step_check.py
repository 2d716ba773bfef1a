"""Whether the Trotter step changes the line, measured on the whole system and without the trial clusters.

A line has a width because the total spin's lowering operator L does not commute with the evolution U.
So L U|A> is compared with U L|A>, first under the run's step, and then backwards under a far more exact one.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ...engine.evolution import Stepping
from ...engine.long_step import LongStep, Stretches
from ...engine.operator import Operator
from ...engine.state import State
from ...engine.trotter import Split, gate_count, trotter_product
from ...model.hamiltonian import Hamiltonian
from ..stages import PSI, norm2

_LOWERED = 1  # the vector that holds L psi

# Times, in units of the inverse of the fastest rate at any site.
_SPAN = 20.0  # long enough for exchange to have narrowed the line
_LONGEST_SPAN = 200.0  # of the reference, where a single step of the run is longer still
_REFERENCE_STEP = 1.5  # at order 4 it changes a width by about 1e-4
_MOST_STEPS = 32  # of the run's own; a finer step is judged over a shorter time
_SHARE_OF_RUN = 1 / 20  # of one sample's length, at most


class _Journey(NamedTuple):
    order: int
    step: float
    steps: int

    @property
    def time(self) -> float:
        return abs(self.step) * self.steps


class _Comparison(NamedTuple):
    """Of the unit vectors along L U|A> and U L|A>, for each sample."""

    overlap: np.ndarray
    loss: np.ndarray  # 1 - |overlap|^2, free of cancellation


def applies(hamiltonian: Hamiltonian, stepping: Stepping) -> bool:
    """A Chebyshev series is exact, and so are gates that share no site."""
    return stepping.propagator == "trotter" and bool(np.bincount(hamiltonian.bonds.ravel(), minlength=1).max() > 1)


def _journeys(hamiltonian: Hamiltonian, stepping: Stepping, duration: float) -> tuple[_Journey, _Journey]:
    """The way forward with the run's step, and the way back with the reference's."""
    rest = hamiltonian.rotating_frame()[0]
    rate, step = rest.fastest_rate(), stepping.dt / stepping.substeps
    # Once the line has decayed, all steps look alike.
    span = min(_SPAN / rate, _SHARE_OF_RUN * duration, 1 / max(rest.line_spread(), 1 / duration))
    forward = _Journey(stepping.order, step, int(np.clip(round(span / step), 1, _MOST_STEPS)))
    time = min(forward.time, _LONGEST_SPAN / rate)
    count = math.ceil(time * rate / _REFERENCE_STEP)
    return forward, _Journey(4, -time / count, count)


def gates(hamiltonian: Hamiltonian, stepping: Stepping, duration: float) -> int:
    """How many the check applies, to both vectors together."""
    if not applies(hamiltonian, stepping):
        return 0
    layers = Split.of(hamiltonian.rotating_frame()[0]).layers
    journeys = _journeys(hamiltonian, stepping, duration)
    first_layer = np.count_nonzero(layers == 0)  # single steps do not share it
    return 2 * sum(each.steps * (gate_count(layers, each.order, 1) + int(first_layer)) for each in journeys)


def _compare(
    state: State, rest: Hamiltonian, lowering: Operator, journey: _Journey
) -> Generator[None, None, _Comparison]:
    """Evolves psi by `journey`, with pauses. The other vector is overwritten."""
    # A program of many steps needs fewer swaps. One of a single step is assembled sooner.
    together = journey.steps if state.layout.ranks > 1 else 1
    step = Stretches(state, LongStep(trotter_product(rest, journey.step), journey.order, together), vectors=2)
    lowering.apply(PSI, out=_LOWERED)
    for _ in range(journey.steps // together):
        yield
        done = 0
        while done := step.piece(done):
            yield
    yield
    tiny = np.finfo(float).tiny
    overlap, norm = lowering.element(_LOWERED, PSI)[0], norm2(state, _LOWERED)[0] + tiny
    state.scale(_LOWERED, overlap / norm)
    lowering.add(_LOWERED, PSI, -1)
    across = norm2(state, _LOWERED)[0]
    whole = across + np.abs(overlap) ** 2 / norm + tiny
    return _Comparison(overlap / np.sqrt(norm * whole), across / whole)


def step_error(
    state: State, hamiltonian: Hamiltonian, stepping: Stepping, duration: float, resolution: float
) -> Generator[None, None, np.ndarray]:
    """For each sample, the relative change of the line's width and position that time stepping causes.

    psi holds thermal states. A line that is narrower than `resolution` is judged on that scale.
    """
    rest = hamiltonian.rotating_frame()[0]
    lowering = Operator(state, hamiltonian.site_terms(hamiltonian.total_lowering() * hamiltonian.resonating[:, None]))
    forward, back = _journeys(hamiltonian, stepping, duration)
    stepped = yield from _compare(state, rest, lowering, forward)
    exact = yield from _compare(state, rest, lowering, back)
    # The loss of an exchange-narrowed line grows as its width times the time.
    found = np.sqrt(stepped.loss / (forward.time * back.time))
    right = np.sqrt(exact.loss) / back.time
    change = 2 * np.abs(found - right)
    if math.isclose(forward.time, back.time):
        change += np.abs((stepped.overlap * exact.overlap).imag) / back.time
    return change / (right + resolution)
