"""The stages of AC and WK, from a random state to a sample's series."""

from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...engine.chebyshev import Chebyshev, cooling_matvecs
from ...engine.evolution import Evolution, Stepping
from ...engine.operator import Operator
from ...engine.ordering import in_engine_order
from ...engine.state import State
from ...model.hamiltonian import Hamiltonian
from ...model.problem import Problem
from ..driver import SampleStage
from ..plan import SamplePlan
from ..stages import PSI, Label, cool, draw, evolve, first_stream, norm2
from ..workload import Workload
from . import step_check

PHI = 1  # an operator times psi

_STEPS_BETWEEN_NORMS = 64
_THERMAL_MEANS = 8  # matvecs
_MATVEC_IN_GATES = 3  # the time of a term, for the progress bar
_EMPTY = 1e-20  # a squared norm that is only rounding


class _Phase(IntEnum):
    """A checkpoint's "leg". Two vectors leave no room for a copy, so a sample cools twice."""

    FRESH = 0
    THERMAL = 1  # cools to exp(-beta H / 2), where the weight and the thermal means are measured
    COLDER = 2  # cools on to exp(-beta H), for Z(2 beta)
    START = 3  # cools the same random state again, to where the method starts
    EVOLVE = 4
    CHECK = 5  # the first sample of each point then tests the Trotter step

    @property
    def label(self) -> Label:
        return {"leg": self}


class TypicalPoint(NamedTuple):
    """What is sampled at one point of the grid."""

    problem: Problem
    hamiltonian: Hamiltonian  # with the drive that the engine measures
    beta: float
    orientation: int
    drive: int
    starts_at: float  # the evolution starts from exp(-starts_at beta H) |random>
    steps: int
    vectors: int  # that evolve
    bins: int = 1  # the evolution tells the sectors of S^z apart modulo this
    sectors: int = 1  # that have a series each

    @property
    def stepping(self) -> Stepping:
        settings = self.problem.method
        return Stepping(self.problem.dt, settings.propagator or "trotter", settings.order or 2, settings.substeps or 1)

    def preparation_matvecs(self, hamiltonian: Hamiltonian, beta: float) -> float:
        """About how many products with H come before the evolution."""
        precision, taus = self.problem.method.precision, (beta, self.starts_at * beta)
        return _THERMAL_MEANS + sum(cooling_matvecs(hamiltonian, tau, precision, self.sectors > 1) for tau in taus)


def workload(middle: TypicalPoint, steps: int, plan: SamplePlan) -> Workload:
    problem, betas, stepping = middle.problem, middle.problem.experiment.betas, middle.stepping
    hamiltonian = in_engine_order(middle.hamiltonian)
    some_betas = np.quantile(betas, np.linspace(0, 1, min(9, len(betas))))
    cooling = float(np.mean([middle.preparation_matvecs(hamiltonian, beta) for beta in some_betas]))
    ratio = hamiltonian.exchange_rate() / problem.resolution
    advice = (
        f"The Trotter passes grow with exchange / resolution, here {ratio:.2g}: raise spectrum.resolution if you can."
    )
    checked = min(1, plan.needs.points / plan.groups / plan.rounds) if plan.rounds > 1 else 1  # of a group's batches
    checking = checked * step_check.gates(hamiltonian, stepping, problem.duration)
    return Workload(
        plan.placement, hamiltonian, stepping, middle.vectors, steps, middle.bins, cooling, advice, checking
    )


class TypicalStages:
    """For about so many `batches` of one point. A method puts them in the order of its formula."""

    def __init__(self, point: TypicalPoint, state: State, batches: int) -> None:
        self.point, self.state, self._batches = point, state, batches
        self.hamiltonian = h = in_engine_order(point.hamiltonian)
        self.sector_bins = point.bins if point.sectors > 1 else 1
        self.chebyshev = Chebyshev(state, h, work=PHI)
        self.drive = Operator(state, h.site_terms(h.drive))
        preparation = point.preparation_matvecs(h, point.beta) * _MATVEC_IN_GATES * (len(h.bonds) + 2)
        self._cooling_cost = preparation / 3  # it cools three times

    def _draw(self, phase: _Phase) -> SampleStage:
        first = first_stream(self.point.problem, self.point.orientation, self.point.drive)
        return draw(phase.label, self.chebyshev, first, self.sector_bins)

    def _cool(self, phase: _Phase, tau: float) -> SampleStage:
        return cool(phase.label, self.chebyshev, tau, self.sector_bins, self._cooling_cost)

    def thermodynamics(self) -> list[SampleStage]:
        """Z(beta), the thermal means and Z(2 beta). Afterwards psi is the random state again."""

        def weigh(rows: np.ndarray) -> None:
            rows["log_weight_2beta"] = rows["log_norm"]

        beta = self.point.beta
        return [
            self._draw(_Phase.FRESH),
            self._cool(_Phase.THERMAL, beta / 2),
            self._thermal_means(),
            self._cool(_Phase.COLDER, beta / 2),
            SampleStage(_Phase.COLDER.label, weigh),
            *([self._draw(_Phase.COLDER)] if beta else []),
        ]

    def _thermal_means(self) -> SampleStage:
        state, h, problem, bins = self.state, self.hamiltonian, self.point.problem, self.sector_bins
        free_line = abs(h.field) * problem.g_factors[problem.orientations[self.point.orientation].scan]
        lowering, moment = Operator(state, h.site_terms(h.drive_lowering())), Operator(state, h.site_terms(h.moments))
        means = {"energy": self.chebyshev.energy, "magnetisation": moment, "drive": self.drive}
        squares = {
            "moment0": self.drive,
            "moment2": Operator(state, h.commutator(h.drive)),
            "line_moment0": lowering,
            "line_moment2": Operator(state, h.commutator(h.drive_lowering(), free_line)),
        }

        def by_sector(values: np.ndarray) -> np.ndarray:
            return values[: self.point.sectors].T.real

        def measure(rows: np.ndarray) -> Iterator[None]:
            rows["log_weight"], rows["step_error"] = rows["log_norm"], np.nan
            for name, operator in means.items():
                operator.apply(PSI, out=PHI)
                rows[name] = by_sector(state.dot(PSI, PHI, bins))
                yield
            for name, operator in squares.items():
                operator.apply(PSI, out=PHI)
                # In a sweep, the drive has moved each sector on by one.
                rows[name] = by_sector(np.roll(norm2(state, PHI, bins), -1, axis=0))
                yield
            rows["line_moment1"] = by_sector(lowering.element(PHI, PSI, bins))  # phi holds the torque

        return SampleStage(_Phase.THERMAL.label, measure)

    def cool(self, tau: float) -> SampleStage:
        return self._cool(_Phase.START, tau)

    def apply(self, operation: Callable[[], None]) -> SampleStage:
        """It turns the cooled psi into the vectors that evolve."""
        return SampleStage(_Phase.START.label, lambda _: operation())

    def evolve(self, values: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda _, series: series) -> SampleStage:
        """The series holds `values(rows, <last vector| M |psi>)`, as [row, sector, step]."""
        point, drifts = self.point, self.point.problem.method.precision == "single"

        def record(rows: np.ndarray, measured: np.ndarray, steps: slice) -> None:
            rows["series"][:, :, steps] = values(rows, measured[:, : point.sectors])
            if not steps.start:
                self._note_norms(rows)
            elif steps.stop == point.steps or (drifts and steps.stop - rows["normed_at"][0] >= _STEPS_BETWEEN_NORMS):
                self._watch_norms(rows, restore=drifts)

        evolution = Evolution(self.state, self.hamiltonian, point.stepping, point.vectors, point.bins)
        chunk = evolution.chunk(self.state.layout, self._batches * point.steps)
        return evolve(_Phase.EVOLVE.label, evolution, point.steps, chunk, record)

    def _norms(self, vector: int) -> np.ndarray:
        return norm2(self.state, vector, self.point.bins)[: max(2, self.point.sectors)]

    def _note_norms(self, rows: np.ndarray) -> None:
        for vector in range(self.point.vectors):
            norms = self._norms(vector)
            rows["norms"][:, vector, : len(norms)] = norms.T

    def _watch_norms(self, rows: np.ndarray, restore: bool) -> None:
        rows["normed_at"] = rows["step"]
        for vector in range(self.point.vectors):
            norms = self._norms(vector)
            wanted = rows["norms"][:, vector, : len(norms)].T
            ratios = np.ones((self.point.bins, len(rows)))
            np.divide(norms, wanted, out=ratios[: len(norms)], where=wanted > _EMPTY)
            rows["norm_drift"] = np.maximum(rows["norm_drift"], np.abs(ratios - 1).max(axis=0))
            if restore:
                self.state.scale(vector, ratios**-0.5)

    def check_step(self, thermalise: Callable[[np.ndarray], None] = lambda _: None) -> SampleStage:
        """`thermalise` makes psi stand for the experiment's thermal state, if it does not yet.

        It stays one throughout, so a check that a stop cuts short simply starts again.
        """
        h, problem, stepping = self.hamiltonian, self.point.problem, self.point.stepping

        def check(rows: np.ndarray) -> Iterator[None]:
            if 0 in rows["index"] and step_check.applies(h, stepping):
                thermalise(rows)
                error = yield from step_check.step_error(self.state, h, stepping, problem.duration, problem.resolution)
                rows["step_error"] = np.where(rows["index"] == 0, error, np.nan)

        return SampleStage(_Phase.CHECK.label, check)
