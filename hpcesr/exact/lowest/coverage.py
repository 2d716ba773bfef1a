"""How much of the spectrum at one field the kept levels hold."""

from typing import NamedTuple

import numpy as np

from ...model.problem import Problem
from ...spectra.mesh import line_profile
from ..dense import combined, squared
from .estimator import WINGS

WITHHELD = 0.01  # of the absorption: a frequency at which more may be missing is not covered
_NEAR = 1.5  # times the frequency of a sweep or of the free line: only lines up to there count as its absorption
_FAINTEST = 1e-25
_VECTOR_NOISE, _ROUNDING = 1e-6, 1e-9  # of <M^2> and of g^2: what the vectors' own errors put beyond all levels


class KeptLevels(NamedTuple):
    """At one field."""

    populations: np.ndarray  # [temperature, level]
    energies: np.ndarray
    strengths: np.ndarray  # |M|^2 as [level, level]
    following: float  # the lowest level that is left out; infinite if none is
    weight_left_out: np.ndarray  # [temperature]
    absorption: np.ndarray  # [temperature]: the populated lines' weight, in units of a typical level's

    @classmethod
    def of(
        cls, problem: Problem, field: float, energies: np.ndarray, drives: np.ndarray, beyond: np.ndarray
    ) -> "KeptLevels":
        """`drives`[drive, level, level] are for the kept levels. `energies` has one more, unless there is none.

        beyond[temperature] is how many levels at that one's energy have the thermal weight of all from there on.
        """
        experiment, count = problem.experiment, drives.shape[-1]
        weights = np.exp(-np.outer(experiment.betas, energies - energies[0]))
        left_out = beyond * weights[:, count] if len(energies) > count else 0 * beyond
        z = weights[:, :count].sum(axis=1)
        populations = weights[:, :count] / z[:, None]
        strengths, g = squared(drives).mean(axis=0), problem.g_factors.max()
        omega = np.abs(energies[:count] - energies[:count, None])
        near = omega <= _NEAR * max(experiment.frequencies.max(), g * field) if experiment.sweep else True
        lines = (strengths * near * ~np.eye(count, dtype=bool)).sum(axis=1)
        absorption = populations @ lines / max(lines.max(), g * g / 4, _FAINTEST) + _FAINTEST
        following = energies[count] if len(energies) > count else np.inf
        return cls(populations, energies[:count], strengths, following, left_out / (z + left_out), absorption)

    def ceiling(self, missing: float = WITHHELD) -> np.ndarray:
        """For each temperature, the frequency above which this share of the absorption may end on unknown levels."""
        tails = self.populations[:, ::-1].cumsum(axis=1)[:, ::-1]
        highest = np.maximum((tails > missing * self.absorption[:, None]).sum(axis=1) - 1, 0)
        return self.following - self.energies[highest]

    def _missing_from_sweep(self, problem: Problem, sum_rules: np.ndarray) -> np.ndarray:
        """For each temperature, the most that lines to unknown levels can weigh at a sweep's frequency.

        Most of them lie far above it: in a gapped magnet, those of the ground state can outweigh the resonance.
        """
        omega = self.energies - self.energies[:, None]
        weights, moments = sum_rules - [self.strengths.sum(axis=1), (self.strengths * omega).sum(axis=1)]
        # Were a low level overlooked, their mean frequency would show it.
        mean = self.populations @ moments / np.maximum(self.populations @ weights, _FAINTEST)
        lowest = np.minimum(self.following - self.energies, mean[:, None])
        widths = problem.resolution, problem.window.gamma
        heights = line_profile(np.maximum(lowest - problem.experiment.frequencies.max(), 0), *widths)
        return (self.populations * heights) @ weights / line_profile(np.zeros(1), *widths)

    def held(self, problem: Problem, sum_rules: np.ndarray) -> np.ndarray:
        """As [temperature, 2]: the weight that the spectrum does not lack, and that with which the rest compares.

        The latter is that of the lines that are shown whole. Against frequency it is only their part in chi'', since
        what is elastic or hot would hide lines that absorb far more.
        `sum_rules` holds <M^2> and <M [H, M]> of each level.
        """
        omega, held = self.energies - self.energies[:, None], []
        for beta, populations, ceiling in zip(problem.experiment.betas, self.populations, self.ceiling()):
            weights = (
                populations[:, None] * self.strengths * (np.abs(omega) <= ceiling - 2 * WINGS * problem.resolution)
            )
            absorbing = -np.expm1(-beta * np.maximum(omega, 0)) if beta and not problem.experiment.sweep else 1
            held.append((weights.sum(), (weights * absorbing).sum()))
        whole, compared = np.transpose(held)
        if problem.experiment.sweep:
            whole = self.populations @ sum_rules[0] - self._missing_from_sweep(problem, sum_rules)
        return np.column_stack([whole, compared])


def share_held(problem: Problem, sums: np.ndarray) -> np.ndarray:
    """From sums[..., column], as `sum_rule_check` gives it."""
    held, compared, total = np.moveaxis(sums[..., :3], -1, 0)
    noise = _VECTOR_NOISE * total + _ROUNDING * (problem.g_factors.max() or 1.0) ** 2
    return (compared + noise) / (compared + noise + np.maximum(total - held - noise, 0))


def drive_matrices(problem: Problem, moment: np.ndarray, direction: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Between the `states`[..., vector, level], as [drive, ..., level, level]."""
    drives = combined(problem.experiment.drives(direction), moment)
    return np.array([states.conj().mT @ (drive @ states) for drive in drives])
