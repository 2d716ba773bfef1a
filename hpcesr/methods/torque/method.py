"""The torque method: the width and shift of an exchange-narrowed line, from a few exchange times.

With L the slow part of the lowering operator, and A = [H, L] - omega_1 L its torque,
z = integral of <A+ A(t)> exp(i omega_1 t) / <L+ L> under a Gaussian. The line is a Lorentzian of half width Re z,
at omega_1 + Im z. Inequivalent chains or planes each have an L, and z is then a matrix over them.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...model.hamiltonian import Hamiltonian
from ...model.numerics import Numerics
from ...model.problem import MAX_STEPS, Problem
from ...model.strengths import bond_strengths
from ...protocol import keys
from ...protocol.method import Plan
from ...sampling.method import SampledMethod
from ...spectra.datasets import Datasets, over_frequencies
from ...storage.samples import SampleFormat, Samples
from ...storage.transitions import LINE_MOMENTS
from ...wording import counted
from .parts import Parts
from .slow import pieces

if TYPE_CHECKING:
    from ...engine.state import State
    from ...sampling.driver import Sampler
    from ...sampling.workload import Workload

# In the typical state of each temperature. A name that ends in _re has its twin in _im.
_COMPLEX = {"mean_l": "1", "mean_k": "K", "overlap0": "1", "overlap1": "1"}
_MEASURED = (
    {"log_weight": "1", "log_weight_2beta": "1", "energy": "K", "magnetisation": "1"}
    | LINE_MOMENTS
    | {"slow_square": "1", "slow_cross": "K", "drive0": "1", "drive1": "1"}
    | {name + part: unit for name, unit in _COMPLEX.items() for part in ("_re", "_im")}
)
_BETWEEN_MODES = {"slow_square_im": "1", "slow_cross_im": "K"}
_ONCE = ("norm_drift", "frame", "drive_share", "plain_square", "plain_moment2", "plain_moment4")

_STEP = 0.6  # over the exchange rate. A step of order 4 then changes z by about 1e-4
_FIELD_IN_RATE = 0.5  # what the field adds to that rate, since terms that are not secular turn at twice its frequency
_TURNS_IN_RATE = 3  # multiples of that frequency by which they then miss the line. A term of rank k misses it by k + 1
# A cluster adds about F(0) / spins to F for good. The longest tau x rate is its spins over this.
_SPINS_TO_A_TAU = 3
SHORTEST_TAU = 1.5  # over the rate: exchange needs so long to narrow the line
_LENGTH = 3  # of the series, in taus: the Gaussian has 0.3% of its area beyond
_LENGTH_AT_CUTOFF = 4  # and here 0.006%, for a width that is given without a range
_FEWEST_STATES = 256  # in a piece, below which its levels are too few for a smooth line
_FEWEST_SPINS = 6  # in a piece, however large they are: with fewer, too much of F lasts
_FITTED_RANK = 2  # of the anisotropy whose width a powder's fit holds
_NARROW = 0.15  # the root of the second moment over the rate, below which the method is recommended
_POWDER_POINTS = 3  # enough to fit the terms of rank 4 in which a width depends on the direction
_MOST_PARTS = 8
# By default, samples x states reach this, which gives g to about 0.001. Fewer than 4 samples give no useful error bar.
_AMPLITUDES, _DEFAULT_SAMPLES = 1 << 18, (4, 256)
_MOST_FOR_COLD = 4  # times as many samples, where fewer states count
_OWN_KEYS = {
    "samples": keys.SAMPLING["samples"]._replace(default=None),
    "cutoff": keys.Key("energy"),
    "propagator": keys.STEPPING["propagator"],
    "partners": keys.Key("switch", formerly=False),
    "parts": keys.Key("whole", (1, _MOST_PARTS), formerly=1),
}
_DEFAULTS = {"partners": True, "parts": 4}  # filled in late, so that a resumed run keeps its own


class Point(NamedTuple):
    field: int
    orientation: int


class Torque(SampledMethod):
    name = "torque"
    keys = keys.SAMPLING | keys.SERIES | _OWN_KEYS
    accepts_other_keys = True
    stage_fields = [("stop", "<i8"), ("stage", "<i8"), ("tau_left", "<f8"), ("excess", "<f8"), ("step", "<i8")]

    @cached_property
    def _exchange(self) -> Hamiltonian:
        """Among the spins of the line. Hyperfine bonds narrow nothing."""
        whole = self.problem.hamiltonian(0.0)
        return whole.select(np.flatnonzero(whole.resonating).tolist())

    @cached_property
    def rate(self) -> float:
        """In kelvin."""
        return self._exchange.exchange_rate()

    @cached_property
    def piece_sizes(self) -> list[int]:
        return sorted(map(len, pieces(self._exchange)))

    @cached_property
    def finite_pieces(self) -> list[np.ndarray]:
        """The spins of those that do not reach round a periodic boundary: each is all that there is of it."""
        apart = pieces(self.problem.hamiltonian(0.0))
        return [spins for spins in apart if not self.problem.system.is_endless(spins)]

    @cached_property
    def parts(self) -> Parts:
        """Pieces that are too small for a line are not worth telling apart."""
        directions = np.array([orientation.direction for orientation in self.problem.orientations])
        most = 1 if self.shortfall > 1 else self.problem.method.get("parts")
        return Parts.of(self.problem.system, directions, most)

    @property
    def series_shape(self) -> tuple[int, int, int, int]:
        """A sample has a series for itself and its partner, for each pair of modes, and for each temperature."""
        partners, modes = 2 if self.problem.method.get("partners") else 1, self.parts.modes
        return partners, modes, modes, len(self.problem.experiment.temperatures)

    @cached_property
    def shortfall(self) -> float:
        """Spins needed over spins held, in the piece that is most lacking."""
        dims = np.array(self._exchange.dims)
        return max(
            max(_FEWEST_SPINS / len(sites), math.log2(_FEWEST_STATES) / np.log2(dims[sites]).sum())
            for sites in pieces(self._exchange)
        )

    @cached_property
    def crystal_spread(self) -> float:
        """The root of the second moment that the crystal fields alone give the line when it is hot."""
        return replace(self._exchange.with_bonds(slice(0)), field=0.0).line_spread()

    @property
    def _highest_rank(self) -> int:
        """Of the anisotropy."""
        terms = (own.stevens.items() for own in self.problem.system.crystal_fields.values())
        return max((rank for stevens in terms for (rank, _), value in stevens if value), default=_FITTED_RANK)

    @property
    def supported_tau(self) -> float:
        """The longest that the smallest piece supports."""
        return self.piece_sizes[0] * max(1, self.shortfall) / (_SPINS_TO_A_TAU * self.rate)

    @property
    def longest_tau(self) -> float:
        """The longest that the cluster and the series support."""
        return min(self.supported_tau, (self.problem.steps - 1) * self.problem.dt / _LENGTH)

    @property
    def cutoff(self) -> float | None:
        return self.problem.method.get("cutoff")

    @property
    def grid(self) -> tuple[int, int]:
        """A sweep has one field for each frequency and orientation. Every sample goes through all temperatures."""
        experiment = self.problem.experiment
        return len(experiment.frequencies if experiment.sweep else experiment.fields), len(self.problem.orientations)

    @property
    def points(self) -> int:
        return math.prod(self.grid)

    def point(self, number: int) -> Point:
        return Point(*map(int, np.unravel_index(number, self.grid)))

    def fields(self, field: int, directions: np.ndarray) -> np.ndarray:
        """For each of these directions: in a sweep, where the mean moment resonates."""
        experiment = self.problem.experiment
        if not experiment.sweep:
            return np.full(len(directions), experiment.fields[field])
        return experiment.frequencies[field] / self.problem.system.mean_g(directions)

    def hamiltonian(self, point: Point, drive: int = 0) -> Hamiltonian:
        direction = self.problem.orientations[point.orientation].direction
        return self.problem.hamiltonian(self.fields(point.field, direction[None])[0], point.orientation, drive)

    def suits(self) -> bool:
        """Whether the line can be expected to be narrowed by exchange. It may see open choices."""
        if self.shortfall > 1 or self.finite_pieces:
            return False
        return self.hamiltonian(self.point(self.points - 1)).line_spread() < _NARROW * self.rate

    def _times(self, notes: list[str]) -> dict[str, Any]:
        """A dt or steps of the user's may only make the step finer, or the series shorter."""
        problem, settings = self.problem, self.problem.method
        strongest = problem.experiment.frequencies.max(initial=0)
        strongest = strongest or np.abs(problem.experiment.fields).max() * problem.g_factors.max()
        spread = max(self.hamiltonian(self.point(k)).line_spread() for k in {0, self.points - 1})
        turning = _FIELD_IN_RATE * strongest * ((self._highest_rank + 1) / _TURNS_IN_RATE)
        dt = float(f"{_STEP / (self.rate + turning + spread):.2g}")
        if self.cutoff:
            dt = min(dt, float(f"{_STEP / self.cutoff:.2g}"))
        dt = min(dt, settings.dt or dt)
        duration = max(_LENGTH * self.supported_tau, _LENGTH_AT_CUTOFF / self.cutoff if self.cutoff else 0)
        steps = math.ceil(duration / dt) + 1
        if steps > MAX_STEPS:
            key = "method.cutoff" if self.cutoff else "method.dt" if settings.dt else "experiment.field"
            raise InputError(f'{key}: it needs {steps} steps, above the limit of {MAX_STEPS}. Change it, or use "ac".')
        if settings.steps and settings.steps < steps and self.cutoff:
            raise InputError(f"method.steps: this cutoff needs {steps} steps of dt = {dt:g}. Remove it.")
        steps = min(steps, settings.steps or steps)
        if settings.dt not in (None, dt) or settings.steps not in (None, steps):
            notes.append("The torque method has no use for so long a method.dt or so many method.steps.")
        return {"method.dt": dt, "method.steps": steps}

    def _default_samples(self) -> int:
        experiment = self.problem.experiment
        if experiment.powder:  # its orientations each have random states of their own
            return _DEFAULT_SAMPLES[0]
        # To second order in beta, cooling leaves exp(-beta^2 var H) of the states.
        variance = (bond_strengths(self._exchange) ** 2).sum() / 16
        for_cold = np.exp(min(experiment.betas.max() ** 2 * variance, np.log(_MOST_FOR_COLD)))
        return int(np.clip(np.rint(for_cold * _AMPLITUDES / self.problem.system.states), *_DEFAULT_SAMPLES))

    def _defaults(self, notes: list[str]) -> dict[str, Any]:
        problem = self.problem
        settings = {f"method.{key}": value for key, value in _DEFAULTS.items() if problem.method.get(key) is None}
        if problem.method.get("samples") is None:
            settings["method.samples"] = self._default_samples()
            notes.append(f"Chose samples = {settings['method.samples']}, for error bars.")
        return settings

    def _notes_on_pieces(self) -> list[str]:
        notes = []
        if len(self.parts) > 1:
            sizes = ", ".join(map(str, np.bincount(self.parts.labels[self.parts.labels >= 0])))
            notes.append(f"Inequivalent parts of {sizes} spins each have a line. Bonds between them merge these lines.")
        if self.finite_pieces:
            spins = counted(min(map(len, self.finite_pieces)), "spin")
            notes.append(
                f"Warning: method.name: a piece of {spins} is finite, as a molecule or an open segment is, but the "
                'torque method gives the line of an infinite magnet. For the piece itself, use "ed" or "ac".'
            )
        return notes

    def choose(self) -> Numerics:
        from ...tuning.choices import check_cooling, jumping_drive

        problem = self.problem
        notes: list[str] = []
        if not self.rate:
            raise InputError('method.name: "torque" needs exchange to narrow the line, and here is none. Use "ed".')
        settings = self._defaults(notes)
        idle = [f"method.{key}" for key in problem.method.idle]
        if idle := idle + (["spectrum.alpha"] if problem.window.alpha else []):
            notes.append(f"The torque method does not use {', '.join(idle)}.")
            settings["spectrum.alpha"] = None
        if problem.experiment.powder and not problem.experiment.powder_points:
            settings["experiment.powder_points"] = _POWDER_POINTS
            notes.append(f"Chose powder_points = {_POWDER_POINTS}, between which the line is interpolated.")
        if problem.experiment.powder and self._highest_rank > _FITTED_RANK:
            notes.append(
                "Warning: experiment.powder: the torque method fits the width by terms up to rank 4 in the direction, "
                "but Stevens terms of rank 4 and 6 add higher ones. Check it with a scan of experiment.field_direction."
            )
        method = Torque(problem.with_choices(settings))
        method.check_sample_count()
        check_cooling(method.hamiltonian(method.point(method.points - 1)), problem.experiment.betas.max())
        notes += method._notes_on_pieces()
        settings = method.sampling_settings(notes) | method._times(notes)
        method = Torque(method.problem.with_choices(settings))
        resolved = method.problem.with_choices({"method.propagator": method._propagator(notes)})
        return Numerics.of(resolved, notes + jumping_drive(resolved))

    def _propagator(self, notes: list[str]) -> str:
        from ...tuning.propagator import chebyshev_note, chebyshev_saving
        from .sampler import ORDER, without_idle_bonds

        problem, asked = self.problem, self.problem.method.propagator
        ends = [self.hamiltonian(self.point(number)) for number in {0, self.points - 1}]
        saving = chebyshev_saving(problem, [without_idle_bonds(h, problem.duration) for h in ends], ORDER, 1)
        if saving and asked != "chebyshev":
            notes.append(chebyshev_note(saving, chosen=not asked))
        return asked or ("chebyshev" if saving else "trotter")

    def inherited(self, earlier: Problem) -> dict[str, Any]:
        """No cutoff is a choice too. The earlier dt and steps hold in place of any that were of no use."""
        settings = super().inherited(earlier) | {"method.cutoff": self.cutoff}
        for key in ("dt", "steps"):
            settings[f"method.{key}"] = min(self.problem.method.get(key) or math.inf, earlier.method.get(key))
        return settings

    def check_window(self) -> None:
        if self.problem.window.alpha:
            raise InputError("spectrum.alpha: the torque method has no series to window. Give spectrum.resolution.")

    def describe(self) -> list[str]:
        problem, sigma = self.problem, self.problem.window.resolution
        taus = f"cutoffs up to tau = {self.longest_tau:.3g} / K"
        lines = [
            f"Method: torque, {problem.steps} steps of dt = {problem.dt:.6g} / K, {taus}",
            f"  {self.samples_text()}, {problem.method.precision} precision",
        ]
        if problem.method.get("partners"):
            lines.append("  each with its time-reversed partner, which cancels the noise of the line's position")
        if self.cutoff:
            lines.append(f"  the width is given at the cutoff of {self.cutoff:.4g} K")
        if sigma:
            lines.append(f"  a Gaussian of sigma = {sigma:.4g} K is folded into the spectrum, but not into the widths")
        if problem.window.lorentzian:
            lines.append("  the widths are without spectrum.lorentzian")
        if problem.experiment.powder:
            lines.append(f"  {counted(len(problem.orientations), 'orientation')}")
        return lines

    @cached_property
    def format(self) -> SampleFormat:
        problem, count = self.problem, math.prod(self.series_shape)
        measured = _MEASURED | (_BETWEEN_MODES if self.parts.modes > 1 else {})
        axis = "temperature" if count == len(problem.experiment.temperatures) else "part"
        return SampleFormat(measured, _ONCE, problem.steps, problem.dt, np.dtype("<c16"), count, axis, "K^2")

    @property
    def working_fields(self) -> list[tuple]:
        return [("log_norm", "<f8")]

    @property
    def evolved_vectors(self) -> int:
        return 2

    @property
    def held_vectors(self) -> int:
        return 3

    def sampler(self, point: int, state: "State", batches: int) -> "Sampler":
        from .sampler import TorqueSampler

        return TorqueSampler(self, self.point(point), state, batches)

    def workload(self, plan: Plan) -> "Workload":
        from .sampler import workload

        return workload(self, plan)

    def analyse(self, records: Samples) -> Datasets:
        from .estimator import analyse

        problems = self.problem.at_each_frequency()
        each = self.points // len(problems)
        parts = [analyse(Torque(one), records.of_points(k * each, each)) for k, one in enumerate(problems)]
        return over_frequencies(self.problem, parts)

    def preview(self, finished: Samples, begun: Callable[[], np.ndarray]) -> "tuple[Torque, Samples] | None":
        """Once every frequency has a sample."""
        count = len(self.problem.at_each_frequency())
        reached = np.unique(finished.records["point"] // (self.points // count))
        return (self, finished) if len(reached) == count else None
