"""The stages that methods share: drawing a random state, cooling it, and evolving it."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ..engine.chebyshev import Chebyshev
from ..engine.evolution import Evolution
from ..engine.pace import StepPosition
from ..engine.random_state import randomising
from ..engine.state import State
from ..model.problem import Problem
from .driver import SampleStage

PSI = 0  # the vector that is drawn and cooled

Label = Mapping[str, int]


def norm2(state: State, vector: int, bins: int = 1) -> np.ndarray:
    """As [bin, sample]."""
    return state.dot(vector, vector, bins).real


def first_stream(problem: Problem, orientation: int, drive: int = 0) -> int:
    """Which random state of the seed sample 0 takes.

    A scan reuses its random states, so that its curves are smooth. A powder's noise should average out.
    """
    # There are two drives, and fewer than 2^32 samples.
    return (2 * orientation + drive) * 2**32 if problem.experiment.powder else 0


def _read_position(rows: np.ndarray) -> StepPosition:
    row = rows[0]
    if not row["midway_done"]:
        return StepPosition()
    factors = row["factors"][: row["factors_left"]].copy()
    return StepPosition(int(row["midway_done"]), float(row["midway_time"]), factors)


def _write_position(rows: np.ndarray, position: StepPosition) -> None:
    done, time, factors = position
    rows["midway_done"], rows["midway_time"], rows["factors_left"] = done, time, len(factors)
    rows["factors"][:, : len(factors)] = factors


def _like(field: np.ndarray, values: np.ndarray) -> np.ndarray:
    """From [bin, sample] to the shape of a field of the rows, which may hold fewer bins."""
    return values[: field[0].size].T.reshape(field.shape)


def draw(label: Label, chebyshev: Chebyshev, first: int, bins: int = 1) -> SampleStage:
    """psi = |random>, from the `first` stream on. It stays normalised, with ln <psi|psi> in "log_norm"."""

    def work(rows: np.ndarray) -> Iterator[None]:
        streams = [first + index for index in rows["index"].tolist()]
        yield from randomising(chebyshev.state, PSI, int(rows["seed"][0]), streams)
        rows["log_norm"] = _like(rows["log_norm"], chebyshev.normalise(PSI, bins))
        rows["excess"] = 2 * chebyshev.radius

    return SampleStage(label, work)


def cool(label: Label, chebyshev: Chebyshev, tau: float, bins: int = 1, cost: float = 0.0) -> SampleStage:
    """psi = exp(-tau H) psi"""

    def begin(rows: np.ndarray) -> None:
        rows["tau_left"] = tau

    def work(rows: np.ndarray) -> None:
        if not rows["tau_left"][0]:
            return
        cooled = chebyshev.cool(PSI, rows["tau_left"][0], rows["excess"][0], bins, _read_position(rows))
        _write_position(rows, cooled.position)
        rows["tau_left"] -= cooled.tau
        rows["log_norm"] += _like(rows["log_norm"], cooled.growth)
        rows["excess"] = cooled.excess

    return SampleStage(label, work, begin, lambda rows: rows["tau_left"][0] / (tau or 1), cost)


def evolve(
    label: Label,
    evolution: Evolution,
    steps: int,
    chunk: int,
    record: Callable[[np.ndarray, np.ndarray, slice], None],
) -> SampleStage:
    """Measures at so many `steps`, from time 0 on and up to a `chunk` in a piece.

    `record(rows, measured, steps)` takes each piece's values as [sample, bin, step], once "step" has moved on.
    """

    def note(rows: np.ndarray, measured: np.ndarray) -> None:
        first = int(rows["step"][0])
        rows["step"] += len(measured)
        record(rows, measured.T, slice(first, first + len(measured)))

    def begin(rows: np.ndarray) -> None:
        note(rows, evolution.advance(0, 0))

    def work(rows: np.ndarray) -> None:
        step = int(rows["step"][0])
        measured, position = evolution.piece(step - 1, min(chunk, steps - step), _read_position(rows))
        _write_position(rows, position)
        if len(measured):
            note(rows, measured)

    cost = steps * evolution.vectors * evolution.size
    return SampleStage(label, work, begin, lambda rows: 1 - rows["step"][0] / steps, cost)
