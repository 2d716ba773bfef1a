"""The spectrum of the lowest levels' lines, on the band that they cover."""

from collections.abc import Iterator

import numpy as np

from ...model.problem import Problem
from ...spectra.health import Health
from ...spectra.jackknife import Estimate
from ...spectra.mesh import Mesh
from ...storage.low_levels import Coverage, LowLevels
from ..intensity import WithIntensity

WINGS = 4  # resolutions: so far below a line that is left out, it would still show
_LEFT_OUT = 0.01
_SUM_RULE_OF_SWEEP = 0.5  # there it is a bound, which puts every missing line as near to the frequency as it can be
_RESIDUAL = 3  # times what the run aimed at. A level's error goes as its square


def resonance_frequency(problem: Problem, field: float) -> float:
    """That the levels must cover, whatever else the sum rule shows."""
    if problem.experiment.sweep:
        return float(problem.experiment.frequencies.max())
    return float(min(problem.g_factors.max() * abs(field) + WINGS * problem.resolution, np.pi / problem.dt))


class FromLowLevels(WithIntensity):
    def __init__(self, problem: Problem, band: Mesh, records: LowLevels) -> None:
        super().__init__(problem, band, records)
        self._coverage = Coverage(*(values.reshape(problem.experiment.shape) for values in records.coverage))
        self._lacks_levels = records.level_count < problem.system.states

    def _covered(self, estimate: Estimate, place: tuple, needed: float, health: Health) -> Estimate:
        """`place` picks one condition, or those of a sweep."""
        problem, own = self.problem, Coverage(*(np.atleast_1d(values[place]) for values in self._coverage))
        wings, worst = WINGS * problem.resolution, (own.residual / own.residual_allowed).argmax()
        health.note("levels_weight", own.weight_left_out.max(), _LEFT_OUT)
        health.note("levels_absorption", own.absorption_left_out.max(), _LEFT_OUT)
        lacking = max(0.0, 1 - np.nanmin(own.sum_rule_held))
        health.note("levels_sum_rule", lacking, _SUM_RULE_OF_SWEEP if problem.experiment.sweep else _LEFT_OUT)
        health.note("levels_band", (needed + wings) / own.ceiling.min(), 1)
        health.note("levels_residual", own.residual[worst], _RESIDUAL * own.residual_allowed[worst])
        known = self.mesh.omega + wings <= own.ceiling
        return estimate | {side: np.where(known, estimate[side], np.nan) for side in ("plus", "minus")}

    def estimate(self, temperature: int, field: int, direction: int, health: Health) -> Estimate:
        needed = resonance_frequency(self.problem, self.problem.experiment.fields[field])
        estimate = super().estimate(temperature, field, direction, health)
        estimate = self._covered(estimate, (temperature, field, direction), needed, health)
        if self._lacks_levels and self.problem.experiment.betas[temperature]:
            # Weak lines far above count most in it.
            estimate["intensity"] = self._coverage.intensity[temperature, field, direction, None, None]
        return estimate

    def sweep(self, temperature: int, direction: int, health: Health) -> Iterator[Estimate]:
        for estimate in super().sweep(temperature, direction, health):
            yield self._covered(estimate, (temperature, slice(None), direction), self.mesh.omega[0], health)
