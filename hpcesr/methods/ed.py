"""ED: lines of weight p_n |M_mn|^2 at E_m - E_n, from dense symmetry blocks."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..exact.adaptive.limits import LARGEST_INTERPOLATED
from ..exact.intensity import WithIntensity
from ..exact.kept_lines import storage_bins
from ..exact.method import LevelsMethod
from ..model.compare import DifferentProblem
from ..model.numerics import Numerics
from ..model.powder import highest_symmetry, is_isotropic
from ..model.problem import Problem
from ..parallel.group import Group
from ..protocol import keys
from ..protocol.method import Method, Plan, Resources
from ..protocol.tasks import Solver, Task
from ..spectra.estimator import Estimator
from ..storage.records import RecordFormat
from ..storage.transitions import LEVELS_KEPT, TransitionBuffer, Transitions

_QUICK_SWEEP = 4e6  # fields x directions x states^2: up to about a second, every field is diagonalised


class ExactDiagonalisation(LevelsMethod):
    name = "ed"
    title = "ED"
    keys = keys.SERIES | {"grid": keys.Key("choice", ("adaptive", "fixed"), defines_records=False)}

    @property
    def adaptive(self) -> bool:
        return self.problem.method.get("grid") == "adaptive"

    @property
    def interpolates(self) -> bool:
        return self.adaptive and self.problem.system.states <= LARGEST_INTERPOLATED

    def _why_fixed(self) -> str | None:
        """What rules out grids that refine themselves, with the cure. It may see open choices."""
        experiment = self.problem.experiment
        if experiment.powder_points:
            return "contradicts experiment.powder_points. Remove one of the two."
        if not self.has_width:
            return "needs lines that have a width. Give spectrum.resolution, or remove it."
        if experiment.powder:
            return None
        if not experiment.sweep:
            return "applies to field sweeps and powders. Remove it."
        if self.problem.system.states > LARGEST_INTERPOLATED:
            return f"interpolates a sweep of up to {LARGEST_INTERPOLATED} states. Remove it."
        return None

    def _gains_by_refining(self) -> bool:
        problem, experiment = self.problem, self.problem.experiment
        if experiment.powder:
            return not is_isotropic(problem.system)
        if math.prod(experiment.shape[1:]) * problem.system.states**2 <= _QUICK_SWEEP:
            return False
        # Where the field only shifts the blocks, one diagonalisation serves all.
        return any(h.rotating_frame()[0].moments.any() for h in problem.hamiltonians(1.0))

    def _choose_grid(self) -> str:
        asked, why = self.problem.method.get("grid"), self._why_fixed()
        if asked == "adaptive" and why:
            raise InputError(f'method.grid: "adaptive" {why}')
        return asked or ("adaptive" if not why and self._gains_by_refining() else "fixed")

    def inherited(self, earlier: Problem) -> dict[str, Any]:
        grid = earlier.method.get("grid") or "fixed"  # all that format 1 had
        if self.problem.method.get("grid") not in (None, grid):
            raise DifferentProblem("method.grid")
        return super().inherited(earlier) | {"method.grid": grid}

    def choose(self) -> Numerics:
        return self.resolved_with({"method.grid": self._choose_grid()}, forecasts_band=True)

    def tasks(self, plan: Plan, finished: Transitions | None, begun: np.ndarray | None) -> list[Task]:
        from ..exact.worker import all_batches

        done = set(finished.tasks.tolist()) if finished else set()
        slots = set() if begun is None else set(begun.tolist())
        works = range(len(self.problem.experiment.directions)) if self.adaptive else all_batches(self.problem)
        left = {number: work for number, work in enumerate(works) if number not in done}
        resumed = [Task(work, slots=(number,)) for number, work in left.items() if number in slots]
        return resumed + [Task(work) for number, work in left.items() if number not in slots]

    def solver(self, plan: Plan, group: Group) -> Solver:
        from ..exact.adaptive.refine import refine
        from ..exact.dense import Dense
        from ..exact.worker import Diagonaliser

        problem, threads = self.problem, plan.resources.threads
        if not self.adaptive:
            return Diagonaliser(problem, group, threads).solve
        dense = Dense.of(problem.system) if self.interpolates else None
        symmetry = group.broadcast(highest_symmetry(problem.system) if problem.experiment.powder else None)
        return lambda task, saved: refine(
            problem, self.band, group, threads, dense, symmetry, task.work, saved.arrays() if saved else {}
        )

    def plans(self, resources: Resources) -> list[Plan]:
        from ..exact.plan import DensePlan

        if resources.ranks_per_sample:
            raise InputError("--ranks-per-sample: ED has no samples, and shares its blocks by itself. Remove it.")
        if self.interpolates:
            from ..exact.adaptive.plan import RefinedPlan

            return [RefinedPlan(self, resources, resources.ranks)]
        return [DensePlan(self, resources, resources.ranks)]

    @property
    def records(self) -> RecordFormat:
        return RecordFormat(self._buffer, Transitions.read)

    def _buffer(self, folder: Path | None) -> TransitionBuffer:
        problem, shape = self.problem, self.problem.experiment.shape
        levels = (
            (0, 0) if problem.experiment.powder else (math.prod(shape[1:]), min(LEVELS_KEPT, problem.system.states))
        )
        return TransitionBuffer(math.prod(shape), levels, storage_bins(problem))

    def preview(self, finished: Transitions, begun: Callable[[], np.ndarray]) -> tuple[Method, Transitions] | None:
        """Part of a powder is no estimate of the whole."""
        return (self, finished) if len(finished) and not self.problem.experiment.powder else None

    def estimator(self, records: Transitions) -> Estimator:
        return WithIntensity(self.problem, self.band, records)
