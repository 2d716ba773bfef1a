"""The transitions that resonate in a sweep: where two stored levels lie a frequency apart, and how strong they are."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.problem import Problem
from ..storage.transitions import Transitions

_WEAKEST = 1e-4  # of the strongest
_ROUNDING = 1e-9  # of the largest level
_BINNED = 0.7  # resolutions: how far binning can move a line


class Resonance(NamedTuple):
    frequency: float
    field: float  # in kelvin
    lower: int
    upper: int
    energy: float  # of the lower level
    weight: float  # (p_lower - p_upper) |M|^2; at infinite temperature, p |M|^2


def levels_of(problem: Problem, records: object) -> np.ndarray:
    """As [field, direction, level]."""
    if not (isinstance(records, Transitions) and records.levels.size):
        raise InputError(
            '--kind levels: it needs a result of name = "ed" or "lanczos" that is no powder, from hpcesr 0.2 on.'
        )
    return records.levels.reshape(*problem.experiment.shape[1:], -1)


def _weights(problem: Problem, records: Transitions, place: tuple[int, int, int], gaps: np.ndarray) -> np.ndarray:
    """Of the pairs with these `gaps`. Each stored line goes to the nearest, and degenerate pairs share it."""
    lines = records.lines.of(int(np.ravel_multi_index(place, problem.experiment.shape)))
    rounding = _ROUNDING * np.nanmax(np.abs(records.levels))
    order = np.argsort(gaps)
    groups = np.empty(len(gaps), int)
    groups[order] = np.cumsum(np.diff(gaps[order], prepend=-np.inf) > rounding) - 1
    distinct = np.bincount(groups, gaps) / np.bincount(groups)
    nearest = np.searchsorted((distinct[1:] + distinct[:-1]) / 2, lines.omega)
    # The line of a level that is not stored must not pass for another's.
    all_levels = records.levels.shape[1] == problem.system.states
    known = np.abs(lines.omega - distinct[nearest]) <= (_BINNED * problem.resolution if all_levels else rounding)
    return (np.bincount(nearest[known], lines.weight[known], len(distinct)) / np.bincount(groups))[groups]


def _at_frequency(problem: Problem, records: Transitions, direction: int, frequency: float) -> list[Resonance]:
    energies, fields = levels_of(problem, records)[:, direction], problem.experiment.fields
    temperature = int(problem.experiment.betas.argmin())
    beta, (lower, upper) = problem.experiment.betas[temperature], np.triu_indices(energies.shape[1], 1)
    thermal, found = -np.expm1(-beta * frequency) if beta else 1.0, []
    for k in range(len(fields) - 1):
        gaps = energies[k : k + 2, upper] - energies[k : k + 2, lower]
        before, after = gaps - frequency
        if not len(passing := np.flatnonzero((before * after <= 0) & (before != 0))):
            continue
        ends = [_weights(problem, records, (temperature, k + end, direction), gaps[end]) for end in (0, 1)]
        for pair in passing:
            t = before[pair] / (before[pair] - after[pair])
            field, energy, weight = (
                (1 - t) * values[0] + t * values[1]
                for values in (fields[k:], energies[k:, lower[pair]], [end[pair] for end in ends])
            )
            found.append(Resonance(frequency, field, int(lower[pair]), int(upper[pair]), energy, thermal * weight))
    return found


def resonances(problem: Problem, records: Transitions, direction: int) -> list[Resonance]:
    """At the highest temperature. Fields are interpolated linearly."""
    frequencies = problem.experiment.frequencies.tolist()
    found = [each for frequency in frequencies for each in _at_frequency(problem, records, direction, frequency)]
    strongest = max((each.weight for each in found), default=0.0)
    return [each for each in found if each.weight > _WEAKEST * strongest]
