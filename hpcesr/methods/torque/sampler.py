"""One random state, cooled onward from temperature to temperature. At each, its torque is correlated in time.

Evolving a thermal typical state leaves it one, so the next cooling starts where the evolution has ended.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum
from itertools import product
from typing import NamedTuple

import numpy as np

from ...engine.chebyshev import Chebyshev, cooling_matvecs
from ...engine.evolution import Evolution, Observable, Stepping
from ...engine.operator import Operator
from ...engine.ordering import site_order
from ...engine.random_state import randomising
from ...engine.state import State
from ...model.hamiltonian import Hamiltonian
from ...model.matrices import largest
from ...protocol.method import Plan
from ...sampling import position
from ...sampling.driver import random_streams
from ...sampling.plan import SamplePlan
from ...sampling.workload import Workload
from .method import Point, Torque
from .slow import drive_share, free_frequency, plain_lowering

# Bonds whose couplings at any site add up to less than this, times the length of the series, are left out of the
# evolution, where they would cost the most and change F least. They stay in the torque and in the thermal state.
_IDLE_BONDS = 2e-3
_MATVECS_OF_MEANS = 8
ORDER = 4  # of the Trotter step


class Stage(IntEnum):
    FRESH = 0
    COOL = 1
    EVOLVE = 2


class Stop(NamedTuple):
    """On the way down from a random state, at exp(-tau H) |random>."""

    descent: int  # each starts from that state anew
    tau: float
    for_weight: bool  # only Z(2 beta) is taken here
    temperature: int
    partner: int  # 1 for the time-reversed one
    mode: int  # whose torque is evolved


def stops(method: Torque) -> list[Stop]:
    """A state and its partner cancel their noise only until they are evolved, so they descend to each temperature."""
    betas, (partners, modes, _, temperatures) = method.problem.experiment.betas, method.series_shape
    together = [[k] for k in range(temperatures)] if partners > 1 else [list(range(temperatures))]
    found = []
    for descent, (reached, partner, mode) in enumerate(product(together, range(partners), range(modes))):
        found += [Stop(descent, betas[k] / 2, False, k, partner, mode) for k in reached]
        if not (partner or mode):
            found += [Stop(descent, betas[k], True, k, partner, mode) for k in reached]
    return sorted(found)


def without_idle_bonds(h: Hamiltonian, duration: float) -> Hamiltonian:
    longer = 2 * h.spin_values[h.bonds].max(axis=1)  # in spins 1/2: it turns the other one faster
    strength = np.linalg.norm(h.couplings, 2, axis=(1, 2)) * longer + np.abs(h.biquadratic) * longer**3
    at_site, kept = np.zeros(h.spins), np.ones(len(strength), bool)
    for bond in np.argsort(strength.round(12), kind="stable"):
        at_site[h.bonds[bond]] += strength[bond]
        if at_site.max() * duration > _IDLE_BONDS:
            break
        kept[bond] = False
    return h.with_bonds(kept)


class Setting:
    """The operators of one point, in the engine's order of the sites.

    The time-reversed partner of a state gives what the state itself gives in the reversed field, with the same modes.
    """

    def __init__(self, method: Torque, point: Point, partner: bool = False) -> None:
        problem, drives = method.problem, len(method.problem.orientations[point.orientation].drives)
        driven = [method.hamiltonian(point, drive) for drive in range(drives)]
        order = site_order(driven[0])
        self.driven = [h.select(order) for h in driven]
        h = self.driven[0]
        self.modes = method.parts.slow_modes(h, order)
        self.lowering = np.sum(self.modes[: len(method.parts)], axis=0)
        change = (-1 if h.field >= 0 else 1) if h.conserves_sz and not method.parts.tilted else None
        self.hamiltonian = h = replace(h, field=-h.field) if partner else h
        self.frame = free_frequency(h, self.lowering)
        self.evolving = without_idle_bonds(h, problem.duration)
        self.stepping = Stepping(problem.dt, problem.method.propagator, ORDER)
        # Scaled to 1, so that the squares of a very weak torque do not underflow in single precision.
        torques = [h.commutator(mode, self.frame) for mode in self.modes]
        self.scales = np.array([max((largest(matrix) for _, matrix in terms), default=1.0) for terms in torques])
        scaled = [[(sites, matrix / scale) for sites, matrix in terms] for terms, scale in zip(torques, self.scales)]
        self.observable = Observable(scaled, change)


def workload(method: Torque, plan: Plan) -> Workload:
    assert isinstance(plan, SamplePlan)
    problem, setting, way = method.problem, Setting(method, method.point(method.points // 2)), stops(method)
    h, series = setting.hamiltonian, sum(not stop.for_weight for stop in way)
    depths = Counter({stop.descent: stop.tau for stop in way}.values())
    matvecs = sum(count * cooling_matvecs(h, tau, problem.method.precision) for tau, count in depths.items())
    matvecs += _MATVECS_OF_MEANS * (1 + series)
    matvecs *= (len(h.bonds) + 2) / (len(setting.evolving.bonds) + 2)  # counted in those of the bonds that evolve
    advice = "Each temperature takes the same few steps. Fewer spins, samples or orientations save the most."
    steps = problem.steps * series
    return Workload(plan, setting.evolving, setting.stepping, steps, 1, matvecs, advice, observable=setting.observable)


class _Operators:
    """Those of a setting, on the vectors of a state."""

    def __init__(self, setting: Setting, state: State, steps: int) -> None:
        h, self.setting = setting.hamiltonian, setting
        self.chebyshev = Chebyshev(state, h, work=1)
        self.modes = [Operator(state, h.site_terms(mode)) for mode in setting.modes]
        self.torques = [Operator(state, terms) for terms in setting.observable.operators]
        self.evolution = Evolution(state, setting.evolving, setting.stepping, 2, observable=setting.observable)
        self.chunk = self.evolution.chunk(state.layout, steps)


class TorqueSampler:
    def __init__(self, method: Torque, point: Point, state: State, batches: int) -> None:
        self.problem, self.point, self.state = method.problem, point, state
        self._stops, (partners, modes, _, temperatures) = stops(method), method.series_shape
        self._parts = len(method.parts)
        self._places = np.arange(method.format.parts).reshape(method.series_shape)
        steps = batches * modes * temperatures * self.problem.steps
        self._each = [_Operators(Setting(method, point, bool(k)), state, steps) for k in range(partners)]
        self.setting = setting = self._each[0].setting
        h = setting.hamiltonian
        self._energy = self._each[0].chebyshev.energy
        self._moment = Operator(state, h.site_terms(h.moments))
        self._drives = [Operator(state, h.site_terms(driven.drive)) for driven in setting.driven]
        free_line = abs(h.field) * self.problem.g_factors[self.problem.orientations[point.orientation].scan]
        self._ladders = [self._ladder(driven.drive_lowering(), free_line) for driven in setting.driven]
        self._plain = self._ladder(plain_lowering(h), h.larmor)

    def _ladder(self, vectors: np.ndarray, frequency: float) -> tuple[Operator, Operator]:
        """A lowering operator and its torque."""
        h = self.setting.hamiltonian
        return Operator(self.state, h.site_terms(vectors)), Operator(self.state, h.commutator(vectors, frequency))

    def finished(self, rows: np.ndarray) -> bool:
        return bool(rows["stop"][0] == len(self._stops))

    def fraction(self, rows: np.ndarray) -> float:
        evolves = [not stop.for_weight for stop in self._stops]
        return float((sum(evolves[: rows["stop"][0]]) + rows["step"][0] / self.problem.steps) / sum(evolves))

    def series(self, rows: np.ndarray) -> np.ndarray:
        return rows["series"].copy()

    def advance(self, rows: np.ndarray) -> Iterator[None]:
        stop = self._stops[rows["stop"][0]]
        own = self._each[stop.partner]
        if rows["stage"][0] == Stage.FRESH:
            yield from self._draw(rows, stop)
        elif rows["stage"][0] == Stage.EVOLVE:
            self._evolve(rows, stop)
        elif rows["tau_left"][0] > 0:
            cooled = own.chebyshev.cool(0, rows["tau_left"][0], rows["excess"][0], 1, position.recalled(rows))
            position.note(rows, cooled.within)
            rows["tau_left"] -= cooled.tau
            rows["log_norm"] += cooled.growth[0]
            rows["excess"] = cooled.excess
        elif stop.for_weight:
            self._store(rows, stop, {"log_weight_2beta": rows["log_norm"]})
            self._go_on(rows)
        else:
            if not stop.mode:
                yield from self._measure_modes(rows, stop)
            if not (stop.mode or stop.partner):
                yield from self._measure_means(rows, stop)
            own.torques[stop.mode].apply(1, 0)
            rows["stage"] = Stage.EVOLVE
            self._record(rows, stop, own.evolution.advance(0, 0))

    def _go_on(self, rows: np.ndarray) -> None:
        here = self._stops[rows["stop"][0]]
        rows["stop"] += 1
        rows["stage"], rows["step"] = Stage.COOL, 0
        if not self.finished(rows):
            following = self._stops[rows["stop"][0]]
            rows["tau_left"] = following.tau - here.tau
            if following.descent != here.descent:
                rows["stage"] = Stage.FRESH

    def _square(self, vector: int) -> np.ndarray:
        return self.state.dot(vector, vector)[0].real

    def _draw(self, rows: np.ndarray, stop: Stop) -> Iterator[None]:
        setting, chebyshev = self.setting, self._each[stop.partner].chebyshev
        streams = random_streams(self.problem, rows, self.point.orientation)
        yield from randomising(self.state, 0, int(rows["seed"][0]), streams)
        rows["log_norm"] = chebyshev.normalise(0, 1)[0]
        if not stop.descent:
            rows["frame"] = setting.frame
            rows["drive_share"] = np.mean([self._drive_share(driven) for driven in setting.driven])
            yield from self._measure_plain_moments(rows)
        rows["stage"], rows["tau_left"], rows["excess"] = Stage.COOL, stop.tau, 2 * chebyshev.radius

    def _drive_share(self, driven: Hamiltonian) -> float:
        return sum(drive_share(driven, mode) for mode in self.setting.modes[: self._parts])

    def _measure_plain_moments(self, rows: np.ndarray) -> Iterator[None]:
        """Those of S- at infinite temperature, for the Gaussian guess."""
        lowering, torque = self._plain
        lowering.apply(1, 0)
        rows["plain_square"] = self._square(1)
        torque.apply(1, 0)
        rows["plain_moment2"] = self._square(1)
        yield
        # Vector 2 becomes ([H, K] - larmor K) |random>.
        self._energy.apply(2, 1)
        self.state.add(2, 1, -self.setting.hamiltonian.larmor)
        yield
        self._energy.apply(1, 0)
        torque.add(2, 1, -1)
        rows["plain_moment4"] = self._square(2)

    def _store(self, rows: np.ndarray, stop: Stop, found: dict[str, np.ndarray], modes: tuple = ()) -> None:
        """Values for each row, which hold for these `modes` of a pair, or else for all."""
        places = self._places[stop.partner, ..., stop.temperature][modes].ravel()
        for name, values in found.items():
            for field, part in ((name, values.real), (f"{name}_re", values.real), (f"{name}_im", values.imag)):
                if field in (rows.dtype.names or ()):
                    rows[field][:, places] = part[:, None]

    def _measure_means(self, rows: np.ndarray, stop: Stop) -> Iterator[None]:
        state, found = self.state, {}
        for name, operator in (("energy", self._energy), ("magnetisation", self._moment)):
            operator.apply(1, 0)
            found[name] = state.dot(0, 1)[0]
            yield
        moments = np.zeros((3, len(rows)))
        for lowering, torque in self._ladders:
            lowering.apply(1, 0)
            torque.apply(2, 0)
            moments += [self._square(1), state.dot(1, 2)[0].real, self._square(2)]
            yield
        found |= {f"line_moment{order}": moment / len(self._ladders) for order, moment in enumerate(moments)}
        for number, drive in enumerate(self._drives):
            drive.apply(2, 0)
            found[f"drive{number}"] = state.dot(0, 2)[0]
            for p, mode in enumerate(self._each[0].modes):
                mode.apply(1, 0)
                self._store(rows, stop, {f"overlap{number}": state.dot(1, 2)[0]}, (p,))
                yield
        self._store(rows, stop, found)

    def _measure_modes(self, rows: np.ndarray, stop: Stop) -> Iterator[None]:
        state, own = self.state, self._each[stop.partner]
        self._store(rows, stop, {"log_weight": rows["log_norm"]})
        for p, left in enumerate(own.modes):
            left.apply(1, 0)
            for q, (right, torque, scale) in enumerate(zip(own.modes, own.torques, own.setting.scales)):
                right.apply(2, 0)
                found = {"slow_square": state.dot(1, 2)[0], "mean_l": state.dot(0, 2)[0]}
                torque.apply(2, 0)
                found |= {"slow_cross": scale * state.dot(1, 2)[0], "mean_k": scale * state.dot(0, 2)[0]}
                self._store(rows, stop, found, (p, q))
                yield

    def _record(self, rows: np.ndarray, stop: Stop, measured: np.ndarray) -> None:
        """The engine gives <K(t)+ K>[step, mode, row], whose conjugate is taken into the frame of the line."""
        setting, steps = self._each[stop.partner].setting, rows["step"][0] + np.arange(len(measured))
        phases = np.exp(1j * setting.frame * self.problem.dt * steps)
        places = self._places[stop.partner, :, stop.mode, stop.temperature]
        scales = setting.scales * setting.scales[stop.mode]
        rows["series"][:, places[:, None], steps] = scales[:, None] * measured.T.conj() * phases
        rows["step"] += len(measured)

    def _evolve(self, rows: np.ndarray, stop: Stop) -> None:
        step, own = int(rows["step"][0]), self._each[stop.partner]
        most = min(own.chunk, self.problem.steps - step)
        measured, reached = own.evolution.piece(step - 1, most, position.recalled(rows))
        position.note(rows, reached)
        self._record(rows, stop, measured)
        if rows["step"][0] == self.problem.steps:
            drift = np.abs(np.expm1(own.chebyshev.normalise(0, 1)[0]))
            rows["norm_drift"] = np.maximum(rows["norm_drift"], drift)
            self._go_on(rows)
