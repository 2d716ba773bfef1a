"""Lanczos: Kubo's sum over the lowest levels of a system that is too large for ED."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..exact.adaptive.limits import LARGEST_INTERPOLATED
from ..exact.lowest.estimator import FromLowLevels
from ..exact.method import LevelsMethod
from ..model.numerics import Numerics
from ..model.powder import is_isotropic
from ..parallel.group import Group
from ..parallel.machine import share
from ..protocol import keys
from ..protocol.method import Plan, Resources
from ..protocol.tasks import Solver, Task
from ..spectra.estimator import Estimator
from ..storage.low_levels import LowLevels, OneRecord
from ..storage.records import RecordFormat
from ..wording import counted

MAX_LEVELS = 4096


class Lanczos(LevelsMethod):
    name = "lanczos"
    title = "Lanczos"
    keys = keys.SERIES | {"levels": keys.Key("whole", (1, MAX_LEVELS))}

    @property
    def levels(self) -> int | None:
        """As the run file asks."""
        asked = self.problem.method.get("levels")
        return asked and min(asked, self.problem.system.states)

    @property
    def adaptive(self) -> bool:
        experiment, is_small = self.problem.experiment, (self.levels or 0) <= LARGEST_INTERPOLATED
        is_free = experiment.powder and not experiment.powder_points and self.problem.window.has_width
        return is_free and is_small and not is_isotropic(self.problem.system)

    @property
    def interpolates(self) -> bool:
        return self.adaptive

    def choose(self) -> Numerics:
        resolved = self.resolved_with({}, forecasts_band=False)
        if self.levels != self.problem.method.get("levels"):
            note = f"method.levels: the system has only {self.levels}, and all are taken."
            return replace(resolved, notes=(*resolved.notes, note))
        if self.levels or self.problem.system.keeps_symmetry:
            return resolved
        levels = Lanczos(resolved.applied_to(self.problem))._levels_needed()
        return replace(resolved, choices={**resolved.choices, "method.levels": levels})

    def _levels_needed(self) -> int:
        from ..exact.lowest.plan import levels_plans
        from ..exact.lowest.search import levels_needed
        from ..protocol.grouping import common_simd_bytes, fastest_that_fits

        machine, resources = share(Group()), Resources(1, None, 1, common_simd_bytes(Group()))
        plans = list(levels_plans(self, resources, None, self.adaptive))
        limit = f"{machine.limit}; without method.levels, choose searches for their number on one process"
        return levels_needed(fastest_that_fits(plans, machine.memory, limit))

    def describe(self) -> list[str]:
        first, *rest = super().describe()
        if self.levels:
            return [first, f"  the lowest {counted(self.levels, 'level')}", *rest]
        return [first, "  as many of the lowest levels as the temperatures, fields and frequencies need", *rest]

    def remarks(self, records: LowLevels) -> list[str]:
        problem, ceiling = self.problem, records.coverage.ceiling.min()
        text = f"Levels: the lowest {records.level_count} of {problem.system.states:,}"
        text += f", from a subspace of {counted(records.subspace, 'vector')}."
        if not problem.experiment.sweep and ceiling < np.pi / problem.dt:
            text += f" They cover frequencies up to at least {ceiling:.4g} K; beyond, the spectrum is withheld."
        return [text]

    def tasks(self, plan: Plan, finished: LowLevels | None, begun: np.ndarray | None) -> list[Task]:
        return [] if finished else [Task(0, slots=(0,) if begun is not None and len(begun) else ())]

    def solver(self, plan: Plan, group: Group) -> Solver:
        from ..exact.lowest.plan import LevelsPlan
        from ..exact.lowest.solver import solve

        assert isinstance(plan, LevelsPlan)
        return partial(solve, plan, self.band, group)

    def plans(self, resources: Resources) -> list[Plan]:
        from ..exact.lowest.plan import levels_plans

        if resources.ranks_per_sample:
            raise InputError("--ranks-per-sample: Lanczos has no samples, and all ranks share its vectors. Remove it.")
        return list(levels_plans(self, resources, self.levels, self.adaptive))

    @property
    def records(self) -> RecordFormat:
        return RecordFormat(lambda _: OneRecord(), lambda file: LowLevels.read(file) if "transitions" in file else ())

    def estimator(self, records: LowLevels) -> Estimator:
        return FromLowLevels(self.problem, self.band, records)
