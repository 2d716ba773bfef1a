"""ED: chi''(omega) = pi sum_nm (p_n - p_m) |M_mn|^2 delta(omega - E_m + E_n), with p_n = exp(-E_n / T) / Z.

`diagonalise` finds every level of dense symmetry blocks, at each field and orientation. `refine` does so on grids that
refine themselves. Both keep the lines of the sum, and the estimator gives each delta the shape of the window.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..exact.adaptive.choice import chosen_grid
from ..exact.adaptive.limits import LARGEST_INTERPOLATED
from ..exact.intensity import WithIntensity
from ..exact.kept_lines import transition_buffer
from ..exact.method import LevelsMethod
from ..model.compare import DifferentProblem
from ..model.numerics import Numerics
from ..model.powder import highest_symmetry
from ..model.problem import Problem
from ..parallel.group import Group
from ..protocol import keys
from ..protocol.method import Method, Plan, Resources
from ..protocol.tasks import Solver, Task
from ..spectra.estimator import Estimator
from ..storage.records import RecordFormat
from ..storage.transitions import LEVELS_KEPT, Transitions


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

    def inherited(self, earlier: Problem) -> dict[str, Any]:
        grid = earlier.method.get("grid") or "fixed"  # all that format 1 had
        if self.problem.method.get("grid") not in (None, grid):
            raise DifferentProblem("method.grid")
        return super().inherited(earlier) | {"method.grid": grid}

    def choose(self) -> Numerics:
        return self.resolved_with({"method.grid": chosen_grid(self.problem)}, forecasts_band=True)

    def tasks(self, plan: Plan, finished: Transitions | None, begun: np.ndarray | None) -> list[Task]:
        from ..exact.fixed import all_batches

        done = set(finished.tasks.tolist()) if finished else set()
        slots = set() if begun is None else set(begun.tolist())
        works = range(len(self.problem.experiment.directions)) if self.adaptive else all_batches(self.problem)
        left = {number: work for number, work in enumerate(works) if number not in done}
        resumed = [Task(work, slots=(number,)) for number, work in left.items() if number in slots]
        return resumed + [Task(work) for number, work in left.items() if number not in slots]

    def solver(self, plan: Plan, group: Group) -> Solver:
        from ..exact.adaptive.refine import refine
        from ..exact.dense import Dense
        from ..exact.fixed import diagonalise

        problem, threads = self.problem, plan.resources.threads
        if self.adaptive:
            dense = Dense.of(problem.system) if self.interpolates else None
            symmetry = group.broadcast(highest_symmetry(problem.system) if problem.experiment.powder else None)
            solve = partial(refine, problem, self.band, group, threads, dense, symmetry)
        else:
            solve = partial(diagonalise, problem, group, threads)
        return lambda task, saved: solve(task.work, saved.arrays() if saved else {})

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
        levels = min(LEVELS_KEPT, self.problem.system.states)
        return RecordFormat(lambda _: transition_buffer(self.problem, levels), Transitions.read)

    def preview(self, finished: Transitions, begun: Callable[[], np.ndarray]) -> tuple[Method, Transitions] | None:
        """Part of a powder is no estimate of the whole."""
        return (self, finished) if len(finished) and not self.problem.experiment.powder else None

    def estimator(self, records: Transitions) -> Estimator:
        return WithIntensity(self.problem, self.band, records)
