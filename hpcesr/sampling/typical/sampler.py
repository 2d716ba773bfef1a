"""From a random state to a sample's series, in pieces between which a run can stop."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from ...engine.chebyshev import Chebyshev, cooling_matvecs
from ...engine.evolution import Evolution, Stepping
from ...engine.operator import Operator
from ...engine.ordering import in_engine_order
from ...engine.random_state import randomising
from ...engine.state import State
from ...methods.torque.method import Torque
from ...model.hamiltonian import Hamiltonian
from ...model.problem import Problem
from ...protocol.method import Plan
from .. import position
from ..driver import random_streams
from ..plan import SamplePlan
from ..workload import Workload
from . import step_check
from .method import TypicalMethod

_STEPS_BETWEEN_NORMS = 64
_THERMAL_MEANS = 8  # matvecs
_MATVEC_IN_GATES = 3  # the time of a term, for the progress bar
_EMPTY = 1e-20  # a squared norm that is only rounding


class Stage(IntEnum):
    """What a sample does next; a checkpoint's `leg`. Two vectors leave no room for a copy, so it cools twice."""

    FRESH = 0
    THERMAL = 1  # cools to exp(-beta H / 2), where the weight and the thermal means are measured
    COLDER = 2  # cools on to exp(-beta H), for Z(2 beta)
    START = 3  # cools the same random state again, to where the method starts
    EVOLVE = 4
    CHECK = 5  # the first sample of each point then tests the Trotter step


def stepping(problem: Problem) -> Stepping:
    settings = problem.method
    return Stepping(problem.dt, settings.propagator or "trotter", settings.order or 2, settings.substeps or 1)


def preparation_matvecs(method: TypicalMethod, beta: float, hamiltonian: Hamiltonian) -> float:
    """About how many products with H come before the evolution."""
    precision = method.problem.method.precision
    times = (beta, method.starts_at * beta)
    return _THERMAL_MEANS + sum(cooling_matvecs(hamiltonian, tau, precision, method.one_evolution) for tau in times)


def workload(method: TypicalMethod, plan: Plan) -> Workload:
    assert isinstance(plan, SamplePlan)
    problem, betas = method.problem, method.problem.experiment.betas
    hamiltonian = in_engine_order(method.evolved_hamiltonian(method.grid.point(method.points // 2)))
    some_betas = np.quantile(betas, np.linspace(0, 1, min(9, len(betas))))
    cooling = float(np.mean([preparation_matvecs(method, beta, hamiltonian) for beta in some_betas]))
    ratio = hamiltonian.exchange_rate() / problem.resolution
    advice = f"The sweeps grow with exchange / resolution, here {ratio:.2g}: raise spectrum.resolution if you can."
    if Torque(problem).suits():
        advice += ' Exchange narrows this line, so name = "torque" gives its width and shift from a few dozen steps.'
    checked = min(1, method.points / plan.groups / plan.rounds) if plan.rounds > 1 else 1  # of a group's batches
    checking = checked * step_check.gates(hamiltonian, stepping(problem), problem.duration)
    return Workload(plan, hamiltonian, stepping(problem), method.steps_held, method.bins, cooling, advice, checking)


class TypicalSampler(ABC):
    """Vector 0 is cooled and measured. The method says how the evolution starts, and what a series holds."""

    def __init__(self, method: TypicalMethod, number: int, state: State, batches: int) -> None:
        self.method, self.problem, self.state = method, method.problem, state
        self.point = method.grid.point(number)
        self.beta = method.grid.beta(self.point)
        self.hamiltonian = h = in_engine_order(method.evolved_hamiltonian(self.point))
        self.steps = method.steps_run(self.beta)
        self.sector_bins = method.bins if method.one_evolution else 1
        self.chebyshev = Chebyshev(state, h, work=1)
        self.drive = Operator(state, h.site_terms(h.drive))
        self._lowering = Operator(state, h.site_terms(h.drive_lowering()))
        self._means = {
            "energy": self.chebyshev.energy,
            "magnetisation": Operator(state, h.site_terms(h.moments)),
            "drive": self.drive,
        }
        free_line = abs(h.field) * self.problem.g_factors[self.problem.orientations[self.point.orientation].scan]
        self._squares = {
            "moment0": self.drive,
            "moment2": Operator(state, h.commutator(h.drive)),
            "line_moment0": self._lowering,
            "line_moment2": Operator(state, h.commutator(h.drive_lowering(), free_line)),
        }
        vectors = method.evolved_vectors
        self._evolution = Evolution(state, h, stepping(self.problem), vectors, method.bins)
        self._chunk = self._evolution.chunk(state.layout, batches * self.steps)
        preparing = preparation_matvecs(method, self.beta, h) * _MATVEC_IN_GATES * (len(h.bonds) + 2)
        self._share_preparing = preparing / (preparing + self.steps * vectors * self._evolution.size)

    @abstractmethod
    def launch(self) -> None:
        """Turn the cooled vector 0 into the vectors that evolve."""

    def series_values(self, rows: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """From <last vector| M |vector 0>, as [row, sector, time]."""
        return measured

    def thermalise(self, rows: np.ndarray) -> None:  # noqa: B027 (most need nothing)
        """Make vector 0, at the end of the evolution, stand for the experiment's thermal state."""

    def fraction(self, rows: np.ndarray) -> float:
        row = rows[0]
        stages_done = row["leg"] - row["tau_left"] / (self.beta / 2 or 1)
        prepared = np.clip(stages_done / Stage.START, 0, 1)
        return float(self._share_preparing * prepared + (1 - self._share_preparing) * row["step"] / self.steps)

    def finished(self, rows: np.ndarray) -> bool:
        return bool(rows["step"][0] == self.steps and rows["leg"][0] != Stage.CHECK)

    def series(self, rows: np.ndarray) -> np.ndarray:
        return np.array([self.method.known_series(row) for row in rows])

    def advance(self, rows: np.ndarray) -> Iterator[None]:
        stage = rows["leg"][0]
        if stage == Stage.EVOLVE:
            self._evolve(rows)
        elif stage == Stage.CHECK:
            yield from self._check_step(rows)
        elif stage == Stage.FRESH:
            rows["step_error"] = np.nan
            yield from self._draw(rows, Stage.THERMAL, self.beta / 2)
        elif rows["tau_left"][0] > 0:
            self._cool(rows)
        elif stage == Stage.THERMAL:
            yield from self._measure(rows)
            rows["leg"], rows["tau_left"] = Stage.COLDER, self.beta / 2
        elif stage == Stage.COLDER:
            rows["log_weight_2beta"] = rows["log_norm"]
            if self.beta:
                yield from self._draw(rows, Stage.START, self.method.starts_at * self.beta)
            rows["leg"] = Stage.START
        else:
            self._start_evolution(rows)

    def _by_sector(self, values: np.ndarray) -> np.ndarray:
        return values[: self.method.grid.sectors].T.real

    def _draw(self, rows: np.ndarray, stage: Stage, tau: float) -> Iterator[None]:
        streams = random_streams(self.problem, rows, self.point.orientation, self.point.drive)
        yield from randomising(self.state, 0, int(rows["seed"][0]), streams)
        rows["log_norm"] = self._by_sector(self.chebyshev.normalise(0, self.sector_bins))
        rows["leg"], rows["tau_left"], rows["excess"] = stage, tau, 2 * self.chebyshev.radius

    def _cool(self, rows: np.ndarray) -> None:
        cooled = self.chebyshev.cool(
            0, rows["tau_left"][0], rows["excess"][0], self.sector_bins, position.recalled(rows)
        )
        position.note(rows, cooled.within)
        rows["tau_left"] -= cooled.tau
        rows["log_norm"] += self._by_sector(cooled.growth)
        rows["excess"] = cooled.excess

    def _measure(self, rows: np.ndarray) -> Iterator[None]:
        state, bins = self.state, self.sector_bins
        rows["log_weight"] = rows["log_norm"]
        for name, operator in self._means.items():
            operator.apply(1, 0)
            rows[name] = self._by_sector(state.dot(0, 1, bins))
            yield
        for name, operator in self._squares.items():
            operator.apply(1, 0)
            # In a sweep, the drive has moved each sector on by one.
            rows[name] = self._by_sector(np.roll(state.dot(1, 1, bins), -1, axis=0))
            yield
        rows["line_moment1"] = self._by_sector(self._lowering.element(1, 0, bins))  # vector 1 holds the torque

    def _norms(self, vector: int) -> np.ndarray:
        return self.state.dot(vector, vector, self._evolution.bins).real[: max(2, self.method.grid.sectors)]

    def _start_evolution(self, rows: np.ndarray) -> None:
        self.launch()
        for vector in range(self.method.evolved_vectors):
            norms = self._norms(vector)
            rows["norms"][:, vector, : len(norms)] = norms.T
        rows["leg"] = Stage.EVOLVE
        self._record(rows, self._evolution.advance(0, 0))

    def _record(self, rows: np.ndarray, measured: np.ndarray) -> None:
        step, count = rows["step"][0], len(measured)
        rows["series"][:, :, step : step + count] = self.series_values(rows, measured[:, : self.method.grid.sectors].T)
        rows["step"] += count

    def _evolve(self, rows: np.ndarray) -> None:
        step = int(rows["step"][0])
        measured, reached = self._evolution.piece(
            step - 1, min(self._chunk, self.steps - step), position.recalled(rows)
        )
        position.note(rows, reached)
        if not len(measured):
            return
        self._record(rows, measured)
        ended = rows["step"][0] == self.steps
        drifting = self.problem.method.precision == "single"
        if ended or (drifting and rows["step"][0] - rows["normed_at"][0] >= _STEPS_BETWEEN_NORMS):
            self._watch_norms(rows, restore=drifting)
        if ended and 0 in rows["index"] and step_check.applies(self.hamiltonian, stepping(self.problem)):
            rows["leg"] = Stage.CHECK

    def _watch_norms(self, rows: np.ndarray, restore: bool) -> None:
        rows["normed_at"] = rows["step"]
        for vector in range(self.method.evolved_vectors):
            norms = self._norms(vector)
            wanted = rows["norms"][:, vector, : len(norms)].T
            ratios = np.ones((self._evolution.bins, len(rows)))
            np.divide(norms, wanted, out=ratios[: len(norms)], where=wanted > _EMPTY)
            rows["norm_drift"] = np.maximum(rows["norm_drift"], np.abs(ratios - 1).max(axis=0))
            if restore:
                self.state.scale(vector, ratios**-0.5)

    def _check_step(self, rows: np.ndarray) -> Iterator[None]:
        """Vector 0 stays a thermal state throughout, so a check that a stop cuts short simply starts again."""
        problem = self.problem
        self.thermalise(rows)
        error = yield from step_check.step_error(
            self.state, self.hamiltonian, stepping(problem), problem.duration, problem.resolution
        )
        rows["step_error"] = np.where(rows["index"] == 0, error, np.nan)
        rows["leg"] = Stage.EVOLVE
