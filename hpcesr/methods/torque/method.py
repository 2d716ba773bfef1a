"""The torque method: the width and shift of an exchange-narrowed line, from a few exchange times.

With L the slow part of the lowering operator, and A = [H, L] - omega_1 L its torque,
z = integral of <A+ A(t)> exp(i omega_1 t) / <L+ L> under a Gaussian. The line is a Lorentzian of half width Re z,
at omega_1 + Im z. Inequivalent chains or planes each have an L, and z is then a matrix over them.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ...model.numerics import Numerics
from ...model.problem import Problem
from ...protocol import keys
from ...sampling.method import SampledMethod
from ...spectra.datasets import Datasets, over_frequencies
from ...storage.samples import SampleFormat, Samples
from ...storage.transitions import LINE_MOMENTS
from ...wording import counted
from .setup import TorqueSetup

if TYPE_CHECKING:
    from ...engine.state import State
    from ...sampling.driver import SampleStage
    from ...sampling.plan import SamplePlan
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

_MOST_PARTS = 8
_OWN_KEYS = {
    "samples": keys.SAMPLING["samples"]._replace(default=None),
    "cutoff": keys.Key("energy"),
    "propagator": keys.STEPPING["propagator"],
    "partners": keys.Key("switch", formerly=False),
    "parts": keys.Key("whole", (1, _MOST_PARTS), formerly=1),
}


class Torque(SampledMethod):
    name = "torque"
    keys = keys.SAMPLING | keys.SERIES | _OWN_KEYS
    accepts_other_keys = True
    stage_fields = [("stop", "<i8"), ("stage", "<i8"), ("tau_left", "<f8"), ("excess", "<f8"), ("step", "<i8")]
    working_fields = [("log_norm", "<f8")]
    evolved_vectors, held_vectors = 2, 3

    @cached_property
    def setup(self) -> TorqueSetup:
        return TorqueSetup(self.problem)

    @property
    def points(self) -> int:
        return self.setup.points

    def choose(self) -> Numerics:
        from ...tuning.choices import check_cooling, jumping_drive
        from . import choices

        notes: list[str] = []
        method = Torque(self.problem.with_choices(choices.defaults(self.setup, notes)))
        setup = method.setup
        method.check_sample_count()
        check_cooling(setup.hamiltonian(setup.point(setup.points - 1)), self.problem.experiment.betas.max())
        notes += choices.notes_on_pieces(setup)
        settings = choices.times(setup, notes)
        if not self.problem.system.keeps_symmetry:
            settings["method.division"] = setup.division()
        timed = TorqueSetup(method.problem.with_choices(settings))
        resolved = timed.problem.with_choices({"method.propagator": choices.propagator(timed, notes)})
        return Numerics.of(resolved, notes + jumping_drive(resolved))

    def inherited(self, earlier: Problem) -> dict[str, Any]:
        """No cutoff is a choice too. The earlier dt and steps hold in place of any that were of no use."""
        settings = super().inherited(earlier) | {"method.cutoff": self.setup.cutoff}
        for key in ("dt", "steps"):
            settings[f"method.{key}"] = min(self.problem.method.get(key) or math.inf, earlier.method.get(key))
        return settings

    def check_window(self) -> None:
        if self.problem.window.alpha:
            raise InputError("spectrum.alpha: the torque method has no series to window. Give spectrum.resolution.")

    def describe(self) -> list[str]:
        problem, sigma = self.problem, self.problem.window.resolution
        taus = f"cutoffs up to tau = {self.setup.longest_tau:.3g} / K"
        lines = [
            f"Method: torque, {problem.steps} steps of dt = {problem.dt:.6g} / K, {taus}",
            f"  {self.samples_text()}, {problem.method.precision} precision",
        ]
        if problem.method.get("partners"):
            lines.append("  each with its time-reversed partner, which cancels the noise of the line's position")
        if self.setup.cutoff:
            lines.append(f"  the width is given at the cutoff of {self.setup.cutoff:.4g} K")
        if sigma:
            lines.append(f"  a Gaussian of sigma = {sigma:.4g} K is folded into the spectrum, but not into the widths")
        if problem.window.lorentzian:
            lines.append("  the widths are without spectrum.lorentzian")
        if problem.experiment.powder:
            lines.append(f"  {counted(len(problem.orientations), 'orientation')}")
        return lines

    @cached_property
    def format(self) -> SampleFormat:
        problem, count = self.problem, math.prod(self.setup.series_shape)
        measured = _MEASURED | (_BETWEEN_MODES if self.setup.parts.modes > 1 else {})
        axis = "temperature" if count == len(problem.experiment.temperatures) else "part"
        return SampleFormat(measured, _ONCE, problem.steps, problem.dt, np.dtype("<c16"), count, axis, "K^2")

    def stages(self, point: int, state: "State", batches: int) -> "list[SampleStage]":
        from .sampler import TorqueStages

        return TorqueStages(self.setup, self.setup.point(point), state, batches).stages()

    def workload(self, plan: "SamplePlan") -> "Workload":
        from .sampler import workload

        return workload(self.setup, plan.placement)

    def analyse(self, records: Samples) -> Datasets:
        from .estimator import analyse

        problems = self.problem.at_each_frequency()
        each = self.points // len(problems)
        parts = [analyse(TorqueSetup(one), records.of_points(k * each, each)) for k, one in enumerate(problems)]
        return over_frequencies(self.problem, parts)

    def preview(self, finished: Samples, begun: Callable[[], np.ndarray]) -> "tuple[Torque, Samples] | None":
        """Once every frequency has a sample."""
        count = len(self.problem.at_each_frequency())
        reached = np.unique(finished.records["point"] // (self.points // count))
        return (self, finished) if len(reached) == count else None
