"""One random state, cooled onward from temperature to temperature. At each, its torque is correlated in time.

Evolving a thermal typical state leaves it one, so the next cooling starts where the evolution has ended.
"""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ...engine.chebyshev import Chebyshev, cooling_matvecs
from ...engine.evolution import Evolution
from ...engine.operator import Operator
from ...engine.state import State
from ...sampling.driver import SampleStage
from ...sampling.stages import PSI, Label, cool, draw, evolve, first_stream, norm2
from ...sampling.workload import BatchPlacement, Workload
from .operators import PointTerms
from .setup import TorquePoint, TorqueSetup
from .slow import drive_share, plain_lowering

_MATVECS_OF_MEANS = 8
_FRESH, _COOL, _EVOLVE = range(3)  # a checkpoint's "stage"
_BRA, _KET = 1, 2  # vectors that hold an operator times psi. The bra evolves with psi


class Stop(NamedTuple):
    """On the way down from a random state, at exp(-tau H) |random>."""

    descent: int  # each starts from that state anew
    tau: float
    for_weight: bool  # only Z(2 beta) is taken here
    temperature: int
    partner: int  # 1 for the time-reversed one
    mode: int  # whose torque is evolved


def stops(setup: TorqueSetup) -> list[Stop]:
    """A state and its partner cancel their noise only until they are evolved, so they descend to each temperature."""
    betas, (partners, modes, _, temperatures) = setup.problem.experiment.betas, setup.series_shape
    together = [[k] for k in range(temperatures)] if partners > 1 else [list(range(temperatures))]
    found = []
    for descent, (reached, partner, mode) in enumerate(product(together, range(partners), range(modes))):
        found += [Stop(descent, betas[k] / 2, False, k, partner, mode) for k in reached]
        if not (partner or mode):
            found += [Stop(descent, betas[k], True, k, partner, mode) for k in reached]
    return sorted(found)


def workload(setup: TorqueSetup, placement: BatchPlacement) -> Workload:
    problem, terms, way = setup.problem, PointTerms(setup, setup.point(setup.points // 2)), stops(setup)
    h, series = terms.hamiltonian, sum(not stop.for_weight for stop in way)
    depths = Counter({stop.descent: stop.tau for stop in way}.values())
    matvecs = sum(count * cooling_matvecs(h, tau, problem.method.precision) for tau, count in depths.items())
    matvecs += _MATVECS_OF_MEANS * (1 + series)
    matvecs *= (len(h.bonds) + 2) / (len(terms.evolving.bonds) + 2)  # counted in those of the bonds that evolve
    advice = "Each temperature takes the same few steps. Fewer spins, samples or orientations save the most."
    steps = problem.steps * series
    return Workload(
        placement, terms.evolving, terms.stepping, 2, steps, 1, matvecs, advice, observable=terms.observable
    )


class _Operators:
    """Those of a state or of its partner."""

    def __init__(self, terms: PointTerms, state: State, steps: int) -> None:
        h, self.terms = terms.hamiltonian, terms
        self.chebyshev = Chebyshev(state, h, work=_BRA)
        self.modes = [Operator(state, h.site_terms(mode)) for mode in terms.modes]
        self.torques = [Operator(state, torque) for torque in terms.observable.operators]
        self.evolution = Evolution(state, terms.evolving, terms.stepping, 2, observable=terms.observable)
        self.chunk = self.evolution.chunk(state.layout, steps)


class TorqueStages:
    """For about so many `batches` of one point."""

    def __init__(self, setup: TorqueSetup, point: TorquePoint, state: State, batches: int) -> None:
        self._setup, self._point, self._state = setup, point, state
        problem, (partners, modes, _, temperatures) = setup.problem, setup.series_shape
        self._places = np.arange(np.prod(setup.series_shape)).reshape(setup.series_shape)
        steps = batches * modes * temperatures * problem.steps
        self._each = [_Operators(PointTerms(setup, point, bool(k)), state, steps) for k in range(partners)]
        self._terms, self._energy = self._each[0].terms, self._each[0].chebyshev.energy
        h, driven = self._terms.hamiltonian, self._terms.driven
        self._moment = Operator(state, h.site_terms(h.moments))
        self._drives = [Operator(state, h.site_terms(each.drive)) for each in driven]
        free_line = abs(h.field) * problem.g_factors[problem.orientations[point.orientation].scan]
        self._ladders = [self._ladder(each.drive_lowering(), free_line) for each in driven]
        self._plain = self._ladder(plain_lowering(h), h.larmor)

    def stages(self) -> list[SampleStage]:
        found, way = [], stops(self._setup)
        first = first_stream(self._setup.problem, self._point.orientation)
        for number, (stop, previous) in enumerate(zip(way, [None, *way])):
            fresh, cooling = ({"stop": number, "stage": stage, "step": 0} for stage in (_FRESH, _COOL))
            chebyshev, tau = self._each[stop.partner].chebyshev, stop.tau
            if previous and previous.descent == stop.descent:
                tau -= previous.tau
            else:
                found.append(draw(fresh, chebyshev, first))
            if not previous:
                found.append(SampleStage(fresh, self._measure_when_hot))
            found.append(cool(cooling, chebyshev, tau))
            if stop.for_weight:
                found.append(SampleStage(cooling, partial(self._weigh, stop)))
            else:
                found.append(SampleStage(cooling, partial(self._measure_and_apply_torque, stop)))
                found.append(self._correlate(stop, {"stop": number, "stage": _EVOLVE}))
        return found

    def _ladder(self, vectors: np.ndarray, frequency: float) -> tuple[Operator, Operator]:
        """A lowering operator and its torque."""
        h = self._terms.hamiltonian
        return Operator(self._state, h.site_terms(vectors)), Operator(self._state, h.commutator(vectors, frequency))

    def _dot(self, bra: int, ket: int) -> np.ndarray:
        return self._state.dot(bra, ket)[0]

    def _store(self, rows: np.ndarray, stop: Stop, found: dict[str, np.ndarray], modes: tuple = ()) -> None:
        """Values for each row, which hold for these `modes` of a pair, or else for all."""
        places = self._places[stop.partner, ..., stop.temperature][modes].ravel()
        for name, values in found.items():
            for field, part in ((name, values.real), (f"{name}_re", values.real), (f"{name}_im", values.imag)):
                if field in (rows.dtype.names or ()):
                    rows[field][:, places] = part[:, None]

    def _measure_when_hot(self, rows: np.ndarray) -> Iterator[None]:
        """What holds at every temperature, and the moments of S- at infinite temperature, for the Gaussian guess."""
        state, terms, (lowering, torque) = self._state, self._terms, self._plain
        own_lowerings, first, second = terms.modes[: len(self._setup.parts)], _BRA, _KET
        rows["frame"] = terms.frame
        rows["drive_share"] = np.mean([sum(drive_share(h, mode) for mode in own_lowerings) for h in terms.driven])
        lowering.apply(PSI, out=first)
        rows["plain_square"] = norm2(state, first)[0]
        torque.apply(PSI, out=first)
        rows["plain_moment2"] = norm2(state, first)[0]
        yield
        # second = ([H, K] - larmor K) psi
        self._energy.apply(first, out=second)
        state.add(second, first, -terms.hamiltonian.larmor)
        yield
        self._energy.apply(PSI, out=first)
        torque.add(second, first, -1)
        rows["plain_moment4"] = norm2(state, second)[0]

    def _weigh(self, stop: Stop, rows: np.ndarray) -> None:
        self._store(rows, stop, {"log_weight_2beta": rows["log_norm"]})

    def _measure_and_apply_torque(self, stop: Stop, rows: np.ndarray) -> Iterator[None]:
        if not stop.mode:
            yield from self._measure_modes(stop, rows)
        if not (stop.mode or stop.partner):
            yield from self._measure_means(stop, rows)
        self._each[stop.partner].torques[stop.mode].apply(PSI, out=_BRA)

    def _measure_means(self, stop: Stop, rows: np.ndarray) -> Iterator[None]:
        state, found = self._state, {}
        for name, operator in (("energy", self._energy), ("magnetisation", self._moment)):
            operator.apply(PSI, out=_BRA)
            found[name] = self._dot(PSI, _BRA)
            yield
        moments, lowered, turned = np.zeros((3, len(rows))), _BRA, _KET
        for lowering, torque in self._ladders:
            lowering.apply(PSI, out=lowered)
            torque.apply(PSI, out=turned)
            moments += [norm2(state, lowered)[0], self._dot(lowered, turned).real, norm2(state, turned)[0]]
            yield
        found |= {f"line_moment{order}": moment / len(self._ladders) for order, moment in enumerate(moments)}
        for number, drive in enumerate(self._drives):
            drive.apply(PSI, out=_KET)
            found[f"drive{number}"] = self._dot(PSI, _KET)
            for p, mode in enumerate(self._each[0].modes):
                mode.apply(PSI, out=_BRA)
                self._store(rows, stop, {f"overlap{number}": self._dot(_BRA, _KET)}, (p,))
                yield
        self._store(rows, stop, found)

    def _measure_modes(self, stop: Stop, rows: np.ndarray) -> Iterator[None]:
        own = self._each[stop.partner]
        self._store(rows, stop, {"log_weight": rows["log_norm"]})
        for p, left in enumerate(own.modes):
            left.apply(PSI, out=_BRA)
            for q, (right, torque, scale) in enumerate(zip(own.modes, own.torques, own.terms.scales)):
                right.apply(PSI, out=_KET)
                found = {"slow_square": self._dot(_BRA, _KET), "mean_l": self._dot(PSI, _KET)}
                torque.apply(PSI, out=_KET)
                found |= {"slow_cross": scale * self._dot(_BRA, _KET), "mean_k": scale * self._dot(PSI, _KET)}
                self._store(rows, stop, found, (p, q))
                yield

    def _correlate(self, stop: Stop, label: Label) -> SampleStage:
        own, problem = self._each[stop.partner], self._setup.problem
        places = self._places[stop.partner, :, stop.mode, stop.temperature]
        scales = own.terms.scales * own.terms.scales[stop.mode]

        def record(rows: np.ndarray, measured: np.ndarray, steps: slice) -> None:
            """The engine gives <K(t)+ K>[row, mode, step], whose conjugate is taken into the frame of the line."""
            phases = np.exp(1j * own.terms.frame * problem.dt * np.arange(steps.start, steps.stop))
            rows["series"][:, places, steps] = scales[:, None] * measured.conj() * phases
            if steps.stop == problem.steps:
                drift = np.abs(np.expm1(own.chebyshev.normalise(PSI, 1)[0]))
                rows["norm_drift"] = np.maximum(rows["norm_drift"], drift)

        return evolve(label, own.evolution, problem.steps, own.chunk, record)
